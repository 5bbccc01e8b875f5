"""Draws the pictures of what-is-cfma.md: python docs/tools/pictures.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyBboxPatch, RegularPolygon

import cfma

IMAGES = Path(__file__).parents[1] / "img"
BLUE, ORANGE, GREEN, GREY = "#2166ac", "#d95f02", "#1b7837", "#666666"
A2 = cfma.lattice("A2")


def block_diagram():
    figure = Figure(figsize=(9.6, 3.7))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, 96), ylim=(0, 37), aspect="equal")
    ax.set_axis_off()

    def text(x, y, words, **style):
        ax.text(x, y, words, **{"ha": "center", "va": "center", "fontsize": 10.5} | style)

    def box(x, y, width, words, colour, height=7):
        corner = x - width / 2, y - height / 2
        look = {"facecolor": "white", "edgecolor": colour, "linewidth": 1.6}
        ax.add_patch(FancyBboxPatch(corner, width, height, "round,pad=0,rounding_size=1", **look))
        text(x, y, words)

    def arrow(*corners):
        ax.plot(*np.transpose(corners[:-1]), color="black", linewidth=1.1)
        look = {"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", corners[-1], corners[-2], arrowprops=look)

    parts = ("Transmitters", 0.5, 24), ("Channel", 25.5, 12), ("Receiver", 38.5, 57)
    for name, left, width in parts:
        shape = "round,pad=0,rounding_size=1"
        ax.add_patch(FancyBboxPatch((left, 0.5), width, 36, shape, color="#f1f3f5", zorder=0))
        text(left + width / 2, 34, name, weight="bold")

    for k, (y, colour) in enumerate([(25, BLUE), (8, ORANGE)]):
        text(3.6, y, f"bits {k}", color=colour)
        arrow((6.5, y), (9, y))
        box(16, y, 14, f"lattice point $t_{k}$,\ndither, shape", colour)
        arrow((23, y), (33, y), (33, 16.5 + np.sign(y - 16.5) * 1.8))
        text(29.5, y + np.sign(y - 16.5) * 2, f"gain $h_{k}$")
        arrow((86, y), (89, y))
        text(92.2, y, f"bits {k}", color=colour)
    ax.add_patch(Circle((33, 16.5), 1.8, facecolor="white", edgecolor="black"))
    text(33, 16.4, "+", fontsize=15)
    text(28.6, 18.2, "noise", fontsize=9.5)
    arrow((26.5, 16.5), (31.2, 16.5))
    ax.plot([34.8, 40.5], [16.5, 16.5], color="black", linewidth=1.1)
    text(36.2, 18.2, "$y$")

    for y, words in (25, "$t_0 + t_1$"), (8, "$t_0 + 2t_1$"):
        arrow((40.5, 16.5), (40.5, y), (43, y))
        box(47.5, y, 9, "MMSE\nfilter", GREY)
        arrow((52, y), (55, y))
        box(60.5, y, 11, "lattice\ndecoder", GREEN)
        arrow((66, y), (77, y))
        text(71.5, y + 2.2, words, color=GREEN, fontsize=11.5)
    arrow((71.5, 25), (71.5, 16.5), (47.5, 16.5), (47.5, 11.5))
    text(58.5, 18.2, "the first sum cleans the second", color=GREY, fontsize=9.5)
    box(81.5, 16.5, 9, "solve\nfor $t_0$\nand $t_1$", GREY, height=24)
    return figure


def two_codewords():
    grid = np.mgrid[-6:7, -6:7].reshape(2, -1).T @ A2.generator
    codebook = grid[np.linalg.norm(grid, axis=1) < 1.1]
    t0, t1 = A2.quantize([[1, 0], [-0.5, 0.9]])
    excess, noise = 0.3, np.array([0.05, 0.06])
    y = t0 + (1 + excess) * t1 + noise
    total = A2.quantize(y)
    rest = (y - total) / excess
    assert np.allclose(total, t0 + t1) and np.allclose(A2.quantize(rest), t1)

    figure = Figure(figsize=(9.6, 3.75), layout="constrained")
    sent, first, second = figure.subplots(1, 3)

    def plane(ax, title, caption, reach):
        for point in grid:
            cell = RegularPolygon(point, 6, radius=3**-0.5, fill=False, color="0.87", zorder=0)
            ax.add_patch(cell)
        ax.plot(*grid.T, ".", color="0.55", markersize=5)
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach), xticks=[], yticks=[], aspect="equal")
        ax.set_title(title, fontsize=11.5, weight="bold")
        ax.set_xlabel(caption, fontsize=10.5)

    def label(ax, point, words, colour, shift):
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.85}
        ax.text(*(point + shift), words, color=colour, fontsize=13, ha="center", bbox=backing)

    def vector(ax, start, end, colour, dash="-"):
        look = {"arrowstyle": "-|>", "color": colour, "linewidth": 2, "linestyle": dash}
        ax.annotate("", end, start, arrowprops=look | {"shrinkA": 0, "shrinkB": 3})

    def decision(ax, point, colour):
        ax.add_patch(RegularPolygon(point, 6, radius=3**-0.5, color=colour, alpha=0.18, zorder=0))
        ax.plot(*point, "o", color=colour, markersize=7)

    caption = "Each user has 7 codewords (rings).\nThe sum of two is a lattice point too."
    plane(sent, "1. Two codewords", caption, 1.75)
    sent.plot(*codebook.T, "o", color="black", markerfacecolor="none", markersize=10)
    vector(sent, (0, 0), t0, BLUE)
    vector(sent, (0, 0), t1, ORANGE)
    vector(sent, t0, t0 + t1, ORANGE, ":")
    sent.plot(*total, "o", color=GREEN, markersize=7)
    label(sent, t0, "$t_0$", BLUE, (0.25, -0.3))
    label(sent, t1, "$t_1$", ORANGE, (-0.25, 0.2))
    label(sent, total, "$t_0 + t_1$", GREEN, (0.1, 0.25))

    caption = "$y = t_0 + 1.3\\,t_1$ + noise. Each pair (dots)\nlands in the cell of its sum."
    plane(first, "2. Decode the sum", caption, 2.6)
    pairs = (codebook[:, None] + (1 + excess) * codebook).reshape(-1, 2)
    first.plot(*pairs.T, ".", color=ORANGE, markersize=4.5)
    decision(first, total, GREEN)
    first.plot(*y, "x", color="black", markersize=8, markeredgewidth=2)
    label(first, y, "$y$", "black", (-0.05, 0.3))
    label(first, total, "$t_0 + t_1$", GREEN, (1.05, 0.0))

    caption = "Less the sum, $y$ is $0.3\\,t_1$ + noise.\nScaled up, it gives $t_1$, and so $t_0$."
    plane(second, "3. Decode what is left", caption, 1.75)
    decision(second, t1, ORANGE)
    second.plot(*rest, "x", color="black", markersize=8, markeredgewidth=2)
    label(second, rest, "$(y - t_0 - t_1)\\,/\\,0.3$", "black", (1.0, 0.17))
    label(second, t1, "$t_1$", ORANGE, (-0.2, -0.27))
    return figure


if __name__ == "__main__":
    block_diagram().savefig(IMAGES / "block-diagram.png", dpi=130)
    two_codewords().savefig(IMAGES / "two-codewords.png", dpi=130)
