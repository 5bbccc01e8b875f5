"""Less rate, or a looser error rate, never needs clearly more power."""

import numpy as np
import pytest

import cfma

pytestmark = pytest.mark.slow

SLACK_DB = 0.2
CLASSICAL = ["Z", "A2", "D4", "E8", "BW16", "Leech"]


def random_request(seed):
    """The lattices, the kinds of link and the numbers of users all take turns."""
    rng, users = np.random.default_rng(seed), 2 + seed % 3
    gains = (rng.uniform(0.4, 2, users) * rng.choice([-1, 1], users)).round(2)
    options = [
        {},
        {"interference": 10 ** rng.uniform(0, 2, users)},
        {"coefficients": [[1] * users]},
        {"scheme": "sic"},
        {},
    ][seed % 5]
    lattice = [
        *({"lattice": name, "n": 48} for name in CLASSICAL),
        *({"n": 64, "list_size": size} for size in (1, 16)),
    ][seed % 8]
    rates = rng.uniform(0.8, 1.6, users)
    return {"gains": gains, **options, **lattice}, rates, 10 ** -rng.uniform(1.5, 4), rng


def least_power(**request):
    try:
        return cfma.design(**request)
    except cfma.InfeasibleError:
        return None


@pytest.mark.parametrize("seed", range(16))
def test_an_easier_request_needs_no_more_power(seed):
    same, rates, fer, rng = random_request(seed)
    hard = least_power(**same, rates=rates, fer=fer)
    if hard is None:  # Then nothing harder may be reachable.
        assert least_power(**same, rates=rates + 0.3, fer=fer) is None
        return
    fewer = np.array(hard.rates)
    fewer[rng.integers(len(fewer))] *= rng.uniform(0.7, 1)
    for own_rates, own_fer in [(hard.rates, fer * rng.uniform(1, 2)), (fewer, fer)]:
        assert cfma.design(**same, rates=own_rates, fer=own_fer).snr_db < hard.snr_db + SLACK_DB


def test_the_rates_of_a_link_with_five_users_need_no_more_than_its_power():
    same = {"gains": [1.93, 0.5, -1.03, 0.48, 1.46], "lattice": "Leech", "n": 120, "fer": 1e-2}
    first = cfma.design(rates=[1] * 5, **same)
    assert max(first.rates) > 1
    assert cfma.design(rates=first.rates, **same).snr_db < first.snr_db + SLACK_DB
