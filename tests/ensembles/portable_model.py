"""A model that reaches all that Python hashes or writes differently from release to release."""

import abc
import collections
import dataclasses
import enum
import functools
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")
DATA = Path("data") / "rates.csv"
Pair = collections.namedtuple("Pair", "prey predator", defaults=[1])


class Diet(enum.Enum):
    PLANTS = enum.auto()
    MEAT = enum.auto()

    def eats(self):
        return self is Diet.MEAT


class Guild(enum.IntFlag):
    SOIL = 1
    CANOPY = 2


class Season(enum.StrEnum):
    WET = "wet"


class Site(NamedTuple):
    area: float = 2.0


@dataclasses.dataclass(frozen=True, order=True)
class Plant:
    height: float = 1.0
    seeds: list[int] = dataclasses.field(default_factory=list)


@dataclasses.dataclass(slots=True)
class Tree:
    girth: float = 0.5


@functools.total_ordering
class Animal(abc.ABC, Generic[T]):
    mass: float = 3.0

    def __lt__(self, other):
        return self.mass < other.mass

    @abc.abstractmethod
    def legs(self): ...


class Ant(Animal[int]):
    def legs(self):
        return super().mass + 3


def model(rng, width=4, diet: Diet = Diet.MEAT):
    sizes = {"a": [each**2 for each in range(3) if each], "é": (lambda x: -x)(1)}
    name = f"n_{sizes['a']!r:>{width}}{width=} {{x}}" f"{DATA.stem}"  # fmt: skip
    total = Plant().height + Tree().girth + Site().area + Pair(2).prey + Ant().legs()
    return {"name": name + Season.WET, "total": total + diet.eats() + Guild.SOIL + rng.random()}
