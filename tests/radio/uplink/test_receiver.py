"""The receiver of version 2, on signals and a channel that are not the product's."""

from pathlib import Path

import numpy as np
import plain_uplink
import pytest

import cfma
from cfma import radio

FIRST_BODY = 2 * (plain_uplink.preamble_length(2) + 44)
SEGMENT = 2 * 1068
TEN_DEGREES = 10 / 360 / 1024


def failed(report):
    return [[frame for run in user.failed_frames for frame in run] for user in report.users]


def test_a_stored_recording(tmp_path):
    folder = Path(__file__).parent / "version2"
    report = radio.receive(cfma.Link.load(folder / "link.json"), folder / "air", tmp_path)
    assert report.ok and report.start == 100
    assert (tmp_path / "user0.bin").read_bytes() == bytes(range(256)) * 2
    assert (tmp_path / "user1.bin").read_bytes() == b"version 2"


@pytest.mark.parametrize(("sps", "sign"), [(2, 1), (2, -1), (3, 1), (4, -1), (16, 1)])
def test_every_offset_at_its_limit(link, send, decode, sps, sign):
    sent = send(link, (7600, 4201) if sps < 16 else (3000, 2000), sps)
    gains = np.array([[1, 0.9 + 0.1j], [0.8j, -0.3 + 0.6j]])
    y = sent.air(
        gains,
        delay=777.4,
        ppm=50 * sign,
        carrier=0.05 * sign,
        delays=[-0.1 * sign, 0.1 * sign],
        carriers=[0, TEN_DEGREES],
        dc=0.3 - 0.2j,
        adc_bits=12,
        noise=0.7,
    )
    files, report = decode(link, [y], sps=sps)
    assert files == sent.data and report.ok and not report.notes
    assert report.start == pytest.approx(777.4 - 0.1 * sign * sps, abs=1)
    assert report.clock_offset_ppm == pytest.approx(50 * sign, abs=1.5)
    assert report.frequency_offset == pytest.approx(0.05 * sign / sps, abs=2e-5)
    assert report.users[1].timing_advance == pytest.approx(0.2 * sign, abs=0.01)
    assert report.users[1].frequency_shift == pytest.approx(-TEN_DEGREES, abs=2e-6)
    snr = 10 * np.log10(link.power * np.mean(np.abs(gains) ** 2, axis=0) / 0.7**2)
    assert [user.snr_db for user in report.users] == pytest.approx(snr, abs=0.6)


def test_neither_chunks_nor_back_ends_change_anything(link, sent, decode):
    y = sent.air(delay=30_000, ppm=-40, carrier=0.03, adc_bits=12, noise=2.1)
    counts = y.view(float).astype("<i2")
    whole = decode(link, [counts.reshape(-1, 2, 2)])
    assert 0 < len(failed(whole[1])[0]) < 20
    data = counts.tobytes()
    for backend, step in zip(cfma.backends(), (1001, 70_003, 9999), strict=False):
        chunks = [data[i : i + step] for i in range(0, len(data), step)]
        assert decode(link, chunks, "ci16_le", backend=backend, threads=2) == whole


@pytest.mark.parametrize("scales", [(1e-30, 1e-30), (1e30, 1e30), (1, 1e-4j)])
def test_any_scale(link, sent, decode, scales):
    files, report = decode(link, [(sent.air(dc=0.1) * scales).T])
    assert files == sent.data
    assert report.snr_db == pytest.approx(24 + 10 * np.log10(0.785), abs=0.5)


@pytest.mark.parametrize(
    ("users", "antennas", "n", "rate", "snr_db"),
    [(8, 8, 64, 1, 18), (2, 1, 256, 2, 30), (1, 3, 4096, 0.5, 0), (3, 2, 128, 1, 22)],
)
def test_other_sizes(send, decode, users, antennas, n, rate, snr_db):
    link = cfma.design(cfma.Rayleigh(users, antennas), [rate] * users, snr_db=snr_db, n=n)
    sent = send(link, tuple(range(700, 700 - 90 * users, -90)))
    gains = link.channel_model.sample(1, rng=3)[0]
    assert link.receiver().plan(gains).fer < 1e-4
    delays = np.linspace(0, 0.02, users)
    files, report = decode(link, [sent.air(gains, delay=99.5, ppm=50, carrier=0.05, delays=delays)])
    assert files == sent.data
    assert [user.timing_advance for user in report.users] == pytest.approx(delays, abs=0.02)


@pytest.mark.parametrize("absent", [0, 1])
def test_an_absent_user(link, sent, decode, absent):
    files, report = decode(link, [sent.air(sent.gains * (np.arange(2) != absent), delay=50)])
    assert files[1 - absent] == sent.data[1 - absent] and report.start == 50
    assert report.users[absent] == radio.UserReport(None, 0, (), ())
    assert not report.ok and not report.truncated


def test_empty_files(link, send, decode):
    _, report = decode(link, [send(link, (0, 0)).air()])
    assert report.ok and [user.size for user in report.users] == [0, 0]
    assert report.snr_db == pytest.approx(23, abs=1.5)


def test_a_user_30_db_above_the_other(link, sent, decode):
    y = sent.air(np.array([[30, 0.9], [20j, -0.8j]]), ppm=20, carrier=0.02, adc_bits=16)
    assert decode(link, [y])[0] == sent.data


def test_gains_that_move(link, sent, decode):
    turns = np.array([[1, -1], [-0.5, 0.7]]) * 5e-5

    def gains(times):
        return np.array([[1, 0.5], [0.5, 1]]) * np.exp(2j * np.pi * turns * times[:, None, None])

    assert decode(link, [sent.air(gains)])[0] == sent.data


@pytest.mark.parametrize(
    ("delay", "carrier"), [(0.5, 0), (0, 3e-4), (-1.7, 0.004), (6.3, -0.04), (-480.2, 0.02)]
)
def test_offsets_that_are_too_large_are_reported(link, sent, decode, delay, carrier):
    y = sent.air(delay=2000, ppm=50, carrier=0.01, delays=[0, delay], carriers=[0, carrier])
    _, report = decode(link, [y])
    assert not report.ok and not report.truncated and "out of step" in report.notes[0]
    assert report.users[1].timing_advance == pytest.approx(delay, abs=0.03)
    assert report.users[1].frequency_shift == pytest.approx(-carrier, abs=1.5e-5)


@pytest.mark.parametrize("damage", [0, np.nan, np.inf, 1e4, 1e37])
@pytest.mark.parametrize(("place", "lost"), [(500, [5]), (-60, [])])
def test_damage_costs_only_the_frames_that_it_hits(link, sent, decode, damage, place, lost):
    y = sent.air(ppm=50, carrier=0.01, noise=0.7)
    y[FIRST_BODY + 5 * SEGMENT + place :][: 200 if lost else 30] = damage
    files, report = decode(link, [y])
    assert failed(report) == [lost, lost]
    for file, data in zip(files, sent.data, strict=True):
        assert file[:1900] + file[2280:] == data[:1900] + data[2280:]


def test_a_truncated_recording(link, sent, decode):
    y = sent.air()
    files, report = decode(link, [y[: FIRST_BODY + 14 * SEGMENT + 900]])
    assert report.truncated and failed(report) == [list(range(14, 20)), []]
    assert files[1] == sent.data[1]
    with pytest.raises(radio.SyncError, match="truncated inside the preamble"):
        decode(link, [y[:6000]])
    assert decode(link, [y[3600:]])[0] == sent.data
    y[7300:7580] = 0  # User 0's ranging word, which is all that is left of its preamble.
    assert "begins 4100 samples after" in decode(link, [y[4100:]])[1].notes[0]


@pytest.mark.parametrize("dropped", [100, 637])
def test_dropped_samples_are_not_blamed_on_a_user(link, send, decode, dropped):
    y = send(link, (12000, 12000)).air()
    _, report = decode(link, [np.delete(y, slice(16000, 16000 + dropped), axis=0)])
    assert not report.ok and "out of step with" not in str(report.notes)
    assert abs(report.users[1].frequency_shift) < 3e-5


def test_a_mirrored_spectrum(link, sent, decode):
    files, report = decode(link, [sent.air(carrier=0.04, dc=0.5j).conj()])
    assert files == sent.data and report.mirrored and "mirrored" in report.notes[0]


def test_every_burst(link, sent, send, tmp_path):
    other = send(link, (10, 900))
    cut = sent.air()[: FIRST_BODY + 3 * SEGMENT]
    parts = [sent.air(tail=0), other.air(np.eye(2), carrier=-0.05), cut, other.air(ppm=50)]
    np.save(tmp_path / "air.npy", np.concatenate(parts))
    report = radio.receive(link, tmp_path / "air.npy", tmp_path)
    assert [burst.start for burst in report.bursts] == [0, *np.cumsum(list(map(len, parts)))[:3]]
    assert [burst.truncated for burst in report.bursts] == [False, False, True, False]
    assert (tmp_path / "user0.bin").read_bytes() == sent.data[0]
    for burst in (1, 3):
        assert (tmp_path / f"user1.burst00{burst}.bin").read_bytes() == other.data[1]


def test_another_link(link, sent, decode):
    other = cfma.design(cfma.Rayleigh(2, 2), [2, 2], snr_db=24, n=64)
    with pytest.raises(ValueError, match="made with another link"):
        decode(other, [sent.air()])


def test_noise_and_a_tone_are_no_burst(link, decode):
    noise = np.random.default_rng(0).standard_normal((40_000, 4)).view(complex)
    for y in (noise, noise + 3 * np.exp(0.3j * np.arange(40_000))[:, None]):
        with pytest.raises(radio.SyncError, match=r"only noise.*datatype$"):
            decode(link, [y])
    with pytest.raises(radio.SyncError, match=r"antenna 0 holds only zeros.*antenna 1 .* NaN"):
        decode(link, [noise * [0, np.nan]])


@pytest.mark.parametrize(("true", "given", "delay"), [(2, 4, 0), (4, 2, 200_000), (3, 2, 9000)])
def test_the_wrong_sps_is_named(link, send, decode, true, given, delay):
    y = send(link, (7600, 4201), true).air(delay=delay, carrier=0.05)
    with pytest.raises(radio.SyncError, match=f"Likely cause: the recording has {true} samples a"):
        decode(link, np.array_split(y, 7), sps=given)


@pytest.mark.parametrize("channels", [1, 3, 4])
def test_the_wrong_number_of_channels_is_named(link, sent, decode, channels):
    y = np.ascontiguousarray(sent.air()[:, np.arange(channels) % 2], np.complex64)
    with pytest.raises(ValueError, match=f"has {channels} channels?, and the link has 2 antennas"):
        decode(link, [y])
    with pytest.raises(radio.SyncError, match=f"those of {channels} channel"):
        decode(link, [y.tobytes()], "cf32_le")


def test_counts_of_very_unequal_scales(link, sent, decode):
    y = sent.air(noise=0.5, dc=0.1) * [300, 0.5]
    assert decode(link, [np.rint(y.view(float)).astype("<i2").reshape(-1, 2, 2)])[0] == sent.data


def test_a_wideband_link_is_refused_with_the_reason():
    link = cfma.Link.load(Path(__file__).parents[2] / "ofdm/version1/link.json")
    for call in (radio.StreamReceiver, radio.Loop().check, lambda own: radio.channel(own, [], "x")):
        with pytest.raises(ValueError, match="wideband, and the radio's signal has a single"):
            call(link)
