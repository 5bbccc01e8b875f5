"""What a wideband receiver does with unusual gains, noise and arrays, and with bad ones."""

import functools
import pickle
import subprocess
import sys

import numpy as np
import pytest
from complex_links import counts, gaussian, wrong_users
from links import assert_same
from wideband_links import by_sample, send, sized_link, wideband_link

import cfma

FRAMES, RUNS = 5, 21


@functools.cache
def case():
    """A link with a list, and frames that it decodes with room to spare."""
    link = wideband_link("list")
    link = link.at(snr_db=link.snr_db + 6)
    return link, send(link, FRAMES)


def assert_right(out, traffic):
    assert_same(out.bits, traffic.bits)
    assert out.passed is None or out.passed.all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda h: {"h": None}, r"h is missing.*\(\.\.\., 2, 2, runs\)"),
        (lambda h: {"h": h[..., 0]}, r"h has shape \(5, 2, 2\).*antennas, users, runs"),
        (lambda h: {"h": np.moveaxis(h, -1, 1)}, r"\(5, 21, 2, 2\).*antennas, users, runs"),
        (lambda h: {"h": h[:3]}, r"each of the \(5,\) frames"),
        (lambda h: {"h": h[..., :5]}, "h has 5 runs.* divide n, which is 126"),
        (lambda h: {"h": h[..., :0]}, "h has 0 runs"),
        (lambda h: {"h": by_sample(h, 252)}, "h has 252 runs"),
        (lambda h: {"h": h.astype(complex) * 1e160}, "h holds a value over 1e.150"),
        (lambda h: {"h": h[..., :1], "noise_var": np.ones(5)}, "noise_var has 5 runs"),
        (lambda h: {"noise_var": np.ones(5)}, r"\(5, 2, 21\), which is \(\.\.\., antennas, runs\)"),
        (lambda h: {"noise_var": np.ones((5, 2, 126))}, r"noise_var has shape \(5, 2, 126\)"),
        (lambda h: {"noise_var": 0}, "noise_var holds 0; it is a variance"),
        (lambda h: {"noise_var": np.arange(21, dtype="f")}, "noise_var holds 0"),
        (lambda h: {"noise_var": -np.ones((2, 1))}, "noise_var holds -1"),
        (lambda h: {"noise_var": 1e305}, r"from 1e-300 to 1e\+300"),
    ],
)
def test_bad_gains_and_noise_are_named(change, words):
    link, traffic = case()
    receiver, given = link.receiver(), {"h": traffic.h} | change(traffic.h)
    for call in (receiver.decode, receiver.trace):
        with pytest.raises(ValueError, match=words):
            call(traffic.y, **given)
    assert_right(receiver.decode(traffic.y, h=traffic.h), traffic)


def test_swapped_axes_are_named():
    link = wideband_link("linear")
    traffic, receiver = send(link, 2), link.receiver()
    with pytest.raises(ValueError, match=r"h has shape \(2, 2, 3, 24\).*antennas, users, runs"):
        receiver.plan(traffic.h.swapaxes(1, 2))
    with pytest.raises(ValueError, match=r"y has shape \(2, 72, 3\).*antennas, n"):
        receiver.decode(traffic.y.swapaxes(1, 2), h=traffic.h)
    with pytest.raises(ValueError, match="h has 5 runs"):
        receiver.plan(traffic.h[..., :5])


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("runs", [3, 21, 126])
def test_a_value_that_is_not_finite_is_found_anywhere(backend, dtype, runs):
    link, traffic = case()
    receiver, rng = link.receiver(), np.random.default_rng(0)
    good = {"y": traffic.y.astype(dtype), "h": np.ones((FRAMES, 2, 2, runs), dtype)}
    good["noise_var"] = np.ones((FRAMES, 2, runs), good["y"].real.dtype)
    for name, array in good.items():
        size = array.view(array.real.dtype).size
        for place in (0, size - 1, *rng.integers(size, size=4)):
            bad = array.copy()
            bad.view(array.real.dtype).flat[place] = rng.choice([np.nan, np.inf, -np.inf])
            with pytest.raises(ValueError, match=f"{name} holds (NaN|-?inf|an infinite)"):
                receiver.decode(**good | {name: bad})


@pytest.mark.parametrize(
    ("covariance", "words"),
    [
        (np.eye(2), r"covariance has shape \(2, 2\).*users, users, runs"),
        (np.ones((2, 2, 5)), "covariance has 5 runs"),
        (np.full((2, 2, 21), np.nan), "covariance holds NaN"),
        (np.dstack([np.eye(2)] * 20 + [[[9, 8], [-8, 9]]]), "not Hermitian"),
        (np.dstack([np.eye(2)] * 20 + [[[9, 18], [18, 9]]]), "not positive semidefinite"),
    ],
)
def test_a_bad_covariance_is_named(backend, covariance, words):
    link, traffic = case()
    with pytest.raises(ValueError, match=words):
        link.receiver().decode_estimates(traffic.x, covariance)
    for exact in (np.zeros((2, 2, 1)), np.ones((2, 2, 126))):
        assert_right(link.receiver().decode_estimates(traffic.x, exact), traffic)


@pytest.mark.parametrize("runs", [1, RUNS])
@pytest.mark.parametrize(
    "shape", [(), (RUNS,), (2, 1), (2, RUNS), (FRAMES, 1, 1), (FRAMES, 2, 1), (FRAMES, 1, RUNS)]
)
def test_noise_broadcasts_in_the_channel_and_the_receiver_alike(shape, runs):
    link, traffic = case()
    noise_var, h = np.random.default_rng(0).uniform(0.1, 9, shape), traffic.h[..., :runs]
    short = {"h": h, "noise_var": noise_var}
    whole = {"h": by_sample(h, RUNS), "noise_var": noise_var * np.ones((FRAMES, 2, RUNS))}
    y, same = (link.channel(traffic.x.swapaxes(0, 1), 0, **given) for given in (short, whole))
    assert_same(y, same)
    assert_same(*(link.receiver().trace(y, **given).filtered for given in (short, whole)))


@pytest.mark.parametrize(
    ("dtype", "exponent"),
    [(np.complex64, e) for e in (-100, -52, -40, 40, 52, 100)]
    + [(np.complex128, e) for e in (-480, 0, 480)],
)
def test_the_scale_changes_no_value(backend, dtype, exponent):
    link, traffic = case()
    noise_var, scale = np.linspace(0.5, 2, RUNS, dtype=np.float32), 2.0**exponent
    expected = link.receiver().trace(traffic.y, h=traffic.h, noise_var=noise_var)
    y, h = traffic.y.astype(dtype) * scale, traffic.h.astype(dtype) * scale
    variances = noise_var.astype("f" if abs(exponent) < 60 else "d") * scale**2
    trace = link.receiver().trace(y, h=h, noise_var=variances)
    assert_same(trace.filtered, expected.filtered)
    assert_same(trace.input_steps, expected.input_steps * scale)


def test_antennas_and_runs_may_lie_160_db_apart():
    link, traffic = case()
    for scale in (np.array([[1], [1e-8]]), np.geomspace(1e-8, 1, RUNS)[None]):
        y, h = traffic.y * by_sample(scale, link.n), traffic.h * scale[:, None]
        assert_right(link.receiver().decode(y, h=h, noise_var=scale**2), traffic)


@pytest.mark.parametrize("noise_var", [1e-3, 1e-9, 1e-300])
def test_less_noise_never_hurts(noise_var):
    for kind in ("list", "a run a sample", "high rates", "eight users"):
        link = wideband_link(kind)
        traffic = send(link, 16, noise_var=noise_var)
        assert_right(link.receiver().decode(traffic.y, h=traffic.h, noise_var=noise_var), traffic)


@pytest.mark.parametrize("noise_var", [1e-4, 1e-6, 1e-300])
def test_more_users_than_antennas_need_no_noise_either(backend, noise_var):
    """Their equations are then singular to single precision."""
    link = wideband_link("seventeen runs")
    traffic = send(link, 100, noise_var=noise_var)
    for h in (traffic.h, by_sample(traffic.h, link.n)):
        assert_right(link.receiver().decode(traffic.y, h=h, noise_var=noise_var), traffic)


@pytest.mark.parametrize(("correlation", "snr_db"), [("high", 60), ("medium", 110)])
def test_more_power_costs_no_frames_on_antennas_that_are_alike(correlation, snr_db):
    """Many stages of feedback, and large sums, magnify the receiver's own rounding."""
    channel = cfma.TDL("C300", 8, 8, cfma.Grid(12), correlation=correlation)
    link = cfma.design(cfma.SampledGains(channel.sample(64, 0)), rates=0.5, fer=0.1, n=144)
    traffic = send(link.at(snr_db), 600, h=channel.sample(600, 1))
    decoded = link.at(snr_db).receiver().decode(traffic.y, h=traffic.h)
    assert wrong_users(decoded.bits, traffic.bits).any(axis=0).sum() <= 2


def test_a_chain_of_feedback_taps_does_not_magnify_the_rounding_unplanned(backend):
    """Here taps under 8 multiply up to over 100, and some runs need double precision."""
    h = cfma.TDL("C300", 4, 4, cfma.Grid(84), correlation="high").sample(300, 1)
    link = cfma.design(cfma.SampledGains(h[:32]), rates=3, fer=0.1, n=1008).at(75)
    y, receiver = send(link, 300, h=h).y, link.receiver()
    trace, plan = receiver.trace(y, h=h), receiver.plan(h)
    planned = by_sample(plan.stage_noise, link.n)[..., trace.order]
    noise = np.square(trace.residual / 2**6).sum(axis=-1).swapaxes(0, 1)
    assert (noise / planned).mean(axis=(0, 2)).max() < 1.15
    assert_same([trace.feedback], [link.receiver(backend="portable").trace(y, h=h).feedback])


def test_a_user_40_db_under_another_errs_as_predicted():
    """The feedback from the strong user is then about 100, and magnifies its rounding."""
    gains = gaussian(np.random.default_rng(0), 64, 2, 2, 8) * [[100], [1]]
    link = cfma.design(cfma.SampledGains(gains), rates=3, fer=0.05, n=128)
    for power in (link, link.at(snr_db=link.snr_db + 20)):
        traffic, receiver = send(power, 1000), power.receiver()
        wrong = wrong_users(receiver.decode(traffic.y, h=traffic.h).bits, traffic.bits).any(axis=0)
        assert wrong.sum() <= 1.4 * receiver.plan(traffic.h).fer.sum()


def test_a_dead_or_jammed_run_counts_for_nothing():
    h, noise_var = case()[1].h, np.ones(RUNS)
    dead = h * (np.arange(RUNS) != 3)
    link = cfma.design(cfma.SampledGains(dead), rates=3, fer=3e-3, n=126, list_size=4)
    traffic = send(link, FRAMES, h=dead)
    assert_right(link.receiver().decode(traffic.y, h=traffic.h), traffic)
    noise_var[3] = 1e12
    traffic = send(link, FRAMES, h=h, noise_var=noise_var)
    assert_right(link.receiver().decode(traffic.y, h=h, noise_var=noise_var), traffic)
    assert link.receiver().decode(traffic.y, h=h).passed.mean() < 0.5  # If it is not told.


def test_absent_users_and_hopeless_frames_never_pass():
    link, whole = case()
    traffic = send(link, FRAMES, h=whole.h * [[1], [0]])
    out = link.receiver().decode(traffic.y, h=traffic.h)
    assert_same(out.bits[0], traffic.bits[0])
    assert out.user_passed[0].all() and not out.user_passed[1].any()
    out = link.receiver(silent=[1]).decode(traffic.y, h=whole.h)
    assert_same(out.bits, [traffic.bits[0], 0 * traffic.bits[1]])
    for given in ({"h": 0 * whole.h}, {"h": whole.h, "noise_var": 1e300}):
        assert not link.receiver().decode(whole.y, **given).passed.any()


@pytest.mark.parametrize("kind", ["two by two", "seventeen runs", "a run a sample", "linear"])
def test_back_ends_agree_on_wild_gains(kind):
    """Single precision must neither overflow nor meet a NaN, whose bits differ between CPUs."""
    link, rng = wideband_link(kind), np.random.default_rng(0)
    h = link.channel_model.sample(120, rng).astype(complex)
    h[::5, :, 1] = 2j * h[::5, :, 0]

    def wild(*shape):
        return 10 ** (rng.choice([0, 1, 4, 30], (120, 1, 1, 1)) * rng.uniform(-1, 1, shape))

    h *= wild(120, link.antennas, 1, 1) * wild(120, 1, link.users, 1) * wild(*h.shape)
    h[::7] *= rng.integers(2, size=h[::7].shape)
    given = {"h": h, "noise_var": wild(120, link.antennas, 1, h.shape[-1])[:, :, 0] ** 2}
    y = gaussian(rng, 120, link.antennas, link.n) * wild(120, 1, 1, 1)[:, 0]
    for samples, step in [(y, None), *((counts(y, 1e-3), step) for step in (1e-30, 1e-3, 1e30))]:
        receivers = [link.receiver(1, step, backend=backend) for backend in cfma.backends()]
        plan = receivers[0].plan(**given)
        assert np.isfinite(plan.stage_noise).all() and np.isfinite(plan.fer).all()
        first, *others = (receiver.trace(samples, **given) for receiver in receivers)
        for trace in others:
            assert_same(vars(trace).values(), vars(first).values())


@pytest.mark.parametrize(
    "arrange",
    [
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        np.asfortranarray,
        lambda a: np.broadcast_to(a[::-1].copy()[::-1], a.shape),
        lambda a: a.astype(a.dtype.newbyteorder(">")),
        lambda a: np.frombuffer(b"x" + a.tobytes(), a.dtype, offset=1).reshape(a.shape),
        np.ndarray.tolist,
    ],
    ids=["strided", "fortran", "read-only", "big-endian", "unaligned", "list"],
)
def test_any_memory_layout(arrange):
    link, traffic = case()
    noise_var = np.random.default_rng(0).uniform(0.5, 2, (FRAMES, 2, RUNS)).astype(np.float32)
    given = {"y": traffic.y, "h": traffic.h, "noise_var": noise_var}
    arranged = {name: arrange(value) for name, value in given.items()}
    assert_same(*(link.receiver().trace(**each).filtered for each in (given, arranged)))


def test_gains_broadcast_over_the_frames(backend):
    link, whole = case()
    traffic = send(link, 20, h=np.repeat(whole.h[:4], 5, axis=0))
    y, h = traffic.y.reshape(4, 5, 2, -1), whole.h[:4, None]
    assert_same(link.receiver().decode(y, h=h).bits, [b.reshape(4, 5, -1) for b in traffic.bits])
    assert_same(link.receiver().decode(y[0], h=h[0, 0]).bits, [b[:5] for b in traffic.bits])
    assert_same(link.receiver().decode(y[0, 0], h=h[0, 0]).bits, [b[0] for b in traffic.bits])


def test_no_frames_are_no_error():
    link, traffic = case()
    y, h, receiver = traffic.y[:0], traffic.h[:0], link.receiver(2)
    assert link.transmitter(0).encode(traffic.bits[0][:0]).shape == (0, link.n)
    assert receiver.decode(y, h=h).bits[0].shape == (0, link.message_bits[0])
    assert receiver.decode_estimates(y, h).passed.shape == (0,)
    assert receiver.trace(y, h=h).taps.shape == (0, 2, 2, RUNS, 2)
    assert receiver.plan(h).stage_noise.shape == (0, 2, RUNS)


def test_pickles_and_files_hold_the_same_link():
    link, traffic = case()
    sender, receiver = pickle.loads(pickle.dumps((link.transmitter(1), link.receiver())))
    assert_same(sender.encode(traffic.bits[1]), traffic.x[:, 1])
    assert_right(receiver.decode(traffic.y, h=traffic.h), traffic)
    for copy in (pickle.loads(pickle.dumps(link)), cfma.Link.from_json(link.to_json())):
        assert copy == link and copy.is_wideband and copy.at(snr_db=0).is_wideband


def test_another_power_scales_the_same_signal():
    link, traffic = case()
    for snr_db in (-300, 0, 300):
        other, gain = link.at(snr_db=snr_db), 10 ** ((snr_db - link.snr_db) / 20)
        x = other.transmitter(0).encode(traffic.bits[0])
        np.testing.assert_allclose(x, traffic.x[:, 0] * gain, rtol=1e-6)
        assert_right(other.receiver().decode(traffic.y, h=traffic.h / gain), traffic)
        assert (other.fer > link.fer, other.fingerprint) == (gain < 1, link.fingerprint)


def test_no_sample_is_a_spike_that_saturates_the_receiver():
    """On so few gains, a little more power leaves no errors that could rank a lattice."""
    channel = cfma.SampledGains(gaussian(np.random.default_rng(0), 16, 1, 1, 1))
    link = cfma.design(channel, rates=0.5, fer=1e-2)
    traffic = send(link, 300, noise_var=0.01)
    assert abs(traffic.x.view(np.float32)).max() < 5 * (link.power / 2) ** 0.5
    assert_right(link.receiver().decode(traffic.y, h=traffic.h, noise_var=0.01), traffic)


def test_the_first_wrong_stage():
    link, traffic = case()
    y = traffic.y * np.array([1, 0, 1, 1, 1])[:, None, None]
    stages = link.receiver().first_wrong_stage(y, traffic.bits, range(FRAMES), h=traffic.h)
    assert stages.tolist() == [-1, 0, -1, -1, -1]


@pytest.mark.slow
def test_the_longest_frames():
    n = 65536
    link = sized_link(2, 2, n, 1)
    h = link.channel_model.sample(1, 0) + 0.03 * gaussian(np.random.default_rng(0), 2, 2, 2, n)
    traffic = send(link, 2, h=h * np.array([2, 0.1])[:, None, None, None])
    first, *others = (
        link.receiver(2, backend=backend).decode(traffic.y, h=traffic.h)
        for backend in cfma.backends()
    )
    assert wrong_users(first.bits, traffic.bits).any(axis=0).tolist() == [False, True]
    for out in others:
        assert_same(out.bits, first.bits)


GROWTH = """
import resource, sys, numpy as np, cfma
link = cfma.Link.load(sys.argv[1])
receiver, rng, peaks = link.receiver(), np.random.default_rng(0), []
y, h = (rng.normal(size=(1, 100, *shape, link.n, 2)) @ [1, 1j] for shape in [(4,), (4, 4)])
for rows in (1, 100):
    given = np.broadcast_to(y, (rows, *y.shape[1:]))
    receiver.decode(given, h=h, noise_var=np.ones((rows, 1, 1, link.n)), packed=True)
    peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
print(peaks[1] - peaks[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="ru_maxrss is in KiB on Linux alone")
def test_working_memory_does_not_grow_with_the_frames(tmp_path):
    """A copy of the 10,000 frames' gains would take 134 MB, and their bits take under 2."""
    wideband_link("a run a sample").save(tmp_path / "link.json")
    output = subprocess.check_output([sys.executable, "-c", GROWTH, tmp_path / "link.json"])
    assert int(output) < 6000
