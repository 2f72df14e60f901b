"""Gathers speech and music as 8 kHz files in WORK/corpus/{train,test}/{speech,music}/SOURCE.

A source is wholly in one of the two halves, so no voice and no piece of music is in both.
"""

import argparse
import gzip
import re
import subprocess
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import mido
import numpy as np
from huggingface_hub import hf_hub_download
from piper import PiperVoice
from scipy.signal import butter, sosfilt

import audio
from audio import RATE, Rng, Signal

# Debian package: what the paths of its useful files contain.
SPEECH = {
    "train": {
        "asterisk-core-sounds-en-wav": "",
        "asterisk-core-sounds-fr-wav": "",
        "fillets-ng-data-cs": "",
        "klettres-data": "",
        "ktuberling-data": "",
        "tuxpaint-stamps-default": r"_desc_(?!it|ru)\w+\.ogg",
    },
    "test": {
        "asterisk-prompt-es-co": "",
        "asterisk-prompt-fr-armelle": "",
        "fillets-ng-data-nl": "",
    },
}
MUSIC = {
    "train": {
        "ardentryst": "/Music/",
        "asc-music": "",
        "colobot-common-sounds": "/music/",
        "extremetuxracer-data": "/music/",
        "fillets-ng-data": "/music/",
        "flare-game": "/music/",
        "freedroidrpg-data": "/music/",
        "fretsonfire-songs-muldjord": r"\.ogg",
        "fretsonfire-songs-sectoid": r"\.ogg",
        "hedgewars-data": "/Music/",
        "hyperrogue-music": "/music/",
        "marsshooter-data": "/music/",
        "megaglest-data": "/music/",
        "naev-data": "/music/",
        "nexuiz-music": "",
        "openttd-openmsx": "",
        "pingus-data": "/music/",
        "planetblupi-music-ogg": "",
        "simutrans-data": "/music/",
        "singularity-music": "",
        "starfighter-data": "/music/",
        "supertux-data": "/music/",
        "supertuxkart-data": "/music/",
        "ufoai-music": "",
        "unknown-horizons": "/music/",
        "warzone2100-music": "",
        "wesnoth-1.16-music": "",
        "widelands-data": "/music/",
        "wizznic-data": "/music/",
    },
    "test": {
        "asterisk-moh-opsound-wav": "",
        "drascula-music": "",
        "frozen-bubble-data": "zik",
        "lincity-ng-data": "/music/",
        "xmoto-data": "/Musics/",
    },
}
SUFFIXES = {".wav", ".ogg", ".opus", ".mp3", ".gsm", ".it", ".s3m", ".mid"}
# Italian and Russian stay unheard, for independent tests. The rest are not speech.
LEFT_OUT = re.compile(r"/(it|ru|silence|sr@\w+)/|beep|2tone|tt-monkeys|confbridge-(join|leave)\.")
PIECE_SECONDS = 120
ESPEAK_LANGUAGES = ("en-us", "en-gb", "de", "fr", "es", "pl", "sv", "fi", "nl", "pt", "tr")
ESPEAK_VARIANTS = ("", "", "+m1", "+m2", "+m3", "+m4", "+m7", "+f1", "+f2", "+f3", "+f4", "+klatt")
FLITE_VOICES = ("awb", "rms", "kal16", "slt")
PIPER_VOICES = ("john", "ljspeech")
SOUND_FONTS = "timgm6mb-soundfont", "fluid-soundfont-gm"
# General MIDI's strings, choirs, brass, reeds, pipes and leads, which sound most like a voice.
SUSTAINED_PROGRAMS = (*range(40, 44), *range(52, 55), *range(56, 88), 91, 109, 110, 111)
DRUM_CHANNEL = 9


def unpacked(work: Path, package: str) -> Path:
    """Downloads and unpacks a Debian package without installing it."""
    root = work / "packages" / package
    if not root.exists():
        root.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as scratch:
            subprocess.run(["apt-get", "download", "-qq", package], cwd=scratch, check=True)
            subprocess.run(["dpkg", "-x", next(Path(scratch).iterdir()), root], check=True)
        for archive in list(root.rglob("*.pk3")):
            zipfile.ZipFile(archive).extractall(root)
    return root


def files(root: Path, pattern: str) -> Iterator[Path]:
    for path in sorted(root.rglob("*")):
        name = str(path.relative_to(root))
        wanted = path.suffix in SUFFIXES and re.search(pattern, name) and not LEFT_OUT.search(name)
        if wanted and not path.is_symlink():
            yield path


def ffmpeg(*source: str | Path) -> Signal:
    output = ["-t", str(PIECE_SECONDS), "-ac", "1", "-ar", str(RATE), "-f", "f32le", "-"]
    command = ["ffmpeg", "-nostdin", "-v", "fatal", "-threads", "1", *source, *output]
    raw = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return np.frombuffer(raw, np.float32) * np.float32(32768)


def render_midi(path: Path, font: Path, seconds: int = PIECE_SECONDS) -> Signal:
    rate = 16000
    options = ["-q", "-ni", "-r", str(rate), "-T", "raw", "-O", "float", "-F", "-"]
    options += ["-o", "synth.dynamic-sample-loading=1"]
    with subprocess.Popen(["fluidsynth", *options, font, path], stdout=subprocess.PIPE) as player:
        assert player.stdout
        raw = player.stdout.read(seconds * rate * 8)
        player.kill()
    stereo = np.frombuffer(raw, np.float32).reshape(-1, 2)
    return audio.resample(stereo.mean(axis=1) * 32768, rate)


def pieces(paths: Iterable[Path], font: Path) -> Iterator[Signal]:
    for path in paths:
        if path.suffix == ".mid":
            signal = render_midi(path, font)
        elif path.suffix == ".ogg":
            signal = audio.read(path, PIECE_SECONDS)
        else:
            signal = ffmpeg("-i", path)
        if len(signal) > 15 * RATE:
            yield signal


def arrangement(rng: Rng, path: Path, font: Path) -> Signal:
    """A few parts of a piece on other instruments. Sparse music is the easiest to take for speech."""
    try:
        song = mido.MidiFile(path, clip=True)
    except mido.KeySignatureError:
        return np.zeros(0, np.float32)
    notes = [it.channel for track in song.tracks for it in track if it.type == "note_on"]
    channels = set(rng.choice([it for it in notes if it != DRUM_CHANNEL], rng.integers(1, 5)))
    for track in song.tracks:
        for at, it in enumerate(track):
            if hasattr(it, "channel") and (
                it.channel not in channels or it.type == "program_change"
            ):
                track[at] = mido.MetaMessage("text", time=it.time)
    for channel in map(int, channels):
        program = rng.choice(SUSTAINED_PROGRAMS) if rng.random() < 0.7 else rng.integers(120)
        vibrato = int(rng.choice([0, int(rng.integers(128))]))
        song.tracks[0][:0] = [
            mido.Message("program_change", channel=channel, program=int(program)),
            mido.Message("control_change", channel=channel, control=1, value=vibrato),
        ]
    with tempfile.NamedTemporaryFile(suffix=".mid") as file:
        song.save(file.name)
        signal = render_midi(Path(file.name), font, PIECE_SECONDS // 2)
    seconds = signal[: len(signal) // RATE * RATE].reshape(-1, RATE)
    peaks = np.abs(seconds).max(axis=1)
    return np.ravel(seconds[peaks > peaks.max() / 100])


def clips(paths: Iterable[Path]) -> Iterator[Signal]:
    """The recordings whose background is so quiet that their level tells where the speech is."""
    for path in paths:
        signal = audio.read(path)
        if path.suffix == ".gsm":
            # These begin with a click and a drifting offset, which would be labelled as speech.
            signal = sosfilt(butter(4, 100, "high", fs=RATE, output="sos"), signal)[RATE // 20 :]
        if len(signal) > RATE // 5:
            background = np.percentile(audio.frame_power(signal), 1)
            if background < audio.active_power(signal) / 1000:
                yield signal


def phrases(work: Path, rng: Rng, count: int) -> list[str]:
    """Runs of a few words from the script of Asterisk's prompts."""
    script = next(unpacked(work, "asterisk-core-sounds-en").rglob("core-sounds-en.txt.gz"))
    lines = gzip.decompress(script.read_bytes()).decode(errors="ignore").splitlines()
    words = re.findall(r"[A-Za-z]{2,}", " ".join(line.partition(": ")[2] for line in lines))
    starts = rng.integers(len(words) - 8, size=count)
    return [" ".join(words[at : at + rng.integers(1, 8)]).lower() for at in starts]


def espeak(rng: Rng, text: str) -> Signal:
    voice = str(rng.choice(ESPEAK_LANGUAGES)) + str(rng.choice(ESPEAK_VARIANTS))
    style = ["-v", voice, "-p", str(rng.integers(25, 75)), "-s", str(rng.integers(120, 200))]
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        subprocess.run(["espeak-ng", *style, "-w", file.name, text], check=True)
        return audio.read(Path(file.name))


def flite(rng: Rng, text: str) -> Signal:
    return ffmpeg("-f", "lavfi", "-i", f"flite=text='{text}':voice={rng.choice(FLITE_VOICES)}")


def piper(name: str, texts: list[str]) -> Iterator[Signal]:
    model = f"en/en_US/{name}/medium/en_US-{name}-medium.onnx"
    paths = [hf_hub_download("rhasspy/piper-voices", model + end) for end in ("", ".json")]
    voice = PiperVoice.load(paths[0], paths[1])
    for text in texts:
        for chunk in voice.synthesize(text):
            yield audio.resample(chunk.audio_float_array * 32768, chunk.sample_rate)


def store(directory: Path, signals: Iterable[Signal]) -> None:
    if directory.exists():
        return
    partial, seconds = directory.with_suffix(".partial"), 0.0
    for number, signal in enumerate(signals):
        audio.write(partial / f"{number:04}.wav", signal * (30000 / np.abs(signal).max()))
        seconds += len(signal) / RATE
    partial.rename(directory)
    print(f"{directory}: {number + 1} files, {seconds / 60:.0f} min", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    work = parser.parse_args().work
    corpus, rng = work / "corpus", np.random.default_rng(1)
    fonts = [min(unpacked(work, package).rglob("*.sf2")) for package in SOUND_FONTS]
    for half in "train", "test":
        for package, pattern in SPEECH[half].items():
            found = files(unpacked(work, package), pattern)
            store(corpus / half / "speech" / package, clips(found))
        for package, pattern in MUSIC[half].items():
            found = files(unpacked(work, package), pattern)
            store(corpus / half / "music" / package, pieces(found, fonts[0]))
    songs = [it for name in MUSIC["train"] for it in files(unpacked(work, name), r"\.mid$")]
    arranged = (arrangement(rng, song, font) for song in songs for font in 2 * fonts)
    store(
        corpus / "train" / "music" / "arrangements", (it for it in arranged if len(it) > 15 * RATE)
    )
    speech = corpus / "train" / "speech"
    store(speech / "espeak-ng", (espeak(rng, text) for text in phrases(work, rng, 500)))
    store(speech / "flite", (flite(rng, text) for text in phrases(work, rng, 200)))
    for name in PIPER_VOICES:
        store(speech / f"piper-{name}", piper(name, phrases(work, rng, 150)))


if __name__ == "__main__":
    main()
