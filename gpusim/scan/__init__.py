"""The description of a scan, from Python keywords, a TOML file or `--set` assignments."""

from gpusim.scan._grid import GAS_KEYS, describe_keys
from gpusim.scan._scalars import as_meant
from gpusim.scan._scan import (
    Scan,
    as_scan,
    constants_of,
    flat_keys,
    given_keys,
    later_keys_of,
    load_scan,
    mention_unused,
    nested,
    parameters_in,
    remark_on,
)

__all__ = [
    "GAS_KEYS",
    "Scan",
    "as_meant",
    "as_scan",
    "constants_of",
    "describe_keys",
    "flat_keys",
    "given_keys",
    "later_keys_of",
    "load_scan",
    "mention_unused",
    "nested",
    "parameters_in",
    "remark_on",
]
