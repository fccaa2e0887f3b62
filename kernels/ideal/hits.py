"""Proposals for a hit, and which of them are real.

Disks that approach an edge at z, a standard normal, hit it at a rate in proportion to
(z + a)+, where a is v times the lever, the edge's own advance, and x+ = max(x, 0). Proposals come
at the larger rate z+ + a+, whose two terms are easy to draw from, and are thinned to the true one.
"""

import math
from typing import NamedTuple

from numpy import float32, int32, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.ideal.flows import ONE, TWO, ZERO
from gpusim.kernels.ideal.records import ALL_ROUND, BACKWARD, FORWARD, LOOK_AHEAD
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs


class Element(NamedTuple):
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
    return point.thermal_rate + point.sweep_rate * bound


@device
def exponential(word: uint32) -> float32:
    """An exponential variate of mean 1."""
    return max(-float32(math.log(_uniform(word))), ZERO)


@device
def try_proposal(
    system: System, velocity: float32, bound: float32, choices: random.Words, speeds: random.Words
) -> tuple[float32, Element]:
    """The closing speed, which is 0 unless the proposal is a hit, and where it is."""
    point = system.point
    approach = float32(math.sqrt(TWO * exponential(speeds[0])))
    weighting, share = ALL_ROUND, ONE
    if _uniform(choices[1]) * proposal_rate(point, bound) > point.thermal_rate and bound > ZERO:
        approach *= random.unit_vector(speeds[1])[0]
        weighting, share = FORWARD if velocity > ZERO else BACKWARD, abs(velocity) / bound
    edge = _pick_edge(point, system.edges, weighting, choices[2])
    element = _pick_element(system.reservoirs, system.edges, edge, weighting, speeds[2])
    approach, advance = approach * element.disk_speed, velocity * element.lever
    closing, envelope = approach + advance, max(approach, ZERO) + max(advance, ZERO)
    return (closing if _uniform(choices[3]) * envelope < share * closing else ZERO), element


@device
def _uniform(word: uint32) -> float32:
    """Above 0, and at most 1."""
    return float32(int32(uint32(word >> uint32(1)) | uint32(1))) * float32(2.0**-31)


@device
def _pick_edge(point: Record, edges: Array, weighting: int, word: uint32) -> uint32:
    first, count = uint32(0), point.edges
    while count > uint32(1):
        half = uint32(count >> uint32(1))
        beyond = word > _last_word(edges[uint32(first + half - uint32(1))], weighting)
        first, count = uint32(first + half) if beyond else first, uint32(count - half)
    return first


@device
def _pick_element(
    reservoirs: Reservoirs | None, edges: Array, index: uint32, weighting: int, word: uint32
) -> Element:
    edge = edges[index]
    if reservoirs is None:
        return Element(index, edge.lever, ONE, uint32(0))
    first, last, share = edge.lever, edge.last_lever, _uniform(word)
    lever = first + share * (last - first)
    if weighting != ALL_ROUND:
        size = float32(math.sqrt((ONE - share) * first * first + share * last * last))
        lever = size if weighting == FORWARD else -size
    return Element(index, lever, reservoirs.points[edge.reservoir].disk_speed, edge.reservoir)


@device
def _last_word(edge: Record, weighting: int) -> uint32:
    if weighting == ALL_ROUND:
        return edge.last_word_all_round
    return edge.last_word_forward if weighting == FORWARD else edge.last_word_backward
