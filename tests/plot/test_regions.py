"""Region pictures, `cfma region`, and the example that redraws the paper."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from command_line import run_cfma
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import cfma
from cfma import plot, theory
from cfma.plot import three_users

H = [1, 2**0.5]


def axes(projection=None):
    return Figure().add_subplot(projection=projection)


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label().startswith(label))
    return found.get_xydata()


def test_two_users():
    ax = axes()
    assert plot.region(H, 1.2, ax=ax) is ax
    assert ax.get_title().endswith("Case II") and "bits per real sample" in ax.get_xlabel()
    face = line(ax, "dominant face")
    face = face[np.isfinite(face[:, 0])]
    assert_allclose(face.sum(axis=1), 1.100817, atol=1e-6)
    assert theory.reachable(H, 1.2, face).all()
    plot.mark_rates([2, 0.1], ax)
    assert line(ax, "rates").tolist() == [[2, 0.1]] and ax.get_xlim()[1] > 2
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().y1 < ax.xaxis.label.get_window_extent().y0


@pytest.mark.parametrize(
    ("power", "matrix"), [(1, None), (4, [[1, 1], [1, 2]]), (99, [[2, 1], [0, 1]]), (4, [[1, 1]])]
)
def test_no_face_is_drawn_where_none_is_reached(power, matrix):
    ax = plot.region(H, power, coefficients=matrix, ax=axes())
    assert ax.patches
    assert not any(each.get_label().startswith("dominant") for each in ax.lines)


def test_several_receivers_shade_the_intersection():
    gains = [[1, 2], [1.5, 1]]
    corners = plot.region(gains, 2, ax=axes()).patches[0].get_xy()[1:-1]
    assert_allclose([max(theory.min_power(h, point) for h in gains) for point in corners], 2)


def test_a_relay_is_marked_beyond_the_capacity_region(tmp_path):
    link = cfma.design([1, 1], [2, 2], snr_db=20, n=64, coefficients=[[1, 1]])
    ax = plot.link_region(link, ax=axes())
    assert line(ax, "link").tolist() == [[2, 2]]
    assert ax.patches[0].get_path().contains_point((2, 2))
    assert line(ax, "capacity").sum(axis=1).max() < 4
    link.save(tmp_path / "link.json")
    report = run_cfma("region", tmp_path / "link.json", "--json").json()
    assert (report["rates"], report["snr_db"], report["reached"]) == ([2, 2], 20, True)
    assert run_cfma("region", tmp_path / "link.json", "--snr-db", 3).status == 2
    with pytest.raises(TypeError, match="link has type str"):
        plot.link_region("link.json")


def test_the_three_user_strips_cover_what_is_reachable():
    h = np.array([1, -1.2, 0.9])
    corners = np.array([theory.cancellation_rates(h, 3, order) for order in three_users._ORDERS])
    strips = three_users.reached_strips(h, 3, corners)
    left, right = (strips[:, 0] + strips[:, 3]) / 2, (strips[:, 1] + strips[:, 2]) / 2
    inward = np.array([1, -1, 0]) * 2e-3
    wide = right[:, 0] - left[:, 0] > 0.01
    assert wide.sum() > 150
    assert theory.reachable(h, 3, np.r_[left[wide] + inward, right[wide] - inward]).all()
    assert not theory.reachable(h, 3, np.r_[left[wide] - inward, right[wide] + inward]).any()


def test_the_case_map_follows_theorem_3():
    for case, area in enumerate(plot.case_map(ax=axes()).collections, 2):
        edge = area.get_paths()[0].vertices
        for snr in edge[edge.max(axis=1) < 9.9][::40]:
            assert theory.two_user_case(np.sqrt(snr), [0.999, 1.001]).case.tolist() == [
                case - 1,
                case,
            ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gains": [1, 1, 1, 1]}, "two or three users"),
        ({"gains": [1, 1, 1]}, "needs '3d'"),
        ({"gains": [1, 1, 1], "interference": [1, 1, 1]}, "only for two users"),
        ({"power": 0}, "positive"),
        ({"coefficients": [[1, 1], [1, 1]]}, "singular"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        plot.region(**{"gains": H, "power": 4, "ax": axes()} | change)


def test_command_for_two_users(tmp_path):
    picture = tmp_path / "region.png"
    done = run_cfma("region", "--gains", "1,1.414", "--snr-db", 6, "--plot", picture)
    assert done.status == 0 and "III" in done.out
    assert picture.read_bytes().startswith(b"\x89PNG")
    report = run_cfma("region", "--snr-db", 0, "--rates", "0.4,0.6", "--json").json()
    assert (report["case"], report["reached"], report["beta_interval"]) == (1, False, [None, None])
    assert report["sum_capacity"] == pytest.approx(1)
    assert run_cfma("region", "--coefficients", "1,1", "--rates", "1,1.4", "--json").json()[
        "reached"
    ]


def test_command_for_three_users(tmp_path):
    options = "--gains", "1,1,1", "--snr-db", 9, "--rates", "0.5,0.6,0.7"
    report = run_cfma("region", *options, "--json", "--plot", tmp_path / "r.svg").json()
    assert sum(report["design_rates"]) == pytest.approx(report["sum_capacity"])
    assert "<svg" in (tmp_path / "r.svg").read_text()


def test_command_for_the_dirty_channel():
    done = run_cfma("region", "--gains", "1,1", "--snr-db", 20, "--interference", "10,10")
    assert done.status == 0 and "1.8789, 1.8789" in done.out


@pytest.mark.parametrize(
    "options",
    [
        "--gains 1",
        "--snr-db 999",
        "--rates 1",
        "--plot r.doc",
        "--plot no/r.png",
        "--interference 1",
    ],
)
def test_command_refuses_before_it_prints(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = run_cfma("region", *options.split())
    assert (done.status, done.out) == (2, "") and "error" in done.err


def test_command_names_the_missing_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.backend_bases", None)
    assert run_cfma("region").status == 0
    assert "extra 'plot'" in run_cfma("region", "--plot", tmp_path / "r.png").err


def test_the_example_redraws_the_paper(tmp_path):
    """All ten figures are drawn in bench/."""
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "paper_figures.py"))
    example["main"]([str(tmp_path), "--only", "7"])
    assert len(list(tmp_path.glob("figure*.png"))) == 1 and not plt.get_fignums()
    tables = (tmp_path / "tables.txt").read_text()
    assert "1.6609  1.3933  1.1690" in tables and "K = 4  3.7500" in tables
