import pytest

import cfma


@pytest.fixture(params=cfma.backends())
def backend(request, monkeypatch):
    """Run a test once on each back end of this CPU."""
    monkeypatch.setenv("CFMA_BACKEND", request.param)
    return request.param
