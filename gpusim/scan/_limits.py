"""What a scan may ask for. docs/scan-file.md lists the same limits."""

FILE_BYTES = 2**20
GRID_POINTS = 100_000
DISKS = 2**22
VERTICES = 256
SAMPLES = 10_000_000
REPLICAS = 10_000_000  # xarray keeps the replica coordinate in memory
SEED = 2**63 - 1
STEPS = 2**52

# Units are the user's, so only ratios are limited. This keeps products of values within float64.
MAGNITUDE = 1e36
MASS_RATIO = 1e24  # either way; the kernels hold it in float32

PACKING_FRACTION = 0.65
WIDEST_OBJECT = 0.95  # of the box
BOX_OVER_DETAIL = 1e6  # 32-bit positions then resolve the detail to 1 part in 4,000


def exceeds(value: float, limit: float) -> bool:
    """A value at the limit, typed to seven digits, may round to just over it."""
    return value > limit * (1 + 2e-6)


FIELD_BINS = 256
