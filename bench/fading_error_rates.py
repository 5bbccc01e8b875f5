"""Error rates of complex links, through a NumPy channel and not the library's.

python bench/fading_error_rates.py [--frames N] [ROW ...]

Each link is designed for a frame error rate of 1e-2, or 1e-3 on fixed gains, and run at the power
that the design gives. A row is named by its first column, such as 2x2. The name "powers" runs the
links that are designed for a given power instead.
"""

import argparse
import time
from typing import NamedTuple

import numpy as np

import cfma


class Row(NamedTuple):
    users: int
    antennas: int
    rate: float = 3
    list_size: int = 1


ROWS = [
    Row(1, 1),
    *(Row(*size, list_size=paths) for size in [(2, 1), (2, 2), (3, 2), (4, 4)] for paths in (1, 8)),
    Row(4, 4, 6),
    Row(4, 4, 12),
    Row(2, 4),
    Row(6, 4),
    Row(8, 8),
    Row(8, 8, list_size=8),
    Row(8, 16),
]
POWERS = [  # With the SNR in dB, and the frames.
    (Row(2, 1, list_size=8), 39.1, 50_000),
    (Row(2, 2), 21.3, 150_000),
    (Row(2, 2, list_size=8), 20.6, 150_000),
    (Row(3, 2, list_size=8), 23.4, 50_000),
    (Row(4, 4, list_size=8), 12.8, 30_000),
    (Row(4, 4, 6), 23.7, 30_000),
]
FIXED = [1, 2**0.5 * np.exp(1j)]


def gaussian(rng, *shape):
    pairs = rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return pairs.view(np.complex64)[..., 0]


def measure(link, frames, fixed=None):
    """The frame errors, and the largest relative error of a user's power."""
    rng, receiver, step = np.random.default_rng(0), link.receiver(), 250
    senders = [link.transmitter(k) for k in range(link.users)]
    errors, energy = 0, np.zeros(link.users)
    for first in range(0, frames, step):
        count = min(step, frames - first)
        bits = [rng.integers(0, 2, (count, size), np.uint8) for size in link.message_bits]
        x = np.stack([tx.encode(own, first) for tx, own in zip(senders, bits, strict=True)], axis=1)
        h = gaussian(rng, count, link.antennas, link.users) if fixed is None else fixed
        y = h @ x + gaussian(rng, count, link.antennas, link.n)
        decoded = receiver.decode(y, first, h=h).bits
        errors += np.any(np.hstack(decoded) != np.hstack(bits), axis=1).sum()
        energy += np.square(x.view(np.float32)).sum(axis=2).sum(axis=0, dtype=float)
    return errors, np.abs(energy / (frames * link.n * link.power) - 1).max()


def report(row, frames, fixed=None, **request):
    name, channel = f"{row.users} × {row.antennas}", cfma.Rayleigh(row.users, row.antennas)
    if fixed is not None:
        name, channel = "fixed", cfma.FixedGains(fixed)
    start = time.process_time()
    link = cfma.design(channel, [row.rate] * row.users, list_size=row.list_size, **request)
    seconds = time.process_time() - start
    errors, power = measure(link, frames, fixed)
    print(
        f"| {name} | {row.rate} | {row.list_size} | {link.snr_db:.2f} | {link.gap_db:.2f} "
        f"| {errors} of {frames} | {link.fer * frames:.0f} | {power:.2%} | {seconds:.1f} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=20_000)
    parser.add_argument("rows", nargs="*")
    options = parser.parse_args()
    print(
        "| Users × antennas | Bits a user | List | SNR, dB | Gap, dB | Wrong frames | Predicted "
        "| Power error | Design, s |\n" + "|---" * 9 + "|"
    )
    for row in ROWS:
        if not options.rows or f"{row.users}x{row.antennas}" in options.rows:
            report(row, options.frames, fer=1e-2)
    if not options.rows or "fixed" in options.rows:
        report(Row(2, 1), 5 * options.frames, np.array([FIXED], np.complex64), fer=1e-3)
    if "powers" in options.rows:
        for row, snr_db, frames in POWERS:
            report(row, frames, snr_db=snr_db)


if __name__ == "__main__":
    main()
