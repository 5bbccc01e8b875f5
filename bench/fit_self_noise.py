"""Measures polar lattices in noise that is partly shaped signals, and prints the constants of
`stage_error_rate` in cfma.prediction.codes, for ``plain`` codes and for ``lists``.

Each part takes about a minute; name one to run it alone.
"""

import itertools
import math
import sys

import numpy as np
from list_error_rates import wrong_rows
from scipy import optimize

import cfma
from cfma._core import polar
from cfma.channel.noise import gaussian
from cfma.planning.roots import rising_root
from cfma.prediction import polar_model

ROW = (1,)
# The parts of the noise's variance that are users' signals.
SHARES = [(0.4,), (0.4, 0.4), (0.65,), (0.8,)]
ERRORS = 100


def shaped_signals(code, rng):
    """Frames of unit power, uniform on the cell of the code's shaping lattice."""
    shaping = code.shaping_lattice(0)
    cube = rng.integers(-(2**15), 2**15, (max(256, (1 << 20) // code.n), code.n), np.int16)
    signals = shaping.mod_fixed(cube, 16 - int(shaping.profile.max())).astype(np.float32)
    return signals / signals.std()


def measure(code, lattice, signals, shares, fer, rng):
    """The variance at which ``fer`` is predicted, and the error rate that is measured there."""

    def excess(log_variance):
        predicted = polar_model(code).stage_error_rate(
            ROW, math.exp(log_variance), np.array(shares)
        )
        return math.log(max(predicted, 1e-300) / fer)

    variance = math.exp(rising_root(excess, -6, 2, 1e-4))
    frac_bits = 12 - int(code.books[0].fine.max())
    sigma, batch = math.sqrt(variance) * 2**frac_bits, max(64, (1 << 17) // code.n)
    frames = errors = 0
    while errors < ERRORS and frames < 3 * ERRORS / fer:
        own = [rng.choice(pool, batch) for pool in np.split(signals, len(shares))]
        rest = sigma * math.sqrt(1 - sum(shares))
        noise = gaussian(rng, own[0].shape, rest, own, sigma * np.sqrt(shares))
        errors += len(wrong_rows(lattice, np.rint(noise, out=noise).astype(np.int16), frac_bits))
        frames += batch
    return variance, max(errors, 1) / frames


def points(cases):
    """For each length, list size and error rate, and each of SHARES: what `measure` finds."""
    rng = np.random.default_rng(0)
    for n, list_size, fer in cases:
        kind = cfma.design([1], [2], fer=fer, n=n, list_size=list_size)._kind
        code, lattice = kind.sent.code, polar.Lattice.of_sums(kind.core)
        signals = shaped_signals(code, rng)
        for shares in SHARES:
            variance, measured = measure(code, lattice, signals, shares, fer, rng)
            print(f"n {n}, list {list_size}, {shares}: {measured / fer:.2f} × {fer:g}", flush=True)
            yield code, float(np.dot(shares, shares)), variance, measured


def plain():
    """The error rate is Gaussian noise's to the power 1 + a·p / (1 − b·p)·min(1, (1024/n)^c)."""
    cases = itertools.product((64, 256, 1024, 4096), [1], (1e-1, 1e-2, 1e-3))
    n, purity, gaussian_fer, measured = np.transpose(
        [
            (code.n, p, polar_model(code).error_rate(ROW, v), fer)
            for code, p, v, fer in points(cases)
        ]
    )

    def log_ratios(constants):
        a, b, c = constants
        gain = a * purity / (1 - b * purity) * np.minimum(1, (1024 / n) ** c)
        return np.log(measured) - (1 + gain) * np.log(gaussian_fer)

    found = optimize.least_squares(log_ratios, [0.5, 0.5, 0.1], bounds=(0, 1)).x
    print(f"a, b, c = {found.round(2)}; {spread(log_ratios(found))}")


def lists():
    """The noise acts as if it were exp(−factor·slope·p/n) times as strong."""
    found = list(points(itertools.product((256, 1024), (8, 32, 256), (1e-1, 1e-2, 1e-3))))

    def log_ratios(factor):
        return [
            math.log(fer / polar_model(code).relieved_error_rate(ROW, variance, factor[0] * purity))
            for code, purity, variance, fer in found
        ]

    factor = optimize.least_squares(log_ratios, [1], diff_step=0.01).x
    print(f"factor = {factor[0]:.2f}; {spread(log_ratios(factor))}")


def spread(log_ratios):
    low, high = np.exp(np.percentile(log_ratios, [0, 100]))
    return f"measured over fitted {low:.2f} to {high:.2f}"


if __name__ == "__main__":
    for name in sys.argv[1:] or ("plain", "lists"):
        {"plain": plain, "lists": lists}[name]()
