"""The variables in which a measurement and its predictions are plotted against a key."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from gpusim.drawing import labels, theories
from gpusim.drawing.selection import points_along
from gpusim.model import Point
from gpusim.model.capabilities import SCALED_VELOCITY

LOG_RATIO = 15  # positive values that span more than this get a logarithmic axis


@dataclass(frozen=True)
class SweepAxes:
    """What the two axes of a sweep show. A sweep is a plot of a column against a scanned key."""

    name: str  # the summary's column, on y
    key: str  # the scanned key, on x
    friction: float | None  # a measured gamma, in place of the paper's Eq. 6
    asymmetry: float | None  # a measured a-bar, for the first-order curve
    scaled: bool  # whether to use the paper's dimensionless variables
    points: list[Point]  # all that the plot shows

    def x(self, points: list[Point], values: list[Any]) -> np.ndarray:
        """Where these values of the key lie on x. Names are evenly spaced."""
        if isinstance(values[0], str):
            return np.arange(len(values), dtype=float)
        if self._is_scaled_drive:
            units = [point.gamma if self.key == "scaled_gamma_hat" else 1 for point in points]
            return np.multiply(values, units) / [self.friction or point.gamma for point in points]
        return np.degrees(values) if self.key == "theta" else np.array(values, dtype=float)

    def y_unit(self, point: Point) -> float:
        """What the column is divided by: 1, a power of v0, or v0 a-bar epsilon for a drift."""
        if not self._is_scaled_moment:
            return 1.0
        unit = point.v0 ** theories.ORDERS[self.name]
        return unit * point.asymmetry * point.epsilon if self._is_rectified else unit

    def exact(self, point: Point) -> float:
        return theories.exact_value(point, self.name)

    def first_order(self, point: Point) -> float:
        return theories.first_order_value(point, self.name, self.friction, self.asymmetry)

    def curve(
        self, row: xr.Dataset, nodes: int, is_log: bool, predict: Callable[[Point], float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """A prediction's x and y, along a selection in which only the key varies."""
        points, values = points_along(row, self.key), row[self.key].values.tolist()
        is_smooth = theories.is_smooth(self.key, points[0]) and len(points) > 1
        if is_smooth:
            values = theories.nodes(min(values), max(values), nodes, is_log)
            points = points_along(row, self.key, values)
        x = self.x(points, values)
        y = np.array([predict(point) / self.y_unit(point) for point in points])
        return theories.smoothed(x, y, is_log) if is_smooth else (np.sort(x), y[np.argsort(x)])

    def prepare(self, ax: Axes, values: list[Any]) -> bool:
        """Label the axes. Returns whether x is logarithmic."""
        ax.set_ylabel(self._y_label)
        return self.prepare_key_axis(ax, values)

    def prepare_key_axis(self, ax: Axes, values: list[Any], *, is_vertical: bool = False) -> bool:
        """Label the key's axis and choose its scale. Returns whether that is logarithmic."""
        axis, is_scaled = ax.yaxis if is_vertical else ax.xaxis, self._is_scaled_drive
        plain = labels.axis_label(self.key, labels.symbols_for(*self.points))
        axis.set_label_text(f"{labels.SCALED_DRIVE}   ({self._gamma})" if is_scaled else plain)
        if isinstance(values[0], str):
            names = [labels.values_label({self.key: value}) for value in values]
            axis.set_ticks(range(len(values)), names, rotation=20, horizontalalignment="right")
            ax.margins(x=0.15)
            return False
        is_even = len(values) > 2 and np.allclose(np.diff(values), values[1] - values[0], atol=0)
        is_log = 0 < LOG_RATIO * min(values) < max(values) and not is_even
        if is_log:
            ax.set(**{"yscale" if is_vertical else "xscale": "log"})
            if max(values) < 100 * min(values):  # or every minor tick gets a long label
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(NullFormatter())
        return is_log

    @property
    def theory_label(self) -> str:
        if self.name == "friction":
            return "Eq. 6"
        name = labels.first_order_name(self.asymmetry)
        return name if self._is_scaled_drive else f"{name}, {self._gamma}"

    @property
    def _is_scaled_moment(self) -> bool:
        """Whether y is in units of the body's thermal speed, which a held body does not have."""
        return self.scaled and self.name in theories.ORDERS and not self.points[0].body.is_held

    @property
    def _is_scaled_drive(self) -> bool:
        return self.key == "scaled_gamma_hat" or (self.key == "gamma_hat" and self.scaled)

    @property
    def _gamma(self) -> str:
        gammas = (self.friction or point.gamma for point in self.points)
        return labels.gamma_label(gammas, self.friction is not None)

    @cached_property
    def _is_rectified(self) -> bool:
        """Whether the drift is owed to the shape, so that it scales with a-bar epsilon."""
        is_drift = self.name == "mean_velocity"
        return is_drift and all(
            SCALED_VELOCITY.allows(p) and p.asymmetry and p.total_force.is_odd for p in self.points
        )

    @property
    def _y_label(self) -> str:
        symbols = labels.symbols_for(*self.points)
        if not self._is_scaled_moment:
            return symbols.of_measurement(self.name)
        if self.name == "mean_square_velocity":
            return labels.NU_SQUARED
        return symbols.velocity_name + (labels.SCALED_DRIFT if self._is_rectified else labels.NU)
