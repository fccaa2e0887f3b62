"""One solve of the master equation on one mesh, in dimensionless variables.

Zero flux at every collocation point fixes P only up to a factor. One more equation *pins* the
polynomial's mean in one cell, and P is normalised afterwards. A second solve, with a source, gives
the diffusion coefficient. A *mass* is the probability that a quadrature node stands for.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gpusim.theory._flux import Flux
from gpusim.theory._inputs import Array
from gpusim.theory._legendre import LegendreCells

NODES = 20  # Gauss nodes in a cell, for the integrals over P
NEGLIGIBLE = -40.0  # the logarithm of a share of D that is left out
HOPELESS = 60.0  # the logarithm of a D that is not worth computing
# The solve for D is scaled and pinned anew if it passes either of these limits.
MOST_GROWTH = 1e3  # the factor by which its response outgrows exp(-U)
EMPTIEST_PIN = 1e-3  # the pinned cell's probability, over the fullest cell's
RINGING = 1e-3  # a polynomial whose last coefficient is over this share of its first does not fit


class SteadyState:
    """The stationary P(nu), its moments and the diffusion coefficient.

    `holds` are the velocities at which the force keeps the body, and `atoms` their probabilities.
    `is_even` says that P is even by symmetry, so that its odd moments are exactly 0.
    """

    def __init__(self, flux: Flux, is_even: bool) -> None:
        self._flux, self._mesh, self._is_even = flux, flux.mesh, is_even
        self.matrix, self.holds = flux.matrix(), flux.holds
        self._nu, weights = self._mesh.quadrature(NODES)
        self._weights = weights * np.exp(-self._mesh.potential(self._nu))

        likeliest_cell = int(self._weights.sum(axis=1).argmax())
        self._pin(likeliest_cell, row_scales=np.ones(len(flux.collocation)))
        unknowns = self._solve(np.zeros(len(flux.collocation)), pinned=1.0)
        masses, atoms = self._masses(unknowns)
        total = masses.sum() + atoms.sum()
        self.unknowns = unknowns / total
        self._coefficients, _ = flux.split(self.unknowns)
        self._node_masses, self.atoms = masses / total, atoms / total

    def pdf(self, nu: Array) -> Array:
        """The density P(nu), without the atoms."""
        outside = (nu < self._mesh.edges[0]) | (nu > self._mesh.edges[-1])
        return np.where(outside, 0, np.maximum(self._density(nu), 0))[()]

    def cdf(self, nu: Array) -> Array:
        """The probability of a velocity below nu, without the atoms."""
        edges = self._mesh.edges
        stops = np.union1d(edges, nu[(nu > edges[0]) & (nu < edges[-1])])
        nodes, weights = LegendreCells(stops).quadrature(NODES)
        below = np.append(0, np.cumsum(np.sum(weights * self._density(nodes), axis=1)))
        return np.asarray(np.interp(nu, stops, below))

    def moment(self, order: int) -> float:
        """The mean of nu^order, the atoms counted."""
        if order % 2 and self._is_even:
            return 0.0
        return float(np.sum(self._node_masses * self._nu**order) + self.atoms @ self.holds**order)

    def heating_rates(self) -> list[float]:
        """For each reservoir, the mean rate at which its hits raise nu^2 / 2."""
        nu, masses = np.append(self._nu, self.holds), np.append(self._node_masses, self.atoms)
        return [float(masses @ gas.heating(nu)) for gas in self._flux.jumps.gases]

    def tail_share(self, order: int) -> float:
        """The two outermost cells' share of the mean of |nu|^order."""
        shares = np.abs(self._node_masses * self._nu**order).sum(axis=1)
        held = self.atoms @ np.abs(self.holds) ** order
        return float((shares[0] + shares[-1]) / (shares.sum() + held))

    def diffusion(self) -> float:
        """The integral of the velocity's autocovariance; infinite if it is far out of reach.

        D is the mean of (nu - <nu>) under q, the steady response to a source (nu - <nu>) P.
        The flux of q through a velocity is that source's integral up to there. This does not
        assume that the process is reversible, which it is not.
        """
        mean, points = self.moment(1), self._flux.collocation
        spread = math.sqrt(self.moment(2) - mean**2)
        sign, log_source = self._source(mean)
        log_scaled = log_source + self._mesh.potential(points)  # as the rows are
        # Each velocity's share of D is about source^2 / P, as it would be if nu diffused.
        log_share = log_source + log_scaled - 2 * math.log(spread)
        if log_share.max() > HOPELESS:
            return math.inf
        source = np.where(log_share > log_share.max() + NEGLIGIBLE, sign * np.exp(log_scaled), 0)

        # Behind a barrier q outgrows exp(-U). Unless the rows are scaled to match, and the pin is
        # in the fuller well, rounding there swamps the rest.
        cell_masses = self._node_masses.sum(axis=1)
        fullest = int(cell_masses.argmax())
        growth = np.maximum(np.minimum(np.exp(log_scaled), np.abs(source).max()) / spread, 1)
        is_badly_pinned = cell_masses[self._pinned] < EMPTIEST_PIN * cell_masses[fullest]
        if growth.max() > MOST_GROWTH or is_badly_pinned:
            # Each row is scaled by the largest growth between it and the fullest cell.
            below = points < self._mesh.edges[fullest]
            downward = np.maximum.accumulate(np.where(below, growth, 1)[::-1])[::-1]
            upward = np.maximum.accumulate(np.where(below, 1, growth))
            self._pin(fullest, 1 / np.where(below, downward, upward))
        masses, atoms = self._masses(self._solve(source, pinned=0.0))
        return float(np.sum(masses * (self._nu - mean)) + atoms @ (self.holds - mean))

    def release(self) -> None:
        """Free the linear system, which is most of the memory and cannot be pickled."""
        del self.matrix, self._factors

    def _density(self, nu: Array) -> Array:
        """P, averaged over a tiny cell in which it diverges: only that cell's mass is accurate."""
        mesh, coefficients = self._mesh, self._coefficients.copy()
        singular = np.isin(mesh.edges, self._flux.drive.singular_points)
        ringing = np.abs(coefficients[:, -1]) > RINGING * np.abs(coefficients[:, 0])
        flat = (singular[1:] | singular[:-1]) & ringing & self._weights.any(axis=1)
        coefficients[flat] = 0
        coefficients[flat, 0] = self._node_masses[flat].sum(1) / self._weights[flat].sum(1)
        return mesh.evaluate(coefficients, nu) * np.exp(-mesh.potential(nu))

    def _source(self, mean: float) -> tuple[Array, Array]:
        """The sign and the log of the integral of (nu - mean) P up to each collocation point.

        The whole integral is 0, so each is summed from the nearer tail, where nothing cancels.
        """
        mesh, points = self._mesh, self._flux.collocation
        stops = np.union1d(mesh.edges, points)
        nu, weights = LegendreCells(stops).quadrature(self._flux.degree + 2)
        # Each interval's integral is its part times exp(-depth), which itself may underflow.
        depths = mesh.potential(nu).min(axis=1)
        scale = np.exp(depths[:, None] - mesh.potential(nu))
        parts = np.sum(weights * scale * mesh.evaluate(self._coefficients, nu) * (nu - mean), 1)
        passed = np.searchsorted(stops, points)  # how many parts lie below each point
        # Each atom is one more part.
        places = np.searchsorted(stops, self.holds)
        parts = np.insert(parts, places, (self.holds - mean) * self.atoms)
        depths = np.insert(depths, places, 0)
        for hold in self.holds:
            passed[self._flux.is_above(hold)] += 1
        below = _running_sum(parts, depths)
        above = _running_sum(-parts[::-1], depths[::-1])[:, ::-1]
        sign, log_size = np.where(points < mean, below[:, passed], above[:, passed])
        return sign, log_size

    def _pin(self, cell: int, row_scales: Array) -> None:
        """Close the system by fixing the polynomial's mean in one cell, and factorise it."""
        row = np.zeros((1, self.matrix.shape[1]))
        row[0, cell * (self._flux.degree + 1)] = 1
        scaled = sparse.diags_array(row_scales) @ self.matrix
        system = sparse.vstack([scaled, sparse.csr_array(row)], format="csc")
        self._pinned, self._row_scales = cell, row_scales
        # Unlike LAPACK's banded solver, this starts no BLAS threads to compete with a simulation.
        self._factors: SuperLU = splu(system, permc_spec="NATURAL")

    def _solve(self, fluxes: Array, pinned: float) -> Array:
        """The unknowns that have these fluxes, and this mean in the pinned cell."""
        return self._factors.solve(np.append(fluxes * self._row_scales, pinned))

    def _masses(self, unknowns: Array) -> tuple[Array, Array]:
        """The probability at each quadrature node, and in each atom."""
        coefficients, atoms = self._flux.split(unknowns)
        values = self._mesh.evaluate(coefficients, self._nu)
        return self._weights * values, atoms * np.exp(-self._mesh.potential(self.holds))


def _running_sum(parts: Array, depths: Array) -> Array:
    """Sign and log of the partial sums of parts * exp(-depths), the empty one first."""
    logs = np.append(-np.inf, np.log(np.abs(parts)) - depths)
    positive = np.append(True, parts > 0)
    gains = np.logaddexp.accumulate(np.where(positive, logs, -np.inf))
    losses = np.logaddexp.accumulate(np.where(positive, -np.inf, logs))
    gap = np.where(gains == losses, 0, gains - losses)
    return np.array([np.sign(gap), np.maximum(gains, losses) + np.log(-np.expm1(-np.abs(gap)))])
