"""A course for a backend that has nowhere to hold ensembles but the host's memory."""

import time
from collections.abc import Sequence

import numpy as np

from gpusim.backends.base import Backend, Ensemble, Leg


class Relay:
    def __init__(self, backend: Backend, ensembles: Sequence[Ensemble]) -> None:
        self._backend, self._ensembles = backend, list(ensembles)
        self.computing_seconds = 0.0

    def advance(self, stops: Sequence[int]) -> list[Leg]:
        ensembles, began = self._ensembles, time.perf_counter()
        moving = [index for index, stop in enumerate(stops) if stop != ensembles[index].step]
        segments = self._backend.advance([(ensembles[index], stops[index]) for index in moving])
        self.computing_seconds = time.perf_counter() - began
        legs = [
            Leg(0, np.empty((len(each), 0)), np.empty((len(each), 0)), dict) for each in ensembles
        ]
        for index, done in zip(moving, segments, strict=True):
            ensembles[index] = done.ensemble
            legs[index] = Leg(done.first_sample, done.position, done.velocity, done.totals.copy)
        return legs

    def finish(self) -> list[Ensemble]:
        return self._ensembles
