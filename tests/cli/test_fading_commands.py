"""The commands on complex links."""

import re

import numpy as np
import pytest
from command_line import run_cfma

import cfma

GAINS = cfma.Rayleigh(2, 3).sample(50, rng=0)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", np.asfortranarray(GAINS).astype(">c16"))
    np.save("flat.npy", GAINS[0])
    np.save("objects.npy", np.array([None]))
    np.savez("h.npz", h=GAINS)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "h.npy").read_bytes()[:-9])


@pytest.mark.parametrize(
    ("options", "channel"),
    [
        ("--fading rayleigh", cfma.Rayleigh(2)),
        ("--fading Rayleigh --rates 3,3,3 --antennas 4", cfma.Rayleigh(3, 4)),
        ("--fading rayleigh --users 1 --path-gains-db −3", cfma.Rayleigh(1, 1, [-3])),
        ("--fading rician --k-factor-db 9 --path-gains-db 0,-6", cfma.Rician(2, 1, 9, [0, -6])),
        ("--sampled-gains h.npy --antennas 3 --scheme mmse", cfma.SampledGains(GAINS)),
        ("--gains 1,1+1i", cfma.FixedGains([1, 1 + 1j])),
        ("--gains 1,j;2,-1", cfma.FixedGains([[1, 1j], [2, -1]])),
    ],
)
def test_design_options_make_the_channel(options, channel):
    rates = [] if "--rates" in options else ["--rates", 3]
    command = "design", *options.split(), *rates, "--snr-db", 25, "--n", 64, "-o", "link.json"
    printed = run_cfma(*command, "--json").json()
    link = cfma.Link.load("link.json")
    assert (link.channel_model, link.rates) == (channel, (3,) * channel.users)
    assert (printed["channel"], printed["antennas"]) == (str(channel), channel.antennas)
    assert link.scheme == ("mmse" if "mmse" in options else "cfma")


def test_simulate_prints_the_counts_of_the_function_and_the_outage_bound():
    design = "--fading rayleigh --antennas 2 --rates 3 --fer 0.05 --n 64"
    sweep = "--snr-db 20 --max-frames 500 --pilots 4 --estimation-error-db -30 -o r.csv"
    status, out, err = run_cfma("simulate", *design.split(), *sweep.split())
    assert (status, err) == (0, "")
    link = cfma.design(cfma.Rayleigh(2, 2), [3, 3], fer=0.05, n=64)
    curve = cfma.simulate(link, 20, max_frames=500, pilots=4, estimation_error_db=-30)
    (point,) = curve.points
    assert re.search(rf"outage .*\n.* 500 +{point.frame_errors} .* {point.outage:.1e} ", out)
    assert cfma.sim.read_curve("r.csv").run == curve.run
    link.save("link.json")
    status, _, err = run_cfma("region", "link.json")
    assert (status, "regions are drawn for real gains" in err) == (2, True)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("design --fading nakagami", "rayleigh or rician"),
        ("design --antennas 2", "--antennas needs --fading"),
        ("design --gains 1,1j --users 3", "--gains has 2"),
        ("design --gains 1,2;2,1 --antennas 2", "write a gain as 1+0j"),
        ("simulate --n 64 --max-list-size 4", "at most the link's, 1"),
        ("design --gains 1,2 --fading rayleigh", "give one of them"),
        ("design --fading rayleigh --k-factor-db 3", "needs --fading rician"),
        ("design --fading rayleigh --users 3 --rates 1,1", "rates"),
        ("design --fading rayleigh --users 1e12 --path-gains-db 0", "users is"),
        ("design --path-gains-db 0,0", "needs --fading"),
        ("design --scheme mmse", "scheme"),
        ("design --sampled-gains flat.npy", "(samples, antennas, users)"),
        ("design --sampled-gains objects.npy", "numpy.save"),
        ("design --sampled-gains cut.npy", "numpy.save"),
        ("design --sampled-gains h.npz", "numpy.save"),
        ("design --sampled-gains h.npy -o ./h.npy", "both an input"),
        ("simulate --sampled-gains h.npy -o ./h.npy", "both an input"),
        ("simulate --n 64 --pilots 4", "complex links"),
        ("region --gains 1,1j", "real gains only"),
    ],
)
def test_mistakes_get_one_line(command, message):
    status, _, err = run_cfma(*command.split())
    assert (status, err.count("\n")) == (2, 1)
    assert message in err


@pytest.mark.parametrize(("fer", "warns"), [(0.3, False), (1e-3, True)])
def test_too_few_sampled_gains_get_a_warning(fer, warns):
    status, _, err = run_cfma("design", "--sampled-gains", "h.npy", "--n", 64, "--fer", fer)
    assert (status, "these 50 matrices" in err) == (0, warns)
