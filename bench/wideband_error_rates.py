"""Error rates of wideband links, through a NumPy channel that shares no code with cfma's.

    python bench/wideband_error_rates.py                    links designed for 1e-2, at given SNRs
    python bench/wideband_error_rates.py --predictions      links designed for 1e-1 to 1e-3
    python bench/wideband_error_rates.py --measured FILE    gains from an .npz file

The file holds `h`, as (snapshots, subcarriers, antennas, users), with a mean power of 1.
"""

import argparse
import time

import numpy as np
from wideband_comparison import channel
from wideband_comparison.channel import Case

import cfma

# The case, the list size and the SNR in dB.
POINTS = [
    (Case(2, 2, 3, "A30"), 8, 20.1),
    (Case(2, 2, 3, "C300"), 8, 17.3),
    (Case(2, 2, 3, "C300"), 1, 18.6),
    (Case(4, 4, 3, "A30"), 8, 12.3),
    (Case(4, 4, 3, "A30"), 1, 13.2),
    (Case(4, 4, 3, "C300"), 8, 12.3),
    (Case(4, 8, 4, "C300"), 8, 8.0),
    (Case(4, 4, 6, "A30"), 8, 23.2),
]
BATCH = 250


def wrong_frames(link, gains, frames):
    """``gains(numbers)`` gives ``(frames, antennas, users, runs)``."""
    rng, receiver, wrong = np.random.default_rng(1), link.receiver(), 0
    for first in range(0, frames, BATCH):
        h = gains(np.arange(first, min(first + BATCH, frames)))
        bits = [rng.integers(0, 2, (len(h), size), np.uint8) for size in link.message_bits]
        x = np.stack([link.transmitter(k).encode(own, first) for k, own in enumerate(bits)], 1)
        runs = x.reshape(*x.shape[:2], h.shape[-1], -1).transpose(0, 2, 1, 3)
        y = (h.transpose(0, 3, 1, 2) @ runs).transpose(0, 2, 1, 3).reshape(*h.shape[:2], -1)
        y += rng.standard_normal((*y.shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5
        decoded = receiver.decode(y, first, h=h).bits
        wrong += int((np.hstack(decoded) != np.hstack(bits)).any(axis=1).sum())
    return wrong


def report(name, model, gains, frames, snr_db=None, **request):
    start = time.process_time()
    link = cfma.design(model, **request)
    seconds, needed = time.process_time() - start, link.snr_db
    if snr_db is not None:
        link = link.at(snr_db=snr_db)
    wrong = wrong_frames(link, gains, frames)
    print(
        f"| {name} | {link.list_size} | {request['fer']:g} | {needed:.2f} | {seconds:.1f} "
        f"| {link.snr_db:.2f} | {wrong} of {frames} | {link.fer * frames:.0f} |",
        flush=True,
    )


def report_case(case, frames, **options):
    model = cfma.TDL(case.model, case.users, case.antennas, cfma.Grid(case.subcarriers))
    report(case.name, model, lambda i: channel.gains(case, i), frames, rates=case.rate, **options)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--frames", type=int, default=channel.CHANNELS)
    parser.add_argument("--predictions", action="store_true")
    parser.add_argument("--measured", metavar="FILE")
    options = parser.parse_args()
    frames = min(options.frames, channel.CHANNELS)
    print("| Case | List | Designed for | at, dB | in, s | Run at, dB | Wrong frames | Predicted |")
    print("|---" * 8 + "|")
    if options.measured:
        h = np.moveaxis(np.load(options.measured)["h"], 1, -1).astype(np.complex64)
        request = {"rates": 6, "n": 34 * h.shape[-1], "fer": 0.1, "list_size": 8}
        report("measured", cfma.SampledGains(h), lambda i: h[i % len(h)], 5000, 21.6, **request)
    elif options.predictions:
        for case, size, _ in POINTS[1:6]:
            report_case(case, frames // 10, fer=1e-1, list_size=size)
            report_case(case, frames, fer=1e-3, list_size=size)
    else:
        for case, size, snr_db in POINTS:
            report_case(case, frames, snr_db=snr_db, fer=1e-2, list_size=size)


if __name__ == "__main__":
    main()
