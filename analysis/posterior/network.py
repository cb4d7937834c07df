"""Small neural networks in NumPy, trained by Adam. Arrays have a column for each case."""

import hashlib
import itertools
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from ecosweep.analysis.common.arrays import Floats, Integers
from ecosweep.analysis.common.progress import Display

Loss = Callable[[Floats, Floats], tuple[float, Floats]]
"""From outputs and targets: the mean loss, and its gradient with respect to the outputs."""

NETWORKS = 3
_HIDDEN = (64, 64, 64)
_BATCH = 128
_MAX_GRADIENT = 5.0
_RATE = 0.005
_WARM_UP_STEPS = 100
_MIN_STEPS = 1500
_MAX_STEPS = 12_000
_AVERAGING = 0.02
_CROWDED = 0.25
"""A summary is ranked if this share of its values lie within 0.1 SD of their median."""
_KNOTS = np.r_[0, ndtr(np.linspace(-3, 3, 41)), 1]
"""Ranks are interpolated between these quantiles, which smooths out their chance steps."""
_LEAST_GAIN = 0.01
"""A smaller fall in the validation loss, in nats, is no reason to train for longer."""
_SCORE_EVERY = 100
_MAX_VALIDATION_ROWS = 2000
_FOLDS = 10
_CODE = [Path(__file__).with_name(name).read_bytes() for name in ("network.py", "posterior.py")]
"""All that decides how a network learns. It is read now, since an upgrade may replace the files."""


class Memory(Protocol):
    """Where weights are kept between calls, under a digest of the training that gave them."""

    def read(self, training: str, size: int) -> bytes | None: ...

    def write(self, training: str, weights: bytes) -> None: ...


class Network:
    """Layers with SiLU activations. All weights lie in one array, to be updated at once."""

    def __init__(self, sizes: tuple[int, ...], dtype: Any = np.float32) -> None:
        self.sizes = sizes
        shapes = [(outputs, inputs + 1) for inputs, outputs in itertools.pairwise(sizes)]
        self.weights = np.zeros(sum(map(math.prod, shapes)), dtype)
        self.gradient = np.zeros_like(self.weights)
        self._layers, self._gradients = (_views(a, shapes) for a in (self.weights, self.gradient))
        self._trace: list[tuple[Floats, Floats]] = []

    def initialise(self, rng: np.random.Generator, output_bias: Floats) -> None:
        for layer in self._layers:
            layer[:, :-1] = rng.normal(0, (layer.shape[1] - 1) ** -0.5, layer[:, :-1].shape)
        self._layers[-1] *= 0.1
        self._layers[-1][:, -1] = output_bias

    def __call__(self, inputs: Floats) -> Floats:
        """The inputs, like every layer's, end with a row of ones, which carries the biases."""
        self._trace = [(inputs, inputs)]
        for layer in self._layers[:-1]:
            total = layer @ inputs
            gate = np.tanh(0.5 * total)  # the logistic function, in a form that cannot overflow
            gate += 1
            gate *= 0.5
            inputs = np.empty((len(total) + 1, total.shape[1]), total.dtype)
            inputs[-1] = 1
            np.multiply(total, gate, out=inputs[:-1])
            self._trace.append((inputs, gate))
        return np.asarray(self._layers[-1] @ inputs)

    def backpropagate(self, slope: Floats) -> None:
        """Set `gradient`, given the gradient with respect to the outputs of the last call."""
        for depth in reversed(range(len(self._layers))):
            inputs, gate = self._trace[depth]
            np.matmul(slope, inputs.T, out=self._gradients[depth])
            if depth:
                slope = self._layers[depth][:, :-1].T @ slope
                slope *= gate + inputs[:-1] * (1 - gate)


def _views(flat: Floats, shapes: list[tuple[int, int]]) -> list[Floats]:
    parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


@dataclass(frozen=True)
class Standardiser:
    """Puts summaries on one scale, and drops those that never vary."""

    mean: Floats
    sd: Floats
    varies: Floats

    @classmethod
    def of(cls, summaries: Floats) -> "Standardiser":
        mean, sd = summaries.mean(axis=0), summaries.std(axis=0)
        varies = sd > 1e-9 * np.abs(mean)
        return cls(mean[varies], sd[varies], varies)

    def scores(self, summaries: Floats) -> Floats:
        return np.asarray((summaries[:, self.varies] - self.mean) / self.sd)


class Encoder:
    """Turns summaries into a network's inputs: standard scores, with outliers pulled in.

    Under a wide prior a raw count spans many decades, and its SD reflects only the top one. Such a
    summary is first replaced by the normal score of its rank.
    """

    def __init__(self, summaries: Floats) -> None:
        self._knots: dict[int, tuple[Floats, Floats]] = {}
        for place, column in enumerate(np.sort(summaries, axis=0).T):
            distinct = np.unique(column)
            if np.mean(np.abs(distinct - np.median(distinct)) < 0.1 * column.std()) > _CROWDED:
                knots = np.unique(np.quantile(column, _KNOTS, method="nearest"))
                below, up_to = (
                    np.searchsorted(column, knots),
                    np.searchsorted(column, knots, "right"),
                )
                self._knots[place] = knots, ndtri((below + up_to) / (2 * len(column)))
        self._standardiser = Standardiser.of(self._spread_out(summaries))

    def inputs(self, summaries: Floats) -> Floats:
        """From a row for each case to what a network takes."""
        softened = 3 * np.arcsinh(self._standardiser.scores(self._spread_out(summaries)) / 3)
        return np.vstack([softened.T, np.ones(len(summaries))], dtype=np.float32)

    def _spread_out(self, summaries: Floats) -> Floats:
        spread = summaries.astype(float)
        for place, knots in self._knots.items():
            spread[:, place] = np.interp(summaries[:, place], *knots)
        return spread


@dataclass(frozen=True)
class Ensemble:
    """Networks that learned the same thing from different starts."""

    encoder: Encoder
    networks: list[Network]

    def outputs(self, summaries: Floats) -> list[Floats]:
        inputs = self.encoder.inputs(summaries)
        return [network(inputs).astype(float) for network in self.networks]


def train(
    summaries: Floats,
    targets: Floats,
    draws: Integers,
    loss: Loss,
    output_bias: Callable[[np.random.Generator], Floats],
    rng: np.random.Generator,
    label: str = "",
    memory: Memory | None = None,
) -> Ensemble:
    """Each argument has a row for each case. A `label` shows progress."""
    encoder = Encoder(summaries)
    cases = encoder.inputs(summaries).T.copy(), targets.astype(np.float32), draws
    streams = rng.spawn(NETWORKS)
    networks = []
    for stream in streams:
        bias = output_bias(stream)
        networks.append(Network((cases[0].shape[1] - 1, *_HIDDEN, len(bias))))
        networks[-1].initialise(stream, bias)
    training = _digest(cases, loss, streams)
    size = sum(network.weights.nbytes for network in networks)
    if memory and (kept := memory.read(training, size)):
        rows = np.frombuffer(kept, np.float32).reshape(NETWORKS, -1)
        for network, weights in zip(networks, rows, strict=True):
            network.weights[:] = weights
    else:
        _fit_all(networks, cases, loss, streams, label)
        if memory:
            memory.write(training, b"".join(network.weights.tobytes() for network in networks))
    return Ensemble(encoder, networks)


def _digest(cases: tuple[Floats, ...], loss: Loss, streams: list[np.random.Generator]) -> str:
    layout = [(array.shape, array.dtype.str) for array in cases]
    states = [stream.bit_generator.state for stream in streams]
    digest = hashlib.sha256(repr([_CODE, loss.__name__, layout, states]).encode())
    for array in cases:
        digest.update(array.tobytes())
    return digest.hexdigest()


def _fit_all(
    networks: list[Network],
    cases: tuple[Floats, Floats, Integers],
    loss: Loss,
    streams: list[np.random.Generator],
    label: str,
) -> None:
    """Network i is validated on the draws whose number ends in i.

    So several observations of one run never fall on both sides.
    """
    inputs, targets, draws = cases
    stopping = threading.Event()
    steps = [0] * NETWORKS

    def fit(fold: int, rng: np.random.Generator) -> None:
        validating = draws % _FOLDS == fold
        scored = rng.permutation(np.flatnonzero(validating))[:_MAX_VALIDATION_ROWS]

        def batches() -> Iterator[tuple[Floats, Floats]]:
            for rows in _batches(np.flatnonzero(~validating), rng):
                if stopping.is_set():
                    return
                steps[fold] += 1
                yield inputs[rows].T, targets[rows].T

        _fit(networks[fold], loss, batches(), (inputs[scored].T, targets[scored].T))

    # NumPy releases the GIL. Each network has its own stream, so threads change no result.
    with ThreadPoolExecutor(NETWORKS) as pool, Display(bool(label)) as display:
        try:
            tasks = [pool.submit(fit, *each) for each in enumerate(streams)]
            while wait(tasks, 0.5).not_done:
                line = f"{label}: step {max(steps):,} of at most {_MAX_STEPS:,}"
                display.update(line, max(steps) / _MAX_STEPS)
            for task in tasks:
                task.result()
        finally:
            stopping.set()


def _batches(rows: Integers, rng: np.random.Generator) -> Iterator[Integers]:
    size = min(_BATCH, len(rows))
    while True:
        yield from rng.permutation(rows)[: len(rows) // size * size].reshape(-1, size)


def _fit(
    network: Network,
    loss: Loss,
    batches: Iterator[tuple[Floats, Floats]],
    validation: tuple[Floats, Floats],
) -> None:
    """Leave the network with the last running average of its weights that scored near the best."""
    weights = network.weights
    gradient = network.gradient
    average = Network(network.sizes)
    average.weights[:] = weights
    first, second = np.zeros_like(weights), np.zeros_like(weights)
    best = weights.copy()
    best_score = math.inf
    to_beat = math.inf
    gained_at = 0
    for step, (inputs, targets) in zip(range(1, _MAX_STEPS + 1), batches, strict=False):
        network.backpropagate(loss(network(inputs), targets)[1])
        gradient *= _MAX_GRADIENT / max(math.sqrt(gradient @ gradient), _MAX_GRADIENT)
        first *= 0.9
        first += gradient
        second *= 0.999
        second += gradient * gradient
        # Adam's constant factors are gathered here, to save passes over the arrays.
        factor = 0.1 / (1 - 0.9**step) * math.sqrt((1 - 0.999**step) / 0.001)
        decay = (1 + math.cos(math.pi * step / _MAX_STEPS)) / 2
        rate = _RATE * min(1, step / _WARM_UP_STEPS) * decay
        weights -= first * (rate * factor) / (np.sqrt(second) + 3e-7)
        average.weights += _AVERAGING * (weights - average.weights)
        if step % _SCORE_EVERY == 0:
            score = loss(average(validation[0]), validation[1])[0]
            # The score hardly sees a posterior's tails, which go on improving once it is level.
            if score < best_score + _LEAST_GAIN:
                best = average.weights.copy()
                best_score = min(score, best_score)
            if score < to_beat:
                to_beat = score - _LEAST_GAIN
                gained_at = step
            if step >= max(_MIN_STEPS, 2 * gained_at + 500):
                break
    weights[:] = best


def softmax(logits: Floats) -> tuple[Floats, Floats]:
    """The shares in each column, and the logarithm of each column's sum of exponentials."""
    top = logits.max(axis=0)
    # Anything smaller would lead to subnormal numbers, with which arithmetic is very slow.
    terms = np.exp(np.maximum(logits - top, -25))
    total = terms.sum(axis=0)
    return terms / total, top + np.log(total)
