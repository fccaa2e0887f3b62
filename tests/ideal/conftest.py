from contextlib import closing

import pytest

from gpusim.backends import construct


@pytest.fixture(scope="session")
def cpu():
    with closing(construct("cpu", 1)) as backend:
        yield backend
