"""Measures what docs/limits.md warns of: python bench/limits.py [peaks check dead delay low]"""

import itertools
import sys

import numpy as np

import cfma

GRID = cfma.Grid(subcarriers=84)
BATCH = 500


def send(link, rng, frames):
    bits = [rng.integers(0, 2, (frames, size), np.uint8) for size in link.message_bits]
    return bits, [link.transmitter(k).encode(own) for k, own in enumerate(bits)]


def count(link, frames, channel, factor=1):
    """The wrong frames, and how many of them passed the check. ``factor`` scales the gains."""
    rng, receiver, wrong, passed = np.random.default_rng(1), link.receiver(), 0, 0
    for _ in range(frames // BATCH):
        bits, x = send(link, rng, BATCH)
        gains = {"h": channel.sample(BATCH, rng) * factor} if channel else {}
        out = receiver.decode(link.channel(x, rng, **gains), **gains)
        failed = (np.hstack(out.bits) != np.hstack(bits)).any(axis=1)
        wrong, passed = wrong + failed.sum(), passed + (failed & out.passed).sum()
    return wrong, passed


def peaks():
    """The power that 1% and 0.01% of the samples exceed, in dB over the mean."""
    rng = np.random.default_rng(0)
    qam = rng.choice([-3, -1, 1, 3], (1000, GRID.n, 2)) @ [1, 1j]
    signals = {"16-QAM": qam}
    for size in 1, 8:
        link = cfma.design(cfma.TDL("C300", 1, 1, GRID), rates=3, fer=1e-2, list_size=size)
        signals[f"cfma, list of {size}"] = send(link, rng, 1000)[1][0]
    for name, x in list(signals.items()):
        symbols = x.reshape(len(x), GRID.subcarriers, -1)[:250]
        signals[f"{name}, through OFDM"] = np.fft.ifft(symbols, 512, axis=1)
    signals["cfma, real samples"] = send(cfma.design([1], 1.5, fer=1e-3), rng, 1000)[1][0]
    for name, x in signals.items():
        power = abs(x) ** 2 / np.mean(abs(x) ** 2)
        frame = 10 * np.log10(np.quantile(power.reshape(len(x), -1).max(axis=1), 0.99))
        samples = 10 * np.log10(np.quantile(power, [0.99, 0.9999]))
        print(f"{name}: {samples.round(1)} dB; a frame's peak, in 1% of frames, {frame:.1f} dB")


def check():
    """The share of wrong frames that pass a list's check, at the design power."""
    channels = {
        "fixed real": lambda n: {"gains": [1, 2**0.5], "rates": 1.5, "n": n},
        "Rayleigh": lambda n: {"gains": cfma.Rayleigh(2, 2), "rates": 3, "n": n},
        "TDL-C300": lambda n: {"gains": cfma.TDL("C300", 2, 2, GRID), "rates": 3},
    }
    for name, n, size in [
        *(("fixed real", n, size) for n in (1024, 64) for size in (8, 32)),
        ("Rayleigh", 1024, 2),
        ("Rayleigh", 1024, 8),
        ("Rayleigh", 1024, 32),
        ("TDL-C300", GRID.n, 8),
    ]:
        link = cfma.design(**channels[name](n), fer=1e-2, list_size=size, shaping_list_size=1)
        wrong, passed = count(link, 50_000, link.channel_model)
        print(f"{name}, n = {n}, list of {size}: {passed} of {wrong} wrong frames pass")


def dead():
    """Two subcarriers of 84 carry nothing. The designs expect none, two or four such."""
    rng = np.random.default_rng(0)
    pairs = [rng.permutation(84) >= 2 for _ in range(10)]
    for model, expected in itertools.product(["A30", "C300"], [0, 2, 4]):
        channel = cfma.TDL(model, 2, 2, GRID)
        gains = channel.sample(5000, 2) * (np.arange(84) >= expected)
        link = cfma.design(cfma.SampledGains(gains, grid=GRID), rates=3, fer=1e-2, list_size=8)
        print(
            f"{model}, designed for {expected} dead at {link.snr_db:.1f} dB; wrong of 500 a pair:"
        )
        for extra in 0, 10:
            louder = link.at(link.snr_db + extra)
            print(f"  +{extra} dB:", *(count(louder, 500, channel, alive)[0] for alive in pairs))


def delay():
    """The users' delays spread evenly, and the receiver's gains include them."""
    for users, antennas in (2, 2), (4, 4), (3, 2):
        link = cfma.design(cfma.TDL("A30", users, antennas, GRID), rates=2, fer=1e-2, list_size=8)
        counts = {}
        for late_ns in 0, 100, 300, 1000:
            delays = np.linspace(0, late_ns * 1e-9, users)
            turn = np.exp(-2j * np.pi * np.outer(delays, GRID.frequencies_hz))
            counts[late_ns] = int(count(link, 2000, link.channel_model, turn)[0])
        print(f"{users} × {antennas} at {link.snr_db:.1f} dB, wrong of 2000 by ns: {counts}")


def low():
    """The predicted distance from the outage bound, and the least rate that `at` takes."""
    for rate in 0.25, 0.5, 1, 3:
        link = cfma.design(cfma.TDL("C300", 2, 4, GRID), rates=rate, fer=1e-2, list_size=8)
        print(f"{rate} bits: {link.gap_db:.2f} dB, min_rate {link.min_rate:.2f}")


if __name__ == "__main__":
    for part in peaks, check, dead, delay, low:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
