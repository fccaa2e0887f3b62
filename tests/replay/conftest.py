import pytest

import gpusim

SHORT = {"mass": 5, "replicas": 3, "duration": 40, "sample_interval": 10, "burn_in": 10}


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    def run(backend="cpu", **keys):
        keys = SHORT | {"disks": 20, "box": 20, "variance_reduction": False} | keys
        out = tmp_path_factory.mktemp("store") / "scan.zarr"
        return gpusim.run(gpusim.Scan(**keys), out, backend=backend, threads=1, progress=False)

    return run


@pytest.fixture(scope="session")
def disks(simulate):
    return simulate(mass=[5, 20], gamma_hat=0.1)
