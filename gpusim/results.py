"""What an exported file says about results: each variable's meaning and dimension, and the seeds.

The store describes its own arrays. `DESCRIPTIONS` adds the scan's keys and the summary's columns.
"""

import json
import re

import numpy as np
import xarray as xr

from gpusim import store
from gpusim.measurements import MEASUREMENTS
from gpusim.model import KEYS
from gpusim.model.dimensions import NUMBER, TIME, Dimension
from gpusim.model.keys import Key, Values
from gpusim.scan import constants_of
from gpusim.store import Description

# Each of the theory's columns, after its prefix, and the measurement that it predicts.
_PREDICTED = {
    "velocity": "mean_velocity",
    "square_velocity": "mean_square_velocity",
    "diffusion": "diffusion",
    "heat_flow": "heat_flow",
    "heat_flow_2": "heat_flow_2",
    "gas_force": "gas_force",
}
_THEORIES = {"exact": "exact in the ideal reservoir", "first_order": "to first order"}
# The descriptions are worded for a slider. These patterns reword them for a rotor.
FOR_A_ROTOR = {
    "position": "angle",
    "x": "angle",
    "velocity": "angular velocity",
    "speed": "angular speed",
    "force": "torque",
    "impulse": "angular impulse",
    "along \\+x": "anticlockwise",
}


def _describe_key(name: str, key: Key) -> Description:
    meaning, dimension = key.meaning[0].lower() + key.meaning[1:], key.dimension
    if key.values in (Values.TEXT, Values.MODEL, Values.KIND, Values.MOTION):
        return Description(meaning, None)
    if key.values is Values.ANGLE:
        meaning += ", in radians"
    if key.table == "drive" or name == "target_absolute_error":
        # These dimensions are listed for a slider. In general a length in them is the body's
        # position, and a mass is mass length^2 / position^2: for a rotor, a moment of inertia.
        mass, length, time, _ = dimension
        dimension = Dimension(mass, 2 * mass, time, position=length - 2 * mass)
    return Description(meaning, dimension)


def _describe_estimates() -> dict[str, Description]:
    """The summary's measurements, their errors, and the theory's predictions of them."""
    found = {}
    for name, entry in MEASUREMENTS.items():
        meaning = name.replace("_", " ")
        found[name] = Description(meaning, entry.dimension)
        found[f"{name}_error"] = Description(f"standard error of {meaning}", entry.dimension)
    for prefix, words in _THEORIES.items():
        for column, name in _PREDICTED.items():
            meaning, dimension = found[name]
            found[f"{prefix}_{column}"] = Description(f"{meaning}, {words}", dimension)
    return found


DESCRIPTIONS = {
    **store.ARRAY_DESCRIPTIONS,
    **{name: _describe_key(name, key) for name, key in KEYS.items()},
    **_describe_estimates(),
    "time": Description("time since the end of burn-in", TIME),
    "replica": Description("the replica's number", NUMBER),
    "complete": Description("share of the work that is done", NUMBER),
    "gamma": Description("the friction in use", MEASUREMENTS["friction"].dimension),
    "gamma_source": Description("where gamma comes from", None),
    "asymmetry": Description("the asymmetry factor in use", NUMBER),
    "asymmetry_source": Description("where the asymmetry comes from", None),
    "control_variate": Description("whether the control variate is on, or else why not", None),
    "reason": Description("why a prediction is missing", None),
    "warnings": Description("warnings", None),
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
    """One variable's attributes.

    `are_rotors` holds True if some grid point's body is a rotor, and False if some one's is not.
    """
    meaning, dimension = description
    if dimension is None:
        return {"long_name": meaning}
    sliding, turning = _written(dimension, is_rotor=False), _written(dimension, is_rotor=True)
    if sliding == turning or True not in are_rotors:
        return {"long_name": meaning, "dimension": sliding}
    if False in are_rotors:
        return {"long_name": meaning, "dimension": f"{sliding}; for a rotor, {turning}"}
    for words, for_a_rotor in FOR_A_ROTOR.items():
        meaning = re.sub(rf"\b{words}\b", for_a_rotor, meaning)
    return {"long_name": meaning, "dimension": turning}


def _written(dimension: Dimension, *, is_rotor: bool) -> str:
    """A dimension as text, such as "mass length^2 time^-2". An angle is a pure number."""
    length = dimension.length + (0 if is_rotor else dimension.position)
    powers = {"mass": dimension.mass, "length": length, "time": dimension.time}
    factors = [name if power == 1 else f"{name}^{power}" for name, power in powers.items() if power]
    return " ".join(factors) or "1"


def seeds_of(data: xr.Dataset) -> list[int]:
    """The seeds that a dataset's replicas were run with, in ascending order.

    A store has one, a join by xarray has one for each part, and a merged store has a list.
    """
    seeds = data.attrs.get("seeds", data.get("seed", store.scan_of(data).seed))
    if isinstance(seeds, str):  # netCDF holds the list as text
        seeds = json.loads(seeds)
    return [int(seed) for seed in np.unique(seeds) if seed == seed]  # a join pads with NaN
