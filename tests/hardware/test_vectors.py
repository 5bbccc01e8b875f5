"""The vector files, read by Icarus Verilog and by a plain parser."""

import functools
import hashlib
import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from command_line import run_cfma

import cfma

SOURCES = sorted(Path(__file__).parent.glob("*.v"))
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
    link = design(name)
    link.save(folder / "link.json")
    return link, run_cfma("vectors", folder / "link.json", "-o", folder, "--json", *options).json()


def simulate(folder, manifest):
    sizes = {
        "USERS": manifest["users"],
        "STAGES": manifest["stages"],
        "VALUES": manifest["frames"] * manifest["n"],
    }
    parameters = [f"-Pfirst_stage_bench.{name}={value}" for name, value in sizes.items()]
    subprocess.run(["iverilog", "-g2012", *parameters, "-o", "b", *SOURCES], cwd=folder, check=True)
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
@pytest.mark.parametrize("name", LINKS)
def test_verilog_gets_the_same_first_stage(tmp_path, name):
    link, manifest = write(tmp_path, name, "--first-frame", 2**40)
    done = simulate(tmp_path, manifest)
    assert done.returncode == 0 and f"PASS: {4 * link.n} values" in done.stdout
    assert "WARNING" not in done.stdout


@needs_iverilog
def test_the_bench_can_fail(tmp_path):
    _, manifest = write(tmp_path, "three users")
    path = tmp_path / "user2_dither.hex"
    lines = path.read_text().split()
    path.write_text("\n".join([*lines[:-1], f"{int(lines[-1], 16) ^ 1:04x}"]))
    done = simulate(tmp_path, manifest)
    assert done.returncode != 0 and "FAIL: 1 of 256" in done.stdout
    for name in ("input.hex", "stage0_filtered.hex"):
        (tmp_path / name).unlink()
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
