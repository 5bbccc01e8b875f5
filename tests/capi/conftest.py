import c_api
import pytest


@pytest.fixture(scope="session")
def api():
    return c_api.Library()
