"""Whether a fitted abundance distribution describes the data: a test, and a quantile plot."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import polars as pl

from ecosweep.analysis.abundance.anderson_darling import MIN_GROUPS, Test, anderson_darling
from ecosweep.analysis.abundance.communities import ClusterCounts
from ecosweep.analysis.common import plotting
from ecosweep.analysis.common.arrays import Floats, quietly
from ecosweep.analysis.common.results import PrintedTable, Result, frame_of
from ecosweep.analysis.fitting.fits import RankedFit
from ecosweep.analysis.fitting.laws import LEVEL
from ecosweep.analysis.fitting.ranking import Ranking
from ecosweep.analysis.fitting.resampling import check_resampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESAMPLES = 1000


@dataclass(kw_only=True, repr=False, eq=False)
class AbundanceFit(RankedFit):
    """A fitted abundance distribution, which can be tested against its data."""

    _counts: ClusterCounts
    _tested: dict[tuple[int, int, bool], Test] = field(default_factory=dict, init=False)

    def goodness_of_fit(self, *, resamples: int = RESAMPLES, seed: int = 0) -> "AbundanceGoodness":
        """Test whether this distribution describes the data. A `p` below 0.05 rejects it.

        If the fit was made with `groups`, the test takes whole groups as its independent units.

        Parameters
        ----------
        resamples : int, default 1000
            The number of resamples behind the p-value.
        seed : int, default 0
            The seed of the resampling.

        Returns
        -------
        AbundanceGoodness
            Its `plot` method draws the quantile plot.

        Raises
        ------
        DataError
            If the fit failed, or `resamples` or `seed` is not a valid whole number.

        Examples
        --------
        >>> import numpy as np
        >>> from ecosweep import analysis
        >>> hump = np.random.default_rng(0).poisson(30, 100)
        >>> analysis.fit_sad(hump, models="ls").best.goodness_of_fit().none_fits
        True
        """
        self._require_success()
        return _goodness([self], resamples, seed)

    @property
    @abstractmethod
    def _discrete(self) -> bool: ...

    @abstractmethod
    def _survival(self, x: Floats) -> Floats:
        """P(X > x)."""

    @abstractmethod
    def _survival_slopes(self, x: Floats) -> list[Floats]:
        """The derivative of P(X > x) by each fitted parameter that is not on a bound."""

    @quietly
    def _quantiles(self, above: Floats) -> Floats:
        """Where P(X > x) falls to `above`, on a grid that widens until it holds every answer."""
        first, last = self._counts.values[[0, -1]]
        discrete = self._discrete
        for reach in (1e2, 1e6, 1e30):
            x = np.geomspace(first / reach, last * reach, 1500)
            if discrete:
                x = np.unique(np.append(np.ceil(x), np.arange(1, 257)))
            survival = np.minimum.accumulate(np.nan_to_num(self._survival(x)))
            if survival[-1] <= above.min() and (discrete or survival[0] >= above.max()):
                break
        found = np.exp(np.interp(-above, -survival, np.log(x)))
        return np.ceil(found - 1e-9) if discrete else found


F = TypeVar("F", bound=AbundanceFit)


class AbundanceRanking(Ranking[F]):
    """Ranked abundance distributions, which can be tested against their data."""

    def goodness_of_fit(self, *, resamples: int = RESAMPLES, seed: int = 0) -> "AbundanceGoodness":
        """Test each ranked distribution against the data. A `p` below 0.05 rejects it.

        A ranking says which distribution is best. This says whether any of them is good.

        Parameters
        ----------
        resamples : int, default 1000
            The number of resamples behind each p-value.
        seed : int, default 0
            The seed of the resampling.

        Returns
        -------
        AbundanceGoodness
            One row per distribution, best first. Its `plot` method draws the quantile plot.

        Raises
        ------
        DataError
            If `resamples` or `seed` is not a valid whole number.

        Examples
        --------
        >>> import numpy as np
        >>> from ecosweep import analysis
        >>> counts = np.random.default_rng(0).logseries(0.99, 200)
        >>> tests = analysis.fit_sad(counts, models=["ls", "geom"]).goodness_of_fit()
        >>> tests.to_polars().select("model", "rejected").rows()
        [('ls', False), ('geom', True)]
        """
        return _goodness(self.fits, resamples, seed)


@dataclass(kw_only=True, repr=False, eq=False)
class AbundanceGoodness(Result):
    """Goodness-of-fit tests of abundance distributions, best ranked first.

    `to_polars` has the columns `model`, `p`, `rejected`, `anderson_darling`, `ks`, and `reason`,
    which says why a distribution could not be tested.

    Attributes
    ----------
    p : float or None
        The p-value of the first distribution, or None if it could not be tested.
    ks : float or None
        For the first distribution, the largest gap between the observed and the fitted share of
        species below an abundance. With many species, even a small gap is significant.
    none_fits : bool
        Whether every distribution that could be tested is rejected at the 5% level.
    resamples : int
        The number of resamples behind each p-value.
    notes : list of str
        The verdict in words, and what the test assumes.
    """

    _SUMMARY = ("p", "ks", "none_fits", "resamples")
    resamples: int
    _fits: Sequence[AbundanceFit]
    _tests: list[Test]

    @property
    def p(self) -> float | None:
        return self._tests[0].p

    @property
    def ks(self) -> float | None:
        return self._tests[0].ks

    @property
    def none_fits(self) -> bool:
        return _all_rejected(self._tests)

    def to_polars(self) -> pl.DataFrame:
        return frame_of([test._asdict() for test in self._tests]).cast({"rejected": pl.Boolean})

    def plot(self, axes: "Axes | None" = None, *, names: Mapping[str, str] | None = None) -> "Axes":
        """Draw the quantile plot of the best four distributions. A good fit follows the diagonal.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        names : dict, optional
            Labels to show in place of the models' names.

        Returns
        -------
        matplotlib.axes.Axes
        """
        axes = plotting.axes_or_new(axes)
        pairs = zip(self._fits, self._tests, strict=True)
        shown = [pair for pair in pairs if pair[0].status != "failed"][: plotting.MAX_CURVES]
        for number, (fit, test) in enumerate(shown):
            observed, below = fit._counts.quantiles()
            label = (names or {}).get(fit.model, fit.model)
            if test.p is not None:
                label += f" (p = {test.p:.2g})"
            style: dict[str, Any] = {"markersize": 4, "fillstyle": "none", "zorder": 9 - number}
            axes.loglog(fit._quantiles(1 - below), observed, "os^v"[number], label=label, **style)
        if shown:
            # A poor fit can put a quantile many decades away, which would hide the rest.
            ends = observed[[0, -1]]
            left, right = axes.get_xlim()
            axes.plot(ends, ends, color="black", linewidth=1, zorder=10)
            axes.set_xlim(max(left, ends[0] / 100), min(max(right, ends[1] * 1.2), ends[1] * 100))
        return plotting.finish(axes, "fitted quantile of abundance", "observed abundance")

    def _tables(self) -> list[PrintedTable]:
        verdicts = {True: "rejected", False: "not rejected"}
        rows = [
            {
                "model": test.model,
                "p": None if test.p is None else f"{test.p:.2g}",
                "largest gap": None if test.ks is None else f"{test.ks:.1%}",
                "verdict": f"not tested: {test.reason}"
                if test.rejected is None
                else verdicts[test.rejected],
            }
            for test in self._tests
        ]
        title = (
            "Goodness of fit (p below 0.05 rejects a distribution)\n  The gap is between the "
            "observed and the fitted share of species below an abundance."
        )
        return [PrintedTable(title, rows)]


def misfit_notes(fits: Sequence[AbundanceFit], names: Mapping[str, str] | None = None) -> list[str]:
    """Say so if the best of these ranked fits is rejected. Testing stops at the first that fits."""
    data = fits[0]._counts
    tests = []
    few_groups = not data.independent and np.count_nonzero(data.counts.sum(axis=1)) < MIN_GROUPS
    if few_groups and data.repeated:
        return []
    for fit in fits:
        tests.append(_test(fit, RESAMPLES, 0, independent=bool(few_groups)))
        if not tests[0].rejected or tests[-1].rejected is False:
            break
    if not few_groups:
        return _verdict(tests, names or {})
    doubt = (
        f"A goodness-of-fit test needs {MIN_GROUPS} groups, but nothing here seems to fit: if the "
        "species were independent, it would reject every distribution. Even the best is off by up "
        f"to {tests[0].ks or 0:.1%} in the share of species below an abundance."
    )
    return [doubt] if _all_rejected(tests) else []


def _all_rejected(tests: list[Test]) -> bool:
    return {test.rejected for test in tests} - {None} == {True}


def _goodness(fits: Sequence[AbundanceFit], resamples: int, seed: int) -> AbundanceGoodness:
    check_resampling(resamples, seed, least=1)
    tests = [_test(fit, resamples, seed) for fit in fits]
    counts = fits[0]._counts
    notes = _verdict(tests, {})
    if counts.independent:
        notes.append("The test takes the species as independent of each other.")
    if resamples < 1 / LEVEL:
        notes.append(f"With only {resamples} resamples, p cannot fall below {LEVEL}.")
    return AbundanceGoodness(resamples=resamples, _fits=fits, _tests=tests, notes=notes)


def _verdict(tests: list[Test], names: Mapping[str, str]) -> list[str]:
    if not tests[0].rejected:
        return []
    best = names.get(tests[0].model, tests[0].model)
    gap = f"{tests[0].ks:.1%}"
    size = f"the share of species below an abundance is off by up to {gap}."
    rejected = f"a goodness-of-fit test rejects it (p = {tests[0].p:.2g})"
    if passed := [names.get(t.model, t.model) for t in tests if t.rejected is False]:
        return [
            f"The {best} distribution ranks first, but {rejected}. It does not reject {passed[0]}."
        ]
    if len(tests) == 1:
        return [f"The {best} distribution does not fit: {rejected}, and {size}"]
    which = "each" if all(test.rejected for test in tests) else "each that could be tested"
    return [
        f"None of these distributions fits: a goodness-of-fit test rejects {which} (p < {LEVEL}). "
        f"The ranking only says which is least bad. For {best}, {size}"
    ]


def _test(fit: AbundanceFit, resamples: int, seed: int, *, independent: bool = False) -> Test:
    """Notes, verdicts and plots all ask for the same test, so the fit remembers it."""
    if (key := (resamples, seed, independent)) not in fit._tested:
        fit._tested[key] = anderson_darling(fit, *key)
    return fit._tested[key]
