"""The closed forms between hits, against the equation of motion integrated step by step."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gpusim.kernels import records
from gpusim.kernels.ideal.flows import steady_travel

FORCES = {
    records.LINEAR: lambda v, rate, nonlinearity: -rate * v,
    records.CUBIC: lambda v, rate, nonlinearity: -(rate + nonlinearity * v * v) * v,
    records.SATURATING: lambda v, rate, nonlinearity: -rate * v / (1 + nonlinearity * v * v),
    records.UNIFORM: lambda v, rate, nonlinearity: rate,
}
RATES = (-1.0, -1e-3, -1e-12, 0.0, 1e-7, 0.02, 3.0, 40.0)  # the horizon keeps them above -1
TICKS = 1e8


def flight(drive, velocity, rate, nonlinearity):
    """Over one unit of time, computed in the kernels' float32 and ticks."""
    if drive == records.CUBIC:
        nonlinearity /= TICKS
    point = SimpleNamespace(
        drive=drive,
        drive_rate=np.float32(rate / TICKS),
        drive_nonlinearity=np.float32(nonlinearity),
    )
    return np.divide(
        steady_travel(point, np.float32(velocity), np.float32(TICKS)), [1, TICKS, TICKS]
    )


@pytest.mark.parametrize("drive", FORCES)
def test_flights_are_right_to_a_part_in_a_million_however_weak_or_strong_the_drive(drive):
    nonlinearities = (0.0, 1e-9, 0.1, 30.0) if drive in (records.CUBIC, records.SATURATING) else [0]
    for velocity, rate, nonlinearity in itertools.product(
        (-2.0, 0.0, 0.01, 0.7), RATES, nonlinearities
    ):

        def slopes(_, state, start=velocity, rate=rate, nonlinearity=nonlinearity):
            v = start + state[0]
            return FORCES[drive](v, rate, nonlinearity), v, v * v

        solution = solve_ivp(slopes, (0, 1), [0.0] * 3, "DOP853", rtol=1e-10, atol=1e-20)
        actual = flight(drive, velocity, rate, nonlinearity)
        case = str((velocity, rate, nonlinearity))
        np.testing.assert_allclose(actual, solution.y[:, -1], rtol=1e-6, err_msg=case)


def test_a_body_at_the_rayleigh_helmholtz_cruising_speed_stays_there():
    actual = flight(records.CUBIC, 2.0, rate=-1.0, nonlinearity=0.25)
    np.testing.assert_allclose(actual, [0, 2, 4], rtol=1e-6)


def test_dry_friction_stops_the_body_and_holds_it():
    stopping = flight(records.DRY, -0.5, rate=2.0, nonlinearity=0)
    assert stopping[0] == 0.5
    np.testing.assert_allclose(stopping[1:], [-1 / 16, 1 / 48], rtol=1e-6)
    assert not flight(records.DRY, 0.0, rate=2.0, nonlinearity=0).any()
