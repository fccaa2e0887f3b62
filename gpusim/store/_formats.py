"""What each version of the store's format holds, and how an older checkpoint is carried on.

All that tells the versions apart is here.
    1  The samples, and the totals of `_FORMAT_1`.
    2  Adds the control variates, `start_position`, the ids of points and replicas, arrays for the
       scan's single values, and several blocks in a chunk.
    3  Lists its totals and sampled arrays in its attributes, so a new one needs no new format.
    4  Its checkpoints add the distance over which the load has acted, and the units of the
       fields' sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import gpusim
from gpusim.errors import InputError
from gpusim.measurements import CONTROLS, SAMPLED, TOTALS
from gpusim.model import Setup
from gpusim.store._checkpoint import Piece

FORMAT_VERSION = 4

_DISK_TOTALS = ("repeat_collisions", "disk_collisions", "virial", "temperature_sum")
_FORMAT_1 = ("square_velocity_integral", "drive_work", "body_collisions", *_DISK_TOTALS, "status")
_FORMAT_2 = (*_FORMAT_1, "start_position", *CONTROLS)
_ALWAYS_SAMPLED = ("position", "velocity")
_FREE_BODY_SAMPLED = ("centre_x", "centre_y", "angle", "angular_velocity")

# A total that format 2 did not have may have begun in the middle of a run, when a newer gpusim
# carried it on. For each such total, this names the array of the times at which it began.
SINCE = {name: f"since_{name}" for name in TOTALS if name not in _FORMAT_2}
# Sets of arrays of which a replica has either all or none.
_WRITTEN_TOGETHER = (CONTROLS, _DISK_TOTALS, _FREE_BODY_SAMPLED, ("heat", "work"), *SINCE.items())
# For each array that some replicas may lack, another that has values wherever it should have.
COMPANIONS = {name: names[at - 1] for names in _WRITTEN_TOGETHER for at, name in enumerate(names)}
COMPANIONS["heat_2"] = "heat"

# `driven_velocity_sum` adds the body's velocity at both ends of the drive's two half steps.
_VELOCITIES_PER_STEP = 4


@dataclass(frozen=True)
class Format:
    """A store's version, and the names of the arrays that it has."""

    version: int
    totals: tuple[str, ...]
    sampled: tuple[str, ...] = _ALWAYS_SAMPLED

    @classmethod
    def newest(cls, setups: Sequence[Setup]) -> "Format":
        """The format of a new store: format 2's arrays, and any other that a point needs."""
        points = [setup.point for setup in setups]
        later = [name for name in SINCE if any(map(TOTALS[name].applies_to, points))]
        sampled = [name for name in SAMPLED if any(map(SAMPLED[name].applies_to, setups))]
        return cls(FORMAT_VERSION, (*_FORMAT_2, *later), tuple(sampled))

    @classmethod
    def of(cls, attributes: dict[str, Any]) -> "Format":
        """The format of the store that has these attributes."""
        version = attributes["format_version"]
        if version < 3:
            return cls(version, _FORMAT_1 if version == 1 else _FORMAT_2)
        return cls(version, tuple(attributes["totals"]), tuple(attributes["sampled"]))

    @property
    def attributes(self) -> dict[str, Any]:
        """The store's attributes that record this format."""
        return {
            "format_version": self.version,
            "totals": list(self.totals),
            "sampled": list(self.sampled),
        }

    @property
    def per_replica(self) -> tuple[str, ...]:
        """The arrays with a value for each replica.

        `measured_time` must stay last: it says where the others are valid, so it is written after
        them and removed before them.
        """
        known = [name for name in self.totals if name in TOTALS]
        since = [SINCE[name] for name in known if name in SINCE]
        ids = ["replica_id"] if self.version > 1 else []
        return *known, *since, "displacement", *ids, "measured_time"

    @property
    def per_point(self) -> tuple[str, ...]:
        """The arrays with a value for each grid point."""
        ids = ["point_id"] if self.version > 1 else []
        return "time_step", "burn_in", "final_replicas", *ids

    @property
    def has_scalars(self) -> bool:
        """Whether the scan's single values are arrays too."""
        return self.version > 1

    @property
    def splits_chunks(self) -> bool:
        """Whether a chunk of large replicas has several blocks, and so several checkpoints."""
        return self.version > 1

    def refuse_unknown_totals(self, root: Path) -> None:
        """Refuse to carry on a store with arrays that this gpusim would let fall behind."""
        if unknown := [name for name in self.totals + self.sampled if name not in TOTALS | SAMPLED]:
            raise InputError(
                f"{root} holds {', '.join(unknown)}, which gpusim {gpusim.__version__} does not "
                "measure. Carry on with the gpusim that wrote it, or choose another store."
            )


OLDEST = Format(1, _FORMAT_1)  # the arrays that every store has
FULLEST = Format(FORMAT_VERSION, tuple(TOTALS), tuple(SAMPLED))  # all that any store may have


def refuse_later_format(root: Path, attributes: dict[str, Any]) -> None:
    """Refuse a store whose attributes give a format that is newer than this gpusim."""
    version = attributes.get("format_version")
    if "scan" in attributes and isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{root} has store format {version}, and gpusim {gpusim.__version__} knows "
            f"formats up to {FORMAT_VERSION}. Upgrade gpusim to use it."
        )


def upgraded(piece: Piece, setup: Setup) -> Piece:
    """A piece that is about to be advanced, with whatever an earlier release left out of it.

    A total that it lacks starts at 0 from the piece's step, and that time is recorded. The
    backends likewise start each sum that its state lacks at 0.
    """
    totals = dict(piece.totals)
    for name, since in SINCE.items():
        if totals and since not in totals and TOTALS[name].applies_to(setup.point):
            totals[name] = np.zeros(piece.count)
            totals[since] = np.full(piece.count, setup.time_at(piece.step))
    return replace(piece, state=_upgraded_state(piece, setup), totals=totals)


def _upgraded_state(piece: Piece, setup: Setup) -> dict[str, Any]:
    state, has_disks = dict(piece.state), setup.point.reservoir.has_disks
    if "start_velocity" in state:  # format 2's name
        state["origin_velocity"] = state.pop("start_velocity")
    elif "velocity" in state and has_disks:
        state.setdefault("origin_velocity", state["velocity"].copy())  # for the control variate
    if "position" in state and has_disks:
        # Up to format 3, the load's work was taken over the displacement.
        displacement = (state["position"] - state["origin"]).astype(float)
        if piece.state_format.startswith("numpy"):
            state.setdefault("driven_distance", displacement)
        else:
            state.setdefault("driven_velocity_sum", _VELOCITIES_PER_STEP * displacement)
    return state


def with_beginnings(totals: dict[str, Any], before: Piece) -> dict[str, Any]:
    """A backend's new totals for the piece `before`, with the arrays of `SINCE` added.

    Unless the piece says otherwise, a total began at time 0, or is NaN and never began.
    """
    beginnings = {}
    for name, since in SINCE.items():
        from_the_start = np.where(np.isnan(totals[name]), np.nan, 0.0)
        beginnings[since] = before.totals.get(since, from_the_start)
    return totals | beginnings
