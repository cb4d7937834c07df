"""Which run is blamed when a worker ends. `tests/deploy/` has the same with real workers."""

from unittest import mock

import numpy as np
import pytest

import ecosweep
from ecosweep.runner.backends.clusters import Backend
from ecosweep.runner.driver import Driver, _Task
from ecosweep.runner.messages import Attempt


@pytest.fixture
def driver(client):
    return Driver(
        mock.Mock(), mock.MagicMock(), mock.Mock(serial=False), b"", Backend(client), mock.Mock()
    )


def lose(driver, runs, position=None, first=True):
    """Returns the batches to be tried again first."""
    attempt = None if position is None else Attempt("key", "worker", position, first)
    driver._retries.clear()
    driver._on_worker_lost(_Task(None, np.array(runs), mock.Mock(trial=None), 0, False, attempt))
    return [batch.tolist() for batch in driver._retries]


def test_a_run_that_only_began_late_in_its_jobs_gets_a_whole_one(driver):
    assert [lose(driver, [5, 6, 7], 1, first=False) for _ in range(6)] == [[[6]]] * 6
    assert driver._collector.requeue.call_args.args[0].tolist() == [5, 7]
    assert lose(driver, [6], 0) == []
    ((run, error),) = [call.args for call in driver._collector.add_failure.call_args_list]
    assert (run, "started 7 times" in error) == (6, True)


def test_a_batch_whose_culprit_is_unknown_is_halved(driver):
    assert [lose(driver, [1, 2, 3], -1) for _ in range(5)] == [[[1, 2], [3]]] * 5
    assert not driver._collector.add_failure.called


def test_workers_that_never_begin_stop_the_ensemble_and_fail_no_run(driver):
    for _ in range(8):
        lose(driver, [1])
    with pytest.raises(ecosweep.RunError, match="before they begin"):
        lose(driver, [1])
    assert not driver._collector.add_failure.called
