import gc

import pytest

from ecosweep.runner.backends.clusters import local_backend

# Webworld's own tests must be the ones to compile it: they call its inner functions too, which is
# cheap only in the process that compiled the whole. The tests of services mostly wait, so they are
# spaced out among tests that compute.
FIRST = [
    "tests/kernels/test_webworld",
    "tests/deploy/test_wall_time",
    "tests/deploy/test_queues",
    "tests/kernels/test_island",
    "tests/ensembles/test_faults",
    "tests/ensembles/test_own_models",
    "tests/ensembles/test_runner",
    "tests/deploy/test_s3",
    "tests/test_docs",
    "tests/ensembles/test_nightly",
    "tests/deploy/",
    "tests/ensembles/test_studies",
    "tests/ensembles/",
    "tests/analysis/",
]


@pytest.fixture(scope="module")
def client():
    """A real cluster on loopback, shared to save starting one for each test."""
    with local_backend(2) as backend:
        yield backend.client


def pytest_collection_modifyitems(items):
    """Start the long files first, so that no process is left to finish one alone."""

    def rank(item):
        matches = (place for place, name in enumerate(FIRST) if item.nodeid.startswith(name))
        return next(matches, len(FIRST))

    items.sort(key=rank)


def pytest_collection_finish():
    """Spare the garbage collector from searching all that the tests imported, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def no_fsync():
    """Syncing matters only in a power cut, and is most of the time of a small commit.

    A command in a process of its own still syncs.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("os.fsync", lambda descriptor: None)
        yield
