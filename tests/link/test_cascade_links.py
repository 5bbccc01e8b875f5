"""Links with a cascade of lists, a receiver's cap on them, and the frames that skip them."""

import functools
import json
import math
import pickle
from pathlib import Path

import complex_links
import numpy as np
import pytest
from links import KINDS, ROOT2, assert_same, count_errors, send, small_link, wrong_frames

import cfma
from cfma.link.files import digest

DATA = Path(__file__).parents[1] / "data"


@functools.cache
def cascade_link(kind="two users", fer=3e-2, list_size=100):
    return cfma.design(**KINDS[kind], fer=fer, n=128, list_size=list_size)


def edited(link, version=2, **changes):
    """The link with other fields in its code. None removes one."""
    document = json.loads(link.to_json()) | {"version": version}
    document["code"] = {k: v for k, v in (document["code"] | changes).items() if v is not None}
    del document["checksum"]
    return cfma.Link.from_json(json.dumps(document | {"checksum": digest(document)}))


@pytest.mark.parametrize("kind", ["cancellation", "dirty", "one sum", "relay", "two receivers"])
def test_every_scheme_has_its_predicted_error_rate(kind):
    link = cfma.Link.from_json(cascade_link(kind).to_json())
    errors = sum(count_errors(each, 2048)[0] for each in link.receivers)
    assert 0.5 < errors / 2048 / link.fer < 2


@pytest.mark.parametrize(("fer", "frames"), [(1e-1, 1024), (3e-3, 16384)])
def test_the_prediction_counts_the_wrong_points_that_pass(fer, frames):
    link = cfma.design(**KINDS["two users"], fer=fer, n=64, list_size=256)
    traffic = send(link, frames)
    out = link.receiver().decode(traffic.y)
    wrong = wrong_frames(out.bits, traffic.bits)
    assert (wrong & out.passed).sum() > wrong.sum() / 2  # The check is short at this length.
    assert 0.5 < wrong.mean() / fer < 2


def test_a_list_of_256_is_within_its_gap():
    link = cfma.design([1, ROOT2], [1.5, 1.5], fer=1e-3, list_size=256)
    assert link.gap_db < 2.25
    assert count_errors(link, 2048)[0] <= 7


def test_a_lower_cap_makes_more_errors_and_still_flags_them():
    link = cascade_link()
    traffic = send(link, 2048)
    outs = [link.receiver(list_size=cap).decode(traffic.y) for cap in (1, 3, 20, 100)]
    wrong = [wrong_frames(out.bits, traffic.bits) for out in outs]
    assert (np.diff(np.sum(wrong, axis=1)) < -10).all()
    assert (wrong[0] & outs[0].passed).sum() < wrong[0].sum() / 20
    assert_same(outs[-1].bits, link.receiver().decode(traffic.y).bits)
    # A frame that an early rung settles never meets the later ones.
    settled = outs[0].passed
    assert_same([b[settled] for b in outs[0].bits], [b[settled] for b in outs[-1].bits])


@pytest.mark.parametrize("cap", [0, 101, 2.5, True, "4"])
def test_a_bad_cap_is_refused(cap):
    with pytest.raises((ValueError, TypeError), match="list_size"):
        cascade_link().receiver(list_size=cap)


def test_a_link_without_a_list_takes_only_a_cap_of_one():
    assert small_link().receiver(list_size=1).decode(np.zeros(128)).passed is None
    with pytest.raises(ValueError, match="list_size is 2"):
        small_link().receiver(list_size=2)


@pytest.mark.parametrize("cap", [None, 40])
def test_the_result_depends_on_neither_back_end_nor_batch(backend, cap):
    link = cascade_link().at(cascade_link().snr_db - 1)
    y = send(link, 150).y
    reference = link.receiver(backend="portable", list_size=cap).decode(y)
    assert 5 < reference.passed.sum() < 145
    receiver = pickle.loads(pickle.dumps(link.receiver(threads=2, list_size=cap)))
    for first, last in [(0, 150), (3, 40), (70, 71)]:
        out = receiver.decode(y[first:last], first)
        assert_same(out.passed, reference.passed[first:last])
        assert_same(out.bits, [bits[first:last] for bits in reference.bits])


def test_the_file_says_whether_it_has_a_cascade():
    single, cascade = (json.loads(cascade_link(list_size=size).to_json()) for size in (8, 100))
    assert (single["version"], single["code"].get("cascade")) == (1, None)
    assert (cascade["version"], cascade["code"]["cascade"]) == (2, [4, 16, 64, 100])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"cascade": [4, 4, 100]}, "must rise"),
        ({"cascade": [4, 16]}, "must rise"),
        ({"cascade": [1, 100]}, "cascade is 1"),
        ({"cascade": []}, "1 to 8 entries"),
        ({"cascade": None}, "list_size is 100"),
        ({"hopeless_noise": -1}, "hopeless_noise is -1"),
        ({"version": 1}, "version is 1"),
    ],
)
def test_a_damaged_cascade_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        edited(cascade_link(), **changes)


@pytest.mark.parametrize("name", ["v1-list", "v2-cascade", "v2-cascade-fading"])
def test_saved_links_decode_their_hardest_frames_as_they_always_have(backend, name):
    link, stored = cfma.Link.load(DATA / f"link-{name}.json"), np.load(DATA / f"link-{name}.npz")
    receiver = link.receiver(adc_step=link.input_step)
    out = receiver.decode(stored["y"], packed=True, h=stored.get("h"))
    assert 0 < stored["passed"].sum() < len(stored["y"])
    assert_same(out.passed, stored["passed"])
    assert_same(np.hstack(out.bits), stored["decoded"])


def test_the_longest_frames_of_the_most_users_fit_in_a_file():
    document = json.loads((DATA / "link-v2-cascade.json").read_text())
    digits = 8 * (4 + 4) * 65536  # Each user has up to four profiles, and its columns.
    padded = json.dumps(document) + " " * digits
    assert cfma.Link.from_json(padded).n == document["code"]["n"]


@pytest.mark.parametrize("kind", ["two by two", "cancellation", "fixed"])
def test_complex_links_take_a_cascade_and_a_cap(kind):
    link = complex_links.complex_link(kind, 64)
    link = link.at(link.snr_db - 3)
    traffic = complex_links.send(link, 2048)
    outs = [link.receiver(list_size=cap).decode(traffic.y, h=traffic.h) for cap in (None, 1)]
    full, plain = (complex_links.wrong_users(o.bits, traffic.bits).any(axis=0) for o in outs)
    assert 0.5 < full.mean() / link.fer < 2
    assert full.sum() < 0.9 * plain.sum()


def test_only_hopeless_frames_skip_the_lists(backend):
    link = complex_links.complex_link("two by two", 64).at(snr_db=8)
    traffic = complex_links.send(link, 512)
    receivers = link.receiver(), edited(link, hopeless_noise=None).receiver()
    skipping, trying = (np.hstack(each.decode(traffic.y, h=traffic.h).bits) for each in receivers)
    plain = np.hstack(link.receiver(list_size=1).decode(traffic.y, h=traffic.h).bits)

    limit = json.loads(link.to_json())["code"]["hopeless_noise"]
    beyond = receivers[0].plan(traffic.h).stage_noise / 2 > limit
    hopeless, hopeful = beyond.all(axis=1), ~beyond.any(axis=1)
    assert min(hopeless.sum(), hopeful.sum()) > 30
    assert_same(skipping[hopeless], plain[hopeless])
    assert_same(skipping[hopeful], trying[hopeful])
    assert (trying[hopeless] != plain[hopeless]).any(axis=1).mean() > 0.5

    errors = [(bits != np.hstack(traffic.bits)).any(axis=1).sum() for bits in (skipping, trying)]
    slope = math.log(link.at(snr_db=7.5).fer / link.at(snr_db=8.5).fer)
    assert math.log(errors[0] / errors[1]) < 0.02 * slope
