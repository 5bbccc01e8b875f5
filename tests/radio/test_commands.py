import io
import json
import os

import numpy as np
import pytest
from command_line import run_cfma
from links import small_link


@pytest.fixture(autouse=True)
def folder(link, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    link.save("link.json")


def receive(y, *options):
    np.save("air.npy", y)
    return run_cfma("receive", "link.json", "air.npy", "-o", "out", *options)


def test_from_files_to_files(link, tmp_path):
    data = [b"a longer file " * 500, b"a short one"]
    for user in range(2):
        (tmp_path / "in").write_bytes(data[user])
        done = run_cfma("transmit", "link.json", "in", "--user", user, "-o", f"u{user}.sigmf-meta")
        assert done.status == 0 and "cf32_le" in done.out
    faults = "--delay 1234 --gain 0.2 --phase -2 --frequency-offset 2e-5 --dc-offset 0.1,-0.1"
    line = f"channel link.json u0.sigmf-meta u1.sigmf-meta -o air.sigmf {faults} --adc-bits 10"
    assert run_cfma(*line.split(), "--full-scale", 6, "--json").json()["datatype"] == "ci16_le"
    report = run_cfma("receive", "link.json", "air.sigmf", "-o", "a/b", "--json").json()
    assert report["ok"] and report["start"] == 1234
    assert report["snr_db"] == pytest.approx(link.snr_db, abs=0.6)
    assert [(tmp_path / user["file"]).read_bytes() for user in report["users"]] == data
    assert sorted(path.name for path in (tmp_path / "a/b").iterdir()) == ["user0.bin", "user1.bin"]


def test_damage_is_named_and_the_rest_is_kept(sent, tmp_path):
    y = sent.air()
    y[7 * 528 + 100 : 7 * 528 + 300] = 0
    done = receive(y)
    assert done.status == 1 and "zeros for 188 of its 9000 bytes" in done.err
    assert "user 1: frame 3 failed, bytes 564-751 are bad" in done.out
    assert "SNR" in done.out and "clipped" in done.out
    for user, data in enumerate(sent.data):
        expected = data[:564] + bytes(188) + data[752:]
        assert (tmp_path / f"out/user{user}.bin").read_bytes() == expected
    done = receive(y, "--json")
    assert done.status == 1 and json.loads(done.out)["users"][0]["bad_bytes"] == [[564, 752]]


def test_a_truncated_recording(sent, tmp_path):
    done = receive(sent.air()[: 34 * 528])
    assert done.status == 1 and "truncated" in done.err and "frames 30-47 failed" in done.out
    assert (tmp_path / "out/user0.bin").read_bytes() == sent.data[0][:5640].ljust(9000, b"\0")
    assert (tmp_path / "out/user1.bin").read_bytes() == sent.data[1]


def test_an_absent_user(sent, tmp_path):
    done = receive(sent.air(gains=[1, 0]))
    assert done.status == 1 and "user 1 is not in the recording" in done.err
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["user0.bin"]


def test_nothing_is_written_without_a_preamble_of_this_link(sent, tmp_path):
    done = receive(sent.air(gains=[0, 0]))
    assert done.status == 1 and "only noise" in done.err
    small_link().save("link.json")
    done = receive(sent.air())
    assert done.status == 2 and "another link" in done.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("transmit link.json link.json --user 2 -o x", "user is 2"),
        ("transmit link.json missing --user 0 -o x", "missing: No such file"),
        ("transmit link.json link.json --user 0 -o x.wav", "must end in .sigmf-meta"),
        ("transmit link.json link.json --user 0 -o no/x", "No such file"),
        ("channel link.json a b -o x --full-scale 4", "needs --adc-bits"),
        ("channel link.json a b -o x --dc-offset 1,2,3", "I or I,Q"),
        ("receive link.json link.json -o out", "needs a datatype"),
        ("receive link.json link.json -o out --datatype rf32_le", "real-valued"),
        ("receive link.json x.sigmf-meta -o out", "No such file"),
        ("receive link.json x.npy -o link.json", "Not a directory"),
        ("receive link.json x.npy -o out --threads 0", "threads is 0"),
        ("vectors link.json -o out --frames 0", "frames is 0"),
    ],
)
def test_mistakes(tmp_path, line, cause):
    done = run_cfma(*line.split())
    assert done.status == 2 and cause in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["link.json"]


def test_standard_input(sent, tmp_path, monkeypatch):
    def pipe(data):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))

    pipe(sent.air().tobytes())
    assert (
        run_cfma(*["receive", "link.json", "-", "--datatype", "cf64_le", "-o", "out"]).status == 0
    )
    assert (tmp_path / "out/user1.bin").read_bytes() == sent.data[1]
    pipe(sent.data[0])
    assert run_cfma(*["transmit", "link.json", "-", "--user", "0", "-o", "x"]).status == 0
    assert np.array_equal(np.fromfile("x.sigmf-data", "c8"), sent.signals[0])


def test_every_burst_gets_its_files(link, sent, send, tmp_path):
    other = send(link, [10, 300])
    done = receive(np.concatenate([sent.air(), other.air(5000, gains=[1, 0]), other.air()]))
    assert done.status == 1 and "user 1 is not in the recording in burst 1" in done.err
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == {
        "user0.bin": sent.data[0],
        "user1.bin": sent.data[1],
        "user0.burst001.bin": other.data[0],
        "user0.burst002.bin": other.data[0],
        "user1.burst002.bin": other.data[1],
    }
    done = receive(np.tile(other.air(), 2), "--json")
    assert done.json()["later_bursts"][0]["users"][1]["file"].endswith("user1.burst001.bin")
    assert "left as it was: user0.burst002.bin, user1.burst002.bin" in done.err


@pytest.mark.parametrize("alias", [os.symlink, os.link])
@pytest.mark.parametrize(
    ("line", "output", "victim"),
    [
        ("vectors link.json -o out --snr-db 5", "out/link.json", "link.json"),
        ("vectors link.json -o out/new/..", "out/input.hex", "link.json"),
        ("transmit link.json x.dat --user 0 -o y", "y.sigmf-data", "link.json"),
        ("transmit link.json x.dat --user 0 -o y.sigmf", "y.sigmf", "x.dat"),
        ("channel link.json x x -o y", "y.sigmf-meta", "link.json"),
        ("channel link.json x x -o y", "y.sigmf-data", "x.dat"),
        ("channel link.json x.sigmf-data x -o y", "y.sigmf-meta", "x.sigmf-meta"),
        ("receive link.json x -o out", "out/user1.bin", "link.json"),
        ("receive link.json x -o out", "out/user0.bin", "x.dat"),
        ("receive link.json x -o out/new/..", "out/user0.burst001.bin", "x.sigmf-meta"),
    ],
)
def test_no_input_is_replaced(tmp_path, alias, line, output, victim):
    fields = {"core:datatype": "ci8", "core:dataset": "x.dat"}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": fields}))
    (tmp_path / "x.dat").write_bytes(bytes(100))
    (tmp_path / "out").mkdir()
    alias(tmp_path / victim, output)
    before = (tmp_path / victim).read_bytes()
    done = run_cfma(*line.split())
    assert done.status == 2 and "both an input" in done.err
    assert (tmp_path / victim).read_bytes() == before
