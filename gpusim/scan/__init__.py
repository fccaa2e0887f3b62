"""The description of a scan, from Python keywords, a TOML file or `--set` assignments."""

from gpusim.scan._defaults import describe_keys
from gpusim.scan._scan import Scan, load_scan

__all__ = ["Scan", "describe_keys", "load_scan"]
