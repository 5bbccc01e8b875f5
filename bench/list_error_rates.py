"""The error rates of docs/lists.md. It takes some minutes; name a part to run it alone."""

import math
import sys

import numpy as np

import cfma
from cfma._core import codec
from cfma.channel.noise import gaussian, random_bits
from cfma.lattices.polar.lattice import PolarLattice

ROOT2 = 2**0.5
NOISES_A_FRAME = 16  # List shaping is slow, so each transmitted frame meets this many noises.


def lattice_noise(profile, variance, rng):
    """A batch of Gaussian noise as int16, and its fraction bits."""
    frac_bits = 14 - int(profile.max())
    shape = max(64, (1 << 17) // profile.size), profile.size
    noise = gaussian(rng, shape, math.sqrt(variance) * 2**frac_bits)
    return np.rint(noise, out=noise).astype(np.int16), frac_bits


def wrong_rows(lattice, noise, frac_bits):
    """The noises that are not decoded to 0. Every other lattice point fares exactly the same."""
    return noise[(codec.reduce(lattice, noise, frac_bits, cfma.backend()) != noise).any(axis=1)]


def lattice():
    """A single lattice with its check, against the Poltyrev limit."""
    rng = np.random.default_rng(1)
    for list_size, fer, distances in [
        (8, 1e-3, (1.0, 1.2, 1.3)),
        (8, 1e-5, (1.45, 1.6, 1.7)),
        (32, 1e-3, (1.0, 1.15)),
    ]:
        code = cfma.design([1], [2], fer=fer, list_size=list_size)._transmission.code
        book, core = code.books[0], code.stage_lattice((1,))
        log2_volume = int(book.fine.sum()) + len(book.check.parity)
        for db in distances:
            variance = 4 ** (log2_volume / code.n) / (2 * math.pi * math.e) / 10 ** (db / 10)
            frames = errors = 0
            while errors < 100 and frames < 6_000_000:
                noise, frac_bits = lattice_noise(book.fine, variance, rng)
                errors += len(wrong_rows(core, noise, frac_bits))
                frames += len(noise)
            print(
                f"list {list_size} for {fer:g}, {len(book.check.parity)} check bits, {db} dB: "
                f"{errors}/{frames} = {errors / frames:.1e}, "
                f"predicted {code.error_rate((1,), variance):.1e}",
                flush=True,
            )


def shaping():
    for n in (256, 1024, 4096, 16384):
        profile = cfma.design([1], [2], fer=1e-3, n=n, list_size=8).shaping_lattice(0).profile
        cube = 4 ** profile.mean() / 12
        gains = [cube / PolarLattice(profile, size).second_moment for size in (1, 8, 32)]
        print(f"n {n}: shaping gain with lists of 1, 8, 32: {np.round(10 * np.log10(gains), 2)} dB")


def measure(link, most_frames, most_errors=60):
    rng, batch = np.random.default_rng(2), max(64, (1 << 17) // link.n)
    transmitters, receiver = [link.transmitter(k) for k in range(link.users)], link.receiver()
    frames = errors = unflagged = 0
    while frames < most_frames and errors < most_errors:
        first, bits = frames, [random_bits(rng, batch, size) for size in link.message_bits]
        x = [t.encode(b, first, packed=True) for t, b in zip(transmitters, bits, strict=True)]
        for _ in range(NOISES_A_FRAME):
            out = receiver.decode(gaussian(rng, x[0].shape, 1.0, x, link.gains), first, packed=True)
            wrong = (np.hstack(out.bits) != np.hstack(bits)).any(axis=1)
            errors += wrong.sum()
            unflagged += (wrong & out.passed).sum()
            frames += batch
    print(
        f"gains {np.round(link.gains, 3)}, rates {np.round(link.rates, 3)}, n {link.n}, "
        f"list {link.list_size}: gap_db {link.gap_db:.2f}, predicted {link.fer:.1e}, "
        f"measured {errors}/{frames} = {errors / frames:.1e}, {unflagged} of them passed",
        flush=True,
    )


def gaps():
    for n in (1024, 4096, 16384):
        measure(cfma.design([1, ROOT2], [1.5, 1.5], fer=1e-3, n=n, list_size=8), 100_000)


def targets():
    """The same links at fixed gaps."""
    for n, gap_db, frames in [(1024, 3.3, 100_000), (4096, 2.5, 40_000), (16384, 2.0, 16_000)]:
        snr_db = 10 * math.log10(cfma.theory.min_power([1, ROOT2], [1.5, 1.5])) + gap_db
        measure(cfma.design([1, ROOT2], [1.5, 1.5], snr_db=snr_db, n=n, list_size=8), frames)


def others():
    for gains, rates, list_size, fer in [
        ([1, ROOT2], [1.25, 1.75], 8, 1e-3),
        ([1, ROOT2], [1.75, 1.25], 8, 1e-3),
        ([0.6, -1], [2.2, 2.6], 8, 1e-3),
        ([1, 1], [1, 1], 8, 1e-3),
        ([1, 1, 1], [1, 1, 1], 8, 1e-3),
        ([1, ROOT2], [1.5, 1.5], 2, 1e-3),
        ([1, ROOT2], [1.5, 1.5], 32, 1e-3),
        ([1, ROOT2], [1.5, 1.5], 8, 1e-1),
        ([1, ROOT2], [1.5, 1.5], 8, 1e-4),
    ]:
        measure(cfma.design(gains, rates, fer=fer, list_size=list_size), 500_000)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gaps, targets, others, lattice, shaping)}
    for name in sys.argv[1:] or parts:
        parts[name]()
