"""What the driver and the model's process say to each other."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from ecosweep.models.function.file_use import FileUse
from ecosweep.models.function.streams import Streams
from ecosweep.models.realisations import ParentRun
from ecosweep.runner.shelf import Shelf
from ecosweep.spec.settings import Settings
from ecosweep.store.arrays import Block
from ecosweep.store.columns import Array, Columns
from ecosweep.store.point_columns import ValueColumns
from ecosweep.store.serialisation import Values

TASK_SECONDS = 0.5
"""The length of a task on a small cluster."""


@dataclass(frozen=True)
class Recipe:
    """What turns a point and a replicate into a run, beside the model."""

    fixed: Values
    labels: tuple[str, ...]
    """The swept names that are not passed to the model."""
    settings: Settings
    kept_tables: tuple[str, ...] | None
    columns: dict[str, list[str]] = field(default_factory=dict)
    """The columns of tables that were begun when the indexes of frames were not kept."""
    parent: str = ""
    """The digest of the ensemble that the runs start from."""


@dataclass(frozen=True)
class Job:
    """What all runs of one call share."""

    program: bytes
    """Pickled apart, so that a failure to load it can be named."""
    recipe: Recipe
    identity: str
    """A checkpoint made under another identity is not used."""
    folder: str
    """The driver's working folder, which runs use wherever it exists."""
    watched: bool
    """Whether to note the files and generators that runs use."""
    shelf: Shelf | None = None
    uses_numba: bool = False


@dataclass(frozen=True)
class Trial:
    """Makes a batch an experiment on the model. Its runs are never stored."""

    least: int = 2
    """The runs to compute however long they take. The rest are computed only if they are quick."""
    traced: float = 0.0
    """For how many seconds of each run to look for new random streams. That slows it."""
    on_the_second: bool = False
    """Whether to wait for the clock's next whole second."""
    may_give_up: bool = False
    """Whether to leave out a kernel's run that proves long. A trial has no checkpoints."""


@dataclass(frozen=True)
class Batch:
    """Runs to compute. Replies refer to them by their position here."""

    points: Array
    replicates: Array
    keys: Array
    """The key of each run's point."""
    swept: ValueColumns
    """The swept values of each run."""
    checkpoint: bytes | None = None
    """The state of its only run, if that has been begun."""
    trial: Trial | None = None
    alone: bool = False
    """Whether to compute only the first run, and then end the process."""
    seconds: float = TASK_SECONDS
    """About how long it should take."""
    parents: list[ParentRun] | None = None


@dataclass(frozen=True)
class Paused:
    position: int
    checkpoint: bytes
    progress: float


class Sighting(NamedTuple):
    """What was noted of a finished run of a user's model."""

    position: int
    began: float
    seconds: float
    draws: tuple[float, ...]
    """The next number of each global generator."""
    streams: Streams | None = None
    outputs: Columns | None = None
    """Only in a trial, as other runs are in blocks. A table's columns are named `table.column`."""


@dataclass
class BatchResult:
    handled: int = 0
    """The batch's first so many runs have finished, failed or paused; the rest were not begun."""
    seconds: float = 0.0
    """The time taken, not counting the compilation of a built-in model."""
    resumed_at: float = 0.0
    """The share of the first run that its checkpoint held."""
    blocks: list[Block] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)
    tracebacks: dict[int, str] = field(default_factory=dict)
    paused: Paused | None = None
    notes: list[str] = field(default_factory=list)
    warnings: Counter[str] = field(default_factory=Counter)
    """How many of the finished runs raised each."""
    sightings: list[Sighting] = field(default_factory=list)
    """Of the first few runs."""
    files: FileUse = field(default_factory=FileUse)
    process: str = ""
    processor: str = ""
    stands_alone: bool = False
    """Whether this is one run, and the first of its process."""
    needs_checkpoint: bool = False
    """Whether nothing was done, because the run's checkpoint is on a shelf that is out of reach."""
    retire: bool = False
    """Whether the process should compute nothing more."""


@dataclass(frozen=True)
class Crash:
    """The model's process ended in mid-batch, and the batch's results with it."""

    position: int
    """Of the run under way; -1 if none had begun."""
    error: str
    from_outside: bool
    """Whether it was killed, so that the run may be innocent."""
    inherited: bool = False
    """Whether earlier runs in the process may have filled its memory."""


class Attempt(NamedTuple):
    """A worker's note that a task is under way, from which to tell what was lost if it ends."""

    key: str
    worker: str
    position: int
    """Of the run under way; -1 if none has been seen yet."""
    first: bool
    """Whether this is the first task of its process, and so has the whole of a batch job."""


@dataclass(frozen=True)
class Refusal:
    """This worker cannot compute any of the job's runs."""

    worker: str
    reason: str


@dataclass(frozen=True)
class JobNeeded:
    """A large job is sent to each worker only once, and this one has not had it yet."""

    worker: str
