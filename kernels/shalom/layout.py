"""What the compiled loops read and write, in the types that they are compiled for.

Indices are unsigned, which spares every look-up Numba's test for a negative index.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ecosweep.kernels import Array
from ecosweep.kernels.shalom.parameters import ShalomParameters
from ecosweep.kernels.shalom.world import build_world

ABSENT = math.inf
"""A growth rate that no population can have."""


class Rules(NamedTuple):
    """The fixed part. A process that is switched off has a strength of 0."""

    habitat: Array
    per_supply: Array
    neighbour_start: Array
    neighbours: Array
    diet_start: Array
    resource: Array
    demand: Array
    fertility: Array
    death: Array
    mobility: Array
    """By species: h·D."""
    steps_per_year: int
    step: float
    runge_kutta: bool
    noise: float
    """σ, or with Runge-Kutta steps 0.5/γ."""
    threshold: float
    disperses: bool
    keep_colonists: bool
    catastrophe_probability: float
    max_struck: int
    catastrophe_loss: float
    record_every: int


class Populations(NamedTuple):
    """The abundances, and working arrays that follow from them at the start of each slice."""

    abundance: Array
    residents: Array
    """By patch, the species with any abundance there, in order, so that the rest cost nothing."""
    resident_count: Array
    listed: Array
    """By patch: `resident_count` plus this step's newcomers, which are listed after them."""
    load: Array
    """By patch and resource."""
    births: Array
    deaths: Array
    """Per individual, by resident of the patch in hand."""
    stages: Array
    """Four rows by resident, for a Runge-Kutta step."""
    too_fast: Array
    """One flag, set if a Runge-Kutta step was too long for the rates that it met."""
    growth: Array
    """By patch and species: this step's per-capita rate, or `ABSENT` where it is not resident."""
    arrivals: Array
    gains: Array
    """By neighbour of the patch in hand: how much faster a migrant would grow there."""
    order: Array
    """The patches, for a catastrophe to shuffle."""


@functools.lru_cache(maxsize=2)
def rules_of(params: ShalomParameters) -> Rules:
    world = build_world(params)
    patches, food, step = world.patches, world.food, 1 / params.steps_per_year
    runge_kutta = params.integrator == "runge_kutta"
    noise = 0.5 / params.noise_coefficient if runge_kutta else params.noise_strength
    return Rules(
        habitat=patches.habitat.astype(np.uint32),
        per_supply=1 / np.where(world.supply > 0, world.supply, np.inf),
        neighbour_start=patches.neighbour_start.astype(np.uint32),
        neighbours=patches.neighbours.astype(np.uint32),
        diet_start=food.diet_start.astype(np.uint32),
        resource=food.resource.astype(np.uint32),
        demand=np.ascontiguousarray(food.demand),
        fertility=np.ascontiguousarray(world.fertility),
        death=world.species.death,
        mobility=step * world.species.dispersal,
        steps_per_year=params.steps_per_year,
        step=step,
        runge_kutta=runge_kutta,
        noise=float(noise * params.demographic_noise),
        threshold=float(params.threshold),
        disperses=params.dispersal and bool(world.species.dispersal.any()),
        keep_colonists=params.keep_colonists,
        catastrophe_probability=float(params.catastrophe_probability * params.catastrophes),
        # The nudge keeps 0.29 × 100 from rounding down to 28.
        max_struck=max(1, math.floor(params.catastrophe_extent * len(patches) + 1e-9)),
        catastrophe_loss=float(params.catastrophe_loss),
        record_every=params.record_every,
    )


def index_populations(rules: Rules, abundance: Array) -> Populations:
    patches, species = abundance.shape
    occupied = abundance > 0
    count = occupied.sum(axis=1, dtype=np.uint32)
    return Populations(
        abundance=abundance,
        residents=np.argsort(~occupied, axis=1, kind="stable").astype(np.uint32),
        resident_count=count,
        listed=count.copy(),
        load=np.zeros((patches, int(rules.resource.max()) + 1)),
        births=np.zeros(species),
        deaths=np.zeros(species),
        stages=np.zeros((4, species)),
        too_fast=np.zeros(1, np.bool_),
        growth=np.full((patches, species), ABSENT),
        arrivals=np.zeros((patches, species)),
        gains=np.zeros(patches),
        order=np.zeros(patches, dtype=np.uint32),
    )
