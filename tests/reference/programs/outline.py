"""Outlines of bodies. A corner is the complex number x + iy, and corners run anticlockwise."""

import math

import numpy as np

ROD_THICKNESS = 1e-6


def triangle(width, theta):
    """The paper's body. Its base lies along y, and its apex, of angle 2 theta, points to -x."""
    base = [[0, -width / 2], [0, width / 2]]
    if math.isclose(theta, math.pi / 2):
        return base
    return [*base, [-width / 2 / math.tan(theta), 0]]


def centred_corners(vertices):
    """Corners measured from the centroid. Two vertices, a rod, become a very thin rectangle."""
    corners = np.array([complex(x, y) for x, y in vertices])
    if len(corners) == 2:
        start, end = corners
        leftwards = 1j * (end - start) / abs(end - start) * ROD_THICKNESS
        corners = np.array([start, end, end + leftwards, start + leftwards])
    following, areas = np.roll(corners, -1), _fan_areas(corners)
    return corners - np.average((corners + following) / 3, weights=areas)


def plate_inertia(corners, mass):
    """The moment of inertia of a uniform plate, about the origin."""
    following = np.roll(corners, -1)
    squares = (abs(corners) ** 2 + (corners.conj() * following).real + abs(following) ** 2) / 6
    return mass * np.average(squares, weights=_fan_areas(corners))


def _fan_areas(corners):
    """The signed areas of the triangles that join the origin to each edge."""
    return (corners.conj() * np.roll(corners, -1)).imag / 2
