"""The broken stick and the neutral models: ln P(n) in a community of N individuals."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.special import betaln, expit, gammaln, log_expit, logit

from ecosweep.analysis.common.arrays import Floats, log1mexp
from ecosweep.analysis.fitting.maximum_likelihood import FitError
from ecosweep.analysis.fitting.sums import log_sum, summing_rule

MAX_FOR_VOLKOV = 1e9
NODES_PER_PEAK = 256


def stick_survival(x: Floats, individuals: float, species: float) -> Floats:
    return np.asarray((species - 1) * np.log1p(-np.minimum(x / individuals, 1)))


def broken_stick(x: Floats, individuals: float, species: float, low: float, _: object) -> Floats:
    density = math.log((species - 1) / individuals) + (species - 2) * np.log1p(-x / individuals)
    kept = stick_survival(np.array(low), individuals, species)
    return np.where(x < individuals, density - kept, -np.inf)


def zero_sum_multinomial(
    n: Floats, individuals: float, _: float, low: float, axes: Sequence[Floats]
) -> Floats:
    """Ewens's expected abundances, P(n) ∝ N!/(N − n)! · Γ(N − n + θ)/Γ(N + θ)/n.

    Both ends can be steep, so each half is summed from its own.
    """
    theta = np.exp(axes[0])

    def log_kernel(count: Floats, rest: Floats) -> Floats:
        rising = _log_gamma_step(*np.broadcast_arrays(rest[:, None] + 1, theta - 1))
        return np.asarray(rising - np.log(count)[:, None])

    middle = max(math.floor(individuals / 2), low)
    first, first_weights = summing_rule(low, middle)
    short, short_weights = summing_rule(0, individuals - middle)
    counts = np.append(first, individuals + 1 - short)
    terms = log_kernel(counts, np.append(individuals - first, short - 1))
    total = log_sum(terms.T + np.log(np.append(first_weights, short_weights)))
    chances = log_kernel(n, np.maximum(individuals - n, 0)) - total
    return np.where((n <= individuals)[:, None], chances, -np.inf)


def volkov(
    n: Floats, individuals: float, species: float, low: float, axes: Sequence[Floats]
) -> Floats:
    """P(n) ∝ ∫ BetaBinomial(n; N, γu, γ(1 − u)) exp(−θu)/u du. The axes are ln θ and logit m."""
    if individuals > MAX_FOR_VOLKOV or low > 100:
        raise FitError(f"it is limited to {MAX_FOR_VOLKOV:.0e} individuals and a truncation of 100")
    theta = np.exp(axes[0])
    total = individuals
    count = np.minimum(n, total)[:, None]
    unseen = np.arange(low + 1)[:, None]
    chances = np.empty((len(n), len(theta), len(axes[1])))
    for column, gamma in enumerate((total - 1) * np.exp(axes[1])):
        t, log_weights = _volkov_nodes(1 / (1 / total + 1 / gamma), max(count.max(), low) / total)
        y = gamma * expit(t)
        rest = gamma * expit(-t)
        log_weights = log_weights + log_expit(-t)
        decay = np.exp(-np.outer(expit(t), theta))
        absent = np.minimum(log_sum(_log_beta_binomial(unseen, total, y, rest).T), 0)
        species = np.exp(log1mexp(-absent) + log_weights) @ decay
        # Each abundance needs only the nodes round its own peak.
        width = min(len(t), NODES_PER_PEAK)
        peak = np.searchsorted(t, logit((count + 0.5) / (total + 1)))
        near = np.clip(peak - width // 2, 0, len(t) - width) + np.arange(width)
        own = near if width < len(t) else near[0]
        terms = _log_beta_binomial(count, total, y[own], rest[own]) + log_weights[own]
        top = terms.max(axis=1, keepdims=True)
        band = (np.exp(terms - top).ravel(), near.ravel(), width * np.arange(len(n) + 1))
        integrals = csr_array(band, shape=(len(n), len(t))) @ decay
        chances[:, :, column] = np.log(integrals + 1e-300) + top - np.log(species)
    return np.where((n <= total)[:, None, None], chances, -np.inf)


def _log_beta_binomial(count: Floats, total: float, y: Floats, rest: Floats) -> Floats:
    """With shapes y and `rest`, written so that a tiny y is not lost beside a large N."""
    ways = -np.log1p(total) - betaln(count + 1, total - count + 1)
    rising = _log_gamma_step(rest, y) - _log_gamma_step(total - count + rest, count + y)
    return np.asarray(ways + gammaln(count + y) - gammaln(y) + rising)


def _log_gamma_step(a: Floats, step: Floats) -> Floats:
    """ln Γ(a + step) − ln Γ(a), by Stirling's series where the plain difference would cancel."""
    b = a + step
    series = (a - 0.5) * np.log1p(step / a) + step * (np.log(b) - 1) - step / (12 * a * b)
    small = np.broadcast_to(a < 500, series.shape)
    series[small] = gammaln(b[small]) - gammaln(np.broadcast_to(a, series.shape)[small])
    return np.asarray(series)


def _volkov_nodes(sharpness: float, largest_share: float) -> tuple[Floats, Floats]:
    """Trapezoid nodes in t = logit u, as dense as the beta-binomial's peaks are narrow.

    A peak at u is about 1/√(K·u(1 − u)) wide, and none lies far above the largest share.
    """
    reach = min((math.sqrt(largest_share) + 8 / math.sqrt(sharpness)) ** 2, 0.999)
    knee = math.log(reach / (1 - reach))
    if knee > 0:
        knee = 0.0
        crowding = 2.5 * math.sqrt(sharpness)
    else:
        crowding = 2.5 * math.sqrt(sharpness * reach) * 1.6

    def stretch(t: Floats) -> tuple[Floats, Floats]:
        half = np.exp((t - knee) / 2)
        return 2.5 * t + crowding * np.arctan(half), 2.5 + crowding * half / (2 + 2 * half**2)

    coarse = np.linspace(-40, 24, 641)
    along = stretch(coarse)[0]
    wanted = np.arange(along[0], along[-1])
    t = np.interp(wanted, along, coarse)
    for _ in range(3):
        reached, density = stretch(t)
        t = t + (wanted - reached) / density
    return t, -np.log(density)
