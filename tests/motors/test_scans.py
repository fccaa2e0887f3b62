"""The keys of bodies that turn or are concave, and the stores and figures that they give."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpusim
from gpusim import InputError, Scan, plot, theory
from gpusim.analysis import summary_rows
from gpusim.model import point_id
from gpusim.plot._movie import record
from tests.motors import cases
from tests.motors.cases import SCALENE, WEDGE
from tests.support.statistics import assert_agrees
from tests.support.stores import assert_same_store, run, succeed

pytestmark = pytest.mark.more  # these compile kernels of their own

SMALL = {"disks": 12, "box": 20, "mass": 3, "replicas": 4, "duration": 20, "sample_interval": 2}
FREE_ARRAYS = ["centre_x", "centre_y", "angle", "angular_velocity"]


def point_of(**keys):
    return Scan(**keys).setup_for().point


def test_the_default_inertia_is_a_uniform_plate_s_about_the_centre():
    rectangle = [[0, 0], [4, 0], [4, 2], [0, 2]]
    central, cornered = (
        point_of(motion="turn", mass=3, vertices=rectangle, **keys)
        for keys in ({}, {"centre": [0, 0]})
    )
    assert central.body.moment_of_inertia == pytest.approx(3 * 20 / 12)
    assert cornered.body.moment_of_inertia == pytest.approx(3 * 20 / 3)
    assert cornered.polygon.corners.tolist() == rectangle
    assert central.v0 == pytest.approx((4 / 5) ** 0.5)


def test_keys_at_their_defaults_leave_a_slider_s_id_alone():
    assert point_id(point_of(motion="slide", inertia=3, centre=[1, 0])) == point_id(point_of())
    ids = {
        point_id(point_of(motion="turn", **keys))
        for keys in ({}, {"inertia": 3}, {"centre": [1, 0]})
    }
    assert len(ids - {point_id(point_of())}) == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"vertices": [[0, 0], [2, 2], [2, 0], [0, 2]]},
            r"crosses itself: the edge from \[0, 0\] to \[2, 2\] meets the edge from \[2, 0\]",
        ),
        ({"vertices": WEDGE, "model": "ideal"}, "concave body twice"),
        ({"motion": ["slide", "free"], "model": "ideal"}, "has three"),
        ({"motion": "free", "kind": "constant", "force": 1}, "Use load"),
        ({"motion": "free", "kind": "abp"}, "angle of its own"),
        ({"motion": "free", "formula": "-x"}, "cannot use x"),
        ({"motion": "free", "formula": "-angle*v", "parameters": {"angle": 1}}, "Rename"),
        ({"motion": "turn", "centre": [200, 0]}, "turning circle"),
        ({"motion": "turn", "centre": [1]}, "one place"),
        ({"motion": "turn", "inertia": 0}, "inertia"),
        ({"motion": "spin"}, "turn"),
        ({"inertia": 2, "formula": "-inertia*v", "parameters": {"inertia": 1}}, "both the key"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Scan(**keys)


@pytest.mark.parametrize("name", ["inertia", "motion", "centre", "angle"])
def test_a_constant_keeps_a_name_that_a_key_or_an_array_has_taken(tmp_path, name):
    keys = SMALL | {"model": "ideal", "formula": f"-{name}*v", "parameters": {name: [0.1, 0.2]}}
    rows = summary_rows(run(Scan(**keys), tmp_path / "x.zarr"))
    for row, gamma_hat in zip(rows, (0.1, 0.2), strict=True):
        expected = theory.predict_point(Scan(**SMALL, gamma_hat=gamma_hat))
        assert (row[name], row["exact_velocity"]) == (
            gamma_hat,
            pytest.approx(expected.exact_velocity),
        )


@pytest.mark.parametrize("keys", [{"vertices": WEDGE}, {"motion": "free"}])
def test_theory_says_why_it_has_no_prediction(keys):
    prediction = theory.predict_point(Scan(**keys, gamma_hat=0.1))
    assert (prediction.first_order_velocity, prediction.exact_velocity) == (None, None)
    assert "ideal reservoir" in prediction.reason


@pytest.mark.parametrize("keys", [{"gamma_hat": 0.2}, {"restitution": 0.5}, {"load": 1e-4}])
def test_a_heavy_rotor_s_exact_solution_tends_to_first_order(keys):
    prediction = theory.predict_point(Scan(motion="turn", vertices=SCALENE, mass=2000, **keys))
    assert prediction.exact_velocity == pytest.approx(prediction.first_order_velocity, rel=0.01)
    square = prediction.first_order_square_velocity
    assert prediction.exact_square_velocity == pytest.approx(square, rel=0.01)


def test_a_mirrored_rotor_spins_the_other_way_and_an_undriven_one_is_maxwellian():
    keys = {"motion": "turn", "mass": 30, "centre": [0, 1]}
    one, other = (
        theory.exact(Scan(**keys, vertices=vertices, gamma_hat=0.3)).moment(1)
        for vertices in (SCALENE, cases.mirrored(SCALENE))
    )
    assert one == pytest.approx(-other, rel=1e-6) and one != 0
    undriven = theory.exact(Scan(**keys, vertices=SCALENE))
    assert undriven.moment(1) == 0
    assert undriven.moment(2) == pytest.approx(undriven.point.v0**2, rel=1e-6)


@pytest.fixture(scope="module")
def every_motion(tmp_path_factory):
    scan = Scan(**SMALL, motion=cases.MOTIONS, vertices=WEDGE, gamma_hat=0.5, centre=[0.5, 0])
    path = tmp_path_factory.mktemp("motions") / "x.zarr"
    run(scan, path)
    return scan, path


def test_only_a_free_body_has_the_arrays_of_the_plane(every_motion):
    data = gpusim.open(every_motion[1])
    for name in FREE_ARRAYS:
        assert data[name].notnull().all(["replica", "time"]).values.tolist() == [False, False, True]
    turning = gpusim.summarize(data, predictions=False).mean_square_angular_velocity
    assert (turning > 0).values.tolist() == [False, False, True]


def test_a_store_of_every_motion_extends_merges_and_exports(every_motion, tmp_path):
    scan, whole = every_motion
    run(scan.replace(duration=10, replicas=3), tmp_path / "x.zarr")
    run(scan, tmp_path / "x.zarr")
    assert_same_store(tmp_path / "x.zarr", whole)

    parts = [run(scan.replace(motion=each), tmp_path / each) for each in cases.MOTIONS]
    merged, expected = gpusim.merge(parts, tmp_path / "merged"), gpusim.open(whole)
    for name in ("position", *FREE_ARRAYS):
        np.testing.assert_array_equal(merged[name].sel(motion=expected.motion), expected[name])
    succeed("export", tmp_path / "merged", "--out", tmp_path / "x.nc")
    succeed("summary", tmp_path / "merged", "--csv")


def test_a_merge_tells_rotors_apart_by_what_their_keys_amount_to(tmp_path):
    keys = SMALL | {"model": "ideal", "motion": "turn"}
    shifted = np.add(SCALENE, [5, 1]).tolist()
    one = run(Scan(**keys, vertices=SCALENE, centre=[1, 1]), tmp_path / "one")
    same = run(Scan(**keys, vertices=shifted, centre=[6, 2], seed=1), tmp_path / "same")
    other = run(Scan(**keys, vertices=SCALENE, centre=[2, 1], seed=2), tmp_path / "other")
    assert gpusim.merge([one, same], tmp_path / "merged").sizes["replica"] == 8
    with pytest.raises(InputError, match="centre"):
        gpusim.merge([one, other], tmp_path / "refused")


def test_a_rotor_s_figures_say_angle_and_torque(tmp_path):
    keys = {"model": "ideal", "motion": "turn", "vertices": SCALENE, "mass": 200, "replicas": 8}
    data = run(Scan(**keys, load=[-0.01, 0.01]), tmp_path / "x.zarr")
    ax = plot.force_velocity(data, Figure().subplots(), exact=False)
    assert "torque" in ax.get_xlabel() and "angular velocity" in ax.get_ylabel()
    assert "angle" in plot.trajectories(data.isel(load=0), Figure().subplots()).get_ylabel()


def test_a_movie_turns_a_free_body_and_follows_it(tmp_path):
    scan = Scan(disks=150, box=30, radius=0, mass=3, motion="free", vertices=WEDGE)
    film = record(scan.setup_for(), 40, 20, 12, "cpu")
    assert np.ptp(film.angle) > 1 and np.ptp(film.camera, axis=0).min() > 1
    for (disks,), angle in zip(film.disks, film.angle, strict=True):
        assert not cases.windings(film.point, disks @ [1, 1j] * np.exp(-1j * angle)).any()
    assert plot.movie(scan, tmp_path / "x.gif", frames=2).exists()


def test_a_free_body_s_diffusion_and_its_mobility_obey_einstein_s_relation(cpu, tmp_path):
    keys = SMALL | {"motion": "free", "radius": 0, "replicas": 200, "duration": 1000}
    value, error = cases.measured(cpu, tmp_path / "a", **keys)("diffusion")
    loaded = run(Scan(**keys, load=0.1), tmp_path / "b")
    mobility = loaded.centre_x.sel(time=1000).values / 1000 / 0.1
    einstein = 4 * mobility.mean(), 4 * mobility.std() / 200**0.5
    assert_agrees((value, error), einstein, resolving=0.8 * value)


def test_a_start_velocity_is_where_burn_in_begins_and_must_be_forgotten(tmp_path):
    keys = {"model": "ideal", "kind": "rh", "gamma_hat": -0.1, "mass": 100, "replicas": 12}
    data = run(Scan(**keys, start_velocity=[-2.3, 2.3], burn_in=0), tmp_path / "x.zarr")
    np.testing.assert_allclose(data.velocity.sel(time=0).T, 12 * [[-2.3, 2.3]])
    for row in summary_rows(data, predictions=False):
        assert row["mean_velocity"] * row["start_velocity"] > 0
        assert any(text.startswith("rare-reversals") for text in row["warnings"])


def test_splitting_finds_a_rotor_s_exact_run_times_from_any_start():
    drive = {"kind": "rh", "gamma_hat": -0.35, "omega": 1.0, "start_velocity": 0.5}
    scan = Scan(model="ideal", motion="turn", vertices=SCALENE, mass=50, **drive, target_error=0.08)
    found = gpusim.reversals(scan, threshold=0.2, progress=False)
    exact = theory.predict_point(scan, threshold=0.2)
    for name in ("forward_run_time", "backward_run_time"):
        time, estimate = getattr(exact, f"exact_{name}"), (found[name], found[f"{name}_error"])
        assert_agrees(tuple(map(float, estimate)), (time, 0), resolving=0.8 * time)
    with pytest.raises(InputError, match="by degrees"):
        gpusim.reversals(Scan(motion="free"))
