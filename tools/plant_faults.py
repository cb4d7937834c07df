"""Show that `ecosweep nightly` can fail: plant a subtle fault in a scratch copy of each kernel.

    python -m tools.plant_faults [FAULT]... [--full] [--seed N] [--workers N]

The exit status is 1 if any fault is missed. The repository is not touched.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Fault:
    meaning: str
    file: str
    """Below kernels/. Its folder is the model."""
    right: str
    wrong: str


FAULTS = {
    "webworld": Fault(
        "ecological efficiency is 10% low",
        "webworld/realisation.py",
        "params.efficiency,",
        "0.9 * params.efficiency,",
    ),
    "webworld_fast": Fault(
        "the fast engine alone counts 10% too many deaths by predation",
        "webworld/fixed_point.py",
        "(1.0 + deaths)",
        "(1.0 + 1.1 * deaths)",
    ),
    "island_web": Fault(
        "link strengths are drawn as u^1.1, not u",
        "island_web/assembly.py",
        "schedule.max_strength * uniform(web.stream)",
        "schedule.max_strength * uniform(web.stream) ** 1.1",
    ),
    "island_individuals": Fault(
        "the chance of death is 10% high",
        "island_individuals/rules.py",
        "(stream, rules.death_probability)",
        "(stream, 1.1 * rules.death_probability)",
    ),
    "network": Fault(
        "immigrants never come from the last tenth of the pool",
        "network/updates.py",
        "randint(stream, len(population))",
        "randint(stream, len(population) * 9 // 10)",
    ),
    "area_glv": Fault(
        "crowding drops the factor r, whose mean is 1",
        "area_glv/pool.py",
        'pool["growth"] / capacity',
        "1 / capacity",
    ),
    "shalom": Fault(
        "catastrophes kill 10% too few",
        "shalom/years.py",
        "rules.catastrophe_loss * uniform(stream)",
        "0.9 * rules.catastrophe_loss * uniform(stream)",
    ),
}


def plant(fault: Fault, folder: Path) -> None:
    """Make `folder`/ecosweep: the package as it is installed, but for the fault."""
    package = folder / "ecosweep"
    for source, place in [("ensembles", ""), ("kernels", "kernels"), ("analysis", "analysis")]:
        shutil.copytree(ROOT / source, package / place, ignore=shutil.ignore_patterns("*.pyc"))
    path = package / "kernels" / fault.file
    text = path.read_text(encoding="utf-8")
    if text.count(fault.right) != 1:
        raise click.ClickException(
            f"kernels/{fault.file} no longer has {fault.right!r} exactly once. Mend FAULTS."
        )
    path.write_text(text.replace(fault.right, fault.wrong), encoding="utf-8")


def night_with(fault: Fault, options: list[str]) -> dict[str, Any]:
    model = Path(fault.file).parent.name
    with tempfile.TemporaryDirectory() as folder:
        plant(fault, Path(folder))
        done = subprocess.run(
            [sys.executable, "-m", "ecosweep", "nightly", "--json", "--model", model, *options],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": folder, "NUMBA_CACHE_DIR": f"{folder}/compiled"},
            capture_output=True,
            text=True,
        )
    if not done.stdout:
        raise click.ClickException(f"The night did not finish:\n{done.stderr}")
    night: dict[str, Any] = json.loads(done.stdout)
    return night


@click.command(help=__doc__)
@click.argument("names", metavar="[FAULT]...", nargs=-1, type=click.Choice(list(FAULTS)))
@click.option("--full", is_flag=True, help="Run full nights, not quick ones.")
@click.option("--seed", default=1, show_default=True)
@click.option("--workers", type=int)
def main(names: tuple[str, ...], full: bool, seed: int, workers: int | None) -> None:
    options = [
        f"--seed={seed}",
        *["--quick"] * (not full),
        *[f"--workers={workers}"] * bool(workers),
    ]
    missed = False
    for name in names or FAULTS:
        checks = night_with(FAULTS[name], options)["checks"]
        # A check that merely could not run has detected nothing.
        caught = any(check["status"] == "regression" for check in checks)
        missed |= not caught
        click.echo(f"{name}: {FAULTS[name].meaning}: {'caught' if caught else 'MISSED'}")
        for check in checks:
            found = check["error"] or f"{check['reading']['score']:+.1f} standard errors"
            click.echo(f"  {check['status']:12}{check['name']}: {found}")
    sys.exit(missed)


if __name__ == "__main__":
    main()
