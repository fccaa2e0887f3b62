import pytest

from gpusim.backends import construct
from tests.ideal.conftest import cpu  # noqa: F401


@pytest.fixture(scope="session")
def numpy():
    return construct("numpy")
