import numpy as np
import pytest
from links import small_link

from cfma.radio import Impairments, channel, read_recording


@pytest.fixture
def run(link, sent, tmp_path):
    def run(*args, link=link, recordings=sent.recordings, **options):
        return read_recording(channel(link, recordings, tmp_path / "air", *args, **options))

    return run


def test_the_sum_and_the_noise(link, sent, run):
    for options, variance in (({}, 1), ({"snr_db": link.snr_db - 10, "gains": [2, -1]}, 10)):
        noise = run(**options) - sent.air(noise=0, gains=options.get("gains", link.gains))
        assert noise.real.var() == pytest.approx(variance, rel=0.03)
        assert noise.imag.var() == pytest.approx(variance, rel=0.03)


def test_the_faults_follow_their_formula(link, sent, run):
    rms = np.sqrt(3 * link.power)
    clean = sent.air(delay=140_000, noise=0)
    carrier = np.exp(1j * (0.7 + 2 * np.pi * 1e-3 * np.arange(len(clean))))
    expected = clean * carrier + (0.1 - 0.2j) * rms
    faults = {"delay": 140_000, "gain": 0.01, "phase": 0.7, "frequency_offset": 1e-3}
    faults["dc_offset"] = 0.1 - 0.2j
    np.testing.assert_allclose(run(Impairments(**faults), snr_db=200), 0.01 * expected, atol=1e-6)
    for bits in (1, 3, 16, 17):
        counts = run(Impairments(**faults, adc_bits=bits, full_scale=2), snr_db=200).view("f4")
        top = 2 ** (bits - 1)
        exact = (expected.view(float) / (2 * rms) * top).clip(-top, top - 1)
        assert np.abs(counts - exact).max() < 0.55


def test_the_default_full_scale_leaves_room_for_8_deviations(run):
    counts = run(Impairments(adc_bits=12), snr_db=-40).view("f4")
    assert 2048 / counts.std() == pytest.approx(8, rel=0.02)


def test_the_seed_decides_the_noise_and_the_order_does_not(sent, run):
    assert np.array_equal(run(), run(recordings=sent.recordings[::-1]))
    assert not np.array_equal(run(), run(seed=1))


def test_recordings_without_metadata_go_by_place(sent, run, tmp_path):
    for user, signal in enumerate(sent.signals):
        np.save(tmp_path / f"{user}.npy", signal)
    assert np.array_equal(run(recordings=[tmp_path / "0.npy", tmp_path / "1.npy"]), run())


def test_the_link_sets_the_power(link, sent, run):
    noise = run(link=link.at(snr_db=link.snr_db + 20)) - 10 * sent.air(noise=0)
    assert noise.real.var() == pytest.approx(1, rel=0.03)


def test_wrong_recordings_are_refused(link, sent, run, tmp_path):
    first = sent.recordings[0]
    with pytest.raises(ValueError, match="needs 2 recordings"):
        run(recordings=[first])
    with pytest.raises(ValueError, match="user 1 has none"):
        run(recordings=[first, first])
    with pytest.raises(ValueError, match="another link"):
        run(link=small_link())
    with pytest.raises(ValueError, match="both an input and an output"):
        channel(link, sent.recordings, first.with_suffix(""))
    np.save(tmp_path / "nan.npy", np.full(5, np.nan, complex))
    with pytest.raises(ValueError, match="not finite"):
        run(recordings=[first, tmp_path / "nan.npy"])
    assert [path.name for path in tmp_path.iterdir()] == ["nan.npy"]


@pytest.mark.parametrize(
    "fault",
    [
        {"delay": -1},
        {"clock_offset_ppm": 2000},
        {"user_delays": [[0, 1]]},
        {"doppler": -1e-5},
        {"gain": 0},
        {"phase": np.nan},
        {"frequency_offset": 0.6},
        {"dc_offset": "1"},
        {"dc_offset": np.nan},
        {"adc_bits": 33},
        {"full_scale": 0},
    ],
)
def test_bad_impairments(fault):
    with pytest.raises((ValueError, TypeError), match=f"{next(iter(fault))} is"):
        Impairments(**fault)
