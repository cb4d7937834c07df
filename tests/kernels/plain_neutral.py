"""Hubbell's model in three plain forms: the urn, births and deaths, and the exact likelihood."""

import functools
from collections import Counter

import numpy as np
from scipy.special import gammaln


def urn(rng, individuals, biodiversity, immigration):
    """The abundances of one community."""
    members, immigrants = [], []
    dispersal = immigration * (individuals - 1) / (1 - immigration) if immigration < 1 else None
    for j in range(individuals):
        if j and dispersal is not None and rng.random() >= dispersal / (dispersal + j):
            members.append(members[rng.integers(j)])
        else:
            members.append(_immigrant(rng, immigrants, biodiversity))
    return sorted(Counter(members).values(), reverse=True)


def births_and_deaths(rng, individuals, biodiversity, immigration, deaths):
    """The abundances after so many deaths, each replaced by an immigrant or a local birth."""
    members, immigrants = [-1] * individuals, []
    for _ in range(deaths):
        dead = int(rng.random() * individuals)
        if rng.random() < immigration:
            members[dead] = _immigrant(rng, immigrants, biodiversity)
        else:
            members[dead] = members[dead - 1 - int(rng.random() * (individuals - 1))]
    return sorted(Counter(members).values(), reverse=True)


def _immigrant(rng, immigrants, biodiversity):
    count = len(immigrants)
    new = rng.random() < biodiversity / (biodiversity + count)
    immigrants.append(count if new else immigrants[rng.integers(count)])
    return immigrants[-1]


def log_likelihood(abundances, biodiversity, immigration):
    return log_likelihoods(abundances, [biodiversity], [immigration]).item()


def log_likelihoods(abundances, biodiversities, immigrations):
    """Etienne's (2005) sampling formula, with a row for each m and a column for each θ."""
    census = tuple(sorted(map(int, abundances)))
    theta, size, richness = np.array(biodiversities, float), sum(census), len(census)
    shared = gammaln(size + 1) - np.log(census).sum() + richness * np.log(theta)
    shared -= gammaln(np.array(list(Counter(census).values())) + 1).sum()
    ancestors, rows = np.arange(richness, size + 1), []
    terms = _log_k(census) - _log_rising(theta[:, None], ancestors)
    for m in immigrations:
        if m == 1:
            rows.append(terms[:, -1])
        else:
            dispersal = m * (size - 1) / (1 - m)
            summands = terms + ancestors * np.log(dispersal)
            top = summands.max(axis=1, keepdims=True)
            total = np.exp(summands - top, where=summands > top - 40, out=np.zeros_like(terms))
            rows.append(np.log(total.sum(axis=1)) + top[:, 0] - _log_rising(dispersal, size))
    return shared + np.array(rows)


def _log_rising(x, count):
    return gammaln(x + count) - gammaln(x)


@functools.cache
def _log_k(census):
    """ln K(D, A) for A from S to J: the coefficients of a product of polynomials, one a species."""
    stirling, product, n = np.zeros(1), np.zeros(1), 1
    for abundance in census:
        while n < abundance:  # unsigned Stirling numbers of the first kind, s(n, 1) to s(n, n)
            stirling = np.logaddexp(np.r_[stirling + np.log(n), -np.inf], np.r_[-np.inf, stirling])
            n += 1
        factor = stirling + gammaln(np.arange(1, n + 1)) - gammaln(n)
        longer = np.full(len(product) + n - 1, -np.inf)
        for shift, term in enumerate(factor):
            part = longer[shift : shift + len(product)]
            np.logaddexp(part, product + term, out=part)
        product = longer
    return product
