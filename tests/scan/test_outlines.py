"""Outlines whose corners have been rounded."""

import numpy as np
import pytest

from gpusim import InputError, Scan
from gpusim.model import point_id


def body(vertices):
    return Scan(model="ideal", vertices=vertices, burn_in=0).setup_at(())


@pytest.mark.parametrize(
    ("written", "corners"),
    [
        ([[0, -2], [0, 2], [-3, 0], [-1e-16, -2]], [[0, -2], [0, 2], [-3, 0]]),
        ([[0, -2], [0, 2], [0, 2], [-3, 0], [0, -2]], [[0, -2], [0, 2], [-3, 0]]),
        ([[0, -2], [0, 2], [-1, 1.333333], [-3, 0]], [[0, -2], [0, 2], [-3, 0]]),
        ([[0, -2], [0, 2], [1e-16, -2]], [[0, -2], [0, 2]]),
        ([[0, 0], [0.333333, 1], [0.666667, 2], [1, 3]], [[0, 0], [1, 3]]),
    ],
)
def test_a_point_that_rounding_has_moved_off_a_corner_or_an_edge_is_dropped(written, corners):
    assert Scan(vertices=written).to_dict()["vertices"] == corners


@pytest.mark.parametrize("phase", [0, 0.3, np.pi / 2])
def test_a_regular_polygon_may_end_where_it_began(phase):
    for count in [*range(3, 66), 256]:
        angles = phase + np.linspace(0, 2 * np.pi, count + 1)
        polygon = body(2 * np.column_stack([np.cos(angles), np.sin(angles)])).point.polygon
        np.testing.assert_allclose(polygon.lengths, count * [4 * np.sin(np.pi / count)])


def random_outline(rng):
    """Corners on an ellipse, with sides of about equal angle."""
    count = rng.integers(3, 12)
    angles = (np.arange(count) + rng.uniform(0, 0.4, count)) * rng.choice([-2, 2]) * np.pi / count
    ellipse = np.cos(angles) + 1j * rng.uniform(0.3, 1) * np.sin(angles)
    return ellipse * np.exp(2j * np.pi * rng.random())


def as_pairs(points):
    return np.column_stack([points.real, points.imag])


@pytest.mark.parametrize(("digits", "farthest"), [(17, 1e8), (12, 1e4), (8, 100), (6, 3)])
def test_rounding_never_changes_the_body_at_any_scale_or_place(digits, farthest):
    rng = np.random.default_rng(digits)
    for _ in range(100):
        corners, scale = random_outline(rng), 10 ** rng.uniform(-9, 3)
        shift = farthest ** rng.random() * np.exp(2j * np.pi * rng.random()) * rng.integers(2)
        points = []
        for start, end in zip(corners, np.roll(corners, -1), strict=True):
            points += [
                start + share * (end - start) for share in (0, 1 / 3, 0.7)[: rng.integers(1, 4)]
            ]
        points = np.roll(points, rng.integers(len(points)))
        if rng.integers(2):
            points = np.append(points, points[0] * np.exp(2j * np.pi))
        written = np.char.mod(f"%.{digits}g", as_pairs(scale * (points + shift))).astype(float)
        point, meant = body(written).point, body(as_pairs(scale * corners)).point
        error = 20 * max(10.0 ** (1 - digits), 1e-15) * (1 + abs(shift))
        assert point.polygon.area == pytest.approx(meant.polygon.area, rel=error, abs=0)
        assert point.gamma == pytest.approx(meant.gamma, rel=error, abs=0)
        assert point.asymmetry == pytest.approx(meant.asymmetry, abs=error)
        assert body(point.vertices).point == point  # as when a store is opened


def test_a_true_dent_is_refused_at_any_scale_or_place():
    rng = np.random.default_rng(0)
    for _ in range(100):
        corners = random_outline(rng)
        middle, inside = corners[:2].mean(), corners.mean()
        dent = middle + 0.01 * (inside - middle) / abs(inside - middle)
        points = np.insert(corners, 1, dent) + 10 ** rng.uniform(-1, 8)
        with pytest.raises(InputError, match="concave"):
            body(as_pairs(10 ** rng.uniform(-9, 3) * points))


@pytest.mark.parametrize(
    ("vertices", "identity", "key"),
    [
        ([[0, -2], [0, 2], [-1, 1.333334], [-3, 0]], 1999923381485731, 3266010957),
        ([[2, 0], [0, 2], [-2, 0], [0, -2], [2, -4.9e-16]], 4115344292537823, 726654900),
        (np.float32([[0, -2.1], [0, 2.1], [-3.3, 0]]), 4115800013080233, 1657020117),
    ],
)
def test_an_outline_that_earlier_releases_took_keeps_its_id_and_key(vertices, identity, key):
    setup = body(vertices)
    assert (point_id(setup.point), setup.key[0]) == (identity, key)
