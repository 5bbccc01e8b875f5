"""Complex links as simulations use them."""

import functools
import pickle
import tracemalloc

import numpy as np
import pytest
from complex_links import KINDS, complex_link, counts, gaussian, send, wrong_users
from links import assert_same

import cfma


@functools.cache
def measured(kind, list_size=1, frames=4000):
    link = complex_link(kind, list_size)
    traffic = send(link, frames)
    out = link.receiver().decode(traffic.y, h=traffic.h)
    return link, traffic, out, wrong_users(out.bits, traffic.bits)


@pytest.mark.parametrize(("kind", "list_size"), [*((kind, 1) for kind in KINDS), ("two by two", 8)])
def test_the_prediction_and_the_power(kind, list_size):
    link, traffic, _, wrong = measured(kind, list_size)
    errors = wrong.any(axis=0).sum()
    for predicted in (link.fer * 4000, link.receiver().plan(traffic.h).fer.sum()):
        assert predicted > 30
        assert predicted / 1.5 < errors < predicted * 1.5
    powers = np.mean(abs(traffic.x) ** 2, axis=(0, 2), dtype=float)
    np.testing.assert_allclose(powers, link.power, rtol=0.01)
    assert abs(np.mean(traffic.x**2, dtype=complex)) < 0.01 * link.power


def test_the_checks_flag_the_users_that_are_wrong():
    _, _, out, wrong = measured("two by two", 8)
    passed = np.array(out.user_passed)
    assert np.array_equal(out.passed, passed.all(axis=0))
    assert (wrong & passed).sum() < 0.2 * wrong.sum()
    assert (~wrong & ~passed).sum() < 0.3 * wrong.sum()
    assert measured("two by two")[2].passed is None


def test_sums_beat_cancellation_and_that_beats_the_linear_receiver():
    errors = []
    for scheme in ("cfma", "sic", "mmse"):
        link = cfma.design(cfma.Rayleigh(2, 2), [3, 3], snr_db=24, n=64, scheme=scheme)
        traffic = send(link, 4000)
        out = link.receiver().decode(traffic.y, h=traffic.h)
        errors.append(wrong_users(out.bits, traffic.bits).any(axis=0).sum())
    assert 3 * errors[0] < errors[1] < errors[2] / 2


@pytest.mark.parametrize("scale", [2.0**-400, 2.0**-70, 2.0**-20, 2.0**70, 2.0**400])
def test_any_scale_gives_the_same_bits(backend, scale):
    link, traffic, _, _ = measured("two by two")
    dtype = np.complex64 if 1e-30 < scale < 1e30 else np.complex128
    y, h = traffic.y[:200].astype(dtype), traffic.h[:200].astype(dtype)
    scaled = link.receiver().decode(y * scale, h=h * scale, noise_var=scale**2)
    assert_same(scaled.bits, link.receiver().decode(y, h=h).bits)


def test_unit_power_with_a_noise_for_each_frame():
    link = complex_link()
    quiet = link.at(snr_db=0)
    deviations = np.resize([1e-3, 1 / link.power**0.5], 4000)
    traffic = send(quiet, 4000, noise=deviations[:, None, None])
    assert np.mean(abs(traffic.x) ** 2) == pytest.approx(1, rel=0.01)
    out = quiet.receiver().decode(traffic.y, h=traffic.h, noise_var=deviations**2)
    wrong = wrong_users(out.bits, traffic.bits).any(axis=0)
    assert not wrong[::2].any()
    assert wrong[1::2].mean() == pytest.approx(link.fer, rel=0.5)


@pytest.mark.parametrize("list_size", [1, 8])
@pytest.mark.parametrize("level", [0, 1e-30, 1e-3, 0.03])
def test_a_user_that_cannot_be_decoded_leaves_the_others(list_size, level):
    link = complex_link("four by four", list_size)
    h = link.channel_model.sample(300, rng=1) * np.array([3, level, 3, 3])
    traffic = send(link, 300, h=h)
    out = link.receiver().decode(traffic.y, h=h)
    wrong = wrong_users(out.bits, traffic.bits)
    assert wrong[1].all() and not wrong[[0, 2, 3]].any()
    if list_size > 1:
        assert out.user_passed[1].mean() < 0.05 and out.user_passed[0].all()


def test_a_silent_user_needs_no_gains_and_gives_zeros():
    link = complex_link("overloaded", 8)
    h = 10 * link.channel_model.sample(100, rng=1)
    traffic = send(link, 100, h=h * np.array([1, 0, 1]))
    out = link.receiver(silent=[1]).decode(traffic.y, h=h)
    assert_same(out.bits, [traffic.bits[0], 0 * traffic.bits[1], traffic.bits[2]])
    assert out.passed.all()
    assert link.receiver(silent=[1]).plan(h).fer.max() < 1e-3


def test_a_dead_antenna_counts_for_nothing():
    link = complex_link("four by four")
    h = 30 * link.channel_model.sample(200, rng=1) * np.array([1, 1, 0, 1])[:, None]
    traffic = send(link, 200, h=h)
    for heard in (0, 1e30):
        traffic.y[:, 2] = heard
        assert_same(link.receiver().decode(traffic.y, h=h).bits, traffic.bits)


@pytest.mark.parametrize("gap_db", [30, 50])
def test_a_much_stronger_user_does_no_harm(gap_db):
    link, traffic, _, wrong = measured("two by two")
    h = traffic.h * np.array([10 ** (gap_db / 20), 1])
    loud = send(link, len(h), h=h)
    assert wrong_users(link.receiver().decode(loud.y, h=h).bits, loud.bits).sum() < wrong.sum()


def test_frames_may_have_any_axes_and_gains_broadcast():
    link = complex_link("overloaded")
    h = 10 * link.channel_model.sample((3, 1), rng=3)
    traffic = send(link, 12, 7, h=np.repeat(h[:, 0], 4, axis=0))
    y = np.asfortranarray(traffic.y.reshape(3, 4, 2, link.n))
    y.flags.writeable = False
    receiver = pickle.loads(pickle.dumps(link.receiver()))
    assert_same(receiver.decode(y, 7, h=h).bits, [b.reshape(3, 4, -1) for b in traffic.bits])
    assert_same(receiver.decode(y[0], 7, h=h[0, 0].tolist()).bits, [b[:4] for b in traffic.bits])
    assert_same(receiver.decode(y[2, 3], 18, h=h[2, 0]).bits, [b[11] for b in traffic.bits])
    assert receiver.decode(y[:0], h=h[:0]).bits[1].shape == (0, 4, link.message_bits[1])


def test_counts_of_an_adc_decode_as_well_as_floats():
    link, traffic, _, wrong = measured("two by two")
    step = 16 * link.input_step  # 12 bits.
    out = link.receiver(adc_step=step).decode(counts(traffic.y, step), h=traffic.h)
    assert wrong_users(out.bits, traffic.bits).sum() == pytest.approx(wrong.sum(), rel=0.1)


def test_the_links_own_channel():
    link, traffic, _, _ = measured("overloaded")
    x, variances = list(traffic.x.swapaxes(0, 1)), np.resize([1, 9], 4000)
    y = link.channel(x, 1, h=traffic.h, noise_var=variances)
    noise = (y - traffic.h @ traffic.x) / np.sqrt(variances)[:, None, None]
    assert y.dtype == np.complex64 and np.array_equal(
        y, link.channel(x, 1, h=traffic.h, noise_var=variances)
    )
    moments = np.cov(
        np.vstack([noise.real.swapaxes(0, 1), noise.imag.swapaxes(0, 1)]).reshape(4, -1)
    )
    np.testing.assert_allclose(moments, np.eye(4) / 2, atol=0.01)


@pytest.mark.parametrize("kind", ["two by two", "four by four", "fixed"])
def test_mmse_estimates_decode_as_the_samples_do(kind):
    link, traffic, _, wrong = measured(kind)
    h = traffic.h.astype(complex)
    adjoint = h.conj().swapaxes(1, 2)
    covariance = np.linalg.inv(adjoint @ h + np.eye(link.users) / link.power)
    out = link.receiver().decode_estimates(covariance @ adjoint @ traffic.y, covariance)
    assert (wrong_users(out.bits, traffic.bits) != wrong).sum() < 0.15 * wrong.sum()


def test_estimates_may_be_counts():
    link, traffic, _, _ = measured("two by two")
    inverse = np.linalg.inv(traffic.h[:300].astype(complex))
    x_hat, covariance = inverse @ traffic.y[:300], inverse @ inverse.conj().swapaxes(1, 2)
    counts = np.rint(np.stack([x_hat.real, x_hat.imag], -1) / 0.02).astype(np.int16)
    out = link.receiver(adc_step=0.02).decode_estimates(counts, covariance)
    expected = link.receiver().decode_estimates(x_hat, covariance)
    assert wrong_users(out.bits, expected.bits).mean() < 0.1


def test_zero_forcing_estimates_gain_from_the_whole_covariance():
    link, traffic, _, wrong = measured("two by two")
    inverse = np.linalg.inv(traffic.h.astype(complex))
    x_hat, covariance = inverse @ traffic.y, inverse @ inverse.conj().swapaxes(1, 2)
    whole, diagonal = (
        wrong_users(link.receiver().decode_estimates(x_hat, c).bits, traffic.bits).sum()
        for c in (covariance, covariance * np.eye(2))
    )
    assert wrong.sum() < whole < diagonal / 2


def test_the_first_wrong_stage():
    link, traffic, _, wrong = measured("overloaded")
    y, h, bits = traffic.y[:500], traffic.h[:500], [b[:500] for b in traffic.bits]
    stages = link.receiver().first_wrong_stage(y, bits, np.arange(500), h=h)
    assert np.array_equal(stages >= 0, wrong[:, :500].any(axis=0))
    assert 2 in stages
    assert not link.receiver().first_wrong_stage(0 * y, bits, np.arange(500), h=h).any()


def test_memory_does_not_grow_with_the_frames():
    link, peaks = complex_link("four by four"), []
    receiver, rng = link.receiver(), np.random.default_rng(0)
    y, h = gaussian(rng, 4, link.n), gaussian(rng, 4, 4)
    for frames in (20_000, 60_000):
        tracemalloc.start()
        out = receiver.decode(np.broadcast_to(y, (frames, *y.shape)), packed=True, h=h)
        peaks.append(tracemalloc.get_traced_memory()[1] - sum(b.nbytes for b in out.bits))
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0] + 100_000


Y, H = np.ones((5, 2, 64), np.complex64), np.ones((5, 2, 3))


def holding(array, value):
    changed = array.astype(np.result_type(array, value))
    changed.flat[-1] = value
    return changed


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (Y, {}, r"h is missing.*\(\.\.\., 2, 3\)"),
        (Y, {"h": H.swapaxes(1, 2)}, r"h has shape \(5, 3, 2\).*antennas, users"),
        (Y, {"h": H[:4]}, r"h has shape \(4, 2, 3\).*\(5,\) frames"),
        (Y[0], {"h": H}, "one matrix for the one frame"),
        (Y, {"h": holding(H, np.nan)}, "h .*NaN"),
        (Y, {"h": holding(H, 1e200)}, "h holds a value over"),
        (Y, {"h": H.astype(str)}, "h .*numeric"),
        (Y.swapaxes(1, 2), {"h": H}, r"y has shape \(5, 64, 2\).*antennas, n"),
        (Y.real, {"h": H}, "y .*float32.*complex"),
        (np.ones((5, 2, 64, 2), np.int16), {"h": H}, "adc_step"),
        (holding(Y, np.nan), {"h": H}, "y .*NaN"),
        (holding(Y.astype(complex), complex(0, np.inf)), {"h": H}, "y .*finite"),
        (Y, {"h": H, "noise_var": 0}, "noise_var holds 0"),
        (Y, {"h": H, "noise_var": -10}, "not in dB"),
        (Y, {"h": H, "noise_var": np.nan}, "noise_var holds NaN"),
        (Y, {"h": H, "noise_var": np.ones(2)}, r"noise_var has shape \(2,\)"),
        (Y, {"h": H, "noise_var": 1j}, "noise_var .*real"),
    ],
    ids=range(17),
)
def test_bad_input_is_named(y, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        complex_link("overloaded").receiver().decode(y, **options)


@pytest.mark.parametrize(
    ("x_hat", "covariance", "words"),
    [
        (Y, [[1, 0.5j], [0.5j, 1]], "not Hermitian"),
        (Y, [[1, 2], [2, 1]], "not positive semidefinite"),
        (Y, -np.eye(2), "not positive semidefinite"),
        (Y, [1, 1], r"covariance has shape \(2,\)"),
        (Y, [[np.nan, 0], [0, 1]], "covariance .*NaN"),
        (holding(Y, np.nan), np.eye(2), "x_hat .*NaN"),
        (Y[:, :1], np.eye(2), "users, n"),
    ],
    ids=range(7),
)
def test_bad_estimates_are_named(x_hat, covariance, words):
    with pytest.raises(ValueError, match=words):
        complex_link().receiver().decode_estimates(x_hat, covariance)


def test_a_real_link_refuses_what_only_complex_ones_take():
    link = cfma.design([1], [1], snr_db=10, n=64)
    for call in (
        lambda: link.receiver().decode(np.zeros(64), h=[[1]]),
        lambda: link.receiver().decode(np.zeros(64), noise_var=2),
        lambda: link.receiver().plan([[1]]),
        lambda: link.receiver().decode_estimates(Y[0, :1], [[1]]),
    ):
        with pytest.raises(ValueError, match="complex"):
            call()


def test_gains_in_the_place_of_another_argument_are_sent_to_their_keyword():
    link = complex_link()
    traffic = send(link, 5)
    with pytest.raises(TypeError, match=r"first_frame has shape.*h="):
        link.receiver().decode(traffic.y, traffic.h)
    with pytest.raises(TypeError, match=r"packed is an array.*h= and noise_var="):
        link.receiver().decode(traffic.y, traffic.h, np.ones(5))
    with pytest.raises(ValueError, match=r"gains has shape.*cfma.SampledGains\(h\)"):
        cfma.design(traffic.h, rates=1, fer=0.1)
    with pytest.raises(ValueError, match=r"h holds .*nan.* at \(3, 0, 0\)"):
        cfma.SampledGains(np.where(np.arange(5)[:, None, None] == 3, np.nan, traffic.h))
    with pytest.raises(TypeError, match=r"rng has shape.*h="):
        link.channel(traffic.x.swapaxes(0, 1), traffic.h)


@pytest.mark.parametrize("snr_db", [30, 35, 45])
@pytest.mark.parametrize("size", [2, 4])
def test_a_covariance_from_single_precision_decodes_as_an_exact_one(size, snr_db):
    link = cfma.design(cfma.Rayleigh(size, size), [8] * size, snr_db=0, n=64)
    noise_var = 10 ** (-snr_db / 10)
    traffic = send(link, 500, noise=noise_var**0.5)
    errors = []
    for h in (traffic.h, traffic.h.astype(complex)):
        eye = np.eye(size, dtype=h.dtype)
        g = np.linalg.solve(h.conj().mT @ h + noise_var * eye, h.conj().mT)
        out = link.receiver().decode_estimates(g @ traffic.y, eye - g @ h)
        errors.append(wrong_users(out.bits, traffic.bits).any(axis=0).sum())
    assert errors[0] <= errors[1] + 3 < 300


def test_an_absent_user_is_no_error():
    link = complex_link("four by four")
    h = link.channel_model.sample(200, rng=0)
    absent, silent = link.receiver().plan(h * [1, 1, 0, 1]), link.receiver(silent=[2]).plan(h)
    np.testing.assert_allclose(absent.fer, silent.fer)
    assert not absent.user_fer[:, 2].any()
    assert absent.fer.mean() < link.receiver().plan(h).fer.mean() < 0.1


def test_a_link_is_never_ahead_of_the_outage_bound():
    link = complex_link()
    gaps = [link.at(snr_db).gap_db for snr_db in (-20, 0, 5, 10, 20)]
    assert min(gaps) == 0 and 1 < gaps[-1] < 5
    assert "nearly every frame fails" in str(link.at(-20))


def test_each_user_has_its_predicted_error_rate():
    link, traffic, _, wrong = measured("near and far")
    np.testing.assert_allclose(link.user_fer, wrong.mean(axis=1), rtol=0.4, atol=2e-3)
    planned = link.receiver().plan(traffic.h)
    np.testing.assert_allclose(planned.user_fer.mean(axis=0), wrong.mean(axis=1), 0.4, 2e-3)
    assert link.user_fer[0] < link.user_fer[1] / 3


def test_each_user_may_number_its_frames():
    link, rng = complex_link("four by four").at(40), np.random.default_rng(0)
    numbers = rng.integers(0, 2**63, (3, 13, 4))
    bits = [rng.integers(0, 2, (3, 13, size)) for size in link.message_bits]
    x = [link.transmitter(k).encode(bits[k], frame_numbers=numbers[..., k]) for k in range(4)]
    one = link.transmitter(2).encode(bits[2][1, 5], int(numbers[1, 5, 2]))
    np.testing.assert_array_equal(x[2][1, 5], one)
    h = link.channel_model.sample((3, 13), rng)
    y, receiver = link.channel(x, rng, h=h), link.receiver()
    np.testing.assert_array_equal(receiver.decode(y, h=h, frame_numbers=numbers).bits, bits)
    for wrong, words in [
        (numbers[..., 0], "frame and user"),
        (-numbers, "from 0"),
        (0.5 + numbers, "int"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            receiver.decode(y, h=h, frame_numbers=wrong)
    with pytest.raises(ValueError, match="both given"):
        receiver.decode(y, 3, h=h, frame_numbers=numbers)
