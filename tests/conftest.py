from contextlib import closing

import pytest

from gpusim.backends import construct
from tests.support.cuda_emulator import emulated_gpu


@pytest.fixture(scope="session")
def cpu():
    with closing(construct("cpu")) as backend:
        yield backend


@pytest.fixture(scope="session")
def numpy():
    return construct("numpy")


@pytest.fixture
def launches():
    """Makes gpusim find a GPU: the real one, or else the PTX runner with all its checks."""
    pytest.importorskip("numba_cuda")
    with emulated_gpu(order="shuffled") as made:
        yield made


@pytest.fixture
def cuda(launches):
    with closing(construct("cuda")) as backend:
        yield backend


@pytest.fixture(params=["cpu", "cuda"])
def compiled(request):
    return request.getfixturevalue(request.param)
