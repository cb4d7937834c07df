import pytest

from ecosweep.runner.venues import local_venue


@pytest.fixture(scope="module")
def client():
    """A real cluster on loopback, shared to save starting one for each test."""
    with local_venue(2) as venue:
        yield venue.client
