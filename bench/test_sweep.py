"""The whole loop of a sweep: bits, two encoders, noise, receiver and counting."""

import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import stats

import cfma
from cfma.channel.noise import gaussian
from cfma.sim.cores import local_cores

FRAMES = 1 << 20


@pytest.fixture(scope="module")
def link():
    return cfma.design([1, 2**0.5], [1.5, 1.5], fer=1e-3)


def sweep(link, workers):
    """Samples a second."""
    start = time.perf_counter()
    cfma.simulate(link, link.snr_db, errors=None, max_frames=FRAMES, workers=workers)
    return FRAMES * link.n / (time.perf_counter() - start)


def test_one_core(benchmark, link, yardstick, report):
    rates = []
    benchmark.pedantic(lambda: rates.append(sweep(link, 1)), rounds=3)
    ratio = max(rates) / yardstick()
    report("sweep, one core", max(rates) / 1e6, "M samples/s")
    report("sweep, one core", ratio, "x komm")
    assert ratio >= 12


@pytest.mark.skipif(local_cores() < 2, reason="needs two cores")
def test_two_cores(benchmark, link, report):
    rates = []
    benchmark.pedantic(lambda: rates.append((sweep(link, 1), sweep(link, 2))), rounds=5)
    one, two = np.median(rates, axis=0)
    report("sweep, two cores", two / 1e6, "M samples/s")
    report("sweep, two cores", two / one, "x one core")
    assert two / one >= 1.8


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory(link, report, tmp_path):
    link.save(tmp_path / "link.json")
    script = (
        "import sys, cfma; link = cfma.Link.load(sys.argv[1]); "
        "cfma.simulate(link, link.snr_db, errors=None, max_frames=int(sys.argv[2]), workers=1, "
        "output=sys.argv[1] + sys.argv[2]); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    peaks = []
    for frames in (50_000, 500_000):
        command = [sys.executable, "-c", script, tmp_path / "link.json", str(frames)]
        peaks.append(int(subprocess.check_output(command)) / 1024)
        report(f"sweep, peak memory for {frames} frames", peaks[-1], "MB")
    assert peaks[1] < min(300, 1.05 * peaks[0])


def test_noise(benchmark, report):
    """The speed of the noise, and its tails over more samples than the tests have time for."""
    rng, size, rounds = np.random.default_rng(0), 1 << 16, 1 << 16
    benchmark(gaussian, np.random.default_rng(1), (size,))
    report("Gaussian noise", size / benchmark.stats["median"] / 1e6, "M samples/s")
    far = np.concatenate([(z := np.abs(gaussian(rng, (size,))))[z > 5] for _ in range(rounds)])
    for sigmas in (5, 5.5, 6):
        expected, found = size * rounds * 2 * stats.norm.sf(sigmas), int(np.sum(far > sigmas))
        report(f"noise beyond {sigmas} sigma, of {expected:.1f} expected", found, "samples")
        low, high = stats.poisson.interval(0.998, expected)
        assert 0 < low <= found <= high
