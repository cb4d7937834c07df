"""The diversity of 1,000 sites, against R's vegan."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, cpu_seconds
from ecosweep import analysis

SIZES = list(range(12, 301, 12))
VEGAN = """
suppressMessages(library(vegan))
x <- as.matrix(read.table(commandArgs(TRUE)))
used <- system.time({
  specnumber(x); estimateR(x); rarefy(x, seq(12, 300, 12))
  for (index in c("shannon", "simpson", "invsimpson")) diversity(x, index)
})
cat(used[1] + used[2])
"""


def measure() -> Iterator[Figure]:
    random = np.random.default_rng(0)
    shares = random.lognormal(0, 1.5, 225) * random.gamma(2, size=(1000, 225))
    counts = random.multinomial(450, shares / shares.sum(axis=1, keepdims=True))

    def ours() -> None:
        analysis.diversity_by(counts, fits=False)
        analysis.rarefy(counts, SIZES, by="site")

    ours()
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(table := Path(folder, "counts.txt"), counts, "%d")
        (script := Path(folder, "vegan.R")).write_text(VEGAN)
        command = ["Rscript", script, table]
        ratios = [cpu_seconds(ours) / float(subprocess.check_output(command)) for _ in range(5)]
    what = "indices and rarefaction at 25 sizes, on 1,000 sites: time over vegan's"
    method = "a matrix of 225 species, in memory; only ours gives intervals; processor time"
    yield Figure(what, ratios, method)
