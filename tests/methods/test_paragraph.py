import numpy as np
import pytest

import gpusim
from gpusim.cli import main
from gpusim.methods import paragraph
from gpusim.model import DRIVES
from gpusim.model.keys import FIRST_KEYS, NUMERIC
from tests.analysis import synthetic
from tests.support.store_fixtures import stand_in  # noqa: F401
from tests.support.stores import run

WEDGE = [[-3, 0], [1, -3], [-1.5, 0], [1, 3]]


def data_of(replicas=4, totals=None, **keys):
    shape = gpusim.Scan(**keys).shape
    return synthetic.dataset(*synthetic.thermal(replicas, 3, shape), totals=totals, **keys)


@pytest.mark.parametrize(
    ("keys", "said", "unsaid"),
    [
        (
            {"mass": [5, 20], "kind": "depot", "gamma_hat": -0.14, "theta": "30 deg"},
            ["M = 5 or 20", "apex angle 60°", "gamma_hat = -0.14 and zeta = 0.2", "200 hard disks"],
            ["control", "skipped", "load", "inertia"],
        ),
        (
            {"model": "ideal", "formula": "-a*v^3 + sin(t)", "parameters": {"a": [1, 2]}},
            ["ideal gas", "-a*v^3 + sin(t)", "a = 1 or 2", "Runge-Kutta", "whole periods"],
            ["thermostat", "square of side", "steps of"],
        ),
        (
            {"motion": "turn", "inertia": 7, "centre": [-1, 0.5], "load": 0.1, "restitution": 0.5},
            ["I = 7", "axle through the point (-1, 0.5)", "torque of 0.1", "restitution 0.5"],
            ["M =", "elastic", "F ="],
        ),
        (
            {"motion": "free", "vertices": WEDGE, "kind": "SG", "gamma_hat": -0.1},
            ["concave polygon", "(-1.5, 0)", "along its velocity", "v0 = 0.447214"],
            ["triangle"],
        ),
        (
            {"kT_2": 0.1, "theta_2": "90 deg", "radius": 0},
            ["second outline was a rod", "kT = 4", "kT = 0.1", "point particles", "skipped steps"],
            ["hard disks"],
        ),
        (
            {"swim_speed": 3, "turn_rate": 0.2, "disk_restitution": 0.8},
            ["swimming speed 3", "coefficient 0.2", "collided with the restitution 0.8"],
            [],
        ),
        ({"radius": 0.3, "radius_2": 0}, ["A disk hit the body"], ["some runs", "other runs"]),
        ({"gamma_th_2": 0}, ["update of the thermostatted gas's"], ["some runs", "other runs"]),
        ({"gamma_th": [0, 1]}, ["each made of a flight", "each made of an exact"], []),
        ({"motion": ["slide", "turn"]}, ["summed displacement", "summed angle"], []),
        (
            {"motion": "turn", "centre": [-1, 0], "width_2": 3, "centre_2": [-0.5, 0]},
            ["The second outline turned about its point (-0.5, 0)"],
            ["centroid"],
        ),
        ({"gamma_th": 0}, ["no thermostat", "No force"], ["Langevin", "Ornstein"]),
        ({"model": ["disks", "ideal"]}, ["hard disks", "in other runs", "ideal gas"], []),
        ({"mass": list(range(1, 10))}, ["M = 1 to 9 (9 values)", "each of 9 parameter"], []),
        ({"zero_momentum": True}, ["no total momentum", "started at rest"], []),
        ({"target_error": 0.05}, ["fell to 5% of its size"], []),
    ],
)
def test_it_says_what_holds_for_the_model_and_nothing_else(keys, said, unsaid):
    text = paragraph(data_of(**keys))
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


@pytest.mark.parametrize(
    "name", [name for name in FIRST_KEYS if FIRST_KEYS[name].values in NUMERIC]
)
def test_it_gives_the_value_of_every_numeric_key(name):
    """A new key that fails here needs `methods` in its entry."""
    value, words = {"disks": (173, "173"), "box": (273, "273"), "theta": ("43 deg", "86°")}.get(
        name, (0.731, "0.731")
    )
    kinds = [kind for kind, drive in DRIVES.items() if name in drive.keys]
    keys = {"motion": "turn" if name == "held_velocity" else "free", "swim_speed": 1}
    if kinds:
        keys = {"kind": kinds[0], DRIVES[kinds[0]].keys[0]: 0.1}
    assert words in paragraph(data_of(**keys | {name: value}))


def test_it_tells_what_the_store_holds_and_not_what_the_scan_asked_for(caplog):
    data = data_of(mass=[5, 20], totals={"drift_control": 0.0})
    data["measured_time"][0], data["measured_time"][1, 3] = np.nan, np.nan
    data["status"][1, 0], data["time_step"][1] = 1, 0.125
    text = paragraph(data)
    for words in ("M = 20,", "3 independent", "1 replica(s) could", "0.125", "control variates"):
        assert words in text
    assert "unfinished" in caplog.text
    with pytest.raises(gpusim.GpusimError, match="no measurements"):
        paragraph(data.sel(mass=5).assign(status=np.nan))


def test_a_control_variate_that_only_some_replicas_have_is_claimed_for_some_runs():
    data = data_of(totals={"drift_control": 0.0})
    data["drift_control"][:2] = np.nan
    assert "In some runs, its variance was reduced" in paragraph(data)


@pytest.mark.more
@pytest.mark.usefixtures("stand_in")
def test_a_merge_remembers_which_jobs_let_their_particles_sleep(tmp_path, caplog):
    scan = gpusim.Scan(radius=0, replicas=2, duration=500, burn_in=0, sleep=False)
    awake = [run(scan.replace(seed=seed), tmp_path / f"{seed}.zarr") for seed in (0, 1)]
    asleep = run(scan.replace(mass=5, sleep=True), tmp_path / "asleep.zarr")
    merged = gpusim.merge(awake, tmp_path / "awake.zarr")
    assert "skipped" not in paragraph(merged)
    assert merged.attrs["scan"]["sleep"] is False
    mixed = gpusim.merge([merged, asleep], tmp_path / "mixed.zarr")
    assert "In some runs, point particles far from the body skipped" in paragraph(mixed)
    assert ". Point particles far from the body skipped" in paragraph(mixed.sel(mass=5))
    assert "skipped" not in paragraph(mixed.sel(mass=20))
    assert "does not say" not in caplog.text
    assert "skipped" not in paragraph(mixed.drop_vars("sleep"))  # as earlier releases merged
    assert "does not say" in caplog.text


@pytest.mark.more
def test_the_command_describes_a_merged_store(tmp_path, capsys):
    scan = gpusim.Scan(model="ideal", replicas=3, duration=500)
    parts = [run(scan.replace(seed=seed), tmp_path / f"{seed}.zarr") for seed in (7, 9)]
    gpusim.merge(parts, tmp_path / "all.zarr")
    with pytest.raises(SystemExit, match="0"):
        main(["methods", str(tmp_path / "all.zarr")])
    text = capsys.readouterr().out
    for words in ("6 independent", "seeds 7 and 9", "at least", gpusim.__version__, "cpu backend"):
        assert words in text
