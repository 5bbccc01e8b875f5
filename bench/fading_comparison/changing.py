"""Count wrong frames on flat links when the users' phases turn within a frame."""

import argparse

import numpy as np

import cfma

BATCH = 250
DEGREES = 0, 2, 5, 10, 20, 45, 180
STEPS = 32  # The phases turn in so many steps, which the equaliser follows.


def turning_batches(channel, degrees, frames):
    """Each user's phase turns steadily over the frame, by an angle drawn evenly within ±degrees."""
    for first in range(0, frames, BATCH):
        rng = np.random.default_rng(first)
        h = channel.sample(min(BATCH, frames - first), rng)
        angles = np.radians(degrees) * rng.uniform(-1, 1, (len(h), 1, 1, channel.users))
        yield rng, first, h[:, None] * np.exp(1j * angles * np.linspace(0, 1, STEPS)[:, None, None])


def wrong_frames(link, batches):
    """An LMMSE filter follows the gains ``(frames, STEPS, antennas, users)``."""
    receiver, errors = link.receiver(), 0
    for rng, first, h in batches:
        bits = rng.integers(0, 2, (link.users, len(h), link.message_bits[0]), np.uint8)
        x = np.stack([link.transmitter(k).encode(own, first) for k, own in enumerate(bits)], 1)
        y = h @ x.reshape(len(h), link.users, STEPS, -1).swapaxes(1, 2)
        y += rng.standard_normal((*y.shape, 2)) @ [1, 1j] * 0.5**0.5
        covariance = np.linalg.inv(h.conj().mT @ h + np.eye(link.users) / link.power)
        x_hat = (covariance @ h.conj().mT @ y).swapaxes(1, 2).reshape(x.shape)
        decoded = receiver.decode_estimates(x_hat, covariance.mean(axis=1), first).bits
        errors += int((decoded != bits).any(axis=(0, 2)).sum())
    return errors


def in_time(frames):
    """Plain links, each at the power that it is designed for."""
    print(f"Wrong frames of {frames}\n  size", *(f"{degrees:4}°" for degrees in DEGREES))
    for users, antennas in (2, 1), (2, 2), (3, 2), (4, 4):
        link = cfma.design(cfma.Rayleigh(users, antennas), rates=[3] * users, fer=1e-2)
        batches = [turning_batches(link.channel_model, degrees, frames) for degrees in DEGREES]
        counts = [wrong_frames(link, each) for each in batches]
        print(f" {users} × {antennas}", *(f"{count:5}" for count in counts), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frames", type=int, help="for each count")
    in_time(parser.parse_args().frames)


if __name__ == "__main__":
    main()
