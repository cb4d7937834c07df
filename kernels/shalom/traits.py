"""Habitats, species and how well they suit each other, from their tables."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecosweep.kernels import Array, Cell, InputTable
from ecosweep.kernels.shalom import cells
from ecosweep.kernels.shalom.cells import Names, Record
from ecosweep.kernels.shalom.parameters import ShalomParameters

CLIMATE = ("temperature", "precipitation")
OVERRIDES = ("birth", "death", "energy", "dispersal", "initial")
NICHE = tuple(f"{axis}_{part}" for axis in CLIMATE for part in ("optimum", "width"))


@dataclass(frozen=True)
class Habitats:
    names: Names
    records: list[Record]
    productivity: Array
    match: Array
    climate: Array
    """By habitat, temperature and precipitation; NaN where not given."""


@dataclass(frozen=True)
class Species:
    names: Names
    records: list[Record]
    mass: Array
    birth: Array
    death: Array
    energy: Array
    dispersal: Array
    initial: Array
    niche: Array
    """By species, the columns of `NICHE`; NaN for a species with no niche."""


def read_habitats(table: InputTable, params: ShalomParameters) -> Habitats:
    records = cells.rows_of(table, ["habitat"], ["productivity", "match", *CLIMATE])
    return Habitats(
        names=cells.defined_names(records, "habitat"),
        records=records,
        productivity=np.array([_productivity(record, params) for record in records]),
        match=_overridden(records, "match", cells.fraction, 1.0),
        climate=np.array([[cells.number_or_nan(r[axis]) for axis in CLIMATE] for r in records]),
    )


def read_species(table: InputTable, params: ShalomParameters) -> Species:
    records = cells.rows_of(table, ["species", "mass"], [*OVERRIDES, *NICHE])
    mass = np.array([cells.positive(record["mass"]) for record in records])

    def allometric(trait: str, read: Callable[[Cell], float]) -> Array:
        exponent = getattr(params, f"{trait}_exponent")
        with np.errstate(all="ignore"):
            scaled = mass**exponent
        for record, value in zip(records, scaled, strict=True):
            if not 1e-100 < value < 1e100:
                record["mass"].refuse(f"this mass to {trait}_exponent = {exponent:g} is {value:g}")
        return _overridden(records, trait, read, getattr(params, f"{trait}_coefficient") * scaled)

    return Species(
        names=cells.defined_names(records, "species"),
        records=records,
        mass=mass,
        birth=allometric("birth", cells.not_negative),
        death=allometric("death", cells.not_negative),
        energy=allometric("energy", cells.positive),
        dispersal=_overridden(
            records, "dispersal", cells.not_negative, params.dispersal_coefficient
        ),
        initial=_overridden(records, "initial", cells.not_negative, params.initial),
        niche=np.array([_niche(record) for record in records]),
    )


def read_matches(
    table: InputTable | None, habitats: Habitats, species: Species, mapped: Array
) -> Array:
    """The match by habitat and species: from the table, else the niche, else the habitat."""
    with np.errstate(over="ignore"):
        distance = (habitats.climate[:, None] - species.niche[:, 0::2]) / species.niche[:, 1::2]
        by_niche = np.exp(-(distance**2).sum(axis=2) / 2)
    match = np.where(np.isnan(species.niche[:, 0]), habitats.match[:, None], by_niche)
    records = [] if table is None else table.records(["species", "habitat", "match"])
    for record in cells.distinct(records, "species", "habitat"):
        where = habitats.names.find(record["habitat"]), species.names.find(record["species"])
        match[where] = cells.fraction(record["match"])
    for position, index in np.argwhere(np.isnan(match[mapped]))[:1]:
        habitat, needy = habitats.records[mapped[position]], species.records[index]["species"]
        next(habitat[axis] for axis in CLIMATE if not habitat[axis].text).refuse(
            f"this is empty, but {needy.text!r} has a climate niche ({needy.source}, row "
            f"{needy.row}); give the habitat a temperature and a precipitation"
        )
    return np.nan_to_num(match)


def _overridden(
    records: list[Record], column: str, read: Callable[[Cell], float], usual: Array | float
) -> Array:
    given = np.array([read(r[column]) if r[column].text else math.nan for r in records])
    return np.where(np.isnan(given), usual, given)


def _productivity(record: Record, params: ShalomParameters) -> float:
    if record["productivity"].text:
        return cells.positive(record["productivity"])
    intercept, slope = params.productivity_intercept, params.productivity_slope
    if intercept is None or slope is None:
        record["productivity"].refuse(
            "this is empty; fill it in, or derive it from temperature and precipitation by "
            "setting productivity_intercept and productivity_slope"
        )
    climate = record["temperature"].number() * record["precipitation"].number()
    return max(0.0, intercept + slope * climate)


def _niche(record: Record) -> list[float]:
    if not any(record[column].text for column in NICHE):
        return [math.nan] * len(NICHE)
    for column in NICHE:
        if not record[column].text:
            record[column].refuse(f"this is empty, but a niche needs all of {', '.join(NICHE)}")
    return [
        cells.positive(record[column]) if column.endswith("width") else record[column].number()
        for column in NICHE
    ]
