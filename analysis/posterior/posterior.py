"""Posteriors and model probabilities, learned from simulations.

A parameter is learned as z = Φ⁻¹(u), where u is its prior quantile, so no sample can leave the
prior. The density of z given the summaries is a mixture of Gaussians, whose weights, means and
precisions are the outputs of a network.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.posterior.network import Ensemble, Memory, softmax, train

COMPONENTS = 16
_LOG_DIAGONAL = (-5, 9)
_EDGE = 1e-9


def normal_scores(quantiles: Floats) -> Floats:
    return np.asarray(ndtri(np.clip(quantiles, _EDGE, 1 - _EDGE)))


@functools.cache
def _above_diagonal(size: int) -> tuple[Integers, ...]:
    return np.triu_indices(size, 1)


def _unpacked(outputs: Floats, size: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The logits, the means, ln of the diagonal of U, and U, where the precision is UᵀU.

    The last two axes of each are the component and the case.
    """
    parts = outputs.reshape(-1, COMPONENTS, outputs.shape[-1])
    log_diagonal = np.minimum(
        np.maximum(parts[1 + size : 1 + 2 * size], _LOG_DIAGONAL[0]), _LOG_DIAGONAL[1]
    )
    factor = np.zeros((size, size, *parts.shape[1:]), outputs.dtype)
    np.exp(log_diagonal, out=factor.reshape(-1, *parts.shape[1:])[:: size + 1])
    factor[_above_diagonal(size)] = parts[1 + 2 * size :]
    return parts[0], parts[1 : 1 + size], log_diagonal, factor


def mixture_loss(outputs: Floats, z: Floats) -> tuple[float, Floats]:
    """The mean of −ln q(z), apart from a constant, and its gradient."""
    size, cases = z.shape
    logits, means, log_diagonal, factor = _unpacked(outputs, size)
    offset = z[:, None] - means
    whitened = (factor * offset).sum(axis=1)
    weights, log_total = softmax(logits)
    shares, log_density = softmax(logits + (log_diagonal - 0.5 * whitened**2).sum(axis=0))
    pull = shares * whitened
    slope = np.empty_like(outputs, order="C").reshape(-1, COMPONENTS, cases)
    slope[0] = weights - shares
    slope[1 : 1 + size] = -(factor * pull[:, None]).sum(axis=0)
    unclipped = (log_diagonal > _LOG_DIAGONAL[0]) & (log_diagonal < _LOG_DIAGONAL[1])
    diagonal = factor.reshape(-1, COMPONENTS, cases)[:: size + 1]
    slope[1 + size : 1 + 2 * size] = (pull * offset * diagonal - shares) * unclipped
    rows, columns = _above_diagonal(size)
    slope[1 + 2 * size :] = pull[rows] * offset[columns]
    slope /= cases
    return float((log_total - log_density).sum()) / cases, slope.reshape(outputs.shape)


def choice_loss(logits: Floats, chosen: Floats) -> tuple[float, Floats]:
    """The mean cross-entropy, and its gradient. `chosen` is 1 for the true model and else 0."""
    shares, log_total = softmax(logits)
    cases = logits.shape[1]
    return float(log_total.sum() - (logits * chosen).sum()) / cases, (shares - chosen) / cases


@dataclass(frozen=True)
class Posterior:
    """The posterior of the parameters' prior quantiles, for any summaries."""

    ensemble: Ensemble
    size: int

    @classmethod
    def learn(
        cls,
        summaries: Floats,
        quantiles: Floats,
        draws: Integers,
        rng: np.random.Generator,
        label: str = "",
        memory: Memory | None = None,
    ) -> "Posterior":
        """Each argument has a row for each observation of a run."""
        size = quantiles.shape[1]

        def output_bias(rng: np.random.Generator) -> Floats:
            bias = np.zeros((1 + size + size * (size + 1) // 2, COMPONENTS))
            bias[1 : 1 + size] = rng.normal(0, 0.5, (size, COMPONENTS))
            return bias.ravel()

        z = normal_scores(quantiles)
        return cls(train(summaries, z, draws, mixture_loss, output_bias, rng, label, memory), size)

    def sample(self, summaries: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Prior quantiles, a row for each sample, given the summaries of one data set."""
        weights, means, roots = (part[0] for part in self._mixture(summaries[None]))
        chosen = rng.choice(len(weights), count, p=weights)
        noise = rng.standard_normal((count, self.size, 1))
        z = means[chosen] + (roots[chosen] @ noise)[..., 0]
        return np.asarray(ndtr(z).clip(_EDGE, 1 - _EDGE))

    def ranks(self, summaries: Floats, quantiles: Floats) -> Floats:
        """For each row and parameter, the share of the posterior that lies below the truth."""
        weights, means, roots = self._mixture(summaries)
        distance = (normal_scores(quantiles)[:, None] - means) / np.linalg.norm(roots, axis=-1)
        return np.asarray((weights[..., None] * ndtr(distance)).sum(axis=1))

    def _mixture(self, summaries: Floats) -> tuple[Floats, Floats, Floats]:
        """The weights, means and U⁻¹ of all networks' components, by case and then component."""
        parts = [_unpacked(outputs, self.size) for outputs in self.ensemble.outputs(summaries)]
        weights = np.concatenate([softmax(part[0])[0] for part in parts]) / len(parts)
        means, factors = (np.concatenate([part[i] for part in parts], axis=-2) for i in (1, 3))
        return weights.T, means.T, np.linalg.inv(factors.transpose(3, 2, 0, 1))


@dataclass(frozen=True)
class ModelChoice:
    """The probability of each model, for any summaries."""

    ensemble: Ensemble

    @classmethod
    def learn(
        cls,
        summaries: list[Floats],
        draws: list[Integers],
        rng: np.random.Generator,
        label: str = "",
        memory: Memory | None = None,
    ) -> "ModelChoice":
        """The lists have an item for each model. A model with fewer rows is less probable."""
        count = len(summaries)
        chosen = np.repeat(np.eye(count), list(map(len, summaries)), axis=0)
        cases = np.vstack(summaries), chosen, np.concatenate(draws)
        return cls(train(*cases, choice_loss, lambda _: np.zeros(count), rng, label, memory))

    def probabilities(self, summaries: Floats) -> Floats:
        """A row for each row of summaries, and a column for each model."""
        shares = [softmax(logits)[0].T for logits in self.ensemble.outputs(summaries)]
        return np.asarray(np.mean(shares, axis=0))
