"""Random sounds of fax machines and modems, after the ITU-T's V series. No receiver would take them."""

import numpy as np
from scipy.signal import fftconvolve

from audio import MS, RATE, Rng, Signal, gain, log_uniform, normalised

# Centre, shift and baud: both channels of V.21 and of Bell 103, then V.23 and its back channel.
FSK = (
    (1080, 100, 300),
    (1750, 100, 300),
    (1750, 100, 300),
    (1170, 100, 300),
    (2125, 100, 300),
    (1700, 400, 1200),
    (420, 30, 75),
)
# Carrier and baud: both channels of V.22, V.27 ter at two rates, V.29, V.17 and V.32, and V.34.
QAM = (
    (1200, 600),
    (2400, 600),
    (1800, 1200),
    (1800, 1600),
    (1700, 2400),
    (1800, 2400),
    (1920, 3200),
)
# Calling and answer tones, the pairs and single tones of V.8 bis, and the carriers of V.32 and V.34.
TONES = (
    (1100,),
    (1300,),
    (2100,),
    (2100,),
    (2225,),
    (1375, 2002),
    (1529, 2225),
    (400,),
    (1900,),
    (1800,),
    (600, 3000),
    (1200,),
    (1800, 2400),
)


def turns(hz: float, length: int) -> Signal:
    return np.asarray(np.arange(length) * (2 * np.pi * hz / RATE), np.float32)


def symbol_numbers(baud: float, length: int) -> np.ndarray:
    return (np.arange(length) * (baud / RATE)).astype(int)


def tone(rng: Rng, length: int) -> Signal:
    """With or without the 15 Hz modulation and the phase reversals of V.8's answer tone."""
    pitches = TONES[rng.integers(len(TONES))]
    wave = np.sum([np.sin(turns(hz, length) + rng.uniform(0, 7)) for hz in pitches], axis=0)
    wave *= 1 + rng.choice([0, 0.2]) * np.sin(turns(15, length))
    if rng.random() < 0.5:
        wave *= (-1) ** symbol_numbers(rng.choice([1 / 0.45, rng.uniform(2, 25)]), length)
    return np.asarray(wave, np.float32)


def fsk(rng: Rng, length: int) -> Signal:
    """Data, a short message again and again, or the flags of HDLC."""
    centre, shift, baud = FSK[rng.integers(len(FSK))]
    bits = rng.choice([-1, 1], rng.choice([2, 10, 60, length]))
    if rng.random() < 0.3:
        bits = np.array([1, -1, -1, -1, -1, -1, -1, 1])
    hz = centre + shift * bits.take(symbol_numbers(baud, length), mode="wrap")
    return np.asarray(np.sin(np.cumsum(hz) * (2 * np.pi / RATE)), np.float32)


def qam(rng: Rng, length: int) -> Signal:
    """Scrambled data, or a training pattern, whose spectrum has lines."""
    carrier, baud = QAM[rng.integers(len(QAM))]
    count = rng.choice([2, 4, int(rng.integers(6, 130)), length, length])
    symbols = np.exp(0.5j * np.pi * rng.integers(4, size=count)) * rng.choice([1, 2], count)
    pulse = np.sinc(np.arange(-40, 41) * baud * 1.1 / RATE) * np.hanning(81)
    base = fftconvolve(symbols.take(symbol_numbers(baud, length), mode="wrap"), pulse, "same")
    return np.asarray((base * np.exp(1j * turns(carrier, length))).real, np.float32)


def probe(rng: Rng, length: int) -> Signal:
    """V.34's line probing: multiples of 150 Hz, which buzz like a voice."""
    numbers = [n for n in range(1, 26) if n not in (6, 8, 12, 16)]
    waves = [np.cos(turns(150 * n, 160)) * rng.choice([-1, 1]) for n in numbers]
    return np.resize(np.sum(waves, axis=0, dtype=np.float32), length)


def handshake(rng: Rng, length: int) -> Signal:
    """The signals of one end or of both, in any order."""
    signal = np.zeros(length, np.float32)
    for end in range(rng.choice([1, 1, 2])):
        at, dbm0 = int(rng.uniform(0, 2) * RATE), -end * rng.uniform(0, 15)
        while at < length:
            make = (tone, tone, fsk, fsk, fsk, qam, qam, qam, probe)[rng.integers(9)]
            part = normalised(make(rng, int(log_uniform(rng, 50, 2500) * MS)), dbm0)[: length - at]
            signal[at : at + len(part)] += part * gain(rng.uniform(-3, 3))
            at += len(part) + int(rng.choice([0, 75, rng.uniform(0, 1500)]) * MS)
    return signal
