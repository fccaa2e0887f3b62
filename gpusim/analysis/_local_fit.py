"""The slope and the zero of a smooth curve, from points with independent errors.

A fit of too low a degree is biased by the curve's bends, and its error does not show that. Nor is a
fit safe just because it passes a chi-square test, which misses a bias of an error or two. So the
fit that is used has two terms more than the lowest one that describes the points:

1. A line, a parabola and a cubic are tried in turn. So the fit that is used is at most a quintic.
2. If none serves, the point farthest from the place of interest is left out, and it starts again.
3. When only six points are left, the polynomial through them is used. Its error then includes what
   further terms would add, if they kept shrinking as the last ones did.

Points that are evenly spaced in the logarithm of x are fitted in that logarithm.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import chdtrc

from gpusim.analysis._averages import Array, ValueWithError

LINE, PARABOLA, CUBIC, QUINTIC = 2, 3, 4, 6  # their numbers of terms
SPARE_TERMS = 2
POOR_FIT = 0.15  # a fit is rejected if so large a chi-square has a smaller chance than this
USUAL_SHRINKING = 0.25  # of a series' terms, for step 3 with too few points to show it
CLEAR = 3  # standard errors, beyond which a sign is no noise
ROUNDING = 1e-9
INTERVAL = 2  # standard errors: the width at which a zero's error is exact


class Curve(NamedTuple):
    """Points in the order of x."""

    x: Array
    y: Array
    error: Array

    def clear_sign_changes(self) -> list[tuple[float, float]]:
        """The ranges of x between two points whose signs differ, and are both beyond doubt."""
        is_clear = np.abs(self.y) > CLEAR * self.error
        x, is_positive = self.x[is_clear].tolist(), self.y[is_clear] > 0
        return [(x[at], x[at + 1]) for at in np.flatnonzero(np.diff(is_positive))]


class Estimate(NamedTuple):
    """A slope or a zero. NaN stands for unknown."""

    value: float = math.nan
    error: float = math.nan
    is_coarse: bool = False  # whether the gaps between the points make most of the error


class _Fit(NamedTuple):
    """A polynomial of least squares."""

    polynomial: Polynomial
    sensitivity: Array  # over (coefficient, point): to a change of each point by its error
    chi_square: float

    def at(self, place: Any, derivative: int = 0) -> tuple[Any, Any]:
        """The polynomial or one of its derivatives, and its error, at one place or at several."""
        basis = np.polynomial.polynomial.polyder(np.eye(len(self.polynomial)), derivative)
        weights = np.polynomial.polynomial.polyval(place, basis).T
        return weights @ self.polynomial.coef, np.linalg.norm(weights @ self.sensitivity, axis=-1)

    def error_of_root(self, root: float) -> float:
        """The error of a root, from the range about it in which the polynomial may still be zero.

        On a straight line, that is the polynomial's error over its slope. A curve that flattens
        leaves its root less certain on one side, and that side counts.
        """
        if_straight = self.at(root)[1] / abs(self.at(root, 1)[0])
        distances = INTERVAL * if_straight * np.linspace(0, 3, 301)
        widest = 0.0
        for places in (root - distances, root + distances):
            value, error = self.at(places)
            # Beyond the points a polynomial says nothing.
            is_beyond = (np.abs(value) > INTERVAL * error) | (np.abs(places) > 1)
            widest = max(widest, distances[is_beyond.argmax() if is_beyond.any() else -1])
        return float(max(widest / INTERVAL, if_straight))


class _Axis(NamedTuple):
    """The variable in which points are fitted: x or its logarithm, less `origin`."""

    is_log: bool
    origin: float

    @classmethod
    def about(cls, place: float, x: Array) -> "_Axis":
        def unevenness(values: Array) -> float:
            return float(np.std(np.diff(values)) / abs(np.mean(np.diff(values))))

        has_one_sign = x[0] * x[-1] > 0
        return cls(has_one_sign and 2 * unevenness(np.log(x / x[0])) < unevenness(x), place)

    def of(self, x: Array) -> Array:
        return np.log(x / self.origin) if self.is_log else x - self.origin

    def x_at(self, value: float) -> float:
        return self.origin * math.exp(value) if self.is_log else self.origin + value

    def stretch_at(self, value: float) -> float:
        """dx over the change in this variable."""
        return self.x_at(value) if self.is_log else 1.0


def slope_at(curve: Curve, place: float) -> Estimate:
    """dy/dx at a place within the range of x. It needs two points."""
    axis = _Axis.about(place, curve.x)

    def slope_of(fit: _Fit, scale: float) -> ValueWithError:
        (value, error), unit = fit.at(0.0, 1), scale * axis.stretch_at(0)
        return ValueWithError(float(value / unit), float(error / abs(unit)))

    return _estimate(curve, axis, slope_of)


def zero_of(curve: Curve) -> Estimate:
    """The x at which a curve with at most one clear change of sign is zero.

    It is NaN if that is outside the range of x, or if noise alone may have changed the sign.
    """
    low, high = next(iter(curve.clear_sign_changes()), (curve.x[0], curve.x[-1]))
    changes = np.flatnonzero(np.diff(curve.y > 0) & (curve.x[:-1] >= low) & (curve.x[1:] <= high))
    if not changes.size:
        return Estimate()
    # Noise may change the sign several times. The fit is centred on the middle change.
    middle = changes[len(changes) // 2]
    axis = _Axis.about(float(curve.x[middle : middle + 2].mean()), curve.x)
    least_slope = 0 if curve.clear_sign_changes() else CLEAR  # in its own errors

    def nearest_root(fit: _Fit, scale: float) -> ValueWithError:
        # A leading term that is only rounding would spoil the other roots.
        polynomial = fit.polynomial.trim(ROUNDING * np.abs(fit.polynomial.coef).max())
        roots = [root.real for root in map(complex, polynomial.roots()) if not root.imag]
        root = min(roots, key=abs, default=math.nan)
        slope, slope_error = fit.at(root, 1)
        if not abs(slope) > least_slope * slope_error or abs(root) > 2:
            return ValueWithError()
        unit = abs(scale * axis.stretch_at(scale * root))
        return ValueWithError(axis.x_at(scale * root), unit * fit.error_of_root(root))

    found = _estimate(curve, axis, nearest_root)
    return found if curve.x[0] <= found.value <= curve.x[-1] else Estimate()


def _estimate(
    curve: Curve, axis: _Axis, result_of: Callable[[_Fit, float], ValueWithError]
) -> Estimate:
    """A result from the fit that this module's rule chooses about the axis's origin.

    `result_of` takes a fit, and the unit of its variable, in which the points lie from -1 to 1.
    """
    variable = axis.of(curve.x)
    nearest = np.argsort(np.abs(variable), kind="stable")
    for count in range(len(nearest), min(len(nearest), QUINTIC) - 1, -1):
        used = nearest[:count]
        scale = float(np.abs(variable[used]).max())
        points = Curve(variable[used] / scale, curve.y[used], curve.error[used])
        for terms in (LINE, PARABOLA, CUBIC):
            fuller = _fit(points, terms + SPARE_TERMS)
            if _describes(_fit(points, terms), fuller, count):
                return Estimate(*result_of(fuller, scale))
    counts = sorted({LINE, max(count - SPARE_TERMS, LINE), count})
    results = [result_of(_fit(points, terms), scale) for terms in counts]
    (value, error), truncation = results[-1], _remainder(results)
    return Estimate(value, math.hypot(error, truncation), is_coarse=truncation > INTERVAL * error)


def _remainder(results: list[ValueWithError]) -> float:
    """How much more a result would change, given those of fits with ever more terms.

    It is at most the last change, of which only the part beyond the noise counts.
    """
    values, errors = np.transpose(results)
    changes = np.abs(np.nan_to_num(np.diff(values))).tolist()
    if not changes or changes[-1] == 0:
        return 0.0
    shrinking = USUAL_SHRINKING
    if len(changes) > 1:
        shrinking = changes[1] / max(changes[0], 2 * changes[1])
    noise = INTERVAL**2 * max(errors[-1] ** 2 - errors[-2] ** 2, 0)  # of the last change, squared
    return math.sqrt(max(changes[-1] ** 2 - noise, 0)) * shrinking / (1 - shrinking)


def _fit(points: Curve, terms: int) -> _Fit:
    """The polynomial with so many terms, or with one for each point if that is fewer."""
    design = np.vander(points.x, min(terms, len(points.x)), increasing=True) / points.error[:, None]
    sensitivity: Array = np.linalg.pinv(design).astype(float)
    scores = points.y / points.error
    coefficients = sensitivity @ scores
    chi_square = float(np.sum((design @ coefficients - scores) ** 2))
    return _Fit(Polynomial(coefficients), sensitivity, chi_square)


def _describes(fit: _Fit, fuller: _Fit, count: int) -> bool:
    """Whether a fit to `count` points passes, both by itself and beside one with more terms."""
    terms, more_terms = len(fit.polynomial), len(fuller.polynomial)
    if more_terms == terms:
        return False
    gain = max(fit.chi_square - fuller.chi_square, 0)
    return min(chdtrc(count - terms, fit.chi_square), chdtrc(more_terms - terms, gain)) > POOR_FIT
