"""Measures the lists of a cascade, and prints the weights of cfma.prediction.cascades.

It takes about five minutes. Lengths on the command line limit the run to those, and it then only
compares the measurements with the weights in use.
"""

import math
import sys

import numpy as np
from list_error_rates import lattice_noise, wrong_rows

from cfma._core import polar
from cfma.lattices.polar import chain
from cfma.planning.roots import rising_root
from cfma.prediction import cascades
from cfma.prediction import lists as list_errors

LIST_SIZES = (2, 4, 16, 64, 256)
# For each length: the plain decoder's expected errors to start from, and log₂ of the most samples.
RUNS = {
    64: (2.5, 24),
    128: (2.5, 25),
    256: (2.5, 27),
    1024: (3.3, 29),
    4096: (5.5, 29),
    16384: (12, 29),
    65536: (28, 28),
}


def measure(n, expected, rng):
    """Frames, and errors for each list size, where the plain decoder makes ``expected`` errors.

    The lattice is at a random place in its chain. Each list gets only the frames that the next
    shorter one got wrong, as in a cascade whose check never errs.
    """
    coding = chain(n, cascades.position_error(n, expected))
    steps = rng.integers(n, 2 * n)
    profile = coding.profile(steps)
    check = rng.integers(1, 2**16, n) * (coding.profile(steps + list_errors.cover(n)) > profile)
    curve, top = cascades.PlainErrors(profile), int(profile.mean()) + 3  # As on a link.
    log_variance = rising_root(
        lambda x: math.log(curve.expected_errors(math.exp(x)) / expected), -6, 2, 1e-5
    )
    decoders = [
        polar.Lattice(
            profile,
            [size],
            check.astype(np.uint16),
            top,
            cascades.halved_list(n, cascades.rungs(size)),
        )
        for size in LIST_SIZES
    ]
    frames, errors, waiting = 0, np.zeros(len(decoders), int), []
    while True:
        noise, frac_bits = lattice_noise(profile, math.exp(log_variance), rng)
        frames += len(noise)
        waiting.append(wrong_rows(polar.Lattice(profile), noise, frac_bits))
        last = frames * n >= 2 ** RUNS[n][1]
        if last or sum(map(len, waiting)) >= max(64, 2**18 // n):
            noise, waiting = np.concatenate(waiting), []
            for i, lattice in enumerate(decoders):
                noise = wrong_rows(lattice, noise, frac_bits) if len(noise) else noise
                errors[i] += len(noise)
            if last or errors[-1] >= 40:
                return frames, errors


def sweep(n, rng):
    """Lower the noise, in small steps while the long lists err, until the short ones seldom do."""
    expected = RUNS[n][0]
    while True:
        frames, errors = measure(n, expected, rng)
        yield n, round(expected, 5), frames, errors.tolist()
        if errors[1] < 80:
            return
        expected *= 0.45 if errors[-1] < 3 or n < 1024 else 0.6


def fit(points):
    """Weighted least squares on the points with enough errors. Also the ratios of both weights."""
    rows, logs, weights = [], [], []
    for n, expected, frames, errors in points:
        for size, count in zip(LIST_SIZES, errors, strict=True):
            if 8 <= count <= 0.6 * frames:
                rows.append(cascades.terms(n, size, expected))
                logs.append(math.log(-math.log1p(-count / frames) / expected))
                weights.append((1 / count + 0.03) ** -0.5)
    rows, logs, weights = map(np.array, (rows, logs, weights))
    found = np.linalg.lstsq(rows * weights[:, None], logs * weights)[0]
    return found, np.exp(logs - rows @ found), np.exp(logs - rows @ cascades.WEIGHTS)


def report(points, refit):
    weights, fitted, in_use = fit(points)
    quantiles = [0, 5, 95, 100]
    if refit:
        print(weights.round(3).tolist())
        print(f"measured over fitted: {np.percentile(fitted, quantiles).round(2)}")
    print(f"{len(in_use)} points, over those in use: {np.percentile(in_use, quantiles).round(2)}")


def main():
    points = []
    for n in map(int, sys.argv[1:] or RUNS):
        for point in sweep(n, np.random.default_rng(n)):
            print(point, flush=True)
            points.append(point)
    report(points, refit=not sys.argv[1:])


if __name__ == "__main__":
    main()
