"""Draw the stored counts beside the outage bound, and print them as Markdown tables."""

import argparse
import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from rayleigh import RATE, gains
from strata import RESULTS, TARGET, Counts, cell, print_table

from cfma import theory

LOOKS = {  # Name, colour, marker and line.
    "list": ("cfma, list of 8", "#b2182b", "o", "-"),
    "plain": ("cfma, plain", "#e58368", "s", "-"),
    "ML-SIC": ("LDPC, ML (EP at 4 × 4), cancelling", "#2166ac", "^", "--"),
    "ML": ("LDPC, ML (EP at 4 × 4)", "#67a9cf", "v", "--"),
    "LMMSE-SIC": ("LDPC, LMMSE, cancelling", "#4d4d4d", "D", "-."),
    "LMMSE": ("LDPC, LMMSE", "#999999", "x", "-."),
    "turns": ("LDPC, taking turns", "#1b7837", "+", "--"),
}
IDEALS = {
    "joint": "Joint decoding: the outage bound",
    "cfma": "CFMA",
    "sic": "MMSE-SIC",
    "mmse": "MMSE",
    "turns": "Taking turns",
}


def kind(counts):
    return counts.receiver.replace("EP", "ML")


def draw(ax, users, antennas, curves):
    levels = [point.snr_db for points in curves.values() for point in points]
    snr_db = np.linspace(min(levels) - 9, max(levels), 200)
    bound = theory.outage_probability(gains(users, antennas), [RATE] * users, snr_db)
    ax.semilogy(snr_db, np.where(bound > 0, bound, np.nan), "k:", label="outage bound")
    for name, (label, colour, marker, line) in LOOKS.items():
        if name in curves:
            x, y, error = np.transpose([(p.snr_db, p.fer, p.standard_error) for p in curves[name]])
            look = {"color": colour, "marker": marker, "linestyle": line, "markersize": 4}
            ax.errorbar(x, y, error, label=label, linewidth=1.3, elinewidth=0.8, **look)
    ax.set(xlim=(snr_db[bound < 0.2][0] - 1, max(levels) + 1), ylim=(1e-3, 0.2))
    ax.set_title(f"{users} users, {antennas} antenna{'s' * (antennas > 1)}", fontsize=10)
    ax.grid(alpha=0.3)


def save_figure(sizes, path):
    figure = Figure(figsize=(8.4, 6.8), layout="constrained")
    axes = figure.subplots(2, 2, sharey=True).ravel()
    for ax, size in zip(axes, [(4, 4), (2, 2), (3, 2), (2, 1)], strict=True):
        draw(ax, *size, sizes[size])
    for ax in axes[2:]:
        ax.set_xlabel("SNR of one user at one antenna (dB)")
    for ax in axes[::2]:
        ax.set_ylabel("frame error rate")
    lines = {}
    for ax in axes:
        lines |= {label: line for line, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle("Block Rayleigh fading, 3 bits a user, 1024 complex samples a frame")
    figure.savefig(path, dpi=110)


def print_tables(sizes):
    def ideal(size, scheme):
        snr_db = theory.outage_snr_db(gains(*size), [RATE] * size[0], TARGET, scheme)
        return f"{snr_db:.1f}" if snr_db < np.inf else "never"

    head = ["Users × antennas", *(f"{users} × {antennas}" for users, antennas in sizes)]
    measured = [
        [look[0], *(cell(curves[name]) if name in curves else "" for curves in sizes.values())]
        for name, look in LOOKS.items()
    ]
    print_table(head, measured)
    ideals = [[name, *(ideal(size, scheme) for size in sizes)] for scheme, name in IDEALS.items()]
    print_table(head, ideals)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--directory", type=Path, default=RESULTS, help="of the counts")
    parser.add_argument("--output", default=RESULTS.parent / "img" / "fading-comparison.png")
    args = parser.parse_args()
    stored = {}
    for side in "sionna", "cfma":
        stored |= Counts.load(args.directory / f"fading-{side}.json")
    sizes = {}
    for (users, antennas, _), keys in itertools.groupby(sorted(stored), lambda key: key[:3]):
        points = [stored[key] for key in keys]
        sizes.setdefault((users, antennas), {})[kind(points[0])] = points
    save_figure(sizes, args.output)
    print_tables(sizes)


if __name__ == "__main__":
    main()
