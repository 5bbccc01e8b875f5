import numpy as np
import pytest

import cfma
from cfma.prediction import cell_error

NAMES = ["Z", "A2", "D4", "E8", "BW16", "Leech"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("weights", "target"),
    [([0.0], 0.3), ([0.0], 0.01), ([0.45, -0.4], 0.01), ([0.8], 0.02), ([0.3] * 4, 0.05)],
)
def test_the_prediction_matches_a_simulation(name, weights, target):
    lattice = cfma.lattice(name)
    variances = lattice.second_moment * np.logspace(-4, 1, 200)
    predictions = cell_error(name, np.tile(weights, (200, 1)), variances)
    assert (np.diff(predictions) >= 0).all()
    at = np.searchsorted(predictions, target)

    rng = np.random.default_rng(0)
    shape = (round(200 / predictions[at]), lattice.dim)
    noise = rng.normal(0, variances[at] ** 0.5, shape)
    for weight in filter(None, weights):
        noise += weight * lattice.mod(rng.random(shape) @ lattice.generator)
    errors = lattice.quantize(noise).any(axis=1).sum()
    assert 200 / 1.5 < errors < 200 * 1.5, f"{errors} errors in {shape[0]} vectors"


def test_bounded_noise_inside_the_cell_causes_no_error():
    assert cell_error("E8", np.array([0.5, 0.45]), np.array(1e-6)) < 1e-30
