"""What a quartic misses in nested discs, which tells noise from signal.

The discs round a centre hold 30, 60 and so on up to 960 samples. What a quartic misses of a smooth signal grows up to
64 times in variance from each to the next, and what it misses of creases, or of a shape with detail at every scale,
grows two to four times. What it misses of noise does not grow: from the start if the noise is white, and from a few
edges on if it is correlated, as the steps of a voxel mask are. So noise is a plateau in that sequence.
On a coarse mesh even the smallest disc may miss more signal than noise. The plateau then shows as the degree rises.
"""

from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.noise import patches, regression
from mmf_plugin.core.noise.clouds import Cloud
from mmf_plugin.core.noise.patches import Patches
from mmf_plugin.core.noise.regression import Fits

DEGREE = 4
COUNTS = (30, 60, 120, 240, 480, 960)
NO_PLATEAU = 4.0
"""No growth counts as more than this, so that a few discs on a crease cannot outvote the rest."""
FIRST_GROWTH = 7.0
MOST_HIDDEN = 30.0
"""Correlated noise grows by less than these over the first step and the first two. More is smooth detail."""
DEEPEST_STEPS = 0.6
"""Correlated noise in the vertices is at most this share of their spacing, as the steps of long voxels are."""
SPREAD = 0.55
"""Correlated noise in a field shows at more than this share of a disc's samples. Gaussian noise shows at 80%."""
SURFACE_ROUNDING = 1e-4
FIELD_ROUNDING = 1e-6
"""Less than these shares of the spacing and of the field's range is the rounding of single precision, not noise."""


def rounding_of(values: Floats) -> float:
    """The least change that means anything in (samples, components) values. A constant adds only its own rounding."""
    lowest, highest = (np.array([*map(extreme.reduce, values.T)]) for extreme in (np.fmin, np.fmax))
    size = max(np.abs(lowest).max(), np.abs(highest).max())
    return float(np.nan_to_num(FIELD_ROUNDING * (highest - lowest).max() + 1000 * np.finfo(float).eps * size))


class Discs:
    """Nested discs round some centres, made as they are needed and shared between fields."""

    def __init__(self, cloud: Cloud, centres: Ints, made: dict[int, Patches] | None = None) -> None:
        self.cloud = cloud
        self.centres = centres
        self._made = made or {}

    def __getitem__(self, rung: int) -> Patches:
        if rung not in self._made:
            radii = patches.radii_holding(self.cloud, COUNTS[rung])[self.centres]
            self._made[rung] = patches.around(self.cloud, self.centres, radii)
        return self._made[rung]


class _Residuals(NamedTuple):
    variance: Floats
    freedom: Floats
    known: Ints
    """How many of each disc's samples have data."""


class Ladder:
    """The residuals in each disc of (samples, components) `values` with NaN in gaps, or for None of the positions."""

    def __init__(self, discs: Discs, values: Floats | None) -> None:
        self._discs = discs
        self._values = values
        self._residuals: dict[tuple[int, int], _Residuals] = {}
        self.spacing = discs.cloud.spacing[discs.centres]
        # Nothing bounds the depth of a field's correlated noise, so it takes more to tell it from detail.
        self.wide_rungs = (2, 3, 1) if values is None else (2,)
        """The rungs at which the plateau of correlated noise may start, the likeliest first."""
        self.plateau = np.log(1.45 if values is None else 1.25)
        """The growth below which the wide discs show one."""
        self.wide_evidence = 1.0 if values is None else 0.25
        """What it counts for beside a plateau of white noise. Turbulence shows one on up to a quarter of a field."""
        self.present = ~discs.cloud.in_small_solid[discs.centres]
        if values is None:
            self._floor = (SURFACE_ROUNDING * self.spacing) ** 2
            self._ceiling = (DEEPEST_STEPS * self.spacing) ** 2
        else:
            self.present &= ~np.isnan(values[discs.centres, 0])
            self._floor = np.full(len(discs.centres), rounding_of(values) ** 2)
            self._ceiling = np.full(len(discs.centres), np.inf)

    def variance(self, rung: int, degree: int = DEGREE) -> Floats:
        """For each disc, the unbiased variance of what a fit leaves of one component."""
        return self._fitted(rung, degree).variance

    def growth(self, rung: int) -> Floats:
        """The logarithm of the variance's growth to the next rung. Discs that cannot tell show no plateau."""
        growth = self._growth(self._fitted(rung, DEGREE), self._fitted(rung + 1, DEGREE))
        if self._values is None or rung + 2 == len(COUNTS):
            return growth
        # A disc that gaps leave too few samples takes a lower degree and misses more, which would pass for a plateau.
        known = self._fitted(rung, DEGREE).known
        has_gaps = known < self._discs[rung].sizes
        is_starved = self.present & has_gaps & (known < regression.SAMPLES_PER_TERM * comb(DEGREE + 2, 2))
        return np.where(is_starved, self.growth(rung + 1), growth) if is_starved.any() else growth

    def gain_from(self, degree: int) -> Floats:
        """As `growth`, for how much the second disc's variance falls from a degree to the next even one."""
        return self._growth(self._fitted(1, degree + 2), self._fitted(1, degree))

    def gain_in_detail(self) -> Floats:
        """As `growth`, for how much less of a field twice the degree misses, in twice the first disc."""
        if self._values is None:
            return np.zeros(len(self.spacing))
        gain = self.variance(0) / np.maximum(self.variance(1, 2 * DEGREE), self._floor)
        return np.log(np.clip(gain, 0.7, MOST_HIDDEN))

    def _growth(self, inner: _Residuals, outer: _Residuals) -> Floats:
        telling = (inner.variance > self._floor) & (inner.freedom >= 3) & (outer.freedom > 1.3 * inner.freedom)
        ratio = np.divide(outer.variance, inner.variance, out=np.full(len(telling), NO_PLATEAU), where=telling)
        return np.log(np.clip(ratio, 0.7, NO_PLATEAU))

    def narrow_growth(self) -> Floats:
        """The growth over the first two steps, which is 0 for white noise. The first is the less hidden by signal."""
        return (3 * self.growth(0) + self.growth(1)) / 4

    def starts_like_noise(self) -> Bools:
        """The discs in which the first three rungs leave room for correlated noise."""
        finest = self.variance(0)
        return (
            (self.variance(1) < FIRST_GROWTH * finest)
            & (self.variance(2) < np.minimum(MOST_HIDDEN * finest, self._ceiling))
            & (finest > self._floor)
        )

    def quickening(self) -> Floats:
        """How far the growth rises above its first step. For noise it only falls; where detail sets in, it rises."""
        return np.maximum(self.growth(1), self.growth(2)) - self.growth(0)

    def wide_growth(self, rung: int) -> Floats:
        """The mean growth over two steps from a rung on, which is near 0 once the discs are wider than the noise."""
        possible = (self.variance(rung + 1) < self._ceiling) & self._is_spread
        return np.where(possible, (self.growth(rung) + self.growth(rung + 1)) / 2, np.log(NO_PLATEAU))

    def regression_on(self, other: "Ladder") -> tuple[Floats, Floats]:
        """For each disc, the mean square slope of these residuals against a scalar's, and the share that explains."""
        discs = self._discs[1]
        own = self._misses(1, self._fit(1, DEGREE, with_values=True))
        others = other._misses(1, other._fit(1, DEGREE, with_values=True))[0] * own.any(axis=0)
        spread = discs.sums(others**2) + np.finfo(float).tiny
        slope_squared = ((discs.sums(own * others) / spread) ** 2).mean(axis=0)
        return slope_squared, slope_squared * spread / (discs.sums(own**2).mean(axis=0) + np.finfo(float).tiny)

    @cached_property
    def _is_spread(self) -> Bools | bool:
        """The discs in which most samples of a field stand out from their neighbours, and not only those at jumps."""
        if self._values is None:  # the treads of a voxel mask's steps are flat
            return True
        discs = self._discs[2]
        squares = ((self._values - self._discs.cloud.averaged(self._values, 1)) ** 2).sum(axis=1)[discs.members]
        known = discs.sums(~np.isnan(squares) * 1.0)
        mean = discs.sums(np.nan_to_num(squares)) / np.maximum(known, 1)
        return discs.sums((squares > 0.05 * np.repeat(mean, discs.sizes)) * 1.0) > SPREAD * known

    def _fit(self, rung: int, degree: int, with_values: bool) -> Fits:
        given = self._discs.cloud.positions if self._values is None else self._values
        return regression.fit(self._discs[rung], None, given, degree, with_values=with_values)

    def _misses(self, rung: int, fits: Fits) -> Floats:
        """The (components, entries) residuals, which for positions are along the normal."""
        members = self._discs[rung].members
        cloud = self._discs.cloud
        if self._values is not None:
            return np.nan_to_num(fits.values - self._values.take(members, axis=0).T)
        fitted = np.einsum("ie,ei->e", fits.values, cloud.normals.take(members, axis=0))
        return (fitted - np.einsum("ni,ni->n", cloud.positions, cloud.normals)[members])[None]

    def _fitted(self, rung: int, degree: int) -> _Residuals:
        if (rung, degree) not in self._residuals:
            fits = self._fit(rung, degree, with_values=self._values is None)
            if self._values is None:
                squares = self._discs[rung].sums(self._misses(rung, fits)[0] ** 2)
            else:
                squares = fits.squares / self._values.shape[1]
            freedom = fits.usable - fits.ranks
            self._residuals[rung, degree] = _Residuals(squares / np.maximum(freedom, 1), freedom, fits.usable)
        return self._residuals[rung, degree]
