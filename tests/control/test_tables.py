"""Tables are right, shared and kept, and are used only where they pay."""

import numpy as np
import pytest

import gpusim
from gpusim import control
from gpusim.backends.schemes import tables_needed
from gpusim.control import _solver, _table
from gpusim.model import Point, Setup


def key_of(**keys):
    return tables_needed(Setup.create(Point(**keys)))


def test_the_table_holds_the_gas_s_friction():
    """The innovations make up the whole variance of the impulse. The reference measured it."""
    setup = Setup.create(Point())
    table, point = control.table_of(*tables_needed(setup)), setup.point
    impulse, chances = table.part("after_kick"), _table._kick_chances(table.kick_cells)
    variance = chances @ impulse**2 @ chances.T - table.part("before_kick") ** 2
    centres = np.exp(-(control.SPEEDS**2) / (2 * np.exp(-0.4)))
    by_place = variance @ centres @ centres / centres.sum() ** 2
    x, y = (axis.nodes for axis in table.mesh.axes)
    polygon = table.mesh.polygon
    places = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)[..., None, :]
    outside = ((places - polygon.corners) * polygon.normals).sum(axis=-1).max(axis=-1) > 0
    area = np.outer(np.gradient(x), np.gradient(y)) * control.memory_length(point) ** 2
    friction = point.density * (by_place * outside * area).sum() / (2 * setup.dt)
    assert friction == pytest.approx(0.0685, rel=0.1)


def test_the_mean_over_a_kick_is_exact():
    values, normals = np.sin(np.arange(len(control.SPEEDS))), np.linspace(-9, 9, 200_001)
    density = np.exp(-(normals**2) / 2) / np.exp(-(normals**2) / 2).sum()
    nodes = np.arange(len(values))
    expected = [density @ np.interp(node + 1.5 * normals, nodes, values) for node in nodes]
    np.testing.assert_allclose(_table._kick_chances(1.5) @ values, expected, atol=1e-8)


def test_masses_drives_densities_and_units_share_a_table():
    others = [
        {"mass": 100.0, "kind": "depot", "gamma_hat": 0.1},
        {"radius": 0.0, "disks": 800},
        {"kT": 16.0, "width": 8.0},
        {"width": 4.02},
    ]
    assert key_of()
    assert {key_of(**keys) for keys in others} == {key_of()}
    assert key_of(width=6.0) not in ((), key_of())


def test_each_reservoir_has_its_own_table_and_so_has_a_rotor():
    hot, cold = key_of(mass=100.0, kT_2=1.0)
    assert (hot, cold) == (*key_of(), *key_of(kT=1.0)) and hot != cold
    assert key_of(mass=100.0, motion="turn") not in ((), key_of())


def test_a_fine_scan_of_shapes_needs_few_tables():
    scan = gpusim.Scan(theta={"start": "30 deg", "stop": "90 deg", "num": 300})
    assert 10 < len({tables_needed(setup) for _, setup in scan.setups()}) < 25


def test_a_table_is_solved_once_and_again_if_its_file_is_damaged(tmp_path, monkeypatch):
    setup, solved, solve = Setup.create(Point(width=0.4)), [], _solver.solve
    monkeypatch.setattr(_table, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(_solver, "solve", lambda *a: solved.append(a) or solve(*a))

    def anew():
        _table._table.cache_clear()
        return control.table_of(control.table_key(setup.point, setup.dt)).flat

    first = anew()
    np.testing.assert_array_equal(anew(), first)
    assert len(solved) == 1
    next(tmp_path.iterdir()).write_bytes(b"")
    np.testing.assert_array_equal(anew(), first)
    assert len(solved) == 2


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "ideal"},
        {"gamma_th": 0.0},
        {"gamma_th": 0.03},
        {"box": 20.0},
        {"kind": "rayleigh-helmholtz", "gamma_hat": -0.14},
        {"gamma_hat": -0.2},
        {"kind": "constant", "force": 1e6},
        {"motion": "free"},
        {"vertices": ((-1.0, 0.0), (1.0, -2.0), (0.0, 0.0), (1.0, 2.0))},
        {"swim_speed_2": 1.0},
        {"gamma_th_2": 0.0},
        {"disk_restitution": 0.8},
    ],
    ids=str,
)
def test_the_control_is_off_where_it_would_not_pay(keys):
    assert key_of(**keys) == ()
