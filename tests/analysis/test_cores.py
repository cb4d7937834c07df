"""Work that is spread over helpers must behave as a plain loop does."""

import os
import subprocess
import sys
import time
import warnings

import numpy as np
import psutil
import pytest

from ecosweep import analysis
from ecosweep.analysis.common import cores
from tests.cores import helped, with_one_helper


@pytest.fixture
def eager(monkeypatch):
    return with_one_helper(monkeypatch)


def test_little_work_starts_no_process(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)
    monkeypatch.delattr(subprocess, "Popen")
    assert cores.on_every_core(abs, range(-50, 0), "") == list(range(50, 0, -1))


def test_the_usual_limit_on_threads_limits_the_cores(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert cores.cores() == 1


def test_a_helper_answers_in_order_and_is_gone_afterwards(eager):
    def where(item):
        print("not an answer", flush=True)
        return item, os.getpid()

    items, processes = zip(*cores.on_every_core(where, range(4), ""), strict=True)
    assert items == (0, 1, 2, 3) and processes[0] == os.getpid() != processes[1]
    assert not psutil.pid_exists(processes[1])


@pytest.mark.parametrize("trouble", ["death", "no pickle"])
def test_the_caller_does_what_a_helper_cannot(eager, trouble):
    caller = os.getpid()

    def awkward(item):
        if os.getpid() == caller:
            return item
        return os._exit(1) if trouble == "death" else (each for each in ())

    assert cores.on_every_core(awkward, range(4), "") == [0, 1, 2, 3]


def test_warnings_and_the_first_error_reach_the_caller(eager):
    def fussy(item):
        if item == 1:
            warnings.warn("mind", stacklevel=1)
        return item

    def failing(item):
        if item:
            raise ValueError(f"item {item}")

    with pytest.warns(UserWarning, match="mind"):
        assert cores.on_every_core(fussy, range(4), "") == [0, 1, 2, 3]
    with pytest.raises(ValueError, match="item 1"):
        cores.on_every_core(failing, range(4), "")


@pytest.mark.slow
def test_groups_get_the_same_fits_from_a_helper(eager, monkeypatch):
    sites = np.random.default_rng(0).logseries(0.95, (4, 30))
    spread = analysis.diversity_by(sites).to_polars()
    assert helped(eager) == 3
    monkeypatch.setattr(cores, "cores", lambda: 1)
    assert spread.equals(analysis.diversity_by(sites).to_polars())


def test_a_script_needs_no_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, pathlib, time\n"
        "from ecosweep.analysis.common import cores\n"
        "cores.cores, cores.SECONDS_PER_HELPER = lambda: 2, 1e-12\n"
        "with open('starts', 'a') as starts: starts.write('x')\n"
        "caller, helped = os.getpid(), pathlib.Path('helped')\n"
        "def where(item):\n"
        "    if os.getpid() != caller: helped.touch()\n"
        "    while item and not helped.exists(): time.sleep(0.01)\n"
        "    return os.getpid()\n"
        "print(len(set(cores.on_every_core(where, range(3), ''))))\n"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, timeout=120)
    assert done.stdout == b"2\n" and (tmp_path / "starts").read_text() == "x"
