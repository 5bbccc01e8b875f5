"""Measure what each word length costs the default link, and draw docs/word-lengths.md's picture.

It takes about two minutes of one core. The counts are kept as CSV files, so a run can be resumed.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cfma
from cfma.radio import Loop

ERRORS = 100
CURVE_FER = 1e-2
GAIN_ERRORS = [-4, -3, -2, -1, 1, 2, 3, 4]


def panels(link):
    """For each axis label, its curves: a name, and the receiver's options at each x."""
    h = np.array(link.gains)

    def believed(wrong):
        return {e: {"believed_gains": h * (1 + e / 100 * np.array(wrong))} for e in GAIN_ERRORS}

    def scales(bits):
        return {x: {"radio": Loop(bits, x)} for x in (3.25, 3.5, 3.75, 4, 5, 6, 8)}

    return {
        "ADC bits": {"full scale 5 rms": {b: {"radio": Loop(b)} for b in (6, 7, 8, 9, 10, 12)}},
        "ADC full scale, rms": {"10 bits": scales(10), "7 bits": scales(7)},
        "Channel LLR bits": {"no ADC": {b: {"llr_bits": b} for b in (2, 3, 4, 5, 6)}},
        "Error in the believed gains, %": {"both": believed([1, 1]), "user 1": believed([0, 1])},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path, help="where the counts and the picture go")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    args.directory.mkdir(parents=True, exist_ok=True)
    link = cfma.design(gains=[1, 2**0.5], rates=[1.5, 1.5], fer=1e-3)

    def needed(name, fer, **options):
        output = args.directory / f"{name} at {fer:g}.csv"
        found = cfma.sim.find_snr(
            link, fer, errors=ERRORS, output=output, workers=args.workers, **options
        )
        near = [p for p in found.curve.points if abs(p.snr_db - found.snr_db) < 0.1]
        counts = "; ".join(f"{p.frame_errors} in {p.frames} at {p.snr_db} dB" for p in near)
        print(f"{name}: {fer:g} at {found.snr_db:.2f} dB ({counts})", flush=True)
        return found.snr_db

    ideal = needed("ideal", CURVE_FER)
    figure = Figure(figsize=(8, 5.6), layout="constrained")
    figure.suptitle(f"Loss at a frame error rate of {CURVE_FER:g}")
    for ax, (label, curves) in zip(figure.subplots(2, 2).flat, panels(link).items(), strict=True):
        for (name, points), style in zip(curves.items(), ("o-", "s--"), strict=False):
            loss = [needed(f"{label}, {name}, {x}", CURVE_FER, **points[x]) - ideal for x in points]
            ax.plot(list(points), loss, style, label=name, markersize=4)
        floored = [x for x, db in zip(points, loss, strict=True) if np.isnan(db)]
        if floored:
            ax.axvspan(min(floored), max(floored), color="0.85", label="reached at no power")
        ax.set(xlabel=label, ylabel="Loss, dB")
        if "bits" in label:
            ax.xaxis.get_major_locator().set_params(integer=True)
        ax.grid(alpha=0.3)
        ax.legend()
    figure.savefig(args.directory / "word-lengths.png", dpi=90)

    loss = needed("front end", 1e-3, radio=Loop(10, front_end=True)) - needed("ideal", 1e-3)
    print(f"A 10-bit ADC and the front end lose {loss:.2f} dB")


if __name__ == "__main__":
    main()
