"""Whether a model can produce the data, and what a posterior does and does not say."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecosweep.analysis.common.arrays import Floats
from ecosweep.analysis.posterior.network import Standardiser
from ecosweep.analysis.posterior.posterior import normal_scores

MISFIT_LEVEL = 0.05
BINS = 20
_RIDGE = 0.1
_UNINFORMED_BINS = 16
_GAP_BINS = 4
_MAX_END_SHARE = 0.2
_MAX_CORRELATION = 0.6
_MIN_COVERAGE = 0.85


@dataclass(frozen=True)
class MisfitTest:
    p: float
    names: list[str]
    """The summaries that vary."""
    scores: Floats
    """Those summaries, standardised: a row for the data, and then one for each simulation."""

    @classmethod
    def of(cls, observed: Floats, simulated: Floats, names: Sequence[str]) -> "MisfitTest":
        """The data are pooled with the simulations, so that all rows are treated alike."""
        pooled = np.vstack([observed, simulated])
        standardiser = Standardiser.of(pooled)
        scores = standardiser.scores(pooled)
        correlation = scores.T @ scores / len(scores) + _RIDGE * np.eye(scores.shape[1])
        distance = (scores * np.linalg.solve(correlation, scores.T).T).sum(axis=1)
        p = float(np.mean(distance >= distance[0] * (1 - 1e-9)))
        return cls(p, list(itertools.compress(names, standardiser.varies)), scores)

    def furthest(self) -> list[str]:
        """The three summaries of the data that lie furthest from the simulations, in words."""
        own = self.scores[0]
        return [
            f"{self.names[i]} ({'higher' if own[i] > 0 else 'lower'} in the data)"
            for i in np.argsort(-np.abs(own), kind="stable")[:3]
        ]


def coverage(ranks: Floats) -> Floats:
    """For each parameter, the share of true values that lie in their central 90% interval."""
    return np.asarray(np.mean(np.abs(ranks - 0.5) <= 0.45, axis=0))


def calibration_notes(names: Sequence[str], ranks: Floats) -> Iterator[str]:
    for name, share in zip(names, coverage(ranks), strict=True):
        if share < _MIN_COVERAGE:
            yield (
                f"The intervals of {name} are too confident: on held-out draws, 90% intervals held "
                f"the true value only {share:.0%} of the time. Add draws."
            )


def posterior_notes(
    names: Sequence[str],
    quantiles: Floats,
    values: Callable[[str, Floats], Sequence[float]],
    fixed_priors: Sequence[str] = (),
) -> Iterator[str]:
    """The samples are of prior quantiles, which `values` turns into a parameter's values."""
    for name, column in zip(names, quantiles.T, strict=True):
        shares = np.histogram(column, BINS, (0, 1))[0] / len(column)
        order = np.argsort(-shares, kind="stable")
        needed = np.sort(order[: np.searchsorted(np.cumsum(shares[order]), 0.9 - 1e-9) + 1])
        if len(needed) >= _UNINFORMED_BINS:
            yield f"The data do not inform {name}: its posterior is nearly as wide as its prior."
        elif len(gaps := np.flatnonzero(np.diff(needed) > _GAP_BINS)):
            cuts = (needed[gaps] + 1 + needed[gaps + 1]) / (2 * BINS)
            peak = np.searchsorted(cuts, column)
            peaks = [column[peak == i] for i in range(len(cuts) + 1)]
            centres = values(name, np.array([np.median(each) for each in peaks]))
            parts = [
                f"{len(each) / len(column):.0%} near {float(f'{centre:.3g}'):g}"
                for each, centre in zip(peaks, centres, strict=True)
            ]
            yield (
                f"The posterior of {name} has separate peaks: {' and '.join(parts)}. One median "
                "and interval do not describe it."
            )
        if name in fixed_priors and shares[-1] > _MAX_END_SHARE:
            yield (
                f"{shares[-1]:.0%} of the posterior of {name} lies at the upper end of its prior. "
                "The model fits only if the survey was very noisy, so treat the fit with doubt."
            )
        for end, share in (("lower", shares[0]), ("upper", shares[-1])):
            if share > _MAX_END_SHARE and name not in fixed_priors:
                yield (
                    f"{share:.0%} of the posterior of {name} lies at the {end} end of its prior. "
                    "Widen the prior, if the model allows it."
                )
    z = normal_scores(quantiles).T
    for first, second in itertools.combinations(range(len(names)), 2):
        if abs(r := np.corrcoef(z[first], z[second])[0, 1]) > _MAX_CORRELATION:
            yield (
                f"Only a combination of {names[first]} and {names[second]} is known: their "
                f"posteriors are correlated (r = {r:.2f})."
            )
