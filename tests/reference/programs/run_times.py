"""Mean run times of a body in ideal gases, from a Markov chain on an even grid of velocities.

A forward run lasts from when v reaches +threshold until it reaches -threshold, and a backward run
is the opposite. Hits jump between the grid's cells. The force moves the body to the next cell
downstream, which adds an error in proportion to the spacing. So the logarithms of the times on
three grids are extrapolated to no spacing.

Runs can last 1e15 times as long as the wait for a hit, and ordinary elimination would lose them to
rounding. That of Grassmann, Taksar and Heyman (1985) never subtracts.
"""

import math

import numpy as np
from scipy.special import ndtr

from .ideal_gas import likely_range

CELLS_PER_JUMP = 4  # on the coarsest grid, across the smallest element's typical jump


def mean_run_times(motor, threshold):
    """The forward and the backward one."""
    cells = math.ceil(CELLS_PER_JUMP * threshold / min(motor.jump_sizes))
    coarse, middle, fine = (np.log(_on_grid(motor, threshold, k * cells)) for k in (1, 2, 4))
    return np.exp((8 * fine - 6 * middle + coarse) / 3)  # Richardson's, to second order


def _on_grid(motor, threshold, cells_to_threshold):
    spacing = threshold / cells_to_threshold
    low, _, high = likely_range(motor, depth=15.0)
    edges = spacing * np.arange(math.floor(low / spacing), math.ceil(high / spacing) + 1)
    v = edges[:-1] + spacing / 2
    rates = _hit_rates(motor, v, edges) + _flow_rates(motor, edges, spacing)

    # A run begins where the last one ended. Start anywhere, and let a few runs forget it.
    forward, backward = _Run(rates, v > -threshold), _Run(rates, v < threshold)
    start = np.zeros(len(v))
    start[np.searchsorted(v, threshold)] = 1
    for _ in range(3):
        forward_time, start = forward.time_and_end(start)
        backward_time, start = backward.time_and_end(start)
    return forward_time, backward_time


def _hit_rates(motor, v, edges):
    """[i, j] is the rate at which hits take the body from v[i] into cell j."""
    rates = np.zeros((len(v), len(v)))
    for element in motor.elements:
        closing_speed = np.maximum((v[:, None] - edges) / element.recoil, 0)
        own_speed = element.lever * v[:, None] / element.disk_speed
        excess = closing_speed / element.disk_speed - own_speed
        faster = own_speed * ndtr(-excess) + np.exp(-(excess**2) / 2) / math.sqrt(2 * math.pi)
        rates += element.line_density * element.disk_speed * abs(np.diff(faster, axis=1))
    return rates


def _flow_rates(motor, edges, spacing):
    crossings = motor.acceleration(edges[1:-1]) / spacing
    return np.diag(np.maximum(crossings, 0), 1) + np.diag(np.maximum(-crossings, 0), -1)


class _Run:
    """The chain for as long as it stays in the cells `inside`."""

    def __init__(self, rates, inside):
        self.inside = inside
        self.exits = rates[inside] * ~inside
        self.rates = rates[np.ix_(inside, inside)]
        self.leaving = np.zeros(len(self.rates))
        # Take out each cell in turn, and reroute through it the later cells that lead to it.
        escape = self.exits.sum(axis=1)
        for k in range(len(self.rates)):
            later = slice(k + 1, None)
            self.leaving[k] = self.rates[k, later].sum() + escape[k]
            shares = self.rates[later, k] / self.leaving[k]
            self.rates[later, later] += np.outer(shares, self.rates[k, later])
            escape[later] += shares * escape[k]

    def time_and_end(self, start):
        """The mean duration, and the distribution of the last landing, given that of the start."""
        arrivals = start[self.inside]
        for k in range(len(arrivals)):
            arrivals[k + 1 :] += arrivals[k] / self.leaving[k] * self.rates[k, k + 1 :]
        stays = np.zeros(len(arrivals))  # the mean time spent in each cell
        for k in reversed(range(len(arrivals))):
            stays[k] = (arrivals[k] + stays[k + 1 :] @ self.rates[k + 1 :, k]) / self.leaving[k]
        return stays.sum(), stays @ self.exits
