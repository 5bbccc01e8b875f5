"""Every lattice at one operating point: a table of the results."""

import pytest

import cfma

CLASSICAL = {"Z": 1, "A2": 2, "D4": 4, "E8": 8, "BW16": 16, "Leech": 24}
LINKS = [
    *CLASSICAL.items(),
    *((name, 1008) for name in CLASSICAL),
    *(("polar", n) for n in (64, 256)),
]


@pytest.mark.parametrize(("name", "n"), LINKS)
def test_link(name, n, report):
    link = cfma.design(gains=[1, 2**0.5], rates=[1.5, 1.5], fer=1e-3, lattice=name, n=n)
    speed = cfma.sim.measure_speed(link, frames=max(2**19 // n, 128), seconds=0.4)
    (point,) = cfma.simulate(link, [link.snr_db], errors=100, workers=1).points
    label = f"{name} n={n}"
    report(label, sum(link.rates), "sum rate")
    report(label, link.snr_db, "snr_db")
    report(label, link.gap_db, "gap_db")
    report(label, point.frame_errors, f"errors in {point.frames} frames")
    report(label, speed.samples_per_second / 1e6, "M samples/s")
    report(label, speed.latency * 1e6, "µs for one frame")
    assert 0.5 < point.frame_errors / point.frames / link.fer < 2
