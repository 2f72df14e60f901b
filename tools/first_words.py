"""Counts the first words that a speech recogniser gets right on the bare line and through the gateway.

    python tools/first_words.py FOLDER --language en

Each recording in FOLDER is a caller who asks for the floor by voice, and is granted it 800 ms late.
A first word is right if Whisper hears the one that it hears in the clean recording.
Needs `pip install numpy soundfile torch transformers`, and fetches the model from huggingface.co.
"""

import argparse
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import torch
from numpy.typing import NDArray
from transformers import WhisperForConditionalGeneration, WhisperProcessor

Signal = NDArray[np.float64]

RATE = 8000
RMS_AT_0_DBM0 = 32768 / 2**0.5 * 10 ** (-3.14 / 20)
SPEECH_DBM0 = -20
# The radio answers after a second.
LEAD_SECONDS, HEARD_SECONDS = 3, 6
CONFIG = """
ddi = [{ first_number = "2", first_ssi = 2 }]
core = { kind = "builtin", grant_ms = 800 }
gateway.number = "1"
"""


class Recogniser:
    def __init__(self, name: str, language: str) -> None:
        self.language = language
        self.processor = WhisperProcessor.from_pretrained(name)
        self.model = WhisperForConditionalGeneration.from_pretrained(name)

    def first_word(self, signal: Signal) -> str:
        wide = np.fft.irfft(np.fft.rfft(signal), 2 * len(signal)) / 16384
        features = self.processor(wide, sampling_rate=2 * RATE, return_tensors="pt").input_features
        with torch.inference_mode():
            tokens = self.model.generate(features, language=self.language, max_new_tokens=6)
        words = re.findall(r"\w+", self.processor.decode(tokens[0], skip_special_tokens=True))
        return str(words[0]).lower() if words else ""


def rms(dbm0: float) -> float:
    return float(RMS_AT_0_DBM0 * 10 ** (dbm0 / 20))


def at_speech_level(signal: Signal) -> Signal:
    powers = np.square(signal[: len(signal) // 80 * 80]).reshape(-1, 80).mean(axis=1)
    return signal * float(rms(SPEECH_DBM0) / np.sqrt(powers[powers > powers.mean() / 100].mean()))


def on_air(program: Path, line: Signal) -> Signal:
    """What the radio hears, from its first sound."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "site.toml").write_text(CONFIG)
        soundfile.write(folder / "call.wav", line / 32768, RATE, "ALAW")
        command = [str(program.resolve()), "replay", "call.wav", "--config", "site.toml"]
        subprocess.run(
            [*command, "--dial", "2", "--out", "."], cwd=folder, capture_output=True, check=True
        )
        heard: Signal = soundfile.read(folder / "to-radio.wav")[0] * 32768
    return heard[np.argmax(np.abs(heard) > 8) :][: HEARD_SECONDS * RATE]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="of WAV files at 8 kHz")
    parser.add_argument("--language", required=True)
    parser.add_argument("--count", type=int, default=24)
    parser.add_argument("--snr", type=float, nargs="+", default=[40, 10], help="in white noise, dB")
    parser.add_argument(
        "--program", type=Path, nargs="+", default=[Path("target/release/tetra-isdn")]
    )
    parser.add_argument("--model", default="openai/whisper-base")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    infos = map(soundfile.info, sorted(arguments.folder.glob("*.wav")))
    paths = [info.name for info in infos if info.samplerate == RATE and 1.5 < info.duration < 4]
    if len(paths) < arguments.count:
        parser.error(f"{arguments.folder} has only {len(paths)} recordings of 1.5 to 4 s at 8 kHz")
    recogniser = Recogniser(arguments.model, arguments.language)
    right = np.zeros((len(arguments.snr), 1 + len(arguments.program)), int)
    for path in rng.choice(paths, arguments.count, replace=False):
        speech = np.pad(at_speech_level(soundfile.read(path)[0]), (LEAD_SECONDS * RATE, RATE))
        word = recogniser.first_word(speech[LEAD_SECONDS * RATE :])
        for counts, snr_db in zip(right, arguments.snr, strict=True):
            line = speech + rng.normal(0, rms(SPEECH_DBM0 - snr_db), len(speech))
            bare = line[LEAD_SECONDS * RATE - RATE // 2 :]
            sounds = [bare, *(on_air(program, line) for program in arguments.program)]
            heard = [recogniser.first_word(sound) for sound in sounds]
            counts += np.equal(heard, word)
            print(f"{Path(path).name}, {snr_db:g} dB: {word}: {', '.join(heard)}", flush=True)
    for (line_count, *gateways), snr_db in zip(right, arguments.snr, strict=True):
        through = ", ".join(map(str, gateways))
        print(f"Of {arguments.count} at {snr_db:g} dB: bare line {line_count}, gateway {through}")


if __name__ == "__main__":
    main()
