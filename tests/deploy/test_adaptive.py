"""A user's own adaptive cluster."""

import threading

import distributed

import ecosweep
from tests.commands import LOOPBACK, wait_until, write_spec


def test_it_grows_to_its_maximum_and_shrinks_afterwards(tmp_path):
    spec = write_spec(tmp_path, "walk", replicates=400, params={"nap": 0.5})
    sizes, done = [], threading.Event()
    options = LOOPBACK | {"n_workers": 0, "threads_per_worker": 1, "processes": False}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:

        def watch():
            while not done.wait(0.2):
                sizes.append(len(cluster.scheduler.workers))

        cluster.adapt(minimum=0, maximum=8)
        threading.Thread(target=watch, daemon=True).start()
        results = ecosweep.run(spec, client=client, progress=False)
        wait_until(lambda: not cluster.scheduler.workers, 60)
        done.set()
    assert (max(sizes), results.runs.height) == (8, 400)
