"""Makes `on_every_core` use a helper, however little work there is."""

from ecosweep.analysis.common import cores


def with_one_helper(monkeypatch):
    """After its first item, the caller waits for a helper to do all that it can."""
    monkeypatch.setattr(cores, "cores", lambda: 2)
    monkeypatch.setattr(cores, "SECONDS_PER_HELPER", 1e-12)
    start = cores._Work._start_helpers
    works = set()

    def start_and_wait(work):
        start(work)
        works.add(work)
        for _, thread in work._helpers:
            thread.join()

    monkeypatch.setattr(cores._Work, "_start_helpers", start_and_wait)
    return works


def helped(works):
    """The number of items that helpers finished."""
    done = sum(not outcome.exception() for work in works for outcome in work._outcomes)
    return done - sum(len(work._seconds) for work in works)
