"""Smoothing by a blend of the patches' polynomials (a partition of unity), at a given radius or at the best.

The blend at a sample is sum_k b_k p_k / sum_k b_k over the patches k that hold it, where b falls smoothly to zero at
a patch's rim. It reproduces polynomials, right up to a boundary or a crease.

To find the best radius, the patches double in area from one level to the next. A patch is accepted where its
polynomial differs from the estimate so far by no more than the noise left in that estimate explains (Lepski's rule).
So the radius grows wide where the signal is plain, and stays narrow at detail and jumps.
"""

from collections.abc import Iterator, Sequence
from math import comb
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.fit.slopes import ramp
from mmf_plugin.core.noise import patches, phases, regression
from mmf_plugin.core.noise.clouds import Cloud
from mmf_plugin.core.noise.estimation import TINY, Noise
from mmf_plugin.core.noise.patches import Patches
from mmf_plugin.core.runtime.compiling import kernel

NARROWEST = (30, 4)
"""The samples in a patch and the degree of its fit at the first level, which serves beside jumps and sharp detail."""
WIDER = (75, 6)
"""The same at the second level. Each later one has twice the samples."""
HIGHEST_DEGREE = 8
ACCEPTED = 0.6
REFUSED = 1.8
"""A patch is wholly accepted, or refused, where its mean square change is this many times the noise that is left."""
VETO = 0.5
"""What a refused patch counts for beside an accepted one. It is less, since its reason may lie at its far side."""
ORDERLY = (0.02, 0.04)
"""See `Estimate.lost_detail`. The measure is about 0.1 for what is removed of white noise, and 0.01 for a wave."""


class Level(NamedTuple):
    """Patches that cover a cloud, and how they are fitted."""

    cloud: Cloud
    cover: Patches
    radii: Floats
    """At each sample, the radius of the patches there."""
    degree: int


class _Sums(NamedTuple):
    """Sums over the patches at each sample, where b is a patch's weight in the blend and a its acceptance."""

    change: Floats
    """(samples, columns): b a (polynomial - estimate)."""
    accepted: Floats
    """b a."""
    refused: Floats
    """b (1 - a)."""
    leverage: Floats
    """b a (monomials / samples)."""


def level_sizes(samples: int) -> list[tuple[int, int]]:
    """The samples in a patch and its degree at each level, up to patches that hold everything."""
    count, degree = WIDER
    doublings = max(int(np.log2(3 * samples / count)), 0)
    return [NARROWEST, *((count * 2**level, degree) for level in range(doublings + 1))]


def level_holding(cloud: Cloud, count: int, degree: int) -> Level:
    """Patches of about `count` samples each."""
    radii = patches.radii_holding(cloud, count)
    return Level(cloud, patches.cover(cloud, radii), radii, degree)


def level_of_radius(cloud: Cloud, radius: float, order: int) -> Level:
    """Patches that smooth as much, and as accurately, as a fit of this order and radius round every sample.

    A patch's polynomial is used away from its centre too, so it needs the next even degree, and for that a wider disc.
    The disc is wider still where it would hold too few samples.
    """
    even = min(order - order % 2, HIGHEST_DEGREE)
    degree = min(even + 2, HIGHEST_DEGREE)
    widening = (degree + 3) / (even + 3)  # this leaves about as much noise in a derivative
    radii = np.maximum(patches.radii_holding(cloud, 1.6 * comb(degree + 2, 2)), widening * radius)
    return Level(cloud, patches.cover(cloud, radii), radii, degree)


class Estimate:
    """One step of a field on its way through the levels.

    Args:
        given: (samples, columns), with NaN in gaps.
        noise: its noise, or None to accept every patch.
        components: how many of the columns are the field. The rest are passengers, which get the same linear
            treatment and have no say in it.
        is_phase: whether the components are the cosine and sine of a phase.
    """

    def __init__(self, given: Floats, noise: Noise | None, components: int, is_phase: bool = False) -> None:
        self._given = np.ascontiguousarray(given)
        self._noise = noise
        self._components = components
        self._is_phase = is_phase
        self._known = ~np.isnan(given[:, 0])
        self._leverage = np.ones(len(given))
        self.values = self._given.copy()
        self.narrower = self._given.copy()
        """The values as they were before the last level that changed them."""
        self.radii = np.zeros(len(given))
        """The radius in effect at each sample."""
        self.growing: Bools = self._known if noise is None else self._known & (noise.variance > 0)
        """The samples at which a wider patch may still be accepted."""

    def widen(self, level: Level, along: Floats | None = None) -> None:
        """Take what is acceptable of a level's fits. With unit vectors `along`, only the change along them counts."""
        cover = level.cover
        weights = self._known[cover.members] * cover.closeness
        wanted = cover.sums(self.growing[cover.members] * cover.closeness) > 0.3 * cover.sums(weights)
        if self._noise is None:
            weights *= cover.closeness
        if self._is_phase:
            fits = phases.fit(level.cloud, cover, weights, self._given, level.degree, wanted)
        else:
            fits = regression.fit(cover, weights, self._given, level.degree, wanted)

        if self._noise is None:
            variance: Floats = np.ones(len(self.values))
            acceptance = (fits.ranks > 0) * 1.0
        else:
            variance = self._noise.variance
            left = variance * np.minimum(self._leverage * self._noise.clump, 1)
            directions = np.empty((0, 3)) if along is None else np.ascontiguousarray(along)
            excess = _excess(cover, fits.values[: self._components], fits.ranks, self.values, directions, left)
            acceptance = np.clip((REFUSED - excess) / (REFUSED - ACCEPTED), 0, 1)
        sums = _Sums(np.zeros(self.values.shape), *np.zeros((3, len(self.values))))
        _add_up(cover, fits.values, fits.ranks, acceptance, self.values, variance, sums)

        total = sums.accepted + VETO * sums.refused + np.finfo(float).tiny
        share = sums.accepted / total
        self.narrower += share[:, None] * (self.values - self.narrower)
        self.values = self.values + sums.change / total[:, None]
        self._leverage += sums.leverage / total - share * self._leverage
        self.radii += share * (level.radii - self.radii)
        if level.degree > NARROWEST[1]:  # a higher degree may yet succeed where the first level failed
            self.growing = share > 0.2

    def lost_detail(self, cloud: Cloud) -> Floats:
        """(samples, components): as much of what was removed as is too orderly to be noise.

        Waves a few edges long show the same plateau as noise. But in a wave, each sample's rise over the mean of its
        neighbours is a multiple of its own value. The measure is what that leaves of the rises, over what it explains.
        """
        removed = np.nan_to_num(self._given - self.values)[:, : self._components]
        rises = removed - cloud.averaged(removed, 1)
        products = np.column_stack([each.sum(axis=1) for each in (removed**2, removed * rises, rises**2)])
        of_removed, of_both, of_rises = cloud.averaged(products, 40).T
        explained = of_both**2 / (of_removed + TINY)
        return removed * (1 - ramp(np.minimum(of_rises - explained, explained) / (explained + TINY), ORDERLY))[:, None]


def widen_to_best(cloud: Cloud, estimates: Sequence[Estimate]) -> None:
    """Take estimates through the levels, which they share, until none grows any more."""
    for count, degree in while_growing(cloud, estimates):
        level = level_holding(cloud, count, degree)
        for estimate in estimates:
            if estimate.growing.any():
                estimate.widen(level)


def typical_radius(radii: Floats) -> float:
    """The median of the radii that are in effect, or 0 if none is."""
    return float(np.median(radii[radii > 0])) if radii.any() else 0.0


def while_growing(cloud: Cloud, estimates: Sequence[Estimate]) -> Iterator[tuple[int, int]]:
    """The `level_sizes`, for as long as some estimate can use another."""
    for size in level_sizes(len(cloud)):
        if not any(estimate.growing.any() for estimate in estimates):
            return
        yield size


@kernel
def _excess(cover: Patches, fitted: Floats, ranks: Floats, estimate: Floats, along: Floats, left: Floats) -> Floats:
    """For each patch, sum b (polynomial - estimate)^2 / sum b left, for one component; infinite if it has no fit."""
    excess = np.full(len(ranks), np.inf)
    for patch in np.flatnonzero(ranks):
        found = expected = 0.0
        for entry in range(cover.start[patch], cover.start[patch + 1]):
            sample = cover.members[entry]
            if not np.isnan(estimate[sample, 0]):
                square = projected = 0.0
                for column in range(len(fitted)):
                    change = fitted[column, entry] - estimate[sample, column]
                    square += change * change
                    if len(along):
                        projected += change * along[sample, column]
                blend = cover.closeness[entry] ** 3
                found += blend * (projected * projected if len(along) else square / len(fitted))
                expected += blend * left[sample]
        if expected > 0:
            excess[patch] = found / expected
    return excess


@kernel
def _add_up(
    cover: Patches, fitted: Floats, ranks: Floats, acceptance: Floats, estimate: Floats, variance: Floats, sums: _Sums
) -> None:
    """Add each patch to its members' sums. A member far less noisy than the patch as a whole keeps its own value."""
    for patch in range(len(ranks)):
        begin, end = cover.start[patch], cover.start[patch + 1]
        usable = 0
        mean_variance = 0.0
        for sample in cover.members[begin:end]:
            if acceptance[patch] > 0 and not np.isnan(estimate[sample, 0]):
                usable += 1
                mean_variance += variance[sample]
        mean_variance /= max(usable, 1)
        for entry in range(begin, end):
            sample = cover.members[entry]
            blend = cover.closeness[entry] ** 3
            taken = 0.0
            if usable and not np.isnan(estimate[sample, 0]):
                taken = blend * acceptance[patch] * min(4 * variance[sample] / mean_variance, 1.0)
                sums.accepted[sample] += taken
                sums.leverage[sample] += taken * ranks[patch] / usable
                for column in range(len(fitted)):
                    sums.change[sample, column] += taken * (fitted[column, entry] - estimate[sample, column])
            sums.refused[sample] += blend - taken
