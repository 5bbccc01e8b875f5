"""The search for the SNR at which a link meets an error rate."""

import math

import numpy as np
import pytest
from small_links import small_link

from cfma.sim import find_snr, simulate


@pytest.fixture(scope="module")
def link():
    return small_link()


def test_the_search_finds_a_shifted_waterfall(link):
    plain = find_snr(link, 0.1, errors=200)
    louder = find_snr(link, 0.1, errors=200, channel=lambda x, rng: noisy(link, x, rng, 1.0))
    assert plain.interval[0] <= plain.snr_db <= plain.interval[1] < plain.interval[0] + 0.5
    assert louder.snr_db - plain.snr_db == pytest.approx(1.0, abs=0.2)
    check = simulate(link, plain.snr_db, errors=500, seed=1).points[0]
    assert check.fer == pytest.approx(0.1, rel=0.25)


def noisy(link, x, rng, excess_db):
    noise = rng.standard_normal(x[0].shape, np.float32) * 10 ** (excess_db / 20)
    return link.gains[0] * x[0] + link.gains[1] * x[1] + noise


def test_the_search_reports_a_rate_that_is_never_met(link):
    found = find_snr(link, 0.1, max_frames=64, channel=lambda x, rng: x[0])
    assert math.isnan(found.snr_db)
    assert found.interval[1] == math.inf
