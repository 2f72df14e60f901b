"""The signals on which the detector is measured. None is made as the training scenes are."""

import ctypes
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import audio
from audio import MS, RATE, Rng, Signal, gain, normalised
from scenes import load, spurts

LEVELS_DBM0 = (-12, -22, -32)
NOISES = ("white", "pink", "car", "hum")
TONES_HZ = (
    *((hz,) for hz in (220, 330, 400, 425, 450, 620, 800, 1000, 1400, 2000, 2600, 3300)),
    *((350, 440), (400, 450), (440, 480), (480, 620), (400, 425, 450), (950, 1400)),
)
# On and off. The last is a steady tone.
CADENCES_MS = ((60, 60), (120, 400), (240, 240), (480, 480), (1000, 3000), (9000, 0))
# Pieces with sung words. They are model-labelled: Whisper transcribes their verses.
SONGS = {("drascula-music", number) for number in (9, 18, 21)}


@dataclass
class Case:
    row: str
    signal: Signal
    # Each utterance's stretches of speech, in samples.
    utterances: list[list[tuple[int, int]]] = field(default_factory=list)


def noise(rng: Rng, kind: str, length: int, dbm0: float) -> Signal:
    if kind == "hum":
        turns = np.arange(RATE) * (2 * np.pi * 50 / RATE)
        waves = [np.sin(n * turns + rng.uniform(0, 7)) / n for n in range(1, 20, 2)]
        return normalised(np.resize(np.sum(waves, axis=0), length), dbm0)
    size = 1 << length.bit_length()
    hz = np.fft.rfftfreq(size, 1 / RATE).astype(np.float32)
    shapes = {"white": hz * 0 + 1, "pink": (hz + 1) ** -0.5, "car": 1 / (1 + (hz / 200) ** 2)}
    spectrum = rng.standard_normal(2 * len(hz), np.float32).view(np.complex64)
    signal = np.fft.irfft(spectrum * shapes[kind] * (hz > 50))
    return normalised(signal[:length].astype(np.float32), dbm0)


def talk(rng: Rng, row: str, voice: list[Signal], dbm0: float, count: int = 16) -> Case:
    """Utterances that are 1.5 to 3.5 s apart."""
    parts, utterances = [np.zeros(3 * RATE, np.float32)], []
    for index in rng.choice(len(voice), count):
        clip = audio.at_level(voice[index], dbm0)
        found = spurts(clip)
        first = max(found[0][0] - 30 * MS, 0)
        at = sum(map(len, parts)) - first
        utterances.append([(at + start, at + end) for start, end in found])
        pause = int(rng.uniform(1.5, 3.5) * RATE)
        parts.append(np.pad(clip[first : found[-1][1] + 100 * MS], (0, pause)))
    return Case(row, np.concatenate(parts), utterances)


def speech(rng: Rng, name: str, voice: list[Signal], pieces: list[Signal]) -> Iterator[Case]:
    phrases = [clip for clip in voice if 0.4 * RATE <= len(clip) <= 5 * RATE]
    words = [clip[: spurts(clip)[0][0] + 400 * MS] for clip in phrases]
    chatter = np.concatenate([audio.at_level(clip, 0) for clip in phrases])

    def mixed(row: str, pool: list[Signal], dbm0: float, make: Callable[[int], Signal]) -> Case:
        case = talk(rng, name + row, pool, dbm0)
        case.signal += make(len(case.signal)) * gain(dbm0)
        return case

    def noisy(kind: str, snr_db: float) -> Callable[[int], Signal]:
        return lambda length: noise(rng, kind, length, -snr_db)

    def babble(length: int) -> Signal:
        starts = rng.integers(len(chatter), size=8)
        voices = [chatter.take(np.arange(length) + at, mode="wrap") for at in starts]
        return normalised(np.sum(voices, axis=0), -10)

    def music(length: int) -> Signal:
        return audio.at_level(np.resize(pieces[rng.integers(len(pieces))], length), -15)

    for dbm0 in LEVELS_DBM0:
        for _ in range(2):
            yield talk(rng, name, phrases, dbm0)
            yield mixed(", 10 dB over eight voices", phrases, dbm0, babble)
            yield mixed(", 15 dB over music", phrases, dbm0, music)
        for kind, snr_db in itertools.product(NOISES, (20, 10, 5)):
            yield mixed("", phrases, dbm0, noisy(kind, snr_db))
        for kind in NOISES[:3]:
            yield mixed(", the first 400 ms at 0 dB", words, dbm0, noisy(kind, 0))
        yield talk(rng, f"{name}, at -45 dBm0", phrases, -45)


def tones(rng: Rng) -> Iterator[Case]:
    """Each for 10 s, in noise that has begun before it."""
    samples = np.arange(10 * RATE)
    for pitches, (on, off), snr_db in itertools.product(TONES_HZ, CADENCES_MS, (3, 6, 10, 20)):
        dbm0, start = rng.uniform(-32, -10), rng.integers(RATE // 2, 2 * RATE)
        waves = [np.sin(2 * np.pi * (hz / RATE * samples + rng.random())) for hz in pitches]
        is_on = (samples >= start) & ((samples - start) % ((on + off) * MS) < on * MS)
        signal = normalised(np.sum(waves, axis=0), dbm0) * is_on
        signal += noise(rng, str(rng.choice(NOISES[:3])), len(signal), dbm0 - snr_db)
        yield Case(f"Tones, {snr_db} dB over noise", signal)


def modem_signals(rng: Rng) -> Iterator[Signal]:
    """Six seconds each from spandsp's transmitters, with their training sequences."""
    library, pointer = ctypes.CDLL("libspandsp.so.2"), ctypes.c_void_p
    bits = itertools.cycle(rng.integers(2, size=9973).tolist())
    get_bit = ctypes.CFUNCTYPE(ctypes.c_int, pointer)(lambda _: next(bits))
    put_bit = ctypes.CFUNCTYPE(None, pointer, ctypes.c_int)(lambda *_: None)

    def start(name: str, *arguments: object) -> ctypes.c_void_p:
        function = library[f"{name}_init"]
        function.restype = pointer
        return pointer(function(None, *arguments))

    def send(name: str, state: ctypes.c_void_p, length: int = 6 * RATE) -> np.ndarray:
        samples = np.zeros(length, np.int16)
        library[name](state, samples.ctypes.data_as(pointer), length)
        return samples

    # The calling tone, and the answer tone in its four forms.
    for kind in range(1, 6):
        yield send("modem_connect_tones_tx", start("modem_connect_tones_tx", kind))
    # V.21, V.23 and Bell 103, each in both directions. A specification has 32 octets.
    presets = ctypes.addressof(ctypes.c_char.in_dll(library, "preset_fsk_specs"))
    for index in range(6):
        yield send("fsk_tx", start("fsk_tx", pointer(presets + 32 * index), get_bit, None))
    for name, rate in ("v27ter", 2400), ("v27ter", 4800), ("v29", 9600), ("v17", 14400):
        yield send(f"{name}_tx", start(f"{name}_tx", rate, 1, get_bit, None))
    ends = [start("v22bis", 2400, 0, calls, get_bit, None, put_bit, None) for calls in (0, 1)]
    blocks = []
    for _ in range(300):
        blocks.append([send("v22bis_tx", end, 160) for end in ends])
        for end, block in zip(ends, reversed(blocks[-1]), strict=True):
            library.v22bis_rx(end, block.ctypes.data_as(pointer), len(block))
    yield from np.concatenate(blocks, axis=1)


def modems(rng: Rng) -> Iterator[Case]:
    for signal, snr_db, kind in itertools.product(modem_signals(rng), (3, 10, 20, 40), NOISES[:3]):
        dbm0 = rng.uniform(-32, -10)
        signal = np.pad(audio.at_level(signal.astype(np.float32), dbm0), RATE)
        yield Case("Fax and modem", signal + noise(rng, kind, len(signal), dbm0 - snr_db))


def noises(rng: Rng) -> Iterator[Case]:
    for kind, dbm0 in itertools.product(NOISES, (-50, -40, -30)):
        steps = np.repeat([gain(n % 2 * rng.uniform(10, 25)) for n in range(12)], 5 * RATE)
        yield Case("Noise, steady or with jumps", noise(rng, kind, len(steps), dbm0))
        yield Case("Noise, steady or with jumps", noise(rng, kind, len(steps), -52) * steps)


def begins_with_a_word(clip: Signal) -> bool:
    """Others begin with a click or a breath, which is labelled as speech but stays 15 dB under it."""
    start = spurts(clip)[0][0]
    power = audio.frame_power(clip[start : start + 80 * MS])
    return bool(power.max() > audio.active_power(clip) * gain(-15) ** 2)


def every_case(corpus: Path, rng: Rng) -> Iterator[Case]:
    """`corpus` is the half that training never reads."""
    voices, music = load(corpus / "speech"), load(corpus / "music")
    pieces = [piece for source in music.values() for piece in source]
    dutch = voices["fillets-ng-data-nl"]
    prompts = voices["asterisk-prompt-es-co"] + voices["asterisk-prompt-fr-armelle"]
    coded = [audio.through_gsm(audio.at_level(clip, -18)) for clip in dutch]
    for name, voice in ("Actors", dutch), ("Actors, GSM", coded), ("Prompts, GSM", prompts):
        yield from speech(rng, name, voice, pieces)
    for source, found in music.items():
        for (number, piece), dbm0 in itertools.product(enumerate(found), (-15, -25)):
            row = "Songs" if (source, number) in SONGS else f"Music: {source}"
            for part in np.array_split(piece, -(-len(piece) // (60 * RATE))):
                yield Case(row, audio.at_level(part, dbm0))
    yield from itertools.chain(tones(rng), modems(rng), noises(rng))
    direct = [clip for clip in prompts if begins_with_a_word(clip)]
    yield from speech(rng, "Prompts, GSM, that begin with a word", direct, pieces)
