import itertools
import pickle

import numpy as np
import pytest
from links import KINDS, ROOT2, default_link, small_link

import cfma
from cfma.codes import Lists
from cfma.planning.ideal import IdealDesign, Nesting
from cfma.planning.polar.family import PolarFamily


def test_any_two_give_the_third():
    link = default_link()
    assert link.rates == (1.5, 1.5)
    assert link.message_bits == (1536, 1536)
    assert 0.98e-3 < link.fer <= 1e-3
    assert link.gap_db == pytest.approx(link.snr_db - 10 * np.log10(63 / 3))
    assert cfma.design(link.gains, link.rates, snr_db=link.snr_db).fer == pytest.approx(1e-3, 0.1)
    fastest = cfma.design(link.gains, snr_db=link.snr_db, fer=1e-3)
    assert fastest.fer <= 1e-3
    assert fastest.rates[0] == fastest.rates[1] == pytest.approx(1.5, abs=0.004)


def test_rates_round_up_to_whole_bits():
    assert cfma.design([1, 1], [1.001, 1e-6], fer=0.01, n=64).message_bits == (65, 1)


def test_the_filters_are_those_of_theorem_2():
    link = default_link()
    (h1, h2), (b1, b2), power = link.gains, link.beta, link.power
    assert link.coefficients.tolist() == [[1, 1], [0, 1]]
    first = power * (h1 * b1 + h2 * b2) / (1 + power * (h1**2 + h2**2))
    # N₂ is a sum of squares in α₂ and λ.
    rows = np.array([[h1, -b1], [h2, -b2], [power**-0.5, 0]])
    (second, lam), (noise,), *_ = np.linalg.lstsq(rows, [0, b2, 0])
    np.testing.assert_allclose(link.alpha, [first, second])
    np.testing.assert_allclose(link.lam, [[0, 0], [lam, 0]])
    assert link.stage_noise[1] == pytest.approx(power * noise, rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_lattices_are_nested_and_scaled_to_the_power(kind):
    link = small_link(kind)
    assert link.fer <= 1e-2
    fine = sorted((link.fine_lattice(k).profile for k in range(link.users)), key=np.sum)
    assert all((a <= b).all() for a, b in itertools.pairwise(fine))
    for k in range(link.users):
        shaping = link.shaping_lattice(k)
        assert (shaping.profile >= link.fine_lattice(k).profile).all()
        assert link.beta[k] ** 2 * link.power == pytest.approx(shaping.second_moment, rel=0.005)


@pytest.mark.parametrize("seed", range(6))
def test_no_order_of_cancellation_beats_the_planner(seed):
    rng = np.random.default_rng(seed)
    gains = rng.choice([-1, 1], 3) * 12.0 ** rng.permutation(3) * rng.uniform(0.8, 1.2, 3)
    ask = {"gains": gains, "rates": rng.uniform(0.5, 2, 3), "fer": 1e-2, "n": 256}
    powers = []
    for order in itertools.permutations(range(3)):
        try:
            powers.append(cfma.design(**ask, coefficients=np.eye(3)[list(order)]).snr_db)
        except cfma.InfeasibleError:
            continue
    assert cfma.design(**ask, scheme="sic").snr_db == pytest.approx(min(powers), abs=0.05)
    assert cfma.design(**ask).snr_db <= min(powers) + 0.05


def test_a_given_matrix_does_as_well_as_the_closed_form():
    given = cfma.design([1, -ROOT2], [1.5, 1.5], fer=1e-3, coefficients=[[1, 1], [0, 1]])
    assert given.snr_db == pytest.approx(default_link().snr_db, abs=0.03)


@pytest.mark.parametrize(
    "ask",
    [
        {"gains": [1, 1], "rates": [1.5, 1.5], "fer": 1e-3, "scheme": "sic"},
        {"gains": [1, 1], "rates": [2, 1], "snr_db": 10},
        {"gains": [1, 1, 1], "rates": [6, 6, 6], "fer": 1e-3},
    ],
)
def test_a_refusal_offers_rates_that_are_reachable(ask):
    with pytest.raises(cfma.InfeasibleError, match="are reachable") as caught:
        cfma.design(**ask, n=256)
    rates, rest = str(caught.value).split("; rates (")[1].split(") are reachable at snr_db ")
    offer = {"rates": [float(r) for r in rates.split(",")], "snr_db": float(rest.split()[0])}
    assert cfma.design(**ask | offer | {"fer": None}, n=256).fer < 1.5e-3


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"gains": [1, 0]}, ValueError, "gains.*zero"),
        ({"gains": [1, np.nan]}, ValueError, "gains.*finite"),
        ({"gains": ["1", "1j"]}, TypeError, "gains.*real"),
        ({"gains": [1] * 9, "rates": [1] * 9}, ValueError, "1 to 8 users"),
        ({"gains": []}, ValueError, "1 to 8 users"),
        ({"rates": [1]}, ValueError, "rates.*2 users"),
        ({"rates": [1, 6.5]}, ValueError, "rates.*0 to 6"),
        ({"rates": [1, 0]}, ValueError, "rates.*above 0"),
        ({"fer": None}, ValueError, "exactly two"),
        ({"snr_db": 20}, ValueError, "exactly two"),
        ({"fer": 1.0}, ValueError, "fer is 1.0"),
        ({"fer": None, "snr_db": 70}, ValueError, "65 dB"),
        ({"n": 1000}, ValueError, "n is 1000.*power of two"),
        ({"n": 32}, ValueError, "n is 32"),
        ({"n": 2**40}, ValueError, "65536"),
        ({"n": 64.0}, TypeError, "n is 64.0"),
        ({"seed": -1}, ValueError, "seed is -1"),
        ({"scheme": "tdma"}, ValueError, "scheme is 'tdma'"),
        ({"lattice": "E9"}, ValueError, "E9"),
        ({"coefficients": [[1, 2], [2, 4]]}, ValueError, "singular"),
        ({"coefficients": [[1, 0.5], [0, 1]]}, ValueError, "integers"),
        ({"coefficients": [[1, 0]]}, ValueError, "every user"),
        ({"coefficients": [1, 1]}, ValueError, "rows"),
        ({"coefficients": [[1, 1], [0, 1]], "scheme": "sic"}, ValueError, "permutation"),
        ({"interference": [1]}, ValueError, "interference.*2 users"),
        ({"interference": [1, -1]}, ValueError, "interference"),
        ({"interference": [1e9, 1], "scheme": "sic"}, ValueError, "65 dB"),
    ],
)
def test_bad_requests(change, error, words):
    with pytest.raises(error, match=words):
        cfma.design(**{"gains": [1, 1], "rates": [1, 1], "fer": 1e-2, "n": 64} | change)


def test_a_matrix_that_int16_cannot_invert_is_refused_with_the_reason():
    family, bits = PolarFamily(64, Lists()), np.array([6 * 64, 6 * 64])
    ideal = IdealDesign((((1, 0), (0, 128)),), Nesting.OWN, np.ones(2), np.zeros(2))
    books, _ = family.codebooks(ideal, bits, 1e-3)
    with pytest.raises(cfma.InfeasibleError, match=r"cannot be inverted.*even determinant"):
        family.code(books, ideal, 1.0)


def test_a_link_is_immutable_picklable_and_readable():
    link = default_link()
    with pytest.raises(AttributeError):
        link.snr_db = 3
    with pytest.raises(ValueError, match="read-only"):
        link.beta[0] = 3
    copy = pickle.loads(pickle.dumps(link))
    assert copy == link != link.at(snr_db=20)
    assert hash(copy) == hash(link)
    assert copy.fingerprint == link.at(snr_db=20).fingerprint != small_link().fingerprint
    assert f"{link.gap_db:.2f}" in str(link)
    assert "a = (0, 1)" in str(link)
