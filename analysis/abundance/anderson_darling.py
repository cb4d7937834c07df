"""The goodness-of-fit test of one abundance distribution.

The statistic is Anderson and Darling's, on classes of abundance. Fitting draws a distribution
towards its data, so the part of the residuals that a change of parameters could explain is
removed, from the data and from every resample alike. To first order that equals fitting each
resample again, and it takes milliseconds.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ecosweep.analysis.common.arrays import Floats, quietly, suffix_sums
from ecosweep.analysis.common.inputs import are_whole
from ecosweep.analysis.fitting.laws import LEVEL

if TYPE_CHECKING:
    from ecosweep.analysis.abundance.goodness import AbundanceFit

CLASSES = 32
"""Classes of equal probability. The two at the ends are halved again and again."""
MIN_SPECIES = 8
MIN_GROUPS = 6
"""The signs of G groups can be flipped in 2^(G − 1) distinct ways, so five cannot reach 5%."""


class Test(NamedTuple):
    """The test of one distribution."""

    model: str
    p: float | None = None
    rejected: bool | None = None
    anderson_darling: float | None = None
    ks: float | None = None
    reason: str = ""


@quietly
def anderson_darling(fit: "AbundanceFit", resamples: int, seed: int, independent: bool) -> Test:
    data = fit._counts
    if fit.status == "failed":
        return Test(fit.model, reason="the fit failed")
    if fit.n < MIN_SPECIES or len(data.values) < 2:
        return Test(fit.model, reason=f"it needs {MIN_SPECIES} species, not all equally abundant")
    edges, above = _class_edges(fit)
    chances = -np.diff(above, prepend=1, append=0)
    observed = data.in_classes(np.searchsorted(edges, data.values), len(chances)).toarray()
    residuals = observed - observed.sum(axis=1, keepdims=True) * chances
    residuals = residuals[observed.any(axis=1)]
    ks = float(np.abs(np.cumsum(residuals.sum(axis=0))).max() / fit.n)
    explained = _explained_directions(fit, edges, chances)
    if len(edges) <= explained.shape[1]:
        return Test(fit.model, ks=ks, reason="there are too few distinct abundances")
    random = np.random.default_rng(seed)
    if independent or data.independent:
        drawn = random.multinomial(fit.n, chances, resamples) - fit.n * chances
    elif len(residuals) >= MIN_GROUPS:
        # If the distribution is right, a group's residuals are as likely to have the other sign.
        drawn = _signs(len(residuals), resamples, random) @ residuals
    else:
        reason = f"it needs {MIN_GROUPS} groups, so test each community on its own"
        return Test(fit.model, ks=ks, reason=reason)
    scaled = np.vstack([residuals.sum(axis=0), drawn]) / np.sqrt(chances)
    unexplained = (scaled - scaled @ explained @ explained.T) * np.sqrt(chances)
    weights = (chances[1:] + chances[:-1]) / (2 * above * (1 - above) * fit.n)
    statistics = suffix_sums(unexplained)[:, 1:] ** 2 @ weights
    p = float(np.mean(statistics >= statistics[0] * (1 - 1e-9)))
    return Test(fit.model, p, p < LEVEL, float(statistics[0]), ks)


def _signs(groups: int, resamples: int, random: np.random.Generator) -> Floats:
    """Rows of ±1: every distinct way to flip the signs, if there are no more than `resamples`."""
    if 2 ** (groups - 1) <= resamples:
        return np.asarray(
            1 - 2 * (np.arange(1, 2 ** (groups - 1))[:, None] >> np.arange(groups) & 1)
        )
    return 1 - 2 * random.integers(2, size=(resamples, groups), dtype=np.int8)


def _class_edges(fit: "AbundanceFit") -> tuple[Floats, Floats]:
    """Edges near the fit's quantiles, and P(X > edge)."""
    values = fit._counts.values
    counts = fit._counts.total()
    tail = 0.5 ** np.arange(1, np.clip(np.log2(2 * fit.n / CLASSES), 1, 12)) / CLASSES
    wanted = np.concatenate([1 - tail[::-1], np.arange(CLASSES - 1, 0, -1) / CLASSES, tail])
    body = values[np.searchsorted(np.cumsum(counts), wanted * fit.n)]
    grid = np.unique(np.append(np.geomspace(values[0] / 4, values[-1] * 4, 48), body))
    survival = np.minimum.accumulate(np.nan_to_num(fit._survival(grid)))
    edges = np.exp(np.interp(-wanted, -survival, np.log(grid)))
    if are_whole(values):
        edges = np.maximum(np.round(edges), 1) + 0.5
    else:
        # Repeated values were rounded or binned, so an edge belongs midway between two of them.
        right = np.clip(np.searchsorted(values, edges), 1, len(values) - 1)
        tied = (counts[right - 1] > 1) & (counts[right] > 1) & (edges <= values[-1])
        edges = np.where(tied, (values[right - 1] + values[right]) / 2, edges)
    edges = np.unique(edges)
    above = np.minimum.accumulate(np.nan_to_num(fit._survival(edges)))
    least = min(0.1 / fit.n, 1e-3) + 1e-7
    kept = (above > least) & (-np.diff(above, prepend=1) > least)
    return edges[kept], above[kept]


def _explained_directions(fit: "AbundanceFit", edges: Floats, chances: Floats) -> Floats:
    """Orthonormal columns that span the Pearson residuals which the parameters could absorb."""
    slopes = fit._survival_slopes(edges) if len(edges) else []
    if not slopes:
        return np.zeros((len(chances), 0))
    changes = np.nan_to_num(np.diff(slopes, prepend=0, append=0) / np.sqrt(chances))
    directions, sizes, _ = np.linalg.svd(changes.T, full_matrices=False)
    # A limit with no parameter on a bound is a ridge, along which the fit can go no further.
    on_ridge = fit.status == "limit" and len(slopes) == len(fit.params)
    return np.asarray(directions[:, : min(np.sum(sizes > 1e-7), len(slopes) - on_ridge)])
