"""The mean field of the network model: one species' abundance as a birth-death chain.

Equation numbers are those of Solé, Alonso and McKane (1999). The chain is exact for
`disorder = "annealed"`, and only a guide for a fixed matrix.
"""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ecosweep.kernels import Array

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
    """Find the probability that an encounter of two different species has a winner.

    Parameters
    ----------
    connectance : float
        The share of the interaction matrix's entries that are not zero.
    pairing : {"directed", "symmetric"}
        Whether the two entries of a pair of species are non-zero independently or together.
    contest : {"both", "first"}
        Whether either individual can win an encounter, or only the one picked first.

    Returns
    -------
    float
        The paper's C*, which the other functions take as `interaction`.

    Raises
    ------
    ValueError
        If an argument is outside its range.

    Examples
    --------
    >>> from ecosweep.kernels.network.mean_field import interaction_probability
    >>> interaction_probability(0.5)
    0.75
    """
    _require("connectance", connectance, 0 <= connectance <= 1, "from 0 to 1")
    _require("pairing", pairing, pairing in ("directed", "symmetric"), "directed or symmetric")
    _require("contest", contest, contest in ("both", "first"), "both or first")
    linked = connectance * (2 - connectance) if pairing == "directed" else connectance
    return linked if contest == "both" else linked / 2


def transition_rates(
    *, individuals: int, pool_size: int, immigration: float, interaction: float
) -> tuple[Array, Array]:
    """Find the probabilities that one update raises or lowers an abundance (Eqs. 5 and 6).

    Parameters
    ----------
    individuals : int
        The number of individuals in the community, N.
    pool_size : int
        The number of species in the pool, S.
    immigration : float
        The probability μ that an update is an immigration.
    interaction : float
        The probability c that an encounter has a winner; see `interaction_probability`.

    Returns
    -------
    rise, fall : numpy.ndarray
        The probabilities of gaining and of losing one individual, for n = 0 to N.

    Raises
    ------
    ValueError
        If an argument is outside its range.

    Examples
    --------
    >>> from ecosweep.kernels.network.mean_field import transition_rates
    >>> rise, fall = transition_rates(individuals=3, pool_size=2, immigration=0.5, interaction=1)
    >>> rise.round(3)
    array([0.25 , 0.333, 0.25 , 0.   ])
    """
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
    """Find the exact stationary distribution of one species' abundance (Eq. 9).

    It is beta-binomial(N, λ, (S - 1) λ), with λ = μ (N - 1) / ((1 - μ) S c).

    Parameters
    ----------
    individuals : int
        The number of individuals in the community, N.
    pool_size : int
        The number of species in the pool, S.
    immigration : float
        The probability μ that an update is an immigration.
    interaction : float
        The probability c that an encounter has a winner; see `interaction_probability`.

    Returns
    -------
    numpy.ndarray
        The probabilities of n = 0 to N.

    Raises
    ------
    ValueError
        If an argument is outside its range, or `immigration` is 0.

    Examples
    --------
    >>> from ecosweep.kernels.network.mean_field import stationary_law
    >>> stationary_law(individuals=3, pool_size=2, immigration=0.5, interaction=1)
    array([0.25, 0.25, 0.25, 0.25])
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
    """Find the exact mean number of species at stationarity.

    Parameters
    ----------
    individuals : int
        The number of individuals in the community, N.
    pool_size : int
        The number of species in the pool, S.
    immigration : float
        The probability μ that an update is an immigration.
    interaction : float
        The probability c that an encounter has a winner; see `interaction_probability`.

    Returns
    -------
    float
        S (1 - P(0)), where P is the stationary distribution.

    Raises
    ------
    ValueError
        If an argument is outside its range, or `immigration` is 0.

    Examples
    --------
    >>> from ecosweep.kernels.network.mean_field import mean_richness
    >>> chain = dict(individuals=5000, pool_size=300, immigration=0.005, interaction=0.75)
    >>> round(mean_richness(**chain), 2)
    128.89
    """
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
    """Solve the master equation (Eq. 4) for the distribution of abundance through time.

    Parameters
    ----------
    times : array_like
        Times since the start, in steps of N updates.
    initial : int or array_like
        The abundance at time 0, or the probabilities of n = 0 to N at that time.
    individuals : int
        The number of individuals in the community, N.
    pool_size : int
        The number of species in the pool, S.
    immigration : float
        The probability μ that an update is an immigration.
    interaction : float
        The probability c that an encounter has a winner; see `interaction_probability`.

    Returns
    -------
    numpy.ndarray
        One row for each time, holding the probabilities of n = 0 to N.

    Raises
    ------
    ValueError
        If an argument is outside its range.
    FloatingPointError
        If the numerical solver fails.

    Examples
    --------
    >>> from ecosweep.kernels.network.mean_field import law_through_time
    >>> chain = dict(individuals=3, pool_size=2, immigration=0.5, interaction=1)
    >>> law_through_time([1, 100], 0, **chain).round(3)
    array([[0.581, 0.278, 0.111, 0.03 ],
           [0.25 , 0.25 , 0.25 , 0.25 ]])
    """
    from scipy import integrate, sparse

    rise, fall = transition_rates(
        individuals=individuals,
        pool_size=pool_size,
        immigration=immigration,
        interaction=interaction,
    )
    distinct, order = np.unique(_times(times).ravel(), return_inverse=True)
    pmf = _initial_pmf(initial, len(rise))
    if not distinct.any():
        return np.tile(pmf, (len(order), 1))
    diagonals: list[Any] = [individuals * rates for rates in (rise[:-1], -rise - fall, fall[1:])]
    generator = sparse.diags_array(diagonals, offsets=[-1, 0, 1]).tocsc()
    solution = integrate.solve_ivp(
        lambda _, now: generator @ now,
        (0.0, distinct[-1]),
        pmf,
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
    """Approximate the stationary distribution by a power law with a cut-off (Eq. 10).

    P(n) ≈ k^λ e^(-k n) / (Γ(λ) n), with k = μ / ((1 - μ) c). It holds for λ ≪ 1 and n ≪ N.

    Parameters
    ----------
    abundance : array_like
        The abundances n, each at least 1.
    individuals : int
        The number of individuals in the community, N.
    pool_size : int
        The number of species in the pool, S.
    immigration : float
        The probability μ that an update is an immigration.
    interaction : float
        The probability c that an encounter has a winner; see `interaction_probability`.

    Returns
    -------
    numpy.ndarray
        The approximate probability of each abundance.

    Raises
    ------
    ValueError
        If an argument is outside its range.

    Examples
    --------
    >>> from ecosweep.kernels.network.mean_field import approximate_law
    >>> chain = dict(individuals=5000, pool_size=300, immigration=0.005, interaction=0.75)
    >>> approximate_law([1, 10], **chain).round(4)
    array([0.067 , 0.0063])
    """
    _check(individuals, pool_size, immigration, interaction)
    count = np.asarray(abundance, float)
    _require("abundance", abundance, bool(np.all(count >= 1)), "at least 1")
    cutoff = _cutoff(immigration, interaction)
    shape = cutoff * (individuals - 1) / pool_size
    return np.asarray(
        np.exp(shape * math.log(cutoff) - math.lgamma(shape) - cutoff * count) / count
    )


def approximate_richness(*, individuals: int, immigration: float, interaction: float) -> float:
    """Approximate mean richness by the first form of Eq. 12.

    It holds for a pool so large that λ ≪ 1, and for k = μ / ((1 - μ) c) ≪ 1.

    Parameters
    ----------
    individuals : int
        The number of individuals in the community, N.
    immigration : float
        The probability μ that an update is an immigration.
    interaction : float
        The probability c that an encounter has a winner; see `interaction_probability`.

    Returns
    -------
    float
        N k ln(1 / k).

    Raises
    ------
    ValueError
        If an argument is outside its range, or k is 1 or more.

    Examples
    --------
    >>> from ecosweep.kernels.network.mean_field import approximate_richness
    >>> round(approximate_richness(individuals=50_000, immigration=0.001, interaction=0.5))
    622
    """
    _check(individuals, 2, immigration, interaction)
    cutoff = _cutoff(immigration, interaction)
    _require("immigration", immigration, cutoff < 1, "well below interaction for Eq. 12")
    return -individuals * cutoff * math.log(cutoff)


def scaling_richness(*, individuals: int, immigration: float, interaction: float) -> float:
    """Approximate mean richness as a power of `interaction`, by the second form of Eq. 12.

    Parameters
    ----------
    individuals : int
        The number of individuals in the community, N.
    immigration : float
        The probability μ that an update is an immigration.
    interaction : float
        The probability c that an encounter has a winner; see `interaction_probability`.

    Returns
    -------
    float
        (N / ε) e^(-1/ε) c^(ε - 1), with ε = 1 / ln((1 - μ) / μ).

    Raises
    ------
    ValueError
        If an argument is outside its range, or `immigration` is 0.5 or more.

    Examples
    --------
    >>> from ecosweep.kernels.network.mean_field import scaling_richness
    >>> round(scaling_richness(individuals=50_000, immigration=0.001, interaction=0.5))
    625
    """
    at_full_interaction = approximate_richness(
        individuals=individuals, immigration=immigration, interaction=1.0
    )
    _cutoff(immigration, interaction)
    exponent = 1 / math.log((1 - immigration) / immigration) - 1
    return at_full_interaction * math.pow(interaction, exponent)


def heuristic_richness(
    times: ArrayLike, initial: float, *, individuals: int, immigration: float, interaction: float
) -> Array:
    """Find richness through time by the paper's heuristic (Eqs. 2 and 3).

    Richness relaxes to μ N / c at rate c. This is far below the model's true richness.

    Parameters
    ----------
    times : array_like
        Times since the start, in steps of N updates.
    initial : float
        The richness at time 0.
    individuals : int
        The number of individuals in the community, N.
    immigration : float
        The probability μ that an update is an immigration.
    interaction : float
        The probability c that an encounter has a winner; see `interaction_probability`.

    Returns
    -------
    numpy.ndarray
        The richness at each time.

    Raises
    ------
    ValueError
        If an argument is outside its range.

    Examples
    --------
    >>> from ecosweep.kernels.network.mean_field import heuristic_richness
    >>> chain = dict(individuals=50_000, immigration=0.001, interaction=0.5)
    >>> heuristic_richness([0, 1, 100], 10, **chain).round(1)
    array([ 10. ,  45.4, 100. ])
    """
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


def _initial_pmf(initial: int | ArrayLike, states: int) -> Array:
    given = np.asarray(initial, float)
    pmf = (np.arange(states) == given).astype(float) if given.ndim == 0 else given
    valid = pmf.shape == (states,) and pmf.min() >= 0 and math.isclose(pmf.sum(), 1, rel_tol=1e-6)
    allowed = f"a whole number from 0 to {states - 1}, or {states} probabilities that sum to 1"
    _require("initial", initial, bool(valid), allowed)
    return pmf


def _check(individuals: int, pool_size: int, immigration: float, interaction: float) -> None:
    for name, count in (("individuals", individuals), ("pool_size", pool_size)):
        _require(name, count, count >= 2 and count % 1 == 0, "a whole number, at least 2")
    for name, probability in (("immigration", immigration), ("interaction", interaction)):
        _require(name, probability, 0 <= probability <= 1, "from 0 to 1")


def _require_immigration(immigration: float) -> None:
    allowed = "above 0, or there is no single stationary distribution"
    _require("immigration", immigration, immigration > 0, allowed)


def _require(name: str, value: object, holds: bool, allowed: str) -> None:
    if not holds:
        raise ValueError(f"{name} = {value!r:.60} must be {allowed}")
