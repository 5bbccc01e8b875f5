"""Theorem 3, Lemma 1 and the two-user regions, against sweeps of β."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cfma import theory

H = [1, 2**0.5]


def test_the_three_cases():
    found = theory.two_user_case(H, [1, 1.2, 4])
    assert found.case.tolist() == [1, 2, 3]
    assert_allclose(found.strength, [0.707107, 0.791257, 1.568929], atol=1e-6)
    intervals = [[np.nan, np.nan], [1.060818, 1.456852], [0.839359, 2.144493]]
    assert_allclose(found.beta_interval, intervals, atol=1e-6)
    assert_allclose(found.corner_beta[1:], [[0.771389, 2.003469], [1.131371, 1.59099]], atol=1e-6)
    assert_allclose(found.sum_capacity, [1, 1.100817, 1.85022], atol=1e-6)


def test_thresholds_of_the_symmetric_channel():
    whole = 1 + 2**0.5
    found = theory.two_user_case([1, 1], [0, 1.5 - 1e-9, 1.5, whole - 1e-9, whole])
    assert found.case.tolist() == [1, 1, 2, 2, 3]


@pytest.mark.parametrize("a", [(1, 1), (1, 2), (2, 1), (-1, 3), (2, 3)])
@pytest.mark.parametrize("gains", [H, (-2, 0.9)])
@pytest.mark.parametrize("power", [0.3, 1.2, 10, 200])
def test_the_face_is_what_a_sweep_of_beta_reaches(a, gains, power):
    found = theory.two_user_case(gains, power, a)
    ratio = np.geomspace(0.05, 20, 300)
    ratio = np.r_[ratio, -ratio, found.corner_beta, np.nan_to_num(found.beta_interval, nan=1)]
    for b, face in zip([(0, 1), (1, 0)], found.face, strict=True):
        rates = theory.message_rates(gains, power, [a, b], np.c_[np.ones_like(ratio), ratio])
        on_face = rates.sum(axis=1) > found.sum_capacity - 1e-9
        if np.isnan(face).all():
            assert not on_face.any()
        else:
            assert_allclose([rates[on_face, 0].min(), rates[on_face, 0].max()], face, atol=1e-4)
            assert_allclose([ratio[on_face].min(), ratio[on_face].max()], found.beta_interval)
    _, left, right, _ = theory.capacity_region(gains, power)
    corner = np.isclose(found.face[0, 1], right[0]) or np.isclose(found.face[1, 0], left[0])
    assert found.case == (3 if corner else 1 if np.isnan(found.face).all() else 2)


def height(boundary, r1):
    return np.array([boundary[boundary[:, 0] >= x, 1].max(initial=-1) for x in r1])


@pytest.mark.parametrize("power", [1, 1.2, 4, 1e8])
def test_the_message_region_ends_where_solve_beta_does(power):
    boundary = theory.message_region(H, power)
    assert boundary[0, 0] == boundary[-1, 1] == 0
    assert theory.reachable(H, power, boundary[::7]).all()
    # Cancellation may reach beyond it, at the two corners.
    _, left, right, _ = theory.capacity_region(H, power)
    beyond = boundary[::7] + 0.02 * min(theory.sum_capacity(H, power) / 8, 1)
    beyond = beyond[(beyond[:, 0] > left[0]) & (beyond[:, 1] > right[1])]
    assert len(beyond) > 10
    assert not theory.reachable(H, power, beyond).any()


def test_a_second_sum_without_zeros_touches_the_face_at_two_points():
    boundary = theory.message_region(H, 4, [[1, 1], [1, 2]])
    touching = boundary[boundary.sum(axis=1) > theory.sum_capacity(H, 4) - 1e-9]
    assert len(np.unique(touching.round(6), axis=0)) == 2


def test_the_region_of_cancellation_is_a_rectangle():
    boundary = theory.message_region(H, 4, [[1, 0], [0, 1]])
    assert_allclose(boundary.max(axis=0), theory.capacity_region(H, 4)[1])


@pytest.mark.parametrize("a", [(1, 1), (2, -1)])
def test_the_computation_region_holds_every_beta_and_no_more(a):
    boundary = theory.computation_region(H, 4, a)
    ratio = np.linspace(-6, 6, 20_000)
    rates = theory.computation_rates(H, 4, a, np.c_[np.ones_like(ratio), ratio])
    r1 = np.linspace(0, rates[:, 0].max() - 0.02, 50)
    assert_allclose(height(boundary, r1), height(rates, r1), atol=0.01)


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"a is .*nonzero"):
        theory.two_user_case(H, 4, (1, 0))
    with pytest.raises(ValueError, match=r"gains .* 2 numbers"):
        theory.message_region([1, 1, 1], 4)
    with pytest.raises(TypeError, match="one number"):
        theory.computation_region(H, [1, 2])
