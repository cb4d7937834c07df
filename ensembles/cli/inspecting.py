"""`ecosweep status` and `ecosweep verify`"""

import sys
from typing import TYPE_CHECKING, Any

import click

from ecosweep.analysis.common.commands import command_line
from ecosweep.analysis.common.formatting import counted
from ecosweep.cli.shared import Whole, json_option, print_json, print_rows, printable

if TYPE_CHECKING:
    from ecosweep.api.results import Results
    from ecosweep.store.verify import Damage

_SHOWN = 10


@click.command()
@click.argument("store")
@json_option
def status(store: str, as_json: bool) -> None:
    """Show a store's progress, failures and warnings. This is safe to use during a run."""
    from ecosweep.store.checkpoints import saved_runs
    from ecosweep.store.manifest import FAILURES, POINTS, RUNS
    from ecosweep.store.snapshot import Snapshot
    from ecosweep.store.storage import storage_at

    storage = storage_at(store)
    writing = storage.has_writer()
    snapshot = Snapshot.latest(storage)
    manifest = snapshot.manifest
    results = None
    if manifest.rows(FAILURES):
        from ecosweep.api.results import Results

        results = Results(snapshot)
    done = manifest.rows(RUNS)
    planned = manifest.request.planned
    idle = "complete" if done >= planned else "stopped; run the spec again to go on"
    facts: dict[str, Any] = {
        "model": manifest.identity.model,
        "state": (storage.activity() or "running") if writing else idle,
        "runs": done,
        "planned": planned,
        "shard": manifest.request.shard,
        "failed": results.failures.height if results else 0,
        "checkpoints": len(saved_runs(storage)),
        "points": manifest.rows(POINTS),
        "seed": manifest.identity.seed,
        "swept": manifest.identity.swept,
        "tables": {name: manifest.table_rows(name) for name in manifest.tables},
        "warnings": manifest.warnings,
        "format": manifest.format,
        "history": [
            each.model_dump(exclude={"parts", "repeatable"}) | {"code_version": number}
            for each, number in zip(manifest.history, manifest.version_numbers(), strict=True)
        ],
    }
    if as_json:
        print_json(facts | {"failures": results.failures.head(1000).to_dicts() if results else []})
        return
    click.echo(f"{store}: {printable(facts['model'])}, seed {facts['seed']}, {facts['state']}")
    print_rows(_status_rows(facts))
    for line in failure_lines(results) if results else ():
        click.echo(line)


def _status_rows(facts: dict[str, Any]) -> list[list[str]]:
    rows = [["runs", f"{facts['runs']:,} of {facts['planned']:,} done, {facts['failed']:,} failed"]]
    if facts["shard"]:
        rows.append(["shard", "{} of {}".format(*facts["shard"])])
    if facts["checkpoints"]:
        rows.append(["begun but unfinished", counted(facts["checkpoints"], "run")])
    if facts["swept"]:
        rows.append(
            ["sweep", f"{counted(facts['points'], 'point')} of {', '.join(facts['swept'])}"]
        )
    rows += [[f"table {name}", counted(count, "row")] for name, count in facts["tables"].items()]
    rows += [
        ["warning", f"in {counted(n, 'run')}: {text}"] for text, n in facts["warnings"].items()
    ]
    for software in facts["history"]:
        version = software["versions"]["ecosweep"]
        code = software["code"]
        if len(facts["history"]) > 1:
            code += f" (code version {software['code_version']})"
        since = f"from run {software['first_run'] + 1:,}"
        rows.append([since, f"ecosweep {version}, model code {code}, {software['date'][:10]}"])
    return rows


def failure_lines(results: "Results") -> list[str]:
    """The commonest errors, each with its first run."""
    failures = results.failures["point", "replicate", "error"]
    kinds = failures.group_by("error", maintain_order=True).len()
    firsts = failures.unique("error", keep="first", maintain_order=True)
    found = firsts.join(kinds, on="error").sort("len", descending=True, maintain_order=True)
    lines = []
    for point, replicate, error, count in found.head(_SHOWN).iter_rows():
        more = f" and {count - 1:,} more" if count > 1 else ""
        lines.append(f"  point {point}, replicate {replicate}{more}: {printable(error)}")
    return lines


@click.command()
@click.argument("store")
@click.option(
    "--repair", is_flag=True, help="Forget damaged runs, so that `run` computes them again."
)
@click.option(
    "--replay",
    type=Whole(1),
    help="Also compute N stored runs again, and compare them with the store.",
)
@click.option("--model", metavar="FILE.py:FUNCTION", help="The model to replay, if it has moved.")
@json_option
def verify(store: str, repair: bool, replay: int | None, model: str | None, as_json: bool) -> None:
    """Check a store for damage, and name the runs affected.

    --replay runs the model that the store names, so use it only on a store that you trust.
    """
    if model is not None and replay is None:
        raise click.UsageError("--model is used only by --replay. Add --replay N.")

    from ecosweep.store import repair as repairs
    from ecosweep.store.snapshot import Snapshot
    from ecosweep.store.storage import storage_at
    from ecosweep.store.verify import find_damage

    storage = storage_at(store)
    snapshot = Snapshot.latest(storage)
    damage = repairs.repair(storage) if repair else find_damage(snapshot)
    damaged = bool(damage.problems) and not repair
    if not as_json:
        _print_damage(store, damage, repair)
    replayed: list[dict[str, Any]] = []
    if replay is not None and not damaged:
        from ecosweep.api.replay import replay_runs

        frame, changes = replay_runs(Snapshot.latest(storage), replay, model)
        replayed = frame.to_dicts()
        if not as_json:
            _print_replay(replayed, changes)
    if as_json:
        runs = [{"point": point, "replicate": replicate} for point, replicate in damage.runs]
        found = {"damaged_chunks": damage.problems, "damaged_runs": runs, "replayed": replayed}
        repaired = repair and bool(damage.problems)
        print_json({"chunks": damage.chunk_count, **found, "repaired": repaired})
    sys.exit(damaged or not all(run["same"] for run in replayed))


def _print_replay(replayed: list[dict[str, Any]], changes: list[str]) -> None:
    different = [run for run in replayed if not run["same"]]
    said = f"Computed {counted(len(replayed), 'run')} again"
    if not different:
        exact = all(run["exact"] for run in replayed)
        click.echo(
            f"{said}, with the same results {'bit for bit' if exact else 'but for rounding'}."
        )
        return
    click.echo(f"{said}, and the results differ from the store in {len(different):,}:")
    print_rows(
        [f"point {r['point']}, replicate {r['replicate']}:", r["difference"]]
        for r in different[:_SHOWN]
    )
    for change in changes:
        click.echo(printable(change))


def _print_damage(store: str, damage: "Damage", repaired: bool) -> None:
    if not damage.problems:
        click.echo(f"{store} is sound: {counted(damage.chunk_count, 'chunk')} checked.")
        return
    click.echo(f"{store} has {counted(len(damage.problems), 'damaged file')}.")
    print_rows(list(damage.problems.items())[:_SHOWN])
    if not damage.runs:
        remedy = f"`ecosweep verify --repair {command_line(store)}` repairs the store."
        remedy = "The store has been repaired." if repaired else remedy
        click.echo(f"No finished run is lost. {remedy}")
        return
    click.echo(f"That touches {counted(len(damage.runs), 'run')}:")
    replicates: dict[int | None, list[int]] = {}
    for point, replicate in damage.runs:
        if replicate is not None:
            replicates.setdefault(point, []).append(replicate)
    for point, numbers in list(replicates.items())[:_SHOWN]:
        name = "an unreadable point" if point is None else f"point {point}"
        click.echo(f"  {name}, replicates {_ranges(sorted(numbers))}")
    if len(replicates) > _SHOWN:
        click.echo("  and more; --json lists them all")
    click.echo(
        "They are forgotten. Run the spec again to compute them."
        if repaired
        else f"`ecosweep verify --repair {command_line(store)}` forgets them, for `run` to redo."
    )


def _ranges(numbers: list[int]) -> str:
    present = set(numbers)
    firsts = [n for n in sorted(present) if n - 1 not in present]
    lasts = [n for n in sorted(present) if n + 1 not in present]
    return ", ".join(f"{a}-{b}" if b > a else str(a) for a, b in zip(firsts, lasts, strict=True))
