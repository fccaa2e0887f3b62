"""The thin layer round an outline in which a disk counts as touching it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.model.polygon import Floats, Polygon, cross


class Strips(NamedTuple):
    """Straight strips on the outer side of an outline, which overlap at its corners [length]."""

    corners: Floats  # (strip, axis), where each one's edge begins
    normals: Floats
    starts: Floats  # how far along the edge from there the strip begins; negative
    ends: Floats
    edges: NDArray[np.intp]  # the number of each one's edge; a cap counts with the next


@lru_cache(maxsize=256)
def strips_round(polygon: Polygon, skin: float) -> Strips:
    """A corner that turns by more than a right angle gets a strip across it, as a cap."""
    corners, normals, lengths = polygon.corners, polygon.normals, polygon.lengths
    before = np.roll(normals, 1, axis=0)
    is_convex = (cross(before, normals) > 0) | (len(corners) == 2)
    (sharp,) = np.nonzero(is_convex & ((before * normals).sum(axis=1) < 0))
    caps = (before - normals)[sharp][:, ::-1] * [-1, 1]
    caps /= np.linalg.norm(caps, axis=1, keepdims=True)
    corners, lengths = np.insert(corners, sharp, corners[sharp], 0), np.insert(lengths, sharp, 0)
    normals = np.insert(normals, sharp, caps, axis=0)

    # The outer sides of two strips meet so far beyond their corner, and a third of a skin is spare.
    before = np.roll(normals, 1, axis=0)
    turns = np.arctan2(cross(before, normals).clip(min=0), np.abs((before * normals).sum(axis=1)))
    overhang = skin * (np.tan(turns / 2) + 1 / 3)
    edges = np.insert(np.arange(len(polygon.lengths)), sharp, sharp)
    return Strips(corners, normals, -overhang, lengths + np.roll(overhang, -1), edges)
