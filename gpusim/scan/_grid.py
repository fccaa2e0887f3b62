"""From the keys that a user gave to the grid's points.

`override` applies changes to the given keys, and `complete` adds the defaults, which makes the
scan's `values`. There an axis is a tuple, and a key that follows others is a `KeyFormula`. With one
value chosen on each axis, `point_of` and `setup_of` make a grid point.
"""

import math
from collections.abc import Collection
from typing import Any

from gpusim.errors import InputError
from gpusim.formula.parser import constants_in, words_in
from gpusim.model import DRIVE_KEYS, DRIVES, KEYS, ORIGINAL_KEYS, PHYSICAL_KEYS, Point, Setup
from gpusim.model.reservoirs import MODELS
from gpusim.scan import _limits, _tolerances
from gpusim.scan._followers import with_followers_evaluated
from gpusim.scan._names import check_formula
from gpusim.scan._scalars import scalar_of
from gpusim.scan._text import shown

GAS_KEYS = frozenset({"disks", "box", "density"})
_TRIANGLE_KEYS = frozenset({"width", "theta"})
_SECOND_TRIANGLE_KEYS = frozenset({"width_2", "theta_2"})
_SECOND_GAS_KEYS = frozenset({"disks_2", "density_2"})
_STRENGTH_KEYS = frozenset({"gamma_hat", "scaled_gamma_hat"})
_FORMULA_KEYS = frozenset({"formula", "parameters"})
_DEFAULTS = {name: KEYS[name].default for name in ORIGINAL_KEYS}
# The keyword arguments of `Setup.create`.
_SETUP_KEYS = (
    *("seed", "sample_interval", "dt", "burn_in"),
    *("sleep", "variance_reduction", "field_bins", "field_size", "sample_energy"),
)

Axes = dict[str, tuple[Any, ...]]


def describe_keys() -> dict[str, list[tuple[str, str]]]:
    """For the help: under each table, each key with its meaning and default."""
    tables: dict[str, list[tuple[str, str]]] = {}
    for name, key in KEYS.items():
        choices = f": {scalar_of(name).expected}" if isinstance(key.default, str) else ""
        default = "" if key.default is None else f" [default: {shown(key.default)}]"
        tables.setdefault(key.table, []).append((name, f"{key.meaning}{choices}.{default}"))
    return tables


def override(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes`, and without the keys that those supersede. None removes a key."""
    superseded = _superseded(base, changes)
    kept = {name: value for name, value in base.items() if name not in superseded}
    merged = kept | changes
    if merged.get("parameters") is not None:  # which are merged one by one
        constants = kept.get("parameters", {})
        if "formula" in changes:
            used = constants_in(changes["formula"] or "")
            constants = {name: value for name, value in constants.items() if name in used}
        merged["parameters"] = _without_none(constants | changes.get("parameters", {})) or None
    return _without_none(merged)


def _superseded(base: dict[str, Any], changes: dict[str, Any]) -> set[str]:
    """The keys of `base` that would clash with these changes."""
    changed = _without_none(changes).keys()
    superseded: set[str] = set()
    if len(changed & GAS_KEYS) >= 2:  # any two fix the third
        superseded |= GAS_KEYS
    for outline, triangle in (("vertices", _TRIANGLE_KEYS), ("vertices_2", _SECOND_TRIANGLE_KEYS)):
        if outline in changed:
            superseded |= triangle
        if changed >= triangle:
            superseded.add(outline)
    for rivals in (_STRENGTH_KEYS, _SECOND_GAS_KEYS):
        if changed & rivals:
            superseded |= rivals
    if "kind" in changes or ("formula" in changed and "formula" not in _kinds(base)):
        superseded.add("kind")
        superseded |= _drive_keys(_kinds(base)) - _drive_keys(_kinds(changes))
    return superseded


def _without_none(keys: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keys.items() if value is not None}


def complete(given: dict[str, Any]) -> dict[str, Any]:
    """The given keys and the defaults that apply beside them, in canonical order.

    A key that store format 2 did not have is there only if it is given. A formula's constants
    stand beside the keys. Named outlines are an axis of names, with their corners under "shapes".
    """
    idle = _drive_keys(DRIVES) - _drive_keys(_kinds(given))  # the keys that get no default
    constants = dict(sorted(given.get("parameters", {}).items()))
    _check_drive(given, constants, idle)
    _refuse_rivals(given)
    if "vertices" in given:
        idle |= _TRIANGLE_KEYS
    if "scaled_gamma_hat" in given:
        idle.add("gamma_hat")
    if "density" in given:
        idle |= {"box", "disks"} if "box" in given else {"box"}

    values = {name: value for name, value in _DEFAULTS.items() if name not in idle} | given
    values["kind"] = given.get("kind", _kinds(given)[0])
    values["parameters"] = None
    values |= constants
    if isinstance(shapes := values.get("vertices"), dict):
        values |= {"vertices": tuple(shapes), "shapes": tuple(shapes.items())}
    values["duration"], values["sample_interval"] = _clock(given)
    # A later key sorts among the constants, so that an axis has one place whichever it is.
    order = *ORIGINAL_KEYS, *sorted(values)
    return {name: values[name] for name in order if values.get(name) is not None}


def _check_drive(given: dict[str, Any], constants: dict[str, Any], idle: set[str]) -> None:
    """Refuse a faulty formula, and any of the `idle` keys, which belong to other drives."""
    if "formula" not in idle:
        if "formula" not in given:
            raise InputError(
                'kind = "formula" needs a formula. Add one, such as formula = "-0.1*v".'
            )
        check_formula(given["formula"], constants, {*ORIGINAL_KEYS, *given} - idle)
    if misplaced := idle & given.keys():
        name = min(misplaced)
        users = [shown(kind) for kind in DRIVES if name in _drive_keys([kind])]
        raise InputError(
            f"{name} has no effect with kind = {', '.join(map(shown, _kinds(given)))}. "
            f"Remove it, or set kind to {' or '.join(users)}."
        )


def _refuse_rivals(given: dict[str, Any]) -> None:
    """Refuse two ways of giving the same thing."""
    if "vertices" in given and (clash := sorted(_TRIANGLE_KEYS & given.keys())):
        raise InputError(
            f"vertices replaces width and theta, so it cannot go with {' and '.join(clash)}. "
            "Remove one or the other (on the command line, --set KEY=none)."
        )
    if "vertices_2" in given and given.keys() & _SECOND_TRIANGLE_KEYS:
        raise InputError("vertices_2 replaces width_2 and theta_2. Remove one or the other.")
    if given.keys() >= _SECOND_GAS_KEYS:
        raise InputError("density_2 replaces disks_2, since the box is shared. Remove one.")
    if given.keys() >= _STRENGTH_KEYS:
        raise InputError("scaled_gamma_hat replaces gamma_hat. Remove one or the other.")


def _kinds(keys: dict[str, Any]) -> tuple[str, ...]:
    """The kinds of drive that these keys ask for: one, or an axis of them."""
    implied = Point.kind if keys.get("formula") is None else "formula"
    kind = keys.get("kind") or implied
    return kind if isinstance(kind, tuple) else (kind,)


def _drive_keys(kinds: Collection[str]) -> set[str]:
    """The keys that any of these kinds of drive takes."""
    names = {name for kind in kinds for name in DRIVES[kind].keys}
    if "gamma_hat" in names:
        names |= _STRENGTH_KEYS
    if "formula" in kinds:
        names |= _FORMULA_KEYS
    return names


def _clock(given: dict[str, Any]) -> tuple[float, float]:
    """The duration and the sample interval. One left at its default gives way to the other."""
    duration = given.get("duration", _DEFAULTS["duration"])
    interval = given.get("sample_interval", _DEFAULTS["sample_interval"])
    ratio = duration / interval
    if round(ratio) + 1 > _limits.SAMPLES:
        raise InputError(
            f"duration / sample_interval gives {ratio + 1:,.0f} samples for each replica, and the "
            f"limit is {_limits.SAMPLES:,}. Raise sample_interval or shorten duration."
        )
    if math.isclose(ratio, round(ratio), rel_tol=_tolerances.WHOLE_SAMPLES):
        return duration, interval
    if "sample_interval" not in given:
        return duration, duration / math.ceil(ratio)
    if "duration" not in given:
        return float(f"{interval * math.ceil(ratio):.15g}"), interval
    counts = sorted({max(math.floor(ratio), 1), math.ceil(ratio)})
    raise InputError(
        f"duration = {shown(duration)} is not a multiple of sample_interval = {shown(interval)}. "
        f"Set duration to {' or '.join(shown(interval * count) for count in counts)}, or "
        f"sample_interval to {' or '.join(shown(duration / count) for count in counts)}."
    )


def axes_of(values: dict[str, Any]) -> Axes:
    """The keys that are scanned, with their values."""
    # A `Place` is a subclass of tuple, and an outline is a tuple of tuples. Neither is an axis.
    return {
        name: value
        for name, value in values.items()
        if type(value) is tuple and not isinstance(value[0], tuple)
    }


def point_of(values: dict[str, Any]) -> Point:
    """The physics of a grid point, from a scan's values with one chosen on each axis."""
    values = with_followers_evaluated(values)
    formula = values["formula"] if values["kind"] == "formula" else None
    # A formula's constant hides a later key of the same name, which then has its default.
    hidden = set(constants_in(values.get("formula", ""))) - DRIVE_KEYS
    visible = {name: value for name, value in values.items() if name not in hidden}
    keys = {name: value for name, value in visible.items() if name in PHYSICAL_KEYS}
    keys |= _from_densities(visible, formula)
    keys["formula"] = formula
    if isinstance(keys.get("vertices"), str):
        keys["vertices"] = dict(values["shapes"])[keys["vertices"]]
    constants = tuple((n, values[n]) for n in constants_in(formula or "") if n in values)
    point = Point(**keys, constants=constants)
    if "scaled_gamma_hat" in values and not formula:
        return point.with_values(gamma_hat=values["scaled_gamma_hat"] * point.gamma)
    return point


def _from_densities(values: dict[str, Any], formula: str | None) -> dict[str, Any]:
    """The `disks`, `box` and `disks_2` that `density` and `density_2` stand for.

    The ideal reservoir takes a density exactly. Its box gives way, or else its number of disks need
    not be whole.
    """
    keys: dict[str, Any] = {}
    has_disks = MODELS[values["model"]].has_disks
    if "density" in values:
        if "box" in values and has_disks:
            keys["disks"] = values.get("disks", round(values["density"] * values["box"] ** 2))
        elif "box" in values and "box" in words_in(formula or ""):
            keys["disks"] = values["density"] * values["box"] ** 2
        else:
            keys["box"] = math.sqrt(values.get("disks", Point.disks) / values["density"])
    if "density_2" in values:
        box = keys.get("box", values.get("box", Point.box))
        disks = values["density_2"] * box**2
        keys["disks_2"] = values.get("disks_2", round(disks)) if has_disks else disks
    return keys


def setup_of(values: dict[str, Any]) -> Setup:
    """A grid point with its clock, from a scan's values with one chosen on each axis."""
    given = values.keys() - constants_in(values.get("formula", ""))
    keys = {name: values[name] for name in _SETUP_KEYS if name in given}
    return Setup.create(point_of(values), **keys)
