"""The exact search for the xmin of least Kolmogorov-Smirnov distance.

Suffix sums give each candidate's exponent without a pass over the data. Both distribution
functions are monotone, so bisection bounds the distance within a block of values, and most
candidates are dropped after one or two comparisons.
"""

import math
from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np

from ecosweep.analysis.common.arrays import Floats, Integers

F = TypeVar("F", bound=Callable[..., object])

SEED_CANDIDATES = 64
STEEPEST = 1e4
"""As in `fitting.power`, but not imported: Numba's cache would miss a change there."""
STACK_SHAPE = (80, 4)
"""Room for the blocks that a bisection leaves pending."""
# Rows of the `sums` array, each summed over a candidate's tail.
DEATHS, LOG_EXCESS, CENSORED, INVERSE_SQUARES = range(4)


def compiled(function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # No folder for the cache can be written.
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


@compiled
def log_mass(alpha: float, low: float, high: float, discrete: bool) -> float:
    """ln of the sum or integral of (x/low)^−α over low ≤ x ≤ high."""
    if low > high:
        return -math.inf
    # Terms are taken relative to the largest, so that a rising distribution cannot overflow.
    top = low if alpha >= 0 else high
    total = 0.0
    start = low
    while discrete and start <= high and start < 16 + 4 * abs(alpha):
        term = math.exp(-alpha * math.log(start / top))
        total += term
        start = math.inf if term < 1e-17 * total else start + 1
    if start <= high and start < math.inf:
        first = math.exp(-alpha * math.log(start / top))
        last = 0.0 if high == math.inf else math.exp(-alpha * math.log(high / top))
        if high == math.inf:
            total += start * first / (alpha - 1)
        else:
            span = math.log(high / start)
            decay = max(abs(1 - alpha) * span, 1e-300)
            total += max(start * first, high * last) * span * -math.expm1(-decay) / decay
        if discrete:  # Euler-Maclaurin
            total += (first + last) / 2 + alpha / 12 * (first / start - last / high)
            third = alpha * (alpha + 1) * (alpha + 2) / 720
            total -= third * (first / start**3.0 - last / high**3.0)
    return math.log(total) - alpha * math.log(top / low)


@compiled
def exponent(sums: Floats, at: int, xmin: float, xmax: float, discrete: bool) -> float:
    """The most likely α for the tail that starts at `xmin`."""
    deaths = sums[DEATHS, at]
    censored = sums[CENSORED, at]
    excess = sums[LOG_EXCESS, at]
    if not discrete and xmax == math.inf:
        return float(1 + deaths / excess)
    low, high = (1.0 if xmax == math.inf else -STEEPEST), STEEPEST
    shift = math.log(xmin / (xmin - 0.5)) if discrete else 0.0
    alpha = min(1 + deaths / (excess + (deaths + censored) * shift), STEEPEST / 2)
    for _ in range(100):
        h = 1e-4 * (alpha - 1 if xmax == math.inf else 1 + abs(alpha))
        up = log_mass(alpha + h, xmin, xmax, discrete)
        down = log_mass(alpha - h, xmin, xmax, discrete)
        bend = up + down - 2 * log_mass(alpha, xmin, xmax, discrete)
        slope = -excess - (deaths + censored) * (up - down) / (2 * h)
        curvature = (deaths + censored) * bend / h**2
        if xmax == math.inf:
            # A censored t adds ln ζ(α, t + 1), taken here to second order in 1/(t + ½).
            slope -= censored / (alpha - 1) + (2 * alpha - 1) / 24 * sums[INVERSE_SQUARES, at]
            curvature -= censored / (alpha - 1) ** 2
        low, high = (alpha, high) if slope > 0 else (low, alpha)
        better = alpha + slope / curvature
        if abs(better - alpha) < 1e-7 * (1 + abs(alpha)):
            return float(better)
        alpha = better if low < better < high else (low + high) / 2
    return float(alpha)


@compiled
def distance(
    curve: Floats,
    at: int,
    alpha: float,
    xmax: float,
    discrete: bool,
    best: float,
    hint: int,
    blocks: Floats,
) -> tuple[float, int]:
    """The distance for the tail from index `at`, and where it occurs. Gives up above `best`.

    `curve` holds the values, their logarithms, and the empirical survival just before and just
    after each. `hint` is where the last candidate failed, and so the first place to look.
    """
    last = curve.shape[1] - 1
    plain = not discrete and xmax == math.inf
    whole = 0.0 if plain else log_mass(alpha, curve[0, at], xmax, discrete)
    scale = 1 / curve[2, at]
    worst = 0.0
    where = at
    # A block is the indices strictly between two tested ones, with the model's survival at both.
    blocks[0, 0], blocks[0, 1], blocks[0, 2], blocks[0, 3] = at - 1, last + 1, 1.0, 0.0
    size = 1
    while size:
        size -= 1
        left, right = int(blocks[size, 0]), int(blocks[size, 1])
        most, least = blocks[size, 2], blocks[size, 3]
        if right - left < 2:
            continue
        if max(curve[2, left + 1] * scale - least, most - curve[3, right - 1] * scale) <= worst:
            continue
        middle = (
            hint if left < hint < right and right - left == last + 2 - at else (left + right) // 2
        )
        ratio = curve[1, middle] - curve[1, at]
        if plain:
            before = math.exp((1 - alpha) * ratio)
        else:
            before = math.exp(
                log_mass(alpha, curve[0, middle], xmax, discrete) - alpha * ratio - whole
            )
        after = before - math.exp(-alpha * ratio - whole) if discrete else before
        gap = max(abs(curve[2, middle] * scale - before), abs(curve[3, middle] * scale - after))
        if not gap <= worst:
            worst = gap
            where = middle
            if not worst <= best:
                return math.inf, where
        blocks[size, 1], blocks[size, 3] = middle, before
        size += 1
        blocks[size, 0], blocks[size, 1], blocks[size, 2], blocks[size, 3] = (
            middle,
            right,
            after,
            least,
        )
        size += 1
    return worst, where


@compiled
def scan(
    curve: Floats, sums: Floats, candidates: Integers, xmax: float, discrete: bool
) -> tuple[int, float, float]:
    """The best candidate's index, exponent and distance. Ties go to the smallest."""
    chosen = -1
    chosen_alpha = math.nan
    best = math.inf
    hint = len(candidates) // 2
    blocks = np.empty(STACK_SHAPE)
    # Coarse passes come first. They lower `best`, so that few candidates need a full look.
    stride = max(1, len(candidates) // SEED_CANDIDATES)
    while stride:
        for turn in range(0, len(candidates), stride):
            at = candidates[turn]
            alpha = exponent(sums, at, curve[0, at], xmax, discrete)
            found, hint = distance(curve, at, alpha, xmax, discrete, best, hint, blocks)
            if found < best or (found == best and at < chosen):
                chosen = at
                chosen_alpha = alpha
                best = found
        stride = max(1, stride // 16) if stride > 1 else 0
    return chosen, chosen_alpha, best
