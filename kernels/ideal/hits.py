"""Proposals for a hit, and which of them are real.

Disks that approach an edge at the speed z, a standard normal, hit it at a rate in proportion to (z
+ a)+. Here a is v times the lever, the edge's own advance, and x+ = max(x, 0). Proposals come at
the larger rate z+ + a+, whose two terms are easy to draw from:

- The *thermal* term z+ is the rate for a body at rest. Its z has Rayleigh's distribution, and its
  edge is drawn ALL_ROUND.
- The *sweeping* term a+ counts the disks that the body runs into. Its z is normal, and its edge is
  drawn by how much it sweeps. Its rate is that at a *bound* on the body's speed, and so is thinned
  by |v| / bound.

Either is then accepted with the chance (z + a)+ / (z+ + a+).
"""

import math
from typing import NamedTuple

from numpy import float32, int32, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.ideal.records import ALL_ROUND, BACKWARD, FORWARD, LOOK_AHEAD
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.portable import ONE, TWO, ZERO
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs


class SurfaceElement(NamedTuple):
    """A place on the body's surface."""

    edge: uint32
    lever: float32
    disk_speed: float32  # the thermal speed of the gas there
    reservoir: uint32


@device
def speed_bound(point: Record, speed: float32, ticks_left: int32) -> tuple[float32, int32]:
    """A speed that the drive cannot take the body beyond, and for how many ticks."""
    span = min(float32(LOOK_AHEAD) / proposal_rate(point, speed), point.horizon)
    ticks = min(int32(span), ticks_left)
    return speed + float32(ticks) * (point.growth * speed + point.push), int32(ticks)


@device
def proposal_rate(point: Record, bound: float32) -> float32:
    """The rate of proposals while the body's speed is under this bound [1/tick]."""
    return point.thermal_rate + point.sweep_rate * bound


@device
def exponential(word: uint32) -> float32:
    """An exponential variate of mean 1, from a random word."""
    return max(-float32(math.log(_uniform(word))), ZERO)


@device
def try_proposal(
    system: System, velocity: float32, bound: float32, choices: random.Words, speeds: random.Words
) -> tuple[float32, SurfaceElement]:
    """Draw a proposal. Returns its closing speed, which is 0 if it is rejected, and its place.

    Of the random words, choices[1] picks the term, choices[2] the edge, and choices[3] accepts.
    speeds[0] and speeds[1] give z, and speeds[2] gives the place along the edge.
    """
    point = system.point
    approach = float32(math.sqrt(TWO * exponential(speeds[0])))
    weighting, share = ALL_ROUND, ONE
    if _uniform(choices[1]) * proposal_rate(point, bound) > point.thermal_rate and bound > ZERO:
        approach *= random.unit_vector(speeds[1])[0]  # a normal, by Box-Muller
        weighting = FORWARD if velocity > ZERO else BACKWARD
        share = abs(velocity) / bound
    edge = _pick_edge(point, system.edges, weighting, choices[2])
    element = _pick_element(system.reservoirs, system.edges, edge, weighting, speeds[2])
    approach, advance = approach * element.disk_speed, velocity * element.lever
    closing = approach + advance
    envelope = max(approach, ZERO) + max(advance, ZERO)
    is_accepted = _uniform(choices[3]) * envelope < share * closing
    return (closing if is_accepted else ZERO), element


@device
def _uniform(word: uint32) -> float32:
    """A uniform variate above 0 and at most 1, from a random word."""
    return float32(int32(uint32(word >> uint32(1)) | uint32(1))) * float32(2.0**-31)


@device
def _pick_edge(point: Record, edges: Array, weighting: int, word: uint32) -> uint32:
    """The edge that a random word picks under this weighting, by bisection."""
    first, count = uint32(0), point.edges
    while count > uint32(1):
        half = uint32(count >> uint32(1))
        beyond = word > _last_word(edges[uint32(first + half - uint32(1))], weighting)
        first = uint32(first + half) if beyond else first
        count = uint32(count - half)
    return first


@device
def _pick_element(
    reservoirs: Reservoirs | None, edges: Array, index: uint32, weighting: int, word: uint32
) -> SurfaceElement:
    """The place on an edge that a random word picks.

    A slider in one gas has no `reservoirs`, and one lever for each edge. Otherwise the lever
    changes linearly along the edge. Thermal proposals fall evenly on it, and sweeping ones in
    proportion to the lever, which makes the lever's square uniform.
    """
    edge = edges[index]
    if reservoirs is None:
        return SurfaceElement(index, edge.lever, ONE, uint32(0))
    first, last, share = edge.lever, edge.last_lever, _uniform(word)
    lever = first + share * (last - first)
    if weighting != ALL_ROUND:
        size = float32(math.sqrt((ONE - share) * first * first + share * last * last))
        lever = size if weighting == FORWARD else -size
    return SurfaceElement(
        index, lever, reservoirs.points[edge.reservoir].disk_speed, edge.reservoir
    )


@device
def _last_word(edge: Record, weighting: int) -> uint32:
    """The greatest random word that picks this edge or one before it."""
    if weighting == ALL_ROUND:
        return edge.last_word_all_round
    return edge.last_word_forward if weighting == FORWARD else edge.last_word_backward
