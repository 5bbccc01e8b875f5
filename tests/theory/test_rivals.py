"""The capacity region and the usual ways to reach it."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cfma import InfeasibleError, theory


def channels(users, count):
    """Gains, a power, and rates on the dominant face or inside it."""
    rng = np.random.default_rng(users)
    for _ in range(count):
        gains, power = rng.normal(size=users), 10 ** rng.uniform(-1, 6)
        corners = [theory.cancellation_rates(gains, power, rng.permutation(users)) for _ in "abcd"]
        yield gains, power, rng.dirichlet(np.full(4, 0.3)) @ corners * rng.choice([1, 0.8])


@pytest.mark.parametrize("users", [1, 2, 3, 6])
def test_min_power_against_every_subset(users):
    subsets = np.array(list(itertools.product([0, 1], repeat=users))[1:])
    for gains, _, rates in channels(users, 12):
        needs = np.expm1(np.log(4) * subsets @ rates) / (subsets @ gains**2)
        assert theory.min_power(gains, rates) == pytest.approx(needs.max())


def test_min_power_of_silent_users():
    assert theory.min_power([1, 0], [1, 0]) == pytest.approx(3)
    assert theory.min_power([1, 0], [1, 1]) == np.inf
    assert theory.min_power([1, 1], [0, 0]) == 0


def test_cancellation_reaches_the_corners():
    assert_allclose(
        theory.cancellation_rates([1, 2, 3], 1, [1, 2, 0]), np.log2([2, 15 / 11, 5.5]) / 2
    )
    corners = theory.capacity_region([1, -2], [3, 8])
    assert_allclose(theory.cancellation_rates([1, -2], [3, 8], [0, 1]), corners[:, 1])
    assert_allclose(theory.cancellation_rates([1, -2], [3, 8], [1, 0]), corners[:, 2])
    with pytest.raises(ValueError, match="order"):
        theory.cancellation_rates([1, 2], 1, [1, 2])


@pytest.mark.parametrize("users", [1, 2, 3, 5, 8])
def test_time_sharing(users):
    for gains, power, rates in channels(users, 12 if users < 8 else 1):
        plan = theory.time_sharing(gains, power, rates)
        corners = [theory.cancellation_rates(gains, power, order) for order in plan.orders]
        assert len(corners) <= users and plan.fractions.min() > 0
        assert plan.fractions.sum() == pytest.approx(1)
        assert_allclose(plan.fractions @ corners, plan.rates)
        assert (plan.rates >= rates - 1e-9).all()


@pytest.mark.parametrize("users", [1, 2, 3, 5, 8])
def test_rate_splitting(users):
    for gains, power, rates in channels(users, 12):
        plan = theory.rate_splitting(gains, power, rates)
        assert len(plan.owners) <= 2 * users - 1
        assert_allclose(np.bincount(plan.owners, plan.powers), power)
        virtual = gains[plan.owners] * np.sqrt(plan.powers)
        decoded = theory.cancellation_rates(virtual, 1, np.arange(len(virtual)))
        assert_allclose(decoded, plan.virtual_rates)
        assert_allclose(np.bincount(plan.owners, decoded), plan.rates)
        assert (plan.rates >= rates - 1e-9).all()


@pytest.mark.parametrize("scheme", [theory.time_sharing, theory.rate_splitting])
def test_edges_of_the_region(scheme):
    with pytest.raises(InfeasibleError, match=r"outside.*\(0.7018, 0.7018\)"):
        scheme([1, 1], 3, [1, 1])
    assert not scheme([1, 1], 0, [0, 0]).rates.any()
    assert_allclose(scheme([1, 0], 3, [1, 0]).rates, [1, 0])


def test_orthogonal_access_touches_the_face_at_one_point():
    gains = np.array([1, 2, 0.5])
    rates = theory.orthogonal_rates(gains, 5, gains**2 / (gains @ gains))
    assert rates.sum() == pytest.approx(theory.sum_capacity(gains, 5))
    assert theory.orthogonal_min_power(gains, rates) == pytest.approx(5)
    assert_allclose(theory.orthogonal_rates([1, 1], 3, [1, 0]), [1, 0])
    with pytest.raises(ValueError, match="add up"):
        theory.orthogonal_rates([1, 1], 3, [0.6, 0.6])


@pytest.mark.parametrize("users", [1, 2, 4])
def test_orthogonal_min_power_inverts_the_rates(users):
    rng = np.random.default_rng(users)
    for gains, power, _ in channels(users, 12):
        rates = theory.orthogonal_rates(gains, power, rng.dirichlet(np.ones(users)))
        assert theory.orthogonal_min_power(gains, rates) == pytest.approx(power)
