"""A check of `ecosweep.infer` against a posterior that is known exactly.

With immigration = 1 the neutral model follows Ewens's sampling formula. The likelihood of θ is
then proportional to θ^S Γ(θ) / Γ(θ + J), for a census of S species and J individuals.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammaln

import ecosweep
from ecosweep.analysis.common.arrays import Floats
from ecosweep.inference.findings import ModelFit
from ecosweep.studies.estimates import Estimate, EstimateError
from ecosweep.studies.experiments import Ensemble

# A fixed census of typical shape. A new one each night would fail the misfit test by chance.
CENSUS = np.repeat(
    [1, 2, 3, 4, 5, 6, 7, 9, 11, 13, 16, 20, 25, 32, 43, 68],
    [10, 5, 3, 2, 2, 1, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1],
)
_LOW = 2.0
_HIGH = 50.0
_DRAWS = 8400


@lru_cache(maxsize=1)
def _fit(ensemble: Ensemble) -> ModelFit:
    """The ensemble gives only the seed, which is another for each night and confirmation."""
    fit = ecosweep.infer(
        CENSUS,
        "neutral",
        params={"immigration": 1},
        priors={"biodiversity": {"from": _LOW, "to": _HIGH, "scale": "log"}},
        draws=_DRAWS,
        seed=ensemble.results.spec["seed"],
        workers=1,
        progress=False,
    )["neutral"]
    if fit.status != "ok":
        raise EstimateError(fit.reason)
    return fit


def exact_moments() -> tuple[float, float]:
    """The mean and standard deviation of ln θ under the exact posterior."""
    logs = np.linspace(np.log(_LOW), np.log(_HIGH), 2001)
    loglik = len(CENSUS) * logs + gammaln(np.exp(logs)) - gammaln(np.exp(logs) + CENSUS.sum())
    weights = np.exp(loglik - loglik.max())
    centre = np.average(logs, weights=weights)
    return float(centre), float(np.sqrt(np.average((logs - centre) ** 2, weights=weights)))


def _log_samples(ensemble: Ensemble) -> Floats:
    return _fit(ensemble).samples["biodiversity"].log().to_numpy()


def centre(ensemble: Ensemble) -> Estimate:
    return Estimate(float(_log_samples(ensemble).mean()))


def width(ensemble: Ensemble) -> Estimate:
    return Estimate(float(_log_samples(ensemble).std()))


def coverage(ensemble: Ensemble) -> Estimate:
    return Estimate(_fit(ensemble).coverage["biodiversity"])
