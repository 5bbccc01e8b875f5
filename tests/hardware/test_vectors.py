"""The vector files, read by Icarus Verilog and by a plain parser."""

import functools
import hashlib
import json
import os
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from command_line import run_cfma
from complex_links import complex_link
from links import assert_same
from wideband_links import KINDS, wideband_link
from wideband_model import PlainWidebandLink

import cfma

HERE = Path(__file__).parent
LINKS = {
    "default": {"gains": [1, 2**0.5], "rates": [1.5, 1.5], "n": 1024},
    "three users": {"gains": [1, -1, 1], "rates": [1, 1, 1]},
    "negative tap": {"gains": [1, 2], "rates": [1, 1], "coefficients": [[-1, -2], [0, 1]]},
    "wide tap": {"gains": [1, 1], "rates": [5, 4]},
    "relay": {"gains": [1, 1], "rates": [2, 2], "coefficients": [[1, 1]]},
    "dirty": {
        "gains": [1, 1],
        "rates": [1, 1],
        "interference": [1e6, 1e6],
        "snr_db": 20,
        "fer": None,
    },
}

needs_iverilog = pytest.mark.skipif(
    not shutil.which("iverilog") and not os.environ.get("CI"), reason="iverilog is not installed"
)


@functools.cache
def design(name):
    return cfma.design(**{"n": 64, "fer": 1e-3, **LINKS[name]})


def write(folder, name, *options):
    link = (design if name in LINKS else wideband_link if name in KINDS else complex_link)(name)
    link.save(folder / "own.json")
    return link, run_cfma("vectors", folder / "own.json", "-o", folder, "--json", *options).json()


def simulate(folder, manifest):
    sizes = {
        "USERS": manifest["users"],
        "STAGES": manifest["stages"],
        "VALUES": manifest["frames"] * manifest["n"],
    }
    if manifest["version"] > 1:
        names = ("users", "antennas", "frames", "n", "runs")
        sizes = {name.upper(): manifest[name] for name in names if name in manifest}
    sources = sorted(HERE.glob("*.v" if manifest["version"] == 1 else "complex/*.v"))
    parameters = [f"-Pfirst_stage_bench.{name}={value}" for name, value in sizes.items()]
    subprocess.run(["iverilog", "-g2012", *parameters, "-o", "b", *sources], cwd=folder, check=True)
    return subprocess.run(["vvp", "b"], cwd=folder, capture_output=True, text=True)


def read(folder, manifest):
    arrays = {}
    for name, item in manifest["files"].items():
        text = (folder / name).read_bytes()
        assert hashlib.sha256(text).hexdigest() == item["sha256"]
        words = np.array([int(line, 16) for line in text.split()]).reshape(item["shape"])
        negative = item["signed"] * (words >> item["bits"] - 1)
        arrays[name.removesuffix(".hex")] = words - (negative << item["bits"])
    return arrays


@needs_iverilog
@pytest.mark.parametrize(
    "name",
    [*LINKS, "overloaded", "near and far", "fixed", "twelve bits", "seventeen runs", "shortened"],
)
def test_verilog_gets_the_same_first_stage(tmp_path, name):
    link, manifest = write(tmp_path, name, "--first-frame", 2**40)
    done = simulate(tmp_path, manifest)
    assert done.returncode == 0 and f"PASS: {4 * link.n} values" in done.stdout
    assert "WARNING" not in done.stdout


@needs_iverilog
@pytest.mark.parametrize("name", ["three users", "overloaded"])
def test_the_bench_can_fail(tmp_path, name):
    _, manifest = write(tmp_path, name)
    path = tmp_path / "user2_dither.hex"
    lines = path.read_text().split()
    path.write_text("\n".join([*lines[:-1], f"{int(lines[-1], 16) ^ 1:04x}"]))
    done = simulate(tmp_path, manifest)
    assert done.returncode != 0 and "FAIL: 1 of 256" in done.stdout
    for file in ("input.hex", "stage0_filtered.hex"):
        (tmp_path / file).unlink()
    assert "FAIL: 256 of 256" in simulate(tmp_path, manifest).stdout


def test_the_files_agree_with_each_other(tmp_path):
    link, manifest = write(tmp_path, "three users", "--frames", 3, "--first-frame", 5, "--seed", 1)
    assert manifest == json.loads((tmp_path / "manifest.json").read_text())
    files = read(tmp_path, manifest)
    receiver = cfma.Link.load(tmp_path / "link.json").receiver(adc_step=link.input_step)
    decoded = receiver.decode(files["input"].astype(np.int16), first_frame=5).bits
    assert files["input"].shape == (3, 64) and files["input"].min() < 0
    for k in range(3):
        assert np.array_equal(files[f"output{k}"], decoded[k])
        assert np.array_equal(files[f"user{k}_message"], decoded[k])
        assert np.sum(files[f"user{k}_shaping"] - files[f"user{k}_fine"]) == link.message_bits[k]
        assert tuple(files["taps"][k, : k + 1]) == receiver.taps[k]
        point = files[f"stage{k}_filtered"] - files[f"stage{k}_residual"]
        assert not np.any((point - files[f"stage{k}_sum"]) % 2**16)


def test_the_options_reach_the_receiver(tmp_path):
    def residual_and_errors(*options):
        files = read(tmp_path, write(tmp_path, "three users", *options)[1])
        return files["stage0_residual"].tolist(), np.any(files["output0"] != files["user0_message"])

    assert residual_and_errors() == residual_and_errors() != residual_and_errors("--seed", 1)
    noisy = residual_and_errors("--snr-db", 5)
    assert noisy[1] and noisy != residual_and_errors("--snr-db", 5, "--llr-bits", 2)


@pytest.mark.parametrize(
    ("name", "snr_db", "version"), [("overloaded", 12, 2), ("shortened", 8, 3), ("list", 8, 3)]
)
def test_a_complex_links_files_follow_from_its_input_and_its_plans(tmp_path, name, snr_db, version):
    link, manifest = write(tmp_path, name, "--first-frame", 5, "--snr-db", snr_db)
    files, model = read(tmp_path, manifest), PlainWidebandLink((tmp_path / "link.json").read_text())
    assert manifest["version"] == version
    assert_same(files.get("order", range(link.n)), model.order)
    plan = SimpleNamespace(**files, dither_weights=files["coefficients"])
    expected = model.receive(files["input"], plan, 5)
    for k, message in enumerate(expected.bits):
        names = ("estimate", "filtered", "residual", "sum")
        assert_same([files[f"stage{k}_{name}"] for name in names], expected.stages[k])
        assert np.array_equal(files[f"output{k}"], message)
    assert any(np.any(files[f"output{k}"] != files[f"user{k}_message"]) for k in range(link.users))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_vectors_still_hold(backend, version):
    folder = HERE / f"version{version}"
    manifest = json.loads((folder / "manifest.json").read_text())
    files, link = read(folder, manifest), cfma.Link.load(folder / "link.json")
    assert (manifest["version"], manifest["link"]) == (version, link.fingerprint)
    inputs, gains = (files["input"].astype(np.int16), manifest["first_frame"]), {}
    if version > 1:
        gains = {"h": files["gains"].astype(np.uint32).view(np.complex64)[..., 0]}
    receiver = link.receiver(adc_step=link.input_step)
    trace = receiver.trace(*inputs, **gains)
    assert_same(trace.dither, [files[f"user{k}_dither"] for k in range(2)])
    assert_same(trace.residual, [files[f"stage{k}_residual"] for k in range(2)])
    assert_same(receiver.decode(*inputs, **gains).bits, [files[f"output{k}"] for k in range(2)])


def test_a_link_file_in_the_directory_is_never_replaced(tmp_path):
    link, path = design("three users"), tmp_path / "link.json"
    path.write_text(text := json.dumps(json.loads(link.to_json())))
    for _ in range(2):  # Before there are vectors beside it, and after.
        with pytest.raises(ValueError, match=r"link\.json holds something other"):
            cfma.radio.vectors(link.at(snr_db=5), tmp_path / "new" / "..")
        assert run_cfma("vectors", path, "-o", tmp_path, "--snr-db", 5).status == 2
        assert run_cfma("vectors", path, "-o", tmp_path).status == 0
        assert path.read_text() == text

    written = cfma.radio.vectors(link, tmp_path / "set").with_name("link.json")
    assert run_cfma("vectors", written, "-o", written.parent, "--snr-db", 5).status == 2
    assert cfma.Link.load(written) == link
