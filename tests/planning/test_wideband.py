"""Wideband designs against their error counts, through NumPy's channel."""

import functools

import numpy as np
import pytest
from complex_links import wrong_users
from wideband_links import send

import cfma

GRID = cfma.Grid(subcarriers=28)


def wrong_frames(link, h):
    traffic = send(link, len(h), h=h)
    return wrong_users(link.receiver().decode(traffic.y, h=h).bits, traffic.bits)


@functools.cache
def with_dead_subcarriers():
    """Gains on which sums of several users are of use, with one subcarrier dead."""
    h = cfma.TDL("A30", 3, 3, GRID).sample(2000, 0)
    h[..., 9] = 0
    return h, cfma.design(cfma.SampledGains(h, grid=GRID), rates=3, fer=0.05)


@pytest.mark.parametrize(("model", "list_size"), [("A30", 1), ("C300", 8)])
def test_the_prediction_holds_for_the_frame_and_for_each_user(model, list_size):
    channel = cfma.TDL(model, 2, 2, GRID, path_gains_db=[0, -3])
    link = cfma.design(channel, rates=3, fer=0.05, list_size=list_size, shaping_list_size=1)
    wrong = wrong_frames(link, channel.sample(4000, 1))
    measured = np.array([wrong.any(axis=0).mean(), *wrong.mean(axis=1)])
    assert abs(np.log(measured / [link.fer, *link.user_fer])).max() < np.log(1.5)


@pytest.mark.slow
def test_a_lattice_ranked_for_the_channel_beats_one_ranked_for_even_noise():
    channel = cfma.TDL("C300", 2, 2, cfma.Grid(84))
    h = channel.sample(1500, 1)
    ranked = cfma.design(channel, rates=3, fer=0.02)
    even = cfma.design(cfma.SampledGains(h[..., :1]), rates=3, fer=0.02, n=ranked.n)
    counts = [wrong_frames(link.at(ranked.snr_db), h).any(axis=0).sum() for link in (ranked, even)]
    assert counts[1] > 3 * counts[0] > 0


def test_a_dead_subcarrier_is_predicted_and_costs_little():
    h, link = with_dead_subcarriers()
    clean = cfma.design(cfma.TDL("A30", 3, 3, GRID), rates=3, fer=0.05)
    assert 0.3 < link.snr_db - clean.snr_db < 3
    assert 1 / 1.5 < wrong_frames(link, h).any(axis=0).mean() / link.fer < 1.5


def test_a_dead_subcarrier_leaves_no_floor():
    """At a high power the sums have large coefficients, and their noise there wraps around."""
    h, link = with_dead_subcarriers()
    assert wrong_frames(link.at(link.snr_db + 15), h).any(axis=0).sum() <= 2


def test_a_residual_that_may_have_wrapped_is_not_fed_back(backend):
    h, link = with_dead_subcarriers()
    receiver = link.receiver()
    trace = receiver.trace(send(link, 50, h=h[:50]).y, h=h[:50])
    deviations = np.sqrt(receiver.plan(h[:50]).stage_noise[:, 0] / 2)
    wraps = 4 * deviations > 2.0 ** link.shaping_lattice(0).profile.max() / 2
    feeds = trace.feedback.any(axis=(1, 2, 4))
    assert wraps[:, 9].sum() > 25 and feeds[~wraps].all() and not feeds[wraps].any()


def test_on_a_flat_channel_it_needs_the_power_of_a_flat_link():
    h = cfma.Rayleigh(2, 2).sample(3000, 0)
    flat, wideband = (
        cfma.design(cfma.SampledGains(gains), rates=3, fer=0.03, n=512).snr_db
        for gains in (h, h[..., None])
    )
    assert abs(wideband - flat) < 0.15


@pytest.mark.slow
def test_other_lengths_need_little_more_than_the_powers_of_two_around_them():
    channel = cfma.Rayleigh(2, 2)
    powers = [
        cfma.design(channel, rates=3, fer=1e-2, n=n, list_size=8).snr_db
        for n in (512, 600, 864, 1024)
    ]
    assert powers[3] < min(powers[1:3]) and max(powers[1:3]) < powers[0] + 0.2


@pytest.mark.slow
@pytest.mark.parametrize("model", ["A30", "C300"])
def test_the_curve_goes_on_falling(model):
    link = cfma.design(cfma.TDL(model, 2, 2, cfma.Grid(84)), rates=3, fer=1e-2)
    rates = [link.at(link.snr_db + more).fer for more in (0, 6, 12, 18)]
    assert (np.diff(np.log10(rates)) < -0.8).all() and rates[-1] < 1e-5
    louder = link.at(link.snr_db + 15)
    assert not wrong_frames(louder, link.channel_model.sample(5000, 2)).any()


@pytest.mark.slow
def test_many_dead_subcarriers_get_the_same_answer_from_the_rates_and_from_the_power():
    h = cfma.TDL("B100", 2, 2, cfma.Grid(24)).sample(400, 1)
    h[..., 8:12] = 0
    channel = cfma.SampledGains(h)
    link = cfma.design(channel, rates=2, fer=0.05)
    assert link.gap_db < 9 and 0.025 < wrong_frames(link, h.repeat(3, 0)).any(axis=0).mean() < 0.075
    assert cfma.design(channel, snr_db=link.snr_db, fer=0.05).rates[0] > 1.9


@pytest.mark.parametrize("runs", [0, slice(None)], ids=["flat", "wideband"])
def test_a_design_and_a_sweep_agree_on_sampled_gains_that_lack_a_user(runs):
    h = cfma.TDL("B100", 2, 2, cfma.Grid(8)).sample(300, 1)[..., runs]
    h[::5, :, 1] = 0
    link = cfma.design(cfma.SampledGains(h), rates=2, snr_db=30, n=64)
    point = cfma.simulate(link, 30, workers=1).points[0]
    assert link.user_fer == pytest.approx([0, 0.2], abs=0.005)
    assert point.outage <= link.fer == pytest.approx(point.fer, abs=0.04)
    with pytest.raises(cfma.InfeasibleError, match="user 1 has no gain in 60 of the 300"):
        cfma.design(cfma.SampledGains(h), rates=2, user_fer=0.1, n=64)
