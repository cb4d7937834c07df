"""What the driver and the model's process say to each other.

A run is one number: its point's position in the spec times `Job.stride`, plus its replicate.
"""

from dataclasses import dataclass, field

from ecosweep.models.base import Program
from ecosweep.store.columns import Array, Block
from ecosweep.store.serialisation import Values


@dataclass(frozen=True)
class Job:
    """What all runs of one call share."""

    program: Program
    fixed: Values
    seed: int
    common_random_numbers: bool
    stride: int
    time_limit: float | None
    identity: str
    """A checkpoint made under another identity is not used."""


@dataclass(frozen=True)
class Batch:
    runs: Array
    points: dict[int, Values]
    checkpoint: bytes | None = None
    """Of the first run."""


@dataclass(frozen=True)
class Paused:
    run: int
    checkpoint: bytes
    progress: float


@dataclass
class BatchResult:
    handled: int = 0
    """The batch's first so many runs have finished, failed or paused; the rest were not begun."""
    seconds: float = 0.0
    """Less the compilation of a built-in model."""
    resumed_at: float = 0.0
    """The share of the first run that its checkpoint held."""
    blocks: list[Block] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)
    paused: Paused | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Crash:
    """The model's process ended in mid-batch, and the batch's results with it."""

    position: int
    """Of the run under way; -1 if none had begun."""
    error: str
    from_outside: bool
    """Whether it was killed, so that the run may be innocent."""


@dataclass(frozen=True)
class Refusal:
    """This worker cannot compute any of the job's runs."""

    worker: str
    reason: str
