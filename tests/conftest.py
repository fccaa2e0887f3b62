import os
from contextlib import closing

import pytest

from gpusim.backends import construct
from tests.support.cuda_emulator import emulated_gpu

# Workers take files in this order. One compiles the CPU kernels into the shared cache, while the
# other runs what needs none. The quickest come last, so that both finish together.
ORDER = [
    "engine/test_replay",
    "machines",
    "store",
    "theory",
    "runner/test_kills",
    "paper",
    "manual",
    "cuda",
    "engine",
    "",
]
QUICKEST = ("scan", "cli", "ptx_runner")


def pytest_addoption(parser):
    parser.addoption(
        "--backend", choices=["cpu", "cuda"], default="cpu", help="of the tests marked `physics`"
    )


def pytest_collection_modifyitems(items):
    for item in items:
        if "tested" in item.fixturenames:
            item.add_marker("physics")

    def rank(item):
        name = item.nodeid.removeprefix("tests/")
        return name.startswith(QUICKEST), [name.startswith(each) for each in ORDER].index(True)

    items.sort(key=rank)


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """No test cuts the power. Those that start the command in a new process still sync."""
    monkeypatch.setattr(os, "fsync", os.fstat)


@pytest.fixture(scope="session")
def cpu():
    with closing(construct("cpu")) as backend:
        yield backend


@pytest.fixture(scope="module")
def tested(request):
    """The backend that `--backend` names. With no GPU, `cuda` is the PTX runner, and very slow."""
    if request.config.getoption("backend") == "cpu":
        yield request.getfixturevalue("cpu")
        return
    with emulated_gpu(checks=False), closing(construct("cuda")) as backend:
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


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.more)])
def compiled(request):
    return request.getfixturevalue(request.param)
