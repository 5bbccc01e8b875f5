"""The transmitter and the channel of version 2, against the plain ones."""

import json

import numpy as np
import plain_uplink
import pytest
import sigmf
from scipy import special

import cfma
from cfma import radio
from cfma.radio import Impairments


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def transmit(link, data, user, **options):
    with open("file", "wb") as file:  # noqa: PTH123
        file.write(data)
    return radio.transmit(link, "file", f"user{user}", user=user, **options)


def error_db(found, expected):
    count = min(len(found), len(expected))
    error = np.mean(np.abs(found[:count] - expected[:count]) ** 2)
    return 10 * np.log10(error / np.mean(np.abs(expected) ** 2))


@pytest.mark.parametrize("sps", [2, 3])
def test_the_signal_is_as_specified(link, send, sps, backend):
    sent = send(link, (7600, 4201), sps)
    for user, expected in enumerate(sent.signals):
        x = radio.read_recording(transmit(link, sent.data[user], user, sps=sps))
        # What the pulse has beyond 8 symbols is at −45 dB.
        assert len(x) == len(expected) and error_db(x, expected) < -43


def test_pilots_take_under_5_percent(link):
    x = radio.read_recording(transmit(link, bytes(380 * 600), 0))
    assert 0.95 < 600 * 1024 * 2 / len(x) < 0.96
    assert np.mean(np.abs(x) ** 2) == pytest.approx(link.power, rel=0.01)


@pytest.mark.parametrize("advance", [-30.3, 0.25, 512])
def test_the_corrections(link, sent, advance):
    path = transmit(link, sent.data[1], 1, timing_advance=advance, frequency_shift=0.02)
    expected = plain_uplink.air([sent.signals[1]], [[1]], noise=0, delays=-advance)[:, 0]
    expected *= np.exp(2j * np.pi * 0.01 * np.arange(len(expected)))
    assert error_db(radio.read_recording(path), expected) < -43


def test_the_channel_is_as_specified(link, sent):
    paths = [transmit(link, data, user) for user, data in enumerate(sent.data)]
    signals = [radio.read_recording(path) for path in paths]
    own = {"user_delays": [0.3, -1.2], "user_frequency_offsets": [0, 1e-3]}
    faults = Impairments(10.25, 0.5, 1, 0.02, clock_offset_ppm=-300, **own)
    path = radio.channel(link, paths[::-1], "air.sigmf", faults, gains=sent.gains, snr_db=200)
    rate = 2 * (1 - 300e-6)
    # The plain channel's carriers start with the signal.
    carriers = np.array([0, 1e-3]) + 0.02 * rate
    gains = 0.5 * sent.gains * np.exp(1j + 2j * np.pi * carriers * 10.25 / rate)
    expected = plain_uplink.air(
        signals, gains, noise=0, delay=10.25, ppm=-300, delays=[0.3, -1.2], carriers=carriers
    )
    assert error_db(radio.read_recording(path, channels=2).T, expected) < -55


def test_the_noise_and_the_metadata(link):
    sent = transmit(link, b"", 1, sps=4, sample_rate=4e6)
    path = radio.channel(link, [sent], "air", Impairments(delay=20_000), snr_db=21, seed=5)
    for each in (sent, path, radio.channel(link, [sent], "adc.sigmf", Impairments(adc_bits=12))):
        sigmf.fromfile(each).validate()
    noise = sigmf.fromfile(path).read_samples()[:20_000]
    assert noise.T @ noise.conj() / 20_000 == pytest.approx(4 * 10**0.3 * np.eye(2), abs=0.2)
    fields = json.loads(path.read_text())["global"]
    assert fields["core:sample_rate"] == 4e6
    gains = np.array(fields["cfma:gains"]) @ [1, 1j]
    assert gains == pytest.approx(link.channel_model.sample(1, rng=5)[0])


def test_fading_follows_clarkes_model(link):
    np.save("on.npy", np.ones(200_000, np.complex64))
    np.save("off.npy", np.zeros(1, np.complex64))
    path = radio.channel(link, ["on.npy", "off.npy"], "air", Impairments(doppler=4e-3), snr_db=200)
    h = radio.read_recording(path, channels=2)
    lags = np.arange(0, 400, 40)
    seen = [np.mean(h[:, lag:] * h[:, : h.shape[1] - lag].conj()) for lag in lags]
    assert seen == pytest.approx(special.j0(2 * np.pi * 2e-3 * lags), abs=0.1)
    assert np.mean(np.abs(h) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.02)
    assert abs(np.mean(h[0] * h[1].conj())) < 0.15


def test_fixed_gains_with_their_phases():
    link = cfma.design([1, 0.6 + 1.1j], [2, 2], fer=1e-3, n=256)
    link = link.at(snr_db=link.snr_db + 2)
    sent = [transmit(link, bytes([user]) * 3000, user) for user in range(2)]
    report = radio.receive(link, radio.channel(link, sent, "air", Impairments(phase=2)), "out")
    assert report.ok and report.snr_db == pytest.approx(link.snr_db, abs=0.5)
    assert report.gain == pytest.approx(1, abs=0.02)
