import signal

import pytest

import cfma


@pytest.fixture(params=cfma.backends())
def backend(request, monkeypatch):
    """Run a test once on each back end of this CPU."""
    monkeypatch.setenv("CFMA_BACKEND", request.param)
    return request.param


@pytest.fixture
def ctrl_c_raises():
    """Python's own handler of Ctrl-C, which importing fpylll replaces."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
