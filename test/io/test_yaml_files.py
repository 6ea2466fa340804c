import json
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from contour_tracker import InputError
from contour_tracker.io import yaml_files
from contour_tracker.io.files import missing_parts
from contour_tracker.io.parameter_files import read_parameter_file
from contour_tracker.io.yaml_files import read_data

LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 25))
CHAIN = "a0: &a0 []\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 40))
PADDINGS = pytest.mark.parametrize("padding", ["", "\n" * 70_000], ids=["short", "long"])  # they have two parsers


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "a.yaml").write_text(text, encoding="utf-8")
        return read_data(tmp_path / "a.yaml", "test file")

    return read


@PADDINGS
def test_json_and_aliases_are_read_with_their_values_as_text(read, padding):
    names = {"🍵": ["C:\\ud83c\\udf75", "é", ""]}
    assert read(json.dumps(names, indent="\t") + padding) == names
    assert read("a: &p [007, no]\nb: *p\nc:" + padding) == {"a": ["007", "no"], "b": ["007", "no"], "c": None}
    assert read(padding) is None


@PADDINGS
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        pytest.param(LAUGHS, "1,000,000 values", id="aliases of aliases"),
        pytest.param(f"[&a {'x' * 20_000}{', *a' * 1000}]", "16 MiB once", id="aliases of long text"),
        pytest.param(CHAIN, "32 levels", id="nested aliases"),
        pytest.param("[" * 40, "32 levels", id="brackets"),
        ("a: &a [*a]", r"line 1 has the alias \*a"),
        ("a: *.png", "line 1"),
        (r'a: "\UFFFFFFFF"', "single quotes"),
        (r'a: "\U00110000"', "single quotes"),
        (r'a: "\ud800"', "line 1.*single quotes"),
        (r'a: "x\0"', "line 1.*single quotes"),
        (r'a: "C:\Users\me"', "line 1.*single quotes"),
        ("a: \x01", "stray byte"),
        ("a: 1\n---\nb: 2", "line 2"),
        ("? [a]\n: 1", "line 1"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, text, cause, padding):
    with pytest.raises(InputError, match=cause):
        read(text + padding)


def test_a_large_file_is_refused_unread_and_many_values_unbuilt(read, tmp_path, monkeypatch):
    read("")
    os.truncate(tmp_path / "a.yaml", 1 << 36)
    with pytest.raises(InputError, match="16 MiB"):
        read_data(tmp_path / "a.yaml", "test file")
    monkeypatch.setattr(yaml_files, "MOST_VALUES", 4)
    assert read("[1, 2, 3]") == ["1", "2", "3"]
    with pytest.raises(InputError, match="4 values"):
        read("[1, 2, 3, 4, and: {no end")


def test_parameter_files_and_a_bags_description_have_the_same_limits(tmp_path):
    (path := tmp_path / "metadata.yaml").write_text(LAUGHS)
    assert missing_parts(tmp_path) == []
    with pytest.raises(InputError, match="limit for a parameter file"):
        read_parameter_file(path)
    path.write_text(f"/**: {{ros__parameters: {{{'a' * 600}: {{b: 1}}}}}}")
    with pytest.raises(InputError, match="longer than 500"):
        read_parameter_file(path)


@given(st.lists(st.sampled_from([*"[]{}:,-?&*!|>%\"'\\#\t\n a1", "&a ", "*a", "\\U", "\\x", "FFFFFFFF", "!!", "%FF"])))
def test_any_text_is_read_or_refused_in_one_line(tmp_path_factory, parts):
    (path := tmp_path_factory.getbasetemp() / "any.yaml").write_text("".join(parts))
    try:
        read_data(path, "test file")
    except InputError as error:
        assert str(error).startswith(str(path)) and "\n" not in str(error)
