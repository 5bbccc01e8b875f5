"""Synchronisation, tracking and damage, through a channel that is written here in NumPy."""

import dataclasses

import numpy as np
import pytest
from links import small_link

import cfma
from cfma.radio import StreamReceiver, SyncError

SEGMENT = 528
PREAMBLE = 4 * SEGMENT
PAYLOAD = 188


def turned(y, frequency, phase=0.0):
    return y * np.exp(1j * (phase + 2 * np.pi * frequency * np.arange(len(y))))


def digitized(y, limit=4.0):
    values = np.column_stack([y.real, y.imag])
    return np.rint(values / values.std() / limit * 512).clip(-512, 511).astype(np.int16)


def failed(report):
    return [[frame for run in user.failed_frames for frame in run] for user in report.users]


def check_only_named_bytes_differ(files, report, data):
    for file, user, original in zip(files, report.users, data, strict=True):
        expected = bytearray(original)
        for run in user.bad_bytes:
            expected[run.start : run.stop] = bytes(len(run))
        assert file == expected


@pytest.mark.parametrize(
    ("delay", "gain", "frequency", "dc"),
    [(0, 1, 0, 0), (1, 1e-6, 2e-5, 0), (4097, 3e5, -2e-5, 5j), (70_001, 0.1, 0.03, 300 - 100j)],
)
def test_estimates(link, sent, decode, backend, delay, gain, frequency, dc):
    files, report = decode(link, [gain * (turned(sent.air(delay, 999), frequency, 2.5) + dc)])
    assert files == sent.data and report.ok and not report.truncated
    assert (report.start, report.clipped_fraction) == (delay, 0)
    assert report.gain == pytest.approx(gain, rel=0.01)
    assert report.frequency_offset == pytest.approx(frequency, abs=3e-7)
    assert report.snr_db == pytest.approx(link.snr_db, abs=0.5)


@pytest.mark.parametrize("noise_db", [-30, -10, 12])
def test_the_snr_is_measured_and_not_assumed(link, sent, decode, noise_db):
    _, report = decode(link, [sent.air(noise=10 ** (noise_db / 20))])
    assert report.snr_db == pytest.approx(link.snr_db - noise_db, abs=0.5)
    assert report.ok == (noise_db < 0)


def test_no_noise_at_all(link, sent, decode):
    assert decode(link, [sent.air(delay=5000, tail=5000, noise=0)])[0] == sent.data


def test_delays_across_a_block(link, send, decode):
    short = send(link, [1, 1])
    for delay in range(320, 384, 3):
        files, report = decode(link, [short.air(delay, seed=delay)])
        assert files == short.data and report.start == delay
    assert decode(link, [short.air()[10:]])[1].start == -10


def test_a_tone_before_the_preamble_is_passed_over(link, sent, decode):
    y = sent.air(delay=20_000)
    y[:19_500] += turned(np.full(19_500, 30), 0.01)
    assert decode(link, [y])[0] == sent.data


@pytest.mark.parametrize("shift", [0, 6])
def test_the_clipped_fraction(link, sent, decode, shift):
    samples = digitized(sent.air(), limit=2.5)
    expected = np.isin(samples[PREAMBLE:], [-512, 511]).mean()
    assert expected > 0.005
    for chunk in (samples << shift, samples / 512):
        assert decode(link, [chunk])[1].clipped_fraction == pytest.approx(expected)


def test_drifting_gain_phase_frequency_and_dc(link, send, decode):
    long = send(link, [300 * PAYLOAD] * 2)
    y = long.air()
    time = np.linspace(0, 1, len(y))
    phase = 2 * np.pi * np.cumsum(2e-5 * np.cos(np.pi * time))
    y = y * (1 + 0.4 * np.sin(4 * time)) * np.exp(1j * phase) + 10 * time
    assert decode(link, [y])[0] == long.data


@pytest.mark.parametrize(("factor", "dc"), [(0.1, 0), (1.2, 0), (1j, 0), (1, 8)])
def test_a_step_costs_one_frame(link, sent, decode, factor, dc):
    y = turned(sent.air(), 2e-5)
    step = PREAMBLE + 20 * SEGMENT + 200
    y[step:] = factor * y[step:] + dc
    assert failed(decode(link, [y])[1]) == [[20], [20]]


@pytest.mark.parametrize("fill", [0, 1e4, 1e38, np.nan, np.inf, "noise"])
@pytest.mark.parametrize("length", [2, 19])
def test_a_burst_costs_only_the_frames_that_it_hits(link, sent, decode, backend, fill, length):
    y = turned(sent.air(), 2e-5)
    burst = y[PREAMBLE + 5 * SEGMENT + 250 :][: length * SEGMENT]
    noise = 100 * np.random.default_rng(1).standard_normal(len(burst))
    burst[:] = noise if fill == "noise" else fill
    files, report = decode(link, [y])
    assert not report.ok and not report.truncated
    assert failed(report) == [list(range(5, 6 + length))] * 2
    assert report.users[0].bad_bytes == (range(5 * PAYLOAD, (6 + length) * PAYLOAD),)
    assert report.snr_db == pytest.approx(link.snr_db, abs=0.7)
    check_only_named_bytes_differ(files, report, sent.data)


@pytest.mark.parametrize("start", [SEGMENT, 2 * SEGMENT, 3 * SEGMENT - 50])
def test_the_preamble_outlasts_a_burst(link, sent, decode, start):
    y = sent.air()
    y[start : start + 300] = 200 * np.random.default_rng(2).standard_normal(300)
    assert decode(link, [y])[0] == sent.data


def test_frames_that_fail_in_noise_are_all_named(link, send, decode):
    long = send(link, [300 * PAYLOAD, 200 * PAYLOAD])
    files, report = decode(link, [long.air(noise=10 ** (3.8 / 20))])
    assert 10 < len(failed(report)[1]) < 190
    check_only_named_bytes_differ(files, report, long.data)


def test_frames_from_another_file_are_not_accepted(link, sent, send, decode):
    y, cut = sent.air(), PREAMBLE + 20 * SEGMENT
    y[cut:] = send(link, [8999, 5000]).air()[cut:]
    assert failed(decode(link, [y])[1]) == [list(range(20, 48)), list(range(20, 27))]


@pytest.mark.parametrize("extra", [0, 7, 300, SEGMENT - 1])
@pytest.mark.parametrize("frames", [0, 30])
def test_truncation_keeps_the_whole_frames(link, sent, decode, frames, extra):
    files, report = decode(link, [sent.air()[: PREAMBLE + frames * SEGMENT + extra]])
    assert report.truncated and not report.ok
    assert failed(report) == [list(range(frames, 48)), list(range(frames, 27))]
    assert report.users[0].bad_bytes == (range(frames * PAYLOAD, 9000),)
    check_only_named_bytes_differ(files, report, sent.data)


@pytest.mark.parametrize("absent", [0, 1])
def test_an_absent_user_is_reported(link, sent, decode, absent):
    files, report = decode(link, [sent.air(gains=(np.arange(2) != absent) * link.gains)])
    assert not report.ok and report.users[absent].size is None
    assert files[1 - absent] == sent.data[1 - absent]


def test_the_result_does_not_depend_on_the_chunks(link, sent, decode):
    y = turned(sent.air(delay=9000, tail=100, noise=10 ** (3.8 / 20)), 2e-5)
    y[:5000] += turned(np.full(5000, 20), 0.1)
    samples = digitized(y, limit=6)
    whole = decode(link, [samples])
    assert 0 < len(failed(whole[1])[1]) < 27
    rng = np.random.default_rng(3)
    for count in (2, 20, 3000):
        cuts = np.sort(rng.integers(len(samples), size=count))
        assert decode(link, np.split(samples, cuts)) == whole
    data = samples.astype(">i2").tobytes()
    assert decode(link, [data[i : i + 999] for i in range(0, len(data), 999)], "ci16_be") == whole
    assert decode(link, np.array_split(samples.ravel(), 7), "ci16_le") == whole
    assert decode(link, [np.asfortranarray(samples)], threads=2) == whole
    assert decode(link, [samples[:, 0] + 1j * samples[:, 1]]) == whole
    for backend in cfma.backends():
        assert decode(link, [samples], backend=backend) == whole


def test_single_samples(link, send, decode):
    short = send(link, [200, 3])
    assert decode(link, short.air(delay=5))[0] == short.data


def test_bytes_come_before_the_end(link, sent):
    stream = StreamReceiver(link)
    y = sent.air()
    assert stream.sizes is None
    pieces = stream.feed(y[: PREAMBLE + 20 * SEGMENT])
    assert pieces == [(user, 0, sent.data[user][: 12 * PAYLOAD]) for user in (0, 1)]
    assert stream.sizes == (9000, 5001) and not stream.done
    stream.feed(y[PREAMBLE + 20 * SEGMENT :])
    assert stream.done and stream.feed(y) == [] == stream.finish()


def test_recordings_without_a_transmission(link, sent, decode):
    with pytest.raises(SyncError, match="only noise"):
        decode(link, [sent.air(gains=[0, 0])])
    with pytest.raises(SyncError, match="no preamble"):
        decode(link, [np.zeros(10_000, complex)])
    with pytest.raises(ValueError, match="empty"):
        decode(link, [])
    for length in (100, 700, PREAMBLE - 1):
        with pytest.raises(SyncError, match="truncated"):
            decode(link, [sent.air()[:length]])
    y = sent.air()
    y[2 * SEGMENT : PREAMBLE + 5 * SEGMENT] = 0
    with pytest.raises(SyncError, match="preamble at sample 0 is too damaged"):
        decode(link, [y])


def test_bad_chunks(link):
    stream = StreamReceiver(link)
    with pytest.raises(ValueError, match="real-valued"):
        stream.feed(np.zeros(10))
    with pytest.raises(ValueError, match="multi-channel"):
        stream.feed(np.zeros((10, 2), complex))
    with pytest.raises(TypeError, match="needs a datatype"):
        stream.feed(b"1234")
    with pytest.raises(ValueError, match="call finish"):
        _ = stream.report
    stream.feed(np.zeros(10, complex))
    with pytest.raises(TypeError, match="keep to one type"):
        stream.feed(np.zeros((10, 2), np.int16))


@pytest.mark.parametrize("swap", [np.conj, lambda y: y.imag + 1j * y.real])
def test_a_mirrored_spectrum_is_decoded_and_named(link, sent, decode, swap):
    files, report = decode(link, np.array_split(digitized(swap(turned(sent.air(99), 1e-3)), 6), 5))
    assert files == sent.data and report.mirrored and "mirrored" in report.notes[0]
    assert report.start == 99 and report.frequency_offset == pytest.approx(1e-3, abs=1e-6)
    assert not decode(link, [sent.air()])[1].mirrored


@pytest.mark.parametrize("gains", [(1.1, 1.6), (30, 42), (-1, -1.414), (1.02, 1.4)])
@pytest.mark.parametrize("absent", [False, True])
def test_the_true_gains_may_be_told(link, sent, decode, gains, absent):
    files, report = decode(link, [sent.air(gains=[gains[0], gains[1] * (not absent)])], gains=gains)
    assert files == [sent.data[0], b"" if absent else sent.data[1]]
    assert report.snr_db == pytest.approx(link.snr_db, abs=0.5)


def test_gains_that_cancel_the_pilots_are_refused(link):
    with pytest.raises(ValueError, match="pilots cancel"):
        StreamReceiver(link, gains=[1, -1])


def test_one_transmission_reaches_every_receiver(send, decode, tmp_path):
    first, second = small_link("two receivers").receivers
    sent = send(first, [300, 100])
    air = cfma.radio.channel(second, sent.recordings, tmp_path / "air", snr_db=second.snr_db + 5)
    y = cfma.radio.read_recording(air)
    assert decode(second, [y])[0] == sent.data
    noise = 10 ** (-5 / 20)
    assert decode(second, [sent.air(gains=np.negative(second.gains), noise=noise)])[0] == sent.data
    reseeded = dataclasses.replace(second._kind.sent, seed=1)
    other_dither = cfma.Link(dataclasses.replace(second._kind, sent=reseeded))
    with pytest.raises(ValueError, match="another link"):
        decode(other_dither, [y])


def bursts_of(link, chunks):
    stream = StreamReceiver(link, every_burst=True)
    pieces = [piece for chunk in chunks for piece in stream.feed(chunk)] + stream.finish()
    files = [[b""] * link.users for _ in stream.report.bursts]
    for piece in pieces:
        files[piece.burst][piece.user] += piece.data
    return files, stream.report


def test_bursts_back_to_back_mirrored_foreign_and_cut_off(link, sent, send):
    short, foreign = send(link, [1, 400]), send(small_link("one user"), [50])
    parts = [
        foreign.air(),
        sent.air(delay=777),
        0.01 * turned(short.air(), 1e-3),
        sent.air()[: PREAMBLE + 10 * SEGMENT + 5],
        1j * short.air(delay=3).conj(),
        send(link, [0, 0]).air(tail=9000),
    ]
    y = np.concatenate(parts)
    files, report = bursts_of(link, [y])
    cut = [data[: 10 * PAYLOAD] for data in sent.data]
    assert files == [sent.data, short.data, cut, short.data, [b"", b""]]
    starts = np.cumsum(list(map(len, parts)))[:-1] + np.array([777, 0, 0, 3, 0])
    assert [burst.start for burst in report.bursts] == starts.tolist()
    assert [burst.truncated for burst in report.bursts] == [False, False, True, False, False]
    assert not report.ok and "another link" in report.notes[-1]
    for count in (7, 300):
        again, other = bursts_of(link, np.array_split(y, count))
        assert again == files
        assert [(b.users, b.truncated) for b in other.bursts] == [
            (b.users, b.truncated) for b in report.bursts
        ]


def test_a_burst_that_cannot_be_read_is_not_ok(link, sent):
    files, report = bursts_of(link, [sent.air(), sent.air()[:1500]])
    assert files == [sent.data] and report.lost_bursts == 1 and not report.ok
