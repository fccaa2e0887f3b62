"""One solve of the master equation on one mesh, in dimensionless variables."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gpusim.theory._cells import Cells
from gpusim.theory._flux import Flux
from gpusim.theory._inputs import Array

NODES = 20
NEGLIGIBLE = -40.0  # the logarithm of a share of D that is left out
HOPELESS = 60.0  # the logarithm of a D that is not worth computing


class SteadyState:
    """The stationary P(nu), its moments and the diffusion coefficient."""

    def __init__(self, flux: Flux, is_even: bool) -> None:
        self._flux, self._mesh, self._is_even = flux, flux.mesh, is_even
        self._matrix = flux.matrix()
        self._nu, weights = self._mesh.quadrature(NODES)
        self._weights = weights * np.exp(-self._mesh.height(self._nu))

        self._pin(int(self._weights.sum(axis=1).argmax()))
        unknowns = self._solve(np.zeros(len(flux.gates)), pinned=1.0)
        masses, atom = self._masses(unknowns)
        total = masses.sum() + atom
        self._coefficients = self._by_cell(unknowns) / total
        self._node_masses, self.atom = masses / total, float(atom / total)

    def pdf(self, nu: Array) -> Array:
        mesh = self._mesh
        density = mesh.evaluate(self._coefficients, nu) * np.exp(-mesh.height(nu))
        outside = (nu < mesh.edges[0]) | (nu > mesh.edges[-1])
        return np.where(outside, 0, np.maximum(density, 0))[()]

    def cdf(self, nu: Array) -> Array:
        edges = self._mesh.edges
        nu = np.clip(nu, edges[0], edges[-1])
        stops = np.union1d(edges, nu[~np.isnan(nu)])
        nodes, weights = Cells(stops).quadrature(NODES)
        density = self._mesh.evaluate(self._coefficients, nodes) * np.exp(-self._mesh.height(nodes))
        below = np.append(0, np.cumsum(np.sum(weights * density, axis=1)))
        return np.clip(np.interp(nu, stops, below) + self.atom * (nu >= 0), 0, 1)

    def moment(self, order: int) -> float:
        if order % 2 and self._is_even:
            return 0.0
        return float(np.sum(self._node_masses * self._nu**order)) + self.atom * (order == 0)

    def tail_share(self, order: int) -> float:
        """The two outermost cells' share of the mean of |nu|^order."""
        shares = np.abs(self._node_masses * self._nu**order).sum(axis=1)
        return float((shares[0] + shares[-1]) / (shares.sum() + self.atom * (order == 0)))

    def diffusion(self) -> float:
        """The integral of the velocity's autocovariance; infinite if it is far out of reach.

        D is the mean of (nu - <nu>) under q, the steady response to a source (nu - <nu>) P.
        The flux of q through a gate is that source's integral up to the gate.
        """
        mean, gates = self.moment(1), self._flux.gates
        spread = math.sqrt(self.moment(2) - mean**2)
        log_source = self._log_source(mean)
        log_scaled = log_source + self._mesh.height(gates)
        log_share = log_source + log_scaled - 2 * math.log(spread)
        if log_share.max() > HOPELESS:
            return math.inf
        source = -np.exp(np.where(log_share > log_share.max() + NEGLIGIBLE, log_scaled, -np.inf))

        # Pinned in a well that is almost empty, q would be swamped by a multiple of P.
        cell_masses = self._node_masses.sum(axis=1)
        if cell_masses[self._pinned] < 1e-4 * cell_masses.max():
            self._pin(int(cell_masses.argmax()))
        masses, atom = self._masses(self._solve(source, pinned=0.0))
        return float(np.sum(masses * (self._nu - mean)) - atom * mean)

    def release(self) -> None:
        """Free the linear system, which is most of the memory and cannot be pickled."""
        del self._matrix, self._factors

    def _log_source(self, mean: float) -> Array:
        """log |integral of (nu - mean) P| up to each gate, summed from the nearer tail."""
        mesh, gates = self._mesh, self._flux.gates
        stops = np.unique(np.concatenate([mesh.edges, gates]))
        nu, weights = Cells(stops).quadrature(self._flux.degree + 2)
        base = mesh.height(nu).min(axis=1)
        density = mesh.evaluate(self._coefficients, nu) * np.exp(base[:, None] - mesh.height(nu))
        parts = np.sum(weights * density * (nu - mean), axis=1)
        stop = np.searchsorted(stops, gates)
        below, above = _log_cumsum(-parts, base), _log_cumsum(parts[::-1], base[::-1])[::-1]
        from_below = gates < mean
        log_source = np.where(from_below, below[stop], above[stop])
        if self.atom > 0 and mean:
            passed = from_below == (self._flux.sides > 0)
            with_atom = np.logaddexp(log_source, math.log(self.atom * abs(mean)))
            log_source = np.where(passed, with_atom, log_source)
        return log_source

    def _pin(self, cell: int) -> None:
        """Close the system by fixing the polynomial's mean in one cell."""
        row = np.zeros((1, self._matrix.shape[1]))
        row[0, cell * (self._flux.degree + 1)] = 1
        system = sparse.vstack([self._matrix, sparse.csr_array(row)], format="csc")
        self._pinned = cell
        # Unlike LAPACK's banded solver, this starts no BLAS threads to compete with a simulation.
        self._factors: SuperLU = splu(system, permc_spec="NATURAL")

    def _solve(self, fluxes: Array, pinned: float) -> Array:
        return self._factors.solve(np.append(fluxes, pinned))

    def _by_cell(self, unknowns: Array) -> Array:
        cells = len(self._mesh)
        return unknowns[: cells * (self._flux.degree + 1)].reshape(cells, -1)

    def _masses(self, unknowns: Array) -> tuple[Array, float]:
        """The probability at each quadrature node, and in the atom."""
        values = self._mesh.evaluate(self._by_cell(unknowns), self._nu)
        return self._weights * values, unknowns[-1] if self._flux.has_atom else 0.0


def _log_cumsum(parts: Array, depths: Array) -> Array:
    """log of the running sum of parts * exp(-depths), from 0; -inf where it is not positive."""
    logs = np.log(np.abs(parts)) - depths
    gains, losses = (
        np.logaddexp.accumulate(np.where(sign * parts > 0, logs, -np.inf)) for sign in (1, -1)
    )
    net = np.where(gains > losses, gains + np.log1p(-np.exp(losses - gains)), -np.inf)
    return np.append(-np.inf, net)
