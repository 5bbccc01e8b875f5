"""The example that compares the access schemes holds all of them to the same terms."""

import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "compare_schemes.py"


def test_every_scheme_meets_the_same_terms():
    results = runpy.run_path(str(EXAMPLE))["main"](
        ["--quick", "--gains", "1", "-2", "--rates", "1", "1"]
    )
    power = {name: result.power for (_, _, name), result in results.items()}
    assert len(power) == 6
    rng = np.random.default_rng(0)
    for (gains, rates, _), result in results.items():
        carried, sent = np.zeros(2), np.zeros(2)
        for slot in result.slots:
            link, signals = slot.link, np.zeros((2, 500, slot.link.n))
            for layer, user in enumerate(slot.owners):
                bits = rng.integers(0, 2, (500, link.message_bits[layer]))
                signals[user] += (
                    link.transmitter(layer).encode(bits) * link.gains[layer] / gains[user]
                )
                carried[user] += slot.share * bits.shape[1] / link.n
            sent += slot.share * (signals**2).mean(axis=(1, 2))
        assert sum(slot.share for slot in result.slots) == pytest.approx(1)
        assert (carried >= np.array(rates) - 1e-9).all()
        assert sent.max() == pytest.approx(result.power, rel=0.02)
        assert 0.015 < result.errors / result.frames < 0.06
    # Each stage pays the lattice's loss: rate splitting has three, and orthogonal access one.
    assert power["orthogonal access"] < power["CFMA"] < power["rate splitting"]
    assert power["CFMA"] < power["successive cancellation"]
