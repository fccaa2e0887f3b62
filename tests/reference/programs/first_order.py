"""The paper's theory to first order in sqrt(m/M), by adaptive quadrature of its Eqs. 12 to 14.

With nu = v / sqrt(kT/M) and a force -gamma G(nu) v, for nu > 0,

    P0(nu) = exp(-integral from 0 to nu of (1 + G) x dx), up to a factor, and is even;
    g(nu)  = 2 G nu - integral from 0 to nu of G (1 + 2 G) x^2 dx, and is odd.

The scaled velocity is the mean of nu g over P0.
"""

import numpy as np
from scipy.integrate import quad

DEPTH = 60.0  # P0 is left out where it is below exp(-DEPTH) of its peak
SPEEDS = np.geomspace(1e-3, 1e3, 300)  # among which that range is sought


def moments(G):
    """The scaled velocity, and the mean of nu^2."""

    def exponent(nu, origin):
        return _integral(lambda x: (1 + G(x)) * x, origin, nu)

    def g(nu):
        return 2 * G(nu) * nu - _integral(lambda x: G(x) * (1 + 2 * G(x)) * x**2, 0, nu)

    exponents = np.array([exponent(nu, 0) for nu in SPEEDS])
    peak = SPEEDS[exponents.argmin()]
    end = SPEEDS[np.flatnonzero(exponents < exponents.min() + DEPTH)[-1] + 1]

    def sum_over_p0(function):
        def weighted(nu):
            return function(nu) * np.exp(-exponent(nu, peak))

        return _integral(weighted, 0, peak) + _integral(weighted, peak, end)

    norm = sum_over_p0(lambda nu: 1)
    return sum_over_p0(lambda nu: nu * g(nu)) / norm, sum_over_p0(lambda nu: nu**2) / norm


def _integral(function, start, end):
    return quad(function, start, end, epsabs=1e-11, epsrel=1e-11, limit=200)[0]
