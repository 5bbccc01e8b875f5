"""CFMA over OFDM on a frequency-selective channel, and what the selectivity costs.

python examples/ofdm.py [--frames 1000] [--delay-ns 100] [--widths 1 32]

Two users send to two antennas. A frame's 1024 samples fill some neighbouring subcarriers for as
many OFDM symbols as it takes. The cyclic prefix outlasts the echoes, so each subcarrier is a flat
channel of its own, and is simulated as one. The caller's equaliser follows the gains from one
subcarrier to the next, and `decode_estimates` does the rest. Its integer sums are the same for the
whole frame, which is why a wide frame needs more power than a narrow one.
"""

import argparse

import numpy as np

import cfma

USERS = ANTENNAS = 2
SPACING_HZ = 30e3
PATHS = 12
WIDTHS = 1, 8, 16, 32, 128  # Subcarriers in a frame. One alone is flat fading.
EXTRA_DB = 0, 2, 4, 8
BATCH = 250


def complex_noise(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def subcarrier_gains(rng, frames, width, delay_spread):
    """``(frames, width, antennas, users)``: Rayleigh paths whose power falls exponentially."""
    delays = np.arange(PATHS) / 2
    powers = np.exp(-delays) / np.exp(-delays).sum()
    delays -= powers @ delays  # The receiver's timing takes out the mean delay.
    delays *= delay_spread / np.sqrt(powers @ delays**2)
    turns = np.exp(-2j * np.pi * SPACING_HZ * np.outer(np.arange(width), delays))
    paths = complex_noise(rng, frames, PATHS, ANTENNAS * USERS)
    return (turns * np.sqrt(powers) @ paths).reshape(frames, width, ANTENNAS, USERS)


def ofdm_batches(width, delay_spread, frames):
    """A generator, the first frame's number and the gains. Every width meets the same paths."""
    for first in range(0, frames, BATCH):
        rng = np.random.default_rng(first)
        yield rng, first, subcarrier_gains(rng, min(BATCH, frames - first), width, delay_spread)


def equalise(y, h, power):
    """Each subcarrier's LMMSE estimates, and their errors' covariance over the whole frame."""
    adjoint = h.conj().mT
    covariance = np.linalg.inv(adjoint @ h + np.eye(h.shape[-1]) / power)
    return (covariance @ adjoint).astype(np.complex64) @ y, covariance.mean(axis=1)


def wrong_frames(link, batches):
    transmitters, receiver = [link.transmitter(k) for k in range(link.users)], link.receiver()
    errors = 0
    for rng, first, h in batches:
        count, width, _, users = h.shape
        bits = [rng.integers(0, 2, (count, size), np.uint8) for size in link.message_bits]
        x = np.stack([tx.encode(b, first) for tx, b in zip(transmitters, bits, strict=True)], 1)

        # Fill one subcarrier after another: the polar decoder fails less often so than when
        # neighbouring samples lie on neighbouring subcarriers.
        grid = x.reshape(count, users, width, -1).swapaxes(1, 2)  # Subcarrier, user, OFDM symbol.
        y = h.astype(np.complex64) @ grid
        y += complex_noise(rng, *y.shape)

        estimates, covariance = equalise(y, h, link.power)
        x_hat = estimates.swapaxes(1, 2).reshape(x.shape)
        decoded = receiver.decode_estimates(x_hat, covariance, first).bits
        errors += int((np.hstack(decoded) != np.hstack(bits)).any(axis=1).sum())
    return errors


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=1000, help="for each count")
    parser.add_argument("--delay-ns", type=float, default=100, help="the rms delay spread")
    parser.add_argument(
        "--widths",
        type=int,
        nargs="+",
        default=WIDTHS,
        choices=[2**k for k in range(11)],
        metavar="N",
        help="subcarriers in a frame, powers of two",
    )
    args = parser.parse_args(arguments)

    link = cfma.design(cfma.Rayleigh(USERS, ANTENNAS), rates=[3, 3], fer=1e-2)
    louder = [link.at(link.snr_db + extra) for extra in EXTRA_DB]
    print(f"Wrong frames of {args.frames}, with a delay spread of {args.delay_ns:g} ns")
    print("subcarriers    kHz", *(f"{each.snr_db:5.1f} dB" for each in louder))
    counts = {}
    for width in args.widths:
        channel = width, args.delay_ns * 1e-9, args.frames
        counts[width] = [wrong_frames(each, ofdm_batches(*channel)) for each in louder]
        print(f"{width:11} {width * SPACING_HZ / 1e3:6.0f}", *(f"{c:8}" for c in counts[width]))
    return counts


if __name__ == "__main__":
    main()
