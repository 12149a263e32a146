"""Where samples are noisy, and by how much.

Noise is a plateau in the `ladder` of residuals. One centre can show a plateau by chance, or because it sits on a jump,
so centres are taken all over the surface, and neighbouring ones must agree.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.noise import clouds, patches
from mmf_plugin.core.noise.clouds import FEWEST_SAMPLES, Cloud
from mmf_plugin.core.noise.ladder import COUNTS, MOST_HIDDEN, Discs, Ladder

WHITE = np.log(1.3)
"""Noise is white where neighbouring centres' mean growth between the narrow discs is below this."""
QUICKENING = np.log(1.15)
"""It is correlated where the wide discs show a plateau, if the growth has not risen by more than this on the way."""
SHORT_WAVES = np.log(2.4)
"""Waves that are three or four edges long show such a plateau too, but a higher degree follows them. It gains a factor
of 5 to 80 on those, and at most 1.5 on correlated noise."""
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
FOLLOWS = 0.5
"""A field's noise comes from the heights of its samples where they explain this share of its residual."""
NEIGHBOURHOOD = 3
"""The rung whose discs say which centres are neighbours."""
CONCLUSIVE = 0.7
"""Once this share of the centres show noise, no other kind is looked for."""
COARSE = 6000
"""With fewer samples than this, higher degrees are tried too."""
TINY = np.finfo(float).tiny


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
    """The noise in the vertices as a multiple of the shape's own bending within three edges."""


class Survey:
    """Estimates the noise on a cloud, for any number of fields.

    A field is (samples, components) with NaN in gaps, or None for the positions themselves.
    """

    def __init__(self, cloud: Cloud) -> None:
        self.cloud = cloud

    @classmethod
    def of_vertices(cls, mesh: Mesh) -> "Survey":
        """That of a mesh's vertices, which ignores creases."""
        return cls(clouds.at_corners(mesh, mesh.faces))

    @cached_property
    def _everywhere(self) -> tuple[Discs, sparse.csr_array, sparse.sparray]:
        """Centres all over the cloud, which of them are neighbours, and each one's weight at each sample."""
        cover = patches.cover(self.cloud, patches.radii_holding(self.cloud, COUNTS[NEIGHBOURHOOD]))
        shape = len(cover.centres), len(self.cloud)
        weights = sparse.csr_array((np.square(cover.closeness**2), cover.members, cover.start), shape)
        reached = weights[:, cover.centres] > 0
        near = sparse.csr_array(reached + reached.T, dtype=float)
        return Discs(self.cloud, cover.centres, {NEIGHBOURHOOD: cover}), near, weights.T

    @cached_property
    def in_positions(self) -> Noise:
        """The noise in the cloud's own positions."""
        return self.noise(None)

    @cached_property
    def roughness(self) -> Finding:
        """How much that is."""
        return self.finding(self.in_positions, None)

    def noise(self, values: Floats | None, heights: Floats | None = None) -> Noise:
        """The noise at each sample. `heights` says how far off the surface each was taken, if that is known."""
        none = Noise(np.zeros(len(self.cloud)), np.ones(len(self.cloud)))
        if len(self.cloud) < FEWEST_SAMPLES:
            return none
        discs, near, to_samples = self._everywhere
        ladder = Ladder(discs, values)
        seen = _plateaus(ladder, near)
        if len(self.cloud) < COARSE and (seen.variance > 0).mean() < CONCLUSIVE:
            seen = _with_high_degrees(seen, ladder, near)
        if values is not None and heights is None and seen.variance.any():
            # A field that follows the bumps of the very surface on which it is analysed is true to that surface.
            explained = ladder.regression_on(Ladder(discs, None))[1]
            seen = Noise(seen.variance * (_pooled(near, explained, ladder.present) < FOLLOWS), seen.clump)
        noise = _extended(seen, ladder, near)
        if values is not None and heights is not None:
            noise = _with_heights(noise, ladder, Ladder(discs, heights[:, None]), near)
        if not noise.variance.any():
            return none
        variance = _pooled(to_samples, noise.variance, ladder.present)
        if values is not None:  # an exact zero was set, as on a vessel's cap, and not measured
            variance[np.isnan(values[:, 0]) | ~values.any(axis=1)] = 0
        return Noise(variance, np.maximum(_pooled(to_samples, noise.clump, noise.variance), 1))

    def finding(self, noise: Noise, values: Floats | None) -> Finding:
        """Weigh the noise that was found in some values against their signal."""
        if not noise.variance.any():
            return Finding()
        known = slice(None) if values is None else ~np.isnan(values[:, 0])
        noise = noise[known]
        variance = noise.variance.mean()
        ladder = Ladder(self._everywhere[0], values)
        if not ladder.present.any():  # every piece is too small to show a signal to weigh it against
            return Finding()
        if values is not None:
            # For samples h apart, noise s has the slope s / h, and a slope g gives n samples the variance
            # g^2 h^2 n / 4 pi.
            signal = (ladder.variance(2, degree=0) - ladder.variance(2))[ladder.present].mean() * 4 * np.pi / COUNTS[2]
            slope = np.mean(noise.variance / noise.clump) / max(signal, 1e-6 * variance)
            return Finding(noise.size, float(np.sqrt(slope)))
        slope = np.mean(noise.variance / self.cloud.spacing**2)
        bending = np.median((ladder.variance(0, degree=1) - ladder.variance(0))[ladder.present])
        return Finding(noise.size, float(np.sqrt(slope)), float(np.sqrt(variance / max(bending, 1e-6 * variance))))


def _pooled(near: sparse.sparray, values: Floats, weights: Floats | Bools) -> Floats:
    """The weighted mean of the values in each row of `near`, or 0 where there is no weight."""
    return near @ (weights * values) / np.maximum(near @ (weights * 1.0), TINY)


def _typical(near: sparse.csr_array, variances: Floats, counted: Bools) -> Floats:
    """The mean of the counted variances near each centre, less those so far above the rest that they hold a jump."""
    logarithms = np.log(np.where(counted, variances, 1.0))
    for _ in range(2):
        counted = counted & (logarithms < _pooled(near, logarithms, counted) + OUTLYING)
    return _pooled(near, variances, counted)


def _plateaus(ladder: Ladder, near: sparse.csr_array) -> Noise:
    """The noise at the centres whose neighbourhoods agree on a plateau."""

    def agreed(values: Floats | Bools) -> Floats:
        return _pooled(near, values * 1.0, ladder.present)

    quorate = near @ (ladder.present * 1.0) >= QUORUM
    white = quorate & (agreed(ladder.narrow_growth()) < WHITE)
    variance = white * _typical(near, ladder.variance(0), ladder.growth(0) < LEVEL)
    clump = np.ones(len(white))
    in_question = quorate & (agreed(ladder.starts_like_noise()) > 0.6)
    is_white_enough = (in_question & ~white).sum() <= LEAST_SEEN * (white.sum() + 1)
    if is_white_enough or in_question.sum() <= LEAST_SEEN * quorate.sum():
        return Noise(variance, clump)

    # Where the ladder starts like noise and never quickens, a later plateau is correlated noise. Once that has been
    # seen, any such plateau is, though on the wide terraces of a voxel mask the narrow discs miss nothing at all.
    in_question &= (agreed(ladder.quickening()) < QUICKENING) & (agreed(ladder.growth(2)) < LEVEL)
    if in_question.sum() <= LEAST_SEEN * quorate.sum():
        return Noise(variance, clump)
    quorate &= agreed(ladder.gain_in_detail()) < SHORT_WAVES
    finest = _typical(near, ladder.variance(0), ladder.starts_like_noise())
    for rung in ladder.wide_rungs:
        growth = ladder.wide_growth(rung)
        level = quorate & (agreed(growth) < ladder.plateau)
        if (level & in_question).sum() > LEAST_SEEN * quorate.sum():
            plateau = _typical(near, ladder.variance(rung + 1), growth < LEVEL)
            level &= (~white | in_question) & (clump == 1)
            variance = np.where(level, plateau, variance)
            clump[level] = np.maximum(plateau / np.maximum(finest, plateau / MOST_HIDDEN + TINY), 1)[level]
            if (clump > 1)[in_question].mean() > CONCLUSIVE:
                break
    return Noise(variance, clump)


def _with_high_degrees(seen: Noise, ladder: Ladder, near: sparse.csr_array) -> Noise:
    """Add the white noise that shows only beyond degree 6, where raising the degree no longer helps."""
    gain = ladder.gain_from(6)
    stalls = (near @ (ladder.present * 1.0) >= QUORUM) & (_pooled(near, gain, ladder.present) < WHITE)
    variance = stalls * _typical(near, ladder.variance(1, degree=6), gain < LEVEL)
    return Noise(np.where(seen.variance > 0, seen.variance, variance), seen.clump)


def _with_heights(noise: Noise, field: Ladder, heights: Ladder, near: sparse.csr_array) -> Noise:
    """Add the noise of a field that varies across the surface, and was sampled at vertices which were off it.

    What a fit misses of such a field is a multiple of what it misses of the heights, so no plateau is needed.
    """
    slope_squared, explained = field.regression_on(heights)
    follows = _pooled(near, explained, field.present) > FOLLOWS
    scatter = _pooled(near, heights.variance(2, degree=0), field.present)
    variance = follows * _pooled(near, slope_squared, field.present) * scatter
    finest = _pooled(near, heights.variance(0), field.present)
    clump = np.clip(scatter / (finest + TINY), 1, MOST_HIDDEN)
    return Noise(np.maximum(variance, noise.variance), np.where(variance > noise.variance, clump, noise.clump))


def _extended(seen: Noise, ladder: Ladder, near: sparse.csr_array) -> Noise:
    """Carry noise on from where it was seen to where detail, a crease or the noise's own edge hides it."""
    variance = seen.variance
    clump = seen.clump
    if not variance.any():
        return seen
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
    is_seen = seen.variance[members] > 0
    share_seen = np.bincount(region, is_seen) / np.bincount(region)
    evidence = is_seen * np.where(seen.clump[members] > 1, ladder.wide_evidence, 1)
    is_noise = np.bincount(region, evidence) / np.bincount(region) >= LEAST_SEEN
    if (in_doubt := is_noise & (share_seen < CONCLUSIVE)).any():
        is_noise &= ~(in_doubt & _has_eddies(Noise(variance, clump), ladder, members, region))
    found[members] = is_noise[region]
    return Noise(variance * found, np.where(found, clump, 1.0))


def _has_eddies(noise: Noise, ladder: Ladder, members: Ints, region: Ints) -> Bools:
    """For each region, whether what passes for white noise is detail, as in the currents of an ocean model.

    Discs that miss no more than the noise hold nothing else, so a higher degree should not help them. It gains at most
    a factor of 1.15 on noise, and 1.4 to 2.2 on such currents. The loudest count most, since the rounding of a calm sea
    beside them is truly white.
    """
    quartic, sextic = (ladder.variance(1, degree) for degree in (4, 6))
    is_quiet = ladder.present & (noise.clump == 1) & (quartic < noise.variance) & (sextic > 0)
    gain = np.log(np.divide(quartic, sextic, out=np.ones(len(quartic)), where=is_quiet).clip(0.5, MOST_HIDDEN))
    excess = np.bincount(region, (is_quiet * noise.variance * (gain - WHITE))[members])
    return (np.bincount(region, is_quiet[members]) >= QUORUM) & (excess > 0)
