"""Sweeps that send each codeword through several draws of the channel."""

import functools
import itertools
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from command_line import run_cfma
from scipy import stats

import cfma
from cfma.sim import Point, read_curve, simulate

HERE = Path(__file__).parent
BLANK = Point(0, 0, 0, 1, 0, 0, (), (), (), "frames", 0)


@functools.cache
def stored_link():
    return cfma.Link.load(HERE / "fading-link.json")


def one(link, frames, **options):
    return simulate(link, link.snr_db, errors=None, max_frames=frames, **options).points[0]


def spoiler(link, is_lost):
    """A channel without noise that loses some frames, and the log of each call."""
    log = []

    def channel(x, rng):
        lost = is_lost(x[0], rng)
        log.append((x[0].copy(), lost))
        x[0] *= link.gains[0] * np.where(lost, -1, 1)[:, None]  # The next draw must not see this.
        return x[0]

    return channel, log


@functools.cache
def lone_link():
    return cfma.design([1], [1], snr_db=25, n=1024)


def test_counts_are_those_of_the_frames_in_their_order():
    link, frames = lone_link(), 512 * 3 + 700
    channel, log = spoiler(link, lambda x, rng: rng.random(len(x)) < 0.6 * (x[:, 0] > 0))
    point = one(link, frames, reuse=3, channel=channel, channel_name="spoiler", workers=1)
    assert len(log) == 6 and np.array_equal(log[0][0], log[2][0])
    assert not np.array_equal(log[2][0], log[3][0]) and not np.array_equal(log[0][1], log[1][1])
    in_order = np.reshape([lost for _, lost in log], (2, 3, 512)).mT.ravel()[:frames]
    codewords = np.flatnonzero(in_order) // 3
    assert point.frame_errors == point.stage_errors[0] == len(codewords)
    assert point.error_pairs == sum(a == b for a, b in itertools.combinations(codewords, 2))


def test_reuse_measures_the_same_rate_and_resumes_in_mid_codeword(tmp_path):
    link, options = stored_link(), {"reuse": 4, "pilots": 8}
    whole, plain = one(link, 3001, workers=1, **options), one(link, 3001, pilots=8)
    table = [[point.frame_errors, 3001 - point.frame_errors] for point in (whole, plain)]
    assert whole.error_pairs > 0 and stats.fisher_exact(table).pvalue > 1e-3
    for frames in (1, 1002, 3001):
        resumed = one(link, frames, workers=2, output=tmp_path / "r.csv", **options)
    assert resumed == whole and read_curve(tmp_path / "r.csv").points[0].interval == whole.interval
    with pytest.raises(ValueError, match="reuse 4"):
        one(link, 1, pilots=8, output=tmp_path / "r.csv")


def test_a_stored_file_of_version_3_resumes(tmp_path):
    (stored,) = read_curve(HERE / "reuse_v3.csv").points
    again = one(stored_link(), stored.frames, reuse=8)
    assert (again.frame_errors, again.error_pairs) == (stored.frame_errors, stored.error_pairs)
    output = Path(shutil.copy(HERE / "reuse_v3.csv", tmp_path))
    assert one(stored_link(), 1, reuse=8, output=output).frames == stored.frames
    output.write_text(output.read_text().replace(f",8,{stored.error_pairs},", ",8,0,"))
    with pytest.raises(ValueError, match="checksum"):
        read_curve(output)


@pytest.mark.parametrize("reuse", [2, 8, 64])
@pytest.mark.parametrize(
    ("bad", "loss"), [(1, 0.01), (0.01, 1), (0.002, 1), (0.05, 0.3), (0.99, 1)]
)
def test_intervals_cover_the_rate_however_the_errors_cluster(reuse, bad, loss):
    """A share of the codewords is bad, and loses each of its frames with some probability."""
    rng, covered = np.random.default_rng(reuse), 0
    for codewords in rng.integers(100, 3000, 400).tolist():
        lost = rng.binomial(reuse, loss, rng.binomial(codewords, bad))
        counts = {"frame_errors": int(lost.sum()), "error_pairs": int(lost @ (lost - 1)) // 2}
        low, high = replace(BLANK, frames=codewords * reuse, reuse=reuse, **counts).interval
        covered += low <= bad * loss <= high
    assert covered >= stats.binom.ppf(1e-3, 400, 0.95)


def test_intervals_are_no_wider_than_the_clustering_needs():
    def interval(**counts):
        return replace(BLANK, **counts).interval

    together = interval(frames=8000, frame_errors=80, error_pairs=280, reuse=8)
    assert together == pytest.approx(interval(frames=1000, frame_errors=10))
    apart = interval(frames=10**6, frame_errors=1000, error_pairs=3, reuse=8)
    assert apart == pytest.approx(interval(frames=10**6, frame_errors=1000), rel=0.01)


@pytest.mark.slow
def test_intervals_of_whole_sweeps_are_honest_where_plain_ones_are_not():
    link = lone_link()
    channel, _ = spoiler(link, lambda x, rng: (x[:, 0] > 0) & (rng.random(len(x)) < 0.9))
    options = {"reuse": 8, "channel": channel, "channel_name": "spoiler", "workers": 1}
    points = [one(link, 200, seed=seed, **options) for seed in range(100)]
    plain = [replace(point, reuse=1, error_pairs=0) for point in points]
    honest, naive = (
        sum(p.interval[0] <= 0.45 <= p.interval[1] for p in s) for s in (points, plain)
    )
    assert naive < 75 < 90 <= honest


@pytest.mark.parametrize(("share", "suggested"), [(0.3, False), (0.8, True)])
def test_the_command_suggests_it_when_the_transmitters_are_slow(share, suggested, monkeypatch):
    assert 0 < cfma.sim.transmitters_share(stored_link()) < 1
    monkeypatch.setattr("cfma.sim.transmitters_share", lambda *_, **__: share)
    command = "simulate", HERE / "fading-link.json", "--snr-db", 20, "--max-frames", 10
    assert ("--reuse 8" in run_cfma(*command).err) == suggested
    assert run_cfma(*command, "--reuse", 2).err == ""
    assert "--reuse is 0" in run_cfma(*command, "--reuse", 0).err
