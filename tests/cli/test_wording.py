"""Messages name what was typed, and what one command writes, the next one takes."""

import json
import os
import re
import sys
from pathlib import Path

import pytest
import typer
from command_line import run_cfma

import cfma
from cfma.cli import app, parsing
from cfma.cli.link_files import load_link
from cfma.cli.wording import Wording

COMMANDS = typer.main.get_command(app).commands
SWEEP = "--max-frames 1 --workers 1"
# Each is a command that works, to which one wrong option is added.
STARTS = [
    "design --n 64",
    "design --n 64 --fading rician --snr-db 20 --rates 1",
    f"simulate --n 64 {SWEEP}",
    f"simulate real.json --snr-db 9 --adc-bits 8 --front-end {SWEEP}",
    f"simulate faded.json --snr-db 9 {SWEEP}",
    "bench real.json --frames 1 --seconds 0",
    "bench faded.json --frames 1 --seconds 0",
    "region",
    "transmit real.json real.json --user 0 -o sent.sigmf-meta",
    "channel real.json 0.sigmf-meta 1.sigmf-meta --adc-bits 8 -o air.sigmf-meta",
    "receive real.json air.sigmf-meta -o received",
    "vectors real.json -o vectors",
]
FILES_AND_ADDRESSES = {"--output", "--plot", "--sampled-gains", "--scheduler"}


def run(words):
    return run_cfma(*words.split())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("wording"))
        Path("text").write_text("hello")
        for words in [
            "design --n 128 -o real.json",
            "design --n 64 --fading rayleigh --antennas 2 --rates 2 --snr-db 25 -o faded.json",
            *(f"transmit real.json text --user {k} -o {k}.sigmf-meta" for k in range(2)),
            "channel real.json 0.sigmf-meta 1.sigmf-meta -o air.sigmf-meta",
        ]:
            assert run(words).status == 0
        return Path.cwd()


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.mark.slow
@pytest.mark.parametrize("start", STARTS)
def test_every_wrong_option_is_named(start):
    options = [
        parameter.opts[0]
        for parameter in COMMANDS[start.split()[0]].params
        if parameter.param_type_name == "option" and not parameter.is_flag
    ]
    for option in set(options) - FILES_AND_ADDRESSES:
        outcomes = [run(f"{start} {option} {value}") for value in ("-1e30", "1e30,0,0")]
        assert any(outcome.status == 2 for outcome in outcomes), option
        for status, _, error in outcomes:
            assert not status or option in error
            assert not re.search(r"[a-z]_[a-z]|\w=|\w\(", error.partition("SigMF datatype")[0])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("design --rates 7", "--rates is '7'; each must be"),
        ("design --rates 1 --fer 0.1 --snr-db 9", "two of --snr-db, --rates and --fer,"),
        ("design --gains 0,1j", "--gains gives user 0"),
        ("design --scheme sic --coefficients 1,1;1,2", "with --scheme sic it must"),
        ("simulate --design-seed -1", "--design-seed is -1;"),
        ("simulate --design-snr-db 99", "--design-snr-db is 99;"),
        ("simulate --snr-db 99 --fer 0.1", ": --snr-db is 99;"),
        ("simulate --find-fer 2", "--find-fer is 2"),
        ("simulate real.json --find-fer 2", "--find-fer is 2"),
        ("simulate real.json --max-time 1e-9", "--max-time is 1e-09;"),
        ("simulate real.json --max-list-size 4", ": --max-list-size is 4;"),
        ("simulate real.json --believed-gains 0,1", "--believed-gains is '0,1';"),
        ("simulate real.json --design-seed 1", "--design-seed designs a new link"),
        ("simulate faded.json --adc-bits 8", "--adc-bits is for real-valued links"),
        ("bench faded.json --front-end", "--front-end is for real-valued links"),
        ("receive real.json air.sigmf-meta -o out --believed-gains 1", "--believed-gains is '1';"),
    ],
)
def test_a_message_names_the_flag_that_fed_the_argument(words, message):
    status, _, error = run(words)
    assert status == 2
    assert message in error


def test_python_hears_of_its_own_arguments():
    link = cfma.Link.load("real.json")
    with pytest.raises(ValueError, match=r"^believed_gains is \[0, 1\]"):
        cfma.simulate(link, believed_gains=[0, 1])
    with pytest.raises(TypeError, match=r"^find_snr has no argument 'snr_db'"):
        cfma.sim.find_snr(link, 0.1, snr_db=3)


def test_the_user_s_text_and_a_file_s_fields_stay_as_they_are():
    wording = Wording({"--snr-db": None, "--seed": "1", "--lattice": "snr_db"}, [Path("seed")])
    for message in [
        "seed is a damaged link file: snr_db is 'x'",
        "the outputs runs/snr_db and snr_db.png are one file",
        "--lattice is 'snr_db'; the seed is fine",
    ]:
        assert wording.of(message) == message


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_shows_no_value_for_a_switch(command):
    text = run(f"{command} --help").out
    assert "--help" in text
    assert "bool" not in text.lower()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_what_design_prints_serves_as_the_link(encoding, tmp_path):
    printed = tmp_path / "printed.json"
    printed.write_text(run("design --n 128 --json").out, encoding)
    for words in [
        "region {}",
        "transmit {} text --user 0 -o again.sigmf-meta",
        "receive {} air.sigmf-meta -o received",
    ]:
        given, saved = (run(words.format(file)) for file in (printed, "real.json"))
        assert given == saved
        assert given.status == 0
    summary = run(f"bench {printed} --frames 1 --seconds 0 --json").json()["link"]
    assert summary["fingerprint"] == cfma.Link.load("real.json").fingerprint


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/fd")
def test_a_link_may_come_through_a_pipe():
    for text in (run("design --n 128 --json").out, Path("real.json").read_text()):
        read, write = os.pipe()
        with open(read), open(write, "w") as file:  # noqa: PTH123
            file.write(text)
            file.close()
            assert run(f"region /dev/fd/{read}") == run("region real.json")


@pytest.mark.parametrize("link", ["real.json", "faded.json"])
def test_what_simulate_prints_serves_as_its_results(link, tmp_path):
    printed, saved = tmp_path / "printed.json", tmp_path / "saved.csv"
    printed.write_text(run(f"simulate {link} --snr-db 16,9 --max-frames 50 --json -o {saved}").out)
    curves = [cfma.sim.read_curve(file) for file in (printed, saved)]
    assert curves[0].points == curves[1].points
    assert curves[0].min_snr_db == pytest.approx(curves[1].min_snr_db)
    assert run(f"plot {printed} -o {tmp_path}/curve.svg").status == 0
    assert f"{saved} holds a sweep's results" in run(f"bench {saved}").err
    assert load_link(printed) == cfma.Link.load(link)
    printed.write_text(printed.read_text().replace('"frames": 50', '"frames": 1'))
    assert "frame_errors must be" in run(f"plot {printed} -o {tmp_path}/curve.svg").err


def test_a_saved_table_is_told_from_a_link_file(tmp_path):
    (tmp_path / "table.json").write_text(run("design --n 64").out, "utf-8")
    assert "`cfma design -o LINK.json` saves one" in run(f"bench {tmp_path}/table.json").err


def test_printed_values_serve_as_options():
    first = run("design --n 64 --json --gains 1,-0.5j;2-1e-5j,1 --snr-db 20 --rates 1,2").json()
    options = [word for key in ("gains", "rates") for word in (f"--{key}", json.dumps(first[key]))]
    assert run_cfma("design", "--n", 64, "--json", "--snr-db", 20, *options).json() == first
    assert parsing.integer_rows("--coefficients", "[[1, 1], [1, 2]]") == [[1, 1], [1, 2]]


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("--gains 1,1 --coefficients 1,1 --rates 2 --find-fer 0.1", "A relay decodes only sums"),
        ("--gains 1 --rates 0.05 --find-fer 0.9", "is for long frames"),
        ("--fading rayleigh --users 1 --rates 0.1 --find-fer 0.9 --errors 10", "too few to tell"),
    ],
)
def test_no_gap_is_printed_ahead_of_a_limit(words, reason):
    line = re.search("A frame error rate.*", run(f"simulate --n 64 --workers 1 {words}").out)[0]
    assert reason in line
    assert not re.search("dB from|inf", line)


def test_no_computed_rate_is_printed_as_zero_and_a_relay_s_picture_has_no_limit():
    table = run(f"simulate --fading rayleigh --antennas 8 --n 64 --snr-db 60 {SWEEP}").out
    assert table.count("<1e-13") == 2
    relay = cfma.design([1, 1], [2, 2], snr_db=15, n=64, coefficients=[[1, 1]])
    ax = cfma.plot.error_rates(cfma.simulate(relay, 14, max_frames=5), ax=cfma.plot.detached_axes())
    assert "capacity limit" not in ax.get_legend_handles_labels()[1]
