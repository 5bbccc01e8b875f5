"""Measures list decoders, and prints the weights of cfma.prediction.lists. Some minutes."""

import itertools
import math

import numpy as np
from list_error_rates import lattice_noise, wrong_rows

from cfma._core import polar
from cfma.lattices.polar import chain
from cfma.planning.roots import rising_root
from cfma.prediction import ErrorCurve
from cfma.prediction import lists as list_errors

LIST_SIZES = (2, 4, 8, 16, 32)
MOST_SAMPLES = {256: 1 << 28, 1024: 1 << 29, 4096: 1 << 28, 16384: 1 << 28}


def measure(n, expected, rng):
    """Frames, and errors for each list size, where the plain decoder makes ``expected`` errors.

    The lattice is at a random place in its chain. To save time, each list gets only the frames
    that the next shorter one got wrong.
    """
    coding, steps = chain(n, min(expected, 0.3) / n), rng.integers(n, 2 * n)
    profile = coding.profile(steps)
    check = rng.integers(1, 2**16, n) * (coding.profile(steps + list_errors.cover(n)) > profile)
    curve = ErrorCurve(profile)
    log_variance = rising_root(
        lambda x: math.log(curve.expected_errors(math.exp(x)) / expected), -6, 2, 1e-5
    )
    decoders = [polar.Lattice(profile, [size], check.astype(np.uint16)) for size in LIST_SIZES]
    frames, errors, waiting = 0, np.zeros(len(decoders), int), []
    while True:
        noise, frac_bits = lattice_noise(profile, math.exp(log_variance), rng)
        frames += len(noise)
        waiting.append(wrong_rows(polar.Lattice(profile), noise, frac_bits))
        last = frames * n >= MOST_SAMPLES.get(n, 1 << 26)
        if last or sum(map(len, waiting)) >= 64:
            noise, waiting = np.concatenate(waiting), []
            for i, lattice in enumerate(decoders):
                noise = wrong_rows(lattice, noise, frac_bits)
                errors[i] += len(noise)
            if last or errors[2] >= 100:
                return frames, errors


def fit(points):
    """Weighted least squares on the points with enough errors, and the ratios that it leaves."""
    rows, logs, weights = [], [], []
    for n, expected, frames, errors in points:
        for size, count in zip(LIST_SIZES, errors, strict=True):
            if 8 <= count <= frames / 2:
                terms = list_errors.terms(n, size)
                rows.append([*terms, *terms * math.log(expected)])
                logs.append(math.log(-math.log1p(-count / frames) / expected))
                weights.append((1 / count + 0.03) ** -0.5)
    rows, logs, weights = map(np.array, (rows, logs, weights))
    found = np.linalg.lstsq(rows * weights[:, None], logs * weights)[0]
    return found.reshape(2, -1), np.exp(logs - rows @ found)


def main():
    rng, points = np.random.default_rng(0), []
    for n in 2 ** np.arange(6, 15):
        for step in itertools.count(1 if n < 512 else 0):
            expected = 3 * 10 ** (-step / 2)
            frames, errors = measure(int(n), expected, rng)
            points.append((int(n), expected, frames, errors.tolist()))
            print(points[-1], flush=True)
            if errors[1] < 25:
                break
    weights, ratios = fit(points)
    print(weights.round(3).tolist())
    print(f"{len(ratios)} points, measured over fitted: {np.percentile(ratios, [0, 5, 95, 100])}")


if __name__ == "__main__":
    main()
