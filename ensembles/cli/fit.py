"""`ecosweep fit`: field data in, fits out. The analysis loads only when a command runs."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecosweep import analysis
from ecosweep.analysis.common.roles import ABUNDANCE
from ecosweep.analysis.files.cells import no_effect
from ecosweep.cli.reading import (
    Command,
    Commands,
    column_option,
    file_options,
    flag_option,
    open_file,
    survey_options,
)
from ecosweep.cli.shared import PATH, SEED, Whole, json_option, together

if TYPE_CHECKING:
    import polars as pl

    from ecosweep.analysis.biodiversity.sites import SiteTable
    from ecosweep.analysis.common.results import Result
    from ecosweep.analysis.files.survey import Reading, Survey

Options = dict[str, Any]

PLOT_FORMATS = (".png", ".pdf", ".svg")
RANKING = ("models", "criterion", "discrete", "discretise", "truncation")


def _check_plot(context: click.Context, _: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in PLOT_FORMATS:
        raise click.BadParameter(f"the name must end in one of {', '.join(PLOT_FORMATS)}.")
    if path is not None and not path.absolute().parent.is_dir():
        raise click.BadParameter(f"the folder {path.parent} does not exist.")
    return path


def _plot(name: str, text: str) -> Callable[[Command], Command]:
    path = click.Path(dir_okay=False, path_type=Path)
    return click.option(name, type=path, callback=_check_plot, help=text)


_shared = together(
    click.argument("file", type=PATH),
    column_option(
        "--groups",
        "The independent units, such as sites, which are resampled whole to get intervals. Repeat "
        "it to combine columns.",
        multiple=True,
    ),
    click.option(
        "--resamples",
        type=Whole(0),
        help="The number of bootstrap resamples.  [default: 200 to 400 where intervals need them]",
    ),
    click.option("--seed", type=SEED, default=0, help="The seed for resampling.  [default: 0]"),
    json_option,
    _plot("--plot", "Draw the fit in a .png, .pdf or .svg file."),
    file_options,
)
_survey = together(
    click.option("--models", metavar="NAMES", help="Fit only these models, separated by commas."),
    click.option(
        "--criterion",
        type=click.Choice(["aicc", "aic", "bic"]),
        default="aicc",
        show_default=True,
        help="The information criterion that ranks the models.",
    ),
    survey_options,
)
_by = column_option(
    "--by",
    "Give a row of results for each site, year or treatment. Repeat it to combine columns.",
    multiple=True,
)
_counts = flag_option(
    "--counts", "Add the numbers up as individuals, even if they look like presences or cover."
)
_values = together(
    column_option("--column", "The values to fit."),
    column_option("--count", "How often each value occurs, if the file is a table of frequencies."),
    click.option(
        "--discrete/--continuous",
        default=None,
        help="The kind of distribution to fit.  [default: discrete for whole numbers]",
    ),
)


@click.group(cls=Commands)
def fit() -> None:
    """Fit field data from a CSV, TSV, Excel or R file.

    Each command says what it read, and stops to ask where a file is ambiguous. Wherever a flag
    takes a COLUMN, give its heading or its number, counting from 1.
    """


@fit.command()
@column_option("--area", "The area of each site.")
@column_option("--richness", "The number of species at each site.")
@column_option("--column", "The abundances in a long table, where 0 is an absence.")
@click.option("--areas", type=PATH, metavar="FILE", help="A second file that gives the areas.")
@click.option(
    "--zeros",
    type=click.Choice(["drop", "shift"]),
    help="How the log-log line treats empty islands: drop them, or fit ln(S + 1).",
)
@click.option(
    "--breaks",
    type=Whole(1, 2),
    help="Look for small-island thresholds: fit lines with up to 1 or 2 breaks, instead of curves.",
)
@_survey
@_shared
def sar(file: Path, **options: Any) -> None:
    """Fit and rank species-area curves.

    FILE is a table of islands with their area and richness, or a survey of the species at each
    site. The flags that say how to read it are needed only if it is misread, or if you are asked.
    """
    from ecosweep.analysis.files.islands import islands

    table, choices = open_file(file, options, several_columns=True)
    frame, reading = islands(table, choices, options["groups"], options["areas"])
    if options["breaks"]:
        reading.notes += no_effect("--breaks fits no log-log line", zeros=options["zeros"])
    click.echo(reading, err=True)
    fitting = _fitting(frame, options, "models", "criterion")
    if options["breaks"]:
        lines = analysis.fit_thresholds(frame, breaks=options["breaks"], **fitting)
        _finish(lines, {}, reading, options, lines.status)
    else:
        curves = analysis.fit_sar(frame, zeros=options["zeros"], **fitting)
        _finish(curves, {}, reading, options, curves.status)


@fit.command()
@_values
@_counts
@_by
@click.option(
    "--rarefy",
    type=Whole(1),
    help="With --by, the number of individuals to rarefy to.  [default: the smallest group that "
    "has at least 10]",
)
@click.option(
    "--truncation",
    type=float,
    metavar="X",
    help="Leave out abundances at or below X, and fit distributions that start there.",
)
@flag_option(
    "--discretise", "Round the continuous distributions, and rank them with the discrete ones."
)
@_plot("--quantile-plot", "Draw the observed against the fitted quantiles in this file.")
@_survey
@_shared
def sad(file: Path, **options: Any) -> None:
    """Fit, rank and test abundance distributions, and measure diversity.

    FILE is a list of abundances, a long table, a matrix of sites and species, or a list of records.
    The flags that say how to read it are needed only if it is misread, or if you are asked.
    """
    if options["by"]:
        _sad_by_group(file, options)
        return
    if options["rarefy"]:
        raise click.UsageError("--rarefy compares groups, so it needs --by.")
    frame, survey, reading = _abundances(file, options)
    if frame is None:
        _sad_of_presences(survey, reading, options)
        return
    fitting = _fitting(frame, options, *RANKING)
    ranking = analysis.fit_sad(frame, **fitting)
    extras: dict[str, Result] = {}
    if ranking.status != "failed":
        extras["goodness_of_fit"] = ranking.goodness_of_fit(seed=options["seed"])
    if ranking.n:
        extras["diversity"] = analysis.diversity(frame, **_for_counts(frame, options))
    _finish(ranking, extras, reading, options, ranking.status)
    if options["quantile_plot"]:
        _save_plot(extras["goodness_of_fit"], options["quantile_plot"])


def _sad_of_presences(survey: "Survey | None", reading: "Reading", options: Options) -> None:
    """Their sums are numbers of sites, which no distribution of abundance describes."""
    advice = "Presences have no abundances to fit. If each is an individual, give --counts."
    if options["quantile_plot"] or options["plot"]:
        raise analysis.DataError(advice)
    indices = analysis.diversity(_by_site(survey), **_for_sites(options))
    indices.notes.append(advice)
    _finish(indices, {"diversity": indices} if options["as_json"] else {}, reading, options, "ok")


def _sad_by_group(file: Path, options: Options) -> None:
    from ecosweep.analysis.biodiversity.by_group import each_group

    table, reading = _separate_groups(file, options)
    result = each_group(table, options["rarefy"], options["seed"], _pick(options, *RANKING))
    _finish(result, {}, reading, options, "ok")


@fit.command()
@column_option("--column", "The abundances in a long table.")
@column_option("--count", "How many species have each abundance, in a table of frequencies.")
@_by
@click.option(
    "--size",
    type=Whole(1),
    multiple=True,
    help="Rarefy or extrapolate to this many individuals, or for presences sites. It can be "
    "repeated.  [default: a curve up to twice the sample]",
)
@click.option(
    "--coverage",
    type=float,
    multiple=True,
    metavar="X",
    help="Standardise to this coverage, such as 0.95, in place of a size. It can be repeated.",
)
@flag_option("--presence", "Use only presence at each site.  [default: if all are 0 or 1]")
@_counts
@click.option(
    "--pairwise",
    metavar="METRIC",
    help="Print only the dissimilarity of each pair of sites, as CSV: braycurtis, jaccard, "
    "sorensen, turnover, nestedness or another of SciPy's.",
)
@survey_options
@_shared
def diversity(file: Path, **options: Any) -> None:
    """Measure diversity, rarefy and extrapolate it, and compare the sites.

    FILE is anything that `fit sad` reads. --plot draws the curves of rarefaction.
    """
    from ecosweep.analysis.biodiversity.by_group import each_group
    from ecosweep.analysis.biodiversity.rarefaction import rarefy_each

    if options["pairwise"]:
        _pairwise(file, options)
        return
    at: Options = {"sizes": options["size"] or None, "coverage": options["coverage"] or None}
    at |= {"orders": (0, 1, 2), "extrapolate": True}
    extras: dict[str, Result] = {}
    if options["by"]:
        sites, reading = _separate_groups(file, options)
        indices: Result = each_group(sites, None, options["seed"], None)
        curves = partial(rarefy_each, sites, **at)
    else:
        data, survey, reading = _abundances(file, options)
        by_site = _by_site(survey)
        keywords = _for_sites(options) if data is None else _for_counts(data, options)
        data = by_site if data is None else data
        indices = analysis.diversity(data, **keywords)
        curves = partial(analysis.rarefy, data, **at, **keywords)
    try:
        extras["rarefaction"] = curves()
    except analysis.DataError as error:
        if options["size"] or options["coverage"] or options["plot"]:
            raise
        indices.notes.append(str(error))
    if not options["by"] and by_site is not None:
        with suppress(analysis.DataError):  # There may be only one site.
            extras["beta_diversity"] = analysis.beta_diversity(by_site, **_for_sites(options))
    _finish(indices, extras, reading, options, "ok")


def _presence(options: Options) -> bool | None:
    """None leaves it to the data."""
    if options.get("presence") and options["counts"]:
        raise click.UsageError("--presence and --counts contradict each other. Give one.")
    if options["counts"]:
        return False
    return options.get("presence") or None


def _abundances(file: Path, options: Options) -> "tuple[Any, Survey | None, Reading]":
    """The species' totals, or None for presences; the survey, if it is one; and the reading."""
    from ecosweep.analysis.biodiversity.surveys import read_sites
    from ecosweep.analysis.files.abundances import frequencies, species_totals
    from ecosweep.analysis.files.checks import are_presences

    table, choices = open_file(file, options)
    presence, frame, survey = _presence(options), None, None
    if found := frequencies(table, choices, options["count"], options["groups"]):
        frame, reading = found
    else:
        survey = read_sites(table, choices, options["groups"], "--groups")
        if presence is False or (presence is None and not are_presences(survey)):
            frame = species_totals(survey).drop("species", strict=False)
        reading = survey.account()
    click.echo(reading, err=True)
    return frame, survey, reading


def _by_site(survey: "Survey | None") -> Any:
    from ecosweep.analysis.biodiversity.site_frames import site_frame

    return site_frame(survey) if survey else None


def _for_counts(frame: "pl.DataFrame", options: Options) -> Options:
    return _fitting(frame, options) | {"presence": _presence(options)}


def _for_sites(options: Options) -> Options:
    groups = list(options["groups"] or options["by"]) or None
    return _pick(options, "resamples", "seed") | {"groups": groups, "presence": _presence(options)}


def _pairwise(file: Path, options: Options) -> None:
    from ecosweep.analysis.biodiversity.surveys import read_sites

    survey = read_sites(*open_file(file, options), options["groups"] or options["by"], "--groups")
    beta = analysis.beta_diversity(_by_site(survey), **_for_sites(options))
    click.echo(beta.pairwise(options["pairwise"]).write_csv(), nl=False)


def _separate_groups(file: Path, options: Options) -> "tuple[SiteTable, Reading]":
    from ecosweep.analysis.biodiversity.communities import separate_sites
    from ecosweep.analysis.biodiversity.surveys import read_sites

    for name in ("groups", "count", "resamples", "quantile_plot"):
        if options.get(name) not in (None, ()):
            flag = name.replace("_", "-")
            raise click.UsageError(
                f"--by treats each group on its own, so it cannot go with --{flag}."
            )
    survey = read_sites(*open_file(file, options), options["by"], "--by")
    reading = survey.account()
    click.echo(reading, err=True)
    return separate_sites(_by_site(survey), options["by"], _presence(options)), reading


@fit.command()
@_values
@click.option(
    "--xmin", type=float, metavar="X", help="Where the tail starts.  [default: where it fits best]"
)
@click.option(
    "--xmax", type=float, metavar="X", help="Where the power law ends.  [default: it has no end]"
)
@column_option("--censored", "True or 1 where a value is only a lower bound.")
@flag_option("--goodness-of-fit", "Test the fit against 2,500 synthetic data sets.")
@_shared
def tail(file: Path, **options: Any) -> None:
    """Fit a power-law tail, and compare it with other distributions.

    FILE has a column of positive values, such as sizes or lifetimes.
    """
    from ecosweep.analysis.files.values import values

    columns = (options[name] for name in ("column", "count", "censored", "groups", "ignore"))
    frame, reading = values(open_file(file, options)[0], "value", *columns)
    click.echo(reading, err=True)
    if reading.columns["value"] == [ABUNDANCE]:  # Whole numbers of individuals are no steps.
        frame = frame.rename({"value": ABUNDANCE})
    power_law = analysis.fit_tail(frame, **_fitting(frame, options, "discrete", "xmin", "xmax"))
    extras: dict[str, Result] = {}
    if power_law.status != "failed":
        extras["alternatives"] = power_law.compare()
        if options["goodness_of_fit"]:
            extras["goodness_of_fit"] = power_law.goodness_of_fit(seed=options["seed"])
    _finish(power_law, extras, reading, options, power_law.status)


def _pick(options: Options, *names: str) -> Options:
    """The options that were given, as the library takes them."""
    chosen = {name: options[name] for name in names if options.get(name) is not None}
    if isinstance(chosen.get("models"), str):
        chosen["models"] = chosen["models"].replace(",", " ").split()
    return chosen


def _fitting(frame: "pl.DataFrame", options: Options, *names: str) -> Options:
    """The options that were given, and the optional columns that the reader found."""
    found = {"count": "count"} if "count" in frame.columns else {}
    if options["groups"]:
        found["groups"] = "group"
    return _pick(options, "resamples", "seed", *names) | found


def _finish(
    result: "Result",
    extras: "Mapping[str, Result]",
    reading: "Reading",
    options: Options,
    status: str,
) -> None:
    if options["as_json"]:
        whole = result.to_dict() | {name: extra.to_dict() for name, extra in extras.items()}
        click.echo(json.dumps(whole | {"reading": reading.to_dict()}, indent=2, allow_nan=False))
        for note in result.notes:
            click.echo(f"Note: {note}", err=True)
    else:
        for extra in extras.values():
            extra.notes = [note for note in extra.notes if note not in result.notes]
        click.echo("\n\n".join(map(str, [result, *extras.values()])))
    if options["plot"]:
        _save_plot(
            extras.get("alternatives") or extras.get("rarefaction") or result, options["plot"]
        )
    if status == "failed":
        raise click.exceptions.Exit(1)


def _save_plot(result: "Result", path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    result.plot(figure.subplots())
    try:
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise analysis.DataError(f"Cannot write {path}: {error.strerror}.") from None
