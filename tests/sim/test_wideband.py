"""Sweeps, timing and commands on wideband links."""

import functools
import json

import numpy as np
import pytest
from command_line import run_cfma
from scipy import stats

import cfma
from cfma import theory
from cfma.sim import find_snr, measure_speed, read_curve, simulate

GRID = cfma.Grid(12, spacing_hz=120e3)
CHANNELS = {
    "still": cfma.TDL("C300", 2, 2, GRID),
    "moving": cfma.TDL("D30", 2, 3, GRID, doppler_hz=3000),
    "sampled": cfma.SampledGains(cfma.TDL("C300", 2, 2, GRID).sample(300, rng=1), grid=GRID),
}


@functools.cache
def wide(kind="still"):
    return cfma.design(CHANNELS[kind], [2, 2], fer=0.05)


def one(link, frames=2000, **options):
    return simulate(link, link.snr_db, errors=None, max_frames=frames, **options).points[0]


def numpy_channel(x, rng, h):
    each_sample = np.repeat(h, GRID.n // h.shape[-1], axis=-1)
    y = np.einsum("fakn,kfn->fan", each_sample, x)
    return y + rng.normal(0, 0.5**0.5, (*y.shape, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    "kind",
    ["still", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("moving", "sampled"))],
)
def test_a_sweep_counts_as_a_plain_loop_does(kind):
    link, rng = wide(kind), np.random.default_rng(0)
    bits = rng.integers(0, 2, (2, 2000, link.message_bits[0]), np.uint8)
    h = link.channel_model.sample(2000, rng)
    y = numpy_channel([link.transmitter(k).encode(bits[k]) for k in range(2)], rng, h)
    wrong = (link.receiver().decode(y, h=h).bits != bits).any(axis=(0, 2)).sum()
    point = one(link, reuse=2)
    assert 25 < point.frame_errors == sum(point.stage_errors) < 200
    table = [[errors, 2000 - errors] for errors in (wrong, point.frame_errors)]
    assert stats.fisher_exact(table).pvalue > 1e-3


@pytest.mark.slow
def test_counts_do_not_depend_on_workers_back_end_or_interruptions(backend, monkeypatch, tmp_path):
    link, output = wide("moving"), tmp_path / "r.csv"
    one(link, 300, workers=1, pilots=16, output=output)
    resumed = one(link, 1500, workers=2, pilots=16, output=output)
    monkeypatch.delenv("CFMA_BACKEND")
    assert resumed == one(link, 1500, workers=1, pilots=16)
    assert resumed.frame_errors > one(link, 1500).frame_errors


@pytest.mark.slow
def test_the_outage_bound_is_that_of_the_theory():
    link = wide()
    found = find_snr(link, 0.05)
    exact = theory.outage_snr_db(link.channel_model, link.rates, 0.05, samples=20_000)
    assert found.min_snr_db == pytest.approx(exact, abs=0.3) and exact < found.snr_db
    (point,) = simulate(link, exact, max_frames=1).points
    assert point.outage == pytest.approx(0.05, rel=0.2)
    assert point.ebn0_db == pytest.approx(exact - 10 * np.log10(2), abs=1e-4)


def test_a_channel_may_tell_the_receiver_gains_with_other_runs():
    link = wide()
    ideal = one(link, 500)
    assert one(link, 500, channel=link.channel) == ideal

    def told(change):
        return one(link, 500, channel=lambda x, rng, h: (link.channel(x, rng, h=h), change(h)))

    assert abs(told(lambda h: np.repeat(h, 2, axis=-1)).frame_errors - ideal.frame_errors) <= 5
    assert told(lambda h: h[..., :1]).fer > 0.5
    with pytest.raises(ValueError, match="runs that divides 144"):
        told(lambda h: h[..., :5])


def test_the_receiver_is_timed_on_frames_that_it_decodes():
    speed = measure_speed(wide().at(snr_db=30), frames=64, seconds=0)
    assert speed.frame_errors == 0 and sum(speed.steps.values()) == pytest.approx(1)


@pytest.mark.slow
def test_the_commands_take_what_design_wrote(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", CHANNELS["sampled"].h)
    options = "--antennas 2 --subcarriers 12 --spacing-hz 120e3 --rates 2 --fer 0.05"
    for source, kind in [("--sampled-gains h.npy", "sampled"), ("--fading tdl-c300", "still")]:
        assert run_cfma(*f"design {source} {options} -o link.json".split()).status == 0
        assert cfma.Link.load("link.json") == wide(kind)
    printed = json.loads(run_cfma("info", "link.json", "--json").out)
    assert (printed["is_wideband"], printed["grid"]["subcarriers"]) == (True, 12)
    assert printed["user_fer"] == pytest.approx(wide().user_fer)
    for line in [
        f"simulate link.json --snr-db {wide().snr_db} --max-frames 500 -o r.csv",
        "plot r.csv -o r.png",
        "bench link.json --frames 16 --seconds 0",
    ]:
        assert run_cfma(*line.split()).status == 0
    assert read_curve("r.csv").points[0].frame_errors == one(wide(), 500).frame_errors


@pytest.mark.slow
def test_a_design_for_the_worst_user_with_a_shorter_shaping_list():
    options = "--fading rayleigh --n 256 --user-fer 0.1 --list-size 4 --shaping-list-size 2 --json"
    printed = json.loads(run_cfma("design", "--antennas", 2, *options.split()).out)
    assert 0.08 < max(printed["user_fer"]) <= 0.1 < printed["fer"]
    assert (printed["list_size"], printed["shaping_list_size"]) == (4, 2)
