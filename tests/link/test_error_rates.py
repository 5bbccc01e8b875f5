"""Error rates and powers through a NumPy channel. bench/error_rates.py has the long runs."""

import json

import float_model
import numpy as np
import pytest
from links import KINDS, ROOT2, count_errors, default_link, send, small_link, wrong_frames

import cfma


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_link_meets_its_prediction(kind):
    link = max(small_link(kind, fer=0.03, n=256).receivers, key=lambda side: side.fer)
    errors, powers = count_errors(link, 4096)
    assert link.fer / 2 < errors / 4096 < link.fer * 2
    np.testing.assert_allclose(powers, 1, atol=0.01)


@pytest.mark.parametrize(
    ("gains", "rates", "n", "gap_db"),
    [
        ([1, ROOT2], [1.5, 1.5], 1024, 4.7),
        ([1, ROOT2], [1.25, 1.75], 1024, 4.7),
        ([1, ROOT2], [1.75, 1.25], 1024, 4.7),
        ([1, ROOT2], [1.5, 1.5], 4096, 3.8),
        ([1, 1, 1], [1, 1, 1], 1024, 7.1),
    ],
)
def test_the_gap_to_capacity(gains, rates, n, gap_db):
    least = (4 ** sum(rates) - 1) / np.square(gains).sum()
    link = cfma.design(gains, rates, snr_db=10 * np.log10(least) + gap_db, n=n)
    assert link.gap_db == pytest.approx(gap_db)
    assert link.fer <= 1e-3
    frames = 2**22 // n
    assert count_errors(link, frames)[0] <= 3 + frames * 2e-3


def test_the_same_code_at_other_powers():
    link = default_link().at(snr_db=default_link().snr_db - 1.3)
    errors, powers = count_errors(link, 2048)
    assert link.fer / 2 < errors / 2048 < link.fer * 2
    np.testing.assert_allclose(powers, 1, atol=0.01)
    assert count_errors(link.at(snr_db=90), 256)[0] == 0


def test_fixed_point_costs_under_a_tenth_of_a_decibel():
    """Given 0.1 dB more, it beats floating point on the same noise."""
    link = small_link(n=256, fer=0.3)
    frac_bits = json.loads(link.to_json())["code"]["frac_bits"]
    traffic = send(link, 3000)
    floating = float_model.wrong_frames(link, traffic.x, traffic.y, frac_bits).sum()
    stronger = link.at(snr_db=link.snr_db + 0.1)
    decoded = stronger.receiver().decode(send(stronger, 3000).y).bits
    assert 0.7 * floating < wrong_frames(decoded, traffic.bits).sum() < floating


@pytest.mark.parametrize("value", [0, 1])
def test_the_power_does_not_depend_on_the_message(value):
    link = default_link()
    x = link.transmitter(1).encode(np.full((256, link.message_bits[1]), value))
    assert np.square(x).mean() == pytest.approx(link.power, rel=0.01)


def test_eight_users():
    link = cfma.design([1, -1, 1.1, 0.9, 1.2, -0.8, 1, 1], [0.7] * 8, fer=0.05, n=256)
    assert link.fer / 2 < count_errors(link, 2048)[0] / 2048 < link.fer * 2


@pytest.mark.parametrize(("gains", "rates"), [([1, 1], None), ([1], None), ([1, 150], [3, 6])])
def test_the_top_of_the_range(gains, rates):
    snr_db = 64.9 - 10 * np.log10(np.square(gains).sum())
    link = cfma.design(gains, rates, snr_db=snr_db, fer=None if rates else 0.02, n=256)
    assert sum(link.rates) > 5.9
    assert count_errors(link, 1024)[0] <= 3 + 2 * 1024 * link.fer
