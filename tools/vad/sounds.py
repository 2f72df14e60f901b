"""Random sounds that are not speech: noise, hum, tones, key presses, sweeps and clicks."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, lfilter, sosfilt

from audio import FRAME, MS, RATE, RMS_AT_0_DBM0, Rng, Signal, gain, log_uniform, normalised
from modems import handshake

DTMF_HZ = ((697, 770, 852, 941), (1209, 1336, 1477, 1633))
LINE_TONES_HZ = ((425,), (425,), (400,), (350, 440), (440, 480), (480, 620), (1100,), (2100,))


def coloured(rng: Rng, signal: Signal) -> Signal:
    """As through some microphone and line: a tilt, a bump or a dip, and often the band's edges."""
    size, angle = rng.uniform(0.3, 0.85, 2), rng.uniform(0.05, 3.0)
    zeros, poles = ([1, -2 * r * np.cos(angle), r * r] for r in size)
    sections = [zeros + poles, [1, rng.uniform(-0.7, 0.5), 0, 1, 0, 0]]
    if rng.random() < 0.4:
        sections += list(butter(2, (rng.uniform(100, 350), 3500), "band", fs=RATE, output="sos"))
    return np.asarray(sosfilt(np.array(sections), signal), np.float32)


def wander(rng: Rng, length: int, seconds: float) -> Signal:
    """A line through random points from -1 to 1 that are `seconds` apart."""
    points = rng.uniform(-1, 1, int(length / RATE / seconds) + 3).astype(np.float32)
    ramp = np.linspace(0, 1, int(seconds * RATE) + 1, dtype=np.float32)
    return np.ravel(points[:-1, None] + np.diff(points)[:, None] * ramp)[:length]


def white(rng: Rng, length: int) -> Signal:
    return rng.standard_normal(length, np.float32)


def shaped(rng: Rng, length: int) -> Signal:
    """Noise that falls by up to 15 dB an octave above some corner, as from a fan or a vehicle."""
    hz = np.fft.rfftfreq(length, 1 / RATE).astype(np.float32)
    corner, slope = log_uniform(rng, 30, 600), float(rng.choice([0.5, 2, rng.uniform(0, 2.5)]))
    shape = (hz > rng.uniform(20, 80)) / (1 + (hz / corner) ** 2) ** (slope / 2)
    spectrum = white(rng, 2 * len(hz)).view(np.complex64) * shape.astype(np.float32)
    return np.asarray(np.fft.irfft(spectrum, length), np.float32)


def oscillator(rng: Rng, hz: Signal, partials: list[float]) -> Signal:
    """A wave that follows `hz`, with harmonics of the given sizes."""
    phase = (np.cumsum(hz, dtype=float) * (2 * np.pi / RATE)).astype(np.float32)
    wave = np.zeros(len(hz), np.float32)
    for number, size in enumerate(partials, 1):
        if size and number * hz.max() < RATE / 2:
            wave += float(size) * np.sin(number * phase + rng.uniform(0, 7))
    return wave


def hum(rng: Rng, length: int) -> Signal:
    """Mains hum, or the drone of a machine."""
    hz = float(rng.choice([50, 50, 50, 60, 100, round(rng.uniform(30, 200))]))
    count, slope, even = rng.integers(5, 40), rng.uniform(0.5, 1.5), rng.choice([0, 0, 0.3, 1])
    partials = [(1 if n % 2 else even) * rng.uniform(0.6, 1) / n**slope for n in range(1, count)]
    return np.resize(oscillator(rng, np.full(RATE, hz, np.float32), partials), length)


def noise(rng: Rng, length: int) -> Signal:
    """Background noise at 0 dBm0, steady or swelling."""
    signal = (white, white, shaped, shaped, shaped, hum)[rng.integers(6)](rng, length)
    if rng.random() < 0.3:
        signal = coloured(rng, signal)
    if rng.random() < 0.3:
        swell = wander(rng, length, log_uniform(rng, 0.5, 4)) * rng.uniform(0.1, 0.6)
        signal = signal * np.exp(swell)
    return normalised(signal, 0)


def stepping(rng: Rng, length: int) -> Signal:
    """Noise whose level jumps, as when a machine starts or a window is opened."""
    signal, at, loud = noise(rng, length), 0, rng.random() < 0.3
    while at < length:
        span = int(rng.uniform(0.7, 5) * RATE)
        signal[at : at + span] *= gain(rng.uniform(-6, 0) if loud else rng.uniform(-32, -10))
        at, loud = at + span, not loud
    return signal


def beep(rng: Rng, pitches: tuple[float, ...], ms: float, partials: list[float]) -> Signal:
    length = int(ms * MS)
    wave = np.zeros(length, np.float32)
    for hz in pitches:
        wave += oscillator(rng, np.full(length, hz, np.float32), partials) * rng.uniform(0.6, 1)
    if rng.random() < 0.4:
        edge = np.minimum(np.arange(length), np.arange(length)[::-1]) / rng.uniform(8, 80)
        wave *= np.minimum(edge, 1)
    return normalised(wave, 0)


def scattered(rng: Rng, length: int, make: Callable[[], Signal], gap_ms: float) -> Signal:
    """Sounds from `make`, with pauses of up to `gap_ms`."""
    signal, at = np.zeros(length, np.float32), int(rng.uniform(0, 2) * RATE)
    while at < length:
        sound = make()[: length - at]
        signal[at : at + len(sound)] = sound
        at += len(sound) + int(rng.uniform(0, gap_ms) * MS)
    return signal


def line_tones(rng: Rng, length: int) -> Signal:
    nominal = LINE_TONES_HZ[rng.integers(len(LINE_TONES_HZ))]
    pitches, ms = tuple(hz + rng.uniform(-20, 20) for hz in nominal), log_uniform(rng, 150, 4000)
    return scattered(rng, length, lambda: beep(rng, pitches, ms, [1]), log_uniform(rng, 300, 4000))


def keyed_tone(rng: Rng, length: int) -> Signal:
    """One to three frequencies, or a modulated one, in a cadence that repeats."""
    hz = log_uniform(rng, 200, 700) if rng.random() < 0.55 else log_uniform(rng, 180, 3600)
    pitches: tuple[float, ...] = (hz,)
    if rng.random() < 0.2:
        pitches = LINE_TONES_HZ[rng.integers(len(LINE_TONES_HZ))]
    elif rng.random() < 0.25:
        pitches += tuple(hz * log_uniform(rng, 1.03, 2.2) for _ in range(rng.choice([1, 1, 2])))
    partials = [1.0] if rng.random() < 0.85 else [1, rng.uniform(0, 0.3), 0.33, 0, 0.2, 0, 0.14]
    depth, rate_hz = rng.choice([0, 0, 0, 0, 0, rng.uniform(0.3, 1)]), rng.uniform(15, 50)
    cadence = []
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        on_ms = log_uniform(rng, 40, 600) if rng.random() < 0.8 else log_uniform(rng, 600, 8000)
        off_ms = on_ms if rng.random() < 0.4 else log_uniform(rng, 40, 3000)
        cadence.append((on_ms, int(off_ms * MS)))

    def cycle() -> Signal:
        parts = []
        for on_ms, off in cadence:
            wave = beep(rng, pitches, on_ms, partials)
            wave *= 1 + depth * np.sin(np.arange(len(wave)) * (2 * np.pi * rate_hz / RATE))
            parts.append(np.pad(normalised(wave, 0), (0, off)))
        return np.concatenate(parts)

    return scattered(rng, length, cycle, 0)


def beeps(rng: Rng, length: int) -> Signal:
    """Runs of short notes, such as guidance tones."""
    partials = [1.0] if rng.random() < 0.75 else [1, rng.uniform(0, 0.3), 0.33, 0, 0.2, 0, 0.14]

    def run() -> Signal:
        notes, gap = [], np.zeros(int(rng.choice([0, rng.uniform(20, 120)])) * MS, np.float32)
        for _ in range(rng.integers(1, 5)):
            pitches = tuple(log_uniform(rng, 270, 2600) for _ in range(rng.choice([1, 1, 1, 2])))
            notes += [beep(rng, pitches, log_uniform(rng, 25, 400), partials), gap]
        return np.concatenate(notes)

    return scattered(rng, length, run, 2500)


def under_own_tones(rng: Rng, signal: Signal, dbm0: float) -> Signal:
    """As the detector hears a line while the gateway plays tones to it: with their echo, and through
    the notch filters and the limit on growth of dsp/src/echo/tones.rs."""
    pitches = [log_uniform(rng, 330, 1800) for _ in range(rng.choice([1, 2, 2, 3, 4]))]

    def cue() -> Signal:
        count, ms = rng.integers(1, 4), log_uniform(rng, 40, 500)
        return np.concatenate([beep(rng, (rng.choice(pitches),), ms, [1]) for _ in range(count)])

    echo = scattered(rng, len(signal), cue, 2500)
    mixed = notched = signal + echo * gain(dbm0)
    for hz in pitches:
        c = 2 * np.cos(2 * np.pi * hz / RATE)
        notched = 0.92 * lfilter([1, -c, 1], [1, -0.92 * c, 0.92**2], notched)
    blocks = notched[: len(notched) // 40 * 40].reshape(-1, 40)
    energy = np.square(blocks).sum(axis=1)
    most = 2 * np.minimum(np.roll(energy, 1), np.roll(energy, 2))
    notched = np.resize(blocks * np.sqrt(np.minimum(most / (energy + 1), 1))[:, None], len(signal))
    # The filters are on from before a tone until after its echo.
    sounding = np.convolve(echo[::FRAME] != 0, np.ones(rng.integers(50, 150)))[rng.integers(30) :]
    is_on = np.repeat(sounding > 0, FRAME)[: len(signal)]
    return np.asarray(np.where(is_on, notched, mixed), np.float32)


def key_presses(rng: Rng, length: int) -> Signal:
    def press() -> Signal:
        pitches = tuple(rng.choice(group) * rng.uniform(0.98, 1.02) for group in DTMF_HZ)
        return beep(rng, pitches, log_uniform(rng, 35, 600), [1])

    return scattered(rng, length, press, log_uniform(rng, 150, 3000))


def sweeps(rng: Rng, length: int) -> Signal:
    """A siren."""
    hz = rng.uniform(650, 1400) * np.exp(0.5 * wander(rng, length, log_uniform(rng, 0.15, 3)))
    wave = oscillator(rng, hz, [1, 0, float(rng.choice([0, 0.2]))])
    wave[: rng.integers(3 * RATE)] = 0
    return normalised(wave, 0)


def solo(rng: Rng, length: int) -> Signal:
    """A tune on one instrument with vibrato and slides, which is as near as music comes to a voice."""
    count, lowest = length // (100 * MS), log_uniform(rng, 80, 450)
    spans = (rng.choice([1, 1, 2, 4], count) * rng.uniform(130, 400) * MS).astype(int)
    spans = spans[: np.searchsorted(np.cumsum(spans), length) + 1]
    octaves = np.repeat(rng.integers(13, size=len(spans)) / 12, spans)[:length]
    decay = log_uniform(rng, 0.15, 5) * RATE
    sizes = [np.exp(-np.arange(span) / decay) * (rng.random() < 0.85) for span in spans]

    def eased(steps: ArrayLike, ms: float) -> Signal:
        pole = np.exp(-1 / (ms * MS))
        return np.asarray(lfilter([1 - pole], [1, -pole], steps), np.float32)

    turns = np.arange(length, dtype=np.float32) * (rng.uniform(4, 7) / RATE)
    vibrato = np.sin(2 * np.pi * turns) * rng.uniform(0, 0.035)
    hz = lowest * np.exp2(eased(octaves, log_uniform(rng, 0.2, 25)) + vibrato)
    slope = rng.uniform(0.3, 1.8)
    partials = [rng.uniform(0.2, 1) / n**slope for n in range(1, 20)]
    wave = oscillator(rng, hz.astype(np.float32), partials)
    wave *= eased(np.concatenate(sizes)[:length], log_uniform(rng, 3, 50))
    return coloured(rng, wave)


def clicks(rng: Rng, length: int) -> Signal:
    def click() -> Signal:
        decay = np.exp(-np.arange(80 * MS, dtype=np.float32) / (log_uniform(rng, 0.3, 9) * MS))
        peak = RMS_AT_0_DBM0 * gain(rng.uniform(-6, 8))
        return np.asarray(white(rng, len(decay)) * decay * peak, np.float32)

    signal = scattered(rng, length, click, log_uniform(rng, 300, 3000))
    return coloured(rng, signal) if rng.random() < 0.4 else signal


def signalling(rng: Rng, length: int) -> Signal:
    """Any of the above but noise, at about 0 dBm0 while it sounds."""
    kinds = (keyed_tone, handshake, beeps, line_tones, key_presses, clicks, sweeps)
    shares = (0.38, 0.18, 0.14, 0.08, 0.1, 0.09, 0.03)
    return kinds[rng.choice(len(kinds), p=shares)](rng, length)
