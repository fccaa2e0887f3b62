"""The description of a scan, from Python keywords, a TOML file or `--set` assignments.

A scan's keys pass through these modules in turn:

    _sources, _text              a file or assignments, to names and raw values
    _names                       each name, to the key that it means
    _values, _scalars, _outline  each value, checked and put in normal form
    _followers                   keys whose values are formulas of other keys
    _grid                        overrides and defaults; then each grid point's `Setup`
    _checks, _limits             the refusal of grid points that could not be simulated

`_scan` has the class `Scan`, which holds the result.
"""

from gpusim.scan._followers import FollowerValues
from gpusim.scan._grid import GAS_KEYS, describe_keys
from gpusim.scan._scalars import as_meant
from gpusim.scan._scan import (
    Scan,
    as_scan,
    constants_of,
    flat_keys,
    followed_by,
    followers_of,
    formulas_of,
    given_keys,
    has_target,
    later_keys_of,
    load_scan,
    mention_unused,
    nested,
    one_point_of,
    parameters_in,
    remark_on,
    varying_keys_at,
    with_keys_scaled,
    with_other_seed,
)

__all__ = [
    "GAS_KEYS",
    "FollowerValues",
    "Scan",
    "as_meant",
    "as_scan",
    "constants_of",
    "describe_keys",
    "flat_keys",
    "followed_by",
    "followers_of",
    "formulas_of",
    "given_keys",
    "has_target",
    "later_keys_of",
    "load_scan",
    "mention_unused",
    "nested",
    "one_point_of",
    "parameters_in",
    "remark_on",
    "varying_keys_at",
    "with_keys_scaled",
    "with_other_seed",
]
