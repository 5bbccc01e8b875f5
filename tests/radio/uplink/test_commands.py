import json
import os
from pathlib import Path

import numpy as np
import pytest
from command_line import run_cfma
from links import small_link
from scipy.io import wavfile

import cfma


@pytest.fixture(autouse=True)
def folder(link, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    link.save("link.json")


def run(line):
    return run_cfma(*line.split())


def files():
    return [Path(f"out/user{user}.bin").read_bytes() for user in range(2)]


def test_the_reported_corrections_bring_a_user_into_step(sent):
    def attempt(corrections):
        for user, options in enumerate(["", corrections]):
            Path("in").write_bytes(sent.data[user])
            line = f"transmit link.json in --user {user} --sps 3 -o u{user} {options}"
            assert run(line).status == 0
        faults = "--user-delays 0,37.4 --user-frequency-offsets 0.01,-0.02 --clock-offset-ppm 30"
        done = run(f"channel link.json u0 u1 -o air --gains 1,1;1j,0.8j {faults} --adc-bits 12")
        assert "ci16_le, 2 channels" in done.out
        return run("receive link.json air -o out --json")

    first = attempt("")
    assert first.status == 1 and "user 1 is out of step with user 0" in first.err
    user = json.loads(first.out)["users"][1]
    line = f"--timing-advance {user['timing_advance']} --frequency-shift {user['frequency_shift']}"
    assert abs(attempt(line).json()["users"][1]["timing_advance"]) < 0.03
    assert files() == sent.data


def test_the_forms_of_a_recording(sent):
    y = sent.air(adc_bits=12, delay=10.5).astype(np.complex64)
    counts = y.view(np.float32).astype("<i2")
    np.save("rows.npy", y.T)
    counts.tofile("both.iq")
    wavfile.write("both.wav", 2_000_000, counts)
    for antenna in range(2):
        y[:, antenna].tofile(f"a{antenna}.sigmf-data")
        Path(f"a{antenna}.sigmf-meta").write_text('{"global": {"core:datatype": "cf32_le"}}')
        y[:, antenna].tofile(f"a{antenna}.iq")
    for form in (
        "rows.npy --believed-gains 1,0.9+0.1j;0.8j,-0.2+0.8j",
        "both.iq --datatype ci16_le",
        "both.wav",
        "a0.sigmf-meta a1.sigmf-meta",
        "a1.iq a0.iq --datatype cf32_le",
    ):
        done = run(f"receive link.json {form} --sps 2 -o out")
        assert done.status == 0 and "timing advance" in done.out and files() == sent.data
    done = run("receive link.json a0.sigmf-meta -o out")
    assert done.status == 2 and "has 1 channel, and the link has 2 antennas" in done.err
    done = run("receive link.json both.iq --datatype ci16_be -o out")
    assert done.status == 1 and "ci16_le" in done.err
    y[20:, 1].tofile("a1.iq")
    done = run("receive link.json a0.iq a1.iq --datatype cf32_le -o out")
    assert done.status == 0 and "antenna 1 is 20.00 samples earlier than antenna 0" in done.err
    fields = {"core:datatype": "cf32_le", "core:num_channels": 2}
    Path("a0.sigmf-meta").write_text(json.dumps({"global": fields}))
    assert "those of 1 channel" in run("receive link.json a0.sigmf-meta -o out").err


def test_the_plot_shows_what_was_measured(link, sent):
    y = sent.air(np.eye(2), delays=[0, 0.1], carrier=0.05)
    y[20_000:20_200] = 0
    np.save("air.npy", y)
    done = run("receive link.json air.npy -o out --plot out/seen.svg")
    assert done.status == 1 and Path("out/seen.svg").stat().st_size
    report = cfma.radio.receive(link, "air.npy", "out")
    spectrum, gain, delay, _, frames = cfma.plot.reception(report, cfma.plot.detached_figure()).axes
    frequency, level = spectrum.lines[0].get_data()
    assert frequency[level > -6].mean() == pytest.approx(0.025, abs=0.01)
    assert np.nanmean(gain.lines[0].get_ydata()) == pytest.approx(21, abs=0.5)
    assert np.nanmean(delay.lines[1].get_ydata()) == pytest.approx(0.1, abs=0.01)
    [bar] = frames.collections[1].get_paths()
    assert bar.get_extents().x0 < 20_000 < bar.get_extents().x1 < bar.get_extents().x0 + 2200


@pytest.mark.parametrize("victim", ["link.json", "x.dat", "x.sigmf-meta"])
def test_the_plot_replaces_no_input(victim):
    fields = {"core:datatype": "ci8", "core:dataset": "x.dat", "core:num_channels": 2}
    Path("x.sigmf-meta").write_text(json.dumps({"global": fields}))
    Path("x.dat").write_bytes(bytes(100))
    os.link(victim, "seen.png")
    done = run("receive link.json x -o out --plot seen.png")
    assert done.status == 2 and "both an input" in done.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("transmit link.json link.json --user 0 -o x --sps 1", "from 2 to 16"),
        ("transmit link.json link.json --user 0 -o x --timing-advance 600", "-512 to 512"),
        ("transmit real.json link.json --user 0 -o x --sps 2", "the link is real-valued"),
        ("transmit real.json link.json --user 0 -o x --frequency-shift 0.1", "complex link"),
        ("channel link.json u0 u0 -o x", "user 1 has none"),
        ("channel link.json u0 -o x --sps 4", "has 2 samples a symbol"),
        ("channel link.json u0 -o x --gains 1,1", "a row for each of the 2 antennas"),
        ("channel link.json u0 -o x --user-delays 1", "each of the 2 users"),
        ("channel real.json u0 u0 -o x --delay 0.5", "needs a complex link"),
        ("channel real.json u0 u0 -o x --gains 1", "must be 2 numbers"),
        ("channel real.json u0 u0 -o x --doppler 1e-5", "needs a complex link"),
        ("receive link.json u0 u0 -o out", "given twice"),
        ("receive link.json u0 -o out --plot x.bin", "must end in .png"),
        ("receive link.json u0 -o out --plot no/x.png", "No such file"),
    ],
)
def test_mistakes(link, line, cause):
    small_link().save("real.json")
    cfma.radio.transmit(link, "link.json", "u0", user=0)
    before = sorted(Path().iterdir())
    done = run(line)
    assert done.status == 2 and cause in done.err
    assert sorted(Path().iterdir()) == before


def test_the_plot_shows_the_offsets_of_a_user_that_is_left_out(link, sent):
    np.save("air.npy", sent.air(np.diag([1, 2]), delays=[0, 9.5], carriers=[0, 0.01]))
    report = cfma.radio.receive(link, "air.npy", "out")
    _, _, delay, carrier, _ = cfma.plot.reception(report, cfma.plot.detached_figure()).axes
    delays, carriers = ([np.nanmean(x.get_ydata()) for x in ax.lines] for ax in (delay, carrier))
    assert delays == pytest.approx([0, 9.5], abs=0.03)
    assert carriers[1] - carriers[0] == pytest.approx(0.01, abs=2e-5)


def test_whole_numbers_with_a_point_in_the_metadata(link, sent):
    Path("in").write_bytes(sent.data[0])
    for user in range(2):
        path = cfma.radio.transmit(link, "in", f"u{user}", user=user, sps=3)
        path.write_text(path.read_text().replace('"cfma:sps": 3', '"cfma:sps": 3.0'))
    assert run("channel link.json u0 u1 -o air --gains 1,0;0,1").status == 0
    path = Path("air.sigmf-meta")
    path.write_text(path.read_text().replace('"cfma:sps": 3', '"cfma:sps": 3.0'))
    assert "3.0" in path.read_text() and run("receive link.json air -o out").status == 0


def test_an_antenna_that_ends_early_costs_the_others_nothing(sent):
    y = sent.air([[1, 0], [0, 1]]).astype(np.complex64)
    y[:, 0].tofile("a0.iq")
    y[:20_000, 1].tofile("a1.iq")
    done = run("receive link.json a0.iq a1.iq --datatype cf32_le -o out")
    assert files()[0] == sent.data[0] and "antenna 1 holds only zeros" in done.err
    assert f"they have {len(y)}, 20000 samples" in done.err
