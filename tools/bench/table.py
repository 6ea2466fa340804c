"""Results as Markdown tables, and their places in the docs."""

import re
from collections.abc import Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Prints a table with its columns aligned, and returns it without the padding."""
    lines = [[cell.replace("nan", "-") if cell.startswith("nan") else cell for cell in row] for row in (header, *rows)]
    lines.insert(1, ["---"] * len(header))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("|", " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)), "|")
    print(flush=True)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def fill(page: Path, name: str, text: str) -> None:
    """Puts a result in the place that a page has for it."""
    place = re.compile(rf"(<!-- result: {name} -->\n).*?(<!-- /result -->)", re.DOTALL)
    filled, count = place.subn(lambda match: f"{match[1]}{text}\n{match[2]}", page.read_text(encoding="utf-8"))
    if count != 1:
        raise SystemExit(f"{page} must have one place for {name}, and has {count}")
    page.write_text(filled, encoding="utf-8")
