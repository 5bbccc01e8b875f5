"""Less rate, or a looser error rate, never needs clearly more power."""

import numpy as np
import pytest

import cfma
from cfma.planning.polar import PolarPlanner

SLACK_DB = 0.2
CLASSICAL = ["Z", "A2", "D4", "E8", "BW16", "Leech"]


def random_request(seed):
    """The lattices, the kinds of link and the numbers of users all take turns."""
    rng, users = np.random.default_rng(seed), 2 + seed % 3
    gains = (rng.uniform(0.4, 3, users) * rng.choice([-1, 1], users)).round(2)
    options = [
        {},
        {"interference": 10 ** rng.uniform(0, 2, users)},
        {"coefficients": [[1] * users]},
        {"scheme": "sic"},
        {},
    ][seed % 5]
    if seed < 12:
        lattice, rates = {"lattice": CLASSICAL[seed % 6], "n": 48}, rng.uniform(0.5, 1.6, users)
    else:
        lattice = {"n": [64, 128][seed // 4 % 2], "list_size": [1, 8, 1, 16][seed % 4]}
        rates = rng.uniform(0.1, 1.6 if seed % 7 == 0 else 0.6, users)
    return {"gains": gains, **options, **lattice}, rates, 10 ** -rng.uniform(1, 3.5), rng


def least_power(**request):
    try:
        return cfma.design(**request)
    except cfma.InfeasibleError:
        return None


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(12), range(12, 36)], ids=["classical", "polar"])
def test_an_easier_request_needs_no_more_power(seeds):
    skipped = []
    for seed in seeds:
        same, rates, fer, rng = random_request(seed)
        if (hard := least_power(**same, rates=rates, fer=fer)) is None:
            skipped.append(seed)
            continue
        fewer = np.array(hard.rates)
        fewer[rng.integers(len(fewer))] *= rng.uniform(0.1, 1)
        for own_rates, own_fer in [(hard.rates, fer * rng.uniform(1, 2)), (fewer, fer)]:
            easy = cfma.design(**same, rates=own_rates, fer=own_fer)
            assert easy.snr_db < hard.snr_db + SLACK_DB, seed
    assert len(skipped) <= len(seeds) / 3, f"no design at all for the seeds {skipped}"


# The easier rates lead to a worse matrix, or leave no room for a list's check.
PITFALLS = [
    ({"gains": [3, 2, 1], "fer": 1e-2}, [0.54, 0.27, 0.36], [0.54, 0.35, 0.36]),
    ({"gains": [0.75, -2.78], "fer": 0.06, "list_size": 8}, [0.08, 0.03], [0.08, 0.1]),
    (
        {"gains": [2.53, 2.96], "fer": 4e-4, "list_size": 8, "scheme": "sic"},
        [0.03, 0.17],
        [0.25, 0.17],
    ),
]


@pytest.mark.parametrize(("same", "low", "high"), PITFALLS)
def test_low_rates_get_the_lattices_of_higher_ones(same, low, high):
    easy, hard = (cfma.design(**same, rates=rates, n=64) for rates in (low, high))
    assert easy.snr_db < hard.snr_db + SLACK_DB
    assert list(easy.message_bits) == np.ceil(np.multiply(low, 64)).tolist()
    at_that_power = cfma.design(**same | {"fer": None}, rates=low, n=64, snr_db=hard.snr_db + 0.5)
    assert at_that_power.fer < same["fer"]
    ours, theirs = (
        cfma.simulate(link, link.snr_db, errors=None, max_frames=20_000, workers=1).points[0]
        for link in (cfma.Link.from_json(easy.to_json()), hard)
    )
    assert ours.interval[0] < 1.5 * theirs.interval[1]


@pytest.mark.parametrize("list_size", [1, 8, 16])
@pytest.mark.parametrize(
    "kind", [{}, {"coefficients": [[1, 1]]}, {"interference": [1e8, 1e8]}], ids=str
)
def test_lattices_with_spare_digits_carry_shorter_messages(kind, list_size, monkeypatch):
    def on_larger_lattices(planner, bits, _):
        return planner._for_rates((bits + np.array([30, 21])) / 64)

    monkeypatch.setattr(PolarPlanner, "_undercut", on_larger_lattices)
    link = cfma.design([1, 1.2], [1 / 64, 0.75], fer=1e-2, n=64, list_size=list_size, **kind)
    assert link.message_bits == (1, 48)
    saved = cfma.Link.from_json(link.to_json())
    (point,) = cfma.simulate(saved, link.snr_db, errors=None, max_frames=2000, workers=1).points
    assert point.fer < 0.025


@pytest.mark.slow
def test_the_rates_of_a_link_with_five_users_need_no_more_than_its_power():
    same = {"gains": [1.93, 0.5, -1.03, 0.48, 1.46], "lattice": "Leech", "n": 120, "fer": 1e-2}
    first = cfma.design(rates=[1] * 5, **same)
    assert max(first.rates) > 1
    assert cfma.design(rates=first.rates, **same).snr_db < first.snr_db + SLACK_DB
