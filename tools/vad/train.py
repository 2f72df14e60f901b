"""Trains the network on WORK/scenes, and writes its weights."""

import argparse
import pickle
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.nn import softplus

import model
import scenes
from audio import Rng
from model import Floats, Pass, Weights
from scenes import HOP, HOPS, LATE_HOPS, PROMPT_HOPS, Label, Labels

STREAMS = 64
CHUNK_HOPS = 128
# False starts within this many hops would be one segment, so they cost as one.
BLOCK_HOPS = 32
FALSE_START_COST, SLOW_START_COST, MISS_COST = 3.0, 1.5, 1.5
# A tone, a modem or music goes on and on, so a false start on one costs this many times more.
SIGNALLING_FACTOR, MUSIC_FACTOR = 3.0, 2.0


class Data:
    def __init__(self, directory: Path) -> None:
        paths = sorted(directory.glob("*.features.npy"))
        self.features = [scene for path in paths for scene in np.asarray(np.load(path, "r"))]
        paths = sorted(directory.glob("*.labels.npy"))
        self.labels = np.concatenate([np.load(path) for path in paths])
        # A map that centres and partly decorrelates the features, which speeds learning.
        sample = np.concatenate([scene[::16] for scene in self.features[:1000]]).astype(float)
        variances, axes = np.linalg.eigh(np.cov(sample.T))
        self.whitening = (axes / np.sqrt(variances + 0.15) @ axes.T).astype(np.float32)
        self.centring = (-sample.mean(axis=0) @ self.whitening).astype(np.float32)

    def folded(self, weights: Weights) -> Weights:
        """Weights for plain features, from those for whitened ones."""
        matrix, bias = weights["dense"]
        return weights | {"dense": (self.whitening @ matrix, self.centring @ matrix + bias)}

    def unfolded(self, gradient: Weights) -> Weights:
        """The gradient of the argument of `folded`, from that of its result."""
        matrix, bias = gradient["dense"]
        return gradient | {
            "dense": (self.whitening.T @ matrix + np.outer(self.centring, bias), bias)
        }

    def chunks(self, rng: Rng, features: Floats) -> Iterator[tuple[Labels, bool]]:
        """Fills `features`, for ever. Yields the labels, and whether new scenes begin."""
        while True:
            chosen = rng.integers(len(self.labels), size=STREAMS)
            for at in range(0, HOPS, CHUNK_HOPS):
                for stream, scene in enumerate(chosen):
                    features[:, stream] = self.features[scene][at : at + CHUNK_HOPS]
                yield self.labels[chosen, at : at + CHUNK_HOPS].swapaxes(0, 1), at == 0


def deadline_cost(onset: Array, deadlines: Array, hops: int) -> Array:
    """The cost of a score that stayed low through the hops before each deadline."""
    odds = jnp.exp(2 * jnp.clip(onset, -20, 20))
    windows = np.tri(CHUNK_HOPS, k=0) - np.tri(CHUNK_HOPS, k=-hops)
    cost = softplus(-jnp.log(windows[hops - 1 :] @ odds) / 2)
    # Some onsets drown in the noise. A cost that levels off keeps them from teaching guesswork.
    return jnp.sum(3 * jnp.log1p(cost / 3) * deadlines[hops - 1 :])


def loss(scores: Array, labels: Array) -> Array:
    """The onset score is judged as a user would, by segment, and the others by frame."""
    onset, speech, music = scores[..., 0], scores[..., 1], scores[..., 2]
    barred = jnp.where(labels[..., Label.MUST_NOT_START], onset, -30)
    false_starts = softplus(barred.reshape(-1, BLOCK_HOPS, STREAMS).max(axis=1))
    false_starts *= jnp.where(labels[0, :, Label.SIGNALLING], SIGNALLING_FACTOR, 1)
    false_starts *= jnp.where(labels[::BLOCK_HOPS, :, Label.MUSIC], MUSIC_FACTOR, 1)
    frames = softplus(-speech) * labels[..., Label.SPEECH]
    frames += softplus(speech) * labels[..., Label.NOT_SPEECH]
    frames += softplus(jnp.where(labels[..., Label.MUSIC], -music, music)) / 4
    total = (
        FALSE_START_COST * false_starts.sum()
        + SLOW_START_COST * deadline_cost(onset, labels[..., Label.PROMPT_DEADLINE], PROMPT_HOPS)
        + MISS_COST * deadline_cost(onset, labels[..., Label.LATE_DEADLINE], LATE_HOPS)
        + frames.sum() / 16
    )
    return total / STREAMS


def train(
    data: Data, weights: Weights, steps: int, rate: float
) -> Iterator[tuple[Weights, Floats]]:
    """Yields the weights so far, now and then, with the state that a long silence leaves."""
    schedule = optax.warmup_cosine_decay_schedule(0, rate, 100, steps, rate / 100)
    optimiser = optax.chain(optax.clip_by_global_norm(1), optax.adamw(schedule, weight_decay=0.03))
    judge, update = jax.jit(jax.value_and_grad(loss)), jax.jit(optimiser.update)
    rng, moments, totals = np.random.default_rng(steps), optimiser.init(weights), []
    batch, idle = Pass(CHUNK_HOPS, STREAMS), Pass(256, 1)
    idle.features[:] = scenes.features(np.zeros((1, HOP), np.int16))

    for step, (labels, fresh) in enumerate(islice(data.chunks(rng, batch.features), steps), 1):
        folded = data.folded(weights)
        if fresh:
            # Half the scenes begin as a stream does. The others follow whatever came before.
            idle.forward(folded)
            batch.states[-1, rng.random(STREAMS) < 0.5] = idle.states[-1]
        total, d_scores = judge(batch.forward(folded), labels)
        gradient = data.unfolded(batch.backward(folded, np.asarray(d_scores)))
        changes, moments = update(gradient, moments, weights)
        weights = jax.tree.map(np.add, weights, jax.device_get(changes))
        totals.append(float(total))
        if step % 1000 == 0 or step == steps:
            print(f"{step}: loss {np.mean(totals[-1000:]):.4f}, {time.process_time():.0f} s")
            for _ in range(200):
                idle.forward(data.folded(weights))
            yield weights, idle.states[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--steps", type=int, default=50000)
    parser.add_argument("--rate", type=float, default=0.005)
    parser.add_argument("--resume", action="store_true", help="go on from WORK/checkpoint.pickle")
    arguments = parser.parse_args()
    data, checkpoint = Data(arguments.work / "scenes"), arguments.work / "checkpoint.pickle"
    start = model.initial(np.random.default_rng(1))
    if arguments.resume:
        start = pickle.loads(checkpoint.read_bytes())
    for weights, rest in train(data, start, arguments.steps, arguments.rate):
        checkpoint.write_bytes(pickle.dumps(weights))
        model.export(arguments.work / "weights.bin", data.folded(weights), rest)


if __name__ == "__main__":
    main()
