import openpyxl
import pytest

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.files.cells import decode, read_cells
from ecosweep.analysis.files.limits import MAX_BYTES


def cells(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "table.csv"
    path.write_bytes(text.encode(encoding))
    return read_cells(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_encodings_and_separators_give_the_same_cells(tmp_path, encoding, separator):
    text = "île|km²\r\n\r\n A | 1.5\r\n".replace("|", separator)
    assert cells(tmp_path, text, encoding) == [["île", "km²"], [], ["A", "1.5"]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b\n1,5;2.5\n1,234;3", [["a", "b"], ["1.5", "2.5"], ["1.234", "3"]]),
        ('a,b\n"1,234.5",1\n"2,000",2', [["a", "b"], ["1234.5", "1"], ["2000", "2"]]),
        ("a;b\n1.234,5;1 200\n2.000;2", [["a", "b"], ["1234.5", "1200"], ["2000", "2"]]),
        ("mass\n0,5\n3\n", [["mass"], ["0.5"], ["3"]]),
        ("1,2\n3,4\n", [["1", "2"], ["3", "4"]]),
        ("wet grass\ndry wood\n", [["wet grass"], ["dry wood"]]),
        ("wood,,bog\n,,\n,wood\n", [["wood", "", "bog"], ["", "", ""], ["", "wood"]]),
        ("sep=;\na;b\n1;2\n", [[], ["a", "b"], ["1", "2"]]),
        ("a  b\n 1.5   2\n 3   4\n", [["a", "b"], ["1.5", "2"], ["3", "4"]]),
    ],
)
def test_numbers_and_shapes(tmp_path, text, expected):
    assert cells(tmp_path, text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1,234;1\n12;2\n", r"(?s)row 2, column 1: '1,234' is ambiguous.*--decimal"),
        ("a;b\n1.234;1,5\n12;2\n", r"'1.234' is ambiguous"),
        ('a,b\n"1,2\n3,4\n', "row 2 opens a quote"),
        ("\n\n", "empty"),
        ("\x00\x00\x00\x01\x02", "not a text file"),
        ("PK\x03\x04 broken", "spreadsheet"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        cells(tmp_path, text)


def test_missing_and_oversized_files_are_refused(tmp_path):
    with pytest.raises(DataError, match="Cannot read"):
        read_cells(tmp_path / "absent.csv")
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(DataError, match="size limit"):
        read_cells(tmp_path / "big.csv")


def test_a_workbook_keeps_row_numbers_and_small_numbers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("data")
    for row in [[], ["name", "mass"], [], ["a", 1.25e-12], ["b", 3], [None, "0,5"]]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read_cells(tmp_path / "book.xlsx") == [
        ["", ""], ["name", "mass"], ["", ""], ["a", "1.25e-12"], ["b", "3"], ["", "0.5"],
    ]  # fmt: skip


def test_decode_drops_the_mark_and_unifies_line_ends():
    assert decode("é = 1\r\nb = 2\r".encode("utf-16")) == "é = 1\nb = 2\n"
