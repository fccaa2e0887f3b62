"""Advancing ensembles in one call, with everything that it gives."""

from typing import NamedTuple

import numpy as np

from gpusim.backends.base import Ensemble


class Segment(NamedTuple):
    ensemble: Ensemble
    position: np.ndarray
    velocity: np.ndarray
    totals: dict
    others: dict  # the further samples, by name


def advance(backend, requests):
    """A Segment for each pair of an ensemble and the step to bring it to."""
    simulation = backend.hold([ensemble for ensemble, _ in requests])
    results = simulation.advance([stop for _, stop in requests])
    return [
        Segment(ensemble, samples.position, samples.velocity, samples.totals(), samples.others)
        for ensemble, samples in zip(simulation.finish(), results, strict=True)
    ]
