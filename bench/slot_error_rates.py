"""What estimating the channel costs, and the throughput of TS 38.104's case with two layers.

    python bench/slot_error_rates.py [--slots 10000] [CASE...]

The channel is TDL-C300 with a Doppler shift of 100 Hz, from tests/ofdm/plain_air.py, and not the
product's. Every slot meets a new draw of it. Links have a list of 8.

In the cases "2x2" and "4x4", the bare receiver also decodes each slot, from the true gains. In
"38.104-2" and "38.104-4", the SNR counts both users, as the standard does.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import cfma
from cfma.ofdm import SlotReceiver, SlotTransmitter

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from ofdm import plain_air as air

BATCH = 200
TRANSMISSIONS = 4


def designed(users, antennas, subcarriers, rate, snr_db):
    channel = cfma.TDL("C300", users, antennas, cfma.Grid(subcarriers), doppler_hz=100)
    return cfma.design(channel, rates=rate, snr_db=snr_db, list_size=8)


def send(link, bits, numbers, rng):
    h = air.gains(rng, len(numbers), link.antennas, link.users, link.channel_model.grid)
    sent = [
        SlotTransmitter(link, k).encode(own, frame_numbers=numbers[:, k])
        for k, own in enumerate(bits)
    ]
    return h, air.received(rng, h, sent)


def error_rate(users, snr_db, slots):
    link, rng = designed(users, users, 84, 3, snr_db), np.random.default_rng(1)
    receiver, grid = SlotReceiver(link), link.channel_model.grid
    size, wrong, bare, undetected = receiver.payload_bits[0], 0, 0, 0
    for first in range(0, slots, BATCH):
        numbers = np.arange(first, min(first + BATCH, slots))[:, None].repeat(users, axis=1)
        bits = rng.integers(0, 2, (users, len(numbers), size), np.uint8)
        h, Y = send(link, bits, numbers, rng)
        out = receiver.decode(Y, first)
        differs = (np.array(out.bits) != bits).any(axis=-1)
        wrong += (differs | ~out.ok).any(axis=0).sum()
        undetected += (differs & out.ok).sum()
        told = link.receiver().decode(air.on_samples(Y, grid), first, h=air.on_samples(h, grid))
        bare += (np.array(told.bits)[..., :size] != bits).any(axis=(0, 2)).sum()
    return (
        f"at {snr_db} dB, {wrong} of {slots} slots are wrong, and {undetected} wrong payloads pass "
        f"the CRC; the bare receiver with the true gains loses {bare}"
    )


def throughput(antennas, snr_db, slots, cells=8):
    """Frames still under way after the last slot count as lost."""
    link = designed(2, antennas, 1272, 2.572, snr_db - 10 * np.log10(2))
    receiver, rng = SlotReceiver(link), np.random.default_rng(1)
    bits = rng.integers(0, 2, (2, cells, receiver.payload_bits[0]), np.uint8)
    numbers, tries = np.zeros((2, 2, cells), int)
    out, arrived, at_once, rounds = None, 0, np.zeros(2, int), max(slots // 20 // cells, 1)
    for _ in range(rounds):
        out = receiver.decode(
            send(link, bits, numbers.T, rng)[1], frame_numbers=numbers.T, earlier=out
        )
        right = out.ok & (np.array(out.bits) == bits).all(axis=-1)
        arrived += right.sum()
        at_once += right[tries == 0].sum(), (tries == 0).sum()
        tries += 1
        ends = out.ok | (tries == TRANSMISSIONS)
        numbers += ends
        tries[ends] = 0
        bits[ends] = rng.integers(0, 2, bits[ends].shape, np.uint8)
    sent = 2 * cells * rounds
    return (
        f"at {snr_db} dB, {sent} transmissions deliver {arrived} frames: {arrived / sent:.1%}; "
        f"{at_once[0]} of {at_once[1]} first transmissions arrive"
    )


CASES = {
    "2x2": (error_rate, 2, 18.1),
    "4x4": (error_rate, 4, 13.6),
    "38.104-2": (throughput, 2, 14.0),
    "38.104-4": (throughput, 4, 8.6),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--slots", type=int, default=10_000, help="a twentieth for the wide cases")
    parser.add_argument("--extra-db", type=float, default=0, help="added to each case's SNR")
    args = parser.parse_args()
    for name in args.cases or CASES:
        measure, antennas, snr_db = CASES[name]
        print(
            f"{name}:", measure(antennas, round(snr_db + args.extra_db, 3), args.slots), flush=True
        )


if __name__ == "__main__":
    main()
