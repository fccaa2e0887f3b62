"""What the scan, the summary and the commands make of a held body."""

import json

import numpy as np
import pytest

import gpusim
from gpusim import InputError, Scan
from gpusim.analysis import edge_forces
from gpusim.cli import main
from gpusim.methods import paragraph
from gpusim.model import scales
from tests.motors.cases import SCALENE, WEDGE
from tests.support.statistics import BOUND

QUIET = {"backend": "cpu", "progress": False}
DRAGGED = Scan(model="ideal", held_velocity=[-1, 0, 1], replicas=32, duration=5000)
TINY_GAS = {"disks": 10, "box": 12, "radius": 0, "variance_reduction": False, "sleep": False}


@pytest.fixture(scope="module")
def dragged(tmp_path_factory):
    return gpusim.run(DRAGGED, tmp_path_factory.mktemp("dragged"), **QUIET)


def printed(capsys, *arguments):
    with pytest.raises(SystemExit, match="0"):
        main(list(map(str, arguments)))
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"gamma_hat": [0, 0.1]}, "a drive or a load could do nothing"),
        ({"kind": "sg", "gamma_hat": 1}, "a drive or a load could do nothing"),
        ({"formula": "-v"}, "a drive or a load could do nothing"),
        ({"load": 1}, "a drive or a load could do nothing"),
        ({"motion": ["slide", "free"]}, "the body has three"),
        ({"start_velocity": 1}, "Remove start_velocity"),
        ({"held_velocity": 1e4}, "must lie within 2000 of 0"),
    ],
)
def test_whatever_contradicts_a_held_velocity_is_refused(keys, reason):
    with pytest.raises(InputError, match=reason):
        Scan(**{"held_velocity": 0} | keys)


def test_a_held_body_has_no_reversals():
    with pytest.raises(InputError, match="never reverses"):
        gpusim.reversals(Scan(model="ideal", held_velocity=1), **QUIET)


@pytest.mark.parametrize("keys", [{}, {"motion": "turn", "kT_2": 1}, {"model": "ideal"}])
def test_the_mass_changes_neither_the_step_nor_the_burn_in_nor_the_random_numbers(keys):
    light, heavy = (Scan(**keys, held_velocity=0.3, mass=mass).setup_for() for mass in (1e-3, 1e30))
    assert (light.dt, light.burn_in, light.key) == (heavy.dt, heavy.burn_in, heavy.key)
    assert light.burn_in < 1000


def test_a_fast_body_has_a_short_step_and_waits_to_meet_its_wake():
    still, fast = (Scan(held_velocity=velocity).setup_for() for velocity in (0, 200))
    assert 2 * 200 * fast.dt < scales.flight_room(fast.point) and still.dt == 0.2
    assert Scan(held_velocity=1).setup_for().burn_in > 3 * 300 > still.burn_in


def test_the_body_moves_at_exactly_its_velocity_and_its_samples_end_on_its_total(dragged):
    assert (dragged.velocity == dragged.held_velocity).all()
    assert abs(dragged.position - dragged.held_velocity * dragged.time).max() < 1e-6 * 5000
    assert (dragged.impulse.isel(time=0) == 0).all()
    np.testing.assert_array_equal(dragged.impulse.isel(time=-1), dragged.impulse_sum)


def test_columns_with_no_meaning_are_null_and_nothing_is_warned_of(dragged):
    summary = gpusim.summarize(dragged)
    null = "mass", "diffusion", "friction", "scaled_velocity", "drive_power", "efficiency"
    for name in (*null, "exact_velocity", "first_order_velocity"):
        assert summary[name].isnull().all(), name
    assert summary.warnings.values.tolist() == [[], [], []]
    assert (
        abs(summary.gas_force - summary.exact_gas_force) < BOUND * summary.gas_force_error
    ).all()
    np.testing.assert_allclose(summary.heat_flow, summary.gas_force * summary.held_velocity, 1e-5)


def test_a_selection_needs_no_impulse_and_has_no_distribution_of_velocities(dragged):
    point = dragged.sel(held_velocity=1)
    assert gpusim.summarize(point.drop_vars("impulse")).gas_force < 0
    with pytest.raises(InputError, match="no distribution"):
        gpusim.analysis.velocity_histogram(point)


def test_a_body_that_is_not_held_has_no_force(tmp_path):
    data = gpusim.run(DRAGGED.replace(held_velocity=None), tmp_path, **QUIET)
    summary = gpusim.summarize(data)
    assert summary.gas_force.isnull() and summary.exact_gas_force.isnull() and summary.reason == ""
    assert not {"impulse", "impulse_sum", "heat", "work"} & {*data}


def test_theory_gives_no_force_where_a_disk_can_hit_twice():
    prediction = gpusim.theory.predict_point(Scan(vertices=WEDGE, held_velocity=1))
    assert prediction.exact_gas_force is None and "concave" in prediction.reasons["exact_gas_force"]


def test_the_tables_show_the_force_and_not_the_drift(dragged, capsys):
    table = printed(capsys, "summary", dragged.encoding["source"])
    assert "gas_force" in table and "exact" in table and "mean_velocity" not in table
    assert "-0.05446" in printed(capsys, "theory", "--set", "held_velocity=1")
    (row,) = json.loads(printed(capsys, "theory", "--set", "held_velocity=1", "--json"))
    assert row["exact_gas_force"] == pytest.approx(-0.05446, abs=1e-5)


@pytest.mark.parametrize("target", [{"target_error": 0.02}, {"target_absolute_error": 1e-3}])
def test_a_target_error_is_for_the_force(tmp_path, target):
    scan = DRAGGED.replace(held_velocity=1, replicas=10_000, duration=2000, **target)
    summary = gpusim.summarize(gpusim.run(scan, tmp_path, **QUIET))
    allowed = target.get("target_absolute_error") or target["target_error"] * abs(summary.gas_force)
    assert 64 < summary.replicas < 1000 and allowed / 2 < summary.gas_force_error <= allowed


def test_a_held_scan_is_extended_and_merged(dragged, tmp_path):
    gpusim.run(DRAGGED.replace(held_velocity=1, duration=2000), tmp_path / "a", **QUIET)
    extended = gpusim.run(DRAGGED, tmp_path / "a", **QUIET)
    np.testing.assert_array_equal(extended.impulse, dragged.impulse)

    other = gpusim.run(
        DRAGGED.replace(held_velocity=[1, 2], mass=7, seed=1), tmp_path / "b", **QUIET
    )
    merged = gpusim.merge([dragged, other], tmp_path / "merged")
    summary = gpusim.summarize(merged)
    assert summary.replicas.values.tolist() == [32, 32, 64, 32]
    both = [each.impulse.sel(held_velocity=1, time=5000).mean() for each in (dragged, other)]
    assert summary.gas_force.sel(held_velocity=1) == pytest.approx(np.mean(both) / 5000)


@pytest.mark.more
def test_the_default_figure_is_the_force_against_the_velocity(dragged, tmp_path):
    files = gpusim.plot.save_figures(dragged, tmp_path)
    assert {file.stem for file in files} == {"gas_force", "impulse"}
    ax = gpusim.plot.measurement(dragged, "gas_force")
    assert "held velocity" in ax.get_xlabel() and ax.get_ylabel() == "force of the gas"
    assert "exact, ideal reservoir" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_methods_paragraph_says_how_the_body_was_held(dragged):
    text = paragraph(dragged)
    assert "made to slide along x" in text and "summed impulse" in text and "mass M" not in text


@pytest.mark.more
def test_the_edges_forces_add_up_to_the_gas_s_force(tmp_path):
    scan = Scan(**TINY_GAS, held_velocity=1, field_bins=4, replicas=16, duration=20, burn_in=1)
    data = gpusim.run(scan, tmp_path, backend="numpy", progress=False)
    summary = gpusim.summarize(data)
    assert edge_forces(data).force_x.sum() == pytest.approx(summary.gas_force.item(), rel=1e-3)
    assert [text.partition(":")[0] for text in summary.warnings.item()] == ["short-burn-in"]
    assert len(gpusim.plot.edge_pressures(data).containers) == 1  # and none for each direction


@pytest.mark.more
def test_a_replay_of_a_held_body_is_checked_by_its_impulse(tmp_path, caplog):
    keys = {"motion": "turn", "vertices": SCALENE, "held_velocity": 0.3}
    scan = Scan(**TINY_GAS, **keys, replicas=1, duration=6, sample_interval=2, burn_in=1)
    data = gpusim.run(scan, tmp_path / "store", backend="numpy", progress=False).load()
    assert gpusim.trajectory(data).position[-1] == pytest.approx(0.3 * 6)
    assert "parted" not in caplog.text
    gpusim.trajectory(data.assign(impulse=1.1 * data.impulse))
    assert "parted" in caplog.text
