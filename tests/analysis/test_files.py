import contextlib

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecosweep import analysis
from tests.analysis import reference

ISLANDS = [(0.5, 3), (12, 9), (130.25, 14), (1500, 31)]
MATRIX = "site,fox,owl,elk,bee\nA,1,0,2,0\nB,0,0,0,0\nC,3,5,0,0\n"


@pytest.fixture
def file(tmp_path):
    def write(text, name="data.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "text",
    [
        "area,richness\n0.5,3\n12,9\n130.25,14\n1500,31\n",
        "0.5,3\n12,9\n130.25,14\n1500,31",
        "Island;No. of species;Area (km²)\nA;3;0,5\nB;9;12\nC;14;130,25\nD;31;1.500\n",
        "Survey, north\nYear,2019\n\nA,S\n0.5,3.0\n\n12,9\n  \n130.25,14\n1500,31\n\nSource: us\n",
        '"","area","species"\n"1",0.5,3\n"2",12,9\n"3",130.25,14\n"4",1500,31\n',
        '"area" "spp"\n"1" 0.5 3\n"2" 12 9\n"3" 130.25 14\n"4" 1500 31\n',
        "isle,log area,area_ha,height,SpeciesRichness\n"
        "A,0,0.5,7,3\nB,1,12,8,9\nC,2,130.25,9,14\nD,3,1500,9,31\n",
        'name,area,richness\n,km2,\nA,0.5,3\nB,12,9\nC,130.25,14\nD,"1,500",31\nTotal,1642.75,57\n',
        "# made by a logger\n# area\trichness\n0.5\t3\n12\t9\n# gap\n130.25\t14\n1.5e3\t31\n",
    ],
)  # fmt: skip
def test_islands_as_people_save_them(file, text):
    assert analysis.read_islands(file(text)).rows() == ISLANDS


def test_a_workbook_with_a_title(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Plants"],
        [],
        [None, "Area (km²)", "No. of species"],
        *((None, *r) for r in ISLANDS),
    ]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert analysis.read_islands(tmp_path / "book.xlsx").rows() == ISLANDS


def test_a_workbook_tells_numbers_from_text_that_looks_like_them(tmp_path):
    book = openpyxl.Workbook()
    for row in [("area", "richness"), ("0,5", 1), ("12.000", 2), ("1.250,5", 3)]:
        book.active.append(row)
    book.save(tmp_path / "text.xlsx")
    assert analysis.read_islands(tmp_path / "text.xlsx")["area"].to_list() == [0.5, 12000, 1250.5]
    book.active["A3"] = 2.333
    book.save(tmp_path / "mixed.xlsx")
    assert analysis.read_islands(tmp_path / "mixed.xlsx")["area"].to_list() == [0.5, 2.333, 1250.5]


def test_an_empty_richness_column_is_missing_and_not_zero(file):
    frame = analysis.read_islands(file("island,area,No. of species\nA,1,\nB,2,\n"))
    assert frame["richness"].to_list() == [None, None]


def test_missing_cells_are_null_and_never_zero(file):
    frame = analysis.read_islands(file("area,richness\n1,NA\n2,\n-,3\n4,N/A\n5,0\n6,nan\n"))
    assert frame.drop_nulls().rows() == [(5, 0)]
    assert analysis.fit_sar(frame).dropped == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("area,richness\n1,2\n\n3,few\n5,6\n", r"row 4, column 'richness': 'few'"),
        ("area,richness\nbig,2\n3,4\n5,6\n", r"row 2, column 'area': 'big'"),
        ("area,richness\n1,2\n3,4\n5,inf\n", r"row 4, column 'richness'"),
        ("area,richness\n1,2\n0,4\n", "row 3, column 'area': '0' must be positive"),
        ("area,richness\n1,-2\n2,4\n", "cannot be negative"),
        ("x,y\n5,2\n3,4\n", "(?s)ambiguous.*--area x --richness y"),
        ("area,birds,bats\n1,2,3\n4,5,6\n", "(?s)--richness birds.*--richness bats"),
        ("area;richness\n1,200;2\n30;4\n", "--decimal"),
        ("area;richness\n1.200;2\n30;4\n7;1\n", "--decimal"),
        ("area,richness\n", "no rows"),
        (MATRIX, "--areas"),
    ],
)
def test_refusals_name_the_place_or_the_flag(file, text, message):
    with pytest.raises(analysis.DataError, match=message):
        analysis.read_islands(file(text))


def test_options_settle_what_is_ambiguous(file):
    path = file("area;birds;bats\n1,200;2;1\n30;4;2\n")
    assert analysis.read_islands(path, richness="Bats", decimal=",").rows() == [(1.2, 1), (30, 2)]
    assert analysis.read_islands(path, richness="2", decimal=".").rows() == [(1200, 2), (30, 4)]
    with pytest.raises(analysis.DataError, match="two columns or one number"):
        analysis.read_values(file("0,5\n1,5\n"))
    assert analysis.read_values(file("0,5\n1,5\n"), decimal=",")["value"].to_list() == [0.5, 1.5]


@pytest.mark.parametrize(
    "text",
    [
        MATRIX,
        "species,A,B,C\nfox,1,0,3\nowl,0,0,5\nelk,2,0,0\nbee,0,0,0\n",
        "site,fox,owl,elk,Total\nA,1,0,2,3\nB,0,0,0,0\nC,3,5,0,8\nTotal,4,5,2,11\n",
        "site,species,count\nA,fox,1\nB,owl,0\nC,fox,1\nC,fox,2\nC,owl,5\nA,elk,2\n",
    ],
)
def test_surveys_give_richness_and_abundances(file, text, caplog):
    areas = file("island,area\na,10\nB,20\nC,30\nD,40\n", "areas.csv")
    islands = analysis.read_islands(file(text), areas=areas)
    assert islands.rows() == [("A", 10, 2), ("B", 20, 0), ("C", 30, 2)]
    assert "an area but no survey: D" in caplog.text
    assert analysis.read_abundances(file(text)).rows() == [("fox", 4), ("owl", 5), ("elk", 2)]


def test_a_matrix_may_hold_its_areas_and_number_its_sites(file):
    inside = file("site,area,sp1,sp2,sp3\nA,10,1,0,2\nB,20,0,0,0\nC,30,3,5,0\n")
    assert analysis.read_islands(inside)["richness"].to_list() == [2, 0, 2]
    numbered = file("species,1,2,3\nfox,1,0,3\nowl,0,0,5\nelk,2,0,0\n")
    assert analysis.read_abundances(numbered)["abundance"].to_list() == [4, 5, 2]


def test_gaps_in_a_matrix_are_absences_only_on_request(file):
    path = file(MATRIX.replace("A,1,0", "A,1,"))
    with pytest.raises(analysis.DataError, match=r"(?s)row 2, column 'owl'.*--missing-as-zero"):
        analysis.read_abundances(path)
    assert analysis.read_abundances(path, missing_as_zero=True)["abundance"].sum() == 11


def test_count_tables_and_ensemble_exports(file):
    table = analysis.read_abundances(file("abundance,number of species\n1,10\n2,4\n"))
    assert table.rows(named=True)[0] == {"abundance": 1, "count": 10}
    export = file("point,replicate,start,lifetime,censored\n0,0,5,2,false\n0,1,7,9,true\n")
    read = analysis.read_values(export)["value", "censored", "group", "point", "replicate"]
    assert read.rows() == [(2, False, "0", 0, 0), (9, True, "1", 0, 1)]


def test_the_reference_matrix_gives_the_reference_richness():
    frame, _, _ = reference.load("sar", "andaman_birds")
    folder = reference.FOLDER
    found = analysis.read_islands(
        folder / "andaman_birds_matrix.csv", areas=folder / "andaman_birds.csv"
    )
    assert found.rows() == frame.rows()


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    rows=st.lists(st.tuples(st.floats(1e-4, 1e7), st.integers(0, 900)), min_size=2, max_size=12),
    separator=st.sampled_from(",;\t"),
    comma=st.booleans(),
    quote=st.sampled_from(["", '"']),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Îles; printemps, 2019"]]),
)
def test_any_dialect_reads_back_or_is_called_ambiguous(
    tmp_path_factory, rows, separator, comma, quote, encoding, newline, title
):
    quote = '"' if comma and separator == "," else quote
    cells = [("Area (km²)", "No. of species")]
    cells += [(repr(area).replace(".", "," if comma else "."), count) for area, count in rows]
    lines = [separator.join(f"{quote}{cell}{quote}" for cell in row) for row in cells]
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes(newline.join(title + lines).encode(encoding))
    try:
        assert analysis.read_islands(path).rows() == rows
    except analysis.DataError as error:
        assert comma and "--decimal" in str(error)


PIECES = [
    "area",
    "richness",
    "site",
    "species",
    "count",
    "total",
    "replicate",
    "censored",
    "NA",
    "a",
]
PIECES += [*',,,;\t\n\n\n" #-.0112', "1e999", "²", "\r"]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.binary(max_size=60)
    | st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode)
)
def test_any_bytes_give_usable_numbers_or_a_message(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(data)
    for read, column in [
        (analysis.read_islands, "area"),
        (analysis.read_abundances, "abundance"),
        (analysis.read_values, "value"),
    ]:
        with contextlib.suppress(analysis.DataError):
            values = read(path)[column].drop_nulls().to_numpy()
            assert np.all(np.isfinite(values) & (values >= 0))
