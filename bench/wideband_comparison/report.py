"""Draw the stored counts, and print them as Markdown tables. This needs no Sionna."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from bench.fading_comparison.strata import RESULTS, cell, print_table
from bench.wideband_comparison.cases import CASES, LIST_SIZES, Counts, receiver_name
from bench.wideband_comparison.channel import Case

PICTURE = RESULTS.parent / "img" / "wideband-comparison.png"
PANELS = {
    Case(4, 4, 3, "A30"): "Short echoes (TDL-A30)",
    Case(4, 4, 3, "C300"): "Long echoes (TDL-C300)",
}
LOOKS = [
    {"label": "cfma, list of 8", "color": "#b2182b", "marker": "o", "zorder": 3},
    {"label": "5G LDPC, EP and cancelling", "color": "#2166ac", "marker": "^", "linestyle": "--"},
    {"label": "5G LDPC, LMMSE", "color": "#666666", "marker": "s", "linestyle": "-."},
]


def curve(stored, case, receiver):
    return [stored[key] for key in sorted(stored) if key[:2] == (case.name, receiver)]


def rivals(case):
    """The names of the best rival and of the linear one."""
    return [receiver_name(rival.detector, rival.symbol_bits) for rival in CASES[case][:0:-1]]


@rc_context({"font.size": 14})
def save_figure(stored, path):
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes = figure.subplots(1, len(PANELS), sharex=True, sharey=True)
    for ax, (case, title) in zip(axes, PANELS.items(), strict=True):
        for name, look in zip(["list", *rivals(case)], LOOKS, strict=True):
            points = [(p.snr_db, p.fer, p.standard_error) for p in curve(stored, case, name)]
            ax.errorbar(*np.transpose(points), linewidth=2, elinewidth=1, markersize=6, **look)
        ax.set(yscale="log", ylim=(1e-3, 0.25), xlabel="SNR (dB)")
        ax.set_title(title, fontsize="medium")
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("Frame error rate")
    lines, labels = axes[0].get_legend_handles_labels()
    layout = {"ncols": 3, "columnspacing": 1.2, "handletextpad": 0.4, "fontsize": 13}
    lines = [each[0] for each in lines]  # Without their error bars.
    figure.legend(lines, labels, loc="outside lower center", frameon=False, **layout)
    figure.suptitle(
        "4 users on 4 antennas, 3 bits each, 84 subcarriers", fontweight="bold", size=15
    )
    figure.savefig(path, dpi=150)


def label(case):
    wide = f", {case.subcarriers} subcarriers" * (case.subcarriers != 84)
    bits = f"{case.rate} bit{'s' * (case.rate > 1)}"
    return f"{case.users} × {case.antennas}, {bits}, {case.model}{wide}"


def print_tables(stored):
    rows, constellations = [], []
    for case, (_, *all_rivals) in CASES.items():
        ours = [cell(curve(stored, case, name)) for name in LIST_SIZES]
        theirs = [f"{cell(curve(stored, case, name))}, {name}" for name in rivals(case)]
        rows.append([label(case), *ours, theirs[0], theirs[1].replace("LMMSE, ", "")])
        for detector, best, snr_db, _, others in all_rivals:
            for bits in (best, *others) if others else ():
                point = stored[case.name, receiver_name(detector, bits), snr_db]
                rate = f"{point.fer:.4f} ± {point.standard_error:.4f}"
                counts = f"{sum(point.errors)} of {point.frames}"
                constellations.append([label(case), point.receiver, f"{snr_db}", rate, counts])
    print_table(["Case", "cfma, list of 8", "cfma, plain", "Best LDPC", "LDPC, LMMSE"], rows)
    print_table(["Case", "Rival", "dB", "Error rate", "Wrong frames"], constellations)


def report(directory=RESULTS, picture=PICTURE):
    stored = {}
    for side in "sionna", "cfma":
        stored |= Counts.load(directory / f"wideband-{side}.json")
    save_figure(stored, picture)
    print_tables(stored)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--directory", type=Path, default=RESULTS, help="of the counts")
    parser.add_argument("--output", default=PICTURE)
    args = parser.parse_args()
    report(args.directory, args.output)


if __name__ == "__main__":
    main()
