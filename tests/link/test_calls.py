"""Repeated calls: ``out=`` and the threads that stay."""

import dataclasses
import functools
import os
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from links import ROOT2, assert_same, send, small_link

import cfma

KINDS = ["real", "real list", "complex", "complex list"]


@functools.cache
def case(kind):
    """A link, its bits, and the arguments of a call with (2, 3) frames of which the first fails."""
    channel = cfma.Rayleigh(2, 2) if "complex" in kind else [1, ROOT2]
    link = cfma.design(channel, rates=[1.5, 1], snr_db=30, n=64, list_size=1 + ("list" in kind))
    rng = np.random.default_rng(0)
    bits = [rng.integers(0, 2, (2, 3, size), np.uint8) for size in link.message_bits]
    gains = {"h": link.channel_model.sample(6, rng).reshape(2, 3, 2, 2)} if link.is_complex else {}
    y = link.channel([link.transmitter(k).encode(b, 7) for k, b in enumerate(bits)], rng, **gains)
    y[0, 0] = -y[0, 1]
    return link, bits, {"y": y, "first_frame": 7, **gains}


def arrays(out):
    return [*out.bits, *([] if out.passed is None else [out.passed, *out.user_passed])]


def used_receiver(kind, **options):
    link, _, call = case(kind)
    receiver = link.receiver(**options)
    return receiver, receiver.decode(**call)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_later_calls_equal_the_first(kind, packed):
    link, _, call = case(kind)
    step = link.input_step
    y = call["y"]
    parts = np.stack([y.real, y.imag], -1) if link.is_complex else y
    one = {name: value[1, 2] for name, value in call.items() if name != "first_frame"}
    changes = [{}, one, {"y": y.astype(np.result_type(y, np.float64))}]
    changes.append({"y": np.rint(parts / step).astype(np.int16)})
    if link.is_complex:
        changes += [{"h": one["h"].astype(complex), "noise_var": 2.5}, {"noise_var": 40}]
    for change in changes:
        receiver = link.receiver(adc_step=step)
        first = receiver.decode(**call | change, packed=packed)
        later = receiver.decode(**call | change, packed=packed)
        assert_same(arrays(later), arrays(first))
        assert [(a.shape, a.dtype) for a in arrays(later)] == [
            (a.shape, a.dtype) for a in arrays(first)
        ]
        assert_same(arrays(pickle.loads(pickle.dumps(later))), arrays(first))


@pytest.mark.parametrize("kind", KINDS)
def test_later_calls_convert_and_refuse_as_the_first(kind):
    link, _, call = case(kind)
    receiver, first = used_receiver(kind)
    y = call["y"]
    for odd in (y.astype(y.dtype.newbyteorder()), np.asfortranarray(y), y.tolist()):
        assert_same(arrays(receiver.decode(**call | {"y": odd})), arrays(first))
    broken = y.copy()
    broken.flat[-1] = np.nan
    wrong = [
        ({"y": broken}, "y holds NaN"),
        ({"y": y[..., :-1].copy()}, "y has shape"),
        ({"y": np.ma.masked_array(y, np.isnan(broken))}, "masked"),
        ({"first_frame": -1}, "first_frame"),
        ({"first_frame": 2**63}, "first_frame"),
        ({"first_frame": True}, "first_frame"),
    ]
    if link.is_complex:
        wrong += [({"noise_var": value}, "noise_var") for value in (0, -1.0, np.nan, True)]
        wrong += [({"h": h}, "^h ") for h in (None, call["h"] * np.nan, call["h"][:, :2].copy())]
    for change, message in wrong:
        with pytest.raises((ValueError, TypeError), match=message):
            receiver.decode(**call | change)
    with pytest.warns(UserWarning, match="no negative value"):
        receiver.decode(**call | {"y": abs(y).astype(y.dtype)})


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", KINDS)
def test_out_is_overwritten_and_returned(kind, order):
    link, bits, call = case(kind)
    receiver, first = used_receiver(kind)
    out = receiver.decode(**call | {"first_frame": 0})
    assert not np.array_equal(out.bits[0], first.bits[0])
    assert receiver.decode(**call | {"y": np.asarray(call["y"], order=order)}, out=out) is out
    assert_same(arrays(out), arrays(first))
    if link.list_size > 1:
        assert out.passed.ravel().tolist() == [False] + [True] * 5
    x = link.transmitter(0).encode(bits[0])
    assert link.transmitter(0).encode(np.asarray(bits[0], order=order), 7, out=x) is x
    np.testing.assert_array_equal(x, link.transmitter(0).encode(bits[0], 7))


def test_estimates_take_out():
    link, bits, _ = case("complex list")
    x = np.stack([link.transmitter(k).encode(b) for k, b in enumerate(bits)], axis=-2)
    receiver, out = used_receiver("complex list")
    assert receiver.decode_estimates(x, np.eye(2), out=out) is out
    assert_same(out.bits, bits)
    assert out.passed.all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_bad_out_is_refused_and_left_alone(kind):
    _, _, call = case(kind)
    receiver, good = used_receiver(kind)
    a, b = (np.full_like(own, 9) for own in good.bits)
    frozen = a.copy()
    frozen.flags.writeable = False
    inside_y = call["y"].view(np.uint8).ravel()[: a.size].reshape(a.shape)
    flags = np.zeros((2, 3), bool) if good.passed is None else None
    for change, message in [
        ({"bits": (a,)}, "tuple of 2"),
        ({"bits": (a, b[0])}, r"out.bits\[1\] has shape"),
        ({"bits": (a, b.astype(np.int8))}, "int8"),
        ({"bits": (a, b.tolist())}, "NumPy array"),
        ({"bits": (frozen, b)}, "writeable"),
        ({"bits": (np.asfortranarray(a), b)}, "contiguous"),
        ({"bits": (a, a.ravel()[: b.size].reshape(b.shape))}, r"memory with out.bits\[0\]"),
        ({"bits": (inside_y, b)}, "memory with y"),
        ({"bits": (a, b), "passed": flags}, "out.passed"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            receiver.decode(**call, out=dataclasses.replace(good, **change))
    with pytest.raises(TypeError, match="earlier result"):
        receiver.decode(**call, out=(a, b))
    with pytest.raises(ValueError, match="has shape"):
        receiver.decode(**call, packed=True, out=good)
    assert (a == 9).all() and (b == 9).all()


def test_a_bad_out_of_encode_is_refused():
    link, bits, _ = case("complex")
    x = link.transmitter(0).encode(bits[0])
    inside = x.view(np.uint8).ravel()[: bits[0].size].reshape(bits[0].shape)
    for given, out, message in [
        (bits[0], x[0], "shape"),
        (bits[0], x.real.copy(), "complex64"),
        (bits[0], np.asfortranarray(x), "contiguous"),
        (inside, x, "memory with bits"),
    ]:
        with pytest.raises(ValueError, match=message):
            link.transmitter(0).encode(given, out=out)


def test_a_loop_with_out_allocates_no_arrays():
    link = small_link()
    traffic, receiver, transmitter = send(link, 2000), link.receiver(), link.transmitter(0)
    out = receiver.decode(traffic.y)
    tracemalloc.start()
    receiver.decode(traffic.y, out=out)
    transmitter.encode(traffic.bits[0], out=traffic.x[0])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < out.bits[0].nbytes / 20


def test_callers_share_the_helper_threads():
    link = small_link()
    y = send(link, 1500).y
    expected, receiver = link.receiver().decode(y).bits, link.receiver(threads=3)
    with ThreadPoolExecutor(3) as pool:
        for out in pool.map(receiver.decode, [y] * 12):
            assert_same(out.bits, expected)


FORKING = """
import os, sys, threading, numpy as np, cfma
link = cfma.Link.load(sys.argv[1])
y = np.random.default_rng(0).normal(size=(2000, link.n))
receiver = link.receiver(threads=3)
expected = receiver.decode(y).bits
done = threading.Event()
def keep_busy():
    while not done.is_set():
        receiver.decode(y)
busy = threading.Thread(target=keep_busy)
busy.start()
codes = []
for _ in range(5):
    if (child := os.fork()) == 0:
        os._exit(0 if np.array_equal(receiver.decode(y).bits, expected) else 1)
    codes.append(os.waitpid(child, 0)[1])
done.set()
busy.join()
sys.exit(any(codes))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_a_child_decodes_after_a_fork_in_the_middle_of_a_call(tmp_path):
    small_link().save(tmp_path / "link.json")
    command = [sys.executable, "-W", "ignore", "-c", FORKING, tmp_path / "link.json"]
    assert subprocess.run(command, timeout=120, check=False).returncode == 0
