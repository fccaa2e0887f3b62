"""Hand-made states for the compiled backends, and what must hold of any state."""

import numpy as np
from scipy.spatial import KDTree

from gpusim.backends.base import Ensemble
from gpusim.backends.schemes.scheme import grid_units
from gpusim.model import Point, Setup


def unthermostatted(dt=None, **keys):
    point = Point(gamma_th=0.0, **keys)
    return Setup.create(point, sample_interval=dt or 1.0, dt=dt, burn_in=0, sleep=False)


def arranged(backend, setup, positions, velocities, body_velocity=0.0):
    """Replicas with the given disks, (replica, disk, axis), around a body at the origin."""
    ensemble = backend.start(setup, 0, len(positions))
    length, speed = grid_units(setup).length, grid_units(setup).speed
    disks = ensemble.state["disks"]
    disks[..., :2] = np.rint(np.divide(positions, length)).astype(np.int64).astype(np.int32)
    disks.view(np.float32)[..., 2:] = np.divide(velocities, speed)
    ensemble.state["velocity"][:] = body_velocity / grid_units(setup).velocity
    return ensemble


def jammed_ring(backend):
    """Disks that touch all the way round the box, so that one's momentum circles it in no time."""
    setup = unthermostatted(0.1, disks=16, box=16.0, kT=0.25)
    positions = [[x, 6.0] for x in range(16)]
    return arranged(backend, setup, [positions], [[[1.0, 0.0]] + 15 * [[0.0, 0.0]]])


def copied_to_numpy(numpy, backend, ensemble):
    """The same state, for the all-pairs search to advance."""
    now, state = backend.snapshot(ensemble), numpy.start(ensemble.setup, 0, len(ensemble)).state
    state["disk_position"][:], state["disk_velocity"][:] = now.disk_position, now.disk_velocity
    state["position"][:], state["velocity"][:] = now.body.centre[:, 0], now.body.velocity[:, 0]
    return Ensemble(ensemble.setup, 0, ensemble.step, state)


def nearest_image(separation, box):
    return (separation + box / 2) % box - box / 2


def energy_and_momentum(point, snapshot):
    disks, body = snapshot.disk_velocity, snapshot.body.velocity[:, 0]
    energy = point.disk_mass * (disks**2).sum(axis=(1, 2)) + point.mass * body**2
    return energy / 2, point.disk_mass * disks[..., 0].sum(axis=1) + point.mass * body


def closest_pair(point, snapshot):
    trees = (KDTree(each % point.box, boxsize=point.box) for each in snapshot.disk_position)
    return min(tree.query(tree.data, k=2)[0][:, 1].min() for tree in trees)


def heights_above_body(point, snapshot):
    """For each disk, a distance that is positive if it is outside the body."""
    relative = snapshot.disk_position - snapshot.body.centre[:, None]
    from_corners = nearest_image(relative, point.box)[..., None, :] - point.polygon.corners
    return (from_corners * point.polygon.normals).sum(axis=-1).max(axis=-1)
