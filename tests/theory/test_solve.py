"""The closed form for β: `solve_beta`, `reachable` and Proposition 1."""

import itertools
import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cfma import InfeasibleError, theory


def solved(gains, power, rates):
    solution = theory.solve_beta(gains, power, rates)
    reached = theory.message_rates(gains, power, solution.coefficients, solution.beta)
    assert_allclose(solution.rates, reached)
    assert (reached >= np.asarray(rates) - 1e-9).all()
    return solution


def test_every_point_of_the_face_in_case_3():
    rng = np.random.default_rng(0)
    channels = [([1, 1], 1 + 2**0.5), ([1, -1], 1e14), ([1e-3, 1e3], 1e7)]
    channels += [(rng.normal(size=2), 10 ** rng.uniform(1, 7)) for _ in range(12)]
    for gains, power in channels:
        if theory.two_user_case(gains, power).case == 3:
            for rates in np.linspace(*theory.capacity_region(gains, power)[1:3], 15):
                assert solved(gains, power, rates).coefficients[0].tolist() == [1, 1]


def test_cases_1_and_2_reach_only_what_theorem_3_says():
    gains = [1, -(2**0.5)]
    for power in (1, 1.2):
        face = np.linspace(*theory.capacity_region(gains, power)[1:3], 101)
        low, high = theory.two_user_case(gains, power).face[0]
        expected = (low <= face[:, 0]) & (face[:, 0] <= high)
        expected[[0, -1]] = True  # By cancellation.
        assert theory.reachable(gains, power, face).tolist() == expected.tolist()
        with pytest.raises(InfeasibleError, match="inside the capacity region"):
            theory.solve_beta(gains, power, face[3])


@pytest.mark.parametrize(("users", "power"), [(2, 0.5), (2, 9), (3, 2), (3, 8), (3, 1e4)])
def test_finds_whatever_the_papers_matrices_reach_at_a_random_beta(users, power):
    rng = np.random.default_rng(users)
    on_face = 0
    for order in itertools.permutations(range(users), users - 1):
        gains = rng.uniform(0.8, 1.3, users) * rng.choice([-1, 1], users)
        matrix = np.vstack([np.ones(users), np.eye(users)[list(order)]])
        beta = gains * np.exp(rng.normal(size=(600 // users, users)) * power**-0.2 / 2)
        rates = theory.message_rates(gains, power, matrix, beta)
        assert theory.reachable(gains, power, rates).all()
        face = rates[rates.sum(axis=1) > theory.sum_capacity(gains, power) - 1e-12]
        on_face += len(face)
        for point in face[:5]:
            solved(gains, power, point)
    assert on_face > 10 or power <= 2


def test_three_users_miss_what_the_paper_says_they_miss():
    def centre(power):
        return np.full(3, theory.sum_capacity([1, 1, 1], power) / 3)

    assert theory.reachable([1, 1, 1], [2, 8], [centre(2), centre(8)]).tolist() == [False, True]
    best = np.log2(9) / 2
    rest = (3 * centre(8)[0] - best) / 2
    assert not theory.reachable([1, 1, 1], 8, [best, rest, rest])


@pytest.mark.parametrize("users", range(1, 9))
def test_the_back_off_is_equal(users):
    rng = np.random.default_rng(users)
    gains = rng.uniform(0.9, 1.1, users) * rng.choice([-1, 1], users)
    wanted = rng.uniform(0.4, 0.5, users)
    reached = solved(gains, 1e4, wanted).rates
    assert_allclose(reached - wanted, (theory.sum_capacity(gains, 1e4) - wanted.sum()) / users)


def test_a_user_at_its_limit_leaves_the_rest_to_the_others():
    assert_allclose(solved([1, 10], 4, [1.1, 1]).rates, theory.capacity_region([1, 10], 4)[2])
    assert_allclose(solved([1, 0, 1], 40, [1, 0, 1]).rates, np.log2([81, 1, 81]) / 4, atol=1e-9)


def test_off_the_face_the_back_off_is_the_largest_reachable():
    # At P = 1 the best equal rate of the sum is log₂(3/2)/2, as is cancellation's lesser rate.
    assert_allclose(solved([1, 1], 1, [0.1, 0.1]).rates.min(), np.log2(1.5) / 2, atol=2e-5)
    assert_allclose(solved([1, 1], 1.4, [0.1, 0.1]).rates, np.log2(1.9) / 2, atol=2e-5)


@pytest.mark.parametrize("users", [1, 2, 3, 5, 8])
def test_a_refusal_offers_rates_that_are_reachable(users):
    gains = np.linspace(1, 2, users)
    with pytest.raises(InfeasibleError, match="outside the capacity region") as caught:
        theory.solve_beta(gains, 1.5, np.ones(users))
    offer = np.array(re.findall(r"\((.*?)\)", str(caught.value))[1].split(","), float)
    solved(gains, 1.5, offer)
    assert not theory.reachable(gains, 1.5, offer * 1.01)


def test_limits():
    assert not solved([1, 1], 0, [0, 0]).rates.any()
    with pytest.raises(ValueError, match="1 to 8"):
        theory.solve_beta(np.ones(9), 10, np.zeros(9))
    with pytest.raises(ValueError, match="rates"):
        theory.solve_beta([1, 1], 10, [1, -1])


def test_solving_does_not_load_scipy():
    code = "import sys, cfma; cfma.theory.solve_beta([1], 4, [1]); exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("power", "beta"),
    [
        (15, [1, 1.4138]),
        (15, [1, 1.5853, 1.2582]),
        (15, [1, 1.6609, 1.3933, 1.1690]),
        (15, [1, 1.6909, 1.4626, 1.2796, 1.1034]),
        (15, [1, 1.6947, 1.4958, 1.3361, 1.1980, 1.0445]),
        (20, [1, 1.700988, 1.517711, 1.372373, 1.252425, 1.145049, 1.012321]),
    ],
)
def test_table_1(power, beta):
    users = len(beta)
    assert_allclose(theory.solve_symmetric(users, power).beta, beta, atol=2e-4)
    assert_allclose(solved(np.ones(users), power, np.zeros(users)).beta, beta, atol=2e-4)


@pytest.mark.parametrize("users", range(2, 33))
def test_the_threshold_is_where_the_symmetric_capacity_begins(users):
    threshold = theory.symmetric_threshold(users)
    power = threshold * np.geomspace(1, 1e6, 25)
    solution = theory.solve_symmetric(users, power)
    capacity = np.log2(1 + users * power) / (2 * users)
    error = np.abs(solution.rates - capacity[:, None]).max(axis=1)
    assert error.max() < 1e-7 and error[power < 1e10].max() < 1e-9
    assert solution.beta[0, -1] == pytest.approx(1)
    with pytest.raises(InfeasibleError, match="from power"):
        theory.solve_symmetric(users, threshold * 0.999)
    if users <= 6:
        below = threshold * 0.999
        rates = np.full(users, np.log2(1 + users * below) / (2 * users))
        assert not theory.reachable(np.ones(users), below, rates)


def test_the_threshold_refuses_other_sizes():
    for users in (1, 33):
        with pytest.raises(ValueError, match="from 2 to 32"):
            theory.symmetric_threshold(users)
