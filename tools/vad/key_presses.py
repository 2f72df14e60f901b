"""Key presses under the conditions in which the DTMF receiver is fitted and measured."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

import audio
from audio import MS, RATE, RMS_AT_0_DBM0, Rng, Signal, gain
from sounds import DTMF_HZ, white

KEYS = "123A456B789C*0#D"
SPEEDS = (0.8, 0.9, 1, 1.15, 1.3)
# Each press has this long to itself, and begins in the first half.
SLOT = 300 * MS


@dataclass
class Presses:
    condition: str
    signal: Signal
    keys: str
    # In samples.
    starts: list[int]


def presses(rng: Rng, condition: str, count: int, ms: int, draw: Callable[[], Signal]) -> Presses:
    """`draw` gives the levels of the two tones in dBm0, and their errors in per cent."""
    signal, keys = np.zeros(count * SLOT, np.float32), rng.integers(16, size=count)
    starts = np.arange(count) * SLOT + rng.integers(20 * MS, SLOT // 2, size=count)
    time = np.arange(ms * MS) / RATE
    for key, start in zip(keys, starts, strict=True):
        pitches = DTMF_HZ[0][key // 4], DTMF_HZ[1][key % 4]
        for hz, dbm0, error in zip(pitches, *draw(), strict=True):
            wave = np.sin(2 * np.pi * (hz * (1 + error / 100) * time + rng.random()))
            signal[start : start + len(time)] += wave * 2**0.5 * RMS_AT_0_DBM0 * gain(dbm0)
    return Presses(condition, signal, "".join(KEYS[key] for key in keys), starts.tolist())


def conditions(rng: Rng, speech: list[Signal], count: int) -> Iterator[Presses]:
    def exact(dbm0: float) -> Callable[[], Signal]:
        return lambda: np.array([[dbm0, dbm0], [0, 0]])

    def usual() -> Signal:
        return np.array([rng.uniform(-20, -8) + rng.uniform(-2, 2, 2), rng.uniform(-0.8, 0.8, 2)])

    def at_limits() -> Signal:
        levels = rng.uniform(-28, -10) + rng.permutation([0, rng.choice([0, 6])])
        return np.array([levels, rng.choice([-1.5, 0, 1.5], 2)])

    def talk(dbm0: float) -> Signal:
        clips = [audio.at_level(speech[at], dbm0) for at in rng.integers(len(speech), size=count)]
        return np.resize(np.concatenate(clips), count * SLOT)

    yield presses(rng, "At the limits", count, 40, at_limits)
    for dbm0 in -28, -16:
        case = presses(rng, "At the limits", count, 40, exact(dbm0))
        case.signal += white(rng, count * SLOT) * RMS_AT_0_DBM0 * gain(dbm0 + 3 - 15)
        yield case
    for snr_db in 12, 9, 6, 3, 0, -3:
        case = presses(rng, "In noise", count, 50, exact(-16))
        case.signal += white(rng, count * SLOT) * RMS_AT_0_DBM0 * gain(-13 - snr_db)
        yield case
    for above_db in 20, 10, 5, 0:
        for condition, draw in ("Under speech", exact(-14)), ("Under speech, uneven", usual):
            case = presses(rng, condition, count, 70, draw)
            case.signal += talk(-11 - above_db)
            yield case
    case = presses(rng, "After the GSM full-rate codec", count, 70, exact(-12))
    case.signal = audio.through_gsm(case.signal)
    yield case


def talk_off(sources: dict[str, list[Signal]], dbm0: float) -> Iterator[Signal]:
    """Each source's recordings end to end, at five speeds."""
    for recordings in sources.values():
        signal = np.concatenate([audio.at_level(recording, dbm0) for recording in recordings])
        yield from (audio.resample(signal, RATE * speed) for speed in SPEEDS)
