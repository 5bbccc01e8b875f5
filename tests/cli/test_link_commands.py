"""cfma design, simulate, bench and plot."""

import contextlib
import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from command_line import run_cfma
from matplotlib.figure import Figure
from small_links import BATCH, small_link

import cfma
from cfma.sim import read_curve

RESULTS = Path(__file__).parents[1] / "sim" / "results_v1.csv"
SNR = 16.0  # Where the small link loses about one frame in twenty.


@pytest.fixture
def link_file(tmp_path):
    small_link().save(tmp_path / "link.json")
    return tmp_path / "link.json"


def test_design_saves_the_link_that_it_prints(tmp_path):
    options = "--gains 1,sqrt2 --rates 1.25,1.5 --fer 0.05 --n 256"
    done = run_cfma("design", *options.split(), "-o", tmp_path / "link.json")
    link = cfma.Link.load(tmp_path / "link.json")
    assert done == (0, f"{link}\n", "")
    assert link.fingerprint == small_link().fingerprint


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", {"gains": [1, 2**0.5], "rates": [1.5, 1.5]}),
        ("--snr-db 20 --rates 1 --seed 3", {"snr_db": 20, "rates": [1, 1], "seed": 3}),
        ("--gains -1,3 --scheme sic --rates 1,1", {"gains": [-1, 3], "scheme": "sic"}),
        ("--gains 1,1 --coefficients 1,1", {"is_relay": True, "coefficients": [[1, 1]]}),
        ("--gains 1,1 --interference 10,10 --rates 1 --snr-db 20", {"interference": [10, 10]}),
        ("--gains 1,1.5;1.5,1 --rates 1 --snr-db 15", {"gains": [[1, 1.5], [1.5, 1]]}),
        ("--lattice E8", {"lattice": "E8"}),
        ("--list-size 2 --rates 1 --snr-db 15", {"list_size": 2}),
    ],
)
def test_design_options_reach_the_link(options, expected):
    link = run_cfma("design", "--n", 256, "--json", *options.split()).json()
    assert {name: link[name] for name in expected} == expected


def test_simulate_prints_the_counts_of_the_function(link_file):
    command = "simulate", link_file, "--snr-db", f"{SNR},30", "--max-frames", "2e3", "--seed", 4
    curve = cfma.simulate(small_link(), [SNR, 30], max_frames=2000, seed=4)
    printed = run_cfma(*command, "--json").json()
    for point, row in zip(curve.points, printed["points"], strict=True):
        names = "snr_db", "frames", "frame_errors", "bit_errors", "stop"
        assert [row[name] for name in names] == [getattr(point, name) for name in names]
    status, out, err = run_cfma(*command)
    assert (status, err) == (0, "")
    assert str(small_link()) in out
    assert re.search(rf" {curve.points[0].frames} +{curve.points[0].frame_errors} ", out)
    assert re.search(r"30\.00 .* 2000 +0 +<1\.8e-03 .* frames", out)
    assert f"SIMD receiver ({cfma.backend()}" in out


def test_one_snr_and_an_error_rate_give_the_highest_rates_there():
    options = "--n", 256, "--snr-db", 20, "--fer", 0.01, "--json"
    link = run_cfma("simulate", *options, "--max-frames", 1).json()["link"]
    assert link == run_cfma("design", *options).json()


def test_simulate_searches(link_file):
    crossing = run_cfma("simulate", link_file, "--find-fer", 0.05, "--json").json()["crossing"]
    assert crossing["snr_db"] == pytest.approx(small_link().snr_db, abs=0.3)
    options = "--find-fer", 0.1, "--believed-gains", "3,1", "--max-frames", 64
    status, _, err = run_cfma("simulate", link_file, *options)
    assert status == 1
    assert "does not cross" in err


def test_the_radio_is_in_the_loop_and_in_the_file_s_identity(link_file, tmp_path):
    def simulate(*options):
        command = "simulate", link_file, "--snr-db", SNR + 1.5, "--max-frames", 1000, "--json"
        return run_cfma(*command, *options)

    def errors(*options):
        return simulate(*options).json()["points"][0]["frame_errors"]

    assert errors("--adc-bits", 10, "--front-end", "-o", tmp_path / "r.csv") < 30
    assert errors("--adc-bits", 4) > 300
    assert errors("--adc-bits", 10, "--full-scale", 2) > 300
    assert simulate("--adc-bits", 10, "-o", tmp_path / "r.csv").status == 2


@contextlib.contextmanager
def endless_run(link_file, output):
    """A sweep in its own process, once it has saved some counts."""
    script = "import cfma.cli, cfma.sim; cfma.sim.sweep.SAVE_SECONDS = 0; cfma.cli.main()"
    options = f"--snr-db {SNR},30 --errors 1e9 --max-time 5m --workers 2 --json"
    command = [sys.executable, "-c", script, "simulate", link_file, *options.split(), "-o", output]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while not (output.exists() and read_curve(output).points[0].frames):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.02)
            yield process
        finally:
            process.kill()


def test_a_killed_run_goes_on_from_its_file(link_file, tmp_path):
    with endless_run(link_file, tmp_path / "r.csv") as process:
        process.kill()
    frames = read_curve(tmp_path / "r.csv").points[0].frames + 2 * BATCH
    options = {"errors": None, "max_frames": frames}
    resumed = cfma.simulate(small_link(), SNR, output=tmp_path / "r.csv", **options)
    assert resumed == cfma.simulate(small_link(), SNR, **options)


def test_ctrl_c_prints_what_there_is(link_file, tmp_path):
    with endless_run(link_file, tmp_path / "r.csv") as process:
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    begun, untouched = json.loads(out)["points"]
    assert process.returncode == 130
    assert err.startswith("cfma: interrupted")
    assert begun["frames"] == read_curve(tmp_path / "r.csv").points[0].frames > 0
    assert (untouched["stop"], untouched["fer"]) == ("not run", None)


def test_bench_times_each_back_end(link_file):
    command = "bench", link_file, "--frames", 200, "--seconds", 0
    speeds = run_cfma(*command, "--json").json()["backends"]
    assert [speed["backend"] for speed in speeds] == cfma.backends()
    for speed in speeds:
        assert speed["bits_per_second"] == pytest.approx(2.75 * speed["samples_per_second"])
        assert 0 < speed["frame_errors"] == speeds[0]["frame_errors"] < 50
        assert sum(speed["steps"].values()) == pytest.approx(1)
    out = run_cfma(*command, "--backend", "portable", "--adc-bits", 10, "--front-end").out
    assert re.search(r"portable( +[\d.]+){3}\n", out)
    assert re.search(r"front end +[\d.]+%", out)


def test_bench_shows_each_batch_size(link_file, tmp_path):
    command = "bench", link_file, "--backend", "portable", "--frames", 40, "--seconds", 0.02
    (speed,) = run_cfma(*command, "--json", "--plot", tmp_path / "s.svg").json()["backends"]
    assert [batch["frames"] for batch in speed["batches"]] == [1, 4, 16, 40]
    n = cfma.Link.load(link_file).n
    for batch in speed["batches"]:
        assert 0 < batch["median"] <= batch["p99"]
        assert batch["samples_per_second"] * batch["median"] == pytest.approx(batch["frames"] * n)
    assert "99th percentile" in (tmp_path / "s.svg").read_text(encoding="utf-8")
    out = run_cfma(*command).out
    assert re.search(r"99th percentile.*\nportable +1( +[\d.]+){4}\n", out)


def test_bench_gives_a_list_s_worst_latency(tmp_path):
    small_link("list").save(tmp_path / "link.json")
    out = run_cfma("bench", tmp_path / "link.json", "--frames", 64, "--seconds", 0).out
    assert re.search(r"at worst.*\n\w+( +[\d.]+){4}\n", out)


def test_pictures_are_written(link_file, tmp_path):
    options = "--snr-db", SNR, "-o", tmp_path / "r.csv", "--plot", tmp_path / "a.png"
    assert run_cfma("simulate", link_file, *options).status == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    options = "--ebn0", "--ber", "--label", "ours", "--label", "theirs", "-o", tmp_path / "b.svg"
    assert run_cfma("plot", tmp_path / "r.csv", RESULTS, *options) == (0, "", "")
    assert "theirs" in (tmp_path / "b.svg").read_text()


@pytest.mark.parametrize("text", ["_baseline", "$5 or $6", r"$\nonsense$ 50% a_b", "a\\$b <&>"])
def test_a_user_s_text_is_drawn_as_text(text, tmp_path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        options = "--label", text, "--title", f"{text}\x07", "-o", tmp_path / "a.svg"
        assert run_cfma("plot", RESULTS, *options) == (0, "", "")
    drawn = set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert {text, f"{text}\ufffd"} <= drawn


def test_marked_rates_keep_their_names():
    ax = Figure().add_subplot()
    for label in ("_one", "$two$"):
        cfma.plot.mark_rates([1, 2], ax, label)
    texts = [(text.get_text(), text.get_parse_math()) for text in ax.get_legend().get_texts()]
    assert texts == [("_one (1, 2)", False), ("$two$ (1, 2)", False)]


@pytest.mark.parametrize(
    "command",
    [
        "simulate in.svg --plot {}",
        "simulate in.svg -o {}",
        "region in.svg --plot {}",
        "plot in.svg -o {}",
    ],
)
@pytest.mark.parametrize("alias", ["./in.svg", "soft.svg", "hard.svg"])
def test_no_command_replaces_its_input(command, alias, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    content = RESULTS.read_text() if command.startswith("plot") else small_link().to_json()
    Path("in.svg").write_text(content)
    Path("soft.svg").symlink_to("in.svg")
    Path("hard.svg").hardlink_to("in.svg")
    status, _, err = run_cfma(*command.format(alias).split())
    assert (status, Path(alias).read_text()) == (2, content)
    assert "both an input" in err


def test_a_picture_holds_the_rates_the_bounds_and_the_limit():
    curve = read_curve(RESULTS)
    ax = cfma.plot.error_rates(curve, ax=Figure().add_subplot())
    measured, bounds, predicted, limit = (line.get_xydata().tolist() for line in ax.lines[:4])
    *wrong, clean, _ = curve.points
    assert measured == [[point.snr_db, point.fer] for point in wrong]
    assert bounds == [[clean.snr_db, clean.interval[1]]]
    assert predicted[0] == [wrong[0].snr_db, wrong[0].predicted_fer]
    assert limit[0][0] == curve.min_snr_db
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    np.testing.assert_array_equal(bars, [point.interval for point in wrong])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("design --gains 1,x", "--gains has 'x'"),
        ("design --gains 1,0", "gains"),
        ("design --coefficients 1,0.5", "integers"),
        ("design --snr-db 20 --rates 1,1 --fer 0.1", "two"),
        ("design -o missing/link.json", "No such file"),
        ("simulate missing.json", "No such file"),
        ("simulate link.json --rates 1,1", "--rates designs a new link"),
        ("simulate link.json --snr-db 18:16:1", "step"),
        ("simulate link.json --snr-db 16 --find-fer 0.1", "leave out --snr-db"),
        ("simulate link.json --find-fer 1e-4 --max-frames 100", "at least 50000"),
        ("simulate link.json --errors 0", "--errors is '0'"),
        ("simulate link.json --full-scale 3", "needs --adc-bits"),
        ("simulate link.json -o link.json", "both an input and an output"),
        ("simulate link.json --plot curve.csv", ".png"),
        ("simulate link.json --plot a.png -o a.png", "must differ"),
        ("bench link.json --backend mmx", "portable"),
        ("bench link.json --frames 1000000000", "frames is"),
        ("plot link.json -o a.png", "not a result file"),
    ],
)
def test_mistakes_get_one_line(command, message, link_file, monkeypatch):
    monkeypatch.chdir(link_file.parent)
    before = link_file.read_bytes()
    status, _, err = run_cfma(*command.split())
    assert status == 2
    assert message in err
    assert err.count("\n") == 1
    assert [path.read_bytes() for path in link_file.parent.iterdir()] == [before]
