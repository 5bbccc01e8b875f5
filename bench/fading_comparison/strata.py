"""Frame error rates from few frames, by stratified sampling of the gains.

Every receiver meets the same list of channels. For each curve the list is sorted from hard
to easy. For each point it is cut into strata, narrow at the hard end, which get the same number of
frames. The error rate is the sum of the strata's rates, each times its share of the list. The order
and the cuts affect only the variance, and are fixed before any frame is sent.
"""

import json
import time
import zlib
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

RESULTS = Path(__file__).parents[2] / "docs" / "results"
TARGET = 1e-2
CUTS = 0.25, 0.5, 1, 2, 4, 8, 16, 64  # Shares of the list, over the error rate that is expected.


@dataclass
class Counts:
    """One receiver at one SNR. Stratum i is the places from ``edges[i]`` up to ``edges[i + 1]``."""

    users: int
    antennas: int
    receiver: str
    snr_db: float
    edges: list[int]
    errors: list[int] = field(default_factory=list)
    frames_each: int = 0
    seconds: float = 0.0

    @classmethod
    def around(cls, expected, size, *point, **more):
        """No frames yet. The strata cut a list of ``size``, for an error rate near ``expected``."""
        cuts = [round(cut * expected * size) for cut in CUTS if cut * expected < 0.6]
        return cls(*point, [0, *cuts, size], [0] * (len(cuts) + 1), **more)

    @property
    def key(self):
        return self.users, self.antennas, self.receiver, self.snr_db

    @property
    def frames(self):
        return self.frames_each * len(self.errors)

    @property
    def weights(self):
        return np.diff(self.edges) / self.edges[-1]

    @property
    def fer(self):
        return float(self.weights @ self.errors / self.frames_each)

    @property
    def standard_error(self):
        rates = np.divide(self.errors, self.frames_each)
        return float(np.sqrt(self.weights**2 @ (rates * (1 - rates)) / (self.frames_each - 1)))

    def add(self, frames_each, order, frames_fail):
        """Send more frames in each stratum. The point and its frames so far seed the draws.

        ``frames_fail(indices, rng)`` says, for each of those channels, whether a frame is wrong.
        """
        start = time.process_time()
        rng = np.random.default_rng([zlib.crc32(repr(self.key).encode()), self.frames_each])
        places = rng.integers(self.edges[:-1], self.edges[1:], (frames_each, len(self.errors)))
        wrong = np.reshape(frames_fail(order[places.ravel()], rng), places.shape)
        self.errors = (self.errors + wrong.sum(axis=0)).tolist()
        self.frames_each += frames_each
        self.seconds = round(self.seconds + time.process_time() - start, 2)

    def __str__(self):
        return (
            f"{self.receiver} at {self.snr_db} dB: {self.fer:.2e}, from {self.errors} "
            f"wrong of {self.frames_each} each, in {self.seconds:.0f} s"
        )

    @classmethod
    def load(cls, path):
        """The counts of a file, by point."""
        stored = [cls(**fields) for fields in json.loads(path.read_text())] if path.exists() else []
        return {counts.key: counts for counts in stored}


def save(path, points):
    lines = [json.dumps(asdict(points[key])) for key in sorted(points)]
    path.with_suffix(".new").write_text("[\n" + ",\n".join(lines) + "\n]\n")
    path.with_suffix(".new").replace(path)


def crossing(points):
    """The SNR of `TARGET` and its standard error, from a line through the last three points."""
    snr_db, fer, error = np.transpose([(p.snr_db, p.fer, p.standard_error) for p in points[-3:]])
    of_list = (2 / TARGET / points[0].edges[-1]) ** 0.5  # The list of channels is itself a sample.
    spread = np.hypot(error / fer, of_list)
    (slope, level), covariance = np.polyfit(
        snr_db, np.log(fer / TARGET), 1, w=1 / spread, cov="unscaled"
    )
    at = np.array([-level / slope, 1])
    return at[0], np.sqrt(at @ covariance @ at) / -slope


def cell(points):
    """A curve's crossing and counts, as a table shows them."""
    snr_db, error = crossing(points)
    errors, frames = sum(sum(p.errors) for p in points), sum(p.frames for p in points)
    return f"{snr_db:.1f} ± {max(error, 0.1):.1f} ({errors} of {frames})"


def print_table(head, rows):
    for cells in [head, ["---"] * len(head), *rows]:
        print("|", " | ".join(cells), "|")
    print()
