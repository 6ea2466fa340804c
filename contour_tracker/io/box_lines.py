"""Splits a file of boxes into lines and cells, however a benchmark, a script or a spreadsheet has saved it."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from contour_tracker.errors import InputError
from contour_tracker.io.box_columns import Columns, named_columns

_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")


class Line(NamedTuple):
    """`number` counts from 1, and `cells` is empty for a blank line."""

    number: int
    text: str
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def read_table(path: Path) -> tuple[Columns | None, list[Line]]:
    """The columns that the file's header names, if it has one, and the lines below it."""
    texts = read_text(path).replace("\r\r\n", "\n").splitlines()  # the former is from Python's csv on Windows
    while texts and not words(texts[-1].replace('"', "")):
        texts.pop()
    first = 0
    for index, text in enumerate(texts):
        separator = next((mark for mark in ";\t," if mark in text), None)
        if columns := named_columns(header := _split(text.lstrip("#% "), separator)):
            if columns.box and separator and any(separator in row for row in texts[index + 1 :]):
                rows = enumerate(texts[index + 1 :], index + 2)
                lines = [Line(number, row.strip(), _delimited(row, separator)) for number, row in rows]
            else:
                lines = _loose_lines(path, texts, index + 1)
            if long := [line.number for line in lines if any(line.cells[len(header) :])]:
                raise InputError(f"line {long[0]} of {path} has more cells than its header: give one for each column")
            return columns, lines
        if text.lstrip('" ').startswith(("#", "sep=")) and index == first:
            first += 1
        if len(re.findall(r"(?<![a-z\d])\d+", text)) >= 4 and index >= first:  # no header can follow a box
            break
    return None, _loose_lines(path, texts, first)


def read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text: give a file with a line x,y,w,h for each frame")
    return text


def words(text: str) -> list[str]:
    return re.findall(r"[^\s,;]+", text)


def _split(text: str, separator: str | None) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True)) if separator else text.split()
    except csv.Error:
        return [text]


def _delimited(text: str, separator: str) -> list[str]:
    """The cells of a line under a header, which keep their places also when some are empty."""
    cells = [cell.strip() for cell in _split(text, separator)]
    return [cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell for cell in cells] * any(cells)


def _loose_lines(path: Path, texts: list[str], first: int) -> list[Line]:
    """Lines whose cells may be parted by commas, semicolons or spaces. One with an empty cell stays in one piece."""
    texts = [text.replace('"', "").strip() for text in texts[first:]]
    mark = "," if _has_decimal_commas(path, texts) else "."
    lines = []
    for number, text in enumerate(texts, first + 1):
        plain = text.replace(mark, ".")
        has_gap = re.search(r"\d\s*([,;])\s*\1[\s,;]*[^\s,;]", plain)
        lines.append(Line(number, text, [plain] if has_gap else words(plain)))
    return lines


def _has_decimal_commas(path: Path, lines: list[str]) -> bool:
    """As in 1,5;2;30;40. Where every cell has a comma, the cells may as well be a polygon's corners."""
    rows = [re.findall(r"[^\s;]+", line) for line in lines]
    commas = [bool(_DECIMAL_COMMA.fullmatch(cell)) for row in rows if len(row) >= 4 for cell in row]
    if commas and all(commas):
        raise InputError(f"the commas in {path} may mark decimals or part x from y: write it like 1.5,2,30,40")
    return any(commas)
