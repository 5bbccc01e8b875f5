"""Count wrong frames in block Rayleigh fading, with 3 bits a user and 1024 complex samples.

The counts are saved after every step, and a second run goes on from them.
"""

import argparse
import functools
import importlib
from pathlib import Path
from typing import NamedTuple

from rayleigh import MATRICES, gains, hardest_first
from strata import RESULTS, Counts, save


class Curve(NamedTuple):
    """Where to measure a receiver, and which ideal schemes foretell its wrong frames."""

    users: int
    antennas: int
    receiver: str
    snr_db: float  # Near one wrong frame in 100.
    step_db: float  # About half a decade of the error rate.
    schemes: tuple[str, ...]


CURVES = {
    "sionna": [
        Curve(2, 1, "turns", 40, 5, ("turns",)),
        Curve(2, 1, "ML", 43, 5, ("cfma",)),
        Curve(2, 1, "ML-SIC", 40, 5, ("cfma",)),
        Curve(2, 2, "LMMSE", 31, 5, ("mmse",)),
        Curve(2, 2, "LMMSE-SIC", 26, 4.5, ("sic",)),
        Curve(2, 2, "ML", 22, 2.75, ("cfma", "joint")),
        Curve(2, 2, "ML-SIC", 21, 2.75, ("cfma", "joint")),
        Curve(3, 2, "ML", 25.5, 2.5, ("cfma", "joint")),
        Curve(3, 2, "ML-SIC", 23, 2.25, ("cfma", "joint")),
        Curve(4, 4, "LMMSE", 33, 5, ("mmse",)),
        Curve(4, 4, "LMMSE-SIC", 17.5, 2.25, ("sic",)),
        Curve(4, 4, "EP", 21, 2.75, ("cfma", "mmse")),
        Curve(4, 4, "EP-SIC", 16, 1.75, ("cfma", "sic")),
    ],
    "cfma": [
        Curve(users, antennas, receiver, snr_db - gain_db, step_db, ("cfma",))
        for users, antennas, snr_db, step_db in [
            (2, 1, 39.5, 5),
            (2, 2, 21, 2.75),
            (3, 2, 24, 2.5),
            (4, 4, 13, 1.25),
        ]
        for receiver, gain_db in [("plain", 0), ("list", 0.5)]
    ],
}
MODULES = {"sionna": "ldpc", "cfma": "lattice"}
STEPS = {"sionna": 2, "cfma": 100}  # Frames for each stratum between two saves.


def matrices_fail(side, counts, indices, rng):
    h = gains(counts.users, counts.antennas)[indices]
    module = importlib.import_module(MODULES[side])
    return module.frames_fail(counts.receiver, h, counts.snr_db, rng)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("side", choices=CURVES)
    parser.add_argument(
        "frames", type=int, help="for each stratum; twice as many near one wrong frame in 100"
    )
    parser.add_argument("--only", nargs="+", metavar="CURVE", help="such as 4x4 or 2x2:ML-SIC")
    parser.add_argument("--directory", type=Path, default=RESULTS, help="of the counts")
    args = parser.parse_args()
    path = args.directory / f"fading-{args.side}.json"
    points = Counts.load(path)
    for users, antennas, receiver, middle, step_db, schemes in CURVES[args.side]:
        size = f"{users}x{antennas}"
        if args.only and not {size, f"{size}:{receiver}"} & set(args.only):
            continue
        for steps in (-2, -1, 0, 1):
            key = users, antennas, receiver, float(middle + steps * step_db)
            counts = points.get(key) or Counts.around(10 ** (-2 - steps / 2), MATRICES, *key)
            while counts.frames_each < args.frames * (1 if steps else 2):
                order = hardest_first(users, antennas, schemes, middle)
                fails = functools.partial(matrices_fail, args.side, counts)
                counts.add(STEPS[args.side], order, fails)
                points[key] = counts
                save(path, points)
            print(size, counts, flush=True)


if __name__ == "__main__":
    main()
