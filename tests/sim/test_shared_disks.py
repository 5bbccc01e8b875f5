"""Result files on disks as clusters have them: without locks or fsync, and with their own clock."""

import concurrent.futures
import errno
import itertools
import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from small_links import small_link

from cfma.sim import lock, read_curve, simulate

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs flock and signals")

REFUSALS = [524, errno.ENOSYS, errno.EIO, errno.EACCES, errno.EAGAIN, errno.EBADF, errno.ESTALE]


def refusing(code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    return refuse


def run(path, snr_db=15, frames=10):
    simulate(small_link(), snr_db, max_frames=frames, output=path, workers=1)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def saved(path):
    return [(point.snr_db, point.frames) for point in read_curve(path).points]


@pytest.fixture(params=["locks", "no locks", "locks at times"])
def any_disk(request, monkeypatch):
    monkeypatch.setattr(lock, "WATCH_SECONDS", 0.5)
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.01)
    if request.param != "locks":
        ways = [refusing(524)] + [lock._system_lock] * (request.param != "no locks")
        turns = itertools.cycle(ways)
        monkeypatch.setattr(lock, "_system_lock", lambda *given: next(turns)(*given))


@pytest.mark.parametrize("code", REFUSALS)
def test_a_disk_may_refuse_locks_and_fsync_with_any_error(code, tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", refusing(code))
    monkeypatch.setattr(os, "fsync", refusing(code))
    run(tmp_path / "r.csv")
    assert saved(tmp_path / "r.csv") == [(15, 10)]
    assert names(tmp_path) == ["r.csv"]


def test_jobs_that_share_a_file_keep_every_point(any_disk, tmp_path, monkeypatch):
    fsync = os.fsync  # A slow disk leaves the others time to read the old file.
    monkeypatch.setattr(os, "fsync", lambda descriptor: time.sleep(0.02) or fsync(descriptor))
    (tmp_path / "alias.csv").symlink_to("r.csv")
    paths = [tmp_path / "r.csv", tmp_path / "alias.csv"] * 2
    small_link()
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(run, paths, [11, 12, 13, 13], [10, 10, 30, 20]))
    assert saved(tmp_path / "r.csv") == [(11, 10), (12, 10), (13, 30)]
    assert names(tmp_path) == ["alias.csv", "r.csv"]


@pytest.mark.parametrize("skew", [-600, 600])
def test_a_live_job_keeps_its_lock_whatever_the_clocks_say(skew, tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", refusing(524))
    monkeypatch.setattr(lock, "STALE_SECONDS", 0.4)
    monkeypatch.setattr(lock, "WATCH_SECONDS", 0.3)
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.01)
    now, entered = time.time, threading.Event()
    monkeypatch.setattr(time, "time", lambda: now() + skew)

    def rival():
        with lock.locked(tmp_path / "r.csv"):
            entered.set()

    with lock.locked(tmp_path / "r.csv") as is_ours:
        threading.Thread(target=rival).start()
        assert not entered.wait(0.6)
        assert is_ours()
    assert entered.wait(10)


@pytest.mark.parametrize("age", [-600, 600])
def test_a_dead_job_s_lock_is_taken_over_whatever_its_date(age, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "WATCH_SECONDS", 0.02)
    monkeypatch.setattr(lock, "STALE_SECONDS", 0.1 if age < 0 else 300)
    (tmp_path / ".r.csv.lock").touch()
    (tmp_path / ".r.csv.lockdir").mkdir()
    os.utime(tmp_path / ".r.csv.lockdir", (time.time() - age,) * 2)
    run(tmp_path / "r.csv")
    assert names(tmp_path) == ["r.csv"]


def test_a_job_killed_in_a_save_leaves_nothing_after_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "WATCH_SECONDS", 0.02)
    small_link().save(tmp_path / "link.json")
    program = (
        "import cfma, os; os.fsync = lambda _: os.kill(os.getpid(), 9);"
        "cfma.simulate(cfma.Link.load('link.json'), 15, max_frames=10, output='r.csv')"
    )
    assert (
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == -signal.SIGKILL
    )
    assert len(names(tmp_path)) == 4
    run(tmp_path / "r.csv")
    assert names(tmp_path) == ["link.json", "r.csv"]


def test_a_suspended_job_that_lost_its_lock_loses_nobody_s_rows(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", refusing(524))
    monkeypatch.setattr(lock, "STALE_SECONDS", 0.05)
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 1000)
    meanwhile = [lambda: run(tmp_path / "r.csv", 12)]
    monkeypatch.setattr(os, "fsync", lambda _: meanwhile and meanwhile.pop()())
    run(tmp_path / "r.csv", 11)
    assert saved(tmp_path / "r.csv") == [(11, 10), (12, 10)]


def test_a_lock_that_cannot_be_made_names_the_user_s_file(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "mkdir", refusing(errno.EDQUOT))
    with pytest.raises(OSError) as caught:
        run(tmp_path / "r.csv")
    assert caught.value.filename == str(tmp_path / "r.csv")
