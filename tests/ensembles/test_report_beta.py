"""The report's section on beta diversity."""

import numpy as np
import pytest

import ecosweep
from ecosweep.report.blocks import FigureBlock, TableBlock
from ecosweep.report.pooled import pooled_view
from ecosweep.report.sections import beta
from tests.ensembles import reports


def ponds(rng, shared=0):
    """At the end, three ponds have four species each, of which `shared` live in all."""
    rows = [(0, "north", "seed"), (0, "south", "seed")]
    for pond in ("north", "south", "east"):
        rows += [(9, pond, f"{i}" if i < shared else f"{pond} {i}") for i in range(4)]
    time, site, species = map(list, zip(*rows, strict=True))
    abundance = 1 + rng.poisson(5, len(rows))
    return {
        "census": {"time": np.array(time), "site": site, "species": species, "abundance": abundance}
    }


@pytest.mark.slow
def test_each_point_gets_the_beta_diversity_of_its_last_record():
    results = ecosweep.run(
        ponds, sweep={"shared": [0, 2, 4]}, replicates=3, seed=1, workers=1, progress=False
    )
    figure, table = reports.blocks(beta, reports.view_of(results), (FigureBlock, TableBlock))
    assert [float(cell.split()[0]) for cell in table.frame["β, order 0"]] == [3, 2, 1]
    assert figure.numbers.filter(index="gamma_0")["value"].item() == 12


def test_a_pooled_point_is_analysed_however_high_its_runs_are_numbered(monkeypatch):
    monkeypatch.setattr(beta, "MAX_RUNS", 3)
    stores = {
        f"sharing {shared}": ecosweep.run(
            ponds, params={"shared": shared}, replicates=3, seed=shared, workers=1, progress=False
        )
        for shared in (0, 2)
    }
    reader = ecosweep.concat(stores, pool=True)._reader
    assert reader.runs.filter(shared=2)["replicate"].min() == 3
    (table,) = reports.blocks(beta, pooled_view(reader, reader.sweep, []), TableBlock)
    assert [float(cell.split()[0]) for cell in table.frame["β, order 0"]] == [3, 2]


def fragile_ponds(rng, shared=0):
    if shared == 2 and rng.random() < 0.5:
        raise ValueError("dried out")
    return ponds(rng, shared)


@pytest.mark.filterwarnings("ignore:.*failed")
def test_a_point_with_many_failures_is_withheld_and_the_opening_is_not_blank(tmp_path):
    store = tmp_path / "ponds.zarr"
    design = {"sweep": {"shared": [0, 2, 4]}, "replicates": 12, "seed": 1}
    results = ecosweep.run(fragile_ponds, **design, store=store, workers=1, progress=False)
    (table,) = reports.blocks(beta, reports.view_of(results), TableBlock)
    assert table.frame["point"].to_list() == ["shared = 0", "shared = 4"]
    assert "See the sections below" in reports.report(store)[0].opening
