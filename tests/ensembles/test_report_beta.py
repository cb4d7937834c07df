"""The report's section on beta diversity."""

import numpy as np

import ecosweep
from ecosweep.report.blocks import FigureBlock, TableBlock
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


def test_each_point_gets_the_beta_diversity_of_its_last_record():
    results = ecosweep.run(
        ponds, sweep={"shared": [0, 2, 4]}, replicates=3, seed=1, workers=1, progress=False
    )
    figure, table = reports.blocks(beta, reports.view_of(results), (FigureBlock, TableBlock))
    assert [float(cell.split()[0]) for cell in table.frame["β, order 0"]] == [3, 2, 1]
    assert figure.numbers.filter(index="gamma_0")["value"].item() == 12
