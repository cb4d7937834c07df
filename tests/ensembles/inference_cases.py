"""Models whose posteriors are known, and measures of the distance to them."""

import numpy as np
from scipy.spatial import KDTree

from tests.kernels.plain_neutral import log_likelihoods

THETA = {"biodiversity": {"from": 1, "to": 1000, "scale": "log"}}
BOTH = THETA | {"immigration": {"from": 0.001, "to": 1, "scale": "log"}}
NEUTRAL = {
    "hubbell": {"model": "neutral", "priors": BOTH},
    "ewens": {"model": "neutral", "params": {"immigration": 1}, "priors": THETA},
}


class ExactNeutral:
    """The posterior of `hubbell`, on a grid of prior quantiles, by Etienne's formula."""

    def __init__(self, census, cells=150):
        self.edges = np.linspace(0, 1, cells + 1)
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        logs = log_likelihoods(census, 1000**middles, [*0.001 ** (1 - middles), 1])
        *hubbell, ewens = np.exp(logs - logs.max())
        self.mass = np.transpose(hubbell) / np.sum(hubbell)
        self.probability = np.mean(hubbell) / (np.mean(hubbell) + ewens.mean())

    def distance(self, biodiversity, immigration, weights=None):
        """The largest gap between marginal distribution functions, over both parameters."""
        quantiles = np.log10(biodiversity) / 3, 1 + np.log10(immigration) / 3
        gaps = []
        for axis, values in zip((1, 0), quantiles, strict=True):
            shares = np.histogram(values, self.edges, weights=weights)[0]
            gaps.append(np.abs(np.cumsum(shares / shares.sum() - self.mass.sum(axis))).max())
        return float(max(gaps))


def _moon(rng, size=None):
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2, size), rng.normal(0.1, 0.01, size)
    return radius * np.cos(angle) + 0.25, radius * np.sin(angle)


def two_moons(rng, *, a=0.0, b=0.0):
    """The benchmark of Lueckmann et al. (2021). Both priors are from −1 to 1."""
    x, y = _moon(rng)
    return {"x": x - abs(a + b) / 2**0.5, "y": y + (b - a) / 2**0.5}


def exact_moons(data, count, rng):
    x, y = _moon(rng, 100 * count)
    total, difference = (x - data["x"]) * 2**0.5, (data["y"] - y) * 2**0.5
    signed = total * rng.choice([-1, 1], len(total))
    samples = np.column_stack([signed - difference, signed + difference]) / 2
    return samples[(total >= 0) & (np.abs(samples).max(axis=1) <= 1)][:count]


def c2st(exact, samples):
    """How often a sample's 15 nearest neighbours tell which set it is from. 0.5 is perfect."""
    pooled = np.vstack([exact, samples]) / exact.std(axis=0)
    labels = np.repeat([0, 1], [len(exact), len(samples)])
    neighbours = KDTree(pooled).query(pooled, 16)[1][:, 1:]
    return float(np.mean((labels[neighbours].mean(axis=1) > 0.5) == labels))


def lognormal(rng, *, spread=1.0, unused=0.0, fails=False):
    if rng.random() < 0.5 * fails:
        raise ValueError("the community collapsed")
    return {"species": {"abundance": rng.lognormal(0, spread, 40)}}


def lognormal_census(size=1000):
    """Of a community with a spread of 1."""
    rng = np.random.default_rng(0)
    weights = lognormal(rng)["species"]["abundance"]
    return rng.multinomial(size, weights / weights.sum())


def poisson(rng, *, rate=1.0):
    return {"k": rng.poisson(rate)}


def binomial(rng, *, rate=0.5, trials=100):
    return {"k": rng.binomial(trials, rate)}


def error_of_ends(interval, exact):
    """How far the worse end of a 95% interval is off, as a share of the exact interval's width."""
    ends = exact.ppf([0.025, 0.975])
    return np.abs(interval - ends).max() / np.ptp(ends)


def one_island(rng, *, area=1.0, c=5.0, z=0.25):
    return {"richness": rng.poisson(c * area**z)}
