"""The mean field of the network model: one species' abundance as a birth-death chain.

Equation numbers are those of Solé, Alonso and McKane (1999). The chain is exact for
`disorder = "annealed"`, and only a guide for a fixed matrix. Every function takes some of:

- `individuals`, N, and `pool_size`, S;
- `immigration`, μ, the probability that an update is an immigration;
- `interaction`, c, the probability that an encounter of two species has a winner. It is the
  paper's C*, and `interaction_probability` gives it from the model's parameters.
"""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ecosweep.kernels.contract import Array

__all__ = [
    "approximate_law",
    "approximate_richness",
    "heuristic_richness",
    "interaction_probability",
    "law_through_time",
    "mean_richness",
    "scaling_richness",
    "stationary_law",
    "transition_rates",
]


def interaction_probability(
    connectance: float,
    *,
    pairing: Literal["directed", "symmetric"] = "directed",
    contest: Literal["both", "first"] = "both",
) -> float:
    """The probability c that an encounter of two different species has a winner."""
    _require("connectance", connectance, 0 <= connectance <= 1, "from 0 to 1")
    _require("pairing", pairing, pairing in ("directed", "symmetric"), "directed or symmetric")
    _require("contest", contest, contest in ("both", "first"), "both or first")
    linked = connectance * (2 - connectance) if pairing == "directed" else connectance
    return linked if contest == "both" else linked / 2


def transition_rates(
    *, individuals: int, pool_size: int, immigration: float, interaction: float
) -> tuple[Array, Array]:
    """The probabilities, per update, that abundance n = 0 .. N rises and falls (Eqs. 5-6)."""
    _check(individuals, pool_size, immigration, interaction)
    share = np.arange(individuals + 1) / individuals
    contest = (
        interaction * (1 - immigration) * share * share[::-1] * individuals / (individuals - 1)
    )
    rise = contest + immigration / pool_size * share[::-1]
    fall = contest + immigration * (pool_size - 1) / pool_size * share
    return rise, fall


def stationary_law(
    *, individuals: int, pool_size: int, immigration: float, interaction: float
) -> Array:
    """The exact stationary probabilities of n = 0 .. N (Eq. 9).

    They are beta-binomial(N, λ, (S - 1) λ), with λ = μ (N - 1) / ((1 - μ) S c).
    """
    rise, fall = transition_rates(
        individuals=individuals,
        pool_size=pool_size,
        immigration=immigration,
        interaction=interaction,
    )
    _require_immigration(immigration)
    # Eq. 7 in logarithms. Unlike beta functions, it keeps its precision as λ goes to infinity.
    logs = np.concatenate([[0.0], np.cumsum(np.log(rise[:-1] / fall[1:]))])
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def mean_richness(
    *, individuals: int, pool_size: int, immigration: float, interaction: float
) -> float:
    """The exact stationary mean of richness, S (1 - P(0))."""
    _check(individuals, pool_size, immigration, interaction)
    _require_immigration(immigration)
    clumping = (1 - immigration) * pool_size * interaction / (immigration * (individuals - 1))
    log_absent, chunk = 0.0, 2**20
    for first in range(0, int(individuals), chunk):
        drawn = np.arange(first, min(first + chunk, individuals))
        log_absent += np.log1p(-1 / (pool_size + drawn * clumping)).sum()
    return -pool_size * math.expm1(log_absent)


def law_through_time(
    times: ArrayLike,
    initial: int | ArrayLike,
    *,
    individuals: int,
    pool_size: int,
    immigration: float,
    interaction: float,
) -> Array:
    """Solve the master equation (Eq. 4): a row of probabilities of n = 0 .. N for each time.

    `times` are in steps of N updates. `initial` is the abundance at time 0, or its probabilities.
    """
    from scipy import integrate, sparse

    rise, fall = transition_rates(
        individuals=individuals,
        pool_size=pool_size,
        immigration=immigration,
        interaction=interaction,
    )
    distinct, order = np.unique(_times(times).ravel(), return_inverse=True)
    law = _initial_law(initial, len(rise))
    if not distinct.any():
        return np.tile(law, (len(order), 1))
    diagonals: list[Any] = [individuals * rates for rates in (rise[:-1], -rise - fall, fall[1:])]
    generator = sparse.diags_array(diagonals, offsets=[-1, 0, 1]).tocsc()
    solution = integrate.solve_ivp(
        lambda _, now: generator @ now,
        (0.0, distinct[-1]),
        law,
        method="BDF",
        t_eval=distinct,
        jac=generator,
        rtol=1e-8,
        atol=1e-13,
    )
    if not solution.success:
        raise FloatingPointError(f"the master equation was not solved: {solution.message}")
    return np.asarray(np.maximum(solution.y.T[order], 0.0))


def approximate_law(
    abundance: ArrayLike,
    *,
    individuals: int,
    pool_size: int,
    immigration: float,
    interaction: float,
) -> Array:
    """Eq. 10: P(n) ≈ k^λ e^(-k n) / (Γ(λ) n), with k = μ / ((1 - μ) c), for λ ≪ 1 and 1 ≤ n ≪ N."""
    _check(individuals, pool_size, immigration, interaction)
    count = np.asarray(abundance, float)
    _require("abundance", abundance, bool(np.all(count >= 1)), "at least 1")
    cutoff = _cutoff(immigration, interaction)
    shape = cutoff * (individuals - 1) / pool_size
    return np.asarray(
        np.exp(shape * math.log(cutoff) - math.lgamma(shape) - cutoff * count) / count
    )


def approximate_richness(*, individuals: int, immigration: float, interaction: float) -> float:
    """Eq. 12, first form: N k ln(1 / k), for a pool so large that λ ≪ 1, and k ≪ 1."""
    _check(individuals, 2, immigration, interaction)
    cutoff = _cutoff(immigration, interaction)
    _require("immigration", immigration, cutoff < 1, "well below interaction for Eq. 12")
    return -individuals * cutoff * math.log(cutoff)


def scaling_richness(*, individuals: int, immigration: float, interaction: float) -> float:
    """Eq. 12, second form: (N / ε) e^(-1/ε) c^(ε - 1), with ε = 1 / ln((1 - μ) / μ)."""
    at_full_interaction = approximate_richness(
        individuals=individuals, immigration=immigration, interaction=1.0
    )
    _cutoff(immigration, interaction)
    exponent = 1 / math.log((1 - immigration) / immigration) - 1
    return at_full_interaction * math.pow(interaction, exponent)


def heuristic_richness(
    times: ArrayLike, initial: float, *, individuals: int, immigration: float, interaction: float
) -> Array:
    """Eqs. 2-3: richness relaxes from `initial` to μ N / c at rate c. It is far below the truth."""
    _check(individuals, 2, immigration, interaction)
    _require("interaction", interaction, interaction > 0, "above 0")
    settled = immigration * individuals / interaction
    return np.asarray(settled + (initial - settled) * np.exp(-interaction * _times(times)))


def _cutoff(immigration: float, interaction: float) -> float:
    _require("immigration", immigration, 0 < immigration < 1, "between 0 and 1, both excluded")
    _require("interaction", interaction, 0 < interaction <= 1, "above 0 and at most 1")
    return immigration / ((1 - immigration) * interaction)


def _times(times: ArrayLike) -> Array:
    values = np.asarray(times, float)
    _require("times", times, bool(np.all(np.isfinite(values) & (values >= 0))), "finite and ≥ 0")
    return values


def _initial_law(initial: int | ArrayLike, states: int) -> Array:
    given = np.asarray(initial, float)
    law = (np.arange(states) == given).astype(float) if given.ndim == 0 else given
    valid = law.shape == (states,) and law.min() >= 0 and math.isclose(law.sum(), 1, rel_tol=1e-6)
    allowed = f"a whole number from 0 to {states - 1}, or {states} probabilities that sum to 1"
    _require("initial", initial, bool(valid), allowed)
    return law


def _check(individuals: int, pool_size: int, immigration: float, interaction: float) -> None:
    for name, count in (("individuals", individuals), ("pool_size", pool_size)):
        _require(name, count, count >= 2 and count % 1 == 0, "a whole number, at least 2")
    for name, probability in (("immigration", immigration), ("interaction", interaction)):
        _require(name, probability, 0 <= probability <= 1, "from 0 to 1")


def _require_immigration(immigration: float) -> None:
    allowed = "above 0, or there is no single stationary law"
    _require("immigration", immigration, immigration > 0, allowed)


def _require(name: str, value: object, holds: bool, allowed: str) -> None:
    if not holds:
        raise ValueError(f"{name} = {value!r:.60} must be {allowed}")
