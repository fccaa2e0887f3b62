"""The class `Scan`: a checked grid of points, and how long to run each.

The functions after it are for gpusim's other packages, and are not part of the public interface.
The last two tell the user of keys that a scan sets in vain.
"""

import itertools
import logging
import math
from collections.abc import Collection, Iterator
from os import PathLike
from typing import Any

import numpy as np

from gpusim.errors import InputError
from gpusim.formula.parser import constants_in, with_names_replaced
from gpusim.model import DRIVE_KEYS, LATER_KEYS, Point, Setup
from gpusim.scan._checks import check_grid
from gpusim.scan._followers import (
    FollowerValues,
    KeyFormula,
    followers_in,
    names_followed,
    values_over_axes,
    with_followers_evaluated,
)
from gpusim.scan._grid import GAS_KEYS, axes_of, complete, override, setup_of
from gpusim.scan._sources import read_assignments, read_file
from gpusim.scan._text import shown
from gpusim.scan._tolerances import AXIS_NOISE, SAME_VALUE
from gpusim.scan._values import parse_keys

log = logging.getLogger("gpusim")

_MOST_LISTED = 12  # of an axis's values, in a message


class Scan:
    """An immutable grid of simulations, with the scan file's keys as keywords.

    A list, tuple, array or range such as `{"start": 1, "stop": 5, "num": 9}` makes a key an
    axis, and the grid is the product of the axes. None leaves a key at its default. A scan
    with any point that cannot be simulated raises `InputError`. Each of a formula's
    `parameters` may be an axis too, under its own name. A physical number may be a formula of
    the others, as in `kT_2="2 - kT"`.

    >>> Scan(kind="depot", mass=[5, 20], gamma_hat=[-0.14, 0, 0.1]).shape
    (2, 3)
    """

    # What the user gave is kept apart, so that `replace` works the defaults out afresh.
    __slots__ = ("_given", "_values")

    def __init__(self, /, **keys: Any) -> None:
        self._define(override({}, parse_keys(keys.items())))

    def _define(self, given: dict[str, Any]) -> None:
        self._given = given
        self._values = complete(given)
        check_grid(self._values)

    @classmethod
    def from_file(cls, path: str | PathLike[str], **overrides: Any) -> "Scan":
        """Read a TOML scan file. Keywords change it as they would in `replace`."""
        changes = parse_keys(overrides.items())
        given = override(read_file(path), changes)
        try:
            return cls._from_parsed(given)
        except InputError as error:
            source = f"{path} with {', '.join(changes)} overridden" if changes else path
            problem = str(error).removeprefix(f"{path}: ")  # a follower's message has it already
            raise InputError(f"{source}: {problem}") from None

    @classmethod
    def _from_parsed(cls, given: dict[str, Any]) -> "Scan":
        """The scan of these keys, whose values are in normal form already."""
        scan = cls.__new__(cls)
        scan._define(given)
        return scan

    def replace(self, /, **keys: Any) -> "Scan":
        """A scan with these keys changed, and without any that they supersede."""
        return self._from_parsed(override(self._given, parse_keys(keys.items())))

    def to_dict(self) -> dict[str, Any]:
        """Every key in effect, defaults included, as JSON types that `Scan` takes back."""
        return nested(flat_keys(self))

    @property
    def axes(self) -> dict[str, tuple[Any, ...]]:
        """The scanned keys, always in the same order, with their values in the order given."""
        return axes_of(self._values)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values along each axis."""
        return tuple(map(len, self.axes.values()))

    @property
    def replicas(self) -> int:
        """Replicas for each grid point; with a target error, the most there may be."""
        return self._values["replicas"]

    @property
    def duration(self) -> float:
        """Measured time for each replica, after burn-in [time]."""
        return self._values["duration"]

    @property
    def sample_interval(self) -> float:
        """The time between stored samples."""
        return self._values["sample_interval"]

    @property
    def samples(self) -> int:
        """Samples for each replica, counting the one at time 0."""
        return round(self.duration / self.sample_interval) + 1

    @property
    def seed(self) -> int:
        return self._values["seed"]

    @property
    def target_error(self) -> float | None:
        """Standard error of the mean velocity at which a point stops, relative to that mean."""
        return self._values.get("target_error")

    @property
    def target_absolute_error(self) -> float | None:
        """Standard error of the mean velocity at which a point stops [length/time]."""
        return self._values.get("target_absolute_error")

    def setup_at(self, index: tuple[int, ...]) -> Setup:
        """The grid point at one position along each axis."""
        chosen = {name: axis[i] for (name, axis), i in zip(self.axes.items(), index, strict=True)}
        return setup_of(self._values | chosen)

    def setup_for(self, /, **axis_values: Any) -> Setup:
        """The grid point with these values. An axis of one value may be left out."""
        chosen = self._chosen(axis_values)
        axes = self.axes
        if unscanned := chosen.keys() - axes.keys():
            name = next(iter(unscanned))
            raise InputError(f"{name} is not scanned. The axes are: {', '.join(axes) or 'none'}.")
        return self.setup_at(tuple(_locate(name, axes[name], chosen.get(name)) for name in axes))

    def setup_with(self, /, **values: Any) -> Setup:
        """The first grid point with these values put in, whether or not the grid holds them."""
        first = {name: axis[0] for name, axis in self.axes.items()}
        return setup_of(self._values | first | self._chosen(values))

    def _chosen(self, values: dict[str, Any]) -> dict[str, Any]:
        """One point's values in normal form. A constant or a shape goes by its own name."""
        constants = {name: values.pop(name) for name in constants_of(self) if name in values}
        chosen = parse_keys([("parameters", constants)])["parameters"]
        if isinstance(values.get("vertices"), str):
            _locate("vertices", self.axes.get("vertices", ()), values["vertices"])
            chosen["vertices"] = values.pop("vertices")
        return chosen | parse_keys(values.items())

    def setups(self) -> Iterator[tuple[tuple[int, ...], Setup]]:
        """Each grid point with its index, the last axis changing fastest."""
        for index in itertools.product(*map(range, self.shape)):
            yield index, self.setup_at(index)

    def __eq__(self, other: object) -> bool:
        return self._values == other._values if isinstance(other, Scan) else NotImplemented

    def __hash__(self) -> int:
        return hash(tuple(self._values.items()))

    def __repr__(self) -> str:
        keys = (
            f"{name}={value!r}" for name, value in self.to_dict().items() if name in self._given
        )
        return f"Scan({', '.join(keys)})"


def constants_of(scan: Scan) -> list[str]:
    """The names of the constants in the scan's formula."""
    return constants_in(scan._values.get("formula", ""))


def given_keys(scan: Scan) -> list[str]:
    """The keys that the user has set."""
    return list(scan._given)


def formulas_of(scan: Scan) -> dict[str, str]:
    """The text of each key or constant that follows others."""
    return {name: formula.text for name, formula in followers_in(scan._values).items()}


def followers_of(scan: Scan) -> dict[str, FollowerValues]:
    """The numbers of each key or constant that follows others, over the axes that it depends on."""
    return values_over_axes(scan._values, scan.axes)


def followed_by(scan: Scan, follower: str) -> set[str]:
    """The keys and constants that a follower depends on."""
    return names_followed(scan._values, follower)


def varying_keys_at(scan: Scan, index: tuple[int, ...]) -> dict[str, Any]:
    """The value of each axis and each follower at one grid point. An outline goes by its name."""
    chosen = {name: axis[at] for (name, axis), at in zip(scan.axes.items(), index, strict=True)}
    values = with_followers_evaluated(scan._values | chosen)
    return {name: values[name] for name in (*chosen, *followers_in(scan._values))}


def one_point_of(scan: Scan, index: tuple[int, ...]) -> Scan:
    """The scan of one grid point alone, with numbers in place of the followers' formulas."""
    changes = varying_keys_at(scan, index)
    if "vertices" in changes:
        changes["vertices"] = dict(scan._values["shapes"])[changes["vertices"]]
    return _with_flat_keys(scan, changes)


def with_keys_scaled(scan: Scan, factors: dict[str, float]) -> Scan:
    """The scan with some keys multiplied at each grid point, if it has them, and all else kept.

    Formulas that use those keys are rewritten, so that they give what they gave before.
    """
    factors = {name: factors[name] for name in factors.keys() - constants_of(scan)}
    as_before = {name: f"({name}/{factor})" for name, factor in factors.items()}
    changes: dict[str, Any] = {}
    for name, value in scan._values.items():
        if isinstance(value, KeyFormula):
            text = with_names_replaced(value.text, as_before)
            changes[name] = f"{factors[name]}*({text})" if name in factors else text
        elif name == "formula":
            changes[name] = with_names_replaced(value, as_before)
        elif name in factors:
            changes[name] = np.multiply(value, factors[name]).tolist()
    return _with_flat_keys(scan, changes)


def _with_flat_keys(scan: Scan, changes: dict[str, Any]) -> Scan:
    """`Scan.replace`, for changes in which a formula's constants stand beside the keys."""
    constants = {name: changes[name] for name in constants_of(scan) if name in changes}
    keys = {name: value for name, value in changes.items() if name not in constants}
    return scan.replace(**keys, **({"parameters": constants} if constants else {}))


def with_other_seed(scan: Scan, number: int) -> Scan:
    """The scan with one of a series of seeds, which starts at its own for `number` 0.

    Counting in the seed's high bits keeps these apart from the nearby seeds that a user may try.
    """
    return scan.replace(seed=(scan.seed + (number << 48)) % 2**63)


def has_target(scan: Scan) -> bool:
    """Whether a grid point may stop early, once its error is small enough."""
    return scan.target_error is not None or scan.target_absolute_error is not None


def later_keys_of(scan: Scan) -> list[str]:
    """The keys that the scan sets, of those that store format 2 did not have."""
    return [name for name in LATER_KEYS if name in scan._values.keys() - constants_of(scan)]


def parameters_in(scan: Scan, point: Point) -> dict[str, Any]:
    """A grid point's parameters, under the same names for every grid point of the scan."""
    parameters = point.parameters(later_keys_of(scan))
    return parameters | {name: parameters.get(name) for name in constants_of(scan)}


def flat_keys(scan: Scan) -> dict[str, Any]:
    """The keys of `Scan.to_dict`, with the formula's constants beside the others."""
    keys = {name: _as_json(value) for name, value in scan._values.items()}
    if shapes := keys.pop("shapes", None):
        keys["vertices"] = dict(shapes)
    return keys


def nested(keys: dict[str, Any]) -> dict[str, Any]:
    """The inverse of `flat_keys`: with the formula's constants under `parameters` again."""
    constants = {name: keys[name] for name in constants_in(keys.get("formula", ""))}
    others = {name: value for name, value in keys.items() if name not in constants}
    return others | {"parameters": constants} if constants else others


def as_scan(scan: Scan | str | PathLike[str]) -> Scan:
    """The scan itself, or the one in the file at this path."""
    if isinstance(scan, Scan):
        return scan
    if isinstance(scan, str | PathLike):
        return Scan.from_file(scan)
    raise InputError(f"scan must be a gpusim.Scan or a file's path, not {type(scan).__name__}.")


def load_scan(path: str | PathLike[str] | None, assignments: list[str] | None = None) -> Scan:
    """The scan that `[SCAN.toml] --set key=value ...` describes."""
    changes = read_assignments(assignments or [])
    return Scan(**changes) if path is None else Scan.from_file(path, **changes)


def _as_json(value: Any) -> Any:
    if isinstance(value, KeyFormula):
        return value.text
    return [_as_json(item) for item in value] if isinstance(value, tuple) else value


def _locate(name: str, axis: tuple[Any, ...], wanted: Any) -> int:
    """The index of a value on the axis of this name. An axis of one value needs none."""
    if wanted is None and len(axis) == 1:
        return 0
    if wanted in axis:
        return axis.index(wanted)
    if isinstance(wanted, float):
        nearest = min(axis, key=lambda value: abs(value - wanted))
        near_zero = AXIS_NOISE * max(map(abs, axis))
        if math.isclose(nearest, wanted, rel_tol=SAME_VALUE, abs_tol=near_zero):
            return axis.index(nearest)
    listed = ", ".join(map(shown, axis[:_MOST_LISTED]))
    if len(axis) > _MOST_LISTED:
        listed += ", ..."
    raise InputError(f"Choose one of the scanned values of {name}: {listed}.")


def mention_unused(scan: Scan, unused: Collection[str], subject: str) -> None:
    """Name the keys that the user has set, of those that a command or model has no use for."""
    if names := [name for name in given_keys(scan) if name in unused]:
        log.info("%s does not use these keys of the scan: %s.", subject, ", ".join(names))


def remark_on(scan: Scan) -> None:
    """Name the keys that have no effect at any grid point, and warn of a misplaced axle."""
    given = given_keys(scan)
    # The gas's keys always fix the density, and a scan refuses a drive's key that is idle.
    idle = set(given) - GAS_KEYS - DRIVE_KEYS
    for _, setup in scan.setups():
        if not idle:
            break
        ignored_step = () if setup.point.reservoir.has_disks else ("dt",)
        idle &= {*setup.point.idle_keys(), *ignored_step}
    mention_unused(scan, idle, "This model")
    if "centre" in given:
        problems = (setup.point.doubtful_axle for _, setup in scan.setups())
        if problem := next(filter(None, problems), None):
            log.warning(problem)
