"""Complex links beside the real two-user receiver, in one run.

Each frame has gains of its own, and planning counts. A complex link goes from complex64 to packed
bits and the real one from float32, on one thread, each at its own design point. Each ratio is the
median over neighbouring turns.
"""

import argparse
import functools
import statistics
from pathlib import Path

import numpy as np
from against_commit import add_timing_options, call_time

import cfma

SIZES = ["2x2", "4x4", "8x8", "8x64"]
CODEWORDS = 4096  # In a call, as for the real-valued link.
LINKS = Path(__file__).resolve().parents[1] / "build" / "bench-links"


def link_of(size):
    """3 bits a user at a frame error rate of 1e-2, or for "real" the default link."""
    path = LINKS / f"{cfma.__version__}-{size}.json"
    if not path.exists():
        LINKS.mkdir(parents=True, exist_ok=True)
        if size == "real":
            cfma.design([1, 2**0.5], [1.5, 1.5], fer=1e-3).save(path)
        else:
            users, antennas = map(int, size.split("x"))
            cfma.design(cfma.Rayleigh(users, antennas), rates=[3] * users, fer=1e-2).save(path)
    return cfma.Link.load(path)


def traffic(link, backend):
    """A receiver, its samples and their gains, after a check that they decode."""
    rng = np.random.default_rng(0)
    frames = (
        CODEWORDS // max(link.users, link.channel_model.antennas // 4)
        if link.is_complex
        else CODEWORDS
    )
    bits = [rng.integers(0, 2, (frames, size), np.uint8) for size in link.message_bits]
    x = [link.transmitter(k).encode(own) for k, own in enumerate(bits)]
    h = link.channel_model.sample(frames, rng) if link.is_complex else None
    receiver, y = link.receiver(backend=backend), link.channel(x, rng, h=h)
    wrong = np.hstack(receiver.decode(y, h=h).bits) != np.hstack(bits)
    assert wrong.any(axis=1).mean() < 0.05
    return receiver, y, h


def speed(link, receiver, y, h, options):
    """Decoded bits a second."""
    call = functools.partial(receiver.decode, y, packed=True, h=h)
    return len(y) * sum(link.message_bits) / call_time(call, options.seconds, options.busy)


def latency(receiver, y, h):
    """The median, over frames with different gains, of the time for a call with one of them."""
    calls = (
        functools.partial(receiver.decode, y[f], f, True, h=None if h is None else h[f])
        for f in range(101)
    )
    return statistics.median(call_time(call, 0, False) for call in calls)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=SIZES, metavar="USERSxANTENNAS")
    add_timing_options(parser)
    options = parser.parse_args()
    print(
        "| Back end | Users × antennas | Frames | Mbit/s | Over the real-valued link "
        "| One frame, µs | Plan | Filter | Dither | Stages | Messages |\n" + "|---" * 11 + "|"
    )
    real = link_of("real")
    for backend in options.backends:
        reference = traffic(real, backend)
        own = statistics.median(speed(real, *reference, options) for _ in range(options.turns))
        print(
            f"| {backend} | real | {CODEWORDS} | {own / 1e6:.0f} | 1 "
            f"| {latency(*reference) * 1e6:.1f} |" + " |" * 5
        )
        for size in options.sizes:
            link = link_of(size)
            receiver, y, h = given = traffic(link, backend)
            turns = [
                (speed(link, *given, options), speed(real, *reference, options))
                for _ in range(options.turns)
            ]
            steps = np.median([list(receiver.profile(y, h=h).values()) for _ in range(5)], axis=0)
            shares = np.array([*steps[:3], steps[3:-1].sum(), steps[-1]]) / steps.sum()
            print(
                f"| {backend} | {size.replace('x', ' × ')} | {len(y)} "
                f"| {statistics.median(own for own, _ in turns) / 1e6:.0f} "
                f"| {statistics.median(own / other for own, other in turns):.2f} "
                f"| {latency(*given) * 1e6:.1f} | {' | '.join(f'{s:.0%}' for s in shares)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
