"""Which run is blamed when a worker ends. `tests/deploy/` has the same with real workers."""

import numpy as np
import pytest

import ecosweep
from ecosweep.runner.blame import Blame
from ecosweep.runner.messages import Attempt


def lose(blame, runs, position=None, first=True):
    """Returns the batches to be tried again first, the innocent runs, and the failures."""
    attempt = None if position is None else Attempt("key", "worker", position, first)
    ruling = blame.for_lost_worker(np.array(runs), attempt, tasks=2)
    return [batch.tolist() for batch in ruling.retries], ruling.innocent.tolist(), ruling.failures


def test_a_run_that_only_began_late_in_its_jobs_gets_a_whole_one():
    blame = Blame("")
    assert [lose(blame, [5, 6, 7], 1, first=False) for _ in range(6)] == [([[6]], [5, 7], {})] * 6
    retries, _, failures = lose(blame, [6], 0)
    assert not retries and "started 7 times" in failures[6]


def test_a_batch_whose_culprit_is_unknown_is_halved():
    blame = Blame("")
    assert [lose(blame, [1, 2, 3], -1) for _ in range(5)] == [([[1, 2], [3]], [], {})] * 5


def test_workers_that_never_begin_stop_the_ensemble_and_fail_no_run():
    blame = Blame("")
    assert [lose(blame, [1]) for _ in range(8)] == [([], [1], {})] * 8
    with pytest.raises(ecosweep.RunError, match="before they begin"):
        lose(blame, [1])
