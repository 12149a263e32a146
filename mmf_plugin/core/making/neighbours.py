"""What each scattered sample's neighbours say it should be, before any prior is chosen.

A plane is fitted to the majority of the neighbours, by the least median of squares (Rousseeuw, 1984). So neither wrong
samples nor those beyond a jump bend it, and what it misses tells both from noise.
"""

from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.calculus.symmetric import tangent_frame
from mmf_plugin.core.runtime.threads import chunks

NEIGHBOURS = 12
"""Two rings. A bare majority of them is still twice the three that a plane needs."""
FEWEST_SAMPLES = 3 * NEIGHBOURS
"""With fewer, a sample's neighbours are most of the surface, and say nothing about it."""
TRIALS = 40
"""Of triples that span a trial plane. If a third of the neighbours are wrong, all are spoilt once in a million."""
SIGNIFICANT = 4.5
"""Standard deviations. Gaussian noise passes that in 7 samples of a million."""
_MEDIAN_TO_DEVIATION = 1.4826


class Neighbours:
    """The nearest few to each of some points of a surface.

    Distances are taken in space and in the normal together, so the far bank of a fold is not near.
    """

    def __init__(self, positions: Floats, normals: Floats) -> None:
        self.positions = positions
        count = min(NEIGHBOURS, len(positions) - 1)
        self._reach = float(np.median(KDTree(positions).query(positions, [count + 1])[0])) / 2
        self._tree = KDTree(np.hstack([positions, self._reach * normals]))
        nearest = self.nearest(positions, normals, count + 1)
        is_own = nearest == np.arange(len(positions))[:, None]  # it need not come first among samples at one place
        self.rows: Ints = np.take_along_axis(nearest, np.argsort(is_own, axis=1, kind="stable"), axis=1)[:, :count]
        """(samples, neighbours), the nearest first."""
        self.frames: Floats = np.array(tangent_frame(normals.T)).transpose(2, 0, 1)
        """(samples, 2, 3)."""

    def nearest(self, positions: Floats, normals: Floats, count: int) -> Ints:
        """(points, count): the samples nearest to some points of the surface."""
        return self._tree.query(np.hstack([positions, self._reach * normals]), range(1, count + 1))[1]

    def pairs(self, count: int) -> Ints:
        """(2, pairs): each sample with its `count` nearest, and each pair once."""
        others = self.rows[:, :count]
        own = np.broadcast_to(np.arange(len(others))[:, None], others.shape)
        return np.unique(np.sort([own.ravel(), others.ravel()], axis=0), axis=1)


class Planes:
    """The plane of the neighbours of each of (samples, components) values, of which there are `FEWEST_SAMPLES`."""

    def __init__(self, neighbours: Neighbours, values: Floats, period: float | None) -> None:
        self.neighbours = neighbours
        self._values = values
        self._period = period
        own = np.arange(len(values))[:, None]
        self.rises = self.rise(own, neighbours.rows)
        """(samples, neighbours, components)."""
        chords = neighbours.positions[neighbours.rows] - neighbours.positions[own]
        self._distances = np.linalg.norm(chords, axis=2)
        radii = np.maximum(self._distances[:, -1:, None], np.finfo(float).tiny)
        offsets = chords @ neighbours.frames.swapaxes(1, 2) / radii
        design = np.concatenate([np.ones((*offsets.shape[:2], 1)), offsets], axis=2)
        fits = [_robust_fit(design[part], self.rises[part]) for part in chunks(len(values), 2048)]
        coefficients, leverage = map(np.concatenate, zip(*fits, strict=True))

        gradients = coefficients[:, 1:].swapaxes(1, 2) @ neighbours.frames / radii
        self._misses = np.linalg.norm(coefficients[:, 0], axis=1)
        self._sizes = self._misses / np.sqrt(1 + leverage)

        # Right at a jump, a plane may be a ramp across it. A neighbour's, further back, fits its own side far better.
        rows = neighbours.rows
        foreseen = coefficients[rows, 0] - np.einsum("nkci,nki->nkc", gradients[rows], chords)
        self._others_miss = np.linalg.norm(self.rises + foreseen, axis=2)
        roughness = np.sqrt(np.median(((self.rises - design @ coefficients) ** 2).sum(axis=2), axis=1))
        best = np.take_along_axis(rows, (roughness[rows] + self._others_miss).argmin(axis=1)[:, None], axis=1)[:, 0]
        self.gradients: Floats = gradients[best]
        """(samples, components, 3), on each sample's own side of any jump."""
        self.steepness: Floats = np.linalg.norm(self.gradients, axis=(1, 2))

    def rise(self, start: Ints, end: Ints) -> Floats:
        """(..., components): the change from some samples to others, for a phase by the shorter way."""
        change = self._values[end] - self._values[start]
        return change - self._period * np.rint(change / self._period) if self._period else change

    @cached_property
    def scatter(self) -> float:
        """The standard deviation of what planes miss of an ordinary sample: its noise, and the field's bending."""
        return _MEDIAN_TO_DEVIATION * float(np.median(self._sizes))

    def outliers(self, noise: Floats) -> Bools:
        """The samples that are far from their own plane and from all their neighbours'.

        `noise` is the least deviation of each.
        """
        rows = self.neighbours.rows
        usual = np.maximum(np.maximum(noise, self.scatter), _MEDIAN_TO_DEVIATION * np.median(self._sizes[rows], axis=1))
        # At a cone or a ridge, a plane misses by up to the rise from the nearest three samples.
        kink = self.steepness * self._distances[:, 2]
        is_alone = self._others_miss.min(axis=1) > self._misses / 2
        return (self._sizes > SIGNIFICANT * usual) & (self._misses > kink) & is_alone


def _robust_fit(design: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The (n, 3, components) coefficients for (n, rows, 3) designs, and the variance of the first for unit noise."""
    count = design.shape[1]
    triples = np.random.default_rng(0).permutation(list(combinations(range(count), 3)))[:TRIALS]
    trials = _least_squares(design[:, triples], values[:, triples])[0]
    squares = ((values[:, None] - design[:, None] @ trials) ** 2).sum(axis=3)
    majority = count // 2 + 1  # the place, from 0, of the median of all but the trial's own three
    medians = np.partition(squares, majority, axis=2)[:, :, majority]
    best = medians.argmin(axis=1)[:, None]
    limit = SIGNIFICANT**2 * np.take_along_axis(medians, best, axis=1)
    agrees = (np.take_along_axis(squares, best[:, :, None], axis=1)[:, 0] <= limit)[:, :, None]
    coefficients, covariance = _least_squares(design * agrees, values * agrees)
    return coefficients, covariance[:, 0, 0]


def _least_squares(design: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A slight ridge takes the level plane where samples lie on a line, as along a catheter."""
    covariance = np.linalg.inv(design.swapaxes(-1, -2) @ design + np.diag([1e-12, 1e-6, 1e-6]))
    return covariance @ design.swapaxes(-1, -2) @ values, covariance
