"""What each version of the store's format holds. All that tells them apart is here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import gpusim
from gpusim.errors import InputError
from gpusim.measurements import CONTROLS, SAMPLED, TOTALS
from gpusim.model import Point, Setup
from gpusim.store._checkpoint import Piece

FORMAT_VERSION = 4

_DISK_TOTALS = ("repeat_collisions", "disk_collisions", "virial", "temperature_sum")
_FORMAT_1 = ("square_velocity_integral", "drive_work", "body_collisions", *_DISK_TOTALS, "status")
_FORMAT_2 = (*_FORMAT_1, "start_position", *CONTROLS)
_ALWAYS_SAMPLED = ("position", "velocity")
# A later total may have begun in the middle of a run. Its companion array says when.
SINCE = {name: f"since_{name}" for name in TOTALS if name not in _FORMAT_2}
# A replica has the arrays of one group either all together or not at all.
_FREE_SAMPLED = tuple(name for name in SAMPLED if name not in _ALWAYS_SAMPLED)
GROUPS = (CONTROLS, _DISK_TOTALS, _FREE_SAMPLED, *SINCE.items())


@dataclass(frozen=True)
class Format:
    version: int
    totals: tuple[str, ...]
    sampled: tuple[str, ...] = _ALWAYS_SAMPLED

    @classmethod
    def newest(cls, points: Sequence[Point]) -> "Format":
        """With the totals of format 2, and each other array that any of these points has."""
        later = {name for point in points for name in SINCE if TOTALS[name].applies_to(point)}
        sampled = (name for name, entry in SAMPLED.items() if any(map(entry.applies_to, points)))
        totals = (*_FORMAT_2, *(name for name in SINCE if name in later))
        return cls(FORMAT_VERSION, totals, tuple(sampled))

    @classmethod
    def of(cls, attributes: dict[str, Any]) -> "Format":
        version = attributes["format_version"]
        if version < 3:
            return cls(version, _FORMAT_1 if version == 1 else _FORMAT_2)
        return cls(version, tuple(attributes["totals"]), tuple(attributes["sampled"]))

    @property
    def attributes(self) -> dict[str, Any]:
        arrays = {"totals": list(self.totals), "sampled": list(self.sampled)}
        return {"format_version": self.version} | arrays

    @property
    def per_replica(self) -> tuple[str, ...]:
        """measured_time is last because it vouches for the others."""
        known = [name for name in self.totals if name in TOTALS]
        since = [SINCE[name] for name in known if name in SINCE]
        ids = ["replica_id"] if self.version > 1 else []
        return *known, *since, "displacement", *ids, "measured_time"

    @property
    def per_point(self) -> tuple[str, ...]:
        return "time_step", "burn_in", "final_replicas", *(["point_id"] if self.version > 1 else [])

    @property
    def has_scalars(self) -> bool:
        """Whether the scan's single values are arrays too."""
        return self.version > 1

    @property
    def splits_chunks(self) -> bool:
        """Whether a chunk of large replicas has several checkpoints."""
        return self.version > 1

    def refuse_unknown_totals(self, root: Path) -> None:
        """They would fall behind the others if this gpusim carried on."""
        if unknown := [name for name in self.totals + self.sampled if name not in TOTALS | SAMPLED]:
            raise InputError(
                f"{root} holds {', '.join(unknown)}, which gpusim {gpusim.__version__} does not "
                "measure. Carry on with the gpusim that wrote it, or choose another store."
            )


OLDEST, FULLEST = Format(1, _FORMAT_1), Format(FORMAT_VERSION, tuple(TOTALS), tuple(SAMPLED))


def refuse_later_format(root: Path, attributes: dict[str, Any]) -> None:
    version = attributes.get("format_version")
    if "scan" in attributes and isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{root} has store format {version}, and gpusim {gpusim.__version__} knows "
            f"formats up to {FORMAT_VERSION}. Upgrade gpusim to use it."
        )


def upgraded(piece: Piece, setup: Setup) -> Piece:
    """A piece that is about to be advanced, with whatever it lacks starting from here.

    The backends start each missing sum at 0.
    """
    state, totals = dict(piece.state), dict(piece.totals)
    if "start_velocity" in state:  # format 2's name
        state["origin_velocity"] = state.pop("start_velocity")
    elif "velocity" in state and setup.point.reservoir.has_disks:
        state.setdefault("origin_velocity", state["velocity"].copy())  # for the control variate
    if "position" in state and setup.point.reservoir.has_disks:
        # Up to format 3, the load's work was taken over the displacement.
        displacement = (state["position"] - state["origin"]).astype(float)
        if piece.state_format.startswith("numpy"):
            state.setdefault("driven_distance", displacement)
        else:
            state.setdefault("driven_velocity_sum", 4 * displacement)
    for name, since in SINCE.items():
        if totals and since not in totals and TOTALS[name].applies_to(setup.point):
            totals[name] = np.zeros(piece.count)
            totals[since] = np.full(piece.count, setup.time_at(piece.step))
    return replace(piece, state=state, totals=totals)


def with_beginnings(totals: dict[str, Any], before: Piece) -> dict[str, Any]:
    """New totals, with the times at which the later ones began."""
    return totals | {
        since: before.totals.get(since, np.where(np.isnan(totals[name]), np.nan, 0.0))
        for name, since in SINCE.items()
    }
