"""The yardstick, and the summary of ratios that ends a run of the benchmarks."""

import time

import numpy as np
import pytest

_reported = []


@pytest.fixture(scope="session")
def yardstick():
    """A function that measures, now, the samples a second of komm's polar decoder."""
    import komm

    # The Bhattacharyya bound picks the frozen half.
    bound = np.array([0.5])
    for _ in range(10):
        bound = np.column_stack([2 * bound - bound**2, bound**2]).ravel()
    decoder = komm.SCDecoder(komm.PolarCode(10, np.argsort(bound)[512:]), output_type="hard")
    llrs = np.random.default_rng(0).normal(4, 8**0.5, (2048, 1024))

    def measure():
        times = []
        for _ in range(3):
            start = time.perf_counter()
            decoder.decode(llrs)
            times.append(time.perf_counter() - start)
        return llrs.size / min(times)

    return measure


@pytest.fixture
def report():
    """A function that adds a figure to the summary."""
    return lambda name, value, unit="": _reported.append((name, value, unit))


def pytest_terminal_summary(terminalreporter):
    if _reported:
        terminalreporter.section("figures")
        width = max(len(name) for name, _, _ in _reported)
        for name, value, unit in _reported:
            terminalreporter.line(f"{name:<{width}}  {value:>10.4g} {unit}")
