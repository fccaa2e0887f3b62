"""The meaning and the physical dimension of each variable of a store or a summary.

Where results came from.
"""

import json
import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from gpusim import store
from gpusim.fields import FIELD_ARRAYS
from gpusim.measurements import MEASUREMENTS, SAMPLED, TOTALS
from gpusim.model import KEYS
from gpusim.model.dimensions import NUMBER, TIME, Dimension
from gpusim.model.keys import Key, Values
from gpusim.scan import constants_of


class Description(NamedTuple):
    meaning: str
    dimension: Dimension | None  # None for a text, and for what the user has defined


def _of_key(name: str, key: Key) -> Description:
    """The drive's keys are written for a slider, and follow the body's own position."""
    meaning, dimension = key.meaning[0].lower() + key.meaning[1:], key.dimension
    if key.values in (Values.TEXT, Values.MODEL, Values.KIND, Values.MOTION):
        return Description(meaning, None)
    if key.table == "drive" or name == "target_absolute_error":
        mass, length, time, _ = dimension
        dimension = Dimension(mass, 2 * mass, time, position=length - 2 * mass)
    return Description(meaning + ", in radians" * (key.values is Values.ANGLE), dimension)


_MEASURED = {
    name: Description(name.replace("_", " "), entry.dimension)
    for name, entry in MEASUREMENTS.items()
}
_PREDICTED = {
    "velocity": "mean_velocity",
    "square_velocity": "mean_square_velocity",
    **{name: name for name in ("diffusion", "heat_flow", "heat_flow_2")},
}
_THEORIES = {"exact": "exact in the ideal reservoir", "first_order": "to first order"}
DESCRIPTIONS = {
    **{name: _of_key(name, key) for name, key in KEYS.items()},
    **{
        name: Description(each.meaning, each.dimension) for name, each in (SAMPLED | TOTALS).items()
    },
    **{name: Description(each.meaning, each.dimension) for name, each in FIELD_ARRAYS.items()},
    **{
        since: Description(f"the time from which {name} was summed", TIME)
        for name, since in store.SINCE.items()
    },
    **_MEASURED,
    **{
        f"{name}_error": Description(f"standard error of {meaning}", dimension)
        for name, (meaning, dimension) in _MEASURED.items()
    },
    **{
        f"{theory}_{column}": Description(
            f"{_MEASURED[name].meaning}, {words}", _MEASURED[name].dimension
        )
        for theory, words in _THEORIES.items()
        for column, name in _PREDICTED.items()
    },
    "time": Description("time since the end of burn-in", TIME),
    "replica": Description("the replica's number", NUMBER),
    "replica_id": Description("equal for replicas with the same random numbers", NUMBER),
    "point_id": Description("a hash of the physical parameters", NUMBER),
    "displacement": Description("position at measured_time", SAMPLED["position"].dimension),
    "measured_time": Description("the time that the replica's totals cover", TIME),
    "time_step": Description("the time step used", TIME),
    "final_replicas": Description("replicas that the grid point ends with", NUMBER),
    "complete": Description("share of the work that is done", NUMBER),
    "gamma": Description("the friction in use", MEASUREMENTS["friction"].dimension),
    "gamma_source": Description("where gamma comes from", None),
    "asymmetry": Description("the asymmetry factor in use", NUMBER),
    "asymmetry_source": Description("where the asymmetry comes from", None),
    "reason": Description("why a prediction is missing", None),
    "warnings": Description("warnings", None),
}
FOR_A_ROTOR = {
    "position": "angle",
    "x": "angle",
    "velocity": "angular velocity",
    "speed": "angular speed",
    "force": "torque",
    "along \\+x": "anticlockwise",
}


def attributes_of(data: xr.Dataset) -> dict[str, dict[str, str]]:
    """`long_name` and `dimension` for each variable of results or of their summary."""
    scan = store.scan_of(data)
    motions = scan.to_dict().get("motion", "slide")
    if "motion" in data.variables and "motion" not in constants_of(scan):
        motions = data["motion"].values
    are_rotors = {motion == "turn" for motion in np.ravel(motions)}
    known = DESCRIPTIONS | {
        name: Description("a constant of the formula", None) for name in constants_of(scan)
    }
    attributes = {}
    for name, variable in data.variables.items():
        if name in known:
            attributes[str(name)] = _attributes(known[str(name)], are_rotors)
        elif "description" in variable.attrs:
            attributes[str(name)] = {"long_name": variable.attrs["description"]}
    return attributes


def _attributes(description: Description, are_rotors: set[bool]) -> dict[str, str]:
    meaning, dimension = description
    if dimension is None:
        return {"long_name": meaning}
    sliding, turning = _written(dimension, is_rotor=False), _written(dimension, is_rotor=True)
    if sliding == turning or True not in are_rotors:
        return {"long_name": meaning, "dimension": sliding}
    if False in are_rotors:
        return {"long_name": meaning, "dimension": f"{sliding}; for a rotor, {turning}"}
    for words, own in FOR_A_ROTOR.items():
        meaning = re.sub(rf"\b{words}\b", own, meaning)
    return {"long_name": meaning, "dimension": turning}


def _written(dimension: Dimension, *, is_rotor: bool) -> str:
    """Such as "mass length^2 time^-2". An angle is in radians, and so a pure number."""
    length = dimension.length + (0 if is_rotor else dimension.position)
    powers = {"mass": dimension.mass, "length": length, "time": dimension.time}
    factors = [name + f"^{power}" * (power != 1) for name, power in powers.items() if power]
    return " ".join(factors) or "1"


def seeds_of(data: xr.Dataset) -> list[int]:
    """A store has one, a join by xarray one for each part, and a merged store a list."""
    seeds = data.attrs.get("seeds", data.get("seed", store.scan_of(data).seed))
    seeds = json.loads(seeds) if isinstance(seeds, str) else seeds  # netCDF holds the list as text
    return [int(seed) for seed in np.unique(seeds) if seed == seed]  # a join pads with NaN
