"""Points and runs for tests that drive a backend directly."""

from itertools import pairwise

import numpy as np

from tests.support.segments import advance

IRREGULAR = ((0.0, -2.0), (0.6, 0.3), (0.2, 2.0), (-1.0, 2.0), (-4.0, 0.7), (-2.0, -1.1))

# Each of these forgets its start quickly in the ideal reservoir.
DRIVES = {
    "simple, active": {"mass": 5.0, "gamma_hat": -0.03},
    "simple, passive": {"mass": 5.0, "gamma_hat": 0.29},
    "rayleigh-helmholtz, active": {"kind": "rayleigh-helmholtz", "mass": 5.0, "gamma_hat": -0.1},
    "rayleigh-helmholtz, passive": {"kind": "rayleigh-helmholtz", "mass": 5.0, "gamma_hat": 0.1},
    "rayleigh-helmholtz, cubic": {"kind": "rayleigh-helmholtz", "mass": 5.0, "omega": 0.5},
    "depot, active": {"kind": "depot", "mass": 5.0, "gamma_hat": -0.1},
    "depot, passive": {"kind": "depot", "mass": 5.0, "gamma_hat": 0.29},
    "schienbein-gruler, active": {"kind": "schienbein-gruler", "mass": 5.0, "gamma_hat": -0.05},
    "schienbein-gruler, dry": {"kind": "schienbein-gruler", "mass": 5.0, "gamma_hat": 0.29},
    "constant": {"kind": "constant", "mass": 5.0, "force": -0.05},
    "active-brownian": {"kind": "active-brownian", "mass": 5.0, "v_self": 5.0, "d_phi": 0.1},
    "irregular": {"vertices": IRREGULAR, "mass": 3.0, "gamma_hat": 0.1},
}

# Nothing here is near the paper's units.
SCALED = {
    "kind": "rayleigh-helmholtz",
    "kT": 4e-21,
    "disk_mass": 5e-26,
    "mass": 2e-25,
    "width": 1e-9,
    "box": 1e-7,
    "gamma_hat": 5e-16,
    "omega": 1e-20,
}


def egg(edges):
    """The vertices of a convex outline that is blunter towards -x."""
    angles = np.linspace(0, 2 * np.pi, edges, endpoint=False)
    return tuple((np.cos(angle) * (3 + np.cos(angle)), 2 * np.sin(angle)) for angle in angles)


def measure(backend, setup, replicas, samples):
    """The segment from the start to so many samples after sample 0."""
    start = backend.start(setup, 0, replicas)
    return advance(backend, [(start, setup.step_of_sample(samples))])[0]


def assert_splitting_changes_nothing(backend, setup, companion, stops):
    """Five replicas in one call, against a share of them in several, beside another point."""
    (whole,) = advance(backend, [(backend.start(setup, 0, 5), stops[-1])])
    assert whole.position.shape[1] > 1 and whole.totals["body_collisions"].sum() > 0
    for first, last in pairwise([0, 1, 5]):
        ensemble, segments = backend.start(setup, first, last - first), []
        for stop in stops:
            kept = {name: values.copy() for name, values in ensemble.state.items()}
            _, segment = advance(backend, [(backend.start(companion, 0, 2), 1), (ensemble, stop)])
            segments.append(segment)
            np.testing.assert_equal(ensemble.state, kept)
            ensemble = segments[-1].ensemble
        for name in ("position", "velocity"):
            joined = np.hstack([getattr(segment, name) for segment in segments])
            np.testing.assert_array_equal(joined, getattr(whole, name)[first:last])
        for parts, wholes in (
            (ensemble.state, whole.ensemble.state),
            (segments[-1].totals, whole.totals),
        ):
            np.testing.assert_equal(parts, {name: wholes[name][first:last] for name in wholes})
