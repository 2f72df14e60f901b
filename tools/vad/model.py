"""The network of dsp/src/vad/network.rs, its gradient, and the file of its weights.

The gradient is written out because that is several times faster on a CPU than a framework's.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from audio import Rng
from scenes import FEATURES

UNITS = 48
LANES = 16
WEIGHT_STEP = 1 / 2048
# Inputs and outputs of each layer, in the order of the file.
SHAPES = {
    "dense": (FEATURES, UNITS),
    "from_input": (UNITS, 3 * UNITS),
    "from_state": (UNITS, 3 * UNITS),
    "scores": (UNITS, 3),
}
HALF, ONE = np.float32(0.5), np.float32(1)

Floats = NDArray[np.float32]
Layer = tuple[Floats, Floats]
Weights = dict[str, Layer]
Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    return cast(Function, numba.njit(fastmath=True, error_model="numpy")(function))


def initial(rng: Rng) -> Weights:
    weights = {
        name: (rng.standard_normal((n, m), np.float32) / n**0.5, np.zeros(m, np.float32))
        for name, (n, m) in SHAPES.items()
    }
    # The update gates begin with memories from one hop to a second long.
    weights["from_input"][1][UNITS : 2 * UNITS] = np.linspace(-3.5, 1, UNITS)
    return weights


@compiled
def squash(x: np.float32) -> np.float32:
    return np.float32(x / np.sqrt(x * x + ONE))


@compiled
def slope(y: np.float32) -> np.float32:
    """The derivative of `squash` where its value is `y`."""
    rest = np.abs(ONE - y * y)
    return np.float32(rest * np.sqrt(rest))


@compiled
def recur(layer: Layer, bias: Floats, gates: Floats, recalled: Floats, states: Floats) -> None:
    """Fills `recalled` and `states[1:]`, and turns the inputs in `gates` into squashed sums."""
    for hop in range(len(gates)):
        np.dot(states[hop], layer[0], recalled[hop])
        for stream in range(gates.shape[1]):
            g, r = gates[hop, stream], recalled[hop, stream]
            old, new = states[hop, stream], states[hop + 1, stream]
            for i in range(len(r)):
                r[i] += layer[1][i]
            for i in range(len(g)):
                g[i] += bias[i]
            for i in range(2 * len(old)):
                g[i] = squash(g[i] + r[i])
            reset, update, candidate, memory = g, g[UNITS:], g[2 * UNITS :], r[2 * UNITS :]
            for i in range(len(old)):
                candidate[i] = squash(candidate[i] + (reset[i] * HALF + HALF) * memory[i])
            for i in range(len(old)):
                new[i] = old[i] + (update[i] * HALF + HALF) * (candidate[i] - old[i])


@compiled
def recur_back(back: Floats, gates: Floats, recalled: Floats, states: Floats, d: Floats) -> None:
    """Given the gradient `d` of `states[1:]`, replaces `gates` and `recalled` by theirs."""
    carried = np.zeros_like(d[0])
    for hop in range(len(gates) - 1, -1, -1):
        d[hop] += carried
        for stream in range(gates.shape[1]):
            g, r = gates[hop, stream], recalled[hop, stream]
            old, d_new = states[hop, stream], d[hop, stream]
            for i in range(UNITS):
                reset, update, candidate = g[i], g[UNITS + i], g[2 * UNITS + i]
                d_moved = d_new[i] * (update * HALF + HALF)
                d_candidate = d_moved * slope(candidate)
                g[i] = r[i] = d_candidate * r[2 * UNITS + i] * HALF * slope(reset)
                g[UNITS + i] = r[UNITS + i] = d_new[i] * (candidate - old[i]) * HALF * slope(update)
                g[2 * UNITS + i] = d_candidate
                r[2 * UNITS + i] = d_candidate * (reset * HALF + HALF)
                d_new[i] -= d_moved
        np.dot(recalled[hop], back, carried)
        carried += d[hop]


def flat(array: Floats) -> Floats:
    return array.reshape(-1, array.shape[-1])


def layer_gradient(inputs: Floats, d_outputs: Floats) -> Layer:
    d_outputs = flat(d_outputs)
    return flat(inputs).T @ d_outputs, np.ones(len(d_outputs), np.float32) @ d_outputs


class Pass:
    """Room for one run of the network. Arrays are by hop, then by stream."""

    def __init__(self, hops: int, streams: int) -> None:
        self.features = np.zeros((hops, streams, FEATURES), np.float32)
        self.heard, self.scratch = np.zeros((2, hops, streams, UNITS), np.float32)
        self.gates, self.recalled = np.zeros((2, hops, streams, 3 * UNITS), np.float32)
        self.states = np.zeros((hops + 1, streams, UNITS), np.float32)

    def forward(self, weights: Weights) -> Floats:
        """The two scores, and one for music that only helps the training, for `features`. The run goes on from `states[-1]`."""
        dense, from_input, from_state, scores = (weights[name] for name in SHAPES)
        self.states[0] = self.states[-1]
        np.matmul(flat(self.features), dense[0], out=flat(self.heard))
        self.heard += dense[1]
        np.maximum(self.heard, 0, out=self.heard)
        np.matmul(flat(self.heard), from_input[0], out=flat(self.gates))
        recur(from_state, from_input[1], self.gates, self.recalled, self.states)
        return self.states[1:] @ scores[0] + scores[1]

    def backward(self, weights: Weights, d_scores: Floats) -> Weights:
        """The gradient of the weights, from that of the last run's scores."""
        np.matmul(flat(d_scores), weights["scores"][0].T, out=flat(self.scratch))
        back = weights["from_state"][0].T.copy()
        recur_back(back, self.gates, self.recalled, self.states, self.scratch)
        np.matmul(flat(self.gates), weights["from_input"][0].T, out=flat(self.scratch))
        self.scratch *= self.heard > 0
        return {
            "dense": layer_gradient(self.features, self.scratch),
            "from_input": layer_gradient(self.heard, self.gates),
            "from_state": layer_gradient(self.states[:-1], self.recalled),
            "scores": layer_gradient(self.states[1:], d_scores),
        }


def export(path: Path, weights: Weights, idle_state: Floats) -> None:
    parts = [part for name in SHAPES for part in weights[name]] + [idle_state]
    padded = [np.pad(flat(part), ((0, 0), (0, -part.shape[-1] % LANES))).ravel() for part in parts]
    steps = np.rint(np.concatenate(padded) / WEIGHT_STEP)
    if np.abs(steps).max() > 32767:
        raise ValueError("a weight is too large for the file")
    path.write_bytes(steps.astype("<i2").tobytes())
