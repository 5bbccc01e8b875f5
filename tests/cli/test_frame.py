import errno
import inspect
import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from command_line import run_cfma

import cfma
from cfma._util import BadValueError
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
        (BadValueError("n is 3"), 2, "n is 3"),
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


@pytest.mark.parametrize("fault", [ValueError, TypeError, OverflowError])
def test_a_fault_of_ours_is_not_called_the_user_s(add_command, fault):
    @add_command
    def trial():
        raise fault("operands could not be broadcast together")

    with pytest.raises(fault, match="broadcast") as caught:
        run_cfma("trial")
    assert "fault in cfma" in caught.value.__notes__[0]


def test_typer_parses_no_number_of_any_command():
    for command in app.registered_commands:
        for name, parameter in inspect.signature(command.callback).parameters.items():
            assert not re.search(r"\b(int|float)\b", str(parameter.annotation)), name
    assert run_cfma("design", "--n", "6.4e1", "--snr-db", "−3", "--rates", "5e−2").status == 0
    assert run_cfma("design", "--n", "1.5") == (
        2,
        "",
        "cfma: error: --n is '1.5'; it must be a whole number\n",
    )


@pytest.mark.parametrize(
    ("unbuffered", "words"), [("", "design --n 64"), ("1", "design --n 64"), ("", "--help")]
)
def test_a_closed_pipe_ends_quietly(unbuffered, words):
    read, write = os.pipe()
    os.close(read)
    command = [sys.executable, "-m", "cfma", *words.split()]
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    done = subprocess.run(command, stdout=write, stderr=subprocess.PIPE, env=environment)
    os.close(write)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_design_shows_its_time_on_a_terminal_only(terminal, monkeypatch):
    monkeypatch.setattr("cfma._util.progress.on_terminal", lambda: terminal)
    monkeypatch.setattr("cfma._util.progress._BUSY_SECONDS", 1e-3)
    status, _, err = run_cfma("design", "--n", 64)
    assert status == 0
    assert re.fullmatch(r"(\rdesigning the link: \d+ s)+\r +\r" if terminal else "", err)
