"""What follows from a key's entry. tests/manual/test_extending.py tries a new key."""

import pytest

from gpusim.model import Point, keys_unused_by


@pytest.mark.parametrize(
    ("keys", "has_elastic_hits", "are_thermal"),
    [
        ({}, True, [True]),
        ({"restitution": 0.5}, False, [True]),
        ({"restitution_2": 0.5}, False, [True, True]),
        ({"swim_speed": 1.0, "swim_speed_2": 0.0}, True, [False, True]),
        ({"disk_restitution": 0.5}, True, [False]),
        ({"disk_restitution": 0.5, "radius": 0.0}, True, [True]),  # points never collide
    ],
)
def test_equilibrium_needs_elastic_hits_and_thermal_gases(keys, has_elastic_hits, are_thermal):
    point = Point(**keys)
    assert point.has_elastic_hits == has_elastic_hits
    assert [own.reservoir.is_thermal for own in point.per_reservoir] == are_thermal
    assert point.is_in_equilibrium == (has_elastic_hits and all(are_thermal))


def test_calibration_ignores_what_reversals_do_and_also_the_body_s_inertia_and_drive():
    assert keys_unused_by("reversals") == {
        *("start_velocity", "replicas", "duration", "sample_interval", "burn_in"),
        *("target_absolute_error", "variance_reduction", "field_bins", "field_size"),
        "sample_energy",
    }
    more = {"mass", "inertia", "kind", "gamma_hat", "formula", "parameters", "load"}
    assert keys_unused_by("calibrate") > keys_unused_by("reversals") | more
    assert not keys_unused_by("calibrate") & {"kT", "theta", "restitution", "dt", "target_error"}
