"""Steady states, against those of float64 C programs that share no code with gpusim.

tests/reference/README.md describes the tables, and how to compute a row again.
"""

import pytest

import gpusim
from gpusim.model import Point
from tests.reference.drift import assert_drift_agrees, assert_no_false_drift, is_clear
from tests.support.affordable import afforded_scan
from tests.support.statistics import assert_agrees, reference_rows

DISKS, POINTS = reference_rows("disk_reservoir.csv"), reference_rows("point_gas.csv")
PARAMETERS = Point().parameters().keys()
REPLICAS = 64
# The relative gap that each comparison must be able to show.
RESOLVING = {"mean_square_velocity": 0.12, "body_collision_rate": 0.06, "disk_collision_rate": 0.02}


def label(row):
    drive = row.get("gamma_hat", row.get("force", row.get("v_self")))
    sizes = (f"{name}={row[name]:.3g}" for name in ("mass", "theta", "disks", "gamma_th", "dt"))
    return " ".join([row["kind"], f"{drive:g}", *sizes])


def drift_of(row):
    return row["mean_velocity"], row["mean_velocity_error"]


def simulate(backend, folder, keys, total_time):
    """Run a scan for this time in all. Gives a function from a column to (value, error)."""
    duration = 500 * round(total_time / REPLICAS / 500)
    scan = gpusim.Scan(**keys, replicas=REPLICAS, duration=duration, sample_interval=50)
    scan = afforded_scan(backend, scan)
    data = gpusim.run(scan, folder / "store.zarr", backend=backend.name, progress=False)
    summary = gpusim.summarize(data, predictions=False)
    return lambda name: (float(summary[name]), float(summary[f"{name}_error"]))


def check(backend, folder, row, total_time, **keys):
    """Run a reference's row, and compare each measurement that it has."""
    keys |= {name: row[name] for name in row if name in PARAMETERS}
    found = simulate(backend, folder, keys, total_time)

    def expected(name):
        return row[name], row[f"{name}_error"]

    if is_clear(drift_of(row)):
        assert_drift_agrees(found("mean_velocity"), drift_of(row))
    else:
        speed = row["mean_square_velocity"] ** 0.5
        assert_no_false_drift(found("mean_velocity"), drift_of(row), resolving=speed / 2)
    for name in RESOLVING.keys() & row.keys():
        assert_agrees(found(name), expected(name), resolving=RESOLVING[name] * row[name])
    if "diffusion" in row:
        assert_agrees(found("diffusion"), expected("diffusion"), resolving=0.3 * row["diffusion"])
    return found


def test_every_drive_has_a_row_whose_drift_is_tested():
    """Dry friction drifts too weakly among 200 disks, but not among 32.

    disk_forces.csv has no clear drift. Its stand-ins are inelastic_slider and loaded_slider, in
    motors.jsonl.
    """

    def drive(row):
        return row["kind"], row.get("gamma_hat", 0) > 0

    for table in (DISKS, POINTS):
        driven = [row for row in table if row.get("gamma_hat") != 0]
        assert {*map(drive, driven)} == {drive(row) for row in driven if is_clear(drift_of(row))}


@pytest.mark.parametrize("error", [0, 0.01, 0.1, 0.3, 1, 10])
def test_no_drift_at_all_fails_however_long_the_run(error):
    for drift in filter(is_clear, map(drift_of, DISKS + POINTS)):
        with pytest.raises(AssertionError):
            assert_drift_agrees((0, error * abs(drift[0])), drift)


def by_cost(row):
    """A row with the time to run it for. A weak drift takes longer to resolve."""
    if 0.005 < abs(row["mean_velocity"]) < 0.1:
        return pytest.param(row, 1.2e6, marks=pytest.mark.slow, id=label(row))
    return pytest.param(row, 3e5, marks=pytest.mark.more, id=label(row))


@pytest.mark.parametrize(("row", "time"), [by_cost(row) for row in DISKS if row["disks"] == 32])
def test_each_drive_matches_the_reference_among_32_disks(tested, tmp_path, row, time):
    """Three rows differ only in their step, which they are then run with."""
    step = {"dt": row["dt"]} if row.get("gamma_hat") == 0.6 else {}
    check(tested, tmp_path, row, time, **step)


@pytest.mark.slow
@pytest.mark.parametrize("row", [row for row in DISKS if row["disks"] == 200], ids=label)
def test_each_drive_matches_the_reference_at_the_paper_s_size(tested, tmp_path, row):
    check(tested, tmp_path, row, 8e6)


@pytest.mark.slow
def test_the_paper_s_settings_give_a_friction_of_0_066(tested, tmp_path):
    friction = simulate(tested, tmp_path, {}, 3e7)("friction")
    assert_agrees(friction, (0.0655, 0.0003), resolving=0.0655 - Point().gamma)


@pytest.mark.parametrize("row", [POINTS[4], POINTS[8]], ids=label)
@pytest.mark.more
def test_sleeping_points_match_the_reference(tested, tmp_path, row):
    check(tested, tmp_path, row, 8e6)


@pytest.mark.slow
@pytest.mark.parametrize("row", POINTS, ids=label)
def test_points_match_the_reference_across_boxes_and_thermostats(tested, tmp_path, row):
    check(tested, tmp_path, row, 8e7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "drive",
    [
        {"gamma_hat": 0.05},
        {"kind": "schienbein-gruler", "gamma_hat": -0.05},
        {"kind": "rayleigh-helmholtz", "gamma_hat": 0.1},
    ],
    ids=lambda drive: drive.get("kind", "simple"),
)
def test_disks_with_a_weak_thermostat_agree_with_the_exact_solution(tested, tmp_path, drive):
    """The allowance of 3% is for what remains of repeated hits, and for the disks' size."""
    exact = gpusim.theory.predict_point(Point(mass=5.0, **drive))
    found = simulate(tested, tmp_path, {"mass": 5, "gamma_th": 0.03, **drive}, 4e7)
    for name, value, share in (
        ("mean_velocity", exact.exact_velocity, 0.7),
        ("mean_square_velocity", exact.exact_square_velocity, 0.1),
    ):
        assert_agrees(found(name), (value, 0), allowance=0.03 * abs(value), resolving=share * value)
