"""The bundles in which every kernel takes its arguments.

A kernel is compiled anew for each set of argument types. An option that a scan does not use is
passed as ABSENT and handed on as None, and numba then leaves its code out.

`Tables` and `State` hold a whole batch. A kernel picks one grid point's `System` from the tables,
and hands that to the physics. The three functions that build a `System` are only declared at first.
Their code is chosen by the functions below them, once numba knows which options are given.
"""

from typing import Any, NamedTuple

from numba import types
from numba.extending import overload

from gpusim.kernels.control.table import Control
from gpusim.kernels.fields import Fields
from gpusim.kernels.jit import BUILDER
from gpusim.kernels.records import Array, Index, Record
from gpusim.kernels.reservoirs import Reservoirs, reservoir_of

ABSENT = ()  # a GPU cannot be passed None


class Tables(NamedTuple):
    """The constants of a batch, with a row for each grid point."""

    points: Array
    edges: Array  # whose record tells the kind of body; see `bodies`
    programs: Any = ABSENT  # for a force with no closed form; see `formula`
    control: Any = ABSENT  # the ControlTables of the control variate
    propagators: Any = ABSENT  # see `sleep`
    reservoirs: Any = ABSENT  # for any gas but the paper's. `points` then cover both reservoirs.
    fields: Any = ABSENT  # not constants, but the sums of `fields`, which replicas share


class State(NamedTuple):
    """What a kernel changes, with a row for each replica."""

    replicas: Array
    disks: Any = ABSENT
    levels: Any = ABSENT  # see `sleep`
    headings: Any = ABSENT  # of swimmers; see `physics.motion`


class System(NamedTuple):
    """The constants of one grid point."""

    point: Record
    edges: Array
    program: Array | None
    control: Control | None
    reservoirs: Reservoirs | None
    fields: Fields | None


def system_of(tables: Tables, row: Index, point: Record) -> System:
    """The constants of the grid point in this row of the tables.

    `point` is that row's record, of which a GPU keeps a copy in faster memory.
    """
    raise NotImplementedError


def in_reservoir(system: System, index: Index) -> System:
    """The system with the record, the edges and the control variate's table of one reservoir.

    Its caller must not write to an array: numba inlines it, and may then drop that as dead code.
    """
    raise NotImplementedError


def system_at(system: System, disk: Index) -> System:
    """`in_reservoir`, for the reservoir that a disk is in."""
    raise NotImplementedError


def _system_of(tables: Any, row: Any, point: Any) -> Any:
    has_program, has_control = is_given(tables, "programs"), is_given(tables, "control")
    has_reservoirs, has_fields = is_given(tables, "reservoirs"), is_given(tables, "fields")

    def build(tables: Tables, row: Index, point: Record) -> System:
        program = tables.programs[row] if has_program else None
        both, sums = tables.reservoirs, tables.fields
        reservoirs = Reservoirs(both.points[row], both.edges[row]) if has_reservoirs else None
        fields = Fields(sums.samples[row], sums.cells[row], sums.edges[row]) if has_fields else None
        if has_control:
            layouts, values, weights = tables.control
            control = Control(layouts[row, 0], layouts[row], values, weights[row])
            return System(point, tables.edges[row], program, control, reservoirs, fields)
        return System(point, tables.edges[row], program, None, reservoirs, fields)

    return build


def _in_reservoir(system: Any, index: Any) -> Any:
    has_control = is_given(system, "control")

    def build(system: Any, index: Index) -> System:
        _, _, program, control, both, fields = system
        if has_control:
            own = Control(control.layouts[index], control.layouts, control.values, control.weights)
            return System(both.points[index], both.edges[index], program, own, both, fields)
        return System(both.points[index], both.edges[index], program, None, both, fields)

    return build if is_given(system, "reservoirs") else lambda system, index: system


def _system_at(system: Any, disk: Any) -> Any:
    def build(system: Any, disk: Any) -> System:
        return in_reservoir(system, reservoir_of(system.reservoirs, disk))

    return build if is_given(system, "reservoirs") else lambda system, disk: system


def member_type(bundle: Any, name: str) -> Any:
    """The numba type of one member, given that of a bundle."""
    return bundle[bundle.fields.index(name)]


def is_given(bundle: Any, name: str) -> bool:
    """Whether an option is there, given the numba type of a bundle."""
    option = member_type(bundle, name)
    is_absent = isinstance(option, types.BaseTuple) and len(option) == 0
    return not (is_absent or isinstance(option, types.NoneType))


# Each declaration, and what chooses its code. `cuda.toolkit` registers them for the GPU.
BUILDERS: dict[Any, Any] = {
    system_of: _system_of,
    in_reservoir: _in_reservoir,
    system_at: _system_at,
}
for _function, _chooser in BUILDERS.items():
    overload(_function, target="cpu", **BUILDER)(_chooser)
