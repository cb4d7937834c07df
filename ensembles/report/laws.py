"""What the report may say of a fitted law: a scaling law, a species-area curve or a tail."""

import math

from ecosweep.analysis.common.formatting import cell, estimate
from ecosweep.analysis.fitting import Fit, Verdict

CLOSE_FIT = 0.95
"""The R² above which the means lie near a curve."""


def is_supported(fit: Fit, slope: str) -> bool:
    """Whether the curve passed its test, and is known not to be flat."""
    if not (fit.verdict and fit.verdict.fits):
        return False
    if interval := fit.intervals.get(slope):
        return not interval[0] <= 0 <= interval[1]
    return bool(fit.statistics["r2"] >= CLOSE_FIT)


def shown_estimate(fit: Fit, name: str) -> tuple[float, float, float]:
    """A parameter and its interval, or NaN for a law that does not fit."""
    if fit.rejected:
        return math.nan, math.nan, math.nan
    low, high = fit.intervals.get(name) or (math.nan, math.nan)
    return fit.params.get(name, math.nan), low, high


def verdict_cells(verdict: Verdict | None) -> dict[str, str]:
    verdict = verdict or Verdict()
    slopes = ""
    if verdict.local_slopes and not verdict.fits:
        slopes = " to ".join(cell(slope, 3) for slope in verdict.local_slopes)
    answers = {True: "plausibly", False: "no", None: "cannot tell"}
    return {"fits": answers[verdict.fits], "local slope": slopes}


def with_interval(fit: Fit, name: str, figures: int = 3) -> str:
    low, high = fit.intervals.get(name) or (None, None)
    return estimate(fit.params[name], low, high, figures)
