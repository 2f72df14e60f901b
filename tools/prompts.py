"""Makes the spoken prompts in samples/prompts. Needs sox, and `pip install piper-tts huggingface_hub`."""

import subprocess
import tempfile
import wave
from pathlib import Path

from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig

VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
FOLDER = Path(__file__).parent.parent / "samples/prompts"

# A little slower than the voice's own pace, and with no random variation, so that every run gives the same files.
MANNER = SynthesisConfig(length_scale=1.05, noise_scale=0.0, noise_w_scale=0.0)
SENTENCE_PAUSE_S = 0.25

# A telephone network takes a moment to connect the speech path after the answer.
LEAD_S = 0.3

# The telephone band, without the voice's own silence at either end.
EFFECTS = (
    "gain -6 rate 8000 sinc 200-3400 silence 1 0.005 0.2% reverse silence 1 0.005 0.1% reverse"
)

# A caller may talk over the prompts of a connected call. They are softer, so that their echo hides fewer words.
PEAK_DBFS = -7
IN_CALL_PEAK_DBFS = -13
IN_CALL = ("turns", "turns_by_keys", "recorded")

# src/io/audio/tones.rs says when each is played.
PROMPTS = {
    "pin": "Please enter your pin, then press the hash key.",
    "wrong_pin": "Sorry, your pin code was not correct.",
    "dial": "Enter the number of the radio, then press the hash key.",
    "dial_or_wait": "Enter the number of the radio, then press the hash key. Or stay on the line.",
    "turns": "This is a radio call. Only one side can talk at a time. Say over, when you have finished.",
    "turns_by_keys": "This is a radio call. To speak, press star, seven, five, nine. "
    "When you have finished, press hash, seven, five, nine.",
    "recorded": "This call is being recorded.",
    "busy": "The radio user cannot take your call right now.",
    "no_answer": "The radio user does not answer.",
    "unreachable": "The radio is switched off, or out of range.",
    "invalid_number": "That number is not known.",
    "not_allowed": "Sorry, this call is not allowed.",
    "congestion": "Your call cannot be connected. Please try again later.",
}


def main() -> None:
    hf_hub_download("rhasspy/piper-voices", VOICE + ".json")
    voice = PiperVoice.load(hf_hub_download("rhasspy/piper-voices", VOICE))
    rate = voice.config.sample_rate
    pause = bytes(2 * round(rate * SENTENCE_PAUSE_S))
    for name, words in PROMPTS.items():
        with tempfile.NamedTemporaryFile(suffix=".wav") as spoken:
            with wave.open(spoken.name, "wb") as out:
                out.setparams((1, 2, rate, 0, "NONE", ""))
                out.writeframes(
                    pause.join(it.audio_int16_bytes for it in voice.synthesize(words, MANNER))
                )
            path = FOLDER / f"{name}.wav"
            peak = IN_CALL_PEAK_DBFS if name in IN_CALL else PEAK_DBFS
            effects = [*EFFECTS.split(), "norm", str(peak), "pad", str(LEAD_S)]
            subprocess.run(
                ["sox", "-R", "-D", spoken.name, "-e", "a-law", path, *effects], check=True
            )


if __name__ == "__main__":
    main()
