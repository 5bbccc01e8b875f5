import functools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import plain_uplink
import pytest

import cfma

# Neither user can be decoded alone or first: a linear filter leaves each under 8 dB at 24 dB.
GAINS = np.array([[1, 0.9 + 0.1j], [0.8j, -0.2 + 0.8j]])


@pytest.fixture(scope="session")
def link():
    """Two users on two antennas in Rayleigh fading, at 3 bits each and n = 1024."""
    return cfma.Link.load(Path(__file__).parent / "version2/link.json").at(snr_db=24)


@pytest.fixture(scope="session")
def send():
    """Send random files of given sizes. Neither the signals nor `air(...)` is the product's."""

    @functools.cache
    def send(link, sizes, sps=2):
        data = [np.random.default_rng([user, size]).bytes(size) for user, size in enumerate(sizes)]
        symbols = [plain_uplink.symbols(link, user, own) for user, own in enumerate(data)]
        signals = [plain_uplink.shaped(own, sps) for own in symbols]

        def air(gains=GAINS, **faults):
            return plain_uplink.air(signals, gains, sps, **faults)

        return SimpleNamespace(data=data, signals=signals, air=air, gains=GAINS)

    return send


@pytest.fixture(scope="session")
def sent(link, send):
    """Files of 20 and 12 frames."""
    return send(link, (7600, 4201))
