"""Gaussian-process regression on a dense covariance matrix, and the likelihood by which a prior is chosen.

The samples are y = H beta + f + e. H marks the piece that each is on, and the means beta are unknown; directions
have none. f has the covariance `amplitude` C. e is independent from sample to sample, with the variance

    amplitude (ratio noisiness + unresolved + JITTER diag C)

Its terms are the noise of a sample or a mean of them, what linear interpolation misses inside a face, and rounding.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from mmf_plugin.arrays import Floats

JITTER = 1e-12
"""The share of a variance that is lost to rounding."""
RATIOS = (10 * JITTER, 100.0)
"""The least and the most variance that noise may have, as a multiple of the field's."""
HOPELESS = 50.0
"""The search for less and less noise ends when the cost has risen by this much."""


class Kriging:
    """The solution of (C + diag(variances)) w + H beta = y with H^T w = 0. The estimate is C w + H beta."""

    def __init__(self, covariance: np.ndarray, variances: Floats, pieces: Floats) -> None:
        matrix = covariance.copy(order="F")
        matrix[np.diag_indices_from(matrix)] += variances
        self._factor = cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)
        self._weighted_pieces = cho_solve(self._factor, pieces, check_finite=False)
        # Samples on different pieces are independent, so H^T (C + diag(variances))^-1 H is diagonal.
        self._precisions = np.einsum("np,np->p", pieces, self._weighted_pieces).real
        self.log_determinant = 2 * np.log(self._factor[0].diagonal().real).sum() + np.log(self._precisions).sum()

    def solve(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (samples, columns) weights w and the (pieces, columns) means beta."""
        means = self._weighted_pieces.T @ values / self._precisions[:, None]
        return cho_solve(self._factor, values, check_finite=False) - self._weighted_pieces @ means, means


@dataclass(frozen=True)
class Balance:
    """How the samples' variation is shared between field and noise."""

    ratio: float
    amplitude: float
    cost: float
    """The negative logarithm of the restricted likelihood, less a constant."""
    excused: float
    """The RMS of the part of the samples that was put down to the mesh's resolution and to rounding."""


@dataclass(frozen=True)
class Evidence:
    """Samples of unit size, with their covariance under one prior."""

    covariance: np.ndarray
    unresolved: Floats
    noisiness: Floats
    pieces: Floats
    values: np.ndarray

    def variances(self, ratio: float) -> Floats:
        """The variance of e, over the amplitude."""
        return ratio * self.noisiness + self.unresolved + JITTER * self.covariance.diagonal().real

    def balance(self, noise: float | None, near: float | None = None) -> Balance:
        """The likeliest balance. `noise` is its variance if known, and `near` a ratio from which to start."""
        if noise == 0:
            return self._at(0.0, None)
        variance = float(self.covariance.diagonal().real.mean())
        least, most = np.log(RATIOS) + np.log(variance)
        if noise is not None:  # the field's variance is unlikely to be 1e-4 of the samples', or 1e6 times it
            least, most = np.log(noise * variance) + np.log([1e-6, 1e4])
        tried: dict[float, Balance] = {}

        def cost(log_ratio: float) -> float:
            log_ratio = round(log_ratio, 9)
            if log_ratio not in tried:
                tried[log_ratio] = self._at(float(np.exp(log_ratio)), noise)
            # A gentle pull from both ends (Chung et al., 2013) keeps a few samples from passing as exact.
            pull = np.logaddexp(0, log_ratio - np.log(variance)) - log_ratio / 2 if noise is None else 0
            return min(tried[log_ratio].cost + pull, 1e100)

        if near is None:
            for log_ratio in np.arange(most, least - 1, -4.0):
                if cost(log_ratio) > min(map(cost, tried)) + HOPELESS:
                    break
        else:
            cost(float(np.clip(np.log(near), least, most)))
        best = min(tried, key=cost)
        for step in (-2, 2, -1, 1) if near is None else (-1, 1):
            while least <= best + step <= most and cost(best + step) < cost(best):
                best += step
        if least <= best - 1 and best + 1 <= most:
            cost(best + lowest_of_parabola(cost(best - 1), cost(best), cost(best + 1)))
        return tried[min(tried, key=cost)]

    def _at(self, ratio: float, noise: float | None) -> Balance:
        """With the amplitude that the noise's variance implies, or else the likeliest."""
        try:
            kriging = Kriging(self.covariance, self.variances(ratio), self.pieces)
        except LinAlgError:
            return Balance(ratio, np.nan, np.inf, np.inf)
        weights = kriging.solve(self.values)[0]
        columns = self.values.shape[1]
        freedom = max(len(self.values) - self.pieces.shape[1], 1) * columns
        misfit = max(np.vdot(self.values, weights).real, 1e-100)
        amplitude = misfit / freedom if noise is None else noise / ratio
        cost = columns * kriging.log_determinant + freedom * np.log(amplitude) + misfit / amplitude
        excused = np.sqrt(np.mean(np.abs(self.variances(0)[:, None] * weights) ** 2))
        return Balance(ratio, amplitude, cost if np.iscomplexobj(self.values) else cost / 2, excused)


def lowest_of_parabola(before: float, middle: float, after: float) -> float:
    """Where the parabola through values at -1, 0 and 1 is lowest, or 0 unless the middle one is the least."""
    bend = before - 2 * middle + after
    return (before - after) / (2 * bend) if middle <= min(before, after) and 0 < bend < np.inf else 0.0
