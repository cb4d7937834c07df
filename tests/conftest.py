import pytest

from ecosweep.runner.backends.clusters import local_backend


@pytest.fixture(scope="module")
def client():
    """A real cluster on loopback, shared to save starting one for each test."""
    with local_backend(2) as backend:
        yield backend.client
