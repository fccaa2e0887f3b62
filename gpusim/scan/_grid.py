"""How keys bear on each other: overrides, defaults and the keys that exclude one another.

From a scan's keys, with one value chosen on each axis, to a point and its setup.
"""

import math
from collections.abc import Collection
from typing import Any

from gpusim.errors import InputError
from gpusim.formula.parser import constants_in, words_in
from gpusim.model import DRIVE_KEYS, DRIVES, KEYS, ORIGINAL_KEYS, PHYSICAL_KEYS, Point, Setup
from gpusim.model.reservoirs import MODELS
from gpusim.scan import _limits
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


def describe_keys() -> dict[str, list[tuple[str, str]]]:
    """By table, each key with its meaning and default."""
    tables: dict[str, list[tuple[str, str]]] = {}
    for name, key in KEYS.items():
        choices = f": {scalar_of(name).expected}" if isinstance(key.default, str) else ""
        default = "" if key.default is None else f" [default: {shown(key.default)}]"
        tables.setdefault(key.table, []).append((name, f"{key.meaning}{choices}.{default}"))
    return tables


def override(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes`, and without the keys that those changes supersede."""
    changed = {name for name, value in changes.items() if value is not None}
    superseded: set[str] = set()
    if len(changed & GAS_KEYS) >= 2:
        superseded |= GAS_KEYS
    if "vertices" in changed:
        superseded |= _TRIANGLE_KEYS
    if changed >= _TRIANGLE_KEYS:
        superseded.add("vertices")
    if "vertices_2" in changed:
        superseded |= _SECOND_TRIANGLE_KEYS
    if changed >= _SECOND_TRIANGLE_KEYS:
        superseded.add("vertices_2")
    for rivals in (_STRENGTH_KEYS, _SECOND_GAS_KEYS):
        if changed & rivals:
            superseded |= rivals
    if "kind" in changes or ("formula" in changed and "formula" not in _kinds(base)):
        superseded |= {"kind"} | _drive_keys(_kinds(base)) - _drive_keys(_kinds(changes))
    kept = {name: value for name, value in base.items() if name not in superseded}
    merged = kept | changes
    if merged.get("parameters") is not None:
        used = constants_in(merged.get("formula") or "")
        earlier = kept.get("parameters", {}).items()
        constants = {
            name: value for name, value in earlier if name in used or "formula" not in changes
        }
        constants |= changes.get("parameters", {})
        merged["parameters"] = {n: v for n, v in constants.items() if v is not None} or None
    return {name: value for name, value in merged.items() if value is not None}


def complete(given: dict[str, Any]) -> dict[str, Any]:
    """The given keys and the defaults that apply beside them, in canonical order.

    A key that store format 2 did not have is there only if it is given. A formula's constants
    stand beside the keys. Named outlines are an axis of names, with their corners under "shapes".
    """
    idle = _drive_keys(DRIVES) - _drive_keys(_kinds(given))
    constants = dict(sorted(given.get("parameters", {}).items()))
    if "formula" not in idle:
        if "formula" not in given:
            raise InputError(
                'kind = "formula" needs a formula. Add one, such as formula = "-0.1*v".'
            )
        check_formula(given["formula"], constants, {*ORIGINAL_KEYS, *given} - idle)
    for name in sorted(idle & given.keys()):
        users = [shown(kind) for kind in DRIVES if name in _drive_keys([kind])]
        raise InputError(
            f"{name} has no effect with kind = {', '.join(map(shown, _kinds(given)))}. "
            f"Remove it, or set kind to {' or '.join(users)}."
        )
    if "vertices" in given:
        idle |= _TRIANGLE_KEYS
        if clash := sorted(_TRIANGLE_KEYS & given.keys()):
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
    if "scaled_gamma_hat" in given:
        idle.add("gamma_hat")
    if "density" in given:
        idle |= {"box", "disks"} if "box" in given else {"box"}
    values = {name: value for name, value in _DEFAULTS.items() if name not in idle} | given
    values |= {"kind": given.get("kind", _kinds(given)[0]), "parameters": None} | constants
    if isinstance(shapes := values.get("vertices"), dict):
        values |= {"vertices": tuple(shapes), "shapes": tuple(shapes.items())}
    values["duration"], values["sample_interval"] = _clock(given)
    # A later key sorts among the constants, so that an axis has one place whichever it is.
    order = *ORIGINAL_KEYS, *sorted(values)
    return {name: values[name] for name in order if values.get(name) is not None}


def _kinds(keys: dict[str, Any]) -> tuple[str, ...]:
    kind = keys.get("kind") or (Point.kind if keys.get("formula") is None else "formula")
    return kind if isinstance(kind, tuple) else (kind,)


def _drive_keys(kinds: Collection[str]) -> set[str]:
    names = {name for kind in kinds for name in DRIVES[kind].keys}
    names |= _STRENGTH_KEYS if "gamma_hat" in names else set()
    return names | (_FORMULA_KEYS if "formula" in kinds else set())


def _clock(given: dict[str, Any]) -> tuple[float, float]:
    """Duration and sample interval. One left at its default gives way to the other."""
    duration = given.get("duration", _DEFAULTS["duration"])
    interval = given.get("sample_interval", _DEFAULTS["sample_interval"])
    ratio = duration / interval
    if round(ratio) + 1 > _limits.SAMPLES:
        raise InputError(
            f"duration / sample_interval gives {ratio + 1:,.0f} samples for each replica, and the "
            f"limit is {_limits.SAMPLES:,}. Raise sample_interval or shorten duration."
        )
    if math.isclose(ratio, round(ratio), rel_tol=1e-11):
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


Axes = dict[str, tuple[Any, ...]]

_SETUP_KEYS: tuple[str, ...] = (
    "seed",
    "sample_interval",
    "dt",
    "burn_in",
    "sleep",
    "variance_reduction",
)
_SETUP_KEYS += ("field_bins", "field_size")


def axes_of(values: dict[str, Any]) -> Axes:
    return {
        name: value
        for name, value in values.items()
        if type(value) is tuple and not isinstance(value[0], tuple)  # no Place, and no corners
    }


def point_of(values: dict[str, Any]) -> Point:
    formula = values["formula"] if values["kind"] == "formula" else None
    shadowed = set(constants_in(values.get("formula", ""))) - DRIVE_KEYS
    keys = {name: values[name] for name in PHYSICAL_KEYS.keys() & values.keys() - shadowed}
    keys["formula"] = formula
    if "density" in values:
        if "box" in values and MODELS[values["model"]].has_disks:
            keys.setdefault("disks", round(values["density"] * values["box"] ** 2))
        elif "box" in values and "box" in words_in(formula or ""):
            keys["disks"] = values["density"] * values["box"] ** 2
        else:
            keys["box"] = math.sqrt(values.get("disks", Point.disks) / values["density"])
    if "density_2" in values.keys() - shadowed:
        disks = values["density_2"] * keys.get("box", Point.box) ** 2
        has_disks = MODELS[values["model"]].has_disks
        keys["disks_2"] = keys.get("disks_2", round(disks)) if has_disks else disks
    if isinstance(keys.get("vertices"), str):
        keys["vertices"] = dict(values["shapes"])[keys["vertices"]]
    own = constants_in(formula or "")
    point = Point(**keys, constants=tuple((name, values[name]) for name in own if name in values))
    if "scaled_gamma_hat" in values and not formula:
        return point.with_values(gamma_hat=values["scaled_gamma_hat"] * point.gamma)
    return point


def setup_of(values: dict[str, Any]) -> Setup:
    given = values.keys() - constants_in(values.get("formula", ""))
    keys = {name: values[name] for name in _SETUP_KEYS if name in given}
    return Setup.create(point_of(values), **keys)
