"""Links with a list, end to end."""

import functools
import hashlib
import itertools
import json
import pickle
from pathlib import Path

import list_model
import numpy as np
import pytest
from links import KINDS, ROOT2, count_errors, send, small_link, wrong_frames

import cfma
from cfma.link.files import digest

SAVED = Path(__file__).with_name("list-link-v1.json")

_ALIKE = "signs", "four users", "odd determinant", "relay of three", "one sum"
LIST_KINDS = {kind: ask for kind, ask in KINDS.items() if kind not in _ALIKE} | {
    "a slow user": {"gains": [1, ROOT2], "rates": [0.05, 1]},
    "a slow user of a relay": {"gains": [1, 1], "rates": [0.02, 1.5], "coefficients": [[1, 1]]},
    "a slow user in one sum": {"gains": [1, 1], "rates": [0.1, 1], "interference": [1e4, 1e4]},
    "eight users": {"gains": [1] * 8, "rates": [0.6] * 8},
}


@functools.cache
def list_link(kind="two users", list_size=8):
    return cfma.design(**LIST_KINDS[kind], fer=2e-2, n=128, list_size=list_size)


@pytest.mark.parametrize("kind", LIST_KINDS)
def test_every_scheme_decodes_and_flags_its_errors(kind):
    for link in cfma.Link.from_json(list_link(kind).to_json()).receivers:
        assert link.list_size == 8
        assert link.message_bits == tuple(np.ceil(np.multiply(LIST_KINDS[kind]["rates"], 128)))
        traffic = send(link, 1024, first_frame=5)
        out = link.receiver().decode(traffic.y, first_frame=5)
        wrong = wrong_frames(out.bits, link.expected(traffic.bits))
        assert wrong.mean() < 0.045
        assert (wrong & out.passed).sum() <= 5
        assert (~wrong & ~out.passed).sum() <= 8
        np.testing.assert_allclose([np.mean(x**2) for x in traffic.x], link.power, rtol=0.02)


@pytest.mark.parametrize("kind", LIST_KINDS)
def test_every_point_sent_passes_the_checks_of_all_finer_lattices(kind):
    link = list_link(kind)
    code = json.loads(link.to_json())["code"]
    traffic = send(link, 8)
    dirt = traffic.interference or [None] * link.users
    for finer, k in itertools.product(range(link.users), repeat=2):
        profile = link.fine_lattice(finer).profile.astype(int)
        if (profile <= link.fine_lattice(k).profile).all():
            columns = np.frombuffer(bytes.fromhex(code["checks"][finer]["columns"]), ">u2")
            points = link.transmitter(k)._points(traffic.bits[k], range(8), dirt[k])[:, 0]
            assert columns.any()
            assert not list_model.syndrome(points, profile + code["frac_bits"], columns).any()


@pytest.mark.parametrize("list_size", [2, 8, 27])
def test_predicted_error_rate_is_within_a_factor_of_two(list_size):
    link = list_link(list_size=list_size)
    errors, _ = count_errors(link, 4096)
    assert 0.5 < errors / 4096 / link.fer < 2


def test_longer_lists_need_less_power():
    plain = small_link(fer=2e-2)
    assert list_link(list_size=27).snr_db < list_link().snr_db < plain.snr_db - 0.4
    assert plain.receiver().decode(np.zeros(128)).passed is None
    assert "list_size" not in plain.to_json()


def test_list_shaping_lowers_the_second_moment():
    listed = list_link().shaping_lattice(0)
    plain = type(listed)(listed.profile)
    assert 10 * np.log10(plain.second_moment / listed.second_moment) > 0.12
    assert pickle.loads(pickle.dumps(listed)).second_moment == listed.second_moment


def test_the_link_of_the_manual_is_within_its_gap():
    link = cfma.design([1, ROOT2], [1.5, 1.5], fer=1e-3, list_size=8)
    assert link.gap_db < 3.3
    assert count_errors(link, 2048)[0] <= 8


def test_the_highest_rates_count_no_check_bits():
    link = cfma.design([1, ROOT2], snr_db=15, fer=1e-2, n=128, list_size=4)
    assert link.fer <= 1e-2
    span = link.shaping_lattice(0).log2_volume - link.fine_lattice(0).log2_volume
    parity = json.loads(link.to_json())["code"]["checks"][0]["parity"]
    assert link.rates[0] * 128 == span - len(parity) < span


def test_a_relays_sum_gives_back_each_message():
    link = list_link("relay")
    traffic = send(link, 16, noise=0)
    (total,) = link.receiver().decode(traffic.y).bits
    for k in range(2):
        np.testing.assert_array_equal(link.recover(k, total, traffic.bits), traffic.bits[k])


def test_bits_and_flags_depend_on_neither_back_end_nor_batch(backend):
    link = list_link().at(list_link().snr_db - 1.5)
    traffic = send(link, (2, 50))
    reference = link.receiver(backend="portable").decode(traffic.y)
    assert reference.passed.shape == (2, 50)
    assert 5 < reference.passed.sum() < 95
    x = link.transmitter(1, backend="portable").encode(traffic.bits[1])
    np.testing.assert_array_equal(x, traffic.x[1])

    receiver = pickle.loads(pickle.dumps(link.receiver(threads=2)))
    for index, first in [(np.s_[:], 0), (np.s_[1, 3:40], 53), (np.s_[0, 7], 7), (np.s_[:0], 0)]:
        out = receiver.decode(traffic.y[index], first)
        np.testing.assert_array_equal(out.passed, reference.passed[index], strict=True)
        for got, bits in zip(out.bits, reference.bits, strict=True):
            np.testing.assert_array_equal(got, bits[index])


def test_noise_alone_seldom_passes():
    link = list_link()
    noise = np.random.default_rng(0).normal(0, (3 * link.power) ** 0.5, (256, link.n))
    assert link.receiver().decode(noise).passed.sum() <= 2


def test_a_saved_link_sends_what_it_always_has(backend):
    link = cfma.Link.load(SAVED)
    bits = np.arange(5 * link.message_bits[0]).reshape(5, -1) ** 2 % 7 % 2
    x = [link.transmitter(k).encode(bits) for k in range(2)]
    assert hashlib.sha256(np.array(x).tobytes()).hexdigest()[:16] == "423a4e77010d1811"
    out = link.receiver().decode(link.gains[0] * x[0] + link.gains[1] * x[1])
    assert out.passed.all()
    np.testing.assert_array_equal(out.bits, [bits, bits])


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("list_size", 33, "code.list_size is 33"),
        ("checks", [], "code.checks"),
        ("columns", "00", "columns must be 256"),
        ("columns", "g" * 256, "columns must be 256"),
        ("columns", "0" * 256, "parity digit"),
        ("parity", [64], "parity is 64"),
        ("parity", [0] * 17, "0 to 16"),
    ],
)
def test_a_damaged_check_is_refused(key, value, message):
    document = json.loads(SAVED.read_text())
    code = document["code"]
    (code if key in code else code["checks"][0])[key] = value
    del document["checksum"]
    with pytest.raises(ValueError, match=message):
        cfma.Link.from_json(json.dumps(document | {"checksum": digest(document)}))


@pytest.mark.parametrize("list_size", [0, 257, 2.5, True])
def test_a_bad_list_size_is_refused(list_size):
    with pytest.raises((ValueError, TypeError), match="list_size"):
        cfma.design([1], [1], fer=0.1, list_size=list_size)
