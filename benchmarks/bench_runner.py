"""The runner's own costs. These use the clock, so run them on an idle machine."""

import importlib.util
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import ecosweep
from benchmarks.harness import Figure
from benchmarks.runner_peers import PEERS, bare_dask, trivial


def clock(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def command(*arguments):
    subprocess.run([sys.executable, "-m", "ecosweep", *arguments], capture_output=True)


def measure():
    yield from start_up()
    yield from small_script()
    yield from two_workers()
    yield from bare_processes()
    yield from trivial_runs()
    yield from growth()


def start_up():
    seconds = [clock(lambda: command("--help")) for _ in range(5)]
    yield Figure("`ecosweep --help`: seconds", seconds)
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as spec:
        print('model = "webworld"', file=spec, flush=True)
        seconds = [clock(lambda: command("run", spec.name, "--store", spec.name)) for _ in range(5)]
    yield Figure("refusing a bad store path: seconds", seconds, "the last check before a run")


def small_script():
    ours = "import ecosweep; ecosweep.run(lambda rng: rng.random(), replicates=10, workers=2).runs"
    theirs = (
        "import joblib, numpy; draw = lambda seed: numpy.random.default_rng(seed).random(); "
        "joblib.Parallel(2)(map(joblib.delayed(draw), range(10)))"
    )

    def seconds(code):
        script = [sys.executable, "-c", code]
        return clock(lambda: subprocess.run(script, capture_output=True, check=True))

    if importlib.util.find_spec("joblib"):
        ratios = [seconds(theirs) / seconds(ours) for _ in range(5)]
        yield Figure("a script of ten trivial runs: speed-up over joblib", ratios)


def two_workers():
    def run(workers, replicates=24, attempts=100_000):
        spec = {"params": {"attempts": attempts}, "replicates": replicates}
        return clock(lambda: ecosweep.run("webworld", **spec, workers=workers, progress=False))

    run(1, replicates=1, attempts=1)
    method = "24 full-length Webworld runs, start-up included"
    ratios = [run(1) / run(2) for _ in range(2)]
    yield Figure("two workers: throughput over one", ratios, method)


def bare_processes():
    """The most that two workers could give here: shared cores slow each other down."""
    code = (
        "import ecosweep, time; ecosweep.simulate('webworld', params={'attempts': 9}); "
        "began = time.perf_counter(); ecosweep.simulate('webworld'); "
        "print(time.perf_counter() - began)"
    )

    def seconds(count):
        command = [sys.executable, "-c", code]
        running = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(count)]
        return max(float(process.communicate()[0]) for process in running)

    ratios = [2 * seconds(1) / seconds(2) for _ in range(3)]
    yield Figure("two bare processes: throughput over one", ratios, "the kernel alone")


def trivial_runs(count=100_000, sample=10_000):
    def ours():
        ecosweep.run(trivial, replicates=count, workers=2, progress=False)

    seconds = [clock(ours) for _ in range(3)]
    method = "two workers, start-up and store included"
    yield Figure("100,000 trivial runs: seconds", seconds, method=method)
    for name, peer in {"one Dask task each": bare_dask, **PEERS}.items():
        try:
            fixed = min(peer(10), peer(10))
        except ImportError as error:
            print(f"Left out {name}: {error}", file=sys.stderr)
            continue
        theirs = fixed + (peer(sample) - fixed) * count / sample
        method = f"theirs scaled up from {sample:,} runs; two processes, nothing stored"
        yield Figure(f"and the speed-up over {name}", [theirs / s for s in seconds], method)


def growth():
    found = []
    for count in (10**5, 10**6):
        with tempfile.TemporaryDirectory() as store:
            child = [sys.executable, "-m", __name__, str(count), store]
            found.append(json.loads(subprocess.check_output(child)))
            opening = f"import ecosweep; ecosweep.open({store!r}).runs"
            opened = clock(lambda: subprocess.run([sys.executable, "-c", opening], check=True))  # noqa: B023
            status = clock(lambda: command("status", store))
    (small_time, small_memory), (large_time, large_memory) = found
    method = "two workers, start-up and store included"
    yield Figure("10⁶ over 10⁵ trivial runs: time", [large_time / small_time], method)
    yield Figure("and the driver's peak memory", [large_memory / small_memory])
    yield Figure("10⁶ runs: seconds to open and read `runs`", [opened], "in a new process")
    yield Figure("10⁶ runs: seconds for `status`", [status])


if __name__ == "__main__":
    count, store = int(sys.argv[1]), sys.argv[2]
    took = clock(
        lambda: ecosweep.run(trivial, replicates=count, store=store, workers=2, progress=False)
    )
    # Not getrusage, whose peak is inherited from the process that started this one.
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    print(json.dumps([took, int(peak)]))
