"""Shapes, reference rows and runs that the tests of the other motors share."""

import json
from pathlib import Path

import numpy as np

import gpusim
from gpusim.model import Point
from tests.support.affordable import afforded_scan

WEDGE = ((-3.0, 0.0), (1.0, -3.0), (-1.5, 0.0), (1.0, 3.0))
SCALENE = ((0.0, 0.0), (6.0, 0.0), (0.0, 2.0))
TRIANGLE = ((0.0, -2.0), (0.0, 2.0), (-5.5, 0.0))
ROD = ((0.0, -2.0), (0.0, 2.0))
MOTIONS = ("slide", "turn", "free")


def reference_motors(name):
    """The rows of a file in tests/reference, by their names."""
    lines = (Path(__file__).parents[1] / "reference" / name).read_text().splitlines()
    return {row["name"]: row for row in map(json.loads, lines)}


def random_concave(seed):
    """Corners at random distances round a point, with deep and narrow notches among them."""
    rng = np.random.default_rng(seed)
    while True:
        count = rng.integers(5, 13)
        angles = (np.arange(count) + rng.uniform(0, 0.95, count)) * 2 * np.pi / count
        corners = rng.uniform(0.3, 3, count) * np.exp(1j * angles)
        vertices = tuple((corner.real, corner.imag) for corner in corners.tolist())
        if not Point(vertices=vertices).polygon.is_convex:
            return vertices


def mirrored(vertices):
    return tuple((-x, y) for x, y in vertices)


def measured(backend, folder, **keys):
    """Runs a scan of one grid point, and gives a function from a column to its value and error."""
    scan = afforded_scan(backend, gpusim.Scan(**keys))
    data = gpusim.run(scan, folder, backend=backend.name, progress=False)
    summary = gpusim.summarize(data, predictions=False)
    return lambda name: (float(summary[name]), float(summary[f"{name}_error"]))


def in_body_frame(point, snapshot):
    """Each disk's place as x + iy, over (replica, disk)."""
    apart = snapshot.disk_position - snapshot.body.centre[:, None]
    apart = (apart + point.box / 2) % point.box - point.box / 2
    return (apart @ [1, 1j]) * np.exp(-1j * snapshot.body.angle)[:, None]


def windings(point, places):
    """How often the outline goes round each place: 1 inside it, and 0 outside."""
    rays = point.polygon.corners @ [1, 1j] - places[..., None]
    return np.rint(np.angle(np.roll(rays, -1, axis=-1) / rays).sum(axis=-1) / (2 * np.pi))


def energy(point, snapshot):
    disks = point.disk_mass * (snapshot.disk_velocity**2).sum(axis=(1, 2))
    body = point.mass * (snapshot.body.velocity**2).sum(axis=1)
    return (disks + body + point.body.moment_of_inertia * snapshot.body.angular_velocity**2) / 2


def momentum(point, snapshot):
    disks = point.disk_mass * snapshot.disk_velocity.sum(axis=1)
    return disks + point.mass * snapshot.body.velocity
