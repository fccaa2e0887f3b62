"""What the time loops may ask of a body.

There are two kinds: the convex `slider`, and `rigid` for every other body. Each is a module with a
function for each of those declared below, and with its own `RECORDS`. The type of `system.edges`
chooses between them when a kernel is compiled.

A step calls `begin_flight`, then `time_of_contact` and `collide` for its hits, and then `advance`.
The body's *pose* is where it is at the step's start and how it flies from there. A hit changes the
velocities, and shifts that start so that the paths join. The last three functions serve `sleep`.

A disk hits the body when its centre reaches the outline. The outline has a thin *skin* on its outer
side, in which a disk counts as touching, so that rounding can carry none inside.
"""

from typing import Any

from numba import from_dtype
from numba.extending import overload
from numpy import float32, float64, int32, uint32

from gpusim.kernels.arguments import System, member_type
from gpusim.kernels.bodies import rigid, slider
from gpusim.kernels.bodies.answers import Bounds, Contact, EdgeLine, Limits, Region
from gpusim.kernels.jit import BY_TYPE, Function
from gpusim.kernels.physics.motion import BodyFrame, Disk
from gpusim.kernels.physics.random import Stream
from gpusim.kernels.records import Record

_KINDS = {from_dtype(kind.RECORDS.edge): kind for kind in (slider, rigid)}


def _for_each_kind(declaration: Function) -> Function:
    def choose(system: Any, *others: Any) -> Any:
        return getattr(_KINDS[member_type(system, "edges").dtype], declaration.__name__)

    overload(declaration, **BY_TYPE)(choose)
    return declaration


@_for_each_kind
def set_off(system: System, replica: Record, stream: Stream, has_velocity: bool) -> None:
    """Draw a new body's velocities from equilibrium. If `has_velocity`, keep `replica.velocity`."""


@_for_each_kind
def contains(system: System, x: int32, y: int32) -> bool:
    """Whether a place lies in the body, as that stands at the start of a run."""
    raise NotImplementedError


@_for_each_kind
def begin_flight(system: System, replica: Record) -> None:
    """Note in single precision how the body moves, now that the drive has acted."""


@_for_each_kind
def pose_of(system: System, replica: Record) -> Any:
    """Where the body is at the step's start, and how it flies from there."""


@_for_each_kind
def bounds(system: System, pose: Any) -> Bounds:
    """A rectangle that holds the body until its next hit."""
    raise NotImplementedError


@_for_each_kind
def top_speed(system: System, pose: Any) -> float32:
    """The greatest speed along x or y of any part of the body [length/time]."""
    raise NotImplementedError


@_for_each_kind
def time_of_contact(system: System, pose: Any, disk: Disk, now: float32) -> Contact:
    """When a disk's centre next reaches the body, and at which edge."""
    raise NotImplementedError


@_for_each_kind
def collide(system: System, replica: Record, disk: Disk, label: uint32, contact: Contact) -> Disk:
    """Bounce the disk with this label off the body, and recoil the body."""
    raise NotImplementedError


@_for_each_kind
def advance(system: System, replica: Record) -> None:
    """Move the body through a step whose hits have all been taken."""


@_for_each_kind
def measured_velocity(system: System, replica: Record) -> float64:
    """The velocity that samples report: the rate of `replica.position`, between two steps."""
    raise NotImplementedError


@_for_each_kind
def frame_of(system: System, replica: Record) -> BodyFrame:
    """The body's place, angle and velocities between two steps."""
    raise NotImplementedError


@_for_each_kind
def frame_in_flight(system: System, replica: Record) -> BodyFrame:
    """The body's place, angle and velocities at the start of this step's flight."""
    raise NotImplementedError


@_for_each_kind
def line_of_edge(system: System, index: uint32) -> EdgeLine:
    """The line on which one of the body's edges lies."""
    raise NotImplementedError


@_for_each_kind
def complete_sample(system: System, replica: Record, sample: Record) -> None:
    """Write what this kind of sample holds beside the position and the velocity."""


@_for_each_kind
def limits_of(system: System, level: Record) -> Limits:
    """The ends of the range in which a level's sleepers expect the body's centre to stay."""
    raise NotImplementedError


@_for_each_kind
def stays_in_range(system: System, replica: Record, limits: Limits) -> bool:
    """Whether the body's flight in this step ends within these limits, if nothing hits it."""
    raise NotImplementedError


@_for_each_kind
def set_range(
    system: System, replica: Record, propagator: Record, level: Record, above: Record
) -> Region:
    """Choose a level's range, for a sleep that begins now. Returns where the body can then reach.

    The range lies within that of the level `above`, whose sleep is longer.
    """
    raise NotImplementedError
