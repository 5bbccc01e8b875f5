"""The design of complex links."""

import re

import numpy as np
import pytest
from complex_links import send, wrong_users

import cfma

CHANNEL = cfma.Rayleigh(2, 2)


def test_each_of_power_rates_and_errors_follows_from_the_other_two():
    link = cfma.design(CHANNEL, [3, 3], fer=1e-2, n=256)
    assert 0.95e-2 < link.fer <= 1e-2 and link.rates == (3, 3)
    again = cfma.design(CHANNEL, [3, 3], snr_db=link.snr_db, n=256)
    assert again.fer == pytest.approx(1e-2, rel=0.05)
    fastest = cfma.design(CHANNEL, snr_db=link.snr_db, fer=1e-2, n=256)
    assert fastest.fer <= 1e-2 and fastest.rates == pytest.approx((3, 3), abs=0.03)


def test_one_user_is_measured_against_the_closed_form_of_its_outage():
    link = cfma.design(cfma.Rayleigh(1), [2], fer=1e-3, n=64)
    assert link.min_snr_db == pytest.approx(10 * np.log10(-3 / np.log1p(-link.fer)), abs=0.3)


def test_two_users_on_two_antennas_need_under_21_3_db():
    link = cfma.design(CHANNEL, [3, 3], fer=1e-2)
    assert link.snr_db < 21.3
    assert link.min_snr_db == pytest.approx(18.3, abs=0.15)


def test_fixed_gains_do_as_well_with_any_phases():
    links = [
        cfma.design(np.exp(1j * np.array(angles)) * [1, 2**0.5], [3, 3], fer=1e-3)
        for angles in [(0, 0), (0.3, 2.0), (-1, np.pi / 4 - 1)]
    ]
    assert np.ptp([link.snr_db for link in links]) < 0.02
    link = links[1]
    assert link.min_snr_db == pytest.approx(10 * np.log10(63 / 3), abs=1e-3)
    assert link.gap_db < 4.9
    traffic = send(link, 500)
    assert wrong_users(link.receiver().decode(traffic.y).bits, traffic.bits).any(0).sum() < 4


def test_rates_are_rounded_up_to_whole_bits_of_i_and_of_q():
    link = cfma.design(CHANNEL, [0.001, 2.01], snr_db=20, n=64)
    assert link.message_bits == (2, 130) and link.rates == (2 / 64, 130 / 64)


def test_a_request_out_of_reach_offers_rates_that_work():
    with pytest.raises(cfma.InfeasibleError, match="MMSE receiver cannot reach") as caught:
        cfma.design(cfma.FixedGains([1, 1j]), [3, 3], fer=1e-2, n=256, scheme="mmse")
    offer = re.search(r"rates \(([^)]*)\) are reachable at snr_db (\S+)", str(caught.value))
    rates, snr_db = [float(rate) for rate in offer[1].split(",")], float(offer[2])
    link = cfma.design(cfma.FixedGains([1, 1j]), rates, snr_db=snr_db, n=256, scheme="mmse")
    assert link.fer <= 1e-2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rates": [3]}, "rates.*2"),
        ({"rates": [3, 12.5]}, "rates.*12"),
        ({"rates": [3, 0]}, "above 0"),
        ({"snr_db": 20}, "two of"),
        ({"lattice": "E8"}, "needs polar"),
        ({"coefficients": np.eye(2)}, "chooses the matrix"),
        ({"interference": [1, 1]}, "real-valued links only"),
        ({"n": 63}, "n is 63"),
        ({"scheme": "ml"}, "'cfma', 'sic' or 'mmse'"),
    ],
)
def test_bad_requests_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        cfma.design(CHANNEL, **{"rates": [3, 3], "fer": 1e-2} | options)


def test_a_channel_class_is_not_taken_for_gains():
    with pytest.raises(TypeError, match="gains is the class Rayleigh"):
        cfma.design(cfma.Rayleigh, [3, 3], fer=1e-2)
