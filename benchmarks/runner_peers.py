"""The same trivial work in other runners: each function returns its seconds for so many runs.

The peers are optional: `pip install ema_workbench xyzpy mesa`.
"""

import time

import numpy as np


def trivial(rng, *, scale: float = 1.0):
    return {"value": scale * rng.random()}


def seeded(seed):
    return trivial(np.random.default_rng(int(seed)))["value"]


def bare_dask(count):
    import distributed

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        began = time.perf_counter()
        client.gather(client.map(seeded, range(count)))
        return time.perf_counter() - began


def _named_outcome(seed):
    return {"value": seeded(seed)}


def ema_workbench(count):
    import ema_workbench as ema

    model = ema.Model("trivial", function=_named_outcome)
    model.uncertainties = [ema.IntegerParameter("seed", 0, 10**9)]
    model.outcomes = [ema.ScalarOutcome("value")]
    began = time.perf_counter()
    with ema.MultiprocessingEvaluator(model, n_processes=2) as evaluator:
        evaluator.perform_experiments(count, log_progress=True)
    return time.perf_counter() - began


def xyzpy(count):
    import xyzpy

    began = time.perf_counter()
    xyzpy.Runner(seeded, var_names="value").run_combos(
        {"seed": range(count)}, num_workers=2, verbosity=0
    )
    return time.perf_counter() - began


def mesa(count):
    from mesa import batch_run

    from benchmarks.runner_mesa import Trivial

    began = time.perf_counter()
    batch_run(
        Trivial, {"key": range(count)}, number_processes=2, max_steps=0, display_progress=False
    )
    return time.perf_counter() - began


PEERS = {"EMA Workbench": ema_workbench, "xyzpy": xyzpy, "Mesa's `batch_run`": mesa}
