import _thread
import builtins
import itertools
import math
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from small_links import BATCH, KINDS, one, small_link

import cfma
from cfma.sim import SweepInterrupted, read_curve, simulate
from cfma.sim.rule import StoppingRule


@pytest.fixture(scope="module")
def link():
    return small_link()


def count_with_numpy(link, frames):
    """The frame errors of a plain loop that shares nothing with the sweep but the link."""
    rng = np.random.default_rng(0)
    bits = [rng.integers(0, 2, (frames, size), np.uint8) for size in link.message_bits]
    powers = [None] * link.users if link.interference is None else link.interference
    known = [q if q is None else rng.normal(0, q**0.5, (frames, link.n)) for q in powers]
    x = [link.transmitter(k).encode(bits[k], 0, known[k]) for k in range(link.users)]
    wrong = np.zeros(frames, bool)
    for side in link.receivers:
        y = np.tensordot(side.gains, x, 1) + rng.normal(size=x[0].shape)
        y += sum(s for s in known if s is not None)
        for got, sent in zip(side.receiver().decode(y).bits, side.expected(bits), strict=True):
            wrong |= (got != sent).any(axis=1)
    return int(wrong.sum())


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_link_counts_as_a_plain_loop_does(kind):
    link, frames = small_link(kind), BATCH
    point = one(link, errors=None, max_frames=frames)
    wrong = count_with_numpy(link, frames)
    table = [[wrong, frames - wrong], [point.frame_errors, frames - point.frame_errors]]
    assert 15 < point.frame_errors < frames / 4
    assert stats.fisher_exact(table).pvalue > 1e-3
    assert sum(point.stage_errors) == point.frame_errors
    assert max(point.user_frame_errors) <= point.frame_errors <= sum(point.user_frame_errors)


def test_counts_are_exact_for_a_channel_that_swaps_known_messages(link):
    """A relay in the channel decodes, flips chosen bits and sends again, without noise."""
    loud = link.at(snr_db=link.snr_db + 10)
    first_frames = []

    def flip(x, rng):
        y = np.tensordot(loud.gains, x, 1)
        bits = loud.receiver().decode(y, first_frames[-1]).bits
        bits[0][3, :5] ^= 1
        bits[1][3, -1] ^= 1
        bits[1][[10, 500], 7:9] ^= 1
        again = [loud.transmitter(k).encode(bits[k], first_frames[-1]) for k in range(2)]
        return np.tensordot(loud.gains, again, 1)

    transmitter = type(loud.transmitter(0))
    encode = transmitter.encode

    def spy(self, bits, first_frame, *args, **kwargs):
        first_frames.append(first_frame)
        return encode(self, bits, first_frame, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(transmitter, "encode", spy)
        point = one(loud, max_frames=BATCH + 11, workers=1, channel=flip, channel_name="flip")
    assert (point.frames, point.frame_errors, point.stop) == (BATCH + 11, 5, "frames")
    assert point.user_frame_errors == (2, 5)
    assert point.user_bit_errors == (10, 8)
    assert point.ber == 18 / (point.frames * sum(link.message_bits))


def test_the_first_stage_to_fail_follows_the_noise():
    """With cancellation, disturbing only the weak user spares the strong one's stage."""
    link = small_link("sic").at(snr_db=small_link("sic").snr_db + 3)
    silenced = one(link, max_frames=100, channel=lambda x, rng: link.gains[1] * x[1])
    assert silenced.stage_errors == (0, 100)
    assert one(link, max_frames=100, channel=lambda x, rng: x[0]).stage_errors == (100, 0)


@pytest.fixture(scope="module")
def reference(link):
    return simulate(link, link.snr_db + np.array([0, 0.5]), errors=100, seed=7, workers=1)


def test_counts_do_not_depend_on_workers_back_end_or_order(link, reference, backend):
    snrs = [point.snr_db for point in reference.points]
    again = simulate(link, snrs[::-1], errors=100, seed=7, workers=5)
    assert again.points[::-1] == reference.points
    assert reference.points[1].frames > BATCH


def test_seeds_and_points_are_independent(link, reference):
    bits = reference.points[0].user_bit_errors
    assert one(link, errors=100, seed=8).user_bit_errors != bits
    assert one(link, 2e-6, errors=100, seed=7).user_bit_errors != bits


def test_a_point_stops_at_the_first_batch_with_enough_errors(link, reference):
    point = reference.points[1]
    assert point.stop == "errors"
    assert point.frame_errors >= 100
    assert one(link, 0.5, errors=100, seed=7, max_frames=point.frames - BATCH).frame_errors < 100


def test_a_point_stops_on_time(link):
    point = one(link, 10, max_seconds=0.05)
    assert (point.stop, point.is_upper_bound) == ("time", True)
    assert point.seconds >= 0.05


def test_the_interval_is_exact(link, reference):
    point = reference.points[0]
    low, high = point.interval
    assert stats.binom.sf(point.frame_errors - 1, point.frames, low) == pytest.approx(0.025)
    assert stats.binom.cdf(point.frame_errors, point.frames, high) == pytest.approx(0.025)
    assert one(link, 10, max_frames=500).interval == pytest.approx((0, 1 - 0.025 ** (1 / 500)))
    assert one(link, -8, max_frames=50).interval == pytest.approx((0.025 ** (1 / 50), 1))


def test_ebn0_is_the_received_energy_of_a_bit(link, reference):
    point = reference.points[0]
    energy = 3 * 10 ** (point.snr_db / 10) * link.n / sum(link.message_bits)
    assert point.ebn0_db == pytest.approx(10 * math.log10(energy / 2), abs=1e-4)


def test_a_run_extends_to_the_counts_of_one_that_never_stopped(link, reference, tmp_path):
    options = {"seed": 7, "output": tmp_path / "r.csv"}
    snrs = [point.snr_db for point in reference.points]
    simulate(link, snrs[1], max_frames=700, **options)
    simulate(link, snrs, errors=5, **options)
    assert simulate(link, snrs, errors=100, **options) == reference
    saved = read_curve(options["output"])
    assert [p.user_bit_errors for p in saved.points] == [
        p.user_bit_errors for p in reference.points
    ]


def test_a_finished_run_is_not_run_again(link, tmp_path):
    calls = []

    def channel(x, rng):
        calls.append(1)
        return link.channel(x, rng)

    options = {"output": tmp_path / "r.csv", "channel": channel, "channel_name": "counted"}
    first = one(link, errors=10, **options)
    calls.clear()
    assert one(link, errors=10, **options) == first
    assert not calls


def test_ctrl_c_keeps_the_counts_and_the_run_goes_on(link, tmp_path, ctrl_c_raises):
    calls = itertools.count()
    seen = threading.Event()

    def interrupting(x, rng):
        if next(calls) == 4 and not seen.is_set():
            seen.set()
            _thread.interrupt_main()
        return link.channel(x, rng)

    snrs = link.snr_db + np.array([0, 1])
    options = {"channel": interrupting, "channel_name": "own", "workers": 1}
    with pytest.raises(SweepInterrupted) as stopped:
        simulate(link, snrs, errors=None, max_frames=10**6, output=tmp_path / "r.csv", **options)
    begun, untouched = stopped.value.curve.points
    assert begun.stop == "unfinished"
    assert read_curve(tmp_path / "r.csv").points[0].frames == begun.frames > 0
    assert untouched.stop == "not run"
    assert np.isnan([untouched.fer, untouched.ber, *untouched.interval]).all()
    options |= {"errors": None, "max_frames": begun.frames + BATCH}
    assert one(link, output=tmp_path / "r.csv", **options) == one(link, **options)


def test_a_channel_that_fails_raises_its_own_error(link):
    with pytest.raises(ZeroDivisionError):
        one(link, channel=lambda x, rng: 1 / 0)


@pytest.mark.parametrize("kind", ["dirty", "two receivers"])
def test_a_channel_is_called_like_the_link_s_own(kind):
    link = small_link(kind)
    assert 15 < one(link, max_frames=BATCH, channel=link.channel).frame_errors < BATCH / 4


def test_receiver_settings_take_effect(link):
    ideal = one(link, max_frames=BATCH)
    assert one(link, max_frames=BATCH, llr_bits=6, believed_gains=link.gains) == ideal
    for worse in ({"llr_bits": 2}, {"believed_gains": [1.1, 1.3]}):
        assert one(link, max_frames=BATCH, **worse).frame_errors > 2 * ideal.frame_errors


def test_a_cap_on_the_list_is_another_run_with_more_errors():
    link = small_link("list")
    full, same, capped = (
        simulate(link, link.snr_db, errors=None, max_frames=BATCH, list_size=cap)
        for cap in (None, 2, 1)
    )
    assert full == same
    assert (capped.run != full.run, capped.label) == (True, f"{full.label}, receiver's list 1")
    assert capped.points[0].frame_errors > 1.3 * full.points[0].frame_errors


def test_memory_does_not_grow_with_the_frames(link):
    held = []

    def channel(x, rng):
        held.append(tracemalloc.get_traced_memory()[0])
        return link.gains[0] * x[0] + link.gains[1] * x[1]

    tracemalloc.start()
    try:
        one(
            link,
            -8,
            errors=None,
            max_frames=10 * BATCH,
            workers=1,
            channel=channel,
            channel_name="c",
        )
    finally:
        tracemalloc.stop()
    assert held[-1] < held[1] + 100_000 < 20e6


def test_the_default_points_span_the_waterfall(link):
    predicted = [point.predicted_fer for point in cfma.simulate(link, max_frames=1).points]
    assert 4 <= len(predicted) <= 10
    assert predicted[0] > 0.05
    assert 2e-4 < predicted[-1] < 3e-3


def test_the_time_left_follows_the_first_limit(reference):
    point = reference.points[1]
    errors = StoppingRule.checked(3 * point.frame_errors, 10**9, None)
    assert errors.seconds_left(point, point.frames) == pytest.approx(2, rel=0.05)
    assert StoppingRule.checked(None, point.frames + 50, None).seconds_left(point, 10) == 5
    assert StoppingRule.checked(None, None, point.seconds + 7).seconds_left(point, 1) == (
        pytest.approx(7)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("place", ["terminal", "notebook", "log"])
def test_progress_shows_the_counts_and_the_time_left(link, place, capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    monkeypatch.setattr("cfma._util.progress._REDRAW_SECONDS", 1e-2)
    monkeypatch.setattr("cfma._util.progress._LOG_SECONDS", 0)
    if place == "notebook":
        monkeypatch.setattr(builtins, "get_ipython", type("ZMQInteractiveShell", (), {}), False)
        monkeypatch.setitem(sys.modules, "ipywidgets", None)
    one(link, errors=None, max_frames=3 * BATCH, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "frames, 0:00:0" in err
    assert (err.startswith("\r"), "\x1b" in err) == (place == "notebook", place == "terminal")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snr_db": []}, "snr_db has shape"),
        ({"snr_db": [1, math.nan]}, "snr_db is"),
        ({"snr_db": np.zeros(1001)}, "1 to 1000"),
        ({"snr_db": 500}, "snr_db"),
        ({"errors": 0}, "errors is 0"),
        ({"max_frames": 1.5}, "max_frames is 1.5"),
        ({"max_seconds": -1}, "max_seconds is -1"),
        ({"seed": -1}, "seed is -1"),
        ({"workers": 0}, "workers is 0"),
        ({"workers": 2, "client": object()}, "workers is 2"),
        ({"output": 3}, "output is 3"),
        ({"output": "."}, "regular file"),
        ({"channel": "awgn"}, "callable"),
        ({"channel": lambda x, rng: x}, "channel returned shape"),
        ({"channel": lambda x, rng: 1j * x[0]}, "real floats"),
        ({"channel_name": "awgn"}, "channel_name"),
        ({"radio": 8}, "radio is 8"),
        ({"llr_bits": 7}, "llr_bits is 7"),
        ({"list_size": 2}, "at most the link's, 1"),
        ({"believed_gains": [1]}, "believed_gains"),
        ({"estimation_error_db": -20}, "it is for complex links"),
        ({"link": "link.json"}, "must be a Link"),
    ],
)
def test_bad_arguments_are_named(link, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(**{"link": link, "snr_db": 15} | options)
