"""`Results`, and the functions that give one: `open` and `concat`."""

import html
import os
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from ecosweep.analysis.common.formatting import counted, listed
from ecosweep.analysis.common.incomplete import Failed
from ecosweep.errors import InputError, require
from ecosweep.frames.combined import CombinedReader, Reader
from ecosweep.frames.conditions import Where
from ecosweep.frames.estimates import estimates
from ecosweep.frames.export import FORMATS, export_table, labelled_failures
from ecosweep.frames.output_files import replacing
from ecosweep.frames.reader import StoreReader
from ecosweep.frames.series import series_of
from ecosweep.frames.sweep import Sweep, failed_runs
from ecosweep.spec import from_manifest
from ecosweep.spec.checks import whole_number
from ecosweep.spec.stored_values import restored_values
from ecosweep.store.snapshot import Snapshot
from ecosweep.store.storage import storage_at

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

FilePath = str | os.PathLike[str]
Outputs = str | list[str] | tuple[str, ...] | None


def open(store: FilePath) -> "Results":
    """Open a store for reading. During a run, this gives the runs that have been saved so far.

    Parameters
    ----------
    store : str or path
        The store's folder, a zip file of that folder, or its `s3://` address.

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
        """Each run that has never succeeded, with its latest `error` and `traceback`."""
        return labelled_failures(self._reader)

    @property
    def spec(self) -> dict[str, Any]:
        """The spec that makes these runs again, as in ``ecosweep.run(**results.spec)``."""
        store = self._only_store("spec")
        return from_manifest.runnable_spec(store.snapshot, self._function, store.wanted)

    @property
    def params(self) -> dict[str, Any]:
        """The values of the parameters that are the same at every point, defaults included."""
        snapshots = [store.snapshot for store in self._reader.stores.values()]
        return restored_values(snapshots[0], self._reader.fixed)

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

    def rerun(self, point: int, replicate: int, *, model: Any = None) -> dict[str, Any]:
        """Compute one run again in this process, where a debugger can follow it.

        It uses the model as it is now, and changes no store. It runs the model that the store
        names, so use it only on stores that you trust.

        Parameters
        ----------
        point, replicate : int
            As in `runs` or `failures`.
        model : str, callable, Model or Command, optional
            The model, if it is not where it was when the store was filled.

        Returns
        -------
        dict
            As `simulate` gives it. An error in the model is raised as it is.

        Examples
        --------
        >>> import ecosweep
        >>> results = ecosweep.run("neutral", replicates=2, workers=1, progress=False)
        >>> results.rerun(0, 1)["richness"] == results.runs["richness"][1]
        True
        """
        from ecosweep.api.simulate import rerun

        store = self._only_store("run to repeat")
        number = whole_number("point", point, 0, store.points.height - 1)
        if model is None and self._function:
            model = self.spec["model"]
        return rerun(store.snapshot, store.record(number), replicate, model)

    def _warn_of_failures(self) -> None:
        if note := failed_runs(self._reader.failures, self._reader.run_count):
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

    def derive(
        self,
        function: Callable[[dict[str, Any]], Any] | None = None,
        /,
        *,
        workers: int | None = None,
        client: Any = None,
        progress: bool = True,
        **outputs: pl.Expr | Callable[[dict[str, Any]], Any],
    ) -> "Results":
        """Give these results with further scalar outputs. The store is not changed.

        Parameters
        ----------
        function : callable, optional
            It is called on Dask for each run, with one dict: the run's scalars and tables as
            `simulate` gives them, its `replicate`, and the value of every parameter that has no
            output's name. It returns a dict of scalars, or a frame of one row. A run for which it
            raises counts as failed in the new results.
        workers : int, optional
            The number of processes to use on this machine. The default is one per core.
        client : distributed.Client, optional
            Use this client's cluster instead. Its workers need no access to the store.
        progress : bool
            Show progress on standard error.
        **outputs : polars.Expr or callable
            For each new name, an expression of one run's columns in `runs` and of fixed
            parameters, or a function of one run that returns one value. Each can use those
            before it.

        Returns
        -------
        Results

        Raises
        ------
        InputError
            If a name is taken, an expression is wrong or mixes runs, or the function fails for
            every run.

        Examples
        --------
        >>> import ecosweep
        >>> import polars as pl
        >>> results = ecosweep.open("island.zarr").derive(
        ...     biomass=lambda run: run["species"]["mass"].sum(),
        ...     density=pl.col("biomass") / pl.col("area"),
        ... )
        >>> results.runs.columns[-2:]
        ['biomass', 'density']
        """
        from ecosweep.api.derive import with_expression, with_function
        from ecosweep.runner.backends.options import BackendOptions

        if function is None and not outputs:
            raise InputError("Give derive a function of one run, or new outputs as keywords.")
        reader = self._reader
        with BackendOptions(workers=workers, client=client) as options:
            if function is not None:
                reader = with_function(reader, function, "", options, progress)
            for name, given in outputs.items():
                if callable(given):
                    reader = with_function(reader, given, name, options, progress)
                else:
                    reader = with_expression(reader, name, given)
        return Results(reader, self._function, self._design)

    def _sweep_of(
        self, output: Outputs, table: str | None, along: str, failed: Failed
    ) -> tuple[Sweep, list[str]]:
        """The points to summarise, and the names of the outputs."""
        sweep = self._reader.sweep.handling(failed)
        names = list(dict.fromkeys(output)) if isinstance(output, list | tuple) else [output]
        if table is not None:
            sweep = series_of(sweep, self._reader.scan(table), along, [*filter(None, names)])
        return sweep, [sweep.output(name) for name in names or [None]]

    def summary(
        self,
        output: Outputs = None,
        *,
        versus: Mapping[str, Any] | None = None,
        quantile: float | Sequence[float] | None = None,
        table: str | None = None,
        along: str = "time",
        failed: Failed = "withhold",
    ) -> pl.DataFrame:
        """Give the mean of a scalar output at each point, with its 95% confidence interval.

        The interval is Student's t, corrected for skew. The mean of a boolean, or of zeros and
        ones, is a probability and has Wilson's interval. Text gets a row for each value seen at a
        point, with that value's share. A censored time gets only `low`.

        Parameters
        ----------
        output : str or list of str, optional
            A scalar output. The default is the model's first. Several get a column `output`.
        versus : dict, optional
            A reference, such as `{"order": "random"}`. Each other point then gets the `difference`
            of its mean from that of the reference with the same other parameters. Runs that share
            random numbers or a parent are `paired` by replicate.
        quantile : float or list of float, optional
            Give the `estimate` of this quantile in place of the mean: 0.5 is the median.
        table : str, optional
            Summarise a column of this table instead, at each time of each point.
        along : str
            The table's column of times, or another that tells the rows of a run apart.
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
            If there is no such output, table or reference.

        Examples
        --------
        >>> import ecosweep
        >>> summary = ecosweep.open("island.zarr").summary("occupied")
        >>> summary.columns
        ['point', 'area', 'n', 'n_missing', 'n_failed', 'mean', 'low', 'high']
        >>> [round(value, 2) for value in summary["mean", "low", "high"].row(-1)]
        [1.0, 0.72, 1.0]
        >>> gains = ecosweep.open("island.zarr").summary("richness", versus={"area": 1})
        >>> gains.select("area", gained=gains["low"] > 0).rows()
        [(16, True), (256, True)]
        """
        sweep, names = self._sweep_of(output, table, along, failed)
        if table is None and versus is None and quantile is None and not names[1:]:
            notes = [sweep.failure_note(unasked=True), sweep.censoring_note(names[0])]
        else:
            sweep = estimates(sweep, names, versus, quantile)
            notes = sweep.remarks
        for note in filter(None, notes):
            warnings.warn(note, stacklevel=2)
        return sweep.summary(names[0])

    def plot(
        self,
        output: Outputs = None,
        *,
        x: str | None = None,
        y: str | None = None,
        by: str | None = None,
        where: Where = None,
        versus: Mapping[str, Any] | None = None,
        quantile: float | Sequence[float] | None = None,
        table: str | None = None,
        along: str = "time",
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
        output : str or list of str, optional
            A scalar output, or several for one axis. The default is the model's first.
        x : str, optional
            The parameter on the horizontal axis. The default is the one with the most values.
            Name another output to draw the one against the other, coloured by the parameter `by`.
        y : str, optional
            The parameter on the vertical axis. The output is then shown as colour.
        by : str, optional
            A parameter that gets a line for each value, or with `y` a panel for each.
        where : dict, str or list of str, optional
            Draw only some points: `{"growth": [1, 2]}`, or conditions such as `"noise<0.1"`.
        versus, quantile, table, along : optional
            Draw differences, quantiles or a table through time, as `summary` gives them.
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
        from ecosweep.figures.against import plot_against
        from ecosweep.figures.plots import plot_output

        sweep, names = self._sweep_of(output, table, along, failed)
        if sweep.runs.is_empty():
            raise InputError("There is no finished run to draw.")
        plain = table is None and versus is None and quantile is None and not names[1:]

        def drawn(outputs: list[str]) -> Sweep:
            """The reference need not be among the points that are drawn."""
            return (sweep if plain else estimates(sweep, outputs, versus, quantile)).where(where)

        if x in sweep.outputs:
            if y or names[1:] or isinstance(quantile, list | tuple):
                raise InputError(f"Against the output {x}, draw one estimate of one output.")
            return plot_against(axes, drawn([x]), x, drawn(names), names[0], by)
        if table is not None and x is None and along not in (y, by):
            x = along
        chosen = drawn(names).having(names[0]) if plain else drawn(names)
        return plot_output(chosen, names[0], axes, x=x, y=y, by=by)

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

    def export(self, table: FilePath | None = None, path: FilePath | None = None) -> None:
        """Write a table to a file, or the whole study to a folder, as `ecosweep export` does.

        With only a path, that folder gets every table as CSV, a Frictionless `datapackage.json`
        with each column's meaning, the spec, the model's source and a paragraph of methods.

        Parameters
        ----------
        table : str, optional
            `"runs"`, `"failures"`, or one of `tables`.
        path : str or path
            For a table, its ending gives the format: `.csv`, `.parquet`, or `.nc` for NetCDF,
            which holds the arrays of `to_xarray` and needs the `netcdf` extra. In CSV, text that a
            spreadsheet would take for a formula gets a leading apostrophe. For the whole study,
            it is a new or empty folder.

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
        >>> ecosweep.open("island.zarr").export("island-study/")
        >>> Path("island-study/datapackage.json").exists()
        True
        """
        if table is not None and path is not None:
            export_table(self._reader, str(table), Path(path))
        else:
            from ecosweep.report.archive import write_archive

            folder = table or path
            is_table = table in ("runs", "failures", *self.tables)
            if not folder or is_table or Path(folder).suffix.lower() in (*FORMATS, ".zip"):
                raise InputError("Give a table and a file for it, or only a folder for them all.")
            write_archive(self._reader, Path(folder))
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
        sections: Sequence[str] | None = None,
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
        sections : list of str, optional
            The only sections to compute, such as `outputs`, `abundance` or `species_area`, or
            `all`. By default a sweep's abundances are not fitted.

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
                self._reader,
                outputs=outputs,
                x=x,
                y=y,
                where=where,
                failed=failed,
                sections=sections,
            )
            draft.write_text(page, encoding="utf-8")
        return Path(path)
