"""Count wrong frames when the gains change within a frame, through the OFDM example's equaliser."""

import argparse
import runpy
from pathlib import Path

import numpy as np

import cfma

OFDM = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "ofdm.py"))
DELAY_SPREAD = 100e-9
SNR_DB = 16
DEGREES = 0, 2, 5, 10, 20, 45, 180
STEPS = 32  # The phases turn in so many steps, which the equaliser follows.


def designed(users, antennas, list_size):
    channel = cfma.Rayleigh(users, antennas)
    return cfma.design(channel, rates=[3] * users, fer=1e-2, list_size=list_size)


def across_the_band(frames):
    """cfma with a list, beside LDPC with the ML detector and cancellation, on the same gains."""
    import ldpc

    link = designed(2, 2, 8).at(SNR_DB)
    print(f"Wrong frames of {frames} at {SNR_DB} dB\nsubcarriers  cfma  LDPC")
    for width in 1, 32, 128:
        ours = OFDM["wrong_frames"](link, OFDM["ofdm_batches"](width, DELAY_SPREAD, frames))
        theirs = 0
        for rng, _, h in OFDM["ofdm_batches"](width, DELAY_SPREAD, frames):
            for gains in h * 10 ** (SNR_DB / 20):  # 5G fills one OFDM symbol after another.
                theirs += ldpc.frame_fails(np.tile(gains, (link.n // width, 1, 1)), rng, "ML", True)
        print(f"{width:11} {ours:5} {theirs:5}", flush=True)


def turning_batches(channel, degrees, frames):
    """Each user's phase turns steadily over the frame, by an angle drawn evenly within ±degrees."""
    for first in range(0, frames, OFDM["BATCH"]):
        rng = np.random.default_rng(first)
        h = channel.sample(min(OFDM["BATCH"], frames - first), rng)
        angles = np.radians(degrees) * rng.uniform(-1, 1, (len(h), 1, 1, channel.users))
        yield rng, first, h[:, None] * np.exp(1j * angles * np.linspace(0, 1, STEPS)[:, None, None])


def in_time(frames):
    """Plain links, each at the power that it is designed for."""
    print(f"Wrong frames of {frames}\n  size", *(f"{degrees:4}°" for degrees in DEGREES))
    for users, antennas in (2, 1), (2, 2), (3, 2), (4, 4):
        link = designed(users, antennas, 1)
        batches = [turning_batches(link.channel_model, degrees, frames) for degrees in DEGREES]
        counts = [OFDM["wrong_frames"](link, each) for each in batches]
        print(f" {users} × {antennas}", *(f"{count:5}" for count in counts), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("where", choices=["band", "time"], help="the first needs Sionna")
    parser.add_argument("frames", type=int, help="for each count")
    args = parser.parse_args()
    (across_the_band if args.where == "band" else in_time)(args.frames)


if __name__ == "__main__":
    main()
