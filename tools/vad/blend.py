"""Writes the mean of two files of weights, of which one was trained on from the other."""

import argparse
from pathlib import Path

import numpy as np


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", type=Path, nargs=2)
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    weights = [np.fromfile(path, "<i2") for path in arguments.inputs]
    np.rint(np.mean(weights, axis=0)).astype("<i2").tofile(arguments.output)


if __name__ == "__main__":
    main()
