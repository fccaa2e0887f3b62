"""The mean times between reversals, from the steady state of the master equation.

A forward run lasts from when nu reaches +S until it reaches -S. Split P into P+ and P-, the parts
in forward and in backward runs. P+ is all of P from +S up, and is 0 from -S down. Between the two
it obeys the master equation, so its flux is the same everywhere: -k, where k is the rate at which
forward runs end. The mean run time is the integral of P+, over k. The same holds for P-, with +k.

Hits that overshoot a threshold are part of that flux. The rate k is an unknown of its own, scaled
by the barrier's exp(-U), so it keeps its digits however small it is. U is the quasipotential.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import logsumexp

from gpusim.model import Point
from gpusim.theory._exact import RESOLUTIONS
from gpusim.theory._flux import Flux
from gpusim.theory._inputs import Array, NoPredictionError
from gpusim.theory._jumps import Jumps, time_unit
from gpusim.theory._quasipotential import Quasipotential
from gpusim.theory._scaled_force import ScaledForce
from gpusim.theory._steady_state import NODES, SteadyState

TOLERANCE = 1e-4  # relative change between two resolutions; the finer one is kept
LEVER_COUNTS = (16, 20, 28, 40, 56)  # more than P takes: the overshoot depends on each one's jumps
UNDERFLOW = 700  # exp(-700) is about the smallest float


class RunTimes(NamedTuple):
    """The mean lengths of the runs [time], infinite where beyond the range of a float."""

    forward: float
    backward: float


def run_times(point: Point, threshold: float) -> RunTimes:
    """The mean run times [time] for a threshold [length/time], or a `NoPredictionError`."""
    jumps, drive = Jumps.of(point), ScaledForce.of(point, point.gamma)
    coarse = np.full(2, np.nan)
    with np.errstate(all="ignore"):  # whatever overflows fails the comparison below
        for fine in _refinements(jumps, drive, threshold / point.v0):
            if np.abs(fine - coarse).max() < TOLERANCE:
                return RunTimes(*(np.exp(fine) * time_unit(point)).tolist())
            coarse = fine
    raise NoPredictionError(
        "The run times did not converge as the mesh was refined. "
        'Try a lower threshold, or simulate it with model = "ideal".'
    )


def _refinements(jumps: Jumps, drive: ScaledForce, threshold: float) -> Iterator[Array]:
    """The logarithms of the two run times, at each resolution."""
    low, high = drive.snapped(-threshold), drive.snapped(threshold)
    quasipotential = Quasipotential(jumps, drive, thresholds=(low, high))
    for (degree, fineness, depth), levers in zip(RESOLUTIONS, LEVER_COUNTS, strict=True):
        mesh = quasipotential.mesh(depth, fineness)
        # One fast disk can end a run, so keep disks as rare as the mesh's rarest velocity.
        fastest_disk = math.sqrt(2 * min(mesh.potentials.max(), UNDERFLOW))
        flux = Flux(jumps.reduced(levers), drive, mesh, degree, fastest_disk)
        try:
            yield _log_run_times(flux, low, high)
        except RuntimeError:  # a singular matrix
            continue


def _log_run_times(flux: Flux, low: float, high: float) -> Array:
    """The logs of the two run times, forward first, on a mesh with an edge at each threshold."""
    state, mesh, places = SteadyState(flux, is_even=False), flux.mesh, flux.places
    is_between = (low < places) & (places < high)  # for each unknown
    is_used = flux.rows_between(low, high)  # for each equation
    fluxes, points = sparse.csr_array(state.matrix)[is_used], flux.collocation[is_used]
    edges = mesh.edges[(low <= mesh.edges) & (mesh.edges <= high)]
    barrier = mesh.potential(edges).max()

    log_times = []
    for direction, is_beyond in ((1, places >= high), (-1, places <= low)):
        # The share of P that is in these runs is about exp(the highest U still ahead - barrier).
        # Unless equations and unknowns are divided by it, rounding swamps it past the barrier.
        ahead = np.maximum.accumulate(mesh.potential(edges)[::direction])[::direction]
        row_scales = sparse.diags_array(np.exp(barrier - np.interp(points, edges, ahead)))
        shares = np.exp(np.interp(places[is_between], edges, ahead) - barrier)
        rate_column = direction * np.exp(mesh.potential(points) - barrier)  # for k exp(barrier)
        system = sparse.hstack([fluxes[:, is_between] * shares, rate_column[:, None]])

        # P+ or P-. It is known beyond the thresholds, and its flux from there is the source.
        part = np.where(is_beyond, state.unknowns, 0)
        source = -(row_scales @ (fluxes @ part))
        solution = splu((row_scales @ system).tocsc(), "NATURAL").solve(source)
        part[is_between] = shares * solution[:-1]
        log_times.append(_log_probability(flux, part) + barrier - np.log(solution[-1]))
    return np.array(log_times)


def _log_probability(flux: Flux, unknowns: Array) -> float:
    """The log of the probability in the part of P that these unknowns give. NaN if negative.

    The probability itself can underflow in the emptier well.
    """
    mesh = flux.mesh
    coefficients, atoms = flux.split(unknowns)
    nu, weights = mesh.quadrature(NODES)
    factors = np.append(weights * mesh.evaluate(coefficients, nu), atoms)
    return float(logsumexp(-mesh.potential(np.append(nu, flux.holds)), b=factors))
