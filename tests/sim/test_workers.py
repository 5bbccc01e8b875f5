"""The processes of a sweep, and how many it starts."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from small_links import BATCH, one, small_link

from cfma.sim import cores, workers
from cfma.sim.processes import Processes


@pytest.fixture(scope="module")
def link():
    return small_link()


def test_worker_processes_give_the_same_counts_even_if_killed(link, monkeypatch):
    served = []
    run = Processes.run

    def spy(self, *task):
        while not served and run(self, *task) is None and not self._failed:
            time.sleep(0.02)
        if len(served) == 2:
            os.kill(self._pool.submit(os.getpid).result(), signal.SIGTERM)
        served.append(run(self, *task))
        return served[-1]

    options = {"errors": None, "max_frames": 6 * BATCH}
    expected = one(link, workers=1, **options)
    monkeypatch.setattr(Processes, "run", spy)
    monkeypatch.setattr(workers, "PROCESS_AFTER_SECONDS", 0)
    monkeypatch.setattr(workers._Local, "task_seconds", 0)
    monkeypatch.setattr(workers, "GIL_WORKERS", 0)
    assert one(link, workers=1, **options) == expected
    assert [outcome is not None for outcome in served] == [True] * 2 + [False] * 4


UNGUARDED_SCRIPT = """
import signal, sys, cfma
from cfma.sim import processes, workers
signal.signal(signal.SIGINT, signal.default_int_handler)
workers.GIL_WORKERS = workers.PROCESS_AFTER_SECONDS = 0
run, said = processes.Processes.run, []
def spy(*task):
    outcome = run(*task)
    if not said and bool(outcome) == (sys.argv[2] == "serving"):
        said.append(print("now", flush=True))
    return outcome
processes.Processes.run = spy
print("script", flush=True)
try:
    cfma.simulate(cfma.Link.load(sys.argv[1]), 30, max_seconds=120, workers=1)
except cfma.sim.SweepInterrupted:
    print("interrupted")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
@pytest.mark.parametrize("moment", ["starting", "serving"])
def test_processes_need_no_main_guard_and_end_with_the_sweep(link, moment, tmp_path):
    """Ctrl-C while they start is silent, and ``kill -9`` while they serve leaves none behind."""
    link.save(tmp_path / "link.json")
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    command = [sys.executable, tmp_path / "script.py", tmp_path / "link.json", moment]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as script:
        assert [script.stdout.readline() for _ in range(2)] == ["script\n", "now\n"]
        assert psutil.Process(script.pid).children()
        if moment == "starting":
            time.sleep(0.1)
            os.killpg(script.pid, signal.SIGINT)
            assert script.communicate(timeout=60) == ("interrupted\n", "")
        else:
            script.kill()
            assert script.communicate(timeout=60)[0] == ""  # A child would hold the pipes open.


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("3:cpu,cpuacct:/a", {"cpu/a/cpu.cfs_quota_us": "50", "cpu/a/cpu.cfs_period_us": "99"}, 1),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_the_cores_respect_a_cpu_quota(membership, files, expected, tmp_path, monkeypatch):
    for name, text in (files | {"self": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    monkeypatch.setattr(cores, "GROUPS", tmp_path)
    monkeypatch.setattr(cores, "MEMBERSHIP", tmp_path / "self")
    assert cores.local_cores() == expected


def test_an_empty_quota_file_stops_no_sweep(tmp_path, monkeypatch):
    (tmp_path / "cpu.max").touch()
    (tmp_path / "self").write_text("0::/\n")
    monkeypatch.setattr("loky.cpu_count", lambda: int(""))  # As loky 3.4 fails on that file.
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 5}, raising=False)
    monkeypatch.setattr(cores, "GROUPS", tmp_path)
    monkeypatch.setattr(cores, "MEMBERSHIP", tmp_path / "self")
    assert cores.local_cores() == 3
