"""Mixes labelled scenes from the corpus, and stores their features in WORK/scenes.

The labels come from the clean speech: a 10 ms frame is speech if it is within 25 dB of the
utterance's level, and so is a pause of up to 200 ms.
"""

import argparse
import subprocess
from concurrent.futures import ProcessPoolExecutor
from enum import IntEnum
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import audio
import sounds
from audio import FRAME, MS, RATE, Rng, Signal, gain, log_uniform

HOP = 128
HOPS = 768
LENGTH = HOP * HOPS
FEATURES = 160
SCENES_A_FILE = 256
# An onset should be noticed within the first of these, and must be within the second.
PROMPT_HOPS, LATE_HOPS = 6, 24
# How often each source of speech is drawn, where that is not 1.
SHARES = {
    "asterisk-core-sounds-en-wav": 3.0,
    "asterisk-core-sounds-fr-wav": 3.0,
    "fillets-ng-data-cs": 6.0,
    "klettres-data": 1.5,
    "ktuberling-data": 3.0,
    "tuxpaint-stamps-default": 4.0,
}

Labels = NDArray[np.bool_]


class Label(IntEnum):
    """The columns of a scene's labels, which have a row for each hop."""

    SPEECH = 0
    NOT_SPEECH = 1  # Neither is set around the edges of an utterance.
    MUST_NOT_START = 2
    PROMPT_DEADLINE = 3
    LATE_DEADLINE = 4
    MUSIC = 5
    SIGNALLING = 6  # In the whole scene, and without speech.


def features(scenes: NDArray[np.int16]) -> NDArray[np.float16]:
    """Runs the detector's own feature extractor on each row."""
    program = Path(__file__).parents[2] / "target/release/examples/vad_features"
    command = [str(program), str(scenes.shape[1] // HOP)]
    raw = subprocess.run(command, input=scenes.tobytes(), stdout=subprocess.PIPE, check=True).stdout
    return np.frombuffer(raw, "<f4").astype(np.float16).reshape(len(scenes), -1, FEATURES)


def load(directory: Path) -> dict[str, list[Signal]]:
    sources = sorted(directory.iterdir())
    return {path.name: [audio.read(file) for file in sorted(path.iterdir())] for path in sources}


def spurts(signal: Signal) -> list[tuple[int, int]]:
    """Where speech begins and ends, in samples."""
    loud = np.flatnonzero(audio.frame_power(signal) > audio.active_power(signal) * 10**-2.5)
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > 20) + 1)
    return [(int(run[0]) * FRAME, int(run[-1] + 1) * FRAME) for run in runs]


def mark(labels: Labels, start: int, end: int, prompt: bool) -> None:
    first, last = start // HOP, end // HOP
    labels[max(first - 3, 0) : last + 4, Label.NOT_SPEECH] = False
    labels[max(first - 3, 0) : last + 12, Label.MUST_NOT_START] = False
    labels[first + 1 : last + 1, Label.SPEECH] = True
    if last - first >= 5:
        labels[first + PROMPT_HOPS - 1 :][:1, Label.PROMPT_DEADLINE] = prompt
        labels[first + LATE_HOPS - 1 : last + 8 : LATE_HOPS, Label.LATE_DEADLINE] = True
        labels[first + LATE_HOPS - 1 :][:1, Label.LATE_DEADLINE] = True


class Mixer:
    def __init__(self, corpus: Path, rng: Rng) -> None:
        self.rng = rng
        voices = load(corpus / "speech")
        self.voices = list(voices.values())
        shares = np.array([SHARES.get(name, 1.0) for name in voices])
        self.shares = shares / shares.sum()
        clips = (voice[at] for voice in self.voices for at in rng.integers(len(voice), size=150))
        self.chatter = np.concatenate([audio.at_level(clip[: 8 * RATE], 0) for clip in clips])
        self.pieces = [piece for source in load(corpus / "music").values() for piece in source]

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def utterance(self, voice: list[Signal], speed: float) -> Signal:
        """Up to three seconds of speech at 0 dBm0, with little before or after it."""
        rng = self.rng
        clip = voice[rng.integers(len(voice))]
        found = spurts(clip)
        start = found[rng.integers(len(found)) if self.chance(0.3) else 0][0]
        end = min(found[-1][1] + 100 * MS, start + int(rng.uniform(0.5, 3) * RATE))
        clip = audio.resample(clip[max(start - 60 * MS, 0) : end], RATE * speed)
        clip = np.pad(clip, (0, max(2 * FRAME - len(clip), 0)))
        clip[-FRAME:] *= np.linspace(1, 0, FRAME)
        if self.chance(0.6):
            clip = sounds.coloured(rng, clip)
        return audio.at_level(clip[max(spurts(clip)[0][0] - 30 * MS, 0) :], 0)

    def talk(self, labels: Labels, at: int, prompt: bool) -> tuple[Signal, Signal]:
        """One talker's utterances from `at` on, and a mask that is 0 while they last."""
        rng = self.rng
        voice = self.voices[rng.choice(len(self.voices), p=self.shares)]
        speed = 1.0 if self.chance(0.25) else log_uniform(rng, 0.7, 1.2)
        signal, pauses = np.zeros(LENGTH, np.float32), np.ones(LENGTH, np.float32)
        room = (
            sounds.noise(rng, LENGTH) * gain(rng.uniform(-45, -22)) if self.chance(0.25) else None
        )
        while at < LENGTH:
            clip = self.utterance(voice, speed)
            for number, (start, end) in enumerate(spurts(clip)):
                mark(labels, at + start, at + end, prompt and number == 0)
            if room is not None:
                # A noise gate opens a little before the talker, and lets the room through.
                opens = max(at - int(rng.uniform(0, 150) * MS), 0)
                signal[opens : at + len(clip)] += room[opens : at + len(clip)]
            signal[at : at + len(clip)] += clip[: LENGTH - at] * gain(rng.uniform(-3, 3))
            pauses[at : at + len(clip)] = 0
            at += len(clip) + int(rng.uniform(0.4, 3.5) * RATE)
        return signal, pauses

    def music(self) -> Signal:
        rng = self.rng
        piece, speed = self.pieces[rng.integers(len(self.pieces))], log_uniform(rng, 0.55, 1.6)
        needed = int(LENGTH * speed) + FRAME
        at = 0 if self.chance(0.05) else rng.integers(max(len(piece) - needed, 1))
        signal = np.resize(audio.resample(piece[at : at + needed], RATE * speed), LENGTH)
        if self.chance(0.2):
            signal = signal[::-1]  # Notes that swell, as a syllable does.
        if self.chance(0.15):
            band = audio.at_level(signal, rng.uniform(-35, 0))
            signal = band + audio.at_level(sounds.solo(rng, LENGTH), 0)
        return audio.at_level(sounds.coloured(rng, signal) if self.chance(0.6) else signal, 0)

    def excerpts(self) -> Signal:
        """Short pieces of music between silences. Its start is the easiest to take for a word."""
        parts = []
        for _ in range(4):
            pause, length = (self.rng.uniform([0.3, 1], [2, 2.5]) * RATE).astype(int)
            parts.append(np.pad(self.music()[:length], (pause, 0)))
        return np.pad(np.concatenate(parts), (0, LENGTH))[:LENGTH]

    def babble(self) -> Signal:
        """A room full of voices, at 0 dBm0."""
        rng, signal = self.rng, np.zeros(2 * LENGTH, np.float32)
        middle = rng.integers(len(self.chatter))
        # The voices are all sorts, or much alike.
        reach = rng.choice([len(self.chatter), 300 * RATE])
        for at in middle + rng.integers(reach, size=rng.integers(6, 14)):
            at %= len(self.chatter) - len(signal)
            signal += self.chatter[at : at + len(signal)] * gain(rng.uniform(-2, 2))
        signal = audio.resample(signal, RATE * log_uniform(rng, 0.8, 1.15))[:LENGTH]
        return audio.normalised(sounds.coloured(rng, signal) if self.chance(0.4) else signal, 0)

    def with_speech(self, labels: Labels) -> Signal:
        rng = self.rng
        at = int(rng.uniform(0, 0.2) * RATE if self.chance(0.15) else rng.uniform(0.5, 4) * RATE)
        kind = rng.choice(
            ["quiet", "noise", "signalling", "babble", "over music", "after music"],
            p=[0.15, 0.6, 0.09, 0.09, 0.04, 0.03],
        )
        signal, pauses = self.talk(labels, at, prompt="music" not in kind)
        if self.chance(0.12):
            signal = audio.through_gsm(signal * gain(-18)) * gain(18)
        if kind == "noise":
            snr_db = rng.uniform(-2, 12) if self.chance(0.6) else rng.uniform(8, 30)
            make = sounds.stepping if self.chance(0.08) else sounds.noise
            signal += make(rng, LENGTH) * gain(-snr_db)
        elif kind == "signalling":
            signal += sounds.signalling(rng, LENGTH) * pauses * gain(rng.uniform(-15, 8))
            if self.chance(0.4):
                signal += sounds.noise(rng, LENGTH) * gain(rng.uniform(-30, -8))
        elif kind == "babble":
            signal += self.babble() * gain(rng.uniform(-22, -7))
        elif kind == "over music":
            signal += self.music() * gain(rng.uniform(-28, -12))
            labels[:, Label.MUSIC] = True
        elif kind == "after music":
            stop = max(at - int(rng.uniform(0, 1) * RATE), 0)
            signal[:stop] += self.music()[:stop] * gain(rng.uniform(-10, 5))
            labels[: stop // HOP, Label.MUSIC] = True
        return signal * gain(rng.uniform(-50 if kind == "quiet" else -38, -7))

    def words(self, labels: Labels) -> Signal:
        """Short words, often in a deep voice or from the first sample, which are the easiest to miss."""
        rng, signal = self.rng, np.zeros(LENGTH, np.float32)
        at = 0 if self.chance(0.6) else int(rng.uniform(0, 2) * RATE)
        while at < LENGTH - RATE:
            voice = self.voices[rng.integers(len(self.voices))]
            clip = self.utterance(voice, 1.0 if self.chance(0.4) else log_uniform(rng, 0.6, 1))
            clip = clip[spurts(clip)[0][0] :][: int(rng.uniform(0.25, 0.6) * RATE)]
            clip = audio.at_level(clip * np.minimum(np.linspace(5, 0, len(clip)), 1), 0)
            for number, (start, end) in enumerate(spurts(clip)):
                mark(labels, at + start, at + end, number == 0)
            signal[at : at + len(clip)] = clip * gain(rng.uniform(-3, 3))
            at += len(clip) + int(rng.uniform(0.6, 1.6) * RATE)
        if self.chance(0.5):
            return signal * gain(rng.uniform(-50, -7))
        signal += sounds.noise(rng, LENGTH) * gain(rng.uniform(-25, -3))
        return signal * gain(rng.uniform(-36, -10))

    def without_speech(self, labels: Labels) -> Signal:
        rng = self.rng
        kind = rng.choice(["music", "signalling", "stepping", "noise"], p=[0.62, 0.3, 0.07, 0.01])
        if kind == "stepping":
            return sounds.stepping(rng, LENGTH) * gain(rng.uniform(-42, -15))
        if kind == "noise":
            return sounds.noise(rng, LENGTH) * gain(rng.uniform(-80, -15))
        if kind == "music":
            signal = self.excerpts() if self.chance(0.12) else self.music()
        else:
            signal = sounds.signalling(rng, LENGTH)
        start = rng.integers(4 * RATE) if self.chance(0.2) else 0
        signal[:start] = 0
        labels[start // HOP :, Label.MUSIC] = kind == "music"
        labels[:, Label.SIGNALLING] = kind == "signalling"
        if kind == "music" and self.chance(0.2):
            signal += sounds.noise(rng, LENGTH) * gain(rng.uniform(-40, -12))
        elif kind == "signalling" and self.chance(0.75):
            snr_db = rng.uniform(0, 12) if self.chance(0.7) else rng.uniform(12, 35)
            # The noise was there before, or comes with the tone.
            noise = sounds.noise(rng, LENGTH) * gain(-snr_db)
            first = np.argmax(signal != 0) if self.chance(0.25) else 0
            signal[first:] += noise[first:]
        return signal * gain(rng.uniform(-36, -5))

    def scene(self) -> tuple[NDArray[np.int16], Labels]:
        labels = np.zeros((HOPS, len(Label)), bool)
        labels[:, [Label.NOT_SPEECH, Label.MUST_NOT_START]] = True
        kinds = self.words, self.with_speech, self.without_speech
        signal = kinds[self.rng.choice(len(kinds), p=[0.1, 0.4, 0.5])](labels)
        if self.chance(0.75):
            idle = audio.RMS_AT_0_DBM0 * gain(self.rng.uniform(-76, -58))
            signal += sounds.white(self.rng, LENGTH) * idle
        if self.chance(0.15):
            signal = audio.through_gsm(signal)
        if self.chance(0.05):
            signal += self.rng.normal(0, 60)
        if self.chance(0.15):
            signal = sounds.under_own_tones(self.rng, signal, self.rng.uniform(-45, -14))
        return (audio.through_alaw if self.chance(0.8) else audio.to_int16)(signal), labels


def write(work: Path, numbers: range) -> None:
    mixer = Mixer(work / "corpus" / "train", np.random.default_rng(1))
    for number in numbers:
        mixer.rng = np.random.default_rng(number)
        signals, labels = zip(*(mixer.scene() for _ in range(SCENES_A_FILE)), strict=True)
        np.save(work / "scenes" / f"{number:03}.features", features(np.stack(signals)))
        np.save(work / "scenes" / f"{number:03}.labels", np.stack(labels))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--files", type=int, default=160, help="of 52 minutes each")
    parser.add_argument("--jobs", type=int, default=2, help="each takes 4 GB of memory")
    arguments = parser.parse_args()
    (arguments.work / "scenes").mkdir(exist_ok=True)
    shares = [range(job, arguments.files, arguments.jobs) for job in range(arguments.jobs)]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        list(pool.map(partial(write, arguments.work), shares))


if __name__ == "__main__":
    main()
