"""What the report says of ranked abundance distributions, for counts and real numbers alike."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ecosweep.analysis.abundance import AbundanceGoodness, AbundanceRanking, misfit_notes
from ecosweep.analysis.common.formatting import listed
from ecosweep.analysis.common.plotting import new_axes
from ecosweep.report.blocks import FigureBlock, Text, WarningBlock, line_numbers

CLEAR_WIN = 0.95
RANKING_CAPTION = (
    "“Wins” is the share of resamples in which a distribution ranks first, and is left out where "
    "none fits. “Fits” is “no” where a goodness-of-fit test rejects the distribution (p < 0.05)."
)


@dataclass(frozen=True)
class Verdict:
    """The ranking of one group of species: those of a point, or of one trophic level."""

    group: str
    ranking: AbundanceRanking[Any]
    names: Mapping[str, str]

    @cached_property
    def tests(self) -> AbundanceGoodness:
        return self.ranking.goodness_of_fit()

    @property
    def best(self) -> str:
        return self.names[self.ranking.best.model]

    @cached_property
    def notes(self) -> list[str]:
        """Those of the ranking's notes that this verdict puts in its own words."""
        return misfit_notes(self.ranking.fits, self.names) + misfit_notes(self.ranking.fits)

    @property
    def none_fits(self) -> bool:
        """With too few runs for the test, the analysis still notes a plain misfit."""
        return self.tests.none_fits or (self.tests.p is None and bool(self.notes))

    @property
    def is_clear(self) -> bool:
        """One community has no resamples, so its evidence is the weight."""
        best = self.ranking.best
        evidence = best.weight if best.wins is None else best.wins
        return (evidence or 0) >= CLEAR_WIN

    def sentence(self) -> str:
        wins = self.ranking.best.wins
        if self.ranking.status == "failed":
            return f"For {self.group}, no distribution can be fitted: {self.ranking.reason}."
        if notes := misfit_notes(self.ranking.fits, self.names):
            return f"For {self.group}: {notes[0][0].lower()}{notes[0][1:]}"
        if self.is_clear:
            return f"For {self.group}, the {self.best} distribution fits best."
        if wins is None:
            return f"For {self.group}, the {self.best} ranks first, but others are close behind."
        return (
            f"For {self.group}, the {self.best} ranks first, but in only {wins:.0%} of resamples."
        )

    def scores(self, place: int) -> dict[str, str | None]:
        """The cells `wins` and `fits` of the distribution at this place in the ranking."""
        wins = self.ranking.fits[place].wins
        test = self.tests.to_polars().row(place, named=True)
        fits = "no" if test["rejected"] else "plausibly"
        return {
            "wins": None if wins is None or self.none_fits else f"{wins:.0%}",
            "fits": "not tested" if test["p"] is None else f"{fits} (p = {test['p']:.2g})",
        }

    def remark(self) -> str:
        """For the caption of a figure of the fits."""
        return " None of them seems to fit." if self.none_fits else ""

    def quantile_plot(self) -> FigureBlock:
        figure, axes = new_axes()
        self.tests.plot(axes, names=self.names)
        caption = f"Quantile plot for {self.group}. A good fit follows the diagonal."
        return FigureBlock(figure, caption, line_numbers(figure))


def findings(verdicts: list[Verdict]) -> Iterator[Text | WarningBlock]:
    fitted = [verdict for verdict in verdicts if verdict.ranking.status != "failed"]

    def named(chosen: list[Verdict]) -> str:
        if len(chosen) > 1 and any(" = " in verdict.group for verdict in chosen):
            return f"{len(chosen)} of the {len(fitted)} groups of species"
        return listed(v.group.replace("all species", "the pooled species") for v in chosen)

    good = [verdict for verdict in fitted if not verdict.notes]
    clear = [verdict for verdict in good if verdict.is_clear]
    winners = {v.best: [other for other in clear if other.best == v.best] for v in clear}
    if parts := [f"the {best} for {named(chosen)}" for best, chosen in winners.items()]:
        yield Text(f"The abundance distribution that fits best is {'; '.join(parts)}.")
    if unclear := [verdict for verdict in good if not verdict.is_clear]:
        yield Text(f"For {named(unclear)}, these runs cannot tell which distribution fits best.")
    if poor := [verdict for verdict in fitted if verdict.none_fits]:
        tested = all(verdict.tests.none_fits for verdict in poor)
        yield WarningBlock(
            f"For {named(poor)}, none of the abundance distributions "
            f"{'fits' if tested else 'seems to fit'}, so the ranking says only which is least bad."
        )
    if doubted := [verdict for verdict in fitted if verdict.notes and not verdict.none_fits]:
        yield WarningBlock(
            f"For {named(doubted)}, a test rejects the distribution that ranks first."
        )
