"""The commands' options for wideband channels, and ``cfma info``."""

import json
from pathlib import Path

import numpy as np
import pytest
from command_line import run_cfma

import cfma
from cfma.cli.channel_options import ChannelOptions

DATA = Path(__file__).parents[1] / "data"


def test_each_option_reaches_the_channel(tmp_path):
    grid = {"subcarriers": 24, "symbols": 7, "pilot_symbols": "0,3", "spacing_hz": 15e3}
    paths = {"doppler_hz": 70, "delay_spread_s": 1e-7, "correlation": "high"}
    chosen = ChannelOptions(fading="TDL-D", path_gains_db="0,3,6", **grid, **paths).chosen(None)
    own = cfma.Grid(24, 7, (0, 3), 15e3)
    assert chosen.channel == cfma.TDL("D", 3, 1, own, path_gains_db=[0, 3, 6], **paths)
    np.save(tmp_path / "h.npy", h := chosen.channel.sample(3, rng=0)[..., ::5])
    sampled = ChannelOptions(sampled_gains=tmp_path / "h.npy", subcarriers=24, pilot_symbols="none")
    assert sampled.chosen(None).channel == cfma.SampledGains(h, grid=cfma.Grid(24, 14, ()))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--fading tdl-x", "tdl-c300"),
        ("--fading tdl-a", "--delay-spread-s is missing"),
        ("--fading TDLC300 --delay-spread-s 1e-7", "only --fading tdl-a to tdl-e take one"),
        ("--fading tdl-a --delay-spread-s 30", "--delay-spread-s is 30"),
        ("--fading tdl-a30 --symbols 7", "--pilot-symbols is"),
        ("--fading tdl-a30 --subcarriers 9000", "--subcarriers is 9000"),
        ("--fading tdl-a30 --correlation some", "--correlation is 'some'"),
        ("--fading rayleigh --doppler-hz 5", "--doppler-hz needs a wideband model"),
        ("--subcarriers 12", "--subcarriers needs a wideband channel"),
        ("--sampled-gains h.npy --symbols 12", "--symbols needs --subcarriers"),
    ],
)
def test_bad_options_are_named(options, words):
    result = run_cfma("design", *options.split())
    assert result.status == 2 and words in result.err


def test_an_adc_on_a_wideband_link_is_not_sent_to_the_radio_commands():
    options = "--fading tdl-a30 --subcarriers 6 --users 1 --rates 2 --fer 0.1 --adc-bits 8"
    result = run_cfma("simulate", *options.split())
    assert result.status == 2 and "cfma.sim.simulate_slots" in result.err


@pytest.mark.parametrize("name", ["v1-relay", "v2-fixed", "v2-sampled"])
def test_info_describes_a_saved_link(name):
    link = cfma.Link.load(path := DATA / f"link-{name}.json")
    text = run_cfma("info", path).out
    assert text.startswith(str(link)) and text.count("user_fer") == link.is_complex
    printed = json.loads(run_cfma("info", path, "--json").out)
    assert (printed["fingerprint"], printed["fer"]) == (link.fingerprint, link.fer)
