"""`Results`, and the functions that give one: `open` and `concat`."""

import html
import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from ecosweep.analysis.common.formatting import counted, listed
from ecosweep.analysis.common.incomplete import Failed
from ecosweep.errors import InputError, require
from ecosweep.frames.combined import CombinedReader, Reader
from ecosweep.frames.export import export_table
from ecosweep.frames.output_files import replacing
from ecosweep.frames.reader import StoreReader
from ecosweep.frames.sweep import Where, failed_runs
from ecosweep.spec import from_manifest
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import storage_at

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

FilePath = str | os.PathLike[str]


def open(store: FilePath) -> "Results":
    """Open a store for reading. During a run, this gives the runs that have been saved so far.

    Parameters
    ----------
    store : str or path
        The store's folder, or its `s3://` address.

    Returns
    -------
    Results
        The store's contents at this moment. Open it again to see later runs.

    Raises
    ------
    InputError
        If there is no ecosweep store at that path.
    StoreError
        If the store is damaged.

    Examples
    --------
    With the store from the example of `Results`:

    >>> import ecosweep
    >>> ecosweep.open("island.zarr")
    <Results of island: 30 runs; tables: species>
    """
    return Results(Snapshot.latest(storage_at(store)))


def concat(results: Mapping[str, "Results | FilePath"], *, pool: bool = False) -> "Results":
    """View several stores as one, to compare models or to join related studies.

    Every frame gets a column `store` with the names given here, and a column for each fixed
    parameter whose value differs between the stores. A parameter or output that a store lacks is
    null in its rows. Points are numbered on from one store to the next. Nothing is copied.

    Parameters
    ----------
    results : dict
        A name for each store, with its `Results` or its path.
    pool : bool
        Make one ensemble of stores of one model that differ in their seed or their parameters.
        There is then no column `store`, equal points become one, and replicates are numbered on.
        A run that several stores hold counts once.

    Returns
    -------
    Results
        Its `params` are the fixed values that all the stores share. It has no `spec` or `design`.

    Raises
    ------
    InputError
        If `results` is not such a dict, a path holds no store, or the stores cannot be pooled.

    Examples
    --------
    With the store from the example of `Results`:

    >>> import ecosweep
    >>> def mainland(rng):
    ...     return {"richness": 100}
    >>> other = ecosweep.run(mainland, workers=1, progress=False)
    >>> both = ecosweep.concat({"island": "island.zarr", "mainland": other})
    >>> both.summary("richness").select("store", "area", "n").rows()
    [('island', 1, 10), ('island', 16, 10), ('island', 256, 10), ('mainland', None, 1)]
    """
    usage = 'as in concat({"neutral": a, "niche": b})'
    if not isinstance(results, Mapping) or not results:
        raise InputError(f"concat takes a dict of one or more names and results, {usage}.")
    stores = {}
    ensembles = {}
    for name, given in results.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"A store's name must be text, {usage}, not {name!r}.")
        if not isinstance(given, Results | str | os.PathLike):
            raise InputError(f"{name} is a {type(given).__name__}. Give Results or a store's path.")
        reader = (given if isinstance(given, Results) else open(given))._reader
        for part, store in reader.stores.items():
            within = reader.ensembles[part] if isinstance(reader, CombinedReader) else ""
            key = f"{name}/{part}" if part else name
            stores[key] = store
            ensembles[key] = f"{name}/{within}" if within else name
    return Results(CombinedReader(stores, dict.fromkeys(stores, "") if pool else ensembles))


class Results:
    """The results of an ensemble, from `run`, `open` or `concat`.

    Every frame begins with `point`, `replicate` and the swept parameters, and is sorted by the
    first two. Points are numbered in order of their values, so the rows depend on neither the
    workers nor the order in which the store was filled.

    Attributes
    ----------
    runs : polars.DataFrame
        One row for each finished run, with its scalar outputs.
    failures : polars.DataFrame
        The runs that failed, with their errors.
    tables : list of str
        The names of the model's tables, which `scan` reads.
    spec : dict
        The spec that makes these runs, which `run` accepts.
    params : dict
        The values of the parameters that are the same at every point.
    design : polars.DataFrame
        The points in the order in which they were given.
    warnings : polars.DataFrame
        The warnings that were raised inside runs, with their counts.

    Examples
    --------
    The examples of the methods all use this store.

    >>> import ecosweep
    >>> def island(rng, *, area=1):
    ...     n = rng.poisson(5 * area**0.25)
    ...     return {"richness": n, "occupied": n > 0, "species": {"mass": rng.random(n)}}
    >>> spec = {"sweep": {"area": [1, 16, 256]}, "replicates": 10, "store": "island.zarr"}
    >>> ecosweep.run(island, **spec, workers=1, progress=False)
    <Results of island: 30 runs; tables: species>
    """

    def __init__(self, source: Snapshot | Reader, function: Any = None, design: Any = None) -> None:
        # `run` passes what a store may lack: a notebook's function, and a read-only store's design.
        self._function, self._design = function, design
        self._reader: Reader = StoreReader(source) if isinstance(source, Snapshot) else source

    def __repr__(self) -> str:
        failed = f", and {self.failures.height:,} that failed" if self.failures.height else ""
        return (
            f"<Results of {self._reader.model}: {self._reader.run_count:,} runs{failed}; "
            f"tables: {', '.join(self.tables) or 'none'}>"
        )

    def _repr_html_(self) -> str:
        sweep = self._reader.sweep
        facts = {
            "runs": f"{sweep.runs.height:,} at {counted(sweep.points.height, 'point')}",
            "failed runs": f"{self.failures.height:,}" if self.failures.height else "",
            "varied": listed(sweep.parameters, 12),
            "outputs": listed(sweep.outputs, 12),
            "tables": listed(self.tables, 12),
        }
        left = "style='text-align:left'"
        rows = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{html.escape(text)}</td></tr>"
            for name, text in facts.items()
            if text
        )
        title = f"<p><b>Results of {html.escape(self._reader.model)}</b></p>"
        return f"{title}<table>{rows}</table>{sweep.runs.head(5)._repr_html_()}"

    @property
    def tables(self) -> list[str]:
        """The names of the model's tables, which `scan` reads."""
        return list(self._reader.tables)

    @property
    def runs(self) -> pl.DataFrame:
        """One row for each finished run, with its scalar outputs."""
        self._warn_of_failures()
        return self._reader.runs

    @property
    def failures(self) -> pl.DataFrame:
        """`point`, `replicate` and the latest `error` of each run that has never succeeded."""
        return self._reader.failures

    @property
    def spec(self) -> dict[str, Any]:
        """The spec that makes these runs again, as in ``ecosweep.run(**results.spec)``."""
        store = self._only_store("spec")
        return from_manifest.runnable_spec(store.snapshot, self._function, store.wanted)

    @property
    def params(self) -> dict[str, Any]:
        """The values of the parameters that are the same at every point, defaults included."""
        snapshots = [store.snapshot for store in self._reader.stores.values()]
        return from_manifest.restored_values(snapshots[0], self._reader.fixed)

    @property
    def design(self) -> pl.DataFrame:
        """`point` and the swept values of each row of the latest spec, in the order given."""
        store = self._only_store("design")
        return store.points_at(from_manifest.design_rows(store.snapshot, self._design))

    @property
    def warnings(self) -> pl.DataFrame:
        """Each `warning` that was raised inside runs, with the number of `runs` that raised it."""
        counts: Counter[str] = Counter()
        for store in self._reader.stores.values():
            counts.update(store.manifest.warnings)
        schema = {"warning": pl.String, "runs": pl.Int64}
        return pl.DataFrame(counts.most_common(), schema, orient="row")

    def _warn_of_failures(self) -> None:
        if note := failed_runs(self.failures, self._reader.run_count):
            warnings.warn(
                f"{note} They have no rows, and the rest may not be typical.", stacklevel=3
            )

    def _only_store(self, what: str) -> StoreReader:
        if not isinstance(self._reader, StoreReader):
            raise InputError(f"Combined results have no one {what}. Ask each store for its own.")
        return self._reader

    def scan(self, table: str) -> pl.LazyFrame:
        """Read one of the model's tables lazily, chunk by chunk when the frame is collected.

        Only the columns used are read, and a filter on `point`, `replicate` or swept parameters
        alone reads only those runs. `collect(engine="streaming")` keeps memory small.

        Parameters
        ----------
        table : str
            One of `tables`.

        Returns
        -------
        polars.LazyFrame
            `point`, `replicate`, the swept parameters and the table's own columns.

        Raises
        ------
        InputError
            If there is no such table.

        Examples
        --------
        >>> import ecosweep
        >>> species = ecosweep.open("island.zarr").scan("species")
        >>> species.filter(area=16, replicate=0).collect().columns
        ['point', 'replicate', 'area', 'mass']
        """
        self._warn_of_failures()
        return self._reader.scan(table)

    def summary(self, output: str | None = None, *, failed: Failed = "withhold") -> pl.DataFrame:
        """Give the mean of a scalar output at each point, with its 95% confidence interval.

        The interval is Student's t, corrected for skew. The mean of a boolean, or of zeros and
        ones, is a probability and has Wilson's interval. Text gets a row for each value seen at a
        point, with that value's share. A censored time gets only `low`.

        Parameters
        ----------
        output : str, optional
            A scalar output. The default is the model's first.
        failed : {"withhold", "drop"}
            Where more than 5% of a point's runs failed, its mean and interval are withheld.
            With `"drop"` they are given, and are conditional on a run's success.

        Returns
        -------
        polars.DataFrame
            `point`, the swept parameters, `n`, `n_missing`, `n_failed`, `mean`, `low` and `high`.
            `n` counts the runs with a value, `n_missing` those whose value is null, NaN or
            infinite, and `n_failed` those that failed. What cannot be estimated is null. If a
            parameter has one of these six names, the statistic is `n_`, and so on.

        Raises
        ------
        InputError
            If there is no such output.

        Examples
        --------
        >>> import ecosweep
        >>> summary = ecosweep.open("island.zarr").summary("occupied")
        >>> summary.columns
        ['point', 'area', 'n', 'n_missing', 'n_failed', 'mean', 'low', 'high']
        >>> [round(value, 2) for value in summary["mean", "low", "high"].row(-1)]
        [1.0, 0.72, 1.0]
        """
        sweep = self._reader.sweep.handling(failed)
        output = sweep.output(output)
        for note in filter(None, [sweep.failure_note(unasked=True), sweep.censoring_note(output)]):
            warnings.warn(note, stacklevel=2)
        return sweep.summary(output)

    def plot(
        self,
        output: str | None = None,
        *,
        x: str | None = None,
        y: str | None = None,
        by: str | None = None,
        where: Where = None,
        failed: Failed = "withhold",
        axes: "Axes | Sequence[Axes] | None" = None,
    ) -> Any:
        """Draw a scalar output in the picture that suits the design.

        One swept parameter gives the mean with its 95% interval. Two give a heat map, with a line
        where a boolean's probability is ½, or lines if the second has few values. More give
        panels of those. A sampled design gives a scatter with a smoothed mean for each parameter.
        Text gives shares, a map of its commonest value, or coloured pairs of sampled parameters.

        Parameters
        ----------
        output : str, optional
            A scalar output. The default is the model's first.
        x : str, optional
            The parameter on the horizontal axis. The default is the one with the most values.
        y : str, optional
            The parameter on the vertical axis. The output is then shown as colour.
        by : str, optional
            A parameter that gets a line for each value, or with `y` a panel for each.
        where : dict, str or list of str, optional
            Draw only some points: `{"growth": [1, 2]}`, or conditions such as `"noise<0.1"`.
        failed : {"withhold", "drop"}
            Whether to draw the points at which more than 5% of the runs failed, as in `summary`.
        axes : matplotlib.axes.Axes or a list of them, optional
            Where to draw, one for each panel. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them if there are several panels

        Raises
        ------
        InputError
            If a name is unknown, no point meets `where`, or there is no run to draw.

        Warns
        -----
        UserWarning
            If runs failed or have no value, or there are too many panels or lines to draw all.

        Examples
        --------
        >>> import ecosweep
        >>> axes = ecosweep.open("island.zarr").plot("richness")
        >>> axes.get_xlabel(), axes.get_xscale(), axes.get_ylabel()
        ('area', 'log', 'mean richness')
        """
        from ecosweep.figures.plots import plot_output

        sweep = self._reader.sweep.where(where).handling(failed)
        return plot_output(sweep, sweep.output(output), axes, x=x, y=y, by=by)

    def to_xarray(
        self, table: str | None = None, *, dims: Sequence[str] | None = None
    ) -> "xarray.Dataset":
        """Give the runs or a table as labelled arrays. This needs the `xarray` extra.

        The dimensions are the swept parameters, `replicate`, and those of the table. A sampled
        design has `draw` (and `block`) in place of its parameters, and points that form no grid
        have `point`; the parameters are then coordinates. Cells with no value hold NaN.

        Parameters
        ----------
        table : str, optional
            One of `tables`. The default is the scalar outputs.
        dims : list of str, optional
            The table's columns that tell the rows of one run apart. The default is the dimensions
            of an array that the model returned, or columns such as `time`, `area`, `patch` and
            `species` where the runs share their values. Otherwise rows are numbered along `row`.

        Returns
        -------
        xarray.Dataset
            A variable for each output or column.

        Raises
        ------
        InputError
            If a name is unknown, if `dims` does not tell the rows apart, or if the arrays would
            have more than 250 million cells.

        Examples
        --------
        >>> import ecosweep
        >>> dict(ecosweep.open("island.zarr").to_xarray()["richness"].sizes)
        {'area': 3, 'replicate': 10}
        """
        require("xarray", "to_xarray")
        from ecosweep.frames.arrays import to_dataset

        self._warn_of_failures()
        return to_dataset(self._reader, table or "runs", dims)

    def export(self, table: str, path: FilePath) -> None:
        """Write a table to a file, as `ecosweep export` does.

        Parameters
        ----------
        table : str
            `"runs"`, `"failures"`, or one of `tables`.
        path : str or path
            Its ending gives the format: `.csv`, `.parquet`, or `.nc` for NetCDF, which holds the
            arrays of `to_xarray` and needs the `netcdf` extra. In CSV, text that a spreadsheet
            would take for a formula gets a leading apostrophe.

        Raises
        ------
        InputError
            If the table or the format is unknown, or the path cannot be written.

        Examples
        --------
        >>> import ecosweep
        >>> ecosweep.open("island.zarr").export("runs", "runs.csv")
        >>> from pathlib import Path
        >>> Path("runs.csv").read_text().splitlines()[0]
        'point,replicate,area,richness,occupied'
        """
        export_table(self._reader, table, Path(path))
        if table != "failures":
            self._warn_of_failures()

    def report(
        self,
        path: FilePath,
        *,
        outputs: Sequence[str] | None = None,
        x: str | None = None,
        y: str | None = None,
        where: Where = None,
        failed: Failed = "withhold",
    ) -> Path:
        """Write one self-contained HTML page, as `ecosweep report` does.

        Parameters
        ----------
        path : str or path
            The page to write.
        outputs : list of str, optional
            The scalar outputs to show. The first gets the main figure.
        x, y : str, optional
            The parameters on the axes, as in `plot`.
        where : dict, str or list of str, optional
            Report on only some points, as in `plot`.
        failed : {"withhold", "drop"}
            Whether to use the points at which more than 5% of the runs failed, as in `summary`.

        Returns
        -------
        pathlib.Path
            The page's path.

        Raises
        ------
        InputError
            If a name is unknown, no point meets `where`, or the path cannot be written.

        Examples
        --------
        >>> import ecosweep
        >>> ecosweep.open("island.zarr").report("island.html", outputs=["occupied"]).name
        'island.html'
        """
        with replacing(Path(path)) as draft:
            from ecosweep.report.build import build_report

            page, _ = build_report(
                self._reader, outputs=outputs, x=x, y=y, where=where, failed=failed
            )
            draft.write_text(page, encoding="utf-8")
        return Path(path)
