"""Exactly sampled processes with known answers, dressed as datasets."""

import math

import numpy as np
import xarray as xr

from gpusim import Scan
from gpusim.measurements import CONTROLS, TOTALS


def ornstein_uhlenbeck(rng, replicas, samples, spacing, tau, speed=0.5, start=None):
    """Position and velocity, from their joint Gaussian law. D = speed^2 tau."""
    decay = math.exp(-spacing / tau)
    carried = tau * math.tanh(spacing / tau / 2)
    kicks = rng.normal(0, speed * math.sqrt(1 - decay**2), (samples, replicas))
    kicks[0] = rng.normal(0, speed, replicas) if start is None else start
    for sample in range(1, samples):
        kicks[sample] += decay * kicks[sample - 1]
    velocity = kicks.T
    spread = speed * math.sqrt(2 * tau * (spacing - 2 * carried))
    steps = rng.normal(carried * (velocity[:, 1:] + velocity[:, :-1]), spread)
    return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))), velocity


def telegraph(rng, replicas, samples, spacing, tau, speed=2.0, forward=0.5, start=None):
    """Velocity of +-speed, redrawn at the rate 1/tau. D = 4 forward (1 - forward) speed^2 tau.

    `forward` is the steady share of +speed, and `start` the share at time 0.
    """
    position, velocity = np.zeros((2, replicas, samples))
    now = np.where(rng.random(replicas) < (forward if start is None else start), speed, -speed)
    velocity[:, 0] = now
    for sample in range(1, samples):
        left, moved = np.full(replicas, float(spacing)), np.zeros(replicas)
        while left.any():
            flight = np.minimum(rng.exponential(tau, replicas), left)
            moved += now * flight
            left -= flight
            now = np.where(left > 0, np.where(rng.random(replicas) < forward, speed, -speed), now)
        position[:, sample], velocity[:, sample] = position[:, sample - 1] + moved, now
    return position, velocity


def dataset(position, velocity, spacing=500.0, totals=None, **keys):
    """What a store would hold. Trailing NaN samples make a replica unfinished."""
    *_, replicas, samples = position.shape
    scan = Scan(
        replicas=replicas, duration=spacing * (samples - 1), sample_interval=spacing, **keys
    )
    taken = np.isfinite(position).sum(axis=-1)
    time = np.where(taken > 0, (taken - 1) * spacing, np.nan)
    per_replica = (
        dict.fromkeys(TOTALS, 0 * time)
        | dict.fromkeys(CONTROLS, np.nan * time)
        | {
            "measured_time": time,
            "displacement": np.take_along_axis(position, taken[..., None] - 1, axis=-1)[..., 0],
            "square_velocity_integral": np.nansum(velocity[..., 1:] ** 2, axis=-1) * spacing
            + 0 * time,
        }
    )
    per_replica |= {name: values + 0 * time for name, values in (totals or {}).items()}
    dims = (*scan.axes, "replica")
    per_point = {
        "final_replicas": [float(replicas) for _ in scan.setups()],
        "time_step": [setup.dt for _, setup in scan.setups()],
        "burn_in": [setup.burn_in for _, setup in scan.setups()],
    }
    return xr.Dataset(
        {name: (dims, values.copy()) for name, values in per_replica.items()}
        | {"position": ((*dims, "time"), position), "velocity": ((*dims, "time"), velocity)}
        | {name: (dims[:-1], np.reshape(values, scan.shape)) for name, values in per_point.items()},
        coords={key: list(values) for key, values in scan.axes.items()}
        | {"replica": np.arange(replicas), "time": spacing * np.arange(samples)},
        attrs={"scan": scan.to_dict()},
    )


def thermal(replicas=64, samples=81, shape=(), seed=0):
    """Healthy samples, 500 apart with a correlation time of 300, for a grid of this shape."""
    rng = np.random.default_rng(seed)
    paths = ornstein_uhlenbeck(rng, math.prod(shape) * replicas, samples, 500, 300)
    return [values.reshape(*shape, replicas, samples) for values in paths]
