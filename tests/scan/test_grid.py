"""The grid that a scan describes, and the points that it refuses."""

import json
import math
import pickle

import pytest

from gpusim import InputError, Scan
from gpusim.model import Point, scales
from gpusim.model.lattice import lattice_sites


def point(**keys):
    return Scan(**keys).setup_at(()).point


def test_the_default_scan_is_the_papers_point():
    scan = Scan()
    assert point() == Point()
    assert (scan.shape, scan.replicas, scan.duration, scan.samples) == ((), 1000, 40000, 81)
    assert scan.target_error is scan.target_absolute_error is None


def test_axes_have_one_order_and_keep_the_order_of_their_values():
    scan = Scan(dt=[0.1], gamma_hat=[0.2, -0.1], mass=[20, 5, 10])
    assert list(scan.axes) == ["mass", "gamma_hat", "dt"]
    assert scan.shape == (3, 2, 1)
    visited = [(index, s.point.mass, s.point.gamma_hat) for index, s in scan.setups()]
    assert visited[:3] == [((0, 0, 0), 20, 0.2), ((0, 1, 0), 20, -0.1), ((1, 0, 0), 5, 0.2)]
    assert len(visited) == 6


def test_run_keys_reach_the_setup():
    setup = Scan(seed=7, dt=0.125, burn_in=10, sample_interval=50, sleep=False).setup_at(())
    assert (setup.seed, setup.dt, setup.burn_in, setup.steps_per_sample) == (7, 0.125, 10, 400)
    assert not setup.sleep


def test_a_point_is_found_by_its_values():
    scan = Scan(kind=["rh", "sg"], gamma_hat=[0.1, 0.3], mass=[5])
    assert scan.setup_for(kind="sg", gamma_hat=0.1 + 0.2) == scan.setup_at((0, 1, 1))
    with pytest.raises(InputError, match=r"gamma_hat: 0\.1, 0\.3"):
        scan.setup_for(kind="sg", gamma_hat=0.2)
    with pytest.raises(InputError, match="values of kind"):
        scan.setup_for(gamma_hat=0.1)
    with pytest.raises(InputError, match="kT is not scanned"):
        scan.setup_for(kind="sg", gamma_hat=0.1, kT=4)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"kind": ["abp", "depot"], "v_self": [1], "duration": 1100, "target_error": 0.1},
        {"model": "ideal", "box": 50, "density": [0.01, 0.1], "vertices": [[0, 0], [1, 2]]},
        {"theta": {"start": 0.1, "stop": "pi/2", "num": 7}, "sample_interval": 0.3},
    ],
)
def test_a_scan_survives_json_and_pickle(keys):
    scan = Scan(**keys)
    for copy in Scan(**json.loads(json.dumps(scan.to_dict()))), pickle.loads(pickle.dumps(scan)):
        assert copy == scan != scan.replace(seed=1)
        assert hash(copy) == hash(scan)
        assert list(copy.setups()) == list(scan.setups())


def test_a_scan_cannot_be_changed():
    masses = [5, 10]
    scan = Scan(mass=masses)
    masses.clear()
    scan.axes.clear()
    scan.to_dict()["mass"].clear()
    assert scan.shape == (2,)
    with pytest.raises(AttributeError):
        scan.replicas = 3


@pytest.mark.parametrize(
    ("keys", "disks", "box"),
    [
        ({"density": 0.02}, 200, 100),
        ({"density": 0.02, "disks": 50}, 50, 50),
        ({"density": 0.00222, "box": 300}, 200, 300),
        ({"density": 0.00222, "box": 300, "disks": 200}, 200, 300),
    ],
)
def test_two_of_disks_box_and_density_fix_the_third(keys, disks, box):
    assert (point(**keys).disks, point(**keys).box) == (disks, box)


def test_the_ideal_reservoir_has_the_exact_density_and_no_box_to_fit():
    ideal = point(model="ideal", density=7.77, box=1, width=50)
    assert ideal.density == pytest.approx(7.77, rel=1e-14)


@pytest.mark.parametrize(
    ("keys", "duration", "interval", "samples"),
    [
        ({"duration": 100}, 100, 100, 2),
        ({"duration": 1200}, 1200, 400, 4),
        ({"sample_interval": 300}, 40200, 300, 135),
        ({"duration": 0.3, "sample_interval": 0.1}, 0.3, 0.1, 4),
    ],
)
def test_the_default_half_of_the_clock_gives_way(keys, duration, interval, samples):
    scan = Scan(**keys)
    assert (scan.duration, scan.to_dict()["sample_interval"]) == (duration, interval)
    assert scan.samples == samples


@pytest.mark.parametrize(
    "keys",
    [
        {"gamma_hat": -1},
        {"gamma_th": 0, "radius": 0, "burn_in": 0, "disks": 1},
        {"kind": ["rh", "depot", "abp"], "omega": 0, "zeta": 0, "d_phi": 0},
        {"disks": 200, "box": 16.3},
        {"disks": 2**22, "density": 0.6 * 4 / math.pi},
        {"dt": scales.largest_safe_step(Point())},
        {"duration": 1000, "sample_interval": 333.333333333},
    ],
)
def test_edge_cases_that_can_be_simulated_are_accepted(keys):
    assert all(setup.dt > 0 for _, setup in Scan(**keys).setups())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"disks": 200, "box": 300, "density": 0.01}, "Any two"),
        ({"kind": ["simple", "depot"], "omega": 1}, 'omega has no effect.*"rayleigh-helmholtz"'),
        ({"kind": "constant", "gamma_hat": 0}, "gamma_hat has no effect"),
        ({"vertices": [[0, 0], [0, 1]], "width": 3}, "cannot go with width"),
        ({"duration": 1000, "sample_interval": 300}, "900 or 1200.*333.333333333 or 250"),
        ({"sample_interval": 1e-6}, "samples.*limit"),
        ({"mass": range(1, 1001), "kT": range(1, 1001)}, "1,000,000 points"),
        ({"box": 1e5, "density": 1}, "10,000,000,000 disks"),
        ({"box": 10, "density": 1e-3}, "0 disks"),
        ({"width": [4, 299, 8]}, "At width = 299.*too large"),
        ({"theta": "0.1 deg"}, "extent in x.*too large"),
        ({"disks": 1, "radius": 75}, "radius.*too large"),
        ({"radius": [0, 1e-5, 1]}, "At radius = 1e-05.*millionth"),
        ({"theta": [1, "89.9999 deg", "90 deg"]}, "extent in x.*millionth"),
        ({"disks": [100, 200], "box": [15, 30]}, "At disks = 200, box = 15.*do not fit"),
        ({"dt": [0.1, 4], "kT": [1, 100, 4]}, "At kT = 100, dt = 4.*at most"),
        ({"kT": 4.1e-21, "disk_mass": 4.7e-26}, "mass / disk_mass.*the paper's value"),
        ({"disks": 72, "box": 9.3272, "width": 0.01}, "0.6500098, above the limit"),
        ({"gamma_th": 1e12}, "steps"),
    ],
)
def test_a_grid_with_any_impossible_point_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Scan(**keys)


def test_a_crowded_box_is_accepted_exactly_when_the_disks_can_be_placed():
    outcomes = set()
    for box in (2.5, 3.9, 4.9, 5.9, 8.3, 20):
        for packing in (0.3, 0.5, 0.62):
            keys = {"box": box, "width": 2, "disks": int(packing * (box**2 - 1) * 4 / math.pi)}
            fits = lattice_sites(Point(**keys)) is not None
            outcomes.add(fits)
            if fits:
                assert point(**keys) == Point(**keys)
            else:
                with pytest.raises(InputError, match="starting lattice"):
                    Scan(**keys)
    assert outcomes == {True, False}
