"""A wideband link through an OFDM modem and a multipath channel, both written in NumPy.

python examples/ofdm.py [--frames 1000] [--delay-ns 100]

Two users send to two antennas. The link is designed on gains drawn from this file's own channel.
Each frame then goes through an inverse FFT, a cyclic prefix, echoes, noise and an FFT. The same is
done for the SIC and MMSE receivers at the same power, and the wrong frames are counted.
"""

import argparse

import numpy as np

import cfma

USERS = ANTENNAS = 2
GRID = cfma.Grid(subcarriers=48, symbols=12, pilot_symbols=[])
FFT_SIZE, PREFIX = 256, 18  # At 30 kHz, a time sample lasts 130 ns and the prefix 2.3 µs.
BATCH = 100


def complex_noise(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def draw_echoes(rng, frames, delay_s):
    """``(frames, antennas, users, taps)``. The taps' power falls by e in each ``delay_s``."""
    powers = np.exp(-np.arange(PREFIX + 1) / (FFT_SIZE * GRID.spacing_hz * delay_s))
    amplitudes = np.sqrt(powers / powers.sum(), dtype=np.float32)
    return amplitudes * complex_noise(rng, frames, ANTENNAS, USERS, PREFIX + 1)


def subcarrier_gains(echoes):
    """``(frames, antennas, users, subcarriers)``, which is what cfma takes as ``h``."""
    return np.fft.fft(echoes, FFT_SIZE)[..., : GRID.subcarriers]


def modulate(x):
    """From frames to time samples. A frame fills one subcarrier after another."""
    symbols = x.reshape(*x.shape[:-1], GRID.subcarriers, GRID.symbols).mT
    waves = np.fft.ifft(symbols, FFT_SIZE, norm="ortho")
    return np.concatenate([waves[..., -PREFIX:], waves], axis=-1).reshape(*x.shape[:-1], -1)


def propagate(rng, sent, echoes):
    """From ``(frames, users, time)`` to ``(frames, antennas, time)``, with noise of variance 1."""
    length = sent.shape[-1]
    heard = complex_noise(rng, len(sent), ANTENNAS, length)
    for delay in range(echoes.shape[-1]):
        heard[..., delay:] += echoes[..., delay] @ sent[..., : length - delay]
    return heard


def demodulate(heard):
    waves = heard.reshape(*heard.shape[:-1], GRID.symbols, -1)[..., PREFIX:]
    symbols = np.fft.fft(waves, norm="ortho")[..., : GRID.subcarriers]
    return symbols.mT.reshape(*heard.shape[:-1], GRID.n)


def wrong_frames(link, frames, delay_s):
    transmitters, receiver = [link.transmitter(k) for k in range(USERS)], link.receiver()
    rng, wrong = np.random.default_rng(1), 0
    for first in range(0, frames, BATCH):
        count = min(BATCH, frames - first)
        bits = rng.integers(0, 2, (USERS, count, link.message_bits[0]), np.uint8)
        x = np.stack([tx.encode(bits[k], first) for k, tx in enumerate(transmitters)], axis=1)
        echoes = draw_echoes(rng, count, delay_s)
        y = demodulate(propagate(rng, modulate(x), echoes))
        out = receiver.decode(y, first, h=subcarrier_gains(echoes))
        wrong += int((out.bits != bits).any(axis=(0, 2)).sum())
    return wrong


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=1000, help="for each receiver")
    parser.add_argument("--delay-ns", type=float, default=100, help="about the delay spread")
    args = parser.parse_args(arguments)
    if not args.delay_ns > 0:
        parser.error("--delay-ns must be above 0")
    delay_s = args.delay_ns * 1e-9

    draws = subcarrier_gains(draw_echoes(np.random.default_rng(0), 5000, delay_s))
    channel = cfma.SampledGains(draws, grid=GRID)
    links = {"cfma": cfma.design(channel, rates=3, fer=0.02)}
    for scheme in "sic", "mmse":
        links[scheme] = cfma.design(channel, rates=3, snr_db=links["cfma"].snr_db, scheme=scheme)

    for scheme, link in links.items():
        wrong = wrong_frames(link, args.frames, delay_s)
        print(
            f"{scheme.upper()} at {link.snr_db:.1f} dB: {wrong} of {args.frames} frames wrong, "
            f"{link.fer * args.frames:.0f} predicted"
        )


if __name__ == "__main__":
    main()
