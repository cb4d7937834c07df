"""The one error that bad data raise."""

from collections.abc import Iterable
from difflib import get_close_matches


class DataError(ValueError):
    """The data or an option cannot be used. The message names the cause and the fix."""


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest name, with a space before it; or nothing."""
    near = get_close_matches(str(name), [str(each) for each in known], n=1)
    return f" Did you mean {near[0]!r}?" if near else ""
