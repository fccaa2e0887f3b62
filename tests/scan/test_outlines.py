"""Outlines whose corners have been rounded."""

import numpy as np
import pytest

from gpusim import InputError, Scan
from gpusim.model import point_id
from gpusim.scan import load_scan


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


L = np.array([0, 4, 4 + 1j, 1 + 1j, 1 + 4j, 4j])


def along_edges(corners, spacing):
    """Each edge with both its ends, as a drawing program lists them."""
    edges = zip(corners, np.roll(corners, -1), strict=True)
    return np.concatenate([np.linspace(a, b, round(abs(b - a) / spacing) + 1) for a, b in edges])


@pytest.mark.parametrize(("angle", "digits"), [(0, 17), (0.3, 17), (0.3, 9), (1, 6)])
@pytest.mark.parametrize("spacing", [0.05, 0.004])
def test_points_along_the_edges_do_not_count_towards_the_limit(angle, digits, spacing):
    corners = L * np.exp(1j * angle)
    points = as_pairs(np.roll(along_edges(corners, spacing), 7))
    written = np.char.mod(f"%.{digits}g", points).astype(float)
    kept = Scan(vertices=written).to_dict()["vertices"]
    np.testing.assert_allclose(kept, as_pairs(corners), atol=1e-5)


def test_a_rod_may_be_any_number_of_points():
    assert Scan(vertices=[[0, y] for y in range(257)], box=400) == Scan(
        vertices=[[0, 0], [0, 256]], box=400
    )


@pytest.mark.parametrize("digits", [17, 6])
def test_an_airfoil_with_too_many_corners_is_not_coarsened_but_told_how_to_be(digits):
    angles = np.linspace(0, 2 * np.pi, 260, endpoint=False)
    x = (1 + np.cos(angles)) / 2
    outline = np.column_stack([x, 0.15 * np.sqrt(x) * (1 - x) * np.sign(np.sin(angles))])
    written = np.char.mod(f"%.{digits}g", outline).astype(float)
    with pytest.raises(InputError, match=r"has 260 corners.*corners\[::2\]"):
        Scan(vertices=written)
    Scan(vertices=written[::2])


@pytest.mark.parametrize(
    "text",
    [
        "[(0, -2), (0, 2), (-3, 1)]",
        "((0,-2),(0,2),(-3,1),)",
        "[[0, -2, 0], [0, 2, 0], [-3, 1, 0]]",
        "[(0., -2., 0.), (0., 2., 0.), (-3., 1., 0.)]",
    ],
)
def test_corners_may_be_tuples_and_may_have_a_z_of_zero(text, tmp_path):
    expected = Scan(vertices=[[0, -2], [0, 2], [-3, 1]], motion="turn", centre=[-1, 0])
    path = tmp_path / "scan.toml"
    path.write_text(f"[body]\nvertices = {text} # (x, y)\nmotion = turn\ncentre = (-1, 0)")
    assert Scan.from_file(path) == expected
    for corners in (text, text[1:-1]):
        assert load_scan(None, [f"vertices={corners}", "motion=turn", "centre=(-1,0)"]) == expected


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
