"""Measures the built program's DTMF receiver and spandsp's on WORK/corpus/test, and prints the table."""

import argparse
import json
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import audio
from audio import MS, RATE, Signal
from key_presses import SLOT, conditions, talk_off
from scenes import load

PRESSES = 480


def digits(command: list[str], path: Path) -> list[tuple[str, float]]:
    """Each with the time at which it was noticed, in milliseconds."""
    lines = subprocess.run([*command, str(path)], stdout=subprocess.PIPE, check=True).stdout
    return [(it["digit"], it["detected_ms"]) for it in map(json.loads, lines.splitlines())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--program", default="target/release/tetra-isdn")
    parser.add_argument("--seed", type=int, default=2)
    arguments = parser.parse_args()
    corpus, rng = arguments.work / "corpus" / "test", np.random.default_rng(arguments.seed)
    speech, music = load(corpus / "speech"), load(corpus / "music")
    with tempfile.TemporaryDirectory() as scratch:
        path, peer = Path(scratch) / "case.wav", f"{scratch}/spandsp"
        source = Path(__file__).parents[2] / "bench/spandsp_peer.c"
        subprocess.run(["cc", "-O2", "-o", peer, str(source), "-lspandsp"], check=True)
        commands = [arguments.program, "analyze", "--json", "--only", "dtmf"], [peer]

        def heard(signal: Signal) -> list[list[tuple[str, float]]]:
            audio.write(path, audio.through_alaw(signal).astype(np.float32))
            return [digits(command, path) for command in commands]

        # For each condition and press: each receiver's delay, if it heard that digit and no other.
        delays: dict[str, list[list[float]]] = defaultdict(list)
        for case in conditions(rng, [clip for voice in speech.values() for clip in voice], PRESSES):
            results = heard(case.signal)
            for slot, (key, start) in enumerate(zip(case.keys, case.starts, strict=True)):
                own = [[it for it in found if it[1] * MS // SLOT == slot] for found in results]
                delays[case.condition].append(
                    [
                        it[0][1] - start / MS if len(it) == 1 and it[0][0] == key else np.nan
                        for it in own
                    ]
                )
        false, hours = np.zeros(2, int), 0.0
        for sources, dbm0 in (speech, -12), (music, -15):
            for signal in talk_off(sources, dbm0):
                false += [len(found) for found in heard(signal)]
                hours += len(signal) / RATE / 3600

    print("| | This receiver | spandsp, default settings |\n|---|---|---|")
    for condition, rows in delays.items():
        ours, theirs = 100 * np.isfinite(rows).mean(axis=0)
        print(f"| {condition} | {ours:.1f} % | {theirs:.1f} % |")
    times = np.nanpercentile(delays["At the limits"], [50, 99], axis=0).T
    print(
        "| Delay at the limits, median and p99",
        *(f"{a:.0f}, {b:.0f} ms" for a, b in times),
        sep=" | ",
        end=" |\n",
    )
    print(f"| False digits in {hours:.0f} hours of speech and music | {false[0]} | {false[1]} |")


if __name__ == "__main__":
    main()
