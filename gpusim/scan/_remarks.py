"""What a command says about a scan that it accepts, before the work begins."""

import logging
from collections.abc import Collection

from gpusim.scan._scan import Scan, given_keys

log = logging.getLogger("gpusim")


def mention_unused(scan: Scan, unused: Collection[str], command: str) -> None:
    """Name the keys that the user has set, of those that a command has no use for."""
    if names := [name for name in given_keys(scan) if name in unused]:
        log.info("%s does not use these keys of the scan: %s.", command, ", ".join(names))


def warn_of_axles(scan: Scan) -> None:
    if "centre" in given_keys(scan):
        problems = (setup.point.doubtful_axle for _, setup in scan.setups())
        if problem := next(filter(None, problems), None):
            log.warning(problem)
