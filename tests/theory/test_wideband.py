"""The outage bound of wideband channels, against its definition."""

import itertools

import numpy as np
import pytest

import cfma
from cfma import theory


def least_margin(h, rates, power):
    """The least, over the sets of users, of their capacity over their rates."""
    users, ratios = np.flatnonzero(rates), []
    for size in range(1, len(users) + 1):
        for chosen in map(list, itertools.combinations(users, size)):
            singular = np.linalg.svd(np.moveaxis(h[:, chosen], -1, 0), compute_uv=False)
            ratios.append(np.log2(1 + power * singular**2).sum(-1).mean() / rates[chosen].sum())
    return min(ratios)


@pytest.mark.parametrize(
    ("antennas", "users", "runs"),
    [(1, 1, 1), (2, 3, 13), (4, 4, 8), (9, 2, 30), (3, 7, 3), (8, 8, 2)],
)
def test_the_power_puts_the_rates_on_the_regions_edge(antennas, users, runs, backend):
    rng = np.random.default_rng(users)
    for scale in (1e-3, 1, 4):
        shape = (2, antennas, users, runs)
        h = rng.normal(size=(*shape, 2)) @ [1, 1j] * 10 ** rng.uniform(-1, 1, (2, 1, users, 1))
        h[0, ..., 1::3] = 0
        h = h.astype(np.complex64).astype(complex)
        rates = scale * rng.uniform(0.2, 1, users) * (np.arange(users) != 5)
        for each, power in zip(h, theory.wideband_min_power(h, rates), strict=True):
            assert least_margin(each, rates, power) == pytest.approx(1, abs=1e-6)


def test_a_user_without_gain_needs_no_power_or_an_infinite_one():
    h = np.array([[[[1, 1], [0, 0]]]])
    powers = [theory.wideband_min_power(h, rates)[0] for rates in ([2, 1], [2, 0], [0, 0])]
    assert powers == pytest.approx([np.inf, 3, 0])


@pytest.mark.parametrize("scheme", ["joint", "turns"])
def test_one_path_has_the_outage_of_flat_fading(scheme):
    wide, flat = cfma.TDL(([1e-6], [0]), 2, 2, cfma.Grid(5)), cfma.Rayleigh(2, 2)
    snr_db = theory.outage_snr_db(wide, [3, 1], 0.1, scheme, samples=20_000)
    for channel in (flat, wide):
        found = theory.outage_probability(channel, [3, 1], snr_db, scheme, samples=20_000, seed=1)
        assert found == pytest.approx(0.1, abs=0.01)


def test_other_schemes_are_refused_with_the_reason():
    with pytest.raises(ValueError, match="wideband channel it must be 'joint' or 'turns'"):
        theory.outage_probability(cfma.TDL("A30", 2, 2, cfma.Grid(5)), [1, 1], 10, "cfma")
