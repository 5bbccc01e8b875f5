"""Redraw every figure and both tables of Zhu and Gastpar's paper.

python examples/paper_figures.py [DIRECTORY] [--only 3 8]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from cfma import plot, theory

H = (1, 2**0.5)


def panels(count, projection=None):
    size = (5.6 * count, 5.4)
    options = {"projection": projection}
    return plt.subplots(1, count, figsize=size, layout="constrained", subplot_kw=options)[1]


def legend_below(ax):
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.5}
    ax.legend(**place, ncols=2, frameon=False, fontsize=8.5, handlelength=2.6)


def symmetric_channel():
    for ax, power in zip(panels(3), (1.2, 1.7, 1 + 2**0.5), strict=True):
        plot.region((1, 1), power, ax=ax)


def computation_region():
    ax = plot.region(H, 4, coefficients=[[1, 1]])
    ratio = np.geomspace(0.1, 10, 500)
    rates = theory.computation_rates(H, 4, (1, 1), np.c_[np.ones_like(ratio), ratio])
    ax.plot(*rates[rates.all(axis=1)].T, "--", color="navy", label="Theorem 1 as β varies")
    legend_below(ax)


def cases_1_and_2():
    for ax, power in zip(panels(2), (1, 1.2), strict=True):
        plot.region(H, power, ax=ax)


def case_3():
    for ax, b in zip(panels(2), ((0, 1), (1, 0)), strict=True):
        plot.region(H, 4, coefficients=[(1, 1), b], ax=ax)


def other_first_sums():
    for ax, power in zip(panels(2), (4, 10), strict=True):
        plot.region(H, power, coefficients=[(1, 2), (0, 1)], ax=ax)
        ax.lines[1].set_label("computation rates, a = (1, 2)")
        other = theory.computation_region(H, power, (2, 1))
        ax.plot(*other.T, "-.", color="darkgreen", label="computation rates, a = (2, 1)")
        found = theory.two_user_case(H, power, (2, 1))
        r1 = found.face[1]
        if found.case > 1:
            label = "reached with a = (2, 1), b = (1, 0)"
            ax.plot(r1, found.sum_capacity - r1, "o-", color="darkgreen", lw=2.5, label=label)
        legend_below(ax)


def other_second_sum():
    matrix = [(1, 1), (1, 2)]
    ax = plot.region(H, 4, coefficients=matrix)
    ends = theory.two_user_case(H, 4).beta_interval
    points = theory.message_rates(H, 4, matrix, np.c_[np.ones(2), ends])
    ax.plot(*points.T, "o", color="firebrick", zorder=5, label="dominant face reached")
    legend_below(ax)


def three_users():
    strong, weak = panels(2, "3d")
    plot.region((1, 1, 1), 8, ax=strong)
    plot.region((1, 1, 1), 2, ax=weak)
    # With the first user decoded last, the other two share a channel in Case I.
    side = theory.message_region((1, 1), 8 / (1 + 8))
    best = np.full(len(side), theory.sum_capacity([1], 8))
    strong.plot(best, *side.T, "--", color="navy", label="reached with $R_1$ at its greatest")
    legend_below(strong)


def dirty_region():
    plot.region(np.sqrt((10, 2)), 1, interference=(10, 2))


def dirty_equal_rates():
    ax = panels(1)
    levels = np.linspace(0, 4.5, 19)
    rates = [theory.optimize_dirty((1, 1), 1, (q, q)).rates.min() for q in levels]
    clean, single = theory.sum_capacity((1, 1), 1) / 2, theory.single_sum_rate((1, 1), 1) / 2
    ax.axhline(clean, color="black", linestyle=":", label="capacity with no interference")
    ax.plot(levels, rates, color="firebrick", label="two sums (Theorem 5)")
    ax.axhline(single, color="navy", linestyle="--", label="one sum, taking turns (Theorem 6)")
    ax.set(xlim=(0, 4.5), xlabel="$Q_1 = Q_2$ (relative to the noise, linear)")
    ax.set(ylim=(0, 0.42), ylabel="$R_1 = R_2$ (bits per real sample)")
    ax.set_title("h = (1, 1), P = 1 (0 dB)", fontsize=10)
    legend_below(ax)


FIGURES = {
    1: symmetric_channel,
    2: computation_region,
    3: plot.case_map,
    4: cases_1_and_2,
    5: case_3,
    6: other_first_sums,
    7: other_second_sum,
    8: three_users,
    9: dirty_region,
    10: dirty_equal_rates,
}


def tables():
    lines = ["Table I: beta for the symmetric capacity at P = 15"]
    for users in range(2, 7):
        beta = theory.solve_symmetric(users, 15).beta
        lines.append(f"K = {users}  " + "  ".join(f"{value:.4f}" for value in beta))
    lines += ["", "Table II: the threshold P*(K)"]
    lines += [f"K = {users}  {theory.symmetric_threshold(users):.4f}" for users in range(2, 6)]
    return "\n".join(lines) + "\n"


def main(args=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("directory", nargs="?", type=Path, default=Path("paper_figures"))
    parser.add_argument("--only", nargs="+", type=int, choices=FIGURES, help="figure numbers")
    options = parser.parse_args(args)
    options.directory.mkdir(parents=True, exist_ok=True)
    for number in options.only or FIGURES:
        FIGURES[number]()
        path = options.directory / f"figure{number:02}.png"
        plt.savefig(path, dpi=100)
        plt.close()
        print(path)
    text = tables()
    (options.directory / "tables.txt").write_text(text)
    print(f"\n{text}", end="")


if __name__ == "__main__":
    main()
