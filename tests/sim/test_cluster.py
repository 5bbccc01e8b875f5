"""Sweeps on a real Dask scheduler with worker processes, all on the loopback interface."""

import os
import signal
import socket
import sys
import threading
import types

import dask
import distributed
import pytest
from command_line import run_cfma
from small_links import BATCH, small_link

import cfma
from cfma.sim import cluster, read_curve, simulate

pytestmark = pytest.mark.slow

LOOPBACK = {
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    "worker_dashboard_address": None,
}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def test_the_command_gives_the_local_counts_on_a_scheduler(client, tmp_path):
    link = small_link()
    link.save(tmp_path / "link.json")
    command = "simulate", tmp_path / "link.json", "--snr-db", link.snr_db, "--errors", 200, "--json"
    (there,) = run_cfma(*command, "--scheduler", client.scheduler.address).json()["points"]
    (here,) = run_cfma(*command, "--workers", 1).json()["points"]
    assert there | {"seconds": 0} == here | {"seconds": 0}


@pytest.mark.parametrize("shared_bytes", [0, cluster.SHARED_BYTES])
def test_a_fading_link_gives_the_local_counts(client, shared_bytes, monkeypatch):
    monkeypatch.setattr(cluster, "SHARED_BYTES", shared_bytes)
    gains = cfma.SampledGains(cfma.Rayleigh(2, 2).sample(100, rng=0))
    link = cfma.design(gains, [2, 2], snr_db=15, n=64)
    options = {"snr_db": [14, 15], "errors": None, "max_frames": 5000, "pilots": 4}
    assert simulate(link, client=client, **options) == simulate(link, **options)


def test_a_task_s_own_error_comes_back(client):
    def channel(x, rng):
        raise FileNotFoundError("taps.npy")

    with pytest.raises(FileNotFoundError, match="taps"):
        simulate(small_link(), 15, client=client, channel=channel, channel_name="broken")


def test_a_worker_killed_in_mid_run_changes_nothing(client, tmp_path):
    link, calls, killed = small_link(), tmp_path / "calls", tmp_path / "killed"

    def fatal(x, rng):
        with calls.open("a") as file:
            file.write(".")
        if calls.stat().st_size >= 5 and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return link.channel(x, rng)

    options = {"errors": None, "max_frames": 10 * BATCH, "channel_name": "own"}
    there = simulate(link, link.snr_db, client=client, channel=fatal, **options)
    assert killed.exists()
    assert there == simulate(link, link.snr_db, channel=link.channel, **options)


@pytest.fixture(scope="module")
def touchy_client():
    """Its scheduler blames a task for the first death of a worker, not for the fourth."""
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("shared_bytes", [0, cluster.SHARED_BYTES])
def test_a_batch_that_dask_blames_wrongly_is_run_again(
    touchy_client, shared_bytes, tmp_path, monkeypatch
):
    monkeypatch.setattr(cluster, "SHARED_BYTES", shared_bytes)
    link, killed = small_link(), tmp_path / "killed"

    def preempted(x, rng):
        if not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        print("A channel may print.")
        return link.channel(x, rng)

    options = {"errors": None, "max_frames": BATCH, "channel_name": "own"}
    there = simulate(link, link.snr_db, client=touchy_client, channel=preempted, **options)
    assert killed.exists()
    assert there == simulate(link, link.snr_db, channel=link.channel, **options)


def test_a_batch_that_kills_its_workers_ends_the_sweep(touchy_client):
    def fatal(x, rng):
        os.kill(os.getpid(), signal.SIGKILL)

    options = {"max_frames": 10, "channel": fatal, "channel_name": "fatal"}
    with pytest.raises(ConnectionError, match=r"frames 0 to 9 at 15 dB seem to kill.* signal 9"):
        simulate(small_link(), 15, client=touchy_client, **options)


def test_a_worker_that_lacks_a_module_gives_the_cause(client, monkeypatch):
    module = types.ModuleType("only_here")
    exec("def channel(x, rng): return x[0]", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    with pytest.raises(ConnectionError, match=r"No module named 'only_here'\. Install"):
        simulate(small_link(), 15, client=client, channel=module.channel)
    exec("def serve(*order): pass", vars(module))
    monkeypatch.setattr(cluster, "_serve", module.serve)  # As if cfma itself were missing there.
    with pytest.raises(ConnectionError, match="No module named 'only_here'"):
        simulate(small_link(), 15, client=client)


def test_a_worker_with_another_release_is_refused(client, monkeypatch):
    monkeypatch.setattr("cfma.__version__", "0.0.1")
    with pytest.raises(ConnectionError, match=r"this machine has 0\.0\.1"):
        simulate(small_link(), 15, client=client)


def test_a_channel_that_cannot_travel_is_named(client):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="channel cannot be sent"):
        simulate(small_link(), 15, client=client, channel=lambda x, rng: lock and x[0])


def test_a_cluster_without_workers_gets_a_word_and_the_time_limit_holds(tmp_path):
    small_link().save(tmp_path / "link.json")
    options = "--snr-db", 15, "--max-time", "0.1s", "-o", tmp_path / "r.csv"
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as empty:
        address = empty.scheduler_address
        done = run_cfma("simulate", tmp_path / "link.json", *options, "--scheduler", address)
    assert done.status == 1
    assert "cfma: waiting for the Dask cluster: it has no workers\n" in done.err
    (point,) = read_curve(tmp_path / "r.csv").points
    assert (point.stop, point.seconds) == ("not run", 0)


def test_a_closed_client_is_a_connection_error(client):
    closed = distributed.Client(client.scheduler.address, set_as_default=False)
    closed.close()
    with pytest.raises(ConnectionError, match="closed"):
        simulate(small_link(), 15, client=closed)


def test_a_scheduler_that_does_not_answer_fails_the_job(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ConnectionError, match="no Dask scheduler answers"):
            simulate(small_link(), 15, client=address)
    with pytest.raises(ValueError, match="HOST:8786"):
        simulate(small_link(), 15, client="tcp://127.0.0.1:port")
