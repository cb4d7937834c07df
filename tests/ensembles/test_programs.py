"""Models in other languages, run as `[command]`."""

import json
import os
import shutil
import subprocess

import psutil
import pytest
import tomli_w

import ecosweep
from ecosweep.models.command import outputs as command_outputs
from ecosweep.models.realisations import describe
from ecosweep.store.columns import OutputError
from tests.commands import COMMAND, assert_same_rows, invoke, is_gone, started, wait_until

R_MODEL = """
arguments <- commandArgs(TRUE)
set.seed(as.integer(arguments[1]))
dispersal <- as.numeric(arguments[2])
source("input.R")
start <- read.csv("data/start.csv")$n
n <- start + cumsum(rpois(steps, dispersal))
invisible(log(-1))
write.csv(data.frame(dispersal, final = n[steps], gap = NA, alive = TRUE), "summary.csv")
write.csv(data.frame(time = seq_len(steps), n = n, name = "a, b"), "series.csv")
"""
C_MODEL = r"""
#include <stdio.h>
#include <stdlib.h>
int main(int count, char **arguments) {
    srand48(atol(arguments[1]));
    printf("{\"y\": %.17g, \"arguments\": %d}\n", atof(arguments[2]) + drand48(), count);
}
"""


def need(program):
    if not shutil.which(program) and not os.environ.get("ECOSWEEP_SKIP_NOTHING"):
        pytest.skip(f"{program} is not installed")


def spec_file(folder, command, **keys):
    (folder / "spec.toml").write_text(tomli_w.dumps({"command": command, **keys}))
    return folder / "spec.toml"


def shell(script, *arguments, **options):
    return ecosweep.command(["sh", "-c", script, "sh", *arguments], **options)


@pytest.mark.slow
def test_an_r_script_runs_grows_and_is_replayed(tmp_path, client):
    need("Rscript")
    (tmp_path / "data").mkdir()
    (tmp_path / "data/start.csv").write_text("n\n10\n")
    (tmp_path / "model.R").write_text(R_MODEL)
    (tmp_path / "input.template").write_text("steps <- {steps}\nsame <- function(x) {{x}}\n")
    command = {
        "run": ["Rscript", "model.R", "{seed}", "{dispersal}"],
        "files": ["model.R", "data/*"],
        "templates": {"input.R": "input.template"},
        "scalars": "summary.csv",
        "tables": {"series": "series.csv"},
    }
    keys = {"params": {"steps": 3}, "sweep": {"dispersal": [0, 50.5]}}
    for replicates in (1, 2):
        spec = spec_file(tmp_path, command, replicates=replicates, **keys)
        results = ecosweep.run(spec, store=tmp_path / "s", client=client)
    assert results.runs.columns[2:] == ["dispersal", "final", "gap", "alive"]
    assert results.runs["final"][:2].to_list() == [10, 10]
    assert (results.runs["gap"].null_count(), results.runs["final"].n_unique()) == (4, 3)
    assert results.scan("series").collect().row(0)[3:] == (1, 10, "a, b")
    assert results.warnings.rows() == [
        ("UserWarning: Warning message: In log(-1) : NaNs produced", 4)
    ]
    assert ecosweep.replay(tmp_path / "s", 1)["same"].all()
    assert_same_rows(ecosweep.run(**results.spec, store=tmp_path / "s"), results)
    (tmp_path / "data/start.csv").write_text("n\n11\n")
    with pytest.raises(ecosweep.InputError, match=r"changes are in: data/start\.csv"):
        ecosweep.run(spec, replicates=3, store=tmp_path / "s")


@pytest.mark.slow
def test_a_c_program_travels_and_runs_until_precise(tmp_path, client):
    need("cc")
    subprocess.run(
        ["cc", "-x", "c", "-", "-o", tmp_path / "model"], input=C_MODEL, text=True, check=True
    )
    (tmp_path / "large.bin").write_bytes(bytes(200_000))  # so that it is sent only on request
    command = {"run": ["./model", "{seed}", "{mean}"], "files": ["model", "large.bin"]}
    until = {"output": "y", "absolute_error": 0.08, "max_replicates": 200}
    spec = spec_file(tmp_path, command, params={"mean": 5}, until=until)
    results = ecosweep.run(spec, store=tmp_path / "s", client=client)
    assert 30 < results.runs["y"].n_unique() == results.runs.height < 100
    assert results.runs["y"].mean() == pytest.approx(5.5, abs=0.16)
    assert json.loads(invoke("plan", spec, "--json").stdout)["runs"] == 200
    assert invoke("report", tmp_path / "s", "-o", tmp_path / "r.html").exit_code == 0
    assert "[command]" in (tmp_path / "r.html").read_text()


def test_r_starts_as_it_would_in_the_project(tmp_path, monkeypatch):
    need("Rscript")
    monkeypatch.chdir(tmp_path)
    script = 'cat("k,n\\n", getOption("k", 0), ",", Sys.getenv("ISLANDS", "0"), sep = "")'
    (tmp_path / "model.R").write_text(script)

    def simulated(*flags, **keys):
        return ecosweep.simulate(ecosweep.command(["Rscript", *flags, "model.R"], **keys))

    (tmp_path / ".Rprofile").write_text('# source("renv/activate.R")\noptions(k = 7)\n')
    assert simulated() == {"k": 7, "n": 0}
    (tmp_path / ".Renviron").write_text("ISLANDS=3\n")
    with pytest.raises(ecosweep.InputError, match=r"\.Renviron.*Add it to command\.files"):
        simulated()
    assert simulated(files=[".Renviron"]) == {"k": 7, "n": 3}
    (tmp_path / ".Rprofile").write_text('source("renv/activate.R")\n')
    with pytest.raises(ecosweep.InputError, match=r"starts renv.*R_LIBS"):
        simulated("--no-environ")
    assert simulated("--no-environ", "--no-init-file") == simulated("--vanilla") == {"k": 0, "n": 0}


def test_a_value_stays_one_argument_and_no_shell_reads_it(tmp_path):
    text = f"a b; touch {tmp_path}/made $(echo x) {{seed}} '"
    model = shell('printf "count,length\\n$#,${#1}"', "{label}")
    assert ecosweep.simulate(model, params={"label": text}) == {"count": 1, "length": len(text)}
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("echo no such island >&2; exit 3", "status 3. Its standard error ends: no such island"),
        ("kill -SEGV $$", "died of signal 11"),
        ("echo disk full >&2", "did not write out.csv. Its standard error ends: disk full"),
        ("printf 'a,b\\n1' > out.csv", "row 2 of out.csv has 1 values"),
        ("printf '1,2\\n3,4' > out.csv", "no header"),
        ("printf 'a\\n1\\n2' > out.csv", "has 2 rows"),
        ("printf '{\"a\": ' > out.csv", "not valid JSON"),
    ],
)
def test_a_run_fails_with_its_reason(tmp_path, monkeypatch, script, expected):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out.csv").write_text("stale\n1\n")
    with pytest.raises(Exception) as raised:
        ecosweep.simulate(shell(script, files=["*.csv"], scalars="out.csv"))
    assert expected in describe(raised.value)


def test_the_time_limit_ends_the_program_and_its_children(tmp_path, client):
    model = shell(f"sleep 300 & echo $! > {tmp_path}/pid; echo step 7 >&2; wait")
    with pytest.warns(
        UserWarning, match="time limit of 1 seconds. Its standard error ends: step 7"
    ):
        ecosweep.run(model, time_limit=1, client=client)
    pid = int((tmp_path / "pid").read_text())
    wait_until(lambda: not psutil.pid_exists(pid) or is_gone(psutil.Process(pid)), 20)


@pytest.mark.slow
def test_a_program_with_no_seed_is_warned_of_repeats(client):
    with pytest.warns(UserWarning, match="identical.*chance"):
        ecosweep.run(
            shell("echo $(($(od -An -N1 -tu1 /dev/urandom) % 2))"), replicates=5, client=client
        )


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ({"run": "echo {rate}"}, "must be a list"),
        ({"run": ["echo", "{rat}"]}, "Did you mean 'rate'"),
        ({"run": ["echo"]}, "rate would never reach the program"),
        ({"run": ["no-such-program", "{rate}"]}, "found neither on the PATH"),
        ({"run": ["./spec.toml", "{rate}"]}, "chmod +x"),
        ({"run": ["echo", "{rate}"], "files": ["data/*"]}, "matches 'data/*'"),
        ({"run": ["echo", "{rate}"], "scalars": "../out.csv"}, "folder of its own"),
        ({"run": ["echo", "{rate}"], "templates": {"in": "absent"}}, "Cannot read"),
        ({"run": ["echo", "{rate}"], "table": {}}, "Did you mean 'tables'"),
    ],
)
def test_a_bad_command_is_refused_before_anything_starts(tmp_path, command, expected):
    done = invoke(
        "run", spec_file(tmp_path, command, params={"rate": 1}), "--store", tmp_path / "s"
    )
    assert (done.exit_code, expected in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    "text",
    [
        "n,mean size\r\n1,0.5\r\n",
        '"";"n";"mean size"\n"1";1;0,5\n',
        '"n" "mean size"\n"1" 1 0.5\n',
        "n\tmean size\n1\t5.0D-01\n",
        '# n   "mean size"\n  1   5e-1\n'.replace("# ", "#"),
        'step 1 of 1\n{"n": [1], "mean size": 0.5}',
    ],
)
def test_scalars_as_programs_write_them(text):
    assert command_outputs.scalars(text, "out") == {"n": 1, "mean size": 0.5}


def test_a_file_with_no_header_gets_its_names_from_the_spec():
    outputs = {
        "scalars": {"file": "-", "columns": ["a"]},
        "tables": {"t": {"file": "t", "columns": ["b", "c d"]}},
    }
    model = shell("echo 7; printf '1 0.5\\n2 0.25\\n' > t", **outputs)
    found = ecosweep.simulate(model)
    assert (found["a"], found["t"].to_dict(as_series=False)) == (
        7,
        {"b": [1, 2], "c d": [0.5, 0.25]},
    )
    assert model.as_spec().items() >= {"scalars": outputs["scalars"]}.items()


@pytest.mark.parametrize("required", [True, False])
@pytest.mark.parametrize("before", ["", "step 1 of 2\nstep 2 of 2\n", "Loading data...\n 50%\n"])
@pytest.mark.parametrize("after", ["", "Done, in 3 s.\n", "null device \n          1 \n"])
@pytest.mark.parametrize(
    "printed",
    [
        "n,size\n3,0.5\n",
        '"n";"size"\r\n3;0,5\r\n',
        "n size\n3 0.5\n",
        '"n","size"\n"1",3,0.5\n',
        '"","n","size"\n"1",3,0.5\n',
        '{\n  "n": 3,\n  "size": 0.5\n}\n',
    ],
)
def test_scalars_are_found_among_messages(before, printed, after, required):
    found = command_outputs.printed_scalars(before + printed + after, None, required=required)
    assert found == {"n": 3, "size": 0.5}


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("[1] 0.25\n", {"value": 0.25}),
        ("step 1 of 1\n0.25\n", {"value": 0.25}),
        ('step 1 of 1\n"mass"\n3,75\n', {"mass": 3.75}),
        ("mean size\n0.25\n", {"mean size": 0.25}),
        ("Starting\nDone\n", "looks like a message"),
        ("1\n2\n0.25\n", "3 numbers with no header"),
    ],
)
def test_messages_are_not_taken_for_results(printed, expected):
    if isinstance(expected, dict):
        assert command_outputs.printed_scalars(printed, None, required=True) == expected
        return
    with pytest.raises(OutputError, match=expected):
        command_outputs.printed_scalars(printed, None, required=True)
    assert command_outputs.printed_scalars(printed, None, required=False) == {}


@pytest.mark.parametrize("printed", ["a,b\n1\n", "go\na,b\n1,2\n3,4\n", 'go\n{"a": 1,\n'])
def test_printed_results_that_cannot_be_read_are_never_dropped(printed):
    script, tables = 'printf "$1"; printf "n\\n1" > t', {"t": "t"}
    with pytest.raises(OutputError, match="standard output"):
        ecosweep.simulate(shell(script, printed, tables=tables))
    assert list(ecosweep.simulate(shell(script, printed, tables=tables, scalars=False))) == ["t"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"mass"\n1,5\n2,25\n10\nNA\n', {"mass": [1.5, 2.25, 10, None]}),
        ("mass\r\n-1,5e-03\r\n\r\n2\r\n", {"mass": [-0.0015, None, 2]}),
        ('"mass"\n"1",75\n"2",80\n', {"mass": [75, 80]}),
        ('"mass"\n"oak" 7,5\n', {"index": ["oak"], "mass": [7.5]}),
        ("n\tmass\n1\t3,75\n", {"n": [1], "mass": [3.75]}),
        ('n;note\n1,5;"1,2 m"\n', {"n": [1.5], "note": ["1,2 m"]}),
        ('"name"\n"red oak"\n"1,5"\n', {"name": ["red oak", "1,5"]}),
        (
            '"code","n"\n"0101",1\n"1E3",2\n"NA",3\nNA,4\n"TRUE",""\n',
            {"code": ["0101", "1E3", "NA", None, "TRUE"], "n": [1, 2, 3, 4, None]},
        ),
        ('"plot","code"\n"1","101"\n', {"plot": ["1"], "code": ["101"]}),
        ('"step","size","code"\n"1","0.5","007"\n', {"step": [1], "size": [0.5], "code": ["007"]}),
        (",n\n0.5,1\n", {"index": [0.5], "n": [1]}),
        ('a,b\n"say ""5"", twice",5" pipe\n', {"a": ['say "5", twice'], "b": ['5" pipe']}),
    ],
)
def test_tables_are_read_as_written(text, expected):
    found = command_outputs.table(text, "out")
    assert found == expected
    assert [type(column[0]) is str for column in found.values()] == [
        type(column[0]) is str for column in expected.values()
    ]


@pytest.mark.parametrize("written", ["x\\n1,2,3\\n", "x\\n1.5,2\\n", "x\\nCaf\\351\\n"])
def test_a_table_that_cannot_be_read_fails_its_run(written):
    with pytest.raises(OutputError, match=r"row 2 of t has|not UTF-8"):
        ecosweep.simulate(shell(f"printf '{written}' > t", tables={"t": "t"}))


def test_columns_can_be_renamed_and_left_out():
    def table(**how):
        script = "printf 'replicate point n\\n0 4 %s\\n' $1 > t"
        model = shell(script, "{replicate}", tables={"t": {"file": "t", **how}})
        return ecosweep.simulate(model, replicate=3)["t"].to_dict(as_series=False)

    assert table(drop=["replicate"], rename={"point": "site"}) == {"site": [4], "n": [3]}
    for how, expected in [
        ({"drop": ["replicate"]}, "`rename` or `drop`"),
        ({"drop": ["replicates"]}, "no column 'replicates'"),
        ({"rename": {"point": "n"}}, "one name"),
    ]:
        with pytest.raises(OutputError, match=expected):
            table(**how)


def test_a_long_log_an_empty_folder_a_loop_of_links_and_an_odd_name_are_fine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data/output").mkdir(parents=True)
    for link in ("up", "again"):
        (tmp_path / "data/output" / link).symlink_to("..")
    script = "truncate -s 501000000 /dev/stdout; printf 'n\\n%s' $1 > data/output/t"
    model = shell(script, "{%-cover}", files=["data"], tables={"t": "data/output/t"})
    assert ecosweep.simulate(model, params={"%-cover": 45})["t"].rows() == [(45,)]


@pytest.mark.slow
def test_a_killed_run_leaves_no_folder(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    spec = spec_file(tmp_path, {"run": ["sh", "-c", f"touch {tmp_path}/up; sleep 300"]})
    command = [*COMMAND, "run", spec, "--store", tmp_path / "s"]
    with started(command, env={"TMPDIR": str(scratch)}) as driver:
        wait_until((tmp_path / "up").exists)
        assert list(scratch.glob("ecosweep-run-*"))
        driver.kill()
        wait_until(lambda: not list(scratch.glob("ecosweep-run-*")), 30)
