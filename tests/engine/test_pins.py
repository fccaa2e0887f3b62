"""Released models keep their trajectories.

The files in tests/fixtures/pins were written by `tests.support.pins`.
"""

from pathlib import Path

import numpy as np
import pytest

from tests.support import pins

FOLDER = Path(__file__).parents[1] / "fixtures" / "pins"
# A formula's kernel with the control variate is the slowest of all to compile.
NAMES = [
    pytest.param(name, marks=pytest.mark.slow if "load" in name else ()) for name in pins.SCANS
]


@pytest.mark.more
@pytest.mark.parametrize("backend", ["cpu", "numpy"])
@pytest.mark.parametrize("name", NAMES)
def test_a_scan_gives_the_pinned_arrays(name, backend, tmp_path):
    """To rounding, which differs between processors. It may decide one grazing collision."""
    found, agree = pins.record(name, tmp_path, backend), True
    with np.load(FOLDER / f"{backend}.npz") as pinned:
        arrays = {key.split(": ")[1]: pinned[key] for key in pinned if key.startswith(f"{name}: ")}
    for key, expected in arrays.items():
        size = np.nan_to_num(np.abs(expected)).max()
        is_close = np.isclose(found[key], expected, rtol=0, atol=1e-2 * size, equal_nan=True)
        is_sampled = expected.shape == arrays["position"].shape
        agree &= is_close.all(axis=-1) if is_sampled else is_close
    assert np.count_nonzero(~agree) <= 1 < agree.size
