"""The wideband receiver's speed, over that of any commit's plain receiver on a flat link.

    python bench/wideband_speed.py 8a12cd7      message bits a second, and the ratio
    python bench/wideband_speed.py --latency    the time of one slot, on 1 and 2 threads

Every link has 3 bits a user and its power for a frame error rate of 1e-2. The wideband ones are on
TDL-C300, with new gains in each frame. The time runs from complex64 gains and samples to packed
bits. The two sides take turns on one core, as in against_commit.py.
"""

import argparse
import functools
import itertools
import statistics
import sys
import time
from typing import NamedTuple

import against_commit
import numpy as np

import cfma


class Case(NamedTuple):
    users: int
    list_size: int = 1
    subcarriers: int = 84
    frames: int = 1024
    a_call: int = 1024  # Frames.
    each_sample: bool = False  # Whether Doppler gives each sample gains of its own.


CASES = [
    Case(2, frames=2048, a_call=2048),
    Case(4),
    Case(2, list_size=8, frames=2048, a_call=2048),
    Case(4, list_size=8),
    Case(4, each_sample=True),
    Case(4, subcarriers=1272, frames=32, a_call=1),
    Case(4, list_size=8, subcarriers=1272, frames=32, a_call=1),
]
SLOTS = [
    Case(4, size, subcarriers, frames=300, a_call=1)
    for size in (1, 8)
    for subcarriers in (612, 1272, 3276)
]


@functools.cache
def link_of(users, list_size, subcarriers):
    channel = cfma.TDL("C300", users, users, cfma.Grid(subcarriers))
    return cfma.design(channel, rates=3, fer=1e-2, list_size=list_size)


@functools.lru_cache(maxsize=1)
def received(case):
    """The link, the packed messages, the samples and the gains."""
    link, rng = link_of(*case[:3]), np.random.default_rng(0)
    bits = [rng.integers(0, 2, (case.frames, size), np.uint8) for size in link.message_bits]
    grid, doppler_hz = cfma.Grid(case.subcarriers), 100 if case.each_sample else 0
    channel = cfma.TDL("C300", case.users, case.users, grid, doppler_hz=doppler_hz)
    h = channel.sample(case.frames, rng).astype(np.complex64)
    y = link.channel([link.transmitter(k).encode(own) for k, own in enumerate(bits)], rng, h=h)
    return link, np.packbits(bits, axis=-1), y, h


def calls(case, backend, threads=1):
    """The calls that decode all the frames."""
    link, sent, y, h = received(case)
    decode = link.receiver(threads, backend=backend).decode
    parts = [slice(first, first + case.a_call) for first in range(0, case.frames, case.a_call)]
    each = [functools.partial(decode, y[p], p.start, packed=True, h=h[p]) for p in parts]
    wrong = (np.hstack([call().bits for call in each]) != sent).any(axis=(0, 2)).sum()
    if wrong > 2 + 0.03 * case.frames:
        sys.exit(f"{wrong} frames are wrong on {case}")
    return each


def speeds(options):
    print("| Back end | Users | List | Subcarriers | Gains for each | Frames a call | Mbit/s "
          "| Yardstick, Mbit/s | Ratio |\n" + "|---" * 9 + "|")  # fmt: skip
    with against_commit.other_side(options)[0] as theirs:
        for case, backend in itertools.product(CASES, options.backends):
            users = case.users
            flat = against_commit.Case(
                1024, 4096 // users, "packed", 1, backend, f"{users}x{users}"
            )
            each, rows = calls(case, backend), []
            for _ in range(options.turns):
                old = 3 * users * flat.n * flat.frames / theirs(flat, options.seconds)[0]
                with against_commit.on_cores(1):
                    seconds = against_commit.call_time(
                        lambda each=each: [call() for call in each], options.seconds, options.busy
                    )
                new = sum(link_of(*case[:3]).message_bits) * case.frames / seconds
                rows.append([new / 1e6, old / 1e6, new / old])
            new, old, ratio = map(statistics.median, zip(*rows, strict=True))
            print(
                f"| {backend} | {users} | {case.list_size} | {case.subcarriers} "
                f"| {'sample' if case.each_sample else 'subcarrier'} | {case.a_call} "
                f"| {new:.0f} | {old:.0f} | {ratio:.2f} |",
                flush=True,
            )


def latencies(options):
    print("| Back end | List | Subcarriers | Threads | Median, µs | 99th percentile, µs |")
    print("|---" * 6 + "|")
    for case, backend, threads in itertools.product(SLOTS, options.backends, (1, 2)):
        times = []
        for call in calls(case, backend, threads) * 4:
            start = time.perf_counter()
            call()
            times.append(time.perf_counter() - start)
        median, slow = np.percentile(times, [50, 99]) * 1e6
        print(
            f"| {backend} | {case.list_size} | {case.subcarriers} | {threads} "
            f"| {median:.0f} | {slow:.0f} |",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    against_commit.add_other_options(parser).add_argument("--latency", action="store_true")
    against_commit.add_timing_options(parser)
    options = parser.parse_args()
    (latencies if options.latency else speeds)(options)


if __name__ == "__main__":
    main()
