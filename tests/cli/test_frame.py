import errno
import json
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from command_line import run_cfma

import cfma
from cfma.cli import app
from cfma.cli.common_options import option_groups
from cfma.cli.printing import JobFailedError, print_json


@pytest.fixture
def add_command(monkeypatch):
    monkeypatch.setattr(app, "registered_commands", list(app.registered_commands))
    return app.command("trial")


def test_the_module_runs_without_heavy_imports():
    command = [sys.executable, "-X", "importtime", "-m", "cfma", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert cfma.__version__ in done.stdout
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"scipy", "matplotlib", "distributed", "sigmf"}


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (ValueError("n is 3"), 2, "n is 3"),
        (OSError(errno.ENOENT, "No such file", "a.json"), 2, "a.json: No such file"),
        (OSError(errno.ENOSPC, "No space", "a.csv"), 1, "a.csv: No space"),
        (JobFailedError("3 frames failed"), 1, "3 frames failed"),
    ],
)
def test_errors_become_one_line_and_a_status(add_command, error, status, message):
    @add_command
    def trial():
        raise error

    assert run_cfma("trial") == (status, "", f"cfma: error: {message}\n")


def test_unknown_commands_are_bad_usage():
    assert run_cfma("frobnicate").status == 2


def test_a_dataclass_becomes_options(add_command):
    @dataclass
    class Size:
        width: int = 1
        height: int = 2

    @add_command
    @option_groups
    def trial(size: Size, depth: int = 3):
        print(size.width * size.height * depth)

    assert run_cfma("trial", "--width", 5).out == "30\n"


def test_json_is_strict(capsys):
    print_json({"a": np.array([1.0, np.inf]), "b": (np.int64(2), float("nan"))})
    assert json.loads(capsys.readouterr().out) == {"a": [1.0, None], "b": [2, None]}
