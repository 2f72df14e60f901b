"""Fits the weights of dsp/src/dtmf/verdict.rs on WORK/corpus/train, and prints them.

It is a logistic regression in which a key press counts as heard if any of its judgements passes.
"""

import argparse
import itertools
import subprocess
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

import audio
from audio import Signal
from key_presses import SLOT, conditions, talk_off
from scenes import load

BLOCK = 40
TONE_FAULTS, FAULTS = 5, 10
MAX_PENALTY = 25
# The penalty that multiplies the odds against a digit by e.
SCALE = 2.5
# The cost of a false judgement, and of a digit that is lost in each condition.
FALSE_COST = 25
LOST_COSTS = {
    "At the limits": 30,
    "After the GSM full-rate codec": 30,
    "Under speech": 10,
    "Under speech, uneven": 10,
    "In noise": 0.3,
}
# Presses under noise and speech are fitted at each of these, so that weak ones count too.
LINE_GAINS_DB = (0, -6, -11)

Floats = NDArray[np.float64]


def judgements(signal: Signal) -> Floats:
    """A row for each: the block's number, the key's code, whether it is clean, and its faults."""
    program = Path(__file__).parents[2] / "target/release/examples/dtmf_faults"
    samples = audio.through_alaw(signal).tobytes()
    raw = subprocess.run(program, input=samples, stdout=subprocess.PIPE, check=True).stdout
    return np.frombuffer(raw, "<f4").reshape(-1, 3 + FAULTS).astype(float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    corpus = parser.parse_args().work / "corpus" / "train"
    speech, rng = load(corpus / "speech"), np.random.default_rng(1)
    clips, digits, costs = [clip for voice in speech.values() for clip in voice], [], []
    for case, db in itertools.product(conditions(rng, clips, 1000), LINE_GAINS_DB):
        if case.condition == "At the limits" and db:
            continue
        rows = judgements(case.signal * audio.gain(db))
        slots = rows[:, 0] * BLOCK // SLOT
        for slot, key in enumerate(case.keys):
            own = rows[(slots == slot) & (rows[:, 1] == ord(key))]
            # The weights decide nothing for a pair that was never judged, or is clean.
            if len(own) and not own[:, 2].any():
                digits.append(own[:, 3:])
                costs.append(LOST_COSTS[case.condition])
    others = [judgements(signal) for signal in talk_off(speech, -12)]
    others += [judgements(signal) for signal in talk_off(load(corpus / "music"), -15)]
    false = np.concatenate([rows[rows[:, 2] == 0, 3:] for rows in others])
    faults, firsts = np.concatenate(digits), np.cumsum([0, *map(len, digits[:-1])])
    units = false.mean(axis=0)

    def best_penalties(weights: Floats) -> Floats:
        return np.asarray(np.minimum.reduceat(faults @ weights, firsts))

    def loss(scaled: Floats) -> float:
        lost = np.logaddexp(0, (best_penalties(scaled / units) - MAX_PENALTY) / SCALE)
        accepted = np.logaddexp(0, (MAX_PENALTY - false @ (scaled / units)) / SCALE)
        return float(lost @ costs + FALSE_COST * accepted.sum()) / len(digits)

    fitted = minimize(loss, np.full(FAULTS, 5.0), method="L-BFGS-B", bounds=[(0, None)] * FAULTS)
    weights = np.array([float(f"{weight:.2g}") for weight in fitted.x / units])
    print("TONE_WEIGHTS", weights[:TONE_FAULTS].tolist())
    print("INTERFERENCE_WEIGHTS", weights[TONE_FAULTS:].tolist())
    print(f"{(best_penalties(weights) < MAX_PENALTY).sum()} of {len(digits)} marginal digits pass.")
    print(
        f"The least penalties of {len(false)} other pairs:", np.sort(false @ weights)[:8].round(1)
    )


if __name__ == "__main__":
    main()
