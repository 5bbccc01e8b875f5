"""The plain receiver: int16 in, packed bits out."""

import itertools
import subprocess
import sys
import time

import numpy as np
import pytest
from links import counts, default_link, send, wrong_frames

import cfma

SAMPLES = 4096 * 1024


def decoding(link, samples=SAMPLES, **options):
    """A call that decodes noisy frames, checked once."""
    traffic = send(link, samples // link.n)
    y, receiver = counts(link, traffic.y), link.receiver(adc_step=link.input_step, **options)
    assert wrong_frames(receiver.decode(y).bits, link.expected(traffic.bits)).mean() < 0.02
    return lambda: receiver.decode(y, packed=True)


def time_ratio(benchmark, call, reference):
    """The median time of ``call`` over that of ``reference``, which runs just before each round.

    A shared machine changes its speed by the second, so only neighbouring times are compared.
    """
    times = []

    def before():
        start = time.perf_counter()
        reference()
        times.append(time.perf_counter() - start)

    benchmark.pedantic(call, setup=before, rounds=40)
    return np.median(np.divide(benchmark.stats.stats.data, times))


@pytest.mark.parametrize("backend", cfma.backends())
def test_against_komm(benchmark, yardstick, report, backend):
    call = decoding(default_link(), backend=backend)
    references, turns, rounds = [], 3, itertools.count()

    def yardstick_before_each_turn():
        if next(rounds) % 30 == 0:
            references.append(yardstick())

    benchmark.pedantic(call, setup=yardstick_before_each_turn, rounds=30 * turns)
    speeds = SAMPLES / np.reshape(benchmark.stats.stats.data, (turns, 30)).min(axis=1)
    report(f"komm, beside {backend}", np.median(references) / 1e6, "M samples/s")
    report(f"receiver on {backend}", np.median(speeds) / 1e6, "M samples/s")
    report(f"receiver on {backend}", np.median(speeds / references), "times komm")


def test_two_threads(benchmark, report):
    one, two = (decoding(default_link(), SAMPLES // 4, threads=threads) for threads in (1, 2))
    report("two threads, on 1024 frames a call", 1 / time_ratio(benchmark, two, one), "times one")


SCHEMES = {
    "dirty, two sums": {"gains": [1, 1], "snr_db": 20, "interference": [10, 10]},
    "dirty, one sum": {"gains": [1, 1], "snr_db": 20, "interference": [1e6, 1e6]},
    "relay": {"gains": [1, 1], "snr_db": 20, "coefficients": [[1, 1]]},
    "two receivers": {"gains": [[1, 2], [2, 1]], "rates": [1.5, 1.5]},
}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_speed_per_stage(benchmark, report, scheme):
    link = cfma.design(**SCHEMES[scheme], fer=1e-3).receivers[0]
    ratio = time_ratio(benchmark, decoding(link), decoding(default_link()))
    report(f"speed a stage, {scheme}", len(link.coefficients) / 2 / ratio, "of the clean channel's")


def in_new_process(program):
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    return float(run.stdout)


@pytest.mark.parametrize("n", [1024, 16384])
def test_design_in_a_new_process(benchmark, report, n):
    program = f"""
import time, cfma
start = time.perf_counter()
link = cfma.design([1, 2**0.5], [1.5, 1.5], fer=1e-3, n={n})
assert link.fer <= 1e-3
print(time.perf_counter() - start)"""
    report(f"design at n = {n}", benchmark.pedantic(in_new_process, [program]), "s")


@pytest.mark.parametrize("scale", [1, 10])
@pytest.mark.parametrize("kind", ["real", "4x4"])
def test_working_memory(benchmark, report, tmp_path, kind, scale):
    if kind == "real":
        link, frames = default_link(), 20_000 * scale
        inputs = f"np.ones(({frames}, 1024), np.float32), None"
    else:
        link, frames = cfma.design(cfma.Rayleigh(4, 4), rates=[3] * 4, snr_db=15), 2_000 * scale
        inputs = f"np.ones(({frames}, 4, 1024), np.complex64), np.ones(({frames}, 4, 4), complex)"
    link.save(tmp_path / "link.json")
    program = f"""
import pathlib, numpy as np, cfma
def peak():
    return 1024 * int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
receiver = cfma.Link.load({str(tmp_path / "link.json")!r}).receiver()
y, h = {inputs}
y[..., ::2] = -1
before = peak()
bits = receiver.decode(y, packed=True, h=h).bits
print(peak() - before - sum(b.nbytes for b in bits))"""
    extra = benchmark.pedantic(in_new_process, [program])
    assert np.isfinite(extra) and extra < 20e6
    report(f"working memory for {frames} frames, {kind}", extra / 1e6, "MB")
