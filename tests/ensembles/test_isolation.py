"""No run depends on another, whatever the model keeps."""

import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import numpy as np
import pytest

import ecosweep
from ecosweep.models.function.pristine import Pristine
from tests.commands import assert_same_rows, invoke, not_on_windows
from tests.ensembles.test_programs import need, shell

# Each `step()` changes something, and gives 1 if it finds it as it was.
KEPT = {
    "array": "A = np.zeros(3)\ndef step():\n A[:] += 1\n return A[0]",
    "alias": "V = np.zeros(3)\nB = {'a': V}\ndef step():\n B['a'] += 1\n return V[0]",
    "global": "N = 0\ndef step():\n global N\n N += 1\n return N",
    "new global": "def step():\n global M\n M = globals().get('M', 0) + 1\n return M",
    "class list": "class C:\n all = []\ndef step():\n C.all.append(0)\n return len(C.all)",
    "new attribute": "class D: pass\ndef step():\n D.n = getattr(D, 'n', 0) + 1\n return D.n",
    "counter": "import itertools\nclass E:\n ids = itertools.count(1)\nstep = lambda: next(E.ids)",
    "object": "class F:\n n = 0\n def __call__(s):\n  s.n += 1\n  return s.n\nstep = F()",
    "default": "def step(seen=[]):\n seen.append(0)\n return len(seen)",
    "closure": "def make():\n n = 0\n def f():\n  nonlocal n\n  n += 1\n  return n\n return f\n"
    "step = make()",
    "function attribute": "def step():\n step.n += 1\n return step.n\nstep.n = 0",
    "frame": "import pandas\nT = pandas.DataFrame({'n': [0]})\n"
    "def step():\n T.loc[0, 'n'] += 1\n return T.n[0]",
    "cache": "import functools\nstart = functools.cache(lambda: [0])\n"
    "def step():\n start()[0] += 1\n return start()[0]",
    "slow cache": "import functools, time\n"
    "slow = functools.cache(lambda: time.sleep(0.02) or np.zeros(1))\n"
    "def step():\n slow()[0] += 1\n return slow()[0]",
    "module": "import tally\ndef step():\n tally.N += 1\n return tally.now()",
    "late module": "def step():\n import late_tally\n late_tally.L.append(0)\n"
    " return len(late_tally.L)",
    "beside a C structure": "import ctypes\nclass G(ctypes.Structure):\n"
    " _fields_ = [('n', ctypes.c_int)]\nstep = lambda: G(1).n",
    "folder": "import os\ndef step():\n os.makedirs('deep', exist_ok=True)\n os.chdir('deep')\n"
    " return os.getcwd().count('/deep')",
}


def model_file(folder, text, name="m"):
    (folder / f"{name}.py").write_text("import numpy as np\n" + textwrap.dedent(text))
    return f"{folder}/{name}.py:m"


def quietly(model, **spec):
    with warnings.catch_warnings(action="error", category=UserWarning):
        return ecosweep.run(model, progress=False, **spec)


@pytest.mark.parametrize("extra", ["", "LARGE = np.zeros(3_000_000)", "import _thread"])
def test_every_run_starts_from_the_model_as_it_was(tmp_path, client, monkeypatch, extra):
    """Large values are renewed by another route, and so is a model that cannot be pickled."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tally.py").write_text("N = 0\ndef now():\n return N")
    (tmp_path / "late_tally.py").write_text("L = []")
    kept = {name: text for name, text in KEPT.items() if "ctypes" not in text or "_thread" in extra}
    steps = "\n".join(text.replace("step", f"step{n}") for n, text in enumerate(kept.values()))
    held = {"": "None", "L": "LARGE", "i": "_thread.allocate_lock()"}[extra[:1]]
    calls = ", ".join(f"{name!r}: float(step{n}())" for n, name in enumerate(kept))
    # Only some runs change anything, so a check of the first few would not be enough.
    model = model_file(
        tmp_path,
        f"{extra}\nHELD = {held}\n{steps}\ndef m(rng, case=0):\n HELD\n"
        f" return {{'u': rng.random(), 't': [{{{calls}}}] if case > 40 else []}}",
    )
    with warnings.catch_warnings(record=True) as raised:
        results = ecosweep.run(model, sweep={"case": range(60)}, client=client)
    assert [str(each.message) for each in raised if "new process" in str(each.message)] == []
    found = results.scan("t").select(list(kept)).collect()
    assert (found.height, found.unique().to_dicts()) == (19, [dict.fromkeys(kept, 1)])
    function = sys.modules["m"].m
    for _ in range(2):
        assert ecosweep.simulate(function, params={"case": 50})["t"].equals(found[:1])


def test_a_large_value_that_no_run_changes_is_not_copied_for_each():
    table = {n: [n] for n in range(50_000)}
    pristine, seen = Pristine(lambda: table, __name__, ()), []
    for _ in range(2):
        seen.append(pristine.lend()())
        pristine.take_back()
    assert seen[0] is seen[1] is not table and pristine.confirm()
    pristine.lend()()[7].append(0)
    pristine.take_back()
    assert not pristine.confirm()
    assert pristine.lend()()[7] == [7]


def test_a_slow_cached_function_is_computed_once_in_a_process(tmp_path):
    model = model_file(
        tmp_path,
        f"""
        import functools, time
        @functools.cache
        def landscape():
            print(file=open("{tmp_path}/calls", "a"))
            time.sleep(0.05)
            return np.arange(3.0)
        m = lambda rng: rng.random() + landscape().sum()
        """,
    )
    assert quietly(model, replicates=50, workers=1).runs.height == 50
    assert len((tmp_path / "calls").read_text()) <= 2


def test_variables_that_a_script_sets_reach_the_workers(tmp_path, client, monkeypatch):
    for folder in ("lib", "study"):
        (tmp_path / folder).mkdir()
    (tmp_path / "lib/far.py").write_text("RATE = 1\nclass C:\n K = 1\nf = lambda: RATE * C.K")
    (tmp_path / "study/near.py").write_text("RATE = 1\nf = lambda: RATE")
    monkeypatch.syspath_prepend(tmp_path / "lib")
    model = model_file(
        tmp_path / "study",
        """
        import far, near
        far.RATE, far.C.K = 2, 3
        def m(rate=1):
            near.RATE = rate
            return far.f() * near.f()
        """,
    )
    assert quietly(model, sweep={"rate": [5, 7]}, client=client).runs["value"].to_list() == [30, 42]


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "import decimal\ndef m(rng, k=1):\n c = decimal.getcontext()\n c.prec += 1\n"
        " return rng.random() + k * (c.prec - 28)",
        "import numba\nK = 0\nf = numba.njit(lambda: K)\n"
        "def m(rng, k=1):\n global K\n K = k\n return rng.random() + f()",
    ],
    ids=["in a library", "frozen by Numba"],
)
def test_what_cannot_be_put_back_gets_a_process_for_each_run(tmp_path, client, text):
    spec = {"sweep": {"k": [1, 2, 3]}, "store": tmp_path / "s", "client": client}
    with pytest.warns(UserWarning, match="each run gets a new process"):
        runs = ecosweep.run(model_file(tmp_path, text), **spec).runs
    assert np.floor(runs["value"]).to_list() == [1, 2, 3]


@pytest.mark.slow
@not_on_windows("has no sh")
@pytest.mark.parametrize(
    "body",
    [
        "Path('in.txt').write_text(str(x))\n os.system('sleep 0.05; cat in.txt > out.txt')\n"
        " return float(Path('out.txt').read_text() or 'nan')",
        "return float(os.popen(f'echo {x} > in.txt; sleep 0.05; cat in.txt').read() or 'nan')",
        "return float(os.popen(f'echo {x}.123456 > t$((1)); sleep 0.05; cat t$((1)); "
        "rm -f t$((1))').read() or 'nan') + np.random.random() / 2",
    ],
    ids=["Python", "a shell", "unseen and deleted"],
)
def test_runs_that_share_a_scratch_file_take_turns(tmp_path, client, monkeypatch, body):
    monkeypatch.chdir(tmp_path)
    model = model_file(tmp_path, f"import os\nfrom pathlib import Path\ndef m(x=1):\n {body}")
    with pytest.warns(UserWarning, match="one at a time"):
        runs = ecosweep.run(model, sweep={"x": range(10)}, client=client).runs
    assert np.floor(runs["value"]).to_list() == list(range(10))


@pytest.mark.slow
def test_runs_that_failed_on_a_shared_file_are_computed_again(tmp_path, client, monkeypatch):
    def locking(rng, x=0):
        import fcntl
        import time

        with Path("history.dat").open("w") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # as HDF5 does
            time.sleep(0.2)
            return file.write(str(rng.random()))

    monkeypatch.chdir(tmp_path)
    with pytest.warns(UserWarning, match="one at a time"):
        results = ecosweep.run(locking, sweep={"x": range(8)}, client=client)
    assert (results.runs.height, results.failures.height) == (8, 0)


def test_a_librarys_own_objects_are_not_copied(tmp_path, client):
    text = """
        from matplotlib import rcParams
        def m():
            import matplotlib
            return rcParams is matplotlib.rcParams
        """
    assert ecosweep.simulate(model_file(tmp_path, text)) == {"value": True}
    assert quietly(model_file(tmp_path, text), client=client).runs["value"].all()


def test_files_of_a_runs_own_and_logs_do_not_slow_it_or_get_replaced(tmp_path, client, monkeypatch):
    def tidy(replicate=0):
        import tempfile

        value = np.random.default_rng().random()
        np.savetxt(f"run-{replicate}.txt", [value])
        with open("runs.txt", "a") as log, tempfile.TemporaryDirectory() as own:  # noqa: PTH123
            log.write("ran\n")
            np.savetxt(f"{own}/in.txt", [value])
            return np.loadtxt(f"{own}/in.txt").item()

    monkeypatch.chdir(tmp_path)
    for replicates in (6, 12):
        runs = quietly(tidy, replicates=replicates, store="s", client=client).runs
    assert runs["value"].to_list() == [np.loadtxt(f"run-{n}.txt") for n in range(12)]


def test_a_file_that_carries_a_count_between_runs_stops_them(tmp_path, client):
    def counting(rng):
        count = int((tmp_path / "count").read_text()) + 1
        (tmp_path / "count").write_text(str(count))
        return count

    (tmp_path / "count").write_text("0")
    with pytest.raises(ecosweep.RunError, match="count, and it has changed"):
        ecosweep.run(counting, replicates=5, store=tmp_path / "s", workers=1)
    assert ecosweep.open(tmp_path / "s").runs.is_empty()


def test_a_model_that_seldom_succeeds_is_checked_on_its_successes(client):
    def seldom(replicate=0, rng=None):
        if replicate <= 400:
            raise ValueError("extinct" if replicate % 2 else "exploded")
        return rng.random()

    with pytest.warns(UserWarning, match="401 .*runs failed"):
        assert ecosweep.run(seldom, replicates=500, client=client).runs.height == 99


@pytest.mark.slow
def test_a_forked_child_ends_and_pools_work(tmp_path):
    script = """
        import multiprocessing, os, sys
        from concurrent.futures import ProcessPoolExecutor
        import ecosweep
        class Patch:
            size = 3
        def square(patch):
            return patch.size ** 2
        def m(rng):
            if (child := os.fork()) == 0:
                sys.exit(5)
            with multiprocessing.Pool(1) as pool, ProcessPoolExecutor(1) as other:
                total = pool.apply(square, [Patch()]) + other.submit(square, Patch()).result()
            return total, os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), rng.random()
        runs = ecosweep.run(m, replicates=6, workers=1).runs
        assert runs.select("value_0", "value_1").rows() == [(18, 5)] * 6
        """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True, timeout=120)


def test_memory_that_earlier_runs_left_fails_no_run(client):
    def leaking(rng):
        vars(np).setdefault("_leak", []).append(np.ones(60_000_000, np.uint8))
        return rng.random()

    assert quietly(leaking, replicates=8, memory_limit="250 MB", client=client).runs.height == 8


STOPPED = {
    "numpy": ("np.random.seed(1)\n return np.random.poisson(50)", "fixed seed"),
    "whole state": ("np.random.seed(1)\n return np.random.random(312).sum()", "fixed seed"),
    "beside a duration": (
        "t = time.perf_counter()\n random.seed(seed)\n x = np.random.RandomState(1).poisson(50)\n"
        " return {'x': x, 'spent': time.perf_counter() - t, 'seed': seed}",
        "fixed seed",
    ),
    "generator": ("return np.random.default_rng(7).random() < 0.5", "fixed seed"),
    "at one point": ("return random.Random(a == 3 or seed).random()", "fixed seed"),
    "C": ("LIBC = ctypes.CDLL(None)\n LIBC.srand(1)\n return LIBC.rand() % 100", "fixed seed"),
    "clock": (
        "own = random.random()\n np.random.seed(int(time.time()))\n return own + np.random.rand()",
        "from the clock",
    ),
    "clock in a generator": (
        "return np.random.default_rng(int(time.time())).poisson(50)",
        "from the clock",
    ),
    "clock beside a stream of its own": (
        "return random.random() + random.Random(int(time.time())).random()",
        "from the clock",
    ),
    "a count at one point": (
        "return random.Random(a == 3 or seed).randrange(9, 999)",
        "fixed seed",
    ),
    "a library's own": (
        "set_seed = lambda seed: None\n set_seed(3)\n return 0.123456789",
        "gives a library a fixed seed",
    ),
    "restarts": (
        "return random.random() + vars(np).setdefault('_own', random.Random(1)).random()",
        "starts again in each process",
    ),
}
HEAD = "import ctypes, random, time\ndef m(a=1, seed=0):\n "


@pytest.mark.slow
@pytest.mark.parametrize("case", STOPPED)
def test_replicates_that_share_their_random_numbers_are_stopped(tmp_path, client, case):
    body, cause = STOPPED[case]
    spec = {"sweep": {"a": [1, 2, 3]}, "replicates": 10**5, "store": tmp_path / "s"}
    with pytest.raises(ecosweep.RunError, match=cause):
        ecosweep.run(model_file(tmp_path, HEAD + body), **spec, client=client)
    stored = ecosweep.open(tmp_path / "s").runs
    assert stored.height < 3000 if "at one point" in case else stored.is_empty()


ACCEPTED = {
    "equal by chance": "return np.random.random() < 0.999",
    "equal by chance, with a seed": "return int(np.random.default_rng(seed).random() < 0.999)",
    "no random numbers": "np.random.seed(0)\n return a / 7.3",
    "landscape": "land = np.random.default_rng(1).random()\n return land, random.random() < 0.999",
    "global landscape": "np.random.seed(1)\n return np.random.rand() + random.random()",
    "landscape, unseeded": "random.seed(1)\n"
    " return random.random(), np.random.default_rng().random()",
    "unseeded": "return np.random.default_rng().random() < 0.1",
    "C": "return ctypes.CDLL(None).rand(), ctypes.CDLL(None).lrand48()",
}


@pytest.mark.slow
@pytest.mark.parametrize("case", ACCEPTED)
def test_honest_models_run_and_grow(tmp_path, client, case):
    model = model_file(tmp_path, HEAD + ACCEPTED[case])
    spec = {"sweep": {"a": [1, 2]}, "store": tmp_path / "s", "client": client}
    with warnings.catch_warnings(record=True) as raised:
        for replicates in (5, 10):
            runs = ecosweep.run(model, replicates=replicates, **spec).runs
    assert runs.height == 20
    assert [str(each.message) for each in raised if "identical" not in str(each.message)] == []
    assert case != "C" or runs["value_0"].n_unique() == runs["value_1"].n_unique() == 20


@pytest.mark.slow
def test_a_fixed_seed_can_be_declared_or_corrected_in_the_same_store(tmp_path):
    model_file(tmp_path, "def m(a=1, seed=0):\n return np.random.default_rng(seed).random()")

    def run(text):
        (tmp_path / "s.toml").write_text(f'model = "m.py:m"\nreplicates = 3\n{text}')
        return invoke("run", tmp_path / "s.toml", "--store", tmp_path / "s", "--workers", 1)

    stopped = run("[params]\nseed = 1")
    assert (stopped.exit_code, "seed is the same in every replicate" in stopped.stderr) == (1, True)
    assert run("").exit_code == 0
    assert ecosweep.open(tmp_path / "s").runs["value"].n_unique() == 3
    assert invoke("verify", tmp_path / "s").exit_code == 0
    declared = {"params": {"seed": 1}, "replicates": 3, "deterministic": True, "workers": 1}
    assert quietly(f"{tmp_path}/m.py:m", **declared).runs.height == 3


@pytest.mark.slow
def test_a_fixed_seed_stops_a_sample_which_has_no_replicates(tmp_path, client):
    model = model_file(
        tmp_path, "def m(p=0.5):\n np.random.seed(4)\n return np.random.binomial(99, p)"
    )
    sample = {"size": 64, "ranges": {"p": {"from": 0, "to": 1}}}
    with pytest.raises(ecosweep.RunError, match="fixed seed"):
        ecosweep.run(model, sample=sample, client=client)


def test_a_modules_seed_sequence_spawns_anew_for_each_run(tmp_path, client):
    text = (
        "S = np.random.SeedSequence(1)\nm = lambda: np.random.default_rng(S.spawn(1)[0]).random()"
    )
    results = quietly(model_file(tmp_path, text), replicates=20, client=client)
    assert results.runs["value"].n_unique() == 20
    assert_same_rows(results, quietly(model_file(tmp_path, text), replicates=20, workers=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("awk 'BEGIN { srand(1); print rand() }' # {seed}", "ignores {seed}"),
        ("echo 137", "Pass it {seed}"),
        ("echo 0.$(date +%s | cksum | cut -d' ' -f1)", "from the clock"),
        ("date +%s", "from the clock"),
    ],
)
def test_a_program_whose_replicates_share_their_random_numbers_is_stopped(client, script, cause):
    with pytest.raises(ecosweep.RunError, match=cause):
        ecosweep.run(shell(script), replicates=10**4, client=client)


def test_a_program_whose_outcome_is_certain_at_one_point_runs(client):
    script = "awk -v a=$1 -v s=$2 'BEGIN { srand(s); print 0.123457 + a * rand() }'"
    spec = {"sweep": {"a": [0, 1]}, "replicates": 4, "client": client}
    assert quietly(shell(script, "{a}", "{seed}"), **spec).runs["value"].n_unique() == 5


@pytest.mark.slow
def test_r_with_a_fixed_seed_is_stopped_and_without_one_runs(tmp_path, client, monkeypatch):
    need("Rscript")
    monkeypatch.chdir(tmp_path)
    model = ecosweep.command(["Rscript", "m.R", "{seed}"])
    (tmp_path / "m.R").write_text("set.seed(42)\ncat(rpois(1, 50))")
    with pytest.raises(ecosweep.RunError, match="identical"):
        ecosweep.run(model, replicates=20, client=client)
    (tmp_path / "m.R").write_text("cat(rnorm(1))")
    assert ecosweep.run(model, replicates=4, client=client).runs["value"].n_unique() == 4
