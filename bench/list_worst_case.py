"""The worst case of list receivers: noise alone, which sends every frame up the whole cascade.

Memory is what one thread's receiver adds to the process, as Linux counts it. It takes a minute.
"""

import multiprocessing
import re
import statistics
import time
from pathlib import Path

import numpy as np

import cfma

# n, the link's list size, and the receiver's caps.
CASES = [(1024, 256, (1, 4, 16, 64, 256)), (16384, 256, (256,)), (65536, 256, (32, 256))]


def resident_bytes():
    return int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024


def report(link, cap):
    frames = max(4, (1 << 16) // link.n)
    rms = np.sqrt(link.power * np.square(link.gains).sum()) / link.input_step
    y = np.random.default_rng(0).normal(0, rms, (frames, link.n)).astype(np.int16)
    before = resident_bytes()
    receiver = link.receiver(adc_step=link.input_step, list_size=cap)

    def seconds(samples):
        start = time.process_time()
        receiver.decode(samples, packed=True)
        return time.process_time() - start

    together = min(seconds(y) for _ in range(2))
    alone = statistics.median(map(seconds, y))
    print(
        f"n {link.n}, cap {cap}: {alone * 1e3:.3g} ms for one frame, "
        f"{y.size / together / 1e6:.3g} M samples/s, {(resident_bytes() - before) / 1e6:.1f} MB",
        flush=True,
    )


if __name__ == "__main__":
    for n, list_size, caps in CASES:
        start = time.process_time()
        link = cfma.design([1, 2**0.5], [1.5, 1.5], fer=1e-3, n=n, list_size=list_size)
        print(f"n {n}, list {list_size}: designed in {time.process_time() - start:.1f} s")
        for cap in caps:  # Each in a new process, which has no freed memory to use again.
            process = multiprocessing.get_context("spawn").Process(target=report, args=(link, cap))
            process.start()
            process.join()
