"""The drift, with the noise that the control variates account for taken out."""

from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis._ratio import Array, Estimate

FOLDS = 32
FEWEST_SPARE = 4  # replicas, beyond the coefficients that they are to fit
COLLINEAR = 1e-4  # controls that differ by less than this share of their variance count as one
_DISPLACEMENT, _TIME, _FIRST_CONTROL = range(3)


class Drift:
    """sum(displacement - coefficients . controls) / sum(time), in constant memory.

    Each control variate has mean zero. The replicas are split into groups, the folds, and each
    fold's coefficients are fitted to all the other folds. They are then independent of the fold's
    own control variates, so the fit adds no bias. The error is widened for the fitted coefficients.
    """

    def __init__(self, controls: int) -> None:
        self._counts = np.zeros(FOLDS)
        self._sums = np.zeros((FOLDS, _FIRST_CONTROL + controls))
        self._products = np.zeros((FOLDS, _FIRST_CONTROL + controls, _FIRST_CONTROL + controls))
        self._guess: float | None = None  # sums are taken about it, against rounding

    def add(
        self, numbers: NDArray[np.integer], displacement: Array, time: Array, controls: Array
    ) -> None:
        """Add replicas. `controls` is over (replica, control), and NaN where there is none."""
        if self._guess is None:
            self._guess = float(displacement.sum() / time.sum())
        rows = np.column_stack([displacement - self._guess * time, time, np.nan_to_num(controls)])
        folds = numbers % FOLDS
        self._counts += np.bincount(folds, minlength=FOLDS)
        np.add.at(self._sums, folds, rows)
        for first, second in combinations_with_replacement(np.flatnonzero(rows.any(axis=0)), 2):
            products = rows[:, first] * rows[:, second]
            self._products[:, first, second] += np.bincount(folds, products, FOLDS)
            self._products[:, second, first] = self._products[:, first, second]

    @property
    def estimate(self) -> Estimate:
        count = self._counts.sum()
        mixtures, fitted = _best_mixtures(
            self._products.sum(0) - self._products, count - self._counts
        )
        time = self._sums[:, _TIME].sum()
        excess = (mixtures * self._sums).sum() / time
        value = float((self._guess or 0.0) + excess)
        if count < 2:
            return Estimate(value)
        mixtures[:, _TIME] = -excess
        scatter = max(np.einsum("fi,fij,fj->", mixtures, self._products, mixtures), 0)
        # Replicas set each other's coefficients, a correlation that their scatter does not show.
        widening = count / (count - 1) * (1 + fitted @ self._counts / count**2)
        return Estimate(value, float(np.sqrt(scatter * widening) / time))


def _best_mixtures(products: Array, counts: Array) -> tuple[Array, Array]:
    """For each fold: the columns' coefficients, and how many of them came from the data.

    Each fold takes whichever choice should leave the least variance in a new replica: no control
    variate, the first with the coefficient of 1 that theory gives it, or a least-squares fit of the
    first one, two or three.
    """
    columns = products.shape[1]
    plain = np.tile(np.eye(columns)[_DISPLACEMENT], (FOLDS, 1))
    if not products[:, _FIRST_CONTROL:].any():
        return plain, np.zeros(FOLDS)
    # About the mean velocity.
    by_time, square_time = products[:, _TIME], np.maximum(products[:, _TIME, _TIME], 1e-300)
    moments = products - by_time[:, :, None] * (by_time / square_time[:, None])[:, None]
    rivals = [(plain, 0), (plain - np.eye(columns)[_FIRST_CONTROL], 0)]
    for end in range(_FIRST_CONTROL + 1, columns + 1):
        used, mixture = slice(_FIRST_CONTROL, end), plain.copy()
        mixture[:, used] = -_solved(moments[:, used, used], moments[:, used, _DISPLACEMENT])
        rivals.append((mixture, end - _FIRST_CONTROL))
    mixtures, fitted = (np.array(each) for each in zip(*rivals, strict=True))
    spare = counts - fitted[:, None]
    left = np.einsum("cfi,fij,cfj->cf", mixtures, moments, mixtures)
    expected = left / np.maximum((spare - 1) * (spare - 2), 1)
    best = np.where(spare >= FEWEST_SPARE, expected, np.inf).argmin(axis=0)
    return mixtures[best, np.arange(FOLDS)], fitted[best] + (best > 0)


def _solved(matrices: Array, vectors: Array) -> Array:
    scale = np.sqrt(np.maximum(np.einsum("fii->fi", matrices), 0))
    scale[scale == 0] = 1
    correlations = matrices / (scale[:, :, None] * scale[:, None])
    inverse = np.linalg.pinv(correlations, rtol=COLLINEAR, hermitian=True)
    return np.einsum("fij,fj->fi", inverse, vectors / scale) / scale
