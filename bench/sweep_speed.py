"""Whole sweeps at 4 × 4 beside those of any commit, or a wideband one beside its own receiver.

    python bench/sweep_speed.py 8a12cd7     flat links; --python and --path as in against_commit.py
    python bench/sweep_speed.py --wideband  TDL-C300 on 84 subcarriers, with reuse 8

Each link has 3 bits a user, and runs on one worker at its power for an error rate of 1e-2. The
other side designs the flat links. The sides take turns, and each figure is the median CPU time.
What a point takes however few its frames, such as its prediction, is left out.
"""

import argparse
import functools
import json
import statistics
import sys
import time
from dataclasses import dataclass, replace

from against_commit import (
    Case,
    add_other_options,
    compare,
    link_of,
    on_cores,
    other_side,
    side,
)

FEW = 1024  # Frames: a whole batch, with reuse 8.


@dataclass(frozen=True)
class Sweep:
    list_size: int
    reuse: int
    frames: int


def cpu_seconds(call):
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def run_sweep(link, reuse, frames):
    import cfma

    options = {"errors": None, "max_frames": frames, "workers": 1}
    options |= {"reuse": reuse} if reuse > 1 else {}
    return cpu_seconds(lambda: cfma.simulate(link, link.snr_db, **options).points[0])


def frame_time(link, reuse, frames):
    """Seconds for a frame, and the counts."""
    fixed, _ = run_sweep(link, reuse, FEW)
    seconds, point = run_sweep(link, reuse, FEW + frames)
    return (seconds - fixed) / frames, [point.user_bit_errors, point.stage_errors]


def serve(links):
    @functools.cache
    def warm_link(list_size):
        link = link_of(Case(link="4x4", list_size=list_size), links)
        run_sweep(link, 1, FEW)
        return link

    for line in sys.stdin:
        case = Sweep(**json.loads(line)[0])
        with on_cores(1):
            answer = frame_time(warm_link(case.list_size), case.reuse, case.frames)
        print(json.dumps(answer), flush=True)


def flat_row(case, theirs, ours, turns):
    """Without reuse, which the other side need not have, the counts must be the same."""

    def plain(ask):
        def answer(own, seconds):
            elapsed, counts = ask(own if ask is ours else replace(own, reuse=1), seconds)
            return elapsed, counts if case.reuse == 1 else None

        return answer

    old, new, gain = compare(case, plain(theirs), plain(ours), turns, 0)
    return f"{case.list_size} | {case.reuse} | {old * 1e6:.1f} | {new * 1e6:.1f} | {gain:.2f}"


def flat(options):
    import cfma

    print("| Back end | List | Reuse | Other, µs a frame | This, µs a frame | Gain |")
    print("|---" * 6 + "|")
    other, links = other_side(options, __file__)
    with other as theirs, side(sys.executable, links, None, False, __file__) as ours:
        for list_size, reuse in [(1, 1), (8, 1), (8, 8)]:
            row = flat_row(Sweep(list_size, reuse, options.frames), theirs, ours, options.turns)
            print(f"| {cfma.backend()} | {row} |", flush=True)


def wideband(frames, turns):
    import numpy as np

    import cfma

    print("| Back end | List | Doppler, Hz | Receiver, µs | Sweep with reuse 8, µs | Ratio |")
    print("|---" * 6 + "|")
    for list_size, doppler_hz in [(1, 0), (8, 0), (8, 100)]:
        channel = cfma.TDL("C300", 4, 4, cfma.Grid(84), doppler_hz=doppler_hz)
        link = cfma.design(channel, [3] * 4, fer=1e-2, list_size=list_size)
        rng = np.random.default_rng(0)
        bits = [rng.integers(0, 2, (512, size), np.uint8) for size in link.message_bits]
        h = channel.sample(512, rng)
        y = link.channel([link.transmitter(k).encode(own) for k, own in enumerate(bits)], rng, h=h)
        decode = functools.partial(link.receiver().decode, y, packed=True, h=h)
        run_sweep(link, 8, FEW)
        rows = []
        for _ in range(turns):
            own = statistics.median(cpu_seconds(decode)[0] for _ in range(5)) / len(y)
            whole = frame_time(link, 8, frames)[0]
            rows.append([own * 1e6, whole * 1e6, whole / own])
        own, whole, ratio = map(statistics.median, zip(*rows, strict=True))
        print(
            f"| {cfma.backend()} | {list_size} | {doppler_hz} | {own:.1f} | {whole:.1f} "
            f"| {ratio:.2f} |",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    other = add_other_options(parser)
    other.add_argument("--wideband", action="store_true")
    other.add_argument("--serve", help=argparse.SUPPRESS)
    parser.add_argument("--frames", type=int, default=1 << 14)
    parser.add_argument("--turns", type=int, default=5)
    parser.set_defaults(busy=False)
    options = parser.parse_args()
    if options.serve:
        serve(options.serve)
    elif options.wideband:
        wideband(options.frames, options.turns)
    else:
        flat(options)


if __name__ == "__main__":
    main()
