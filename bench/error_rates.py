"""The error rates of docs/results.md, through a NumPy channel. It takes some minutes."""

import json
import sys
from pathlib import Path

import numpy as np

import cfma

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import float_model
from links import ROOT2, count_errors, default_link, send, wrong_frames


def measure(name, link, frames):
    errors, powers = count_errors(link, frames)
    rates = ", ".join(f"{rate:.3f}" for rate in link.rates)
    print(
        f"{name}: rates {rates}, n {link.n}, snr_db {link.snr_db:.2f}, gap_db {link.gap_db:.2f}, "
        f"predicted {link.fer:.1e}, measured {errors}/{frames} = {errors / frames:.1e}, "
        f"power off by {np.abs(powers - 1).max():.2%}",
        flush=True,
    )


def gaps():
    for gains, rates, n, gap_db in [
        ([1, ROOT2], [1.5, 1.5], 1024, 4.7),
        ([1, ROOT2], [1.25, 1.75], 1024, 4.7),
        ([1, ROOT2], [1.75, 1.25], 1024, 4.7),
        ([1, ROOT2], [1.5, 1.5], 4096, 3.8),
        ([1, 1, 1], [1, 1, 1], 1024, 7.1),
        ([0.6, -1], [2.2, 2.6], 1024, 4.7),
    ]:
        snr_db = 10 * np.log10(cfma.theory.min_power(gains, rates)) + gap_db
        measure(
            f"gains {np.round(gains, 3)}", cfma.design(gains, rates, snr_db=snr_db, n=n), 100_000
        )


def prediction():
    for fer, frames in [(1e-1, 10_000), (1e-2, 30_000), (1e-3, 100_000), (1e-4, 500_000)]:
        measure("prediction", cfma.design([1, ROOT2], [1.5, 1.5], fer=fer), frames)


def schemes():
    for name, ask in {
        "two sums": {"gains": [1, 1], "snr_db": 20, "interference": [10, 10]},
        "one sum": {"gains": [1, 1], "snr_db": 20, "interference": [1e6, 1e6]},
        "relay": {"gains": [1, 1], "snr_db": 20, "coefficients": [[1, 1]]},
        "two receivers": {"gains": [[1, 2], [2, 1]], "rates": [1.5, 1.5]},
    }.items():
        for view in cfma.design(**ask, fer=1e-3).receivers:
            measure(name, view, 100_000)


def given_rates():
    for name, ask in {
        "two sums": {"rates": [1.47, 1.47], "interference": [10, 10]},
        "relay": {"rates": [2.9, 2.9], "coefficients": [[1, 1]]},
    }.items():
        measure(name, cfma.design([1, 1], snr_db=20, **ask), 100_000)


def fixed_point(frames=20_000, step=1000):
    """Both receivers on the same frames, and the fixed-point one again with 0.1 dB more."""
    link = default_link().at(snr_db=default_link().snr_db - 1)
    frac_bits = json.loads(link.to_json())["code"]["frac_bits"]
    errors = np.zeros(3, int)
    for first in range(0, frames, step):
        for i, each in enumerate([link.at(snr_db=link.snr_db + 0.1), link]):
            traffic = send(each, step, first, seed=first)
            errors[i] += wrong_frames(
                each.receiver().decode(traffic.y, first).bits, traffic.bits
            ).sum()
        errors[2] += float_model.wrong_frames(link, traffic.x, traffic.y, frac_bits, first).sum()
    stronger, fixed, floating = errors
    loss = 0.1 * np.log(fixed / floating) / np.log(fixed / stronger)
    print(f"of {frames}: fixed {fixed}, floating {floating}, fixed with 0.1 dB more {stronger}")
    print(f"fixed point costs {loss:.3f} dB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gaps, prediction, schemes, given_rates, fixed_point)}
    for name in sys.argv[1:] or parts:
        parts[name]()
