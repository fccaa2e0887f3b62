"""Whether a scan extends the one in a store, and where the stored points lie in it."""

from dataclasses import dataclass
from typing import Any

from gpusim.errors import InputError
from gpusim.model import Setup
from gpusim.rounding import canonical
from gpusim.scan import Scan, as_meant, flat_keys
from gpusim.store._layout import PointIndex


@dataclass(frozen=True)
class Embedding:
    """For each axis of the larger scan, where the smaller scan's values are along it."""

    old_axes: tuple[str, ...]
    places: dict[str, list[int]]

    def __call__(self, point: PointIndex) -> PointIndex:
        at = dict(zip(self.old_axes, point, strict=True))
        return tuple(places[at.get(key, 0)] for key, places in self.places.items())


def embed(old: Scan, new: Scan, store: object) -> Embedding:
    """Raises InputError, with the difference, unless `new` holds everything that `old` does."""
    try:
        _compare_runs(old, new)
        places = {key: _places(old, new, key) for key in new.axes}
        embedding = Embedding(tuple(old.axes), places)
        for key, values in old.axes.items():
            if key not in new.axes and len(values) > 1:
                raise _Conflict(f"{key} is {list(values)} there, and a single value here")
        for point, setup in old.setups():
            _compare_points(setup, new.setup_at(embedding(point)))
    except _Conflict as conflict:
        raise InputError(
            f"{store} holds a different scan: {conflict}. A store can only gain replicas, duration "
            "or values on an axis. Undo the change, or choose another store."
        ) from None
    return embedding


def extends(new: Scan, old: Scan) -> bool:
    try:
        embed(old, new, "")
    except InputError:
        return False
    return True


class _Conflict(Exception):
    @classmethod
    def between(cls, key: str, old: Any, new: Any) -> "_Conflict":
        return cls(f"{key} is {_shown(old)} there, and {_shown(new)} here")


def _compare_runs(old: Scan, new: Scan) -> None:
    for key in ("seed", "sample_interval"):
        if getattr(old, key) != getattr(new, key):
            raise _Conflict.between(key, getattr(old, key), getattr(new, key))
    for key in ("replicas", "duration"):
        if getattr(old, key) > getattr(new, key):
            raise _Conflict.between(key, getattr(old, key), getattr(new, key))


def _places(old: Scan, new: Scan, key: str) -> list[int]:
    place_of = {canonical(value): place for place, value in enumerate(new.axes[key])}
    if key not in old.axes:
        first = old.setup_at((0,) * len(old.axes))
        value = flat_keys(old).get(key)
        if key == "vertices":
            value = next((n for n, shape in flat_keys(new)[key].items() if shape == value), None)
        elif value is None:
            value = first.dt if key == "dt" else getattr(first.point, key, None)
        # Any place will do for a key that had no effect. Otherwise the points will differ.
        return [place_of.get(canonical(value), place_of.get(_meant(value), 0))]
    for value in old.axes[key]:
        if _meant(value) in place_of and as_meant(value) not in old.axes[key]:
            place_of.setdefault(canonical(value), place_of[_meant(value)])
    dropped = [value for value in old.axes[key] if canonical(value) not in place_of]
    if dropped:
        raise _Conflict(f"{key} includes {', '.join(map(_shown, dropped))} there, but not here")
    return [place_of[canonical(value)] for value in old.axes[key]]


def _compare_points(old: Setup, new: Setup) -> None:
    before, after = _described(old), _described(new)
    differing = [key for key in before | after if _meant(before.get(key)) != _meant(after.get(key))]
    # A new model, shape or kind is the cause of whatever differs with it.
    for key in [
        *(key for key in ("model", "vertices", "kind", "formula") if key in differing),
        *differing,
    ]:
        raise _Conflict.between(key, before.get(key), after.get(key))


def _described(setup: Setup) -> dict[str, Any]:
    point = setup.point
    clock = {
        "dt": setup.dt,
        "burn_in": setup.burn_in,
        "field_bins": setup.field_bins,
        "field_size": setup.field_side if setup.field_bins else None,
        "sleep": setup.may_sleep,
    }
    return point.parameters() | point.identity() | clock


def _meant(value: Any) -> Any:
    return canonical(as_meant(value))


def _shown(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "not set", True: "true", False: "false"}[value]
    return str(canonical(value))
