"""The description of a scan, from Python keywords, a TOML file or `--set` assignments."""

from gpusim.scan._defaults import describe_keys
from gpusim.scan._keys import AXIS_KEYS, KEYS
from gpusim.scan._scan import Scan, as_scan, constants_of, flat_keys, load_scan, nested

__all__ = [
    "AXIS_KEYS",
    "KEYS",
    "Scan",
    "as_scan",
    "constants_of",
    "describe_keys",
    "flat_keys",
    "load_scan",
    "nested",
]
