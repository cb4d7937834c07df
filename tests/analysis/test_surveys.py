"""Surveys in many layouts: each is read rightly, or stops with advice that reads it rightly."""

# ruff: noqa: E501

import re
import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecosweep import analysis
from ecosweep.cli.fit import sad, sar

LATIN = "Poa annua,Poa alpina,Carex nigra,Rumex acetosa"
CODES = "Poaann,Poaalp,Carnig,Rumace"
BODY = ["12,0,3,0", "30,2,0,0", "0,5,0,1", "8,0,0,2", "0,0,1,0"]
SUMS = [50, 7, 4, 3]


def wide(header, left=None, right=None, more=""):
    """The same five sites by four species, with other columns on either side."""
    sides = [side.split() if side else [None] * 5 for side in (left, right)]
    rows = [",".join(filter(None, parts)) for parts in zip(sides[0], BODY, sides[1], strict=True)]
    return "\n".join([header, *rows, more])


def tall(header, names=LATIN, right=None, more=""):
    """The same with a row for each species."""
    cells = zip(*(row.split(",") for row in BODY), strict=True)
    ends = right.split() if right else [None] * 4
    parts = zip(names.split(","), map(",".join, cells), ends, strict=True)
    return "\n".join([header, *(",".join(filter(None, row)) for row in parts), more])


def follow(path, command, read, flags):
    """Read with these flags, parsed as the command parses them."""
    given = command.make_context("fit", [str(path), *flags]).params
    known = {flag[2:].replace("-", "_") for flag in flags if flag.startswith("--")}
    return read(path, **{name: given[name] for name in known})


def advice(error):
    return [shlex.split(flags) for flags in re.findall(r"give:\n  (.*)", str(error))]


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "survey.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / "survey.csv"

    return write


def totals(frame):
    return sorted(frame.filter(pl.col("abundance") > 0)["abundance"], reverse=True)


ABC = "a b c d e"
PLAIN = {
    "no column of sites": (wide(CODES), SUMS),
    "a variable with zeros": (wide(f"plot,Slope (%),{CODES}", "a,0 b,5 c,12 d,0 e,3"), SUMS),
    "pH among Latin names": (wide(f"plot,pH,{LATIN}", "a,5 b,6 c,7 d,5 e,4"), SUMS),
    "yes and no": (wide(f"plot,grazed,{LATIN}", "a,yes b,no c,no d,yes e,no"), SUMS),
    "sites with variables' names": (wide(f"site,{CODES}", "Long Slope Block Canopy A"), SUMS),
    "a corner that labels the top": (wide(f"Species,{LATIN}", "Holm Rock Ayre Calf Main"), SUMS),
    "row names from R": (wide(CODES, "17 4 9 22 31").replace(",", "\t"), SUMS),
    "years across": (tall("Vogel,2001,2002,2003,2004,2005"), SUMS),
    "numeric species down": (tall("species,A,B,C,D,E", "412,387,556,601"), SUMS),
    "a row of depths": (tall("species,A,B,C,D,E", more="Depth,3,9,4,12,7"), SUMS),
    "a row of dashes for units": (wide(f"plot,{CODES}", ABC).replace("\n", "\n-,-,-,-,-\n", 1), SUMS),
    "records from R": ('"","species"|"1","fox"|"2","owl"|"3","fox"', [2, 1]),
    "Latin under any heading": ("plot,Pflanze,n|a,Poa annua,3|b,Poa annua,4|b,Poa alpina,1", [7, 1]),
    "genus under any heading": ("Gattung,Art,n|Poa,alba,3|Inga,alba,4|Poa,alba,1", [4, 4]),
    "spellings": ("species,n|Poa annua,3|poa  annua,4|Poa_annua,1|Poa alpina,1", [8, 1]),
    "subtotals": ("site,species,n|a,fox,3|a,owl,1|a,Total,4|b,fox,2|b,Total,2|c,elk,9|c,bee,1|c,ant,1", [9, 5, 1, 1, 1]),
    "a total in another language": ("species,n|fox,30|owl,12|elk,5|bee,1|Yhteensä,48", [30, 12, 5, 1]),
    "doubling is no total": ("n|1|1|2|4|8|16|32", [32, 16, 8, 4, 2, 1, 1]),
    "absence records": ("scientificName,occurrenceStatus|Poa annua,present|Poa annua,present|Poa alpina,absent", [2]),
    "records with places": ("species,year,decimalLatitude,decimalLongitude|fox,2001,51.2,3|fox,2002,51,4|owl,2002,50,4", [2, 1]),
    "names alone": ("Poa annua|Poa alpina|Poa annua", [2, 1]),
    "BioTIME": ("STUDY_ID,YEAR,SAMPLE_DESC,ID_SPECIES,sum.allrawdata.ABUNDANCE,sum.allrawdata.BIOMASS,GENUS,SPECIES,GENUS_SPECIES|9,2001,a,5,3,0,Poa,sp,Poa sp|9,2001,a,6,2,0,Inga,sp,Inga sp|9,2002,b,5,1,0,Poa,sp,Poa sp", [4, 2]),
    "guilds are not species": ("guild,abundance|tree,9|tree,5|tree,1|herb,2", [9, 5, 2, 1]),
}  # fmt: skip


@pytest.mark.parametrize("name", PLAIN)
def test_layouts_that_need_no_flag(file, name):
    text, expected = PLAIN[name]
    assert totals(analysis.read_abundances(file(text))) == expected


# For each file, the readings that its question must offer.
QUESTIONS = {
    "codes that spell variables": (wide("plot,DO,PH,NA,DM", ABC), SUMS),
    "an unnamed total": (wide(f"plot,{CODES},Insg.", ABC, "15 32 6 10 1"), SUMS),
    "a total called N": (wide(f"plot,{LATIN},N", ABC, "15 32 6 10 1"), SUMS),
    "abundance as a total": (wide(f"plot,{CODES},abundance", ABC, "15 32 6 10 1"), SUMS),
    "a closing row": (wide(f"plot,{CODES}", ABC, more="Yhteensä,50,7,4,3"), SUMS),
    "a closing row with no name": (wide(f"plot,{CODES}", ABC, more=",50,7,4,3"), SUMS),
    "a total across": (tall("taxon,A,B,C,D,E,Yht", right="50 7 4 3"), SUMS),
    "a row of habitats": (tall("species,A,B,C,D,E", more="Biotop,bog,fen,bog,fen,bog"), SUMS),
    "sites called as identifiers are": (tall("species,Pond,Wood,Moor,Fen,Day"), SUMS),
    "a variable shaped like a Latin name": (wide(f"plot,{LATIN},Dead leaves", ABC, "0 20 5 0 1"), SUMS),
    "a variable among Latin names": (wide(f"plot,{LATIN}".replace("Poa alpina", "Bare ground"), ABC), [50, 4, 3]),
    "years across the sites": (wide("site,2001,2002,2003,2004", ABC), SUMS),
    "tags": ("plot,species,No.|a,fox,7|a,owl,8|b,fox,12", [2, 1], [19, 8]),
    "rows numbered n": ("plot,species,n|a,fox,1|a,owl,2|a,fox,3|b,fox,1|b,owl,2", [3, 2]),
    "a weight for each species": ("site,species,weight|a,oak,4.5|a,ash,6|b,oak,1", [6, 5.5], [2, 1]),
    "sites with no species": ("site,count|a,3|a,1|b,4", [4, 3, 1]),
    "a closing row of means with no name": (wide(f"plot,{CODES}", ABC, more=",10,1,1,1"), SUMS),
    "a code that ends like an identifier": (tall(",A,B,C,D,E", "POAann,VACvit.id,CARnig,RUMace"), SUMS),
    "families beside codes": ("Familie,Kuerzel,count|Poaceae,pa,3|Poaceae,pb,2|Juncaceae,je,1|Poaceae,pa,4", [7, 2, 1]),
    "genus and epithet under other headings": ("Rod,Vid,count|Poa,alba,3|Inga,alba,4|Poa,alba,1|Poa,nigra,2", [4, 4, 2]),
    "variables beyond a column of text": (wide(f"plot,{CODES},Ort,Moos,Feuer", ABC, "u,0,1 v,12,0 u,3,0 v,0,1 u,7,1"), SUMS),
    "numbered in another language": (wide(f"Probe,{CODES}", "11 12 13 14 15"), SUMS),
    "years": (wide(f"site,Jahr,{CODES}", "a,2001 b,2001 c,2002 d,2002 e,2003"), SUMS),
    "coordinates": (wide(f"ID No,lon,lat,{CODES}", "7,-3.1,51.2 9,-3.2,51.4 3,-3,51.5 5,-2.9,51.1 8,-3,52.2"), SUMS),
    "an unknown measurement": (wide(f"plot,{CODES},Feuchte", ABC, "1.5 2.25 3.1 0.4 7"), SUMS),
    "total and richness": (wide(f"plot,{CODES},Ind,Art", ABC, "15,2 32,2 6,2 10,2 1,1"), SUMS),
    "numbered columns": (tall(",1,2,3,4,5", CODES), SUMS),
    "traits": (tall("species,A,B,C,D,E,Family,Body mass", right="P,1.5 P,20 C,3.2 R,9"), SUMS),
    "totals and variables both ways": (tall("Name,A,B,C,D,E,Yht", CODES, "50 7 4 3", "Feuchte,1.5,2.2,3.1,0.4,7.7,"), SUMS),
    "records beside an elevation": ("plot,species,Hoehe|a,fox,80|a,owl,80|a,fox,80|b,fox,95", [3, 1]),
    "an epithet like a variable": (wide("plot,Pomarea pomarea,Poa annua,Poa alpina,No_rk", ABC), SUMS),
    "number as abundance": ("species,No.|fox,3|owl,2|fox,4", [7, 2]),
    "a lone x": ("ScientificName,x|Poa annua,3|Poa alpina,1|Poa annua,40|Poa annua,1", [44, 1]),
    "summaries below": ("species,n|fox,9|owl,3|Total,12|Number of species,2|Shannon index,0.56", [9, 3]),
    "counts first": ("number,species|3,fox|3,owl|1,fox", [4, 3]),
    "counts with a time in their heading": ("species,count per year|fox,3|owl,3|fox,1", [4, 3]),
    "either way round": (wide(",Fox,Owl,Hare,Stoat", "Holm Rock Ayre Calf Main"), SUMS, [32, 15, 10, 6, 1]),
    "an odd column": (wide(f"plot,Hoehe,{LATIN}", "a,120 b,340 c,15 d,80 e,9"), SUMS, [564, *SUMS]),
    "an odd row": (tall(",A,B,C,D,E", more="Aufwand,25,25,25,25,25"), SUMS, [125, *SUMS]),
    "two sites": ("name,wet,dry|Poa annua,3,4|Poa alpina,0,2|Carex nigra,1,0", [7, 2, 1], [3, 1], [4, 2]),
    "gaps": (wide(f"plot,{CODES}", ABC).replace("12,0", "12,"), SUMS),
    "names that disagree": ("scientificName,species,n|Poa alba alba,Poa alba,3|Poa alba minor,Poa alba,2", [3, 2], [5]),
    "taxon and name": ("taxon,name,n|Birds,wren,3|Birds,owl,2|Bats,noctule,1|Birds,wren,4", [9, 1], [7, 2, 1]),
    "an unknown column repeats": ("site,Vogel,n|a,wren,3|a,owl,2|a,jay,1|b,wren,4", [7, 2, 1], [4, 3, 2, 1]),
    "a girth": ("species,Umfang|oak,120|oak,95|ash,60", [2, 1], [215, 60]),
    "counts or biomass": ("species,count,biomass|fox,2,9.5|owl,1,0.5", [2, 1], [9.5, 0.5]),
    "stems of each tree": ("species,dbh,stems|oak,30,2|oak,12,1|ash,20,3", [2, 1], [3, 3]),
    "few rows have counts": ("species,individualCount|fox,|fox,|owl,|owl,3", [2, 2], [3]),
    "dead stems": ("sp,dbh,status|OAK,12,alive|OAK,,stem dead|ASH,30,alive", [2, 1], [1, 1]),
    "frequencies or codes": ("abundance,species|1,10|2,4|3,4", [3, 2, 1], [5, 1]),
}  # fmt: skip


@pytest.mark.parametrize("name", QUESTIONS)
def test_every_piece_of_advice_gives_its_reading(file, name):
    text, *expected = QUESTIONS[name]
    with pytest.raises(analysis.DataError) as refusal:
        analysis.read_abundances(file(text))
    answers = advice(refusal.value)
    found = [totals(follow(file(text), sad, analysis.read_abundances, flags)) for flags in answers]
    assert all(reading in found for reading in expected), answers
    for answer, abundances in zip(refusal.value.answers, found, strict=True):
        assert f"N = {sum(abundances):.12g}" in answer.case or "N =" not in answer.case


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("plot,island,area,species|p1,A,5,fox|p2,A,5,owl|p3,B,9,fox", [(5, 2), (9, 1)]),
        ("name,area,richness|Isla larga,5,3|Isla blanca,9,7", [(5, 3), (9, 7)]),
        ("island,area,species,count|A,5,fox,2|A,5,owl,0|B,9,fox,1|B,9,owl,4", [(5, 1), (9, 2)]),
        ("Insel,area,species|A,5,fox|A,5,owl|B,9,fox", [(5, 2), (9, 1)]),
        ("island,area,species,count|A,5,fox,1|B,9,,0", [(5, 1), (9, 0)]),
        ("island,year,area,species|A,2001,5,12|A,2002,5,14|B,2001,9,20", [(5, 12), (5, 14), (9, 20)]),
        ("species,A,S,B|fox,1,1,0|owl,0,1,0|elk,1,0,1|Area (ha),5,9,2", [(5, 2), (9, 2), (2, 1)]),
        ("species,7,7,9|fox,1,1,0|owl,0,1,0|elk,1,0,1|area,7,7,9", [(7, 2), (7, 2), (9, 1)]),
        ("species,A,B,C,Extinct|fox,1,1,0,N|owl,0,1,0,Y|elk,1,0,1,N|area,5,9,2,", [(5, 2), (9, 2), (2, 1)]),
        ("species,A,B,C|fox,x,x,|owl,,x,|elk,x,,x|area,5,9,2", [(5, 2), (9, 2), (2, 1)]),
        ("island,area,sp1,sp2,sp3|A,5,+,3,0|B,9,0,0,0|C,2,1,0,x", [(5, 2), (9, 0), (2, 2)]),
        ("island,area,Poa sp.,Poa annua,Poa alpina|A,5,3,0,1|B,9,0,0,2", [(5, 2), (9, 1)]),
    ],
)  # fmt: skip
def test_islands_from_surveys(file, text, expected):
    assert analysis.read_islands(file(text)).select("area", "richness").rows() == expected


def test_numbers_under_species_may_be_codes_or_richness(file):
    path = file("island,area,species|A,5,12|A,5,14|B,9,12")
    with pytest.raises(analysis.DataError) as refusal:
        analysis.read_islands(path)
    found = [follow(path, sar, analysis.read_islands, flags) for flags in advice(refusal.value)]
    assert [frame["richness"].to_list() for frame in found] == [[2, 1], [12, 14, 12]]


def test_an_empty_last_site_is_not_a_footnote(file):
    survey = analysis.read_survey(file("site,fox,owl,elk|A,1,,|B,,1,1|South Rock,,,"))
    assert survey.group_by("site").agg(pl.sum("abundance")).sort("site")["abundance"].to_list() == [
        1,
        2,
        0,
    ]


def test_a_repeated_latin_name_is_one_species_but_a_repeated_code_is_two(file):
    latin, codes = LATIN.replace("Poa alpina", "Poa annua"), CODES.replace("Poaalp", "Poaann")
    assert totals(analysis.read_abundances(file(wide(f"plot,{latin}", ABC)))) == [57, 4, 3]
    assert totals(analysis.read_abundances(file(wide(f"plot,{codes}", ABC)))) == SUMS


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (wide(f"plot,{CODES}", ABC).replace("30,2", "30,few"), {}, "row 3, column 'Poaalp': 'few'"),
        (wide(f"plot,{CODES}", ABC).replace("30,2", "30,x"), {}, "row 3, column 'Poaalp': 'x'"),
        (wide(f"plot,{CODES}", ABC).replace("30,2", "30,-2"), {}, "cannot be negative"),
        ("species,count|fox,few|fox,many|owl,some", {}, "row 2, column 'count'"),
        (wide(f"plot,{CODES}", ABC), {"ignore": "Poaxxx"}, "no column 'Poaxxx' for --ignore"),
        ("site,species,Stk|a,oak,1-5|a,ash,6-10|b,oak,1-5", {}, "no heading says"),
        ("species,n|fox,1", {"site": "plot"}, "no column 'plot' for --site"),
        ("species,n|fox,1", {"records": True, "column": "n"}, "cannot go with --column"),
        ("species,n|fox,1", {"ignore": "n", "column": "n"}, "another flag"),
        ("n|4|1", {"records": True}, "--species"),
    ],
)
def test_bad_cells_and_flags_are_refused(file, text, options, message):
    with pytest.raises(analysis.DataError, match=message):
        analysis.read_abundances(file(text), **options)


def test_a_flag_that_does_nothing_is_mentioned(file, caplog):
    analysis.read_islands(file("area,richness|1,2|3,4"), sheet="one", missing_as_zero=True)
    assert "--sheet has no effect" in caplog.text and "--missing-as-zero has no" in caplog.text


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.lists(st.lists(st.integers(0, 30), min_size=4, max_size=4), min_size=3, max_size=6))
def test_every_layout_of_a_survey_gives_the_same_frame(tmp_path_factory, rows):
    counts = np.array([*rows, [1, 0, 0, 2]])
    sites, names = [f"plot {i}" for i in range(len(counts))], LATIN.split(",")
    matrix = pd.DataFrame(counts, pd.Index(sites, name="site"), names)
    long = matrix.stack().rename_axis(["site", "species"]).rename("count").reset_index()
    expected = sorted(long[long["count"] > 0].itertuples(index=False, name=None))
    records = long.loc[long.index.repeat(long["count"]), ["site", "species"]]
    path = tmp_path_factory.getbasetemp() / "layout.csv"
    for frame, index in [(matrix, True), (matrix.T, True), (long, False), (records, False)]:
        frame.to_csv(path, index=index)
        for source in (path, frame):
            found = analysis.read_survey(source, records=frame is records)
            assert sorted(found.filter(pl.col("abundance") > 0).rows()) == expected


def test_the_tidy_frame_keeps_the_variables_of_sites_and_the_years(file):
    text = (
        "site,year,depth,observer,species,n|A,2001,5,Al,fox,1|A,2001,5,Bo,fox,2|A,2002,5,Al,fox,4"
    )
    assert analysis.read_survey(file(text)).to_dict(as_series=False) == {
        "site": ["A", "A"], "species": ["fox", "fox"], "abundance": [3, 4],
        "year": [2001, 2002], "depth": [5, 5],
    }  # fmt: skip
    assert analysis.read_survey(file(text), groups="observer").height == 3


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_files_saved_by_r(tmp_path):
    script = """
        m <- matrix(c(3, 0, 0, 1, 0, 0, 0, 2, 5), 3, dimnames = list(c("s1", "s2", "s3"), c("Poa annua", "Poa alpina", "Carex nigra")))
        d <- data.frame(sp = factor(c("fox", "owl", "fox", NA)), count = c(1L, 2L, 3L, 4L))
        saveRDS(m, "m.rds"); saveRDS(as.data.frame(t(m)), "t.rds", compress = "xz")
        saveRDS(table(d$sp), "v.rds"); all <- list(m = m); save(d, all, file = "both.rda")
    """
    subprocess.run(
        ["Rscript", "-e", " ".join(script.replace("\n", ";").strip("; ").split())],
        cwd=tmp_path,
        check=True,
    )
    assert totals(analysis.read_abundances(tmp_path / "m.rds")) == [7, 3, 1]
    assert totals(analysis.read_abundances(tmp_path / "t.rds")) == [7, 3, 1]
    assert totals(analysis.read_abundances(tmp_path / "v.rds")) == [2, 1]
    both = tmp_path / "both.rda"
    with pytest.raises(analysis.DataError) as refusal:
        analysis.read_abundances(both)
    found = [follow(both, sad, analysis.read_abundances, flags) for flags in advice(refusal.value)]
    assert list(map(totals, found)) == [[4, 2], [7, 3, 1]]


def test_a_damaged_r_file_is_refused(tmp_path):
    (tmp_path / "broken.rds").write_bytes(b"\x1f\x8b not really")
    with pytest.raises(analysis.DataError, match="as R data"):
        analysis.read_survey(tmp_path / "broken.rds")


def test_a_survey_that_found_nothing_keeps_its_sites(file):
    survey = analysis.read_survey(file("site,species,count|a,fox,0|b,fox,0"))
    assert survey.select("site", "abundance").rows() == [("a", 0), ("b", 0)]
