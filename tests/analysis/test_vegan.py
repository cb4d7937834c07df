"""Diversity against R's vegan, on vegan's own data sets."""

import subprocess

import numpy as np
import polars as pl
import pytest

from ecosweep import analysis
from tests.deploy.services import need, unavailable

SCRIPT = """
save <- function(name, x) write.csv(x, paste0(name, ".csv"), row.names = FALSE)
for (name in c("BCI", "mite", "dune", "sipoo", "varespec")) {
  x <- get(data(list = name))
  save(name, x)
  pool <- specpool(x)
  beta <- nestedbetasor(x)
  save(paste0(name, "_all"), data.frame(
    chao2 = pool$chao, jackknife_1 = pool$jack1,
    jackknife_2 = max(pool$jack2, pool$Species), t(beta)))
  save(paste0(name, "_curve"), data.frame(richness = specaccum(x, "exact")$richness))
  save(paste0(name, "_pairs"), data.frame(
    braycurtis = c(vegdist(x)), jaccard = c(vegdist(x, "jaccard", binary = TRUE)),
    sorensen = c(vegdist(x, binary = TRUE)), turnover = c(betadiver(x, "sim"))))
  shares <- x / rowSums(x)
  save(paste0(name, "_hill"), data.frame(gamma = c(renyi(colSums(shares), 0:2, hill = TRUE)),
    alpha = c(mean(specnumber(x)), exp(mean(diversity(x))), 1 / mean(1 - diversity(x, "simpson")))))
  if (name %in% c("BCI", "mite")) {
    rare <- rarefy(x, 8, se = TRUE)
    save(paste0(name, "_sites"), data.frame(
      richness = specnumber(x), shannon = diversity(x), simpson = diversity(x, "simpson"),
      hill_2 = diversity(x, "invsimpson"), chao1 = estimateR(x)[2, ], ace = estimateR(x)[4, ],
      rarefied = rare[1, ], sd = rare[2, ]))
  }
}
"""
SURVEYS = ["BCI", "mite", "dune", "sipoo", "varespec"]


@pytest.fixture(scope="module")
def vegan(tmp_path_factory):
    need("Rscript")
    if subprocess.run(["Rscript", "-e", "library(vegan)"], capture_output=True).returncode:
        unavailable("needs the R package vegan")
    folder = tmp_path_factory.mktemp("vegan")
    (folder / "run.R").write_text(f"library(vegan)\n{SCRIPT}")
    subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, capture_output=True)
    return lambda name: pl.read_csv(
        folder / f"{name}.csv", null_values="NA", infer_schema_length=None
    )


@pytest.mark.parametrize("name", ["BCI", "mite"])
def test_the_indices_of_each_site(vegan, name):
    matrix, wanted = vegan(name).to_numpy(), vegan(f"{name}_sites")
    found = analysis.diversity_by(matrix, size=8, fits=False).to_polars()
    found = found.with_columns(analysis.rarefy(matrix, 8, by="site").to_polars()["sd"])
    for column in wanted:
        # vegan gives no ACE without rare species, and no SD for the whole sample.
        defined = column.is_finite().fill_null(False)
        assert defined.mean() > 0.9
        ours = found[column.name].filter(defined).to_numpy()
        assert ours == pytest.approx(column.filter(defined).to_numpy(), rel=1e-8, abs=1e-6)


@pytest.mark.parametrize("name", SURVEYS)
def test_presences(vegan, name):
    presences = (vegan(name).to_numpy() > 0).astype(int)
    indices, wanted = analysis.diversity(presences), vegan(f"{name}_all")
    for index in ("chao2", "jackknife_1", "jackknife_2"):
        assert indices[index] == pytest.approx(wanted[index].item(), rel=1e-9)
    curve = analysis.rarefy(presences, range(1, len(presences) + 1)).to_polars()["richness"]
    assert curve.to_numpy() == pytest.approx(
        vegan(f"{name}_curve")["richness"].to_numpy(), rel=1e-9
    )


@pytest.mark.parametrize("name", SURVEYS)
def test_beta_diversity(vegan, name):
    beta = analysis.beta_diversity(vegan(name).to_numpy())
    for index in ("sorensen", "turnover", "nestedness"):
        assert beta[index] == pytest.approx(vegan(f"{name}_all")[index].item(), rel=1e-9)
    for part in vegan(f"{name}_hill"):
        assert [beta[f"{part.name}_{q}"] for q in range(3)] == pytest.approx(
            part.to_list(), rel=1e-9
        )
    for metric in vegan(f"{name}_pairs"):
        assert np.allclose(beta.pairwise(metric.name)["dissimilarity"], metric, rtol=1e-9)
