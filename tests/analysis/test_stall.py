import pytest

from gpusim import InputError
from gpusim.analysis import stall_force


def test_the_stall_force_of_plain_lists_skips_what_is_missing():
    value, error = stall_force([0, -1, -2, -3], [1, None, -1, -2], [0.1, 0.1, 0.1, 0.1])
    assert value == pytest.approx(-1) and 0 < error < 0.2
    with pytest.raises(InputError, match="one length"):
        stall_force([0, -1, -2], [1, -1], [0.1, 0.1])
