"""Each user of a complex link has its own rate, error rate and frame numbers."""

import functools
import os
import subprocess
import sys

import numpy as np
import pytest
from complex_links import complex_link, gaussian, wrong_users

import cfma

WIDE = cfma.TDL("C300", users=2, antennas=2, grid=cfma.Grid(subcarriers=12))


@functools.cache
def link_of(kind, list_size):
    if kind == "wideband":
        return cfma.design(WIDE, rates=[3, 2], snr_db=18, list_size=list_size)
    return complex_link(kind, list_size)


@pytest.fixture(
    params=[("two by two", 1), ("two by two", 8), ("fixed", 8), ("wideband", 1), ("wideband", 8)],
    ids=str,
)
def link(request):
    return link_of(*request.param)


def signal(link, user):
    bits = np.random.default_rng(0).integers(0, 2, (5, link.message_bits[user]))
    return link.transmitter(user).encode(bits, 7)


def errors(link, frames, numbers=None):
    """(users, frames), through NumPy's channel."""
    rng = np.random.default_rng(0)
    numbers = rng.integers(0, 2**63, (frames, link.users)) if numbers is None else numbers
    bits = [rng.integers(0, 2, (frames, size), np.uint8) for size in link.message_bits]
    x = [link.transmitter(k).encode(b, frame_numbers=numbers[:, k]) for k, b in enumerate(bits)]
    h = link.channel_model.sample(frames, rng)
    each = h.repeat(link.n // h.shape[-1], axis=-1) if link.is_wideband else h[..., None]
    y = (each * np.stack(x, axis=1)[:, None]).sum(axis=2)
    y += gaussian(rng, frames, link.antennas, link.n)
    return wrong_users(link.receiver().decode(y, h=h, frame_numbers=numbers).bits, bits)


def test_other_rates_keep_the_fine_lattice_and_decode(link):
    for rates, snr_db in [([link.min_rate, 5.3], 50), ([9, 9], 74), ([12, link.min_rate], 74)]:
        moved = link.at(snr_db, rates=rates)
        assert moved.rates == pytest.approx(rates, abs=2 / link.n) and moved.snr_db == snr_db
        for user in range(2):
            assert np.array_equal(moved.fine_lattice(user).profile, link.fine_lattice(0).profile)
        assert not errors(moved, 20).any()
        assert np.mean(abs(signal(moved, 1)) ** 2) == pytest.approx(moved.power, rel=0.15)


def test_a_signal_depends_on_its_own_rate_alone(link):
    for user, own in [(0, link.rates[0]), (1, link.rates[1]), (0, 4.5), (1, link.min_rate)]:
        links = [link.at(rates=np.roll([own, other], user)) for other in (link.min_rate, 3, 12)]
        links += [link] * (own == link.rates[user])
        assert all(np.array_equal(signal(each, user), signal(links[0], user)) for each in links)


def test_the_code_does_not_depend_on_the_way_to_it(link):
    detour = link.at(rates=[7, link.min_rate]).at(30)
    assert detour.at(link.snr_db, rates=[4, 2.5]) == link.at(rates=[4, 2.5])
    assert detour.at(rates=link.rates).fingerprint == link.fingerprint
    assert link.at(rates=4) == link.at(rates=[4, 4])


def test_another_process_finds_the_same_code(tmp_path):
    links = [link_of("two by two", 8), link_of("wideband", 8)]
    paths = [tmp_path / "flat.json", tmp_path / "wide.json"]
    for link, path in zip(links, paths, strict=True):
        link.save(path)
    program = """
import sys, cfma
for path in sys.argv[1:]:
    print(cfma.Link.load(path).at(rates=[4.4, 1.7]).fingerprint)"""
    command, settings = [sys.executable, "-c", program, *paths], {"CFMA_BACKEND": "portable"}
    run = subprocess.run(command, capture_output=True, check=True, env=os.environ | settings)
    assert run.stdout.decode().split() == [link.at(rates=[4.4, 1.7]).fingerprint for link in links]


@pytest.mark.parametrize("kind", ["two by two", "wideband"])
def test_a_list_states_its_least_rate_and_refuses_less(kind):
    plain, listed = link_of(kind, 1), link_of(kind, 8)
    assert plain.min_rate == 2 / plain.n < listed.min_rate < 2
    assert listed.at(rates=[3, listed.min_rate]).rates[1] == listed.min_rate
    with pytest.raises(ValueError, match=r"rates is .*at least [\d.]+, which is link\.min_rate"):
        listed.at(rates=[3, listed.min_rate - 2 / listed.n])


def test_bad_rates_are_named():
    link = link_of("wideband", 1)
    for rates in ([1, 2, 3], [0, 2], [-1, 2], [12.1, 2], [np.nan, 2], "2", [[2, 2]]):
        with pytest.raises((ValueError, TypeError), match="rates"):
            link.at(rates=rates)
    with pytest.raises((ValueError, TypeError), match="complex link"):
        cfma.design([1, 2], rates=1, snr_db=20, n=64).at(rates=[1, 2])


@pytest.mark.parametrize("kind", ["two by two", "wideband"])
def test_the_prediction_follows_the_rates(kind):
    link = link_of(kind, 8).at(16, rates=[2, 4.5])
    counts = errors(link, 2000).sum(axis=1)
    assert 15 < counts[0] < counts[1] / 1.3
    assert np.multiply(link.user_fer, 2000) == pytest.approx(counts, rel=0.4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "n"),
    [(cfma.Rayleigh(2, 2, [0, -6]), 64), (cfma.TDL("C300", 2, 2, WIDE.grid), None)],
    ids=["flat", "wideband"],
)
def test_a_design_for_the_worst_user_meets_its_target(channel, n):
    link = cfma.design(channel, rates=2, user_fer=0.1, n=n)
    assert 0.09 < max(link.user_fer) <= 0.1 < link.fer
    assert errors(link, 2000).mean(axis=1).max() == pytest.approx(0.1, rel=0.3)
    fastest = cfma.design(channel, snr_db=link.snr_db, user_fer=0.1, n=n)
    assert fastest.rates == pytest.approx(link.rates, abs=0.1) and max(fastest.user_fer) <= 0.1
    with pytest.raises((ValueError, TypeError), match="user_fer"):
        cfma.design(channel, rates=2, fer=0.1, user_fer=0.1, n=n)


def test_a_frame_number_counts_for_its_own_user_alone():
    link, numbers = link_of("wideband", 8).at(40), np.array([[5, 2**63 - 1], [5, 0]], np.uint64)
    assert not errors(link, 2, numbers).any()
    bits = np.zeros((2, link.message_bits[0]), int)
    first, second = link.transmitter(0).encode(bits, frame_numbers=numbers[:, 0])
    assert np.array_equal(first, second)
    assert np.array_equal(first, link.transmitter(0).encode(bits, 4)[1])
    assert not np.array_equal(first, link.transmitter(0).encode(bits, 4)[0])
