"""Measures the built program's voice detector on WORK/corpus/test, and prints the manual's tables."""

import argparse
import json
import subprocess
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import audio
from audio import MS
from cases import Case, every_case, noise

IDLE_NOISE_DBM0 = -65
PROMPT_MS = 100
# A segment may reach this far beyond an utterance.
BEFORE_MS, AFTER_MS = 100, 400

# When a segment starts, when it is noticed, and when it ends, in milliseconds.
Segment = tuple[int, int, int]


@dataclass
class Row:
    utterances: int = 0
    missed: int = 0
    # Of the utterances that opened a segment of their own.
    delays_ms: list[int] = field(default_factory=list)
    speech_ms: int = 0
    covered_ms: int = 0
    other_ms: int = 0
    false_ms: int = 0
    false_starts: int = 0

    def add(self, case: Case, segments: list[Segment]) -> None:
        inside, keyed, speech, near = np.zeros((4, len(case.signal) // MS + 1), bool)
        for start, noticed, end in segments:
            inside[start:end] = keyed[noticed:end] = True
        for stretches in case.utterances:
            first, last = stretches[0][0] // MS, stretches[-1][1] // MS
            near[first - BEFORE_MS : last + AFTER_MS] = True
            for start, end in stretches:
                speech[start // MS : end // MS] = True
            self.utterances += 1
            if not keyed[first:last].any():
                self.missed += 1
            elif not keyed[first - 30 : first].all():
                self.delays_ms.append(int(keyed[first:last].argmax()))
        self.speech_ms += int(speech.sum())
        self.covered_ms += int((speech & inside).sum())
        self.other_ms += int((~near).sum())
        self.false_ms += int((inside & ~near).sum())
        self.false_starts += sum(not near[noticed] for _, noticed, _ in segments)


def print_tables(rows: dict[str, Row]) -> None:
    print(
        "| Speech | Utterances | Missed | Within 100 ms | Delay, median and p95 | Speech inside",
        end="",
    )
    print(" a segment | Other time inside one |\n|---|---|---|---|---|---|---|")
    for name, row in sorted(rows.items()):
        if row.utterances:
            prompt = sum(delay <= PROMPT_MS for delay in row.delays_ms) / row.utterances
            median, p95 = np.percentile(row.delays_ms, [50, 95])
            print(
                f"| {name} | {row.utterances} | {row.missed} | {100 * prompt:.1f} % "
                f"| {median:.0f}, {p95:.0f} ms | {100 * row.covered_ms / row.speech_ms:.1f} % "
                f"| {100 * row.false_ms / row.other_ms:.1f} % |"
            )
    print("\n| Without speech | Minutes | False segments |\n|---|---|---|")
    for name, row in sorted(rows.items()):
        if not row.utterances:
            print(f"| {name} | {row.other_ms / 60_000:.0f} | {row.false_starts} |")


def segments(program: Path, path: Path) -> list[Segment]:
    command = [program, "analyze", "--json", "--only", "speech", path]
    lines = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True).stdout
    events = map(json.loads, lines.splitlines())
    return [(int(it["start_ms"]), int(it["detected_ms"]), int(it["end_ms"])) for it in events]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--program", type=Path, default=Path("target/release/tetra-isdn"))
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    rows: dict[str, Row] = defaultdict(Row)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "case.wav"
        for case in every_case(arguments.work / "corpus" / "test", rng):
            signal = case.signal + noise(rng, "white", len(case.signal), IDLE_NOISE_DBM0)
            audio.write(path, audio.through_alaw(signal).astype(np.float32))
            rows[case.row].add(case, segments(arguments.program, path))
    print_tables(rows)


if __name__ == "__main__":
    main()
