"""Signals and levels. A signal is float32 at 8 kHz on the 16-bit scale."""

import io
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

Signal = NDArray[np.float32]
Rng = np.random.Generator

RATE = 8000
MS = RATE // 1000
FRAME = 10 * MS
RMS_AT_0_DBM0 = 32768 / 2**0.5 * 10 ** (-3.14 / 20)


def gain(db: float) -> float:
    return float(10 ** (db / 20))


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def resample(signal: Signal, rate: float) -> Signal:
    """Takes the signal to be sampled at `rate`, and brings it to 8 kHz."""
    return np.asarray(soxr.resample(signal, rate, RATE, "LQ"), np.float32)


def frame_power(signal: Signal) -> Signal:
    frames = signal[: len(signal) // FRAME * FRAME].reshape(-1, FRAME)
    return np.asarray(np.einsum("ij,ij->i", frames, frames) / FRAME, np.float32)


def active_power(signal: Signal) -> float:
    """The mean power of the frames that are no more than 20 dB under the mean of all."""
    power = frame_power(signal)
    return float(power[power >= power.mean() / 100].mean()) + 1e-9


def at_level(signal: Signal, dbm0: float) -> Signal:
    return signal * np.float32(RMS_AT_0_DBM0 * gain(dbm0) / active_power(signal) ** 0.5)


def normalised(signal: Signal, dbm0: float) -> Signal:
    rms = float(np.sqrt(np.mean(np.square(signal)))) + 1e-9
    return np.asarray(signal * (RMS_AT_0_DBM0 * gain(dbm0) / rms), np.float32)


def to_int16(signal: Signal) -> NDArray[np.int16]:
    return np.asarray(np.clip(np.rint(signal), -32768, 32767), np.int16)


def _alaw_round_trip() -> NDArray[np.int16]:
    linear = np.arange(65536).astype(np.uint16).view(np.int16).astype(int)
    size = np.where(linear < 0, ~linear, linear)
    step = 8 << np.maximum(np.searchsorted(256 << np.arange(7), size, side="right"), 1)
    return np.asarray(np.where(linear < 0, -1, 1) * (size // step * step + step // 2), np.int16)


_ALAW = _alaw_round_trip()


def through_alaw(signal: Signal) -> NDArray[np.int16]:
    return _ALAW[to_int16(signal).view(np.uint16)]


def through_gsm(signal: Signal) -> Signal:
    """As from a mobile telephone."""
    file = io.BytesIO()
    soundfile.write(file, to_int16(signal), RATE, "GSM610", format="WAV")
    file.seek(0)
    return np.asarray(soundfile.read(file, len(signal), dtype="int16")[0], np.float32)


def read(path: Path, most_seconds: int = 3600) -> Signal:
    with soundfile.SoundFile(path) as file:
        rate = file.samplerate
        samples = file.read(most_seconds * rate, dtype="float32", always_2d=True)
    mono = np.asarray(sum(samples.T) * (32768 / samples.shape[1]), np.float32)
    return mono if rate == RATE else np.asarray(soxr.resample(mono, rate, RATE), np.float32)


def write(path: Path, signal: Signal) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, to_int16(signal), RATE)
