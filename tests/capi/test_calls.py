"""The C API encodes and decodes as Python does, and refuses what does not fit."""

import re
from concurrent.futures import ThreadPoolExecutor

import c_api
import complex_links
import links
import numpy as np
import pytest
from c_api import RefusedError, link_named, send
from links import assert_same

REAL, COMPLEX = "tests/data/link-v1-list.json", "tests/data/link-v2-cascade-fading.json"


def results(out):
    return out.bits if out.passed is None else [*out.bits, out.passed, *out.user_passed]


def gains(h):
    return {} if h is None else {"gains": h, "runs": h.shape[3] if h.ndim == 4 else 0}


@pytest.mark.parametrize("name", c_api.LINKS)
def test_sizes_samples_bits_and_flags_are_pythons(api, backend, name):
    (link, contents), c = link_named(name), api.c
    handle, sent = api.link(contents), send(link, 21, 5)
    assert (c.cfma_link_users(handle), c.cfma_link_n(handle)) == (link.users, link.n)
    assert c.cfma_link_receivers(handle) == len(link.receivers)
    assert c.cfma_link_power(handle) == pytest.approx(link.power)
    assert c.cfma_link_is_complex(handle) == (sent.h is not None)
    assert c.cfma_link_is_wideband(handle) == (np.ndim(sent.h) == 4)
    assert c.cfma_link_antennas(handle) == sent.y[0].size // link.n
    assert c.cfma_link_is_relay(handle) == (b'"sums"' in contents)
    for k, (bits, known, x) in enumerate(zip(sent.bits, sent.interference, sent.x, strict=True)):
        assert c.cfma_link_message_bits(handle, k) == link.message_bits[k]
        assert c.cfma_link_needs_interference(handle, k) == (known is not None)
        own, packed = api.transmitter(handle, k), np.packbits(bits, axis=-1)
        assert_same(api.encode(own, x, bits=bits, first_frame=5, interference=known), x)
        assert_same(api.encode(own, x, bits=packed, packed=1, first_frame=5, interference=known), x)
    for index in range(len(link.receivers)):
        receiver = api.receiver(handle, index=index, threads=2)
        assert api.ffi.string(c.cfma_receiver_backend(receiver)).decode() == backend
        for packed in (False, True):
            expected = link.receiver(index=index).decode(sent.y, 5, packed, h=sent.h)
            flags = c.cfma_link_has_check(handle)
            found = api.decode(
                receiver, sent.y, flags, first_frame=5, packed=packed, **gains(sent.h)
            )
            assert_same(found, results(expected))


@pytest.mark.parametrize("name", [REAL, COMPLEX])
@pytest.mark.parametrize(
    "options", [{"llr_bits": 2, "list_size": 1}, {"list_size": 2}, {"silent": [1]}]
)
def test_a_receivers_options(api, name, options):
    link, contents = link_named(name)
    sent = send(link, 200)
    expected = results(link.receiver(**options).decode(sent.y, h=sent.h))
    assert not all(map(np.array_equal, expected, results(link.receiver().decode(sent.y, h=sent.h))))
    receiver = api.receiver(
        api.link(contents), **({"silent": 2} if "silent" in options else options)
    )
    assert_same(api.decode(receiver, sent.y, True, gains=sent.h), expected)


@pytest.mark.parametrize("name", [REAL, COMPLEX])
def test_counts_doubles_and_a_counter_for_each_user(api, name):
    link, contents = link_named(name)
    sent, handle = send(link, 10), api.link(contents)
    numbers = np.random.default_rng(0).integers(0, 2**63, (10, link.users), np.uint64)
    first = numbers[:, 0].copy()
    x = api.encode(api.transmitter(handle, 0), sent.x[0], bits=sent.bits[0], frame_numbers=first)
    assert_same(x, link.transmitter(0).encode(sent.bits[0], frame_numbers=first))
    step = api.c.cfma_link_input_step(handle, 0) or 0.01
    counts = links.counts(link, sent.y) if name == REAL else complex_links.counts(sent.y, step)
    assert name == COMPLEX or step == link.input_step
    own, python = api.receiver(handle, adc_step=step), link.receiver(adc_step=step)
    for y in (counts, sent.y * np.float64(1.001)):
        for given in (numbers, first):
            expected = python.decode(y, h=sent.h, frame_numbers=given.reshape(10, -1)).bits
            assert_same(api.decode(own, y, gains=sent.h, frame_numbers=given), expected)


def test_shared_gains_noise_and_estimates(api):
    link, contents = link_named(COMPLEX)
    sent, own, python = send(link, 10), api.receiver(api.link(contents)), link.receiver()
    for h in (sent.h, sent.h[0].astype(np.complex128)):
        for noise in (np.array([30.0]), np.geomspace(0.01, 100, 10, dtype=np.float32)):
            expected = python.decode(sent.y, h=h, noise_var=noise).bits
            assert_same(api.decode(own, sent.y, gains=h, noise_var=noise), expected)
    estimates, covariance = np.stack(sent.x, 1), np.eye(link.users, dtype=np.complex64)
    assert_same(api.decode(own, estimates, covariance=covariance), sent.bits)


@pytest.mark.parametrize("runs", [1, 2, 7, 84])
def test_gains_and_noise_for_each_run(api, runs):
    """With as many frames as antennas times runs, sizes alone could not tell the noise's shape."""
    link, contents = link_named("wideband")
    frames, rng = 3 * runs, np.random.default_rng(0)
    sent, own, python = send(link, frames), api.receiver(api.link(contents)), link.receiver()
    h = complex_links.gaussian(rng, frames, 3, 2, runs)
    y, noise = link.channel(sent.x, rng, h=h), 10 ** rng.uniform(-1, 2, (frames, 3, runs))
    by_frame = noise[:, :1, :1].copy()
    for given_h in (h, h[0]):
        for given in (noise, noise[0], by_frame):
            expected = python.decode(y, h=given_h, noise_var=given).bits
            fields = {"noise_var": given, "noise_by_run": given is not by_frame, "runs": runs}
            assert_same(api.decode(own, y, gains=given_h, **fields), expected)
    covariance = np.eye(2, dtype=complex)[..., None] * rng.uniform(0.1, 1, runs)
    assert_same(api.decode(own, np.stack(sent.x, 1), covariance=covariance, runs=runs), sent.bits)


def test_fixed_gains_may_be_left_out(api):
    link, contents = link_named("tests/data/link-v2-fixed.json")
    y, handle = send(link, 10).y, api.link(contents)
    assert not api.c.cfma_link_needs_gains(handle)
    assert_same(api.decode(api.receiver(handle), y), link.receiver().decode(y).bits)


@pytest.mark.parametrize("name", [REAL, COMPLEX])
def test_no_frames_are_no_error(api, name):
    link, contents = link_named(name)
    sent, handle = send(link, 1), api.link(contents)
    assert len(api.encode(api.transmitter(handle, 0), sent.x[0][:0], bits=sent.bits[0][:0])) == 0
    assert len(api.decode(api.receiver(handle, threads=2), sent.y[:0])[0]) == 0


def test_threads_share_a_receiver_and_keep_their_own_errors(api):
    link, contents = link_named(COMPLEX)
    sent, receiver = send(link, 40), api.receiver(api.link(contents), threads=2)
    expected = link.receiver().decode(sent.y, h=sent.h).bits

    def work(number):
        with pytest.raises(RefusedError):
            api.decode(receiver, sent.y, gains=sent.h, outputs=100 + number)
        assert_same(api.decode(receiver, sent.y, gains=sent.h), expected)
        assert api.ffi.string(api.c.cfma_last_error()).startswith(b"outputs is %d" % (100 + number))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(24)))


@pytest.mark.parametrize(
    ("name", "fields", "words"),
    [
        (REAL, lambda a, s: {"struct_size": 0}, "struct_size is 0; set it"),
        (REAL, lambda a, s: {"frames": 4}, r"samples.bytes is \d+; it must be \d+, for 4 frames x"),
        (REAL, lambda a, s: {"frames": 2**63}, "more than any memory"),
        (REAL, lambda a, s: {"samples": a.room(s.y)}, "samples.type is 0; it must be CFMA_FLOAT32"),
        (REAL, lambda a, s: {"samples": [a.ffi.NULL, 4, 4]}, "samples.data is NULL"),
        (REAL, lambda a, s: {"samples": s.y.astype(np.int16)}, "need a receiver with an adc_step"),
        (REAL, lambda a, s: {"samples": s.y * np.nan}, "samples holds NaN"),
        (REAL, lambda a, s: {"gains": s.y}, "This link is real-valued"),
        (REAL, lambda a, s: {"bits": a.ffi.NULL}, "bits is NULL"),
        (REAL, lambda a, s: {"outputs": 9}, "outputs is 9; this receiver has 2"),
        (REAL, lambda a, s: {"passed": a.room(s.bits[0][0, :2])}, "passed.bytes is 2; .* least 3"),
        (REAL, lambda a, s: {"passed": a.room(s.y[2])}, "passed shares memory with samples"),
        (REAL, lambda a, s: {"first_frame": 2**63}, "first_frame is"),
        (REAL, lambda a, s: {"frame_numbers": np.full(3, 2**63, np.uint64)}, "frame_numbers holds"),
        (REAL, lambda a, s: {"frame_numbers": np.zeros(4, np.uint64)}, "frame_numbers.bytes is 32"),
        (REAL, lambda a, s: {"frame_numbers": np.zeros(3, np.uint64), "first_frame": 1}, "both"),
        ("two users", lambda a, s: {"passed": a.room(s.bits[0])}, "has no check"),
        (COMPLEX, lambda a, s: {"gains": None}, "gains is missing"),
        (COMPLEX, lambda a, s: {"gains": s.h[:2]}, r"gains.bytes .*, or \d+ if all frames"),
        (COMPLEX, lambda a, s: {"gains": s.h * np.nan}, "gains holds NaN"),
        (COMPLEX, lambda a, s: {"runs": 2}, "a flat link has one"),
        (COMPLEX, lambda a, s: {"noise_by_run": 1}, "noise_by_run is set"),
        (COMPLEX, lambda a, s: {"noise_var": np.array([-3.0])}, "noise_var holds -3"),
        (COMPLEX, lambda a, s: {"covariance": s.h}, "takes the place of gains"),
        ("wideband", lambda a, s: {"runs": 0}, "runs is 0"),
        ("wideband", lambda a, s: {"runs": 5}, "must divide n, which is 84"),
        ("wideband", lambda a, s: {"runs": 12}, "gains.bytes .* 3 antennas x 2 users x 12 runs"),
        ("wideband", lambda a, s: {"gains": s.h * np.nan}, "gains holds NaN"),
    ],
)
def test_a_bad_call_is_refused_and_the_receiver_still_works(api, name, fields, words):
    link, contents = link_named(name)
    sent, receiver = send(link, 3), api.receiver(api.link(contents))
    with pytest.raises(RefusedError, match=f"BAD_ARGUMENT: .*{words}"):
        api.decode(receiver, sent.y, **(gains(sent.h) | fields(api, sent)))
    expected = link.receiver().decode(sent.y, h=sent.h).bits
    assert_same(api.decode(receiver, sent.y, **gains(sent.h)), expected)


@pytest.mark.parametrize(
    ("name", "fields", "words"),
    [
        (REAL, lambda a, s: {"bits": s.bits[0] * 2}, "bits"),
        (REAL, lambda a, s: {"packed": 1}, "bits.bytes is .* packed bytes"),
        (REAL, lambda a, s: {"interference": s.y}, "clean channel"),
        (REAL, lambda a, s: {"samples": a.room(s.y[:2])}, "samples.bytes is"),
        (REAL, lambda a, s: {"samples": [a.room(s.bits[1].ravel()[1:])[0], 2**20]}, "not aligned"),
        ("dirty", lambda a, s: {}, "interference is missing"),
    ],
)
def test_a_bad_call_of_a_transmitter(api, name, fields, words):
    link, contents = link_named(name)
    sent, transmitter = send(link, 3), api.transmitter(api.link(contents), 0)
    with pytest.raises(RefusedError, match=f"BAD_ARGUMENT: .*{words}"):
        api.encode(transmitter, sent.x[0], **({"bits": sent.bits[0]} | fields(api, sent)))


@pytest.mark.parametrize("name", [REAL, COMPLEX])
@pytest.mark.parametrize(
    ("option", "value"),
    {
        "threads": 1025,
        "index": 1,
        "adc_step": np.nan,
        "list_size": 999,
        "llr_bits": 7,
        "silent": 256,
    }.items(),
)
def test_a_bad_option_is_named(api, name, option, value):
    with pytest.raises(RefusedError, match=f"BAD_ARGUMENT: {option} is"):
        api.receiver(api.link(link_named(name)[1]), **{option: value})


def test_a_bad_user_or_back_end(api, monkeypatch):
    handle = api.link(link_named(REAL)[1])
    with pytest.raises(RefusedError, match="user is 2"):
        api.transmitter(handle, 2)
    assert api.c.cfma_link_message_bits(handle, 2) == 0
    monkeypatch.setenv("CFMA_BACKEND", "sse")
    with pytest.raises(RefusedError, match=r"'sse'.*portable.*CFMA_BACKEND"):
        api.receiver(handle)
    name = api.ffi.new("char[]", b"portable")
    assert (
        api.ffi.string(api.c.cfma_receiver_backend(api.receiver(handle, backend=name)))
        == b"portable"
    )


def test_a_later_headers_struct_is_taken_unless_it_sets_a_later_field(api):
    handle, size = api.link(link_named(REAL)[1]), api.ffi.sizeof("cfma_receiver_options")
    longer = api.ffi.new("cfma_receiver_options[2]", [{"struct_size": 2 * size}])
    assert (
        api.c.cfma_receiver_outputs(api.handle("receiver", api.c.cfma_receiver_new, handle, longer))
        == 2
    )
    longer[1].index = 1
    with pytest.raises(RefusedError, match="upgrade the library"):
        api.handle("receiver", api.c.cfma_receiver_new, handle, longer)


def test_every_function_takes_null(api):
    functions = re.findall(r"(\w+)\*? (\w+)\((?!void)", c_api.declarations())
    assert len(functions) > 20
    for result, name in functions:
        function = getattr(api.c, name)
        nothing = [api.ffi.cast(kind, 0) for kind in api.ffi.typeof(function).args]
        found = function(*nothing)
        found = api.ffi.string(found) if result == "char" else found
        assert found == api.c.CFMA_BAD_ARGUMENT if result == "cfma_status" else not found
