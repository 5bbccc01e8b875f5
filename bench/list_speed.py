"""The speed of list receivers at their operating point, and of their transmitters.

    python bench/list_speed.py [PYTHON]

PYTHON is an interpreter with cfma 0.1.0. Its receivers are timed in turn with these.
"""

import functools
import subprocess
import sys
import time
import timeit

import numpy as np
from against_commit import alone, on_cores

import cfma

FRAMES, NOISES, ROUNDS = 1024, 16, 7
# The list size and back end here, and the list size of 0.1.0 to compare with.
CASES = [
    (size, name, min(size, 32))
    for name in cfma.backends()
    for size in ((8,) if name == "portable" else (8, 32, 256))
]


@functools.cache
def operating_point(list_size):
    """A link for a frame error rate of 1e-3, and counts. The long lists need many to be reached."""
    link = cfma.design([1, 2**0.5], [1.5, 1.5], fer=1e-3, list_size=list_size)
    rng = np.random.default_rng(0)
    bits = [rng.integers(0, 2, (FRAMES, size)) for size in link.message_bits]
    x = [link.transmitter(k).encode(bits[k]) for k in range(2)]
    return link, [counts(link, link.channel(x, rng)) for _ in range(NOISES)]


def counts(link, y):
    return np.rint(y / link.input_step).clip(-(2**15), 2**15 - 1).astype(np.int16)


@on_cores(1)
def seconds(receiver, calls):
    start = time.process_time()
    for y in calls:
        receiver.decode(y, packed=True)
    return time.process_time() - start


def speed(list_size, backend):
    """M samples/s, from int16 samples to packed bits."""
    link, calls = operating_point(list_size)
    calls = calls[: NOISES // 4] if backend == "portable" else calls
    receiver = link.receiver(adc_step=link.input_step, backend=backend)
    return len(calls) * calls[0].size / seconds(receiver, calls) / 1e6


def transmitter_speed(list_size):
    """M samples/s, from packed bits."""
    link, _ = operating_point(list_size)
    bits = np.random.default_rng(0).integers(0, 2, (FRAMES, link.message_bits[0]))
    encode = functools.partial(link.transmitter(0).encode, np.packbits(bits, axis=1), packed=True)
    least = min(timeit.repeat(encode, timer=time.process_time, number=1, repeat=ROUNDS))
    return FRAMES * link.n / least / 1e6


def serve():
    for line in sys.stdin:
        list_size, backend = line.split()
        print(speed(int(list_size), backend), flush=True)


def compare(python):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, __file__, "--serve"], env=alone(), **pipes) as other:
        for size, backend, old_size in CASES:
            new = old = 0.0
            for _ in range(1 if backend == "portable" else ROUNDS):
                new = max(new, speed(size, backend))
                print(old_size, backend, file=other.stdin, flush=True)
                old = max(old, float(other.stdout.readline()))
            print(
                f"{backend}, list {size}: {new:.1f} M samples/s, "
                f"{new / old:.2f} times the list of {old_size} in 0.1.0 ({old:.1f})",
                flush=True,
            )


def main(python=None):
    if python:
        compare(python)
    else:
        for size, backend, _ in CASES:
            print(f"{backend}, list {size}: {speed(size, backend):.1f} M samples/s", flush=True)
    for size in (8, 32):
        print(f"transmitter, list {size}: {transmitter_speed(size):.1f} M samples/s")


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        main(*sys.argv[1:])
