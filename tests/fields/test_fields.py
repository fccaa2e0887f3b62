"""Maps of the gas, and the forces on the body's edges."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import gpusim
from gpusim import InputError, Scan, theory
from gpusim.analysis import edge_forces, gas_fields
from gpusim.fields import FIELD_ARRAYS
from gpusim.model import Point, Setup
from tests.ideal.runs import measure
from tests.motors import cases
from tests.motors.cases import ROD, SCALENE, WEDGE
from tests.support.cuda_emulator import emulated_gpu
from tests.support.statistics import BOUND, assert_agrees
from tests.support.stores import assert_same_store, files_of, run

pytestmark = pytest.mark.more  # these compile kernels of their own

POINTS = {"disks": 20, "box": 18, "mass": 3, "radius": 0, "dt": 0.1, "field_bins": 12}
BRIEF = POINTS | {"replicas": 20, "duration": 40, "sample_interval": 1, "gamma_hat": 1}
SECOND = {"disks_2": 13, "vertices_2": ROD, "disk_mass_2": 2.0}
TURNING = {"motion": "free", "vertices": WEDGE, **SECOND}


def scores(found, name, expected):
    return ((found[name] - expected) / found[f"{name}_error"]).values.ravel()


def clear_of_body(own, fields):
    """The cells whose corners, and the places between them, are all outside the outline."""
    shifts = np.linspace(-0.5, 0.5, 9) * float(fields.x[1] - fields.x[0])
    middles = fields.x.values[:, None] + 1j * fields.y.values
    places = middles[..., None] + (shifts[:, None] + 1j * shifts).ravel() + 1e-9
    return ~cases.windings(own, places).any(axis=-1)


@pytest.mark.parametrize("keys", [{}, pytest.param(TURNING, marks=pytest.mark.slow)], ids=str)
def test_points_in_equilibrium_are_flat_and_press_with_their_density_times_kt(tmp_path, keys):
    scan = Scan(**POINTS | keys, replicas=64, duration=1500, sample_interval=1)
    data, point = run(scan, tmp_path), scan.setup_for().point
    edges = edge_forces(data)
    for number, own in enumerate(point.per_reservoir, start=1):
        density = own.disks / (own.box**2 - own.polygon.area)
        fields = gas_fields(data, reservoir=number)
        is_clear = clear_of_body(own, fields).ravel()
        for name, expected in ("density", density), ("temperature", 4), ("flow_y", 0):
            found = scores(fields, name, expected)[is_clear]
            # With 16 groups the scores follow Student's law, whose spread is 1.07.
            assert 0.8 < np.sqrt(np.mean(found**2)) < 1.35, name
        assert fields.density_error.values.ravel()[is_clear].mean() < 0.04 * density
        for edge in np.flatnonzero(edges.reservoir == number):
            found = edges.pressure.values[edge], edges.pressure_error.values[edge]
            assert_agrees(found, (density * 4, 0), resolving=0.25 * density * 4)


def test_the_edges_forces_balance_the_drive_and_the_load(tmp_path):
    data = run(Scan(**BRIEF | {"radius": 0.5, "duration": 200}, vertices=SCALENE), tmp_path)
    edges = edge_forces(data)
    gained = 3 * (data.velocity.isel(time=-1) - data.velocity.isel(time=0)).mean() / 200
    drive = -1 * data.displacement.mean() / 200
    assert float(edges.force_x.sum() + drive) == pytest.approx(
        float(gained), abs=0.01 * float(abs(edges.force_x).max())
    )
    assert float(edges.hit_rate.sum()) == pytest.approx(float(data.body_collisions.mean()) / 200)


def test_the_gas_streams_past_a_moving_body_and_piles_up_ahead_of_it(tmp_path):
    data = run(
        Scan(
            **POINTS,
            kind="rh",
            gamma_hat=-3,
            omega=1,
            replicas=32,
            duration=2000,
            sample_interval=1,
        ),
        tmp_path,
    )
    for direction, sign in ("forward", 1), ("backward", -1):
        fields, edges = gas_fields(data, direction), edge_forces(data, direction)
        assert (sign * fields.flow_x.sel(y=slice(6, None)) < -0.5).all()
        ahead, behind = (fields.sel(x=side * sign * 2.25, y=0.75) for side in (1, -1))
        error = np.hypot(ahead.density_error, behind.density_error)
        assert ahead.density - behind.density > BOUND * error
        assert sign * edges.force_x.sum() < -BOUND * np.hypot.reduce(edges.force_x_error.values)


@pytest.mark.parametrize("keys", [{}, {"motion": "turn", **SECOND}], ids=str)
def test_in_the_ideal_reservoir_each_edge_is_hit_at_theory_s_rate(tmp_path, keys):
    clockwise = SCALENE[::-1]
    scan = Scan(
        model="ideal",
        mass=2,
        vertices=clockwise,
        gamma_hat=-0.01,
        field_bins=1,
        duration=2e5,
        replicas=64,
        **keys,
    )
    edges, point = edge_forces(run(scan, tmp_path)), scan.setup_for().point
    np.testing.assert_allclose(edges.length[:3], [40**0.5, 6, 2])
    v = np.linspace(-12, 12, 1201) * point.v0
    weights = theory.exact(point).pdf(v) * (v[1] - v[0])
    for edge in (edges.isel(edge=at) for at in range(len(edges.edge))):
        own = point.per_reservoir[int(edge.reservoir) - 1]
        along = float(edge.length) * (np.arange(50) - 24.5) / 50
        at_middle = float(edge.x * edge.normal_y - edge.y * edge.normal_x)
        levers = at_middle + along if keys else np.array([float(edge.normal_x)])
        advance = np.outer(v, levers) / own.disk_speed
        speed = weights @ (norm.pdf(advance) + advance * norm.cdf(advance)).mean(axis=1)
        rate = own.density * float(edge.length) * own.disk_speed * speed
        found = float(edge.hit_rate), float(edge.hit_rate_error)
        assert_agrees(found, (rate, 0), resolving=0.2 * rate)
    with pytest.raises(InputError, match="no gas"):
        gas_fields(tmp_path)


def test_fields_keep_points_awake_and_change_nothing_else(tmp_path, caplog):
    caplog.set_level("INFO")
    keys = {"radius": 0, "width": 20, "replicas": 2, "duration": 20, "burn_in": 1}
    keys |= {"variance_reduction": False}
    mapped = run(Scan(**keys, field_bins=4), tmp_path / "mapped")
    assert "stay awake" in caplog.text
    awake = run(Scan(**keys, sleep=False), tmp_path / "awake")
    xr.testing.assert_equal(mapped.drop_vars(FIELD_ARRAYS), awake)


def test_threads_stops_and_extensions_change_no_bit(tmp_path):
    scan = Scan(**BRIEF | {"mass": [3, 4]})
    run(scan, tmp_path / "whole", threads=1)
    run(scan.replace(mass=4, replicas=7, duration=13), tmp_path / "parts", threads=3)
    run(scan, tmp_path / "parts", threads=3, checkpoint_interval=0.001)
    assert_same_store(tmp_path / "parts", tmp_path / "whole")

    before = files_of(tmp_path / "whole")
    run(scan, tmp_path / "whole")
    assert {path: before[path] for path in before if "field" in str(path)}.items() <= files_of(
        tmp_path / "whole"
    ).items()
    shutil.rmtree(tmp_path / "parts/field_disk_sum/c")
    (tmp_path / "parts/_gpusim/files/checkpoints/0.0").write_bytes(b"damaged")
    run(scan, tmp_path / "parts")
    assert_same_store(tmp_path / "parts", tmp_path / "whole")
    with pytest.raises(InputError, match="field_bins is 12 there"):
        run(scan.replace(field_bins=6), tmp_path / "whole")


def test_a_merge_adds_fields_edge_to_edge_and_counts_no_replica_twice(tmp_path):
    one = run(Scan(**BRIEF, vertices=SCALENE), tmp_path / "one")
    other = run(Scan(**BRIEF, vertices=np.roll(SCALENE, 1, axis=0), seed=1), tmp_path / "other")
    merged = gpusim.merge([one, other, one], tmp_path / "merged")
    xr.testing.assert_equal(merged.field_disk_sum, (one.field_disk_sum + other.field_disk_sum))
    rates = [edge_forces(each).sortby("length").hit_rate.values for each in (one, other, merged)]
    np.testing.assert_allclose(rates[2], (rates[0] + rates[1]) / 2)
    gpusim.export(merged, tmp_path / "x.nc")
    with xr.open_dataset(tmp_path / "x.nc") as exported:
        xr.testing.assert_equal(gas_fields(exported), gas_fields(merged))
    coarse = run(Scan(**BRIEF | {"field_bins": 6}, vertices=SCALENE), tmp_path / "coarse")
    with pytest.raises(InputError, match="field_bins"):
        gpusim.merge([one, coarse], tmp_path / "refused")


KERNELS = [
    {"disks": 30, "box": 16.0, "mass": 5.0, "width": 8.0},
    {"model": "ideal", "width": 4e3},
]


def assert_nearly_the_same_sums(found, expected):
    """Rounding may put a disk in the next cell."""
    for name, values in expected.ensemble.fields.items():
        assert np.abs(found.ensemble.fields[name] - values).sum() <= 0.02 * np.abs(values).sum()
    assert (
        expected.ensemble.fields["edges"][..., 0].sum()
        == expected.totals["body_collisions"].sum()
        > 4
    )


@pytest.mark.parametrize(
    "keys",
    [
        *KERNELS,
        pytest.param({"disks": 20, "box": 16.0, **TURNING}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_numpy_gathers_the_same_sums(cpu, numpy, keys):
    setup = Setup.create(Point(**keys), sample_interval=0.25, burn_in=0.2, field_bins=6)
    assert_nearly_the_same_sums(*(measure(each, setup, 18, 3) for each in (numpy, cpu)))


@pytest.mark.parametrize("capability", [(7, 5), (12, 0)])
@pytest.mark.parametrize("keys", KERNELS, ids=str)
def test_the_oldest_and_the_newest_gpu_gather_the_same_sums(cuda, cpu, keys, capability):
    setup = Setup.create(Point(**keys), sample_interval=0.25, burn_in=0.2, field_bins=6)
    setup = replace(setup, variance_reduction=False)
    with emulated_gpu(capability=capability):
        assert_nearly_the_same_sums(*(measure(each, setup, 18, 3) for each in (cuda, cpu)))


def test_the_pictures_are_drawn_and_mistakes_are_explained(tmp_path):
    data = run(Scan(**BRIEF), tmp_path / "x.zarr")
    assert gpusim.plot.gas_map(data, direction="forward").collections
    assert len(gpusim.plot.edge_pressures(data).containers) == 3
    for call, message in (
        (lambda: gas_fields(data, "up"), "direction"),
        (lambda: gas_fields(data, reservoir=2), "no second"),
        (lambda: edge_forces(run(Scan(model="ideal", replicas=2), tmp_path / "b")), "field_bins"),
        (lambda: gas_fields(run(Scan(**BRIEF | {"field_bins": 0}), tmp_path / "c")), "no fields"),
        (lambda: Scan(field_bins=8, field_size=301), "at most"),
        (lambda: Scan(field_bins=8, field_size=250, motion="turn"), "as the body turns"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_the_widest_map_that_a_refusal_names_is_accepted():
    keys = {"box": 25, "disks": 10, "motion": "turn", "field_bins": 2}
    with pytest.raises(InputError, match=r"at most 17\.67,"):  # of 25 / sqrt(2) = 17.678
        Scan(**keys, field_size=20)
    assert Scan(**keys, field_size=17.67).to_dict()["field_size"] == 17.67


def test_the_map_of_very_cold_swimmers_has_their_temperature(tmp_path):
    """Their squared speeds are a three-thousandth of what swimming straight would give."""
    keys = {
        "kT": 0,
        "swim_speed": 2,
        "turn_rate": 3,
        "gamma_th": 0.001,
        "dt": 0.03,
        "motion": "turn",
    }
    scan = Scan(
        **POINTS | keys | {"field_bins": 2},
        replicas=16,
        duration=500,
        burn_in=5000,
        sample_interval=100,
    )
    data = run(scan, tmp_path / "x.zarr")
    mapped = data.field_square_speed_sum.sum() / data.field_disk_sum.sum() / 2
    whole = gpusim.summarize(data, predictions=False).reservoir_temperature
    assert whole < 0.001 and mapped.item() == pytest.approx(whole.item(), rel=0.08)
