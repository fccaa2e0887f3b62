"""The master equation as a linear system: the flux of probability through chosen velocities.

In each cell P is exp(-U) times a polynomial. In the steady state the flux vanishes everywhere,
and it is made to at each cell's Gauss nodes and edges. Dividing each row by exp(-U) keeps every
equation of order one, so the weights of two wells stay right across any barrier.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse
from scipy.special import ndtr

from gpusim.theory._cells import Indices, gauss
from gpusim.theory._drive import Drive
from gpusim.theory._gaussian import normal_density
from gpusim.theory._inputs import Array
from gpusim.theory._jumps import Jumps
from gpusim.theory._mesh import Mesh

# A disk's speed, in thermal speeds, is integrated band by band, so jumps may be any size
# compared with the cells.
SPEED_BANDS = np.array([-1e30, -8, -4, 0, 4, 8, 12])
BATCH = 2048  # pieces integrated at once, so that the work stays in the cache


@dataclass(frozen=True, eq=False)
class Flux:
    """Unknowns: `degree + 1` coefficients for each cell, then dry friction's atom, if any."""

    jumps: Jumps
    drive: Drive
    mesh: Mesh
    degree: int

    @property
    def has_atom(self) -> bool:
        return self.drive.sticks

    @cached_property
    def gates(self) -> Array:
        """The velocities at which the flux is taken: one fewer than there are unknowns."""
        nu = self.mesh.at(np.append(-1, gauss(self.degree)[0])).ravel()[1:]
        # The atom is a cell of no width. Its lower edge comes last.
        return np.append(nu, 0.0) if self.has_atom else nu

    def matrix(self) -> sparse.csr_array:
        total = self._drift()
        for tilt, rate in zip(self.jumps.tilts, self.jumps.rates, strict=True):
            total = total + rate * self._hits(tilt)
        if self.has_atom:
            total = sparse.hstack([total, sparse.csr_array(self._hits_on_atom()[:, None])])
        return total

    @cached_property
    def sides(self) -> Array:
        """The sign of each gate, with those at 0 counted as just above or just below it."""
        sides = np.where(self.gates < 0, -1.0, 1.0)
        if self.has_atom:
            sides[-1] = -1
        return sides

    def _drift(self) -> sparse.csr_array:
        """What the drive carries through each gate. At an edge, P is taken from upstream."""
        nu, mesh = self.gates, self.mesh
        acceleration, (below, above) = self.drive.acceleration(nu), self.drive.at_rest
        if self.has_atom:
            acceleration[nu == 0] = np.where(self.sides[nu == 0] < 0, below, above)
        elif self.drive.force.jumps():
            acceleration[nu == 0] = max(below, 0) + min(above, 0)
        from_below = np.searchsorted(mesh.edges, nu, side="left")
        from_above = np.searchsorted(mesh.edges, nu, side="right")
        cell = np.where(acceleration > 0, from_below, from_above) - 1
        local = 2 * (nu - mesh.edges[cell]) / mesh.widths[cell] - 1
        values = acceleration[:, None] * legvander(local, self.degree)
        return self._assemble(np.arange(len(nu)), cell, values)

    def _hits(self, tilt: float) -> sparse.csr_array:
        """What hits on one edge carry over each gate, per unit of the edge's rate."""
        gate, cell, start, stop = self._pieces(tilt)
        # Most pieces lie in the tiny cells round a singular point, and need few nodes.
        steepness = (
            1 / abs(tilt) + abs(tilt) + np.abs(np.diff(self.mesh.heights) / self.mesh.widths)
        )
        short = (stop - start) * steepness[cell] < 0.3
        values = np.empty((len(gate), self.degree + 1))
        for chosen, nodes in ((short, self.degree // 2 + 3), (~short, self.degree + 6)):
            for batch in np.array_split(np.flatnonzero(chosen), 1 + len(gate) // BATCH):
                values[batch] = self._integrals(
                    tilt, nodes, gate[batch], cell[batch], start[batch], stop[batch]
                )
        return self._assemble(gate, cell, values)

    def _integrals(
        self, tilt: float, count: int, gate: Indices, cell: Indices, start: Array, stop: Array
    ) -> Array:
        """The flux through each piece's gate from each polynomial of its cell."""
        mesh, nu, half = self.mesh, self.gates[gate], (stop - start) / 2
        nodes, weights = (each[:, None] for each in gauss(count))
        offset = start + half * (nodes + 1)
        fraction = (nu - mesh.edges[cell] + offset) / mesh.widths[cell]
        lift = mesh.height(nu) - mesh.heights[cell] - np.diff(mesh.heights)[cell] * fraction
        terms = (
            -np.sign(tilt) * half * weights * self._crossing_rate(tilt, nu, offset) * np.exp(lift)
        )
        return _legendre_sums(terms, 2 * fraction - 1, self.degree)

    def _pieces(self, tilt: float) -> tuple[Indices, Indices, Array, Array]:
        """Each overlap of a cell with a band: its gate, its cell, and its ends less the gate."""
        nu, edges = self.gates[:, None], self.mesh.edges
        # The slowest disk that carries the body back over the gate is linear in the distance.
        rebound = self.jumps.rebound
        growth = (1 - (rebound - 1) * tilt**2) / (rebound * abs(tilt)) or 1e-16
        ends = np.sign(tilt) * np.maximum((SPEED_BANDS + tilt * nu) / growth, 0)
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

    def _hits_on_atom(self) -> Array:
        nu, tilts = self.gates[:, None], self.jumps.tilts
        rates = self.jumps.rates * self._crossing_rate(tilts, nu, -nu)
        outward = np.sum(rates, axis=1, where=tilts * self.sides[:, None] < 0)
        return self.sides * outward * np.exp(self.mesh.height(self.gates))

    def _assemble(self, gate: Indices, cell: Indices, values: Array) -> sparse.csr_array:
        size = self.degree + 1
        columns = cell[:, None] * size + np.arange(size)
        return sparse.csr_array(
            (values.ravel(), (np.repeat(gate, size), columns.ravel())),
            shape=(len(self.gates), len(self.mesh) * size),
        )

    def _crossing_rate(self, tilt: float | Array, gate: Array, offset: Array) -> Array:
        """Rate of the hits on an edge that take the body from `gate + offset` to beyond `gate`."""
        mean = tilt * (gate + offset)
        slowest = offset * ((1 + tilt**2) / (self.jumps.rebound * tilt)) - mean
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
