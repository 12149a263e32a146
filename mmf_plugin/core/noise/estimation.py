"""Where samples are noisy, and by how much.

Noise is a plateau in the `ladder` of residuals. One centre can show a plateau by chance, or because it sits on a jump,
so neighbouring centres must agree. A map of the noise takes centres all over the surface. A spot check starts with a
few dozen, and is cheap enough to run on everything.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.noise import patches
from mmf_plugin.core.noise.clouds import Cloud
from mmf_plugin.core.noise.ladder import COUNTS, MOST_HIDDEN, Discs, Ladder

WHITE = np.log(1.3)
"""Noise is white where neighbouring centres' mean growth between the narrow discs is below this."""
CORRELATED = np.log(1.45)
"""It is correlated where their mean growth between the wide discs is below this."""
LEVEL = np.log(2)
"""A disc whose own growth is below this has mostly noise in its residual, and helps to measure it."""
OUTLYING = np.log(4)
"""Unless its variance is this far above its neighbours'."""
QUORUM = 4
"""The fewest centres that can agree."""
STILL_PRESENT = 0.25
"""Noise is taken to go on into neighbouring discs whose residual is at least this share of its variance."""
LEAST_SEEN = 0.1
"""Noise must show a plateau on this share of its region. Less is what detail gives by chance."""
NEIGHBOURHOOD = 3
"""The rung whose discs say which centres are neighbours."""
SPOTS = 40
CONCLUSIVE = 0.7
"""A spot check looks at `SPOTS` centres, and need look no further if this share of them show white noise."""
SECOND_LOOKS = 6
CENTRES_IN_A_SPOT = 8
"""Otherwise it looks all round the likeliest few, and only if some agree does it map the whole surface."""
FEWEST_SAMPLES = 300
"""On fewer samples than this, noise cannot be told from shape."""


@dataclass(frozen=True)
class Noise:
    """The noise in one field or in the vertices, at each sample or at each centre."""

    variance: Floats
    """The variance of one component. It is zero where no noise was found."""
    clump: Floats
    """Roughly how many neighbouring samples share their noise: 1 if it is white."""

    def __getitem__(self, rows: Ints | Bools | slice) -> "Noise":
        return Noise(self.variance[rows], self.clump[rows])

    @property
    def size(self) -> float:
        """The standard deviation, as a root mean square over all samples."""
        return float(np.sqrt(self.variance.mean()))

    def draws(self, columns: int, random: np.random.Generator) -> Floats:
        """(samples, columns) of white noise that, averaged over several edges, is as strong as this noise.

        Correlated noise has a long tail, such as the widest terraces of a voxel mask, which `clump` does not count.
        """
        shared_by = self.clump + 3 * (1 - 1 / self.clump)
        return np.sqrt(self.variance * shared_by)[:, None] * random.normal(size=(len(self.variance), columns))


class Finding(NamedTuple):
    """How much noise there is, and how much it matters."""

    size: float = 0.0
    """As `Noise.size`."""
    slope: float = 0.0
    """The noise's slope: in the vertices as it is, and in a field as a share of the signal's."""
    bending: float = 0.0
    """The noise as a multiple of the signal's own bending within three edges."""


class Survey:
    """Estimates the noise on a cloud, for any number of fields.

    A field is (samples, components) with NaN in gaps, or None for the positions themselves.
    """

    def __init__(self, cloud: Cloud) -> None:
        self.cloud = cloud

    @cached_property
    def _everywhere(self) -> tuple[Discs, sparse.csr_array, sparse.sparray]:
        """Centres all over the cloud, which of them are neighbours, and each one's weight at each sample."""
        cover = patches.cover(self.cloud, patches.radii_holding(self.cloud, COUNTS[NEIGHBOURHOOD]))
        shape = len(cover.centres), len(self.cloud)
        closeness = sparse.csr_array((cover.closeness, cover.members, cover.start), shape, copy=True)
        reached = closeness[:, cover.centres] > 0
        near = sparse.csr_array(reached + reached.T, dtype=float)
        return Discs(self.cloud, cover.centres, {NEIGHBOURHOOD: cover}), near, closeness.T.power(4)

    @cached_property
    def _spots(self) -> Discs:
        """A few centres. Neighbours are close in memory, so even steps through the samples spread them out."""
        return Discs(self.cloud, np.linspace(0, len(self.cloud) - 1, SPOTS).astype(int))

    def noise(self, values: Floats | None) -> Noise:
        """The noise at each sample."""
        if len(self.cloud) < FEWEST_SAMPLES:
            return Noise(np.zeros(len(self.cloud)), np.ones(len(self.cloud)))
        discs, near, to_samples = self._everywhere
        ladder = Ladder(discs, values)
        noise = _extended(_plateaus(ladder, near), ladder, near)
        variance = _pooled(to_samples, noise.variance, ladder.present)
        if values is not None:
            variance[np.isnan(values[:, 0])] = 0
        return Noise(variance, np.maximum(_pooled(to_samples, noise.clump, noise.variance), 1))

    def spot_check(self, values: Floats | None) -> Finding:
        """The noise as a whole. Unless it is partial or correlated, a large cloud takes no longer."""
        if len(self.cloud) < FEWEST_SAMPLES:
            return Finding()
        ladder = Ladder(self._spots, values)
        spots = max(ladder.present.sum(), QUORUM)
        level = ladder.present & (ladder.growth(1) < LEVEL)
        if level.sum() < LEAST_SEEN * spots:
            return Finding()
        if (ladder.present & (ladder.narrow_growth() < WHITE)).sum() > CONCLUSIVE * spots:
            variance = np.where(level, ladder.variance(1), np.median(ladder.variance(1)[level]))[ladder.present]
            return _finding(ladder, Noise(variance, np.ones(len(variance))), ladder.spacing[ladder.present], values)
        likeliest = np.argsort(np.where(level, ladder.growth(0) / 2 + ladder.growth(1), np.inf), kind="stable")[
            :SECOND_LOOKS
        ]
        if self._agreeing(likeliest, values) < SECOND_LOOKS / 3:
            return Finding()
        known = slice(None) if values is None else ~np.isnan(values[:, 0])
        return _finding(ladder, self.noise(values)[known], self.cloud.spacing[known], values)

    def _agreeing(self, spots: Ints, values: Floats | None) -> int:
        """At how many of these spots the centres all round agree on a plateau."""
        wide = Discs(self.cloud, self._spots.centres[spots])[NEIGHBOURHOOD]
        entries = wide.start[:-1, None] + (np.linspace(0, 0.8, CENTRES_IN_A_SPOT) * wide.sizes[:, None]).astype(int)
        ladder = Ladder(Discs(self.cloud, wide.members[entries.ravel()]), values)
        spot = np.arange(entries.size) // CENTRES_IN_A_SPOT
        seen = _plateaus(ladder, sparse.csr_array(spot[:, None] == spot, dtype=float))
        return int(np.count_nonzero(seen.variance[::CENTRES_IN_A_SPOT]))


def _finding(ladder: Ladder, noise: Noise, spacing: Floats, values: Floats | None) -> Finding:
    """Weigh the noise against the signal in a ladder's discs."""
    variance = noise.variance.mean()
    if not variance or not ladder.present.any():
        return Finding()
    bending = np.median((ladder.variance(0, degree=1) - ladder.variance(0))[ladder.present])
    if values is None:
        slope = np.mean(noise.variance / spacing**2)
    else:
        # For samples h apart, noise s has the slope s / h, and a slope g gives n samples the variance g^2 h^2 n / 4 pi.
        signal = (ladder.variance(2, degree=0) - ladder.variance(2))[ladder.present].mean() * 4 * np.pi / COUNTS[2]
        slope = np.mean(noise.variance / noise.clump) / max(signal, 1e-6 * variance)
    return Finding(noise.size, float(np.sqrt(slope)), float(np.sqrt(variance / max(bending, 1e-6 * variance))))


def _pooled(near: sparse.sparray, values: Floats, weights: Floats | Bools) -> Floats:
    """The weighted mean of the values in each row of `near`, or 0 where there is no weight."""
    return near @ (weights * values) / np.maximum(near @ (weights * 1.0), np.finfo(float).tiny)


def _typical(near: sparse.csr_array, variances: Floats, counted: Bools) -> Floats:
    """The mean of the counted variances near each centre, less those so far above the rest that they hold a jump."""
    logarithms = np.log(np.where(counted, variances, 1.0))
    for _ in range(2):
        counted = counted & (logarithms < _pooled(near, logarithms, counted) + OUTLYING)
    return _pooled(near, variances, counted)


def _plateaus(ladder: Ladder, near: sparse.csr_array) -> Noise:
    """The noise at the centres whose neighbourhoods agree on a plateau."""
    quorate = near @ (ladder.present * 1.0) >= QUORUM
    white = quorate & (_pooled(near, ladder.narrow_growth(), ladder.present) < WHITE)
    variance = white * _typical(near, ladder.variance(0), ladder.growth(0) < LEVEL)
    clump = np.ones(len(white))
    in_question = quorate & ~white & (_pooled(near, ladder.may_be_correlated() * 1.0, ladder.present) > 0.5)
    if in_question.sum() > LEAST_SEEN * (white.sum() + 1):
        growth = ladder.wide_growth()
        plateau = _typical(near, ladder.variance(3), growth < LEVEL)
        finest = _typical(near, ladder.variance(0), growth < LEVEL)
        correlated = quorate & (finest > 0) & (_pooled(near, growth, ladder.present) < CORRELATED)
        variance = np.where(correlated, plateau, variance)
        clump[correlated] = np.clip(plateau[correlated] / finest[correlated], 1, MOST_HIDDEN)
    return Noise(variance, clump)


def _extended(seen: Noise, ladder: Ladder, near: sparse.csr_array) -> Noise:
    """Carry noise on from where it was seen to where detail, a crease or the noise's own edge hides it."""
    variance = seen.variance
    clump = seen.clump
    while True:
        found = variance > 0
        offered = _pooled(near, variance, found)
        offered_clump = _pooled(near, clump, found)
        joins = ~found & (offered > 0) & (ladder.variance(1) * offered_clump > STILL_PRESENT * offered)
        if not joins.any():
            break
        variance = np.where(joins, offered, variance)
        clump = np.where(joins, offered_clump, clump)
    members = np.flatnonzero(found)
    region = connected_components(near[members][:, members], directed=False)[1]
    share_seen = np.bincount(region, seen.variance[members] > 0) / np.bincount(region)
    found[members] = share_seen[region] >= LEAST_SEEN
    return Noise(variance * found, np.where(found, clump, 1.0))
