"""The error that stops the reading where a file is ambiguous, with the flags for each answer."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ecosweep.analysis.common.commands import command_line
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

    def __and__(self, other: "Answer") -> "Answer":
        options = dict(self.options)
        for name, value in other.options.items():
            options[name] = options.get(name, []) + value if isinstance(value, list) else value
        return Answer(" and ".join(filter(None, [self.case, other.case])), options)


class Question(DataError):
    """`remedy` is what to change in the file instead, and `columns` describes its columns."""

    def __init__(
        self, problem: str, *answers: Answer, remedy: str = "", columns: Sequence[str] = ()
    ) -> None:
        super().__init__(problem)
        self.problem = problem
        self.answers = answers
        self.remedy = remedy
        self.columns = columns

    def __str__(self) -> str:
        options = {name for answer in self.answers for name in answer.options}
        return self.text(offered=options - {"by", "presence"})  # The readers lack these keywords.

    def text(self, command: Sequence[str] = (), offered: Collection[str] = ()) -> str:
        """Each answer completes the command, if that has all the options that it needs."""
        answers = [a for a in self.answers if set(a.options) <= set(offered)]
        lines = [f"{self.problem}. {self.remedy}".rstrip()]
        if self.columns:
            lines += ["Its columns are:", *(f"  {column}" for column in self.columns)]
        for answer in answers:
            lines.append(f"If {answer.case}, {'run' if command else 'give'}:")
            lines.append("  " + command_line(*command, *answer.flags))
        if self.columns and answers:
            lines.append("Any other column can be chosen, by its heading or its number.")
        return "\n".join(lines)


class NoEvidence(Question):
    """Nothing in the table settles a role. `offers.py` works out the answers."""


def which(problem: str, names: Sequence[str]) -> Question:
    """The question of which sheet or object to read."""
    if len(names) > MAX_LISTED:
        problem += f": {', '.join(names)}"
    answers = [Answer(f"you mean {name!r}", {"sheet": name}) for name in names[:MAX_LISTED]]
    return Question(problem, *answers, remedy="Only one can be read.")


def listing(labels: Sequence[str]) -> str:
    """The first few, separated by commas."""
    shown = ", ".join(labels[:MAX_LISTED])
    return shown if len(labels) <= MAX_LISTED else f"{shown} and {len(labels) - MAX_LISTED} more"
