"""The error that stops the reading where a file is ambiguous, with the flags for each answer."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ecosweep.analysis.common.errors import DataError

MAX_LISTED = 12


class Answer(NamedTuple):
    case: str
    """When it is right, as in `each row is a site`."""
    options: Mapping[str, Any]
    """Keywords of the readers, each of which is also a flag."""

    @property
    def flags(self) -> list[str]:
        words = []
        for name, given in self.options.items():
            for value in given if isinstance(given, list) else [given]:
                words.append("--" + name.replace("_", "-"))
                if value is not True:
                    words.append(value)
        return words


class Question(DataError):
    """`remedy` is what to change in the file instead, and `columns` describes its columns."""

    def __init__(
        self, problem: str, *answers: Answer, remedy: str = "", columns: Sequence[str] = ()
    ) -> None:
        super().__init__(problem)
        self.problem, self.answers, self.remedy, self.columns = problem, answers, remedy, columns

    def __str__(self) -> str:
        return self.text()

    def text(self, command: Sequence[str] = (), offered: Collection[str] | None = None) -> str:
        """Each answer completes the command, if that has all the options that it needs."""
        answers = [
            answer
            for answer in self.answers
            if offered is None or all(name in offered for name in answer.options)
        ]
        lines = [f"{self.problem}. {self.remedy}".rstrip()]
        if self.columns:
            lines += ["Its columns are:", *(f"  {column}" for column in self.columns)]
        for answer in answers:
            lines.append(f"If {answer.case}, {'run' if command else 'give'}:")
            lines.append("  " + shlex.join([*command, *answer.flags]))
        if self.columns and answers:
            lines.append("Any other column can be chosen, by its heading or its number.")
        return "\n".join(lines)


def which(problem: str, option: str, names: Sequence[str], remedy: str) -> Question:
    """A question whose answers differ only in a name."""
    if len(names) > MAX_LISTED:
        problem += f": {', '.join(names)}"
    answers = [Answer(f"you mean {name!r}", {option: name}) for name in names[:MAX_LISTED]]
    return Question(problem, *answers, remedy=remedy)


def listing(labels: Sequence[str], most: int = MAX_LISTED) -> str:
    """The first few, separated by commas."""
    shown = ", ".join(labels[:most])
    return shown if len(labels) <= most else f"{shown} and {len(labels) - most} more"


def plural(noun: str, number: int) -> str:
    return noun if number == 1 else f"{noun}s"


def counted(number: int, noun: str) -> str:
    """Such as `1 row` or `2,500 rows`."""
    return f"{number:,} {plural(noun, number)}"
