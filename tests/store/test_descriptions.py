"""An exported file says what each variable is."""

from pathlib import Path

import pytest
import xarray as xr

import gpusim
from gpusim.exchange import _netcdf
from gpusim.results import attributes_of
from tests.analysis import synthetic

STORE = Path(__file__).parents[1] / "fixtures/format-3/ideal"


@pytest.mark.more
@pytest.mark.parametrize("summarize", [False, True])
def test_every_exported_variable_has_a_name_and_every_number_a_dimension(
    summarize, tmp_path, monkeypatch
):
    monkeypatch.setattr(_netcdf, "VALUES_AT_ONCE", 10)  # so that the samples are written in parts
    data = gpusim.summarize(STORE) if summarize else gpusim.open(STORE)
    name = "mean_velocity_error" if summarize else "velocity"
    data[name].attrs["long_name"] = "mine"
    gpusim.export(data, tmp_path / "x.nc")
    assert "dimension" not in data[name].attrs
    with xr.open_dataset(tmp_path / "x.nc") as file:
        for key, variable in file.variables.items():
            assert variable.attrs["long_name"], key
            assert variable.dtype.kind not in "if" or variable.attrs["dimension"], key
        assert file[name].long_name == "mine"
        assert file[name].dimension == "length time^-1"
        assert file.gamma_hat.dimension == "mass time^-1"


def described(**keys):
    samples = synthetic.thermal(2, 3, gpusim.Scan(**keys).shape)
    return attributes_of(synthetic.dataset(*samples, **keys))


def test_a_rotor_s_position_is_an_angle_and_its_load_a_torque():
    found = described(motion="turn", load=[0, 1], omega=[1, 2], kind="RH", width=[3, 4])
    assert {name: found[name]["dimension"] for name in ("position", "load", "omega", "width")} == {
        "position": "1",
        "load": "mass length^2 time^-2",
        "omega": "mass length^2 time",
        "width": "length",
    }
    assert found["velocity"]["long_name"] == "the body's angular velocity"
    both = described(motion=["slide", "turn"])["velocity"]["dimension"]
    assert both == "length time^-1; for a rotor, time^-1"


def test_a_constant_that_is_named_like_a_key_is_not_described_as_one():
    found = described(formula="-inertia*v", parameters={"inertia": [1, 2]})
    assert found["inertia"] == {"long_name": "a constant of the formula"}


def test_an_export_describes_an_array_as_its_store_does():
    data = gpusim.open(STORE)
    found = attributes_of(data)
    for name in ("velocity", "displacement", "replica_id", "time_step", "point_id"):
        assert found[name]["long_name"] == data[name].attrs["description"]
