"""How short a step among disks must be to follow the walls, barriers and kinks of a force.

The body feels the force only at the ends of its flights, which are h apart. So each passage of a
place gets the energy wrong by a random D h / sqrt(12), where D = F(x + h) - 2 F(x) + F(x - h). That
heats the body, against the gas that cools it.
"""

import math
from typing import NamedTuple

import numpy as np

from gpusim.model.features import Floats
from gpusim.model.landscape import Landscape

HEATING = 1e-3  # of kT
SWING = 0.15  # radians in a step, of an oscillation at any one place
MOST_HALVINGS = 12
MOST_TIMES = 24  # within pulses


class SharpFeature(NamedTuple):
    place: float
    step: float  # that follows it, or 0 if no affordable one does
    halvings: int  # that gave it


def sharp_feature(landscape: Landscape, step: float, speed: float) -> SharpFeature | None:
    """The one that needs this step shortened most, for a body of this speed."""
    force = landscape.point.total_force
    is_smooth = all(each.is_wave or not each.variables & {"x", "t"} for each in force.features)
    if is_smooth or "x" not in force.variables:
        return None
    places, times, found = _places(landscape), _times(landscape), None
    for halvings in range(MOST_HALVINGS + 1):
        trial = step / 2**halvings
        place = _worst_place(landscape, places, times, trial, speed * trial)
        if place is None:
            return found
        found = SharpFeature(place, trial / 2 if halvings < MOST_HALVINGS else 0.0, halvings + 1)
    return found


def _places(landscape: Landscape) -> Floats:
    mesh, (left, right) = landscape.mesh("x"), landscape.walls
    is_near = (landscape.places[0] <= mesh.nodes) & (mesh.nodes <= landscape.places[-1])
    places = np.union1d(landscape.places, mesh.nodes[is_near | mesh.is_detail])
    return places[(-left <= places) & (places <= right)]


def _times(landscape: Landscape) -> Floats:
    mesh = landscape.mesh("t")
    times = mesh.nodes[mesh.is_detail & (mesh.nodes >= 0)]
    return np.append(landscape.times, times[:: len(times) // MOST_TIMES + 1])


def _worst_place(
    landscape: Landscape, places: Floats, times: Floats, step: float, flight: float
) -> float | None:
    """None if the step follows the force everywhere."""
    point = landscape.point
    behind, here, ahead = (
        np.clip(
            point.total_force(
                [-point.thermal_speed, point.thermal_speed],
                (places + shift)[:, None, None],
                times[:, None],
            ),
            -1e100,
            1e100,
        ).reshape(len(places), -1)
        for shift in (-flight, 0, flight)
    )
    errors = (
        np.nan_to_num(np.abs(ahead - 2 * here + behind)).max(axis=1) * flight / point.hottest_kT
    )
    if _heating(landscape, places, errors, flight) > HEATING:
        return float(places[errors > errors.max() / 2][0])
    # The lesser slope of the two sides, so that a jump does not count as a spring.
    slopes = np.nan_to_num(np.minimum(np.abs(ahead - here), np.abs(here - behind))).max(axis=1)
    swing = step * math.sqrt(slopes.max() / flight / point.body.generalised_mass)
    return float(places[slopes.argmax()]) if swing > SWING else None


def _heating(landscape: Landscape, places: Floats, errors: Floats, flight: float) -> float:
    """The relative rise in the body's temperature, were it spread evenly between the walls."""
    firsts = np.unique(places // (2 * flight), return_index=True)[1]
    each_feature = np.maximum.reduceat(errors, firsts) ** 2
    room = np.minimum(landscape.walls, landscape.mesh("x").reach).sum()
    passages = landscape.unit("x") / room  # of each, while the body's velocity relaxes
    return float(max(passages * each_feature.sum(), each_feature.max()) / 15)
