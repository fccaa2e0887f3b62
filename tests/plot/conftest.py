import pytest
from matplotlib.figure import Figure

import gpusim


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    def run(**keys):
        scan = gpusim.Scan(**{"model": "ideal", "replicas": 12, "duration": 8000} | keys)
        out = tmp_path_factory.mktemp("store") / "scan.zarr"
        return gpusim.run(scan, out, backend="cpu", threads=1, progress=False)

    return run


@pytest.fixture(scope="session")
def masses(simulate):
    return simulate(mass=[5, 20], gamma_hat=[0.02, 0.1, 0.2])
