"""A file that does not settle its reading gets one question, whose commands can be copied."""

import json
import re
import shlex
import shutil
import subprocess

import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from ecosweep import analysis
from ecosweep.analysis.files.cells import decode, pad
from ecosweep.analysis.files.delimited import Delimited
from ecosweep.analysis.files.grid import cell_grid
from ecosweep.cli import main
from ecosweep.errors import InputError
from ecosweep.spec.input_tables import read_rows
from tests.analysis.test_field_cases import case


def commands(message):
    return [shlex.split(line)[1:] for line in re.findall(r"^  ecosweep .*", message, re.M)]


def fit(*words):
    return CliRunner().invoke(main, ["fit", "sad", *map(str, words), "--json", "--models", "ls"])


def totals(done):
    reading = json.loads(done.stdout)["reading"]
    return reading["S"], reading["N"], reading["sites"]


@pytest.mark.parametrize(
    ("number", "flags", "expected"),
    [
        ("01", ["--ignore", "YEAR"], (6, 114, None)),
        ("31", ["--records", "--ignore", "collectDate"], (6, 24, 3)),
        ("32", ["--records"], (4, 18, 3)),
        ("32b", ["--column", "особей"], (6, 40, 3)),
        ("33", ["--species", "Poa annua:Viola palustris"], (6, 155, 8)),
        ("34", ["--species", "Genus", "--column", "Count"], (3, 33, 3)),
        ("35", ["--species", "OTU ID", "--site", "GutA:Soil1"], (12, 145, 4)),
        ("36", ["--species", "1", "--column", "3"], (7, 394, None)),
        ("38", ["--missing", "X"], (4, 84, 3)),
        ("39", ["--species", "Abax ater:Carabus problematicus"], (6, 182, 8)),
    ],
)
def test_the_question_offers_the_right_command(number, flags, expected):
    asked = fit(case(number))
    command = ["fit", "sad", case(number), "--json", "--models", "ls", *flags]
    assert asked.exit_code == 2 and command in commands(asked.stderr)
    assert f"S = {expected[0]} species, N = {expected[1]}" in asked.stderr
    assert totals(CliRunner().invoke(main, command)) == expected


def test_the_question_lists_the_columns_with_their_values():
    assert re.search(r"4  checkFlag +2, 0", fit(case("31")).stderr)


def test_ignoring_the_text_does_not_make_a_variable_a_species():
    asked = fit(case("39"), "--ignore", "feed", "--ignore", "sown")
    assert asked.exit_code == 2 and "'sprays'" in asked.stderr


def test_the_column_called_site_gives_the_sites():
    assert totals(fit(case("40"))) == (5, 64, 6)


def test_a_header_that_r_wrote_one_short():
    assert analysis.read_islands(case("37")).rows()[:2] == [(0.25, 4), (1.5, 9)]


def test_one_answer_settles_the_block_its_marks_and_its_gaps(tmp_path):
    path = tmp_path / "it's a survey.csv"
    path.write_text("site,Burnt,Poa annua,Poa alpina\na,1,3,\nb,0,?,2\nc,1,4,5\nd,0,1,0\n")
    assert totals(CliRunner().invoke(main, commands(fit(path).stderr)[0])) == (2, 15, 4)


def test_a_column_with_no_heading_beside_numbered_ones():
    data = {"": ["fox", "owl"], "1": [3, 0], "2": [1, 4]}
    found = analysis.read_abundances(data, species="#1", site="1:2")
    assert found.rows() == [("fox", 4), ("owl", 4)]


def test_an_unknown_heading_is_not_taken_for_the_richness():
    with pytest.raises(analysis.DataError, match="--richness Hoehe"):
        analysis.read_islands({"island": ["A", "B"], "area": [2, 30], "Hoehe": [15, 80]})


def test_a_spec_is_advised_no_flag(tmp_path):
    (tmp_path / "points.csv").write_text('individuals,immigration\n"2,500",0.1\n400,0.5\n')
    with pytest.raises(InputError, match=r"row 2, column 1.*no thousands mark") as refusal:
        read_rows(tmp_path / "points.csv")
    assert "--" not in str(refusal.value)


def saved(tmp_path, **cells):
    book = openpyxl.Workbook()
    for row in [(None, "area", "richness"), (None, 1, 2), (None, 5, 4), (None, 9, 7)]:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"C3": "#REF!"}, "row 3, column 'richness': '#REF!'"),
        ({"B4": "#DIV/0!"}, "row 4, column 'area': '#DIV/0!'"),
        ({"C4": "=C2+C3"}, "row 4, column 'richness': '=formula with no saved value'"),
        ({"XFD1048576": 1}, "reaches cell XFD1048576"),
    ],
)
def test_spoilt_cells_of_a_workbook_are_named(tmp_path, cells, message):
    with pytest.raises(analysis.DataError, match=message):
        analysis.read_islands(saved(tmp_path, **cells))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_tables_among_other_r_objects(tmp_path):
    script = """
        d <- data.frame(species = c("fox", "owl"), count = c(3, 2))
        f <- function(x) x
        curve <- nls(y ~ a * x, list(x = 1:4, y = c(2, 4.1, 6, 8.2)), list(a = 1))
        save(f, d, curve, file = "all.RData")
        d$geometry <- structure(list(c(1, 2), c(3, 4)), class = c("sfc_POINT", "sfc"))
        d$count <- structure(c(3, 2) * 2^-1074, class = "integer64")
        saveRDS(structure(d, class = c("sf", "data.frame")), "sf.rds")
        names <- list(c("a", "b"), c("Poa annua", "Poa alpina"))
        if (requireNamespace("Matrix")) saveRDS(
            Matrix::sparseMatrix(c(1, 2, 2), c(1, 1, 2), x = c(1, 2, 2), dimnames = names), "m.rds")
    """
    (tmp_path / "save.R").write_text(script)
    subprocess.run(["Rscript", "save.R"], cwd=tmp_path, check=True)
    for path in [*tmp_path.glob("*.rds"), tmp_path / "all.RData"]:
        assert analysis.read_abundances(path)["abundance"].to_list() == [3, 2], path.name


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from([*'aa1,,,\n\n" #', '"b,c"', '""', "é"]), max_size=25).map("".join))
def test_polars_and_python_split_alike(text):
    source = Delimited(text, ",")
    try:
        grid = cell_grid(source)[0]
    except analysis.DataError:
        return
    rows = source.rows()
    pad(rows)
    found = [[cell.strip() for cell in row] for row in grid.rows()]

    def filled(table):
        return [(i, j, cell) for i, row in enumerate(table) for j, cell in enumerate(row) if cell]

    assert filled(found) == filled(rows)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", ["1\n", "é;ü\n1;2\n", "km²,°C\n-,-\n", 'a = "Åland – µ"\n', ""])
def test_short_texts_are_decoded(text, encoding):
    assert decode(text.encode(encoding)) == text


def test_text_in_another_encoding_has_a_way_in(tmp_path):
    (tmp_path / "wide.csv").write_text("species,count\nfox,3\nowl,1\n", encoding="utf-16-le")
    command = commands(fit(tmp_path / "wide.csv").stderr)[0]
    assert totals(CliRunner().invoke(main, command)) == (2, 4, None)


@pytest.mark.parametrize(
    ("names", "variable", "values"),
    [
        ("Fox,Owl,Stoat,Otter", "Burnt", [1, 0, 1, 1, 0]),
        ("Fox,Owl,Stoat,Otter", "Moss", [55, 0, 48, 60, 41]),
        ("POAANN,CARNIG,JUNEFF,BELPER", "CANOPY", [55, 0, 48, 60, 41]),
        ("Poa annua,Poa alpina,Carex nigra,Carex flava", "Soil phosphorus", [5, 0, 4, 6, 1]),
    ],
)
def test_a_variable_named_like_the_species_is_asked_about(tmp_path, names, variable, values):
    counts = ["4,0,7,1", "0,6,2,0", "9,1,0,5", "2,0,3,0", "0,8,0,4"]
    rows = [
        f"P{i},{row},{value}" for i, (row, value) in enumerate(zip(counts, values, strict=True))
    ]
    path = tmp_path / "plots.csv"
    path.write_text("\n".join([f"plot,{names},{variable}", *rows]))
    asked = fit(path)
    assert asked.exit_code == 2 and f"but not {variable!r}" in asked.stderr
    assert totals(CliRunner().invoke(main, commands(asked.stderr)[0])) == (4, 52, 5)


def test_names_of_mixed_styles_are_first_offered_whole(tmp_path):
    path = tmp_path / "mites.csv"
    rows = ["a,1,0,2,0,3,1,0", "b,0,4,0,1,0,2,5", "c,2,1,0,3,1,0,1"]
    path.write_text("\n".join([",Brachy,PHTH,Protopl,HPAV,HMIN2,RARD,PLAG2", *rows]))
    assert totals(CliRunner().invoke(main, commands(fit(path).stderr)[0])) == (7, 27, 3)


@pytest.mark.parametrize(("yes", "no"), [("yes", "no"), ("TRUE", "FALSE"), ("Y", "N")])
def test_rows_that_say_no_are_not_counted_unasked(tmp_path, yes, no):
    path = tmp_path / "visits.csv"
    rows = [f"a,fox,{yes}", f"a,owl,{no}", f"b,fox,{yes}", f"b,owl,{no}", f"b,bat,{yes}"]
    path.write_text("\n".join(["site,species,heard", *rows]))
    found = [totals(CliRunner().invoke(main, words)) for words in commands(fit(path).stderr)]
    assert found == [(3, 5, 2), (2, 3, 2)]


def test_shuffled_tags_are_not_counts():
    tags = {"species": ["fox", "owl", "fox", "bat", "owl", "fox"], "n": [14, 11, 16, 12, 15, 13]}
    with pytest.raises(analysis.DataError, match="--records"):
        analysis.read_survey(tags)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (",h1,h2,h3\nDaphnia_magna_A1,0,2,5\nMoina_micrura_B7,3,0,1", (3, 11, 2)),
        (
            "site,species,code,count\na,Apis mellifera,AM,7\na,Unknown,U1,3\nb,Unknown,U2,1\n"
            "b,Apis mellifera,AM,2",
            (3, 13, 2),
        ),
        (
            "site,species,code,count\na,Apis mellifera,AM,7\na,Bombus sp.,B1,3\nb,Bombus sp.,B2,1",
            (3, 11, 2),
        ),
        (
            "id,species,count\nZ1,NA,90\nZ2,Apis mellifera,6\nZ3,Apis mellifera,4\nZ4,NA,7",
            (4, 107, None),
        ),
        (
            "plot,Usnea hirta,Usnea sp. length (mm),Lepraria incana\nA,1,9,0\nB,0,0,1\nC,1,6,1",
            (2, 4, 3),
        ),
    ],
)
def test_names_that_only_look_like_species_are_asked_about(tmp_path, text, expected):
    path = tmp_path / "survey.csv"
    path.write_text(text)
    asked = fit(path)
    assert asked.exit_code == 2
    offered = [CliRunner().invoke(main, words) for words in commands(asked.stderr)]
    assert expected in [totals(done) for done in offered if done.stdout]


def test_a_name_with_a_space_does_not_shift_its_row(tmp_path):
    path = tmp_path / "islands.txt"
    path.write_text("name area S\nAilsa 0.8 75\nNorth Uist 305.6 433\nYell 217 161\nRum 107 425")
    assert analysis.read_islands(path).rows() == [(0.8, 75), (305.6, 433), (217, 161), (107, 425)]
    path.write_text("site species count\na fox 3\na barn owl 2\nb fox 1\nb bat 4\n")
    with pytest.raises(analysis.DataError, match="row 3 has more words"):
        analysis.read_survey(path)


def test_a_header_below_rows_of_codes(tmp_path):
    path = tmp_path / "quadrats.csv"
    rows = ["type,forb,forb,moss,moss", "order,34,41,40,18", "site,antmed,arnlat,polpil,rhysqu"]
    path.write_text("\n".join([*rows, "A,2,0,5,1", "B,1,0,0,0", "C,0,3,1,0"]))
    assert totals(CliRunner().invoke(main, commands(fit(path).stderr)[0])) == (4, 13, 3)


def test_a_higher_taxon_is_not_an_epithet():
    taxa = {"Taxon": ["Polychaeta", "Polychaeta", "Nematoda"], "Genus": ["Spio", "Aricidea", ""]}
    with pytest.raises(analysis.DataError, match="--species Taxon"):
        analysis.read_survey(taxa | {"count": [3, 1, 2]})


def test_a_marker_that_is_called_like_a_column_can_be_ignored():
    video = {"Time": [0.1, 0.2, 0.3], "species": ["Time", "cod", "ling"], "count": [1, 5, 2]}
    assert analysis.read_abundances(video, ignore="Time").rows() == [("cod", 5), ("ling", 2)]


def test_a_site_typed_in_two_ways_is_one_site(tmp_path):
    path = tmp_path / "bogs.csv"
    sites = ["North bog", "NORTH BOG", "north bog.", "1a", "1A"]
    path.write_text("site,species,count\n" + "".join(f"{site},fox,2\n" for site in sites))
    found = analysis.read_survey(path).rows()
    assert found == [("North bog", "fox", 6), ("1a", "fox", 2), ("1A", "fox", 2)]


def test_a_stem_is_not_counted_once_for_each_census(tmp_path):
    path = tmp_path / "stems.csv"
    stems = ["oak,31", "oak,12", "oak,18", "ash,20", "ash,9"]
    rows = [f"A,{census},{stem}" for census in (1, 2) for stem in stems]
    path.write_text("\n".join(["plot,census,species,dbh", *rows]))
    found = [totals(CliRunner().invoke(main, words)) for words in commands(fit(path).stderr)]
    assert found == [(2, 10, 1), (2, 5, 1)]
    with pytest.raises(analysis.DataError, match="several visits"):
        analysis.diversity_by(path, fits=False)
    each = analysis.diversity_by(path, "census", fits=False).to_polars()
    assert each["total_abundance"].to_list() == [5, 5]


VISITS = "plot,year,area,species,count\nA,1,4,fox,3\nA,2,4,owl,2\nB,1,9,fox,1\nB,2,9,fox,4\n"


def test_the_visits_to_a_site_are_never_pooled_unasked(tmp_path):
    path = tmp_path / "visits.csv"
    path.write_text(VISITS)
    found = [totals(CliRunner().invoke(main, words)) for words in commands(fit(path).stderr)]
    assert found[:2] == [(2, 10, 2), (2, 6, 2)]
    survey = analysis.read_survey(path)
    for analyse in (analysis.diversity, analysis.beta_diversity, analysis.diversity_by):
        with pytest.raises(analysis.DataError, match="several visits"):
            analyse(survey)
    with pytest.raises(analysis.DataError, match="--where year=2"):
        analysis.read_islands(path)
    assert analysis.read_islands(path, where="year=2")["richness"].to_list() == [1, 1]
    assert analysis.read_islands(path, ignore="year")["richness"].to_list() == [2, 1]
    assert analysis.read_islands(path, groups="year").height == 4


@pytest.mark.parametrize("heading", ["year", "Date", "visit", "season"])
def test_nor_are_the_visits_to_a_place_that_is_not_named(tmp_path, heading):
    path = tmp_path / "wood.csv"
    path.write_text(f"{heading},species,count\n1,fox,3\n1,owl,1\n2,fox,4\n")
    found = [totals(CliRunner().invoke(main, words)) for words in commands(fit(path).stderr)]
    assert found[:2] == [(2, 8, None), (1, 4, None)]


def test_no_distribution_is_fitted_to_presences_unasked(tmp_path):
    path = tmp_path / "marks.csv"
    path.write_text("plot,Poa annua,Poa alpina,Carex nigra\nA,1,1,0\nB,1,0,1\nC,1,1,0\n")
    found = json.loads(fit(path).stdout)
    assert "fits" not in found and "chao2" in found["diversity"]
    assert json.loads(fit(path, "--counts").stdout)["fits"][0]["model"] == "ls"
    with pytest.raises(analysis.DataError, match="presences"):
        analysis.fit_sad(analysis.read_survey(path))


def test_classes_of_cover_are_not_taken_for_counts(tmp_path):
    path = tmp_path / "releves.csv"
    rows = [f"{plot},{plot % 5 + 1},{plot % 3 + 1},{plot % 2}" for plot in range(14)]
    path.write_text("\n".join(["plot,Poa annua,Poa alpina,Carex nigra", *rows]))
    assert [words[-1] for words in commands(fit(path).stderr)] == ["--counts"]
    asked = CliRunner().invoke(main, ["fit", "diversity", str(path), "--json"])
    counts, presence = (CliRunner().invoke(main, words).stdout for words in commands(asked.stderr))
    assert "chao1" in json.loads(counts) and "chao2" in json.loads(presence)
    path.write_text("species,cover\nPoa annua,40\nPoa alpina,5\n")
    assert "classes of cover" in fit(path).stderr


def test_percentages_of_cover_are_told_from_counts_by_their_rounding(tmp_path):
    def asks(cells):
        path = tmp_path / "releves.csv"
        rows = [",".join(map(str, [f"p{plot}", *row])) for plot, row in enumerate(cells)]
        path.write_text("\n".join(["plot,Poa annua,Poa alpina,Carex nigra", *rows]))
        return "may be cover" in fit(path).stderr

    assert asks([[40, 0, 5], [15, 25, 0], [0, 60, 2], [80, 0, 20], [1, 12, 30], [0, 35, 10]])
    rng = np.random.default_rng(1)
    for plots in [6, 20, 300] * 5:
        assert not asks(np.minimum(rng.geometric(0.08, (plots, 3)) - 1, 99))


@pytest.mark.parametrize(
    "names", ["Burnt,Grazed,Mown", "Moss,Rock,Bare", "jan,feb,mar", "v1,v2,v3"]
)
def test_words_beside_sites_are_not_taken_for_species(tmp_path, names):
    path = tmp_path / "plots.csv"
    path.write_text(f"plot,{names}\nA,12,0,3\nB,0,20,1\nC,4,0,0\n")
    offered = [totals(CliRunner().invoke(main, words)) for words in commands(fit(path).stderr)[:2]]
    assert (3, 40, 3) in offered


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("species,A,B,C\nPoa annua,+,3,\nPoa alpina,,2a,1\nCarex nigra,r,,", (3, 5, 3)),
        ("species,A,B,C\nPoa annua,.,x,\nPoa alpina,,o,x\nCarex nigra,.,,", (3, 5, 3)),
        ("species,A,B,C\nPoa annua,.,4,2m\nPoa alpina,+,.,.\nCarex nigra,.,.,.", (2, 3, 3)),
        ("plot,species,occurrence\na,fox,5\na,owl,1\nb,fox,12", (2, 18, 2)),
    ],
)
def test_marks_and_numbers_that_may_mean_presence_are_asked_about(tmp_path, text, expected):
    path = tmp_path / "survey.csv"
    path.write_text(text)
    offered = [CliRunner().invoke(main, words) for words in commands(fit(path).stderr)]
    assert expected in [totals(done) for done in offered if done.stdout]


def test_an_empty_sample_is_no_species_and_summer_is_no_sum(tmp_path):
    path = tmp_path / "traps.csv"
    path.write_text("season,site,species,count\nsum,a,fox,3\nspr,b,No captures,1\nsum,c,owl,2\n")
    assert totals(fit(path)) == (2, 5, 3)


def test_text_in_an_area_is_never_offered_as_a_presence():
    with pytest.raises(analysis.DataError, match="--missing big") as refusal:
        analysis.read_islands({"area": ["1", "big", "9"], "richness": [2, 3, 5]})
    assert "--present" not in str(refusal.value)
