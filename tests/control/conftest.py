import numpy as np
import pytest

from gpusim import control
from gpusim.control import _table


@pytest.fixture
def always_on(monkeypatch):
    monkeypatch.setattr(control, "pays", lambda point, cost: True)


@pytest.fixture
def wrong_table(monkeypatch):
    """Smooth enough to be followed, with a curvature that a mistaken mean would show."""

    def invented(mesh):
        x, y = (axis.nodes for axis in mesh.axes)
        x, y, vx, vy = np.meshgrid(x, y, control.SPEEDS, control.SPEEDS, indexing="ij")
        return np.exp(-np.hypot(x, y) / 3) * (np.abs(vx) + vy**2 + np.cos(2 * x) + (y > 0.3))

    monkeypatch.setattr(_table, "_expected_impulse", invented)
    _table._table.cache_clear()
    yield
    _table._table.cache_clear()
