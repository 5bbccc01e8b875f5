"""Following a message's advice gives the right result, and it speaks of what the user typed."""

import json
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest
from command_line import run_cfma

import cfma
from cfma import radio

DATA = bytes(range(256)) * 8


@pytest.fixture(scope="module")
def texts(link):
    uplink = cfma.Link.load(Path(__file__).parent / "uplink/version2/link.json").at(snr_db=26)
    return link.to_json(), uplink.to_json()


@pytest.fixture(autouse=True)
def folder(texts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("real.json").write_text(texts[0])
    Path("l.json").write_text(texts[1])
    Path("in").write_bytes(DATA)


def run(line):
    return run_cfma(*line.split())


def record(faults="", options=("", "")):
    for user, own in enumerate(options):
        assert run(f"transmit l.json in --user {user} -o u{user} {own}").status == 0
    assert run(f"channel l.json u0 u1 -o air --gains 1,0.8j;0.5,-1 {faults}").status == 0


def decodes(line):
    done = run(f"receive l.json {line} -o out")
    return done.status == 0 and Path("out/user1.bin").read_bytes() == DATA


def test_a_wrong_sps():
    record(options=["--sps 3"] * 2)
    said = run("receive l.json air --sps 2 -o out").err
    assert decodes("air " + re.search(r"read it with (--sps \d+)", said)[1])
    with pytest.raises(radio.SyncError, match="read it with sps=3"):
        radio.receive(cfma.Link.load("l.json"), "air", "out", sps=2)


def test_a_wrong_datatype():
    record("--adc-bits 12")
    Path("x.iq").write_bytes(Path("air.sigmf-data").read_bytes())
    assert "--datatype" in run("receive l.json x.iq -o out").err
    said = run("receive l.json x.iq --datatype cf32_le -o out").err
    assert decodes("x.iq --datatype " + re.search(r"look like the datatype (\w+)", said)[1])
    assert "leave it out" in run("receive l.json air --datatype cu8 -o out").err and decodes("air")
    meta = json.loads(Path("air.sigmf-meta").read_text())
    meta["global"]["core:datatype"] = "ci16_be"
    Path("air.sigmf-meta").write_text(json.dumps(meta))
    assert re.search("ci16_le.*correct core:datatype", run("receive l.json air -o out").err)


@pytest.mark.parametrize("delays", ["0,3.4", "300.3,0"])
def test_the_printed_corrections(delays):
    faults = f"--user-delays {delays} --user-frequency-offsets 0,-0.0312345"
    record(faults)
    said = run("receive l.json air -o out").err
    advance, shift = re.search(r"add (\S+) to its timing advance, and (\S+) to", said).groups()
    record(faults, ["", f"--timing-advance {advance} --frequency-shift {shift}"])
    assert decodes("air")


def test_an_archive_of_recordings_that_is_no_collection():
    record()
    fields = {"global": {"core:datatype": "cf32_le"}}
    with tarfile.open("both.sigmf", "w") as tar:
        for antenna, samples in enumerate(radio.read_recording("air", channels=2)):
            samples.tofile("data")
            Path("meta").write_text(json.dumps(fields))
            for kind in ("data", "meta"):
                tar.add(kind, f"a{antenna}.sigmf-{kind}")
    assert "extract them" in run("receive l.json both.sigmf -o out").err
    with tarfile.open("both.sigmf") as tar:
        for member in tar:
            Path(member.name).write_bytes(tar.extractfile(member).read())
    assert decodes("a0.sigmf-meta a1.sigmf-meta")


def test_a_recording_that_is_named_like_its_input():
    assert run("transmit l.json in --user 0 -o in").status == 0
    name = re.search(r"did you mean (\S+)\?", run("channel l.json in -o air").err)[1]
    assert run(f"channel l.json {name} -o air").status == 0


def test_frames_that_are_too_short():
    with pytest.raises(ValueError, match=r"16 bits a frame.*such as") as caught:
        radio.transmit(cfma.design([1], [0.25], snr_db=10, n=64), "in", "x", user=0)
    link = cfma.design([1], [0.25], snr_db=10, n=int(str(caught.value).split()[-1]))
    assert radio.receive(link, radio.transmit(link, "in", "x", user=0), "out").ok


def test_the_number_of_channels():
    np.save("x.npy", np.ones((3, 50), complex))
    with pytest.raises(ValueError, match="read it with channels=3"):
        radio.read_recording("x.npy")
    assert radio.read_recording("x.npy", channels=3).shape == (3, 50)


@pytest.mark.parametrize(
    "line",
    [
        "transmit l.json in -o x --user 2",
        "transmit l.json in -o x --user 0 --sps 17",
        "transmit l.json in -o x --user 0 --sample-rate 0",
        "transmit l.json in -o x --user 0 --frequency-shift 1",
        "transmit l.json in --user 0 --output x.wav",
        "transmit real.json in -o x --user 0 --timing-advance 1",
        "transmit real.json in -o x --user 0 --sps 2",
        "channel l.json u0 -o x --adc-bits 0",
        "channel l.json u0 -o x --adc-bits 8 --full-scale 0",
        "channel l.json u0 -o x --dc-offset 1000",
        "channel l.json u0 -o x --gain 0",
        "channel l.json u0 -o x --gains 1",
        "channel l.json u0 -o x --snr-db 999",
        "channel l.json u0 -o x --sps 3",
        "channel l.json u0 -o x --user-frequency-offsets 0",
        "channel real.json u0 u0 -o x --clock-offset-ppm 3",
        "receive l.json u0 -o out --datatype x",
        "receive l.json u0 -o out --datatype ci8",
        "receive l.json u0 -o out --believed-gains 1",
        "receive real.json u0 -o out --believed-gains 1,-1",
        "receive l.json u0 -o out --threads 0",
        "vectors real.json -o out --llr-bits 9",
    ],
)
def test_a_mistake_names_its_flag(line):
    radio.transmit(cfma.Link.load("l.json"), "in", "u0", user=0)
    done = run(line)
    assert done.status == 2 and line.split()[-2] in done.err


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("transmit l.json in --user 0 -o x.sigmf-meta", "x.sigmf-meta"),
        ("channel l.json u0 u1 -o x.sigmf", "x.sigmf"),
        ("receive l.json air -o out", r"out/user\d.bin"),
        ("receive l.json cut.npy -o out", r"out/user\d.bin"),
    ],
)
def test_a_failed_write_names_the_users_file(line, name):
    resource = pytest.importorskip("resource")
    record()
    np.save("cut.npy", radio.read_recording("air", channels=2)[:, :11_000])
    before, limits = sorted(Path().rglob("*.*")), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1500, limits[1]))
    try:
        done = run(line)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.status == 1 and re.search(f"error: {name}: File too large", done.err)
    assert sorted(Path().rglob("*.*")) == before
