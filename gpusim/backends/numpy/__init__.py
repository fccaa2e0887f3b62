"""The numpy backend: the algorithm in float64 and in the scan's units, written to be read.

A rigid *body* of mass M is hit by a gas of disks of mass m, while a *drive* and a constant *load*
push it. A *replica* is one independent run of that system. There are two models of the gas.

Among hard disks, one step of length dt is (`_disks.take_step`):

1. The drive acts on the body's velocity for dt/2.
2. The *kick*: a Langevin thermostat gives each disk's velocity its exact update over dt.
3. The *flight*: everything moves in straight lines for dt, with each collision at its exact time.
4. The drive acts for the other dt/2.

The kick and the flight each preserve the equilibrium distribution, so an undriven system's static
averages have no step error.

The ideal reservoir has no disks to follow (`_ideal.take_step`). Each hit comes from a fresh disk of
a Maxwellian gas, at a random time, and the drive acts without a break between the hits.

The modules, in an order for reading:

    _state         the arrays of a replica, and how the body moves and recoils
    _disks         one step among hard disks
    _collisions    what a collision does
    _contacts      when the next collision comes
    _ideal         one step in the ideal reservoir
    _coasting      the body's motion under a built-in drive, in closed form
    _time_loop     the loop over steps, the samples and the totals
    _random        the random numbers

Only options need the rest:

    _runge_kutta   the body's motion under a force that has no closed form
    _field_sums    the maps of the gas and the forces on the edges
    _innovations   the control variate, which changes no trajectory

All replicas advance together, along the first axis of every array. Where only some of them take
part, an integer array called `rows` or `replica` picks those. With two reservoirs, `point` is the
whole grid point, and `own` is the same point with one of its reservoirs alone.

This is a second copy of the physics on purpose, as a check on the compiled kernels. It draws the
same random numbers as they do, so that short trajectories can be compared directly.
"""

from gpusim.backends.numpy._time_loop import NumpyBackend

__all__ = ["NumpyBackend"]
