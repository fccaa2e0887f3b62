"""The master equation as a linear system: the flux of probability through chosen velocities.

In each cell P is exp(-U) times a polynomial, where U is the quasipotential. In the steady state
the flux vanishes everywhere. It is made to vanish at the *collocation points*, which are each
cell's Gauss nodes and edges, and each of those gives a row of the matrix. Dividing each row by
exp(-U) keeps every equation of order one, so the weights of two wells stay right across any
barrier.

The flux has two parts. The force carries acceleration * P through a point. Hits carry the body over
it from further off, which is an integral of P times the rate of the hits that are hard enough.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtr

from gpusim.theory._inputs import Array
from gpusim.theory._jumps import Jumps, normal_density
from gpusim.theory._legendre import Indices, gauss
from gpusim.theory._quasipotential import VelocityMesh
from gpusim.theory._scaled_force import ScaledForce

# A disk's speed, in thermal speeds, is integrated band by band, so jumps may be any size
# compared with the cells.
BAND_WIDTH = 4
# The first band holds every disk that recedes faster than this, in thermal speeds: about 1e-15.
FIRST_BAND_END = -8
SHORT_PIECE = 0.3  # the logarithm of the integrand changes by less than about this across one
BATCH = 2048  # pieces integrated at once, so that the work stays in the cache


class Lever(NamedTuple):
    """One entry of `Jumps`, or all of them."""

    tilt: Any
    kick: Any


@dataclass(frozen=True, eq=False)
class Flux:
    """The matrix that gives the flux at each collocation point of a mesh from the unknowns.

    The unknowns are `degree + 1` coefficients for each cell, and then an atom for each hold.
    A hold is a velocity at which the force keeps the body, and its atom is the probability of
    exactly that velocity. Like P, an atom is exp(-U) times its unknown.
    """

    jumps: Jumps
    drive: ScaledForce
    mesh: VelocityMesh
    degree: int
    fastest_disk: float = 12  # thermal speeds; the bands end at or beyond it

    @cached_property
    def singular_points(self) -> Array:
        """The force's singular points that lie within the mesh. Each is a cell's edge."""
        return np.intersect1d(self.drive.singular_points, self.mesh.edges[1:-1])

    @cached_property
    def holds(self) -> Array:
        return np.array([nu for nu in self.singular_points if self.drive.holds_at(nu)])

    @cached_property
    def collocation(self) -> Array:
        """The nu of each row. There is one row fewer than there are unknowns."""
        nu = self.mesh.at(np.append(-1, gauss(self.degree)[0])).ravel()[1:]
        # An atom is a cell of no width. The lower edges of these cells come last.
        return np.append(nu, self.holds)

    @cached_property
    def places(self) -> Array:
        """Where each unknown belongs: the middle of its cell, or its hold."""
        return np.append(np.repeat(self.mesh.middles, self.degree + 1), self.holds)

    def split(self, unknowns: Array) -> tuple[Array, Array]:
        """A row of coefficients for each cell, and the atoms' unknowns."""
        coefficients, atoms = np.split(unknowns, [len(self.mesh) * (self.degree + 1)])
        return coefficients.reshape(len(self.mesh), -1), atoms

    def matrix(self) -> sparse.csr_array:
        """Over (row, unknown). Each row is divided by exp(-U) at its collocation point."""
        total = self._carried_by_force()
        jumps = self.jumps
        for tilt, kick, rate in zip(jumps.tilts, jumps.kicks, jumps.rates, strict=True):
            total = total + rate * self._carried_by_hits(Lever(tilt, kick))
        atoms = [sparse.csr_array(self._hits_on_atom(hold)[:, None]) for hold in self.holds]
        return sparse.hstack([total, *atoms])

    def is_above(self, hold: float) -> NDArray[np.bool_]:
        """For each row, whether its point is above a hold. Of the two at the hold, one is."""
        is_above = self.collocation >= hold
        is_above[len(self.collocation) - len(self.holds) :] = self.holds > hold
        return is_above

    def rows_between(self, low: float, high: float) -> NDArray[np.bool_]:
        """Which rows lie from one edge to another. Of the two at a hold there, the inner one."""
        is_past = self.is_above(high) if high in self.holds else self.collocation > high
        return self.is_above(low) & ~is_past

    def _carried_by_force(self) -> sparse.csr_array:
        """The force's part of the matrix. At a cell's edge, P is taken from upstream."""
        nu, mesh, acceleration = self.collocation, self.mesh, self._accelerations()
        from_below = np.searchsorted(mesh.edges, nu, side="left")
        from_above = np.searchsorted(mesh.edges, nu, side="right")
        cell = np.where(acceleration > 0, from_below, from_above) - 1
        local = 2 * (nu - mesh.edges[cell]) / mesh.widths[cell] - 1
        values = acceleration[:, None] * legvander(local, self.degree)
        return self._assemble(np.arange(len(nu)), cell, values)

    def _accelerations(self) -> Array:
        """The acceleration for each row. Where it jumps, that on the side the body comes from."""
        nu, edges = self.collocation, self.mesh.edges
        acceleration = self.drive.acceleration(nu)
        for singular in self.singular_points:
            below, above = self.drive.beside(singular)
            acceleration[nu == singular] = max(below, 0) + min(above, 0)
        for hold in self.holds:
            limits, is_fractional = self.drive.beside(hold), self.drive.has_fractional_power(hold)
            at, is_above = np.searchsorted(edges, hold), self.is_above(hold)
            sides = (edges[at - 1], ~is_above), (edges[at + 1], is_above)
            for side, (neighbour, is_on_side) in enumerate(sides):
                if is_fractional[side]:
                    is_inside = is_on_side & (np.abs(nu - hold) < abs(neighbour - hold))
                    acceleration[is_inside] = self._even_acceleration(hold, neighbour)
                else:
                    acceleration[is_on_side & (nu == hold)] = limits[side]
        return acceleration

    def _even_acceleration(self, hold: float, edge: float) -> float:
        """The constant acceleration that takes as long as the force from this edge to the hold.

        Under a force such as sqrt(v), P diverges in this tiny cell, and no polynomial fits it. But
        only the time that the body spends there matters to the rest. Under a force that goes as
        distance^p, that time is longer by 1 / (1 - p) than at the edge's acceleration.
        """
        outer, middle = self.drive.acceleration(np.array([edge, (edge + hold) / 2]))
        return float(outer * (1 - np.log2(outer / middle)))

    def _carried_by_hits(self, lever: Lever) -> sparse.csr_array:
        """One lever's part of the matrix, per unit of its rate."""
        row, cell, start, stop = self._pieces(lever)
        # Most pieces lie in the tiny cells round a singular point, and need few nodes.
        steepness = 2 / abs(lever.kick) + np.abs(np.diff(self.mesh.potentials) / self.mesh.widths)
        short = (stop - start) * steepness[cell] < SHORT_PIECE
        values = np.empty((len(row), self.degree + 1))
        for chosen, nodes in ((short, self.degree // 2 + 3), (~short, self.degree + 6)):
            for batch in np.array_split(np.flatnonzero(chosen), 1 + len(row) // BATCH):
                values[batch] = self._integrals(
                    lever, nodes, row[batch], cell[batch], start[batch], stop[batch]
                )
        return self._assemble(row, cell, values)

    def _integrals(
        self, lever: Lever, count: int, row: Indices, cell: Indices, start: Array, stop: Array
    ) -> Array:
        """For each piece, the flux from each polynomial of its cell, by `count` Gauss nodes."""
        mesh, nu, half = self.mesh, self.collocation[row], (stop - start) / 2
        nodes, weights = (each[:, None] for each in gauss(count))
        offset = start + half * (nodes + 1)
        fraction = (nu - mesh.edges[cell] + offset) / mesh.widths[cell]
        # Of exp(-U) where the body starts, to that at the row's point.
        log_ratio = (
            mesh.potential(nu) - mesh.potentials[cell] - np.diff(mesh.potentials)[cell] * fraction
        )
        crossing = -np.sign(lever.tilt) * self._crossing_rate(lever, nu, offset)
        terms = half * weights * crossing * np.exp(log_ratio)
        return _legendre_sums(terms, 2 * fraction - 1, self.degree)

    def _pieces(self, lever: Lever) -> tuple[Indices, Indices, Array, Array]:
        """The ranges of nu from which hits on this lever carry the body over each row's point.

        The further off the body is, the faster a disk it takes. So each band of the disks' speed
        is a range of nu, and a *piece* is where that overlaps a cell. Returns each piece's row, its
        cell, and its two ends as offsets from the row's point.
        """
        nu, edges = self.collocation[:, None], self.mesh.edges
        # The slowest disk that carries the body back over the point is linear in the distance.
        tilt = lever.tilt
        growth = (1 / abs(lever.kick) - abs(tilt)) or 1e-16  # never 0, since it divides
        bands = np.append(
            -1e30, np.arange(FIRST_BAND_END, self.fastest_disk + BAND_WIDTH, BAND_WIDTH)
        )
        ends = np.sign(tilt) * np.maximum((bands + tilt * nu) / growth, 0)
        low = np.minimum(ends[:, 1:], ends[:, :-1])
        high = np.maximum(ends[:, 1:], ends[:, :-1])
        # For each row and band, the cells that its range overlaps. Then a piece for each of those.
        first = np.maximum(np.searchsorted(edges, nu + low, side="left") - 1, 0).ravel()
        last = np.minimum(np.searchsorted(edges, nu + high, side="right"), len(edges) - 1).ravel()
        counts = np.maximum(last - first, 0)
        band = np.repeat(np.arange(len(counts)), counts)
        cell = first[band] + np.arange(len(band)) - (np.cumsum(counts) - counts)[band]
        row = band // low.shape[1]
        start = np.maximum(low.ravel()[band], edges[cell] - self.collocation[row])
        stop = np.minimum(high.ravel()[band], edges[cell + 1] - self.collocation[row])
        real = stop > start
        return row[real], cell[real], start[real], stop[real]

    def _hits_on_atom(self, hold: float) -> Array:
        """The matrix's column for an atom: the flux from the hits that end a hold."""
        nu, tilts = self.collocation[:, None], self.jumps.tilts
        sides = np.where(self.is_above(hold), 1, -1)
        rates = self.jumps.rates * self._crossing_rate(
            Lever(tilts, self.jumps.kicks), nu, hold - nu
        )
        outward = np.sum(rates, axis=1, where=tilts * sides[:, None] < 0)
        log_ratio = self.mesh.potential(self.collocation) - self.mesh.potential(np.array(hold))
        return sides * outward * np.exp(np.where(outward > 0, log_ratio, 0))

    def _assemble(self, row: Indices, cell: Indices, values: Array) -> sparse.csr_array:
        """A matrix with each line of `values` added to this row, in this cell's columns."""
        size = self.degree + 1
        columns = cell[:, None] * size + np.arange(size)
        return sparse.csr_array(
            (values.ravel(), (np.repeat(row, size), columns.ravel())),
            shape=(len(self.collocation), len(self.mesh) * size),
        )

    def _crossing_rate(self, lever: Lever, nu: Array, offset: Array) -> Array:
        """The rate of the hits that take the body from `nu + offset` past nu, per unit of `rate`.

        It is the integral of x phi(x - mean) over the closing speeds x above offset / kick.
        """
        mean = lever.tilt * (nu + offset)
        slowest = offset / lever.kick - mean  # of the disks that are fast enough
        return normal_density(slowest) + mean * ndtr(-slowest)


def _legendre_sums(terms: Array, local: Array, degree: int) -> Array:
    """The sum down each column of terms * P_n(local), without holding every P_n at once."""
    sums = np.empty((terms.shape[1], degree + 1))
    previous, current = np.zeros_like(terms), terms
    for n in range(degree + 1):
        sums[:, n] = current.sum(axis=0)
        # Bonnet's recurrence: (n + 1) P_(n+1) = (2n + 1) x P_n - n P_(n-1)
        previous *= -n / (n + 1)
        previous += (2 * n + 1) / (n + 1) * local * current
        previous, current = current, previous
    return sums
