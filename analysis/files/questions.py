"""Errors that stop the reading where a file is ambiguous, and give the flags for each answer."""

import shlex
from collections.abc import Sequence

from ecosweep.analysis.errors import DataError

MAX_LISTED = 12

Answer = tuple[Sequence[str], str]
"""The words to add to the command, and the case in which they are right."""


def question(problem: str, *answers: Answer) -> DataError:
    """The flags are quoted for a shell, so that they can be copied as they stand."""
    advice = ", or ".join(f"{shlex.join(flags)} if {case}" for flags, case in answers)
    return DataError(f"{problem}. Give {advice}.")


def which(problem: str, flag: str, names: Sequence[str]) -> DataError:
    """A question whose answers differ only in the name that follows the flag."""
    answers = [([flag, name], "you mean that one") for name in names[:MAX_LISTED]]
    more = f" (there are {len(names)}, and {flag} takes any of them)" * (len(names) > MAX_LISTED)
    return question(problem + more, *answers)


def repeated(flag: str, names: Sequence[str]) -> list[str]:
    """The flag once for each name."""
    return [word for name in names for word in (flag, name)]


def listing(labels: Sequence[str]) -> str:
    """The first few, separated by commas."""
    more = f" and {len(labels) - MAX_LISTED} more" * (len(labels) > MAX_LISTED)
    return ", ".join(labels[:MAX_LISTED]) + more


def counted(number: int, noun: str) -> str:
    """Such as `1 row` or `2,500 rows`."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
