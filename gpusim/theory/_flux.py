"""The master equation as a linear system: the flux of probability through chosen velocities.

In each cell P is exp(-U) times a polynomial. In the steady state the flux vanishes everywhere,
and it is made to at each cell's Gauss nodes and edges. Dividing each row by exp(-U) keeps every
equation of order one, so the weights of two wells stay right across any barrier.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtr

from gpusim.theory._cells import Indices, gauss
from gpusim.theory._inputs import Array
from gpusim.theory._jumps import Jumps, normal_density
from gpusim.theory._quasipotential import Mesh
from gpusim.theory._scaled_force import ScaledForce

# A disk's speed, in thermal speeds, is integrated band by band, so jumps may be any size
# compared with the cells.
BAND_WIDTH = 4
BATCH = 2048  # pieces integrated at once, so that the work stays in the cache


class Lever(NamedTuple):
    """One entry of `Jumps`, or all of them."""

    tilt: Any
    kick: Any


@dataclass(frozen=True, eq=False)
class Flux:
    """Unknowns: `degree + 1` coefficients for each cell, then an atom for each hold.

    A hold is a velocity at which the force keeps the body, and its atom is the probability of
    exactly that velocity. Like P, an atom is exp(-U) times its unknown.
    """

    jumps: Jumps
    drive: ScaledForce
    mesh: Mesh
    degree: int
    fastest_disk: float = 12  # thermal speeds; the bands end at or beyond it

    @cached_property
    def landmarks(self) -> Array:
        """The drive's, within the mesh. Each is an edge."""
        return np.intersect1d(self.drive.landmarks, self.mesh.edges[1:-1])

    @cached_property
    def holds(self) -> Array:
        return np.array([nu for nu in self.landmarks if self.drive.holds_at(nu)])

    @cached_property
    def gates(self) -> Array:
        """The velocities at which the flux is taken: one fewer than there are unknowns."""
        nu = self.mesh.at(np.append(-1, gauss(self.degree)[0])).ravel()[1:]
        # An atom is a cell of no width. The lower edges of these cells come last.
        return np.append(nu, self.holds)

    @cached_property
    def places(self) -> Array:
        """Where each unknown belongs: the middle of its cell, or its hold."""
        return np.append(np.repeat(self.mesh.at(np.zeros(1)), self.degree + 1), self.holds)

    def split(self, unknowns: Array) -> tuple[Array, Array]:
        """A row of coefficients for each cell, and the atoms' unknowns."""
        coefficients, atoms = np.split(unknowns, [len(self.mesh) * (self.degree + 1)])
        return coefficients.reshape(len(self.mesh), -1), atoms

    def matrix(self) -> sparse.csr_array:
        total = self._drift()
        jumps = self.jumps
        for tilt, kick, rate in zip(jumps.tilts, jumps.kicks, jumps.rates, strict=True):
            total = total + rate * self._hits(Lever(tilt, kick))
        atoms = [sparse.csr_array(self._hits_on_atom(hold)[:, None]) for hold in self.holds]
        return sparse.hstack([total, *atoms])

    def is_above(self, hold: float) -> NDArray[np.bool_]:
        """For each gate. Of the two at the hold itself, one is."""
        is_above = self.gates >= hold
        is_above[len(self.gates) - len(self.holds) :] = self.holds > hold
        return is_above

    def gates_between(self, low: float, high: float) -> NDArray[np.bool_]:
        """The gates from one edge to another. Of the two at a hold there, only the inner one."""
        is_past = self.is_above(high) if high in self.holds else self.gates > high
        return self.is_above(low) & ~is_past

    def _drift(self) -> sparse.csr_array:
        """What the drive carries through each gate. At an edge, P is taken from upstream."""
        nu, mesh, acceleration = self.gates, self.mesh, self._accelerations()
        from_below = np.searchsorted(mesh.edges, nu, side="left")
        from_above = np.searchsorted(mesh.edges, nu, side="right")
        cell = np.where(acceleration > 0, from_below, from_above) - 1
        local = 2 * (nu - mesh.edges[cell]) / mesh.widths[cell] - 1
        values = acceleration[:, None] * legvander(local, self.degree)
        return self._assemble(np.arange(len(nu)), cell, values)

    def _accelerations(self) -> Array:
        """At each gate. Where the force jumps, that on the side from which the body comes."""
        nu, edges = self.gates, self.mesh.edges
        acceleration = self.drive.acceleration(nu)
        for landmark in self.landmarks:
            below, above = self.drive.beside(landmark)
            acceleration[nu == landmark] = max(below, 0) + min(above, 0)
        for hold in self.holds:
            limits, is_root = self.drive.beside(hold), self.drive.is_root_beside(hold)
            for side, neighbour in enumerate(edges[np.searchsorted(edges, hold) + np.r_[-1, 1]]):
                is_on_side = self.is_above(hold) == side
                if is_root[side]:
                    is_inside = is_on_side & (np.abs(nu - hold) < abs(neighbour - hold))
                    acceleration[is_inside] = self._even_acceleration(hold, neighbour)
                else:
                    acceleration[is_on_side & (nu == hold)] = limits[side]
        return acceleration

    def _even_acceleration(self, hold: float, edge: float) -> float:
        """The constant one that takes as long as the drive to carry the body from edge to hold.

        Under a force such as sqrt(v), P diverges in this tiny cell, and no polynomial fits it. But
        only the time that the body spends there matters to the rest.
        """
        outer, middle = self.drive.acceleration(np.array([edge, (edge + hold) / 2]))
        return float(outer * (1 - np.log2(outer / middle)))

    def _hits(self, lever: Lever) -> sparse.csr_array:
        """What hits on one edge carry over each gate, per unit of the edge's rate."""
        gate, cell, start, stop = self._pieces(lever)
        # Most pieces lie in the tiny cells round a singular point, and need few nodes.
        steepness = 2 / abs(lever.kick) + np.abs(np.diff(self.mesh.heights) / self.mesh.widths)
        short = (stop - start) * steepness[cell] < 0.3
        values = np.empty((len(gate), self.degree + 1))
        for chosen, nodes in ((short, self.degree // 2 + 3), (~short, self.degree + 6)):
            for batch in np.array_split(np.flatnonzero(chosen), 1 + len(gate) // BATCH):
                values[batch] = self._integrals(
                    lever, nodes, gate[batch], cell[batch], start[batch], stop[batch]
                )
        return self._assemble(gate, cell, values)

    def _integrals(
        self, lever: Lever, count: int, gate: Indices, cell: Indices, start: Array, stop: Array
    ) -> Array:
        """The flux through each piece's gate from each polynomial of its cell."""
        mesh, nu, half = self.mesh, self.gates[gate], (stop - start) / 2
        nodes, weights = (each[:, None] for each in gauss(count))
        offset = start + half * (nodes + 1)
        fraction = (nu - mesh.edges[cell] + offset) / mesh.widths[cell]
        lift = mesh.height(nu) - mesh.heights[cell] - np.diff(mesh.heights)[cell] * fraction
        crossing = -np.sign(lever.tilt) * self._crossing_rate(lever, nu, offset)
        terms = half * weights * crossing * np.exp(lift)
        return _legendre_sums(terms, 2 * fraction - 1, self.degree)

    def _pieces(self, lever: Lever) -> tuple[Indices, Indices, Array, Array]:
        """Each overlap of a cell with a band: its gate, its cell, and its ends less the gate."""
        nu, edges = self.gates[:, None], self.mesh.edges
        # The slowest disk that carries the body back over the gate is linear in the distance.
        tilt, growth = lever.tilt, 1 / abs(lever.kick) - abs(lever.tilt) or 1e-16
        bands = np.append(-1e30, np.arange(-8, self.fastest_disk + BAND_WIDTH, BAND_WIDTH))
        ends = np.sign(tilt) * np.maximum((bands + tilt * nu) / growth, 0)
        low = np.minimum(ends[:, 1:], ends[:, :-1])
        high = np.maximum(ends[:, 1:], ends[:, :-1])
        first = np.maximum(np.searchsorted(edges, nu + low, side="left") - 1, 0).ravel()
        last = np.minimum(np.searchsorted(edges, nu + high, side="right"), len(edges) - 1).ravel()
        counts = np.maximum(last - first, 0)
        band = np.repeat(np.arange(len(counts)), counts)
        cell = first[band] + np.arange(len(band)) - (np.cumsum(counts) - counts)[band]
        gate = band // low.shape[1]
        start = np.maximum(low.ravel()[band], edges[cell] - self.gates[gate])
        stop = np.minimum(high.ravel()[band], edges[cell + 1] - self.gates[gate])
        real = stop > start
        return gate[real], cell[real], start[real], stop[real]

    def _hits_on_atom(self, hold: float) -> Array:
        nu, tilts = self.gates[:, None], self.jumps.tilts
        sides = np.where(self.is_above(hold), 1, -1)
        rates = self.jumps.rates * self._crossing_rate(
            Lever(tilts, self.jumps.kicks), nu, hold - nu
        )
        outward = np.sum(rates, axis=1, where=tilts * sides[:, None] < 0)
        lift = self.mesh.height(self.gates) - self.mesh.height(np.array(hold))
        return sides * outward * np.exp(np.where(outward > 0, lift, 0))

    def _assemble(self, gate: Indices, cell: Indices, values: Array) -> sparse.csr_array:
        size = self.degree + 1
        columns = cell[:, None] * size + np.arange(size)
        return sparse.csr_array(
            (values.ravel(), (np.repeat(gate, size), columns.ravel())),
            shape=(len(self.gates), len(self.mesh) * size),
        )

    def _crossing_rate(self, lever: Lever, gate: Array, offset: Array) -> Array:
        """Rate of the hits on an edge that take the body from `gate + offset` to beyond `gate`."""
        mean = lever.tilt * (gate + offset)
        slowest = offset / lever.kick - mean
        return normal_density(slowest) + mean * ndtr(-slowest)


def _legendre_sums(terms: Array, local: Array, degree: int) -> Array:
    """The sum down each column of terms * P_n(local), without holding every P_n at once."""
    sums = np.empty((terms.shape[1], degree + 1))
    previous, current = np.zeros_like(terms), terms
    for n in range(degree + 1):
        sums[:, n] = current.sum(axis=0)
        previous *= -n / (n + 1)
        previous += (2 * n + 1) / (n + 1) * local * current
        previous, current = current, previous
    return sums
