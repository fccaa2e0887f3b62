"""What a scan may ask for. docs/scan-file.md lists the same limits."""

from gpusim.scan import _tolerances

FILE_BYTES = 2**20
GRID_POINTS = 100_000
DISKS = 2**22
VERTICES = 256
FIELD_BINS = 256  # along each side of a map
SAMPLES = 10_000_000
REPLICAS = 10_000_000  # xarray keeps the replica coordinate in memory
SEED = 2**63 - 1
STEPS = 2**52  # for each replica

# Units are the user's, so only ratios are limited. This keeps products of values within float64.
MAGNITUDE = 1e36
MASS_RATIO = 1e24  # either way; the kernels hold it in float32
HELD_SPEED = 1000  # of a held body, in a disk's thermal speeds

PACKING_FRACTION = 0.65
WIDEST_OBJECT = 0.95  # of the box
BOX_OVER_DETAIL = 1e6  # 32-bit positions then resolve the detail to 1 part in 4,000


def exceeds(value: float, limit: float) -> bool:
    """Whether a value is over a limit by more than its rounding."""
    return value > limit * (1 + _tolerances.AT_LIMIT)
