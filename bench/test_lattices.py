"""mod_fixed on one core, against fpylll's enumeration, plain NumPy and a memory copy."""

import timeit

import numpy as np
import pytest
from enumeration import Enumerator

import cfma

SAMPLES = 65_536
NAMES = ["Z", "A2", "D4", "E8", "BW16", "Leech"]
TIMES_FPYLLL = {"E8": 1500, "BW16": 500, "Leech": 1000}


def mod_integers(x):
    return x - np.rint(x)


def mod_checkerboard(x):
    points = np.rint(x)
    y = x - points
    rows = np.flatnonzero(points.sum(axis=1) % 2)
    worst = abs(y[rows]).argmax(axis=1)
    y[rows, worst] -= np.copysign(1, y[rows, worst])
    return y


def nearer(a, b):
    return np.where((np.einsum("ij,ij->i", a, a) <= np.einsum("ij,ij->i", b, b))[:, None], a, b)


def mod_hexagonal(x):
    cell = np.array([1, 3**0.5], x.dtype)
    return nearer(cell * mod_integers(x / cell), cell * mod_integers(x / cell - 0.5))


def mod_gosset(x):
    return nearer(mod_checkerboard(x), mod_checkerboard(x - 0.5))


NUMPY = {"Z": mod_integers, "A2": mod_hexagonal, "D4": mod_checkerboard, "E8": mod_gosset}


def best_seconds(call, repeat=5):
    return min(timeit.repeat(call, number=1, repeat=repeat))


def norms(x):
    return np.sqrt((x.astype(float) ** 2).sum(axis=1))


@pytest.fixture(scope="module")
def copy_rate():
    """int16 samples a second that a copy of 256 MiB moves."""
    source = np.ones(1 << 27, np.int16)
    target = source.copy()
    return source.size / best_seconds(lambda: np.copyto(target, source), 3)


@pytest.mark.parametrize("name", NAMES)
def test_mod_fixed(name, benchmark, report, copy_rate):
    lattice = cfma.lattice(name)
    shape = (SAMPLES // lattice.dim, lattice.dim)
    q = np.random.default_rng(0).integers(-(2**15), 2**15, shape, np.int16)
    residuals = benchmark(lattice.mod_fixed, q)
    vectors = len(q) / benchmark.stats["min"]
    report(f"{name} mod_fixed", vectors * lattice.dim / 1e6, "M samples/s")
    report(f"{name} mod_fixed", vectors * lattice.dim / copy_rate, "× memory copy")

    x = q / 256
    report(
        f"{name} quantize", x.size / best_seconds(lambda: lattice.quantize(x)) / 1e6, "M samples/s"
    )
    if name in NUMPY:
        single = x.astype(np.float32)
        np.testing.assert_allclose(norms(NUMPY[name](single)), norms(residuals) / 256, atol=3e-3)
        seconds = best_seconds(lambda: NUMPY[name](single), 20)
        report(f"{name} mod_fixed", vectors * seconds / len(q), "× NumPy")

    # Only the search is timed: the Gram–Schmidt data and the targets' coordinates are ready.
    enumerator = Enumerator(lattice.generator)
    few = x[: 400 if name == "Leech" else 2000]
    targets = enumerator.targets(few)
    fpylll = len(few) / best_seconds(lambda: enumerator.search(targets))
    least = norms(few - enumerator.closest(few))
    np.testing.assert_allclose(norms(residuals[: len(few)]) / 256, least, atol=3e-3)
    report(f"{name} fpylll", fpylll, "vectors/s")
    report(f"{name} mod_fixed", vectors / fpylll, "× fpylll")
    if name in TIMES_FPYLLL:
        assert vectors / fpylll >= TIMES_FPYLLL[name]
