"""One bad antenna is named with its fault, and the others decode without it."""

import numpy as np
import plain_uplink
import pytest

import cfma
from cfma import radio

GAINS = np.array([[1, 0.8j], [0.5, -1], [0.7j, 0.6], [-0.4, 0.9j]])
FIRST_BODY = 3000 + 2 * (plain_uplink.preamble_length(2) + 44)
SEGMENT = 2 * 1068


@pytest.fixture(scope="module")
def four():
    return cfma.design(cfma.Rayleigh(2, 4), [3, 3], snr_db=22, n=1024)


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


def noise(own, level):
    return np.random.default_rng(5).standard_normal((len(own), 2)) @ [level, 1j * level]


def clipped(own, share):
    limit = share * own.real.std()
    return own.real.clip(-limit, limit) + 1j * own.imag.clip(-limit, limit)


USELESS = {
    "NaN": (lambda own: np.nan, "NaN"),
    "inf": (lambda own: np.inf, "infinite"),
    "zeros": (lambda own: 0, "zeros or a constant"),
    "constant": (lambda own: 1e6 - 3j, "zeros or a constant"),
    "noise": (lambda own: noise(own, 1), "noise"),
    "loud noise": (lambda own: noise(own, 1e12), "noise"),
    "tone": (lambda own: 1e3 * np.exp(0.4j * np.arange(len(own))) + noise(own, 1), "interference"),
}


def failed(report):
    return {frame for user in report.users for run in user.failed_frames for frame in run}


def only_note(report, antenna):
    assert report.notes and all(note.startswith(f"antenna {antenna} ") for note in report.notes)
    return " ".join(report.notes)


@pytest.mark.parametrize("fault", USELESS)
@pytest.mark.parametrize("antenna", [0, slow(3)])
def test_a_useless_antenna(four, send, decode, fault, antenna):
    sent, (spoil, words) = send(four, (7600, 4201)), USELESS[fault]
    y = sent.air(GAINS, delay=3000, ppm=30, carrier=0.02)
    y[:, antenna] = spoil(y[:, antenna])
    files, report = decode(four, [y])
    assert files == sent.data and words in only_note(report, antenna)
    assert len(report.notes) == 1


@pytest.mark.parametrize("fault", USELESS)
@pytest.mark.parametrize("bodies", [(4, 99), slow((3, 10)), slow((-9, 9))])
def test_an_antenna_that_is_bad_for_a_while(four, send, decode, fault, bodies):
    sent, (spoil, words) = send(four, (7600, 7000)), USELESS[fault]
    y = sent.air(GAINS, delay=3000, ppm=30, carrier=0.02)
    start, stop = (max(FIRST_BODY + body * SEGMENT + 700, 0) for body in bodies)
    y[start:stop, 1] = spoil(y[start:stop, 1])
    _, report = decode(four, np.array_split(y, 5))
    assert failed(report) <= set(bodies)
    assert words in only_note(report, 1)


@pytest.mark.parametrize("share", [1e-3, 0.5, 1.5])
@pytest.mark.parametrize("start", [0, FIRST_BODY + 5 * SEGMENT])
def test_a_saturated_antenna(four, send, decode, share, start):
    sent = send(four, (7600, 4201))
    y = sent.air(GAINS, delay=3000, carrier=0.02)
    y[start:, 2] = clipped(y[start:, 2], share)
    _, report = decode(four, [y])
    assert failed(report) <= ({4, 5} if start else set()) and "saturated" in only_note(report, 2)


@pytest.mark.parametrize("antenna", [0, 1])
def test_an_antenna_that_drops_a_sample(link, sent, decode, antenna):
    y, start = sent.air(delay=3000), FIRST_BODY + 5 * SEGMENT + 900
    y[start:-1, antenna] = y[start + 1 :, antenna]
    assert "may have slipped" in only_note(decode(link, [y])[1], antenna)


@pytest.mark.parametrize("step", [30, 1e4])
def test_a_step_in_dc_costs_one_frame(link, sent, decode, step):
    y = sent.air(delay=3000, carrier=0.01)
    y[FIRST_BODY + 5 * SEGMENT + 900 :, 1] += step
    assert failed(decode(link, [y])[1]) <= {5}


def test_sound_antennas_are_not_named(link, sent, decode):
    """A coarse ADC, antennas that each hear one user, and users that are apart."""
    apart = [sent.air(np.eye(2), delays=[0, late]) for late in (0.4, 9)]
    for y in sent.air(adc_bits=4), sent.air(delays=[0, 0.3]), *apart:
        assert "antenna" not in str(decode(link, [y])[1].notes)


@pytest.mark.parametrize("late", [0.4, 1, -1, 5, -37.25, 512, -1600, 2136, slow(-7000)])
@pytest.mark.parametrize("adc_bits", [slow(None), 12])
def test_a_late_antenna_is_brought_into_step(link, sent, decode, late, adc_bits):
    options = {"carrier": 0.02, "ppm": 20, "adc_bits": adc_bits}
    one = sent.air(delay=8000, tail=3000, **options)[:, 0]
    other = sent.air(delay=8000 + late, tail=11_000, **options)[: len(one), 1]
    y = np.column_stack([one, other])
    y = y.view(float).astype("<i2").reshape(-1, 2, 2) if adc_bits else y
    files, report = decode(link, [y])
    words = only_note(report, 1).split()
    assert files == sent.data and abs(report.users[1].timing_advance) < 0.02
    assert float(words[3]) == pytest.approx(abs(late), abs=0.03)
    assert words[5] == ("later" if late > 0 else "earlier")
    assert decode(link, np.array_split(y, 23)) == (files, report)


@pytest.mark.parametrize(("late", "words"), [(-9, "9.00 samples earlier"), (12_000, "out of step")])
def test_the_odd_one_of_four_is_named(four, send, decode, late, words):
    sent = send(four, (7600, 4201))
    y = sent.air(GAINS, delay=3000)
    y[:, 0] = np.roll(y[:, 0], late)
    files, report = decode(four, [y])
    assert files == sent.data and words in only_note(report, 0)


@pytest.mark.parametrize("antenna", [0, 1])
@pytest.mark.parametrize("swap", [np.conj, lambda own: own.imag + 1j * own.real])
def test_one_mirrored_antenna(link, sent, decode, antenna, swap):
    y = sent.air(carrier=0.03, dc=0.2)
    y[:, antenna] = swap(y[:, antenna])
    files, report = decode(link, [y])
    assert files == sent.data and not report.mirrored and "mirrored" in only_note(report, antenna)


def test_too_few_good_antennas_blame_no_user_and_no_datatype(link, sent, decode):
    y = sent.air().astype(np.complex64)
    y[:, 1] = np.random.default_rng(0).integers(-99, 99, (len(y), 4), np.int16).view("c8")[:, 0]
    _, report = decode(link, [y.tobytes()], "cf32_le")
    assert not report.ok and only_note(report, 1)


@pytest.mark.parametrize("first", [2, 7])
@pytest.mark.parametrize("axis", [0, 1])
def test_square_chunks_keep_the_streams_layout(link, sent, decode, axis, first):
    y = sent.air()
    cuts = [first, first + 2, first + 4, *range(12_000, 12_600, 2)]
    assert decode(link, np.split(y.swapaxes(0, axis), cuts, axis))[0] == sent.data
    with pytest.raises(ValueError, match="must keep to one order of axes"):
        decode(link, [y[:9], y[9:].T])
    with pytest.raises(radio.SyncError, match="every chunk was square"):
        decode(link, np.split(y[:40].T, 20, axis=1))
