"""Where a function of the velocity changes sign."""

from collections.abc import Callable

import numpy as np

from gpusim.theory._inputs import Array

NEAR_REST = 1e-9  # thermal speeds: a smaller velocity counts as 0
_SPEEDS = np.geomspace(NEAR_REST, 1e10, 2000)


def zeros(function: Callable[[Array], Array]) -> set[float]:
    """Where a function of nu changes sign."""
    found = sign_changes(lambda nu: function(nu) > 0, np.append(-_SPEEDS[::-1], _SPEEDS), 50)
    return set(np.where(np.abs(found) < NEAR_REST, 0.0, found).tolist())


def sign_changes(is_positive: Callable[[Array], np.ndarray], nu: Array, halvings: int) -> Array:
    """Each place between two of these velocities at which a function's sign changes."""
    signs = is_positive(nu)
    changes = np.flatnonzero(signs[1:] != signs[:-1])
    low, high = nu[changes], nu[changes + 1]
    for _ in range(halvings):
        middle = (low + high) / 2
        is_before = is_positive(middle) == signs[changes]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return (low + high) / 2
