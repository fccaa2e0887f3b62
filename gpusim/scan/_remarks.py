"""What a command says about a scan that it accepts, before the work begins."""

import logging
from collections.abc import Collection

from gpusim.model import DRIVE_KEYS
from gpusim.scan._defaults import GAS_KEYS
from gpusim.scan._scan import Scan, given_keys

log = logging.getLogger("gpusim")


def mention_unused(scan: Scan, unused: Collection[str], subject: str) -> None:
    """Name the keys that the user has set, of those that a command or model has no use for."""
    if names := [name for name in given_keys(scan) if name in unused]:
        log.info("%s does not use these keys of the scan: %s.", subject, ", ".join(names))


def remark_on(scan: Scan) -> None:
    """Name the keys that have no effect at any grid point, and warn of a misplaced axle."""
    given = given_keys(scan)
    # The gas's keys always fix the density, and a scan refuses a drive's key that is idle.
    idle = set(given) - GAS_KEYS - DRIVE_KEYS
    for _, setup in scan.setups():
        if not idle:
            break
        ignored_step = () if setup.point.reservoir.has_disks else ("dt",)
        idle &= {*setup.point.idle_keys(), *ignored_step}
    mention_unused(scan, idle, "This model")
    if "centre" in given:
        problems = (setup.point.doubtful_axle for _, setup in scan.setups())
        if problem := next(filter(None, problems), None):
            log.warning(problem)
