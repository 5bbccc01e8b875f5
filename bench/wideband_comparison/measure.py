"""Count wrong frames of cfma or of 5G LDPC on 3GPP's multipath channels, with true gains.

The counts are saved after every step. Sionna's side goes on from the stored counts. cfma's side
replaces them, since a design may have changed. A run on the manual's own counts ends by drawing
its picture and printing its tables.
"""

import argparse
import functools
import math
from pathlib import Path

import numpy as np

import cfma
from bench.fading_comparison.strata import RESULTS, TARGET, save
from bench.wideband_comparison import channel
from bench.wideband_comparison.cases import CASES, LIST_SIZES, Counts, receiver_name
from bench.wideband_comparison.report import report

MAX_BLOCK_BITS = 8448  # Of one 5G code block.
# How much the ideal rates of LMMSE, cancelling and joint decoding tell of a receiver's errors.
WEIGHTS = {
    "LMMSE": (1, 0, 0),
    "LMMSE-SIC": (0, 1, 0),
    "EP-SIC": (0, 1, 1),
    "ML-SIC": (0, 1, 2),
    "cfma": (0, 1, 3),
}


def ldpc_fails(case, receiver, symbol_bits, snr_db, numbers, rng):
    """5G fills one OFDM symbol after another, so each of a frame's code blocks spans the band."""
    from bench.fading_comparison import ldpc

    detector, _, cancels = receiver.partition("-")
    blocks = math.ceil(case.n * case.rate / MAX_BLOCK_BITS)
    wrong = []
    for number, gains in zip(numbers, channel.gains(case, numbers), strict=True):
        h = np.tile(np.moveaxis(gains, -1, 0), (channel.SYMBOLS // blocks, 1, 1))
        h *= 10 ** (snr_db / 20)
        noise = channel.noise(case, number).T.reshape(blocks, -1, case.antennas)
        bits = rng.integers(0, 2, (blocks, case.users, case.n * case.rate // blocks))
        each = zip(bits, noise, strict=True)
        wrong.append(
            any(ldpc.block_fails(b, h, z, detector, cancels, symbol_bits) for b, z in each)
        )
    return wrong


def cfma_fails(case, link, numbers, rng):
    first = int(rng.integers(2**40))
    bits = [rng.integers(0, 2, (len(numbers), size), np.uint8) for size in link.message_bits]
    h = channel.gains(case, numbers)
    y = np.stack([channel.noise(case, number) for number in numbers])
    for user, own in enumerate(bits):
        x = link.transmitter(user).encode(own, first).reshape(-1, 1, *y.shape[2:])
        y += h[:, :, user, :, None] * x
    found = link.receiver().decode(y.reshape(-1, case.antennas, case.n), first, h=h).bits
    return (np.hstack(found) != np.hstack(bits)).any(axis=1)


def rival_points(case):
    """Each point's receiver, SNR, steps from the middle, share of the frames, order and trial."""
    for detector, best, middle, step_db, others in CASES[case][1:]:
        for bits, steps in [(best, s) for s in (0, -1, 1, -2)] + [(b, 0) for b in others]:
            snr_db = middle + steps * step_db
            order = case, WEIGHTS[detector], middle, bits
            fails = functools.partial(ldpc_fails, case, detector, bits, snr_db)
            share = 0.5 if bits != best or steps == -2 else 1 if steps else 2
            yield receiver_name(detector, bits), snr_db, steps, share, order, fails


def cfma_points(case):
    """The same, around the SNR that the design gives. The design never sees the list's channels."""
    model = cfma.TDL(case.model, case.users, case.antennas, cfma.Grid(case.subcarriers))
    order = None
    for name, list_size in LIST_SIZES.items():
        link = cfma.design(model, rates=[case.rate] * case.users, fer=TARGET, list_size=list_size)
        order = order or (case, WEIGHTS["cfma"], round(link.snr_db), case.rate + 3)
        for steps in 0, -1, 1, -2:
            snr_db = round(round(link.snr_db, 1) + steps * CASES[case][0], 2)
            fails = functools.partial(cfma_fails, case, link.at(snr_db))
            yield name, snr_db, steps, 0.5 if steps == -2 else 1 if steps else 2, order, fails


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("side", choices=["cfma", "sionna"])
    parser.add_argument(
        "frames", type=int, help="for each stratum; twice as many near one wrong frame in 100"
    )
    names = [case.name for case in CASES]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--directory", type=Path, default=RESULTS, help="of the counts")
    args = parser.parse_args()
    path = args.directory / f"wideband-{args.side}.json"
    points, ours = Counts.load(path), args.side == "cfma"
    for case in (case for case in CASES if case.name in args.only):
        if ours:
            points = {key: counts for key, counts in points.items() if counts.case != case.name}
        step = max(2, 20_000 // case.n) if ours else 2
        for name, snr_db, steps, share, order, fails in (cfma_points if ours else rival_points)(
            case
        ):
            point = case.users, case.antennas, name, float(snr_db)
            expected = TARGET * 10 ** (-steps / 2)
            counts = Counts.around(expected, channel.CHANNELS, *point, case=case.name)
            counts = points.get(counts.key, counts)
            while counts.frames_each < args.frames * share:
                counts.add(step, channel.hardest_first(*order), fails)
                points[counts.key] = counts
                save(path, points)
            print(case.name, counts, flush=True)
    if args.directory == RESULTS:
        report()


if __name__ == "__main__":
    main()
