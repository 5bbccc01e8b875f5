"""Measures the classical lattices in Gaussian noise, and prints the overlap and the exponent of
cfma.prediction.cells. It takes under a minute.
"""

import math

import numpy as np
from scipy import optimize, special

import cfma
from cfma.channel.noise import gaussian
from cfma.prediction.cells import _FACETS

UNION_BOUNDS = np.geomspace(3e-4, 100, 14)
ERRORS = 2000


def measure(name, union, rng):
    """−ln(1 − error rate) where the union bound has this value, and the errors behind it."""
    facets, lattice = _FACETS[name], cfma.lattice(name)
    sigma = facets.distance / (math.sqrt(2) * special.erfcinv(2 * union / facets.kissing_number))
    vectors = errors = 0
    while errors < ERRORS and vectors * lattice.dim < 1 << 26:
        noise = np.rint(gaussian(rng, (1 << 14, lattice.dim), sigma * 1024)).astype(np.int16)
        errors += (lattice.mod_fixed(noise, frac_bits=10) != noise).any(axis=1).sum()
        vectors += len(noise)
    return -math.log1p(-errors / vectors), errors


def fit(name, rng):
    """The two constants, and the measurements over what they give."""
    # The bound means nothing once a single facet is crossed half as often as it can be.
    unions = UNION_BOUNDS[_FACETS[name].kissing_number / 4 > UNION_BOUNDS]
    measured, errors = np.transpose([measure(name, union, rng) for union in unions])

    def ratios(constants):
        overlap, exponent = constants
        return measured / unions * (1 + overlap * unions**exponent)

    weights = (1 / errors + 1e-3) ** -0.5
    found = optimize.least_squares(lambda c: weights * np.log(ratios(c)), [1, 0.3], bounds=(0, 99))
    return found.x, ratios


def main():
    rng = np.random.default_rng(0)
    for name, facets in _FACETS.items():
        if name == "Z":  # Its two facets do not overlap.
            continue
        found, ratios = fit(name, rng)
        for label, constants in [("fitted", found), ("in use", facets[2:])]:
            low, high = np.percentile(ratios(constants), [0, 100])
            print(
                f"{name} {label}: overlap {constants[0]:.2f}, exponent {constants[1]:.2f}; "
                f"measured over predicted {low:.2f} to {high:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
