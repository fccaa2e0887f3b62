"""Bodies, reservoirs and drives that have no meaning together."""

from gpusim.errors import InputError
from gpusim.fields import FIELD_DIMS
from gpusim.formula.parser import words_in
from gpusim.measurements import SAMPLED
from gpusim.model import Point, Setup, capabilities, scales


def check_combination(point: Point) -> None:
    if not point.reservoir.has_disks:
        capabilities.IDEAL_RESERVOIR.require(point)
    if point.body.moves_in_y:
        _check_free_drive(point)


def check_fields(setup: Setup) -> None:
    point, widest = setup.point, scales.widest_field(setup.point)
    if not setup.field_bins:
        return
    if point.reservoir.has_disks and setup.field_side > widest * (1 + 1e-9):
        reason = (
            "so that it stays within the box as the body turns" if point.body.turns else "the box"
        )
        raise InputError(f"field_size must be at most {0.9999 * widest:.4g}, {reason}.")
    for name in sorted({*FIELD_DIMS} & {constant.lower() for constant, _ in point.constants}):
        raise InputError(
            f'With field_bins the store has a dimension "{name}", and so cannot hold a constant '
            "of that name. Rename the constant."
        )


def _check_free_drive(point: Point) -> None:
    rule = 'With motion = "free" the drive is a force F(|v|) along the velocity'
    if point.kind == "constant":
        raise InputError(
            f'{rule}, and kind = "constant" names no direction. Use load for a force along x, or '
            'kind = "schienbein-gruler" for a constant thrust.'
        )
    if point.kind == "active-brownian":
        raise InputError(
            f'{rule}, and kind = "active-brownian" has an angle of its own. Choose a drive of v '
            'alone, such as "rayleigh-helmholtz".'
        )
    for name in sorted({"x", "t"} & set(words_in(point.formula or ""))):
        raise InputError(
            f"{rule}, so its formula cannot use {name}. Write a formula of the speed v alone, or "
            'set motion to "slide" or "turn".'
        )
    for name in sorted(SAMPLED.keys() & {constant.lower() for constant, _ in point.constants}):
        raise InputError(
            f'With motion = "free" the store has an array "{name}", and so cannot hold a constant '
            "of that name. Rename the constant."
        )
