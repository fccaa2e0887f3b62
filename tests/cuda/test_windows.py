"""The kernel with windows misses no collision, whatever its windows and however small its lists."""

from dataclasses import replace

import numpy as np
import pytest

from gpusim.backends.base import Status
from gpusim.backends.cuda import simulation, windows
from gpusim.backends.cuda.windows import sizes_of
from gpusim.model import Point, Setup
from tests.engine.states import arranged, copied_to_numpy, unthermostatted
from tests.ideal.runs import measure
from tests.motors.cases import WEDGE
from tests.support.cuda_emulator import emulated_gpu, has_real_gpu, launch_settings
from tests.support.ptx import ORDERS
from tests.support.segments import advance

pytestmark = pytest.mark.more

ALL_PAIRS = {"steps": 1, "pair_room": 0}
# Changes to the sizes that the gas would get. The small lists fill up at any stage of a window.
OTHER_SIZES = [
    {},
    {"steps": 1},
    {"steps": 3, "strip_bits": 5},
    {"steps": 32, "pair_room": 3000, "strip_bits": 9},
    {"pair_room": 3},
    {"pair_room": 20},
    {"pair_room": 70},
]
SWIMMERS = {"swim_speed_2": 3.0, "turn_rate_2": 0.5, "tumble_rate_2": 0.5, "radius_2": 0.3}
# Each with its duration, and whether it has the control variate.
GASES = {
    "the paper's": (Point(), 400.0, True),
    "packing 0.01": (Point(disks=137, box=104.0, gamma_hat=0.1), 30.0, True),
    "packing 0.3": (Point(disks=99, box=16.1), 1.0, False),
    "a light body as wide as half the box": (
        Point(disks=65, box=60.0, width=30, mass=1),
        30,
        False,
    ),
    "points": (Point(disks=70, radius=0.0, box=50.0, mass=1.0, gamma_hat=-0.02), 100.0, False),
    "no thermostat": (Point(disks=90, box=70.0, gamma_th=0.0), 60.0, False),
    "three disks in a small box": (Point(disks=3, box=9.0, width=2.0), 400.0, False),
}
OTHER_MOTORS = {
    "a free wedge": Point(disks=67, box=50.0, motion="free", vertices=WEDGE, mass=3.0),
    "swimmers beside grains": Point(disks=37, disks_2=38, box=40, disk_restitution=0.5, **SWIMMERS),
    "disks beside points": Point(disks=35, radius=0.0, radius_2=0.5, kT_2=9.0, box=30.0),
}


def setup_of(point, duration, has_control=False):
    return Setup.create(
        point, sample_interval=duration / 2, burn_in=0, sleep=False, variance_reduction=has_control
    )


def resize(monkeypatch, changes):
    monkeypatch.setattr(windows, "sizes_of", lambda setup: sizes_of(setup)._replace(**changes))


def assert_equals_all_pairs(cuda, monkeypatch, start, stop, **fixed):
    """Returns the segment with all pairs."""
    resize(monkeypatch, ALL_PAIRS | fixed)
    with launch_settings(checks=False):
        (expected,) = advance(cuda, [(start, stop)])
    for changes in OTHER_SIZES:
        resize(monkeypatch, changes | fixed)
        (found,) = advance(cuda, [(start, stop)])
        np.testing.assert_equal(found.ensemble.state, expected.ensemble.state, str(changes))
        np.testing.assert_array_equal(found.position, expected.position)
    return expected


@pytest.mark.parametrize(
    ("disks", "box", "capability", "gets_a_warp"),
    [
        (200, 300.0, (7, 5), True),
        (500, 474.0, (7, 5), False),
        (500, 474.0, (12, 0), True),
        (700, 561.0, (12, 0), False),
        (700, 561.0, (9, 0), True),
        (900, 636.0, (9, 0), False),
        (400, 24.0, (9, 0), True),
    ],
)
def test_only_a_large_gas_gets_a_block(disks, box, capability, gets_a_warp):
    setup = Setup.create(Point(disks=disks, box=box))
    assert windows.suits_a_warp(setup, capability) == gets_a_warp


@pytest.mark.parametrize("gas", GASES)
def test_windows_and_lists_of_any_size_give_the_bits_of_all_pairs(cuda, monkeypatch, gas):
    setup = setup_of(*GASES[gas])
    start, stop = cuda.start(setup, 0, 2), setup.step_of_sample(2)
    totals = assert_equals_all_pairs(cuda, monkeypatch, start, stop).totals
    assert totals["body_collisions"].sum() >= 3
    assert totals["disk_collisions"].sum() > 100 or not setup.point.radius
    assert np.isfinite(totals["drift_control"]).all() == setup.variance_reduction


@pytest.mark.parametrize("budget", [simulation.BUDGET, 2])
@pytest.mark.parametrize("motor", OTHER_MOTORS)
def test_so_do_they_for_the_other_motors_and_with_pauses(cuda, monkeypatch, motor, budget):
    monkeypatch.setattr(simulation, "BUDGET", budget)
    setup = setup_of(OTHER_MOTORS[motor], 20.0)
    start, stop = cuda.start(setup, 0, 2), setup.step_of_sample(2)
    totals = assert_equals_all_pairs(cuda, monkeypatch, start, stop).totals
    assert totals["body_collisions"].sum() >= 10


def test_a_pause_within_a_window_keeps_the_control_variate_s_sums(cuda, monkeypatch):
    monkeypatch.setattr(simulation, "BUDGET", 1)
    setup = setup_of(Point(gamma_hat=0.1), 10.0, has_control=True)
    start, stop = cuda.start(setup, 0, 2), setup.step_of_sample(2)
    assert assert_equals_all_pairs(cuda, monkeypatch, start, stop).totals["drift_control"].all()


@pytest.mark.parametrize("event_room", [0, 4])
def test_contacts_that_have_no_room_are_still_taken(cuda, numpy, monkeypatch, event_room):
    start = cuda.start(unthermostatted(0.1, disks=60, box=16.0), 0, 2)
    ours = assert_equals_all_pairs(cuda, monkeypatch, start, 3, event_room=event_room)
    (plain,) = advance(numpy, [(copied_to_numpy(numpy, cuda, start), 3)])
    assert plain.totals["disk_collisions"].min() > 3 * 4
    np.testing.assert_array_equal(ours.totals["disk_collisions"], plain.totals["disk_collisions"])
    found = cuda.snapshot(ours.ensemble).disk_velocity
    np.testing.assert_allclose(found, plain.ensemble.state["disk_velocity"], atol=1e-2)


@pytest.mark.skipif(has_real_gpu(), reason="it watches the stand-in driver")
def test_testing_all_pairs_cannot_prolong_a_launch(cuda, monkeypatch):
    resize(monkeypatch, ALL_PAIRS)
    monkeypatch.setattr(simulation, "BUDGET", 100)
    start = cuda.start(setup_of(Point(box=3000.0), 20.0), 0, 1)
    with launch_settings(counting=True, checks=False) as launches:
        advance(cuda, [(start, 50)])
    assert max(launch.counts.chain for launch in launches) < 2000 * 100 < launches.total().chain / 4


def test_a_disk_that_laps_the_box_within_a_window_meets_what_is_in_its_way(cuda, monkeypatch):
    setup = unthermostatted(1.0, disks=2, box=100.0, kT=0.01)
    setup = replace(setup, sample_interval=16.0, steps_per_sample=16)
    start = arranged(cuda, setup, [[[0, 20], [50, 22.5]]], [[[12.5, 0.2], [0, 0]]])
    assert assert_equals_all_pairs(cuda, monkeypatch, start, 16).totals["disk_collisions"] > 0


def test_a_disk_that_a_hit_makes_too_fast_halts_its_replica_in_that_step(cuda, monkeypatch):
    setup = unthermostatted(1.0, disks=2, box=100.0, kT=0.01, mass=1000.0)
    setup = replace(setup, sample_interval=16.0, steps_per_sample=16)
    start = arranged(cuda, setup, [[[45, 0], [0, 30]]], [[[0, 0], [0.1, 0]]], body_velocity=14.0)
    halted = assert_equals_all_pairs(cuda, monkeypatch, start, 16)
    assert halted.totals["status"].tolist() == [Status.TOO_FAST]
    # The hit comes in the fourth step, and the other disk has made that step's flight.
    other_disk = cuda.snapshot(halted.ensemble).disk_position[0, 1]
    np.testing.assert_allclose(other_disk, [0.4, 30], atol=1e-4)


@pytest.mark.parametrize("first_step", [0, 2**32 - 13])
def test_the_cpu_and_the_gpu_continue_each_other_s_states(cuda, cpu, first_step):
    """The second case takes both across the end of the step's low word."""
    setup = Setup(Point(width=30.0), 0, 0.2, 1, 2**40, variance_reduction=False)
    start, ends = replace(cpu.start(setup, 0, 4), step=first_step), []
    for first, second in (cpu, cpu), (cpu, cuda), (cuda, cpu):
        (middle,) = advance(first, [(start, first_step + 8)])
        ends += advance(second, [(middle.ensemble, first_step + 24)])
    assert ends[0].ensemble.state["disk_collisions"].sum() > 20
    for end in ends[1:]:
        ours, theirs = (cpu.snapshot(each.ensemble) for each in (end, ends[0]))
        np.testing.assert_allclose(ours.disk_velocity, theirs.disk_velocity, atol=1e-2)


@pytest.mark.parametrize("capability", [(7, 5), (9, 0), (12, 0)])
def test_no_order_of_threads_finds_a_race_on_any_generation_of_gpu(cuda, monkeypatch, capability):
    setup = setup_of(*GASES["packing 0.01"])
    for changes in {}, {"pair_room": 40, "event_room": 1}:
        resize(monkeypatch, changes)
        states = []
        for order in ORDERS:
            with emulated_gpu(capability=capability, order=order):
                states.append(measure(cuda, setup, replicas=2, samples=1).ensemble.state)
            np.testing.assert_equal(states[-1], states[0])
