"""The error rates of links with lists. It takes 15 minutes; name a part to run it alone."""

import itertools
import math
import sys

import numpy as np

import cfma
from cfma._core import polar
from cfma.channel.noise import gaussian, random_bits
from cfma.lattices.polar.lattice import PolarLattice
from cfma.prediction import polar_model

ROOT2 = 2**0.5
DEFAULT = [1, ROOT2], [1.5, 1.5]
NOISES_A_FRAME = 16  # List shaping is slow, so each transmitted frame meets this many noises.


def lattice_noise(profile, variance, rng):
    """A batch of Gaussian noise as int16, and its fraction bits."""
    frac_bits = 14 - int(profile.max())
    shape = max(64, (1 << 17) // profile.size), profile.size
    noise = gaussian(rng, shape, math.sqrt(variance) * 2**frac_bits)
    return np.rint(noise, out=noise).astype(np.int16), frac_bits


def wrong_rows(lattice, noise, frac_bits):
    """The noises that are not decoded to 0. Every other lattice point fares exactly the same."""
    return noise[(lattice.reduce(noise, frac_bits, cfma.backend()) != noise).any(axis=1)]


def lattice():
    """A single lattice with its check, against the Poltyrev limit."""
    rng = np.random.default_rng(1)
    for list_size, fer, distances in [
        (8, 1e-3, (1.0, 1.2, 1.3)),
        (8, 1e-5, (1.45, 1.6, 1.7)),
        (256, 1e-3, (0.7, 0.85, 0.95)),
    ]:
        kind = cfma.design([1], [2], fer=fer, list_size=list_size)._kind
        code = kind.sent.code
        book, core = code.books[0], polar.Lattice.of_sums(kind.core)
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
                f"predicted {polar_model(code).error_rate((1,), variance):.1e}",
                flush=True,
            )


def shaping():
    for n in (256, 1024, 4096, 16384):
        profile = cfma.design([1], [2], fer=1e-3, n=n, list_size=8).shaping_lattice(0).profile
        cube = 4 ** profile.mean() / 12
        gains = [cube / PolarLattice(profile, size).second_moment for size in (1, 8, 32)]
        print(f"n {n}: shaping gain with lists of 1, 8, 32: {np.round(10 * np.log10(gains), 2)} dB")


def frames_of(link):
    """Yield, batch after batch, which frames are wrong and which passed."""
    rng, batch = np.random.default_rng(2), max(16, (1 << 17) // link.n)
    transmitters, receiver = [link.transmitter(k) for k in range(link.users)], link.receiver()
    for first in itertools.count(0, batch):
        bits = [random_bits(rng, batch, size) for size in link.message_bits]
        dirt = [gaussian(rng, (batch, link.n), math.sqrt(q)) for q in link.interference or ()]
        x = [
            t.encode(b, first, s, packed=True)
            for t, b, s in itertools.zip_longest(transmitters, bits, dirt)
        ]
        expected = np.hstack(link.expected(bits, packed=True))
        for _ in range(NOISES_A_FRAME):
            out = receiver.decode(link.channel(x, rng, dirt or None), first, packed=True)
            yield (np.hstack(out.bits) != expected).any(axis=1), out.passed


def measure(link, most_frames, most_errors=40):
    frames = errors = unflagged = 0
    for wrong, passed in frames_of(link):
        frames += len(wrong)
        errors += wrong.sum()
        unflagged += (wrong & passed).sum()
        if frames >= most_frames or errors >= most_errors:
            break
    print(
        f"gains {np.round(link.gains, 3)}, rates {np.round(link.rates, 3)}, n {link.n}, list "
        f"{link.list_size}: {link.snr_db:.2f} dB, gap {link.gap_db:.2f}, predicted {link.fer:.1e}, "
        f"measured {errors}/{frames} = {errors / frames:.1e}, {unflagged} of them passed",
        flush=True,
    )


def gaps():
    """Links for 1e-3, and the same codes with a little more power."""
    for n, list_size, frames, gap_db in [
        (1024, 8, 100_000, None),
        (1024, 32, 100_000, None),
        (1024, 256, 150_000, 2.4),
        (4096, 256, 60_000, 1.85),
        (16384, 256, 30_000, 1.5),
        (65536, 32, 16_000, 1.4),
    ]:
        link = cfma.design(*DEFAULT, fer=1e-3, n=n, list_size=list_size)
        measure(link, frames, 100)
        if gap_db:
            measure(link.at(link.min_snr_db + gap_db), frames // 3)


def others():
    for gains, rates, options in [
        ([1, ROOT2], [1.25, 1.75], {}),
        ([1, ROOT2], [1.75, 1.25], {}),
        ([0.6, -1], [2.2, 2.6], {}),
        ([1, 1], [1, 1], {}),
        ([1, 1, 1], [1, 1, 1], {}),
        ([1, 4], [1, 1], {"scheme": "sic"}),
        ([1, 1], [1, 1], {"interference": [10, 10]}),
        ([1, 1.3], [2, 1.4], {"coefficients": [[1, 1]]}),
    ]:
        print(options or "", end=" ")
        measure(cfma.design(gains, rates, fer=1e-3, list_size=256, **options), 100_000, 30)


def prediction():
    for n, list_size, fers in [
        (64, 256, (1e-1, 1e-2, 1e-3, 1e-4)),
        (256, 32, (1e-1, 1e-2, 1e-3, 1e-4)),
        (1024, 32, (1e-1, 1e-2, 1e-4)),
        (1024, 256, (1e-1, 1e-2, 1e-4)),
        (4096, 256, (1e-1, 1e-2, 1e-4)),
        (16384, 256, (1e-1, 1e-2, 1e-4)),
        (65536, 32, (1e-1, 1e-2, 1e-4)),
    ]:
        for fer in fers:
            measure(cfma.design(*DEFAULT, fer=fer, n=n, list_size=list_size), 2**32 // n, 30)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gaps, others, prediction, lattice, shaping)}
    for name in sys.argv[1:] or parts:
        parts[name]()
