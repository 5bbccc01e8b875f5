"""What each ``shaping_list_size`` costs in power and in the transmitter's time.

    python bench/shaping_cost.py

The links are 4 × 4 in Rayleigh fading, with 3 bits a user, a receiver's list of 32 and an error
rate of 1e-2. The SNR is the planner's. It rests on the power that each list sends, so beside it
stands the measured power of 2048 frames over the planned one, with its standard error.
"""

import argparse
import functools

import numpy as np
from against_commit import add_timing_options, call_time, on_cores

import cfma

SIZES = (1, 2, 4, 8, 16, 32)
FRAMES = 256


def design(size):
    return cfma.design(cfma.Rayleigh(4, 4), [3] * 4, fer=1e-2, list_size=32, shaping_list_size=size)


def excess_power_db(link, bits):
    """The power that is sent over the planned one, and its standard error."""
    powers = np.mean(abs(link.transmitter(0).encode(bits, packed=True)) ** 2, axis=1)
    powers /= link.power
    error = powers.std() / powers.mean() / len(powers) ** 0.5
    return 10 * np.log10(powers.mean()), 10 * np.log10(1 + error)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_timing_options(parser)
    options = parser.parse_args()
    links, rng = [design(size) for size in SIZES], np.random.default_rng(0)
    bits = np.packbits(rng.integers(0, 2, (8 * FRAMES, links[0].message_bits[0])), axis=1)
    calls = [
        [
            functools.partial(link.transmitter(0, 1, name).encode, bits[:FRAMES], packed=True)
            for name in options.backends
        ]
        for link in links
    ]
    with on_cores(1):
        times = [
            [[call_time(call, options.seconds, options.busy) for call in row] for row in calls]
            for _ in range(options.turns)
        ]
    heads = ["List", "Designed SNR, dB", "Over a list of 32", "Sent over planned, dB"]
    heads += [f"{name}, µs a frame" for name in options.backends]
    print(f"| {' | '.join(heads)} |\n" + "|---" * len(heads) + "|")
    for size, link, own in zip(SIZES, links, np.median(times, axis=0), strict=True):
        power, error = excess_power_db(link, bits)
        cells = [f"{link.snr_db:.3f}", f"{link.snr_db - links[-1].snr_db:.3f}"]
        cells += [f"{power:.3f} ± {error:.3f}"]
        cells += [f"{seconds / FRAMES * 1e6:.1f}" for seconds in own]
        print(f"| {size} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
