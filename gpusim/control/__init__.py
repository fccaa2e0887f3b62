"""The host's part of the control variate for the drift: where it pays, its table and its weights.

Most of a heavy body's diffusion comes from the thermostat's random kicks to the disks. The control
variate adds up how far those kicks are expected to push the body, and has mean zero. Subtracting it
leaves the drift, with less noise. docs/variance-reduction.md gives the method, in these words:

- *Q* is the impulse that a disk is still expected to give a body at rest, as a function of the
  disk's place and velocity. `_nodes` lays out its mesh, `_solver` finds it, and `_table` keeps it.
- A kick's *innovation* is Q after the kick, less the mean of that over all possible kicks.
  `kernels.control` sums the innovations during a run.
- A *weight* turns an innovation into a distance that the body will travel: see `_weights`.
- The *memory length* sqrt(m kT) / gamma_th is the distance over which a disk forgets its velocity.
- A *thermal impulse* is sqrt(m kT), the unit of Q.

`_choice` decides where all this is worth its cost, and `_report` tells the user. A poor table or
weight removes less variance, but cannot bias the drift. In this package `own` is a grid point with
just one of its reservoirs.
"""

from gpusim.control._choice import disks_near, pays
from gpusim.control._nodes import CLOSE_MARGIN, memory_length
from gpusim.control._report import state_of, where_it_is_on
from gpusim.control._table import (
    SPEED_CELL,
    SPEEDS,
    TABLES_AT_ONCE,
    Table,
    TableKey,
    table_key,
    table_of,
)
from gpusim.control._weights import innovation_unit, recoil, sum_unit, weights_of

__all__ = [
    "CLOSE_MARGIN",
    "SPEEDS",
    "SPEED_CELL",
    "TABLES_AT_ONCE",
    "Table",
    "TableKey",
    "disks_near",
    "innovation_unit",
    "memory_length",
    "pays",
    "recoil",
    "state_of",
    "sum_unit",
    "table_key",
    "table_of",
    "weights_of",
    "where_it_is_on",
]
