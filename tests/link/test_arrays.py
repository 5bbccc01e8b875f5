"""What the transmitter and the receiver accept, refuse and survive."""

import pickle
import signal
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from links import assert_same, counts, default_link, send, small_link, wrong_frames

import cfma

LAYOUTS = {
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "fortran": np.asfortranarray,
    "reversed": lambda a: a[::-1].copy()[::-1],
    "read-only": lambda a: np.broadcast_to(a, a.shape),
    "big-endian": lambda a: a.astype(a.dtype.newbyteorder(">")),
    "unaligned": lambda a: np.frombuffer(b"x" + a.tobytes(), a.dtype, offset=1).reshape(a.shape),
    "list": np.ndarray.tolist,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_memory_layout(layout):
    link, arrange = small_link(), LAYOUTS[layout]
    traffic = send(link, (3, 25), first_frame=9, noise=0.5)
    np.testing.assert_array_equal(
        link.transmitter(1).encode(arrange(traffic.bits[1]), 9), traffic.x[1]
    )
    assert_same(link.receiver().decode(arrange(traffic.y), 9).bits, traffic.bits)
    receiver = link.receiver(adc_step=link.input_step)
    assert_same(receiver.decode(arrange(counts(link, traffic.y)), 9).bits, traffic.bits)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.longdouble])
def test_floats_round_and_saturate_alike_on_every_back_end(backend, dtype):
    link = small_link()
    y = np.random.default_rng(0).integers(-40000, 40000, (5, link.n))
    amplitudes = (y * link.input_step).astype(dtype)
    amplitudes[0, :2] = np.finfo(dtype).max, np.finfo(dtype).min
    expected = counts(link, np.clip(amplitudes.astype(np.longdouble), -1e9, 1e9))
    found = link.receiver().trace(amplitudes).samples
    np.testing.assert_allclose(found, expected, atol=1 if dtype is np.float16 else 0)
    assert found[0, :2].tolist() == [32767, -32768]


def test_frames_are_numbered_in_c_order_across_pieces():
    link = small_link()
    traffic = send(link, (3, 3000), first_frame=4, noise=0.3)
    one = link.transmitter(0).encode(traffic.bits[0][2, 2999], 4 + 8999)
    np.testing.assert_array_equal(one, traffic.x[0][2, 2999])
    np.testing.assert_array_equal(link.transmitter(0).encode(traffic.bits[0] > 0, 4), traffic.x[0])
    assert_same(link.receiver().decode(np.asfortranarray(traffic.y), 4).bits, traffic.bits)
    assert wrong_frames(
        link.receiver().decode(traffic.y[0], 5).bits, [b[0] for b in traffic.bits]
    ).all()


@pytest.mark.parametrize("lead", [(0,), (2, 0), ()])
def test_no_frames_and_one(lead):
    link = small_link()
    x = [link.transmitter(k).encode(np.ones((*lead, 192), int)) for k in range(2)]
    assert x[0].shape == (*lead, 128)
    assert x[0].dtype == np.float32
    decoded = link.receiver().decode(link.channel(x, rng=0))
    assert_same(decoded.bits, np.ones((2, *lead, 192)))
    assert decoded.passed is None


def test_the_channel_adds_unit_noise_to_the_gains():
    link = small_link("signs")
    x = send(link, 500).x
    noise = link.channel(x, rng=3) - (-x[0] + 0.7 * x[1])
    assert noise.var() == pytest.approx(1, abs=0.02)
    np.testing.assert_array_equal(link.channel(x, rng=3), link.channel(x, np.random.default_rng(3)))


def test_another_adc_step_and_believed_gains():
    link = default_link()
    traffic = send(link, 64, noise=0.6)
    coarse = np.rint(traffic.y / 0.25).astype(np.int16)
    assert_same(link.receiver(adc_step=0.25).decode(coarse).bits, traffic.bits)
    assert_same(link.receiver(adc_step=0.25).decode(traffic.y).bits, traffic.bits)
    louder = 1.2 * traffic.y
    assert wrong_frames(link.receiver().decode(louder).bits, traffic.bits).all()
    believing = link.receiver(gains=1.2 * np.array(link.gains))
    assert_same(believing.decode(louder).bits, traffic.bits)


@pytest.mark.parametrize("quiet", [0, 1])
def test_a_silent_user(quiet):
    link = small_link()
    traffic = send(link, 20, noise=0.5)
    y = traffic.y - link.gains[quiet] * traffic.x[quiet]
    traffic.bits[quiet][:] = 0
    assert_same(link.receiver(silent=[quiet]).decode(y).bits, traffic.bits)


@pytest.mark.parametrize("kind", ["two users", "dirty", "one sum"])
def test_the_first_wrong_stage(kind):
    link = small_link(kind, fer=0.3)
    traffic, receiver = send(link, 300, first_frame=7), link.receiver()
    stage = receiver.first_wrong_stage(
        traffic.y, traffic.bits, 7 + np.arange(300), traffic.interference
    )
    wrong = wrong_frames(receiver.decode(traffic.y, 7).bits, traffic.bits)
    assert (stage[wrong] >= 0).all()
    assert (stage[~wrong] >= 0).sum() <= 3  # A wrong point can still name the right message.
    assert set(stage) == set(range(-1, len(link.coefficients)))


def test_threads_sharing_and_pickling_change_nothing():
    link = small_link()
    traffic = send(link, 700, noise=1.2)
    expected = link.receiver().decode(traffic.y).bits
    shared = pickle.loads(pickle.dumps(link.receiver(threads=3)))
    with ThreadPoolExecutor(4) as pool:
        for decoded in pool.map(shared.decode, [traffic.y] * 12):
            assert_same(decoded.bits, expected)
    transmitter = pickle.loads(pickle.dumps(link.transmitter(1, threads=3)))
    np.testing.assert_array_equal(transmitter.encode(traffic.bits[1]), traffic.x[1])


def test_ctrl_c_stops_a_long_call(ctrl_c_raises):
    """The last sample is NaN, so a call that ran to its end would raise another error."""
    link = default_link()
    y = np.zeros((400_000, link.n), np.float32)  # Pages that are only read take no memory.
    y[-1, -1] = np.nan
    receiver = link.receiver(backend="portable", threads=2)
    receiver.decode(y[:1])
    main = threading.main_thread().ident
    timer = threading.Timer(0.05, signal.pthread_kill, [main, signal.SIGINT])
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            timer.start()
            receiver.decode(y, packed=True)
    finally:
        timer.join()
    assert caught.value.__context__ is None


def test_converting_samples_takes_bounded_memory():
    link = default_link()
    y = np.broadcast_to(np.ones(link.n, np.int32), (4, 4000, link.n))
    tracemalloc.start()
    try:
        decoded = link.receiver().decode(y, packed=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak - sum(bits.nbytes for bits in decoded.bits) < 20e6 < y.size * 2


def with_one(value, shape, dtype=float):
    array = np.zeros(shape, dtype)
    array[-1, -1] = value
    return array


@pytest.mark.parametrize(
    ("y", "error", "words"),
    [
        (with_one(np.nan, (70, 128)), ValueError, "y holds NaN"),
        (with_one(np.nan, (70, 128), np.float32), ValueError, "y holds NaN"),
        (with_one(-np.inf, (1, 128), np.float16), ValueError, "y holds an infinite"),
        (np.zeros((1, 128), complex), TypeError, "complex"),
        (np.zeros((128, 127)), ValueError, r"\(128, 127\).*128"),
        (3.0, ValueError, "shape"),
        ("text", TypeError, "dtype"),
        (None, TypeError, "dtype"),
    ],
)
def test_bad_samples(backend, y, error, words):
    with pytest.raises(error, match=words):
        small_link().receiver(threads=2).decode(y)


@pytest.mark.parametrize(
    ("bits", "words"),
    [
        (with_one(2, (70, 192), np.uint8), "bits holds 2"),
        (with_one(256, (2, 192), int), "bits holds 256"),
        (with_one(-1, (2, 192), np.int8), "bits holds -1"),
        (with_one(0.5, (2, 192)), "bits holds 0.5"),
        (np.zeros(191), "length 192"),
    ],
)
def test_bad_bits(bits, words):
    with pytest.raises(ValueError, match=words):
        small_link().transmitter(0).encode(bits)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda link: link.transmitter(2), "user is 2"),
        (lambda link: link.receiver(threads=0), "threads is 0"),
        (lambda link: link.receiver(adc_step=0), "adc_step is 0"),
        (lambda link: link.receiver(gains=[1]), "gains"),
        (lambda link: link.receiver(gains=[1, 0]), "zero"),
        (lambda link: link.receiver(index=1), "index is 1"),
        (lambda link: link.receiver(backend="mmx"), "mmx"),
        (lambda link: link.receiver().decode(np.zeros(128), -1), "first_frame is -1"),
        (lambda link: link.at(snr_db=np.nan), "snr_db"),
        (lambda link: link.channel([np.zeros(128)]), "2 users"),
        (lambda link: link.channel(np.zeros((2, 128)), rng=-1), "rng is -1"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(ValueError, match=words):
        call(small_link())


def test_the_environment_picks_the_back_end(monkeypatch):
    monkeypatch.delenv("CFMA_BACKEND", raising=False)
    assert cfma.backend() == cfma.backends()[0]
    monkeypatch.setenv("CFMA_BACKEND", "mmx")
    with pytest.raises(ValueError, match=r"CFMA_BACKEND is 'mmx'.*portable"):
        cfma.backend()
