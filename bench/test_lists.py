"""The adaptive list receiver, int16 in and packed bits out, and the list transmitter."""

import functools

import numpy as np
import pytest
from links import ROOT2, counts, send, wrong_frames

import cfma

FRAMES = 2048


@functools.cache
def operating_point(list_size=8):
    link = cfma.design([1, ROOT2], [1.5, 1.5], fer=1e-3, list_size=list_size)
    return link, send(link, FRAMES)


@pytest.mark.parametrize(
    ("backend", "list_size"), [(name, 8) for name in cfma.backends()] + [(cfma.backend(), 32)]
)
def test_receiver_against_komm(benchmark, yardstick, report, backend, list_size):
    link, traffic = operating_point(list_size)
    y, receiver = counts(link, traffic.y), link.receiver(adc_step=link.input_step, backend=backend)
    assert wrong_frames(receiver.decode(y).bits, traffic.bits).mean() < 0.005
    reference = yardstick()
    benchmark(receiver.decode, y, packed=True)
    speed = y.size / benchmark.stats.stats.min
    report(f"list of {list_size} on {backend}", speed / 1e6, "M samples/s")
    report(f"list of {list_size} on {backend}", speed / reference, "times komm")


@pytest.mark.parametrize("frames", [1, 64])
@pytest.mark.parametrize("case", ["best", "worst"])
def test_latency(benchmark, report, frames, case):
    """At best no frame needs the list. At worst, in noise alone, each needs it at every stage."""
    link, _ = operating_point()
    if case == "best":
        y = send(link, frames, noise=0).y
    else:
        y = np.random.default_rng(0).normal(0, (3 * link.power) ** 0.5, (frames, link.n))
    y, receiver = counts(link, y), link.receiver(adc_step=link.input_step)
    assert (receiver.decode(y).passed == (case == "best")).all()
    benchmark(receiver.decode, y, packed=True)
    report(f"list of 8, {case} latency of {frames}", benchmark.stats.stats.median * 1e3, "ms")


def test_transmitter(benchmark, report):
    link, traffic = operating_point()
    x = benchmark(link.transmitter(0).encode, np.packbits(traffic.bits[0], axis=1), packed=True)
    np.testing.assert_array_equal(x, traffic.x[0])
    report("transmitter with a list of 8", x.size / benchmark.stats.stats.min / 1e6, "M samples/s")
