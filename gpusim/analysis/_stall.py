"""The load at which the drift stops."""

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from gpusim.analysis._averages import Array, ValueWithError
from gpusim.errors import InputError

TERMS = 4  # of a cubic
POOR_FIT = 0.01  # a fit is rejected if so large a chi-square has a smaller chance than this


def stall_force(load: ArrayLike, drift: ArrayLike, error: ArrayLike) -> ValueWithError:
    """The load at which the drift vanishes, as a pair (value, error).

    It is the zero of a cubic that is fitted to the drifts, weighted by their errors. The loads
    farthest from the zero are left out until the cubic fits the others. Fewer than four loads get
    a polynomial of lower degree. The result is NaN unless it lies within the loads.
    """
    load, drift, error = _known(load, drift, error)
    if len(load) < 2:
        return ValueWithError()
    order = np.argsort(load)
    changes = np.flatnonzero(np.diff(drift[order] > 0))
    if not changes.size:
        return ValueWithError()
    # Noise may change the drift's sign several times. The fit is centred on the middle change.
    middle = changes[len(changes) // 2]
    centre = load[order][middle : middle + 2].mean()
    nearest, scale = np.argsort(np.abs(load - centre)), np.ptp(load)
    for count in range(len(load), 1, -1):
        used = nearest[:count]
        powers = np.vander((load[used] - centre) / scale, min(count, TERMS), increasing=True)
        design, scores = powers / error[used, None], drift[used] / error[used]
        solver = np.linalg.pinv(design)
        fit = Polynomial(solver @ scores)
        misfit = np.sum((design @ fit.coef - scores) ** 2)
        if count <= TERMS or chdtrc(count - TERMS, misfit) > POOR_FIT:
            break
    roots = [root.real for root in map(complex, fit.roots()) if not root.imag]
    root = min(roots, key=abs, default=np.nan)
    if not load.min() <= centre + scale * root <= load.max():
        return ValueWithError()
    # The root's error is that of the fitted drift there, over the slope.
    spread = np.linalg.norm(root ** np.arange(len(fit)) @ solver) / abs(fit.deriv()(root))
    return ValueWithError(float(centre + scale * root), float(scale * spread))


def _known(load: ArrayLike, drift: ArrayLike, error: ArrayLike) -> tuple[Array, Array, Array]:
    """The three as arrays, without the loads that have no drift or no error."""
    try:
        load, drift, error = np.broadcast_arrays(
            *(np.asarray(each, dtype=float) for each in (load, drift, error))
        )
    except (TypeError, ValueError):
        raise InputError("load, drift and error must be lists of numbers, of one length.") from None
    is_known = np.isfinite(drift) & (error > 0)
    return load[is_known], drift[is_known], error[is_known]
