"""A change to anything that a model can reach must be noticed, and nothing else."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import ecosweep
from ecosweep.models.resolve import resolve_model
from tests.commands import invoke, write_spec

# In each, EDIT stands for the value that changes. The model returns `value()`.
REACHED = {
    "base class": "class A:\n def f(self): return EDIT\nclass B(A): pass\nvalue = lambda: B().f()",
    "property": "class A:\n @property\n def p(self): return EDIT\nvalue = lambda: A().p",
    "cached property": "import functools\nclass A:\n @functools.cached_property\n"
    " def p(self): return EDIT\nvalue = lambda: A().p",
    "static method": "class A:\n @staticmethod\n def f(): return EDIT\nvalue = lambda: A.f()",
    "private constant": "class A:\n _k = EDIT\nvalue = lambda: A._k",
    "default": "K = EDIT\ndef value(k=K): return k",
    "keyword default": "K = EDIT\ndef value(*, k=K): return k",
    "closure": "def make(k): return lambda: k\nvalue = make(EDIT)",
    "partial": "import functools\nvalue = functools.partial(float, EDIT)",
    "attribute of a function": "def value(): return value.k\nvalue.k = EDIT",
    "vectorize": "import numpy\nf = numpy.vectorize(lambda x: EDIT)\nvalue = lambda: f(0).item()",
    "cache": "import functools\n@functools.cache\ndef value(): return EDIT",
    "dispatch": "import functools\n@functools.singledispatch\ndef f(x): return 0\n"
    "@f.register\ndef _(x: int): return EDIT\nvalue = lambda: f(1)",
    "set": "K = {EDIT, 'a', 'b'}\nvalue = lambda: len(K)",
    "range": "K = range(EDIT)\nvalue = lambda: len(K)",
    "namespace": "import types\nK = types.SimpleNamespace(k=EDIT)\nvalue = lambda: K.k",
    "slots": "class A:\n __slots__ = ['k']\nK = A()\nK.k = EDIT\nvalue = lambda: K.k",
    "dataclass": "import dataclasses\n@dataclasses.dataclass\nclass A:\n"
    " k: list = dataclasses.field(default_factory=lambda: [EDIT])\nvalue = lambda: A().k[0]",
    "named tuple": "import typing\nclass A(typing.NamedTuple):\n k: int = EDIT\n"
    "value = lambda: A().k",
    "enum": "import enum\nclass A(enum.Enum):\n K = EDIT\nvalue = lambda: A.K.value",
    "key of a dict": "K = {EDIT: print}\nvalue = lambda: min(K)",
    "polars": "import polars\nK = polars.DataFrame({'k': [EDIT]})\nvalue = lambda: K['k'][0]",
    "pandas": "import pandas\nK = pandas.DataFrame({'k': [0]}, [EDIT])\nvalue = lambda: K.index[0]",
    "sparse": "import scipy.sparse\nK = scipy.sparse.csr_array([[EDIT]])\nvalue = lambda: K.sum()",
    "distribution": "import scipy.stats\nK = scipy.stats.norm(EDIT)\nvalue = lambda: K.rvs()",
    "pattern": "import re\nK = re.compile('EDIT')\nvalue = lambda: K.pattern",
    "submodule": "import package.inner\nvalue = lambda: package.inner.k()",
    "re-exported": "import package\nvalue = lambda: package.k()",
    "imported late": "def value():\n from package import inner\n return inner.k()",
    "numba": "import numba\n@numba.njit\ndef f(): return EDIT\nvalue = lambda: f.py_func()",
    "ufunc": "import numba\n@numba.vectorize\ndef f(x): return EDIT\nvalue = lambda: f.__name__",
    "jitclass": "from numba.experimental import jitclass\n@jitclass([])\nclass A:\n"
    " def __init__(self): pass\n def f(self): return EDIT\nvalue = lambda: A.__name__",
}


def load(folder, body, edit=1, remark=""):
    (folder / "package").mkdir(exist_ok=True)
    (folder / "package/__init__.py").write_text("from .inner import k\n")
    inner = edit if "package" in body else 0
    (folder / "package/inner.py").write_text(f"{remark}\ndef k():\n return {inner}\n")
    text = f"{remark}\n{body}\ndef m(rng):\n {remark}\n return {{'y': value()}}\n"
    (folder / "edited.py").write_text(text.replace("EDIT", str(edit)))
    return resolve_model("edited.py:m", folder)


@pytest.mark.parametrize("case", REACHED)
def test_an_edit_counts_but_remarks_and_use_do_not(tmp_path, case):
    first = load(tmp_path, REACHED[case])
    digest = first.code_digest()
    assert first.fingerprint().unhashed == []
    used = load(tmp_path, REACHED[case], remark='"""A docstring."""  # and a comment')
    ecosweep.simulate(used.function)
    assert used.code_digest() == digest
    assert load(tmp_path, REACHED[case], edit=2).code_digest() != digest


def test_another_process_gives_the_same_digest(tmp_path):
    chosen = ["set", "dataclass", "enum", "named tuple", "submodule", "property"]
    renamed = (
        REACHED[c].replace("value", f"v{n}").replace("A", f"A{n}") for n, c in enumerate(chosen)
    )
    body = "\n".join(renamed) + "\nvalue = lambda: [v0, v1, v2, v3, v4, v5]"
    parts = load(tmp_path, body).fingerprint().parts
    script = (
        "import json\nfrom ecosweep.models.function.model import FunctionModel\n"
        "print(json.dumps(FunctionModel(m).fingerprint().parts))"
    )
    (tmp_path / "script.py").write_text((tmp_path / "edited.py").read_text() + script)
    assert json.loads(subprocess.check_output([sys.executable, tmp_path / "script.py"])) == parts


def test_a_digest_is_the_same_on_every_python():
    """If this fails on one Python only, mend the fingerprint. If on all, raise its VERSION."""
    model = resolve_model("portable_model.py:model", Path(__file__).parent)
    assert (model.fingerprint().version, model.code_digest()) == (2, "dcbdcf3deb60b805")
    assert ecosweep.simulate(model.function)["total"] > 0


def test_the_code_that_is_loaded_counts_and_not_a_later_edit_of_its_file(tmp_path):
    stale = load(tmp_path, "value = lambda: EDIT")
    (tmp_path / "edited.py").write_text((tmp_path / "edited.py").read_text().replace("1", "2"))
    assert stale.code_digest() != resolve_model("edited.py:m", tmp_path).code_digest()


def test_a_refusal_names_the_change_and_the_store_keeps_the_source(tmp_path, client):
    body = "import numpy\nRATE = EDIT\nOTHER = 5\nvalue = lambda: numpy.sqrt(RATE + OTHER)"
    where = {"store": tmp_path / "s", "client": client, "deterministic": True}
    ecosweep.run(load(tmp_path, body).function, **where)
    (kept,) = tmp_path.glob("s/_source/*/edited.py")
    assert kept.read_text() == (tmp_path / "edited.py").read_text()
    assert '"numpy"' in invoke("status", tmp_path / "s", "--json").stdout.partition("libraries")[2]
    for replicates in (1, 2):  # even with nothing to compute, the stored runs are not this model's
        with pytest.raises(ecosweep.InputError, match=r"The changes are in: RATE\. "):
            ecosweep.run(load(tmp_path, body, 2).function, replicates=replicates, **where)


def test_what_cannot_be_hashed_or_pickled_is_named_and_still_runs(tmp_path, client):
    body = "import threading\nLOCK = threading.Lock()\nvalue = lambda: LOCK.locked()"
    with pytest.warns(UserWarning, match=r"cannot notice a change to LOCK \(a lock\)"):
        results = ecosweep.run(load(tmp_path, body).function, client=client)
    assert results.runs["y"].to_list() == [False]


@pytest.mark.slow
def test_replay_notices_a_changed_data_file(tmp_path):
    data = tmp_path / "rate.txt"
    data.write_text("1")
    (tmp_path / "reads.py").write_text(
        "import math, pathlib\ndef m(rng, *, cap=math.inf, n=1):\n"
        f" rate = float(pathlib.Path({str(data)!r}).read_text())\n"
        " return {'x': rng.random(), 'gap': None, 'y': rng.random(n) * min(rate, cap)}\n"
    )
    spec = write_spec(tmp_path, "reads.py:m", replicates=3, sweep={"n": [0, 2]})
    assert invoke("run", spec, "--store", tmp_path / "s", "--workers", 1).exit_code == 0
    same = invoke("verify", tmp_path / "s", "--replay", 99)
    assert (same.exit_code, "6 runs again, with the same" in same.stdout) == (0, True), same.output
    data.write_text("1.0000000000000004")
    rounded = invoke("verify", tmp_path / "s", "--replay", 6)
    assert (rounded.exit_code, "but for rounding" in rounded.stdout) == (0, True)
    assert ecosweep.replay(tmp_path / "s", 6)["exact"].sum() == 3
    data.write_text("1.000001")
    changed = invoke("verify", tmp_path / "s", "--replay", 6)
    assert changed.exit_code == 1
    assert "differ from the store in 3" in changed.stdout
    assert "y.y was" in changed.stdout
    (tmp_path / "reads.py").unlink()
    assert "--model" in invoke("verify", tmp_path / "s", "--replay", 1).stderr


COMPILED = """
import sys, types
import numba, numpy as np
from numba.experimental import jitclass

class Lazy(types.ModuleType):
    pass
lazy = sys.modules.setdefault("colorsys", Lazy("colorsys"))

@numba.njit(cache=True)
def double(x):
    return 2 * x

@numba.guvectorize(["f8[:], f8[:]"], "(n)->()", cache=True)
def total(x, out):
    out[0] = x.sum()

@jitclass([("size", numba.float64)])
class Patch:
    def __init__(self, size):
        self.size = size
    def grown(self, by=1.0):
        return Patch(self.size + by)

def m():
    return {"y": double(Patch(1.0).grown(1.0).size) + total(np.ones(3)), "name": lazy.__name__}
"""


@pytest.mark.slow
def test_numbas_cache_and_classes_work_under_the_files_real_name(tmp_path, client, monkeypatch):
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    (tmp_path / "compiled.py").write_text(COMPILED)
    model = resolve_model("compiled.py:m", tmp_path)
    assert model.function.__module__ == "compiled"
    assert ecosweep.simulate(model.function)["y"] == 7
    assert b"_imported_program" not in model.serialise()
    assert ecosweep.run(model.function, client=client).runs["y"].to_list() == [7]
    check = "import compiled; compiled.double(1.0); assert compiled.double.stats.cache_hits"
    subprocess.run([sys.executable, "-c", check], cwd=tmp_path, check=True)
    del sys.modules["colorsys"]


def test_files_never_stand_in_for_others_of_the_same_name(tmp_path):
    for value in (1, 2):
        folder = tmp_path / str(value)
        folder.mkdir()
        (folder / "beside.py").write_text(f"K = {value}")
        (folder / "random.py").write_text(
            "import beside, random\nm = lambda: beside.K + random.BPF"
        )
        assert ecosweep.simulate(f"{folder}/random.py:m") == {"value": value + 53}
