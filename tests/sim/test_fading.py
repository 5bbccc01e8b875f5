"""Sweeps of complex links."""

import functools
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import cfma
from cfma.sim import find_snr, read_curve, simulate
from cfma.sim.setup import Setup

STORED = Path(__file__).with_name("fading_v2.csv")
CHANNELS = {
    "rayleigh": cfma.Rayleigh(2, 2),
    "overloaded": cfma.Rician(3, 2, k_factor_db=3, path_gains_db=[0, -3, 3]),
    "sampled": cfma.SampledGains(cfma.Rayleigh(2, 3).sample(300, rng=1)),
    "fixed": cfma.FixedGains([1, 1 + 1j]),
    "alone": cfma.Rayleigh(1),
}


@functools.cache
def faded(kind="rayleigh", **options):
    return cfma.design(CHANNELS[kind], [2] * CHANNELS[kind].users, fer=0.05, n=64, **options)


def one(link, frames=2000, **options):
    return simulate(link, link.snr_db, errors=None, max_frames=frames, **options).points[0]


def normal(rng, shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def numpy_channel(x, rng, h):
    y = np.einsum("fak,kfn->fan", h, x)
    return y + normal(rng, y.shape)


def agree(point, wrong, frames=2000):
    table = [[wrong, frames - wrong], [point.frame_errors, point.frames - point.frame_errors]]
    return stats.fisher_exact(table).pvalue > 1e-3


def count_with_numpy(link, variance=0.0, frames=2000):
    """A plain loop, whose receiver gets gains with an error of this variance."""
    rng = np.random.default_rng(0)
    bits = [rng.integers(0, 2, (frames, size), np.uint8) for size in link.message_bits]
    h = link.channel_model.sample(frames, rng)
    y = numpy_channel([link.transmitter(k).encode(own) for k, own in enumerate(bits)], rng, h)
    told = h + variance**0.5 * normal(rng, h.shape)
    out = link.receiver().decode(y, h=told, noise_var=1 + link.users * link.power * variance)
    return int(np.any([(a != b).any(axis=1) for a, b in zip(out.bits, bits, strict=True)], 0).sum())


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("rayleigh", {}),
        ("rayleigh", {"scheme": "mmse"}),
        ("overloaded", {}),
        ("sampled", {"list_size": 2}),
        ("fixed", {}),
    ],
)
def test_every_kind_of_complex_link_counts_as_a_plain_loop_does(kind, options):
    link = faded(kind, **options)
    point = one(link)
    assert 25 < point.frame_errors < 200
    assert agree(point, count_with_numpy(link))
    assert sum(point.stage_errors) == point.frame_errors
    assert (point.outage is None) == (kind == "fixed")


def test_counts_do_not_depend_on_workers_back_end_or_interruptions(backend, monkeypatch, tmp_path):
    link, options = faded(), {"pilots": 8, "output": tmp_path / "r.csv"}
    frames = Setup(link).batch + 500
    one(link, 700, workers=1, **options)
    resumed = one(link, frames, workers=3, **options)
    assert read_curve(options["output"]).points[0].outage == pytest.approx(resumed.outage)
    monkeypatch.delenv("CFMA_BACKEND")
    assert resumed == one(link, frames, pilots=8, workers=1)


def test_a_stored_file_resumes_and_its_seed_gives_the_same_frames(tmp_path):
    link = cfma.Link.load(STORED.with_name("fading-link.json"))
    (stored,) = read_curve(STORED).points
    again = one(link, stored.frames, pilots=8)
    assert again.user_frame_errors == pytest.approx(stored.user_frame_errors, abs=1)
    output = shutil.copy(STORED, tmp_path)
    assert one(link, 1, pilots=8, output=output).user_bit_errors == stored.user_bit_errors
    with pytest.raises(ValueError, match="8 pilots"):
        one(link, 1, pilots=9, output=output)


def test_the_outage_bound_and_ebn0_follow_their_formulas():
    snrs = np.array([5, 15, 45])
    points = simulate(faded("alone"), snrs, max_frames=1).points
    exact = -np.expm1(-(2**2 - 1) / 10 ** (snrs / 10))
    assert [point.outage for point in points] == pytest.approx(exact, rel=0.15)
    link = faded("overloaded")
    energy = (1 + 10**-0.3 + 10**0.3) * link.power / 6
    assert one(link, 1).ebn0_db == pytest.approx(10 * math.log10(energy), abs=1e-4)


def test_estimation_errors_have_the_stated_variance():
    link = faded()
    ideal, variance = one(link), 1 / (2 * link.power)
    assert one(link, estimation_error_db=-200) == ideal
    piloted = one(link, pilots=2)
    assert piloted.frame_errors > 1.5 * ideal.frame_errors
    assert agree(piloted, count_with_numpy(link, variance))
    same = one(link, estimation_error_db=10 * math.log10(variance))
    assert same.frame_errors == pytest.approx(piloted.frame_errors, abs=2)


def test_a_channel_gets_the_gains_or_returns_its_own():
    link = faded()
    ideal = one(link)
    assert one(link, channel=link.channel) == ideal
    assert one(link, channel=lambda x, rng, gains: link.channel(x, rng, h=gains)) == ideal
    assert agree(ideal, one(link, channel=numpy_channel).frame_errors)
    strong = 10 * np.eye(2)
    assert one(link, channel=lambda x, rng: (link.channel(x, rng, h=strong), strong)).fer == 0
    fixed = faded("fixed")
    assert one(fixed, 500, channel=lambda x, rng: fixed.channel(x, rng)) == one(fixed, 500)
    assert one(fixed, 500, believed_gains=[1, 1 + 1j]) == one(fixed, 500)
    assert one(fixed, 500, believed_gains=[1, 1 - 1j]).fer > 0.9


def test_a_changed_channel_is_another_run(tmp_path):
    link = faded()

    def run(limit):
        def channel(x, rng, h):
            y = link.channel(x, rng, h=h)
            return np.where(abs(y) < limit, y, 0)

        return simulate(link, 30, max_frames=10, channel=channel, output=tmp_path / "r.csv")

    assert run(1e4).points[0].frames == run(1e4).points[0].frames == 10
    with pytest.raises(ValueError, match="another channel function"):
        run(100)


def test_the_search_finds_a_flat_curve_s_crossing():
    link = faded("alone")
    found = find_snr(link, 0.05, errors=200)
    assert found.interval[0] <= found.snr_db <= found.interval[1]
    assert found.snr_db == pytest.approx(link.snr_db, abs=0.7)
    assert found.min_snr_db == pytest.approx(10 * math.log10(-3 / math.log(0.95)), abs=0.2)


def test_the_default_points_and_their_picture_show_the_outage_bound():
    curve = simulate(faded("alone"), max_frames=100)
    predicted = [point.predicted_fer for point in curve.points]
    assert predicted[0] > 0.1
    assert predicted[-1] < 1e-3
    ax = cfma.plot.error_rates(curve, ax=Figure().add_subplot())
    bound = [[point.snr_db, point.outage] for point in curve.points]
    assert bound in [line.get_xydata().tolist() for line in ax.lines]
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert "outage bound" in names
    assert "capacity limit" not in names


def test_curves_share_the_line_of_a_bound_only_if_it_is_the_same():
    kinds = {"rayleigh": [10, 12], "overloaded": [12, 14]}
    first, other = (simulate(faded(kind), snrs, max_frames=1) for kind, snrs in kinds.items())
    twin = simulate(faded(scheme="mmse"), [12, 14], max_frames=1)
    ax = cfma.plot.error_rates([first, twin, other], ax=Figure().add_subplot())
    bounds = [list(line.get_xdata()) for line in ax.lines if line.get_marker() == "_"]
    assert bounds == [[10, 12, 14], [12, 14]]
    assert "path gains (0, -3, 3) dB" in " ".join(ax.get_legend().get_texts()[2].get_text().split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pilots": 1}, "pilots is 1; it must be from 2"),
        ({"estimation_error_db": math.nan}, "estimation_error_db is nan"),
        ({"estimation_error_db": 20}, "1% of the gain's power is -20"),
        ({"channel": lambda x: x[0]}, "must take the arguments"),
        ({"believed_gains": np.eye(2)}, "give estimation_error_db or pilots"),
        ({"radio": cfma.radio.Loop(adc_bits=8)}, "real-valued links only"),
        ({"channel": CHANNELS["rayleigh"]}, "goes to cfma.design"),
        ({"channel": lambda x, rng: x[0]}, r"channel\(x, rng, h\)"),
        ({"channel": lambda x, rng, h: x[0]}, r"must return \(\d+, 2, 64\)"),
        ({"channel": lambda x, rng, h: numpy_channel(x, rng, h).real}, "complex"),
        ({"channel": lambda x, rng, h: (x[0], h[:, 0])}, "returned h of shape"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        one(faded(), 1, **options)
