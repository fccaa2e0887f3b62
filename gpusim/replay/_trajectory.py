"""A replay's frames as an xarray Dataset, or as a GSD file in HOOMD-blue's schema for OVITO."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import gsd.fl
import gsd.hoomd
import numpy as np
import xarray as xr

import gpusim
from gpusim.errors import InputError
from gpusim.model import Point, Polygon
from gpusim.options import PathLike, local_path
from gpusim.replay._frames import ReplayFrame, wrap
from gpusim.replay._stored import StoredReplica
from gpusim.store import drafted

MOST_BYTES = 2**32  # of a Dataset
BYTES_PER_DISK = 33  # in a frame: four float64 for its position and velocity, and one for `asleep`

# For GSD files:
APPLICATION = "gpusim"  # how a file names the program that wrote it
SCHEMA_VERSION = [1, 4]  # the first with shapes, so that older readers open it too
# A viewer cannot draw what has no area, so it gets these shares of the body's size.
POINT_DIAMETER, ROD_THICKNESS = 0.1, 0.04


class FrameVariable(NamedTuple):
    """How a field of `ReplayFrame` appears in the Dataset."""

    dims: tuple[str, ...]  # after time
    meaning: str
    dtype: type = float


VARIABLES = {
    "time": FrameVariable((), "time since the end of burn-in"),
    "position": FrameVariable((), "the body's position, as in the store"),
    "velocity": FrameVariable((), "the body's velocity, as in the store"),
    "centre": FrameVariable(("axis",), "the outline's origin in the box, unwrapped"),
    "angle": FrameVariable((), "the angle by which the outline is turned, unwrapped"),
    "disk_position": FrameVariable(("disk", "axis"), "a disk's place in the box"),
    "disk_velocity": FrameVariable(("disk", "axis"), "a disk's velocity"),
    "asleep": FrameVariable(("disk",), "whether a particle's state was drawn for a sleep", bool),
}


def trajectory(
    point: xr.Dataset | PathLike,
    replica: int = 0,
    interval: float | None = None,
    duration: float | None = None,
    *,
    start: float = 0,
    backend: str | None = None,
) -> xr.Dataset:
    """Replay one stored replica, and return its body and its gas against `time`.

    Args:
        point: a store with one grid point, or one selected from a store's dataset.
        interval: the time between frames, rounded to whole steps. By default `sample_interval`.
        duration: the time that the frames span. By default they go on to the replica's end.
        start: the time of the first frame.
        backend: by default the one that made the store.

    The attribute `parted_at` is NaN if the replay agrees with the stored samples. Otherwise it is
    the time of the first that differs, and a warning is logged.
    """
    stored = StoredReplica(point, replica)
    steps, gases = stored.steps(interval, duration, start), stored.setup.point.per_reservoir
    sizes = {"disk": stored.setup.point.disks_held, "axis": 2}
    size = len(steps) * sizes["disk"] * BYTES_PER_DISK
    if size > MOST_BYTES:
        raise InputError(
            f"{len(steps):,} frames would take {size / 1e9:.1f} GB of memory. Raise interval or "
            "lower duration, or write a file with gpusim trajectory, which has no such limit."
        )
    arrays: dict[str, np.ndarray] = {
        name: np.empty((len(steps), *(sizes[dim] for dim in variable.dims)), variable.dtype)
        for name, variable in VARIABLES.items()
    }
    for index, frame in enumerate(stored.frames(steps, backend)):
        for name, array in arrays.items():
            array[index] = getattr(frame, name)
    reservoir = np.repeat(1 + np.arange(len(gases)), [gas.disks for gas in gases])
    result = xr.Dataset(
        {
            name: (("time", *variable.dims), arrays[name], {"long_name": variable.meaning})
            for name, variable in VARIABLES.items()
        },
        coords={"axis": ["x", "y"], "reservoir": ("disk", reservoir)},
        attrs={"replica": replica, "box": gases[0].box, "parted_at": stored.parted_at},
    )
    for suffix, gas in zip(("", "_2"), gases, strict=False):
        result[f"outline{suffix}"] = (f"corner{suffix}", "axis"), gas.polygon.corners.copy()
    return result


class ParticleType(NamedTuple):
    """One of a GSD file's types of particle: a reservoir's disks, or the body's outline there."""

    name: str
    members: int
    mass: float
    diameter: float
    shape: dict[str, Any]
    inertia: float = 0.0


def write_gsd(stored: StoredReplica, steps: range, out: PathLike, backend: str | None) -> Path:
    """Replay a replica into a GSD file, with a frame at each of these steps.

    It holds one frame in memory at a time. The file appears only when it is complete.
    """
    path, point = _target(out), stored.setup.point
    types, application = _types(point), f"{APPLICATION} {gpusim.__version__}"
    with (
        drafted(path) as draft,
        gsd.fl.open(str(draft), "w", application, "hoomd", SCHEMA_VERSION) as file,
    ):
        frames = gsd.hoomd.HOOMDTrajectory(file)
        for frame in stored.frames(steps, backend):
            frames.append(_converted(frame, point, types))
    return path


def _target(out: PathLike) -> Path:
    """The path to write to, if it is fit for that and holds no file of another program."""
    path = local_path(out)
    if path.suffix.lower() != ".gsd" or path.is_dir():
        raise InputError(f"A trajectory is a GSD file, so name one that ends in .gsd, not {path}.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}. Name a file in a folder that exists.")
    if path.exists() and path.stat().st_size and not _is_own(path):
        raise InputError(
            f"{path} exists and gpusim did not write it, so it is left as it is. "
            "Choose another name."
        )
    return path


def _is_own(path: Path) -> bool:
    """Whether gpusim wrote this GSD file."""
    try:
        with gsd.fl.open(str(path), "r") as file:
            return bool(file.application.startswith(f"{APPLICATION} "))
    except (RuntimeError, OSError):
        return False


def _types(point: Point) -> list[ParticleType]:
    """The particle types: the gases, then the outlines. The first outline has the body's mass."""
    size = 2 * max(max(own.polygon.half_extent) for own in point.per_reservoir)
    gases, outlines = [], []
    for suffix, own in zip(("", "_2"), point.per_reservoir, strict=False):
        diameter = 2 * own.radius if own.radius else POINT_DIAMETER * size
        sphere = {"type": "Sphere", "diameter": diameter}
        gases.append(ParticleType(f"gas{suffix}", own.disks, own.disk_mass, diameter, sphere))
        corners = _with_area(own.polygon, ROD_THICKNESS * size).tolist()
        # No rounding_radius: even one of 0 makes coxeter demand a convex outline.
        polygon = {"type": "Polygon", "vertices": corners}
        has_mass = not (suffix or point.body.is_held)  # the first outline stands for the body
        mass = point.mass if has_mass else 0.0
        inertia = point.body.moment_of_inertia if has_mass and point.body.turns else 0.0
        # OVITO scales a polygon by half the diameter, which is therefore 2.
        outlines.append(ParticleType(f"body{suffix}", 1, mass, 2.0, polygon, inertia))
    return gases + outlines


def _with_area(polygon: Polygon, thickness: float) -> np.ndarray:
    """The polygon's corners, or for a rod those of a rectangle of this thickness [length]."""
    if len(polygon.corners) > 2:
        return polygon.corners
    (start, end), outward = polygon.corners, polygon.normals[0] * thickness / 2
    return np.array([start + outward, end + outward, end - outward, start - outward])


def _converted(frame: ReplayFrame, point: Point, types: list[ParticleType]) -> gsd.hoomd.Frame:
    """A frame in HOOMD-blue's schema, whose particles are the disks and then the outlines."""
    result, box = gsd.hoomd.Frame(), point.box
    result.configuration.step = frame.step
    result.configuration.box = [box, box, 0, 0, 0, 0]
    result.configuration.dimensions = 2

    particles = result.particles
    particles.types = [each.name for each in types]
    particles.type_shapes = [each.shape for each in types]
    typeid = np.repeat(range(len(types)), [each.members for each in types])
    particles.typeid = typeid
    particles.N = len(typeid)
    particles.mass = np.take([each.mass for each in types], typeid)
    particles.diameter = np.take([each.diameter for each in types], typeid)
    inertia = np.take([each.inertia for each in types], typeid)
    particles.moment_inertia = np.outer(inertia, [0, 0, 1])

    def joined(of_disks: Any, of_body: Any, width: int = 3) -> np.ndarray:
        """A vector for each particle, filled up with zeros to the schema's width."""
        rows = np.zeros((len(typeid), width))
        rows[: point.disks_held, : np.shape(of_disks)[-1]] = of_disks
        rows[point.disks_held :, : len(of_body)] = of_body
        return rows

    centre, half = wrap(frame.centre, box), np.float32(box / 2)
    # Rounding to float32 must not put a particle on the box's upper edge.
    position = joined(frame.disk_position, centre).astype(np.float32)
    particles.position = np.minimum(position, np.nextafter(half, -half))
    # How often the body has crossed the box. The disks' crossings are not counted.
    particles.image = joined([0], np.rint((frame.centre - centre) / box))
    particles.velocity = joined(frame.disk_velocity, frame.centre_velocity)
    cos, sin = math.cos(frame.angle / 2), math.sin(frame.angle / 2)
    particles.orientation = joined([1], [cos, 0, 0, sin], width=4)
    # HOOMD-blue's angmom is twice the orientation times the angular momentum, as quaternions.
    particles.angmom = np.outer(2 * inertia * frame.angular_velocity, [-sin, 0, 0, cos])

    for name in ("time", "position", "velocity"):
        result.log[name] = np.array([getattr(frame, name)], float)
    # The schema's own are float32, in which a molecule's moment of inertia in SI units is 0.
    result.log["mass"] = np.array([point.body.mass], float)
    if point.body.turns:
        result.log["inertia"] = np.array([point.body.moment_of_inertia], float)
        result.log["angular_velocity"] = np.array([frame.angular_velocity], float)
    outlines = len(point.per_reservoir)
    result.log["particles/asleep"] = np.pad(frame.asleep, (0, outlines)).astype(np.int32)
    return result
