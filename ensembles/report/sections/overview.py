"""What was run, what to beware of, and the scalar outputs."""

from collections.abc import Iterator

import polars as pl

from ecosweep.report.blocks import Block, Section, TableBlock, Text, WarningBlock
from ecosweep.report.means import INTERVALS, means
from ecosweep.report.view import MAX_SHOWN, View
from ecosweep.results.formatting import counted

POSITION = 0


def sections(view: View) -> Iterator[Section]:
    blocks: list[Block] = [Text(_summary(view)), *map(WarningBlock, _cautions(view))]
    if len(view.points) == 1 and view.scalars:
        blocks.append(TableBlock(_scalar_means(view), f"The scalar outputs. {INTERVALS}"))
    if predictions := [*_predictions(view)]:
        blocks.append(TableBlock(pl.DataFrame(predictions), "Theory beside the simulated mean."))
    texts = [n for n, kind in view.runs.schema.items() if kind == pl.String and n not in view.swept]
    if texts:
        tallies = pl.concat(_commonest(view.runs[name]) for name in texts)
        blocks.append(TableBlock(tallies, "The commonest values of each text output."))
    if view.results.failures.height:
        blocks.append(TableBlock(view.results.failures, "The runs that failed."))
    yield Section("What was run", blocks)


def _summary(view: View) -> str:
    text = f"{counted(view.runs.height, 'realisation')} from seed {view.manifest.identity.seed}"
    if not view.swept:
        return f"{text}."
    text += f", at {counted(len(view.points), 'point')} of a sweep over {', '.join(view.swept)}."
    text += " Points are never pooled with each other."
    if len(view.points) > MAX_SHOWN:
        text += f" Sections that treat each point apart show {MAX_SHOWN}, spread over the sweep."
    return text


def _cautions(view: View) -> Iterator[str]:
    yield from dict.fromkeys(c for point in view.points for c in point.guidance.caveats)
    failed = view.results.failures.height
    if failed:
        yield f"{counted(failed, 'run')} failed. Leaving them out may bias everything below."
    if (missing := view.manifest.request.planned - view.runs.height - failed) > 0:
        yield f"The ensemble is unfinished, with {counted(missing, 'run')} still to compute."
    if len({software.code for software in view.manifest.history}) > 1:
        yield "The model's code changed while this store was filled, so it mixes versions."


def _scalar_means(view: View) -> pl.DataFrame:
    return pl.concat(
        means(view.runs, name, ["point"]).select(
            pl.lit(name).alias("output"),
            mean="_mean",
            low="_low",
            high="_high",
            sd="_sd",
            runs="_n",
        )
        for name in view.scalars
    )


def _predictions(view: View) -> Iterator[dict[str, object]]:
    for point in view.shown_points:
        for output, (theory, value) in point.guidance.predictions.items():
            found = means(view.runs.filter(point=point.number), output, ["point"])
            for mean, low, high in found.select("_mean", "_low", "_high").iter_rows():
                where = {"point": point.label} if point.label else {}
                simulated = {"simulated": mean, "low": low, "high": high}
                yield {**where, "output": output, "theory": theory, "predicted": value, **simulated}


def _commonest(values: pl.Series) -> pl.DataFrame:
    counts = values.rename("value").value_counts(name="runs")
    top = counts.sort("runs", "value", descending=[True, False]).head(8)
    return top.select(
        pl.lit(values.name).alias("output"), pl.col("value").str.slice(0, 300), "runs"
    )
