"""The description of a scan, from Python keywords, a TOML file or `--set` assignments."""

from gpusim.scan._defaults import describe_keys
from gpusim.scan._keys import AXIS_KEYS, KEYS
from gpusim.scan._scan import Scan, as_scan, load_scan

__all__ = ["AXIS_KEYS", "KEYS", "Scan", "as_scan", "describe_keys", "load_scan"]
