"""Checking scattered samples, and finding their places on the surface."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.errors import FieldError, NoDataError, counted, listed, warn
from mmf_plugin.model import doubts
from mmf_plugin.model.options import FieldOptions
from mmf_plugin.model.samples import Samples
from mmf_plugin.model.steps import timed
from mmf_plugin.model.values import arranged, real_numbers, with_gaps_as_nan

FAR = 0.1
"""A sample is not on the surface if it is further off than this share of the surface's width."""
SHRUNK = 1 / 8
"""Samples in cm on a surface in mm, or in any smaller unit, span less than this share of it, round the origin."""


@dataclass(frozen=True)
class GivenSamples:
    """Samples as the caller numbered them."""

    points: Floats
    values: Samples
    """With a row for each point."""
    symmetry: int
    """0 for scalars and phases."""
    noise: Floats | None
    """The standard deviation of each, if the caller knows it."""


def checked_samples(
    points: ArrayLike, values: ArrayLike, noise: ArrayLike | None, options: FieldOptions
) -> GivenSamples:
    """The caller's arrays in one arrangement. Three values at each of three points are taken for vectors."""
    try:
        positions = real_numbers(points)
        numbers = real_numbers(values)
    except FieldError as error:
        complaint = f"points and values must be rectangular arrays of real numbers ({error})"
        raise FieldError(complaint) from None
    if positions.ndim != 2 or positions.shape[1] != 3:
        raise FieldError(f"points must have the shape (n, 3), not {positions.shape}")
    count = len(positions)
    if not count:
        raise FieldError("there are too few samples: none were given")
    is_vector = numbers.shape[-2:] == (count, 3) and numbers.ndim <= 3
    if not (is_vector or numbers.shape == (count, 1) or (numbers.shape[-1:] == (count,) and numbers.ndim <= 2)):
        raise FieldError(
            f"the values have shape {numbers.shape}, but {counted(count, 'point')} need ({count},) scalars or "
            f"({count}, 3) vectors, after any axis of steps"
        )
    if options.period is not None and is_vector:
        raise FieldError("period applies to a scalar phase, and these values are vectors")
    if options.symmetry > 1 and not is_vector:
        raise FieldError(f"symmetry={options.symmetry} applies to vectors; for an angle that wraps round, pass period")
    found = arranged(numbers, "vector" if is_vector else "scalar", {"vertices": count}, None)
    found, markers = with_gaps_as_nan(found)
    missing = found.missing | ~np.isfinite(positions.sum(axis=1, keepdims=True))
    if missing.all():
        raise NoDataError("there are too few samples: every one has NaN in its position or its value")
    if len(rows := np.flatnonzero(missing.any(axis=1))):
        warn(f"Left out {doubts.missing_data(rows, 'sample', markers)}: the position or the value is missing", "gaps")
    table = np.where(missing[:, :, None], np.nan, found.table)
    found = replace(found, table=table, steps=timed(found.steps, options.times), period=options.period)
    return GivenSamples(positions, found, options.symmetry if is_vector else 0, _noise(noise, missing.all(axis=1)))


def _noise(given: ArrayLike | None, is_left_out: Bools) -> Floats | None:
    if given is None:
        return None
    noise = real_numbers(given)
    if noise.shape not in ((), is_left_out.shape):
        raise ValueError(
            f"noise must be one number, or one for each of the {len(is_left_out):,} samples, not {noise.shape}"
        )
    noise = np.where(is_left_out, 0, noise)
    if len(bad := np.flatnonzero(~((noise >= 0) & np.isfinite(noise)))):
        raise ValueError(f"noise must be finite and at least 0, and is not for samples {listed(bad)}")
    return noise


def placed(domain: Domain, given: GivenSamples) -> tuple[Ints, Ints, Floats]:
    """The samples that have a value and are near the surface, with the repaired face and coordinates of each."""
    mesh = domain.mesh
    rows = np.flatnonzero(~np.isnan(given.values.table).all(axis=(1, 2)))
    faces, barycentric, distance = domain.locator.nearest(given.points[rows] - mesh.centre)
    width = 2 * rowwise.lengths(mesh.points - mesh.points.mean(axis=0)).max()
    far = distance > FAR * width
    if far.mean() > 0.5:
        raise FieldError(
            f"{far.sum():,} of the {counted(len(rows), 'sample')} are far from the surface: typically "
            f"{np.median(distance[far]):.3g} away, where the surface is {width:.3g} across. Check that the points "
            "are in the mesh's units and axes"
        )
    if far.any():
        warn(
            f"Left out {counted(far.sum(), 'sample')} ({listed(rows[far])}) far from the surface: up to "
            f"{distance.max():.3g} away, where the surface is {width:.3g} across. To use them, move them onto it"
        )
    _check_spread(mesh, given.points[rows[~far]], faces[~far], width)
    return rows[~far], faces[~far], barycentric[~far]


def _check_spread(mesh: Mesh, points: Floats, faces: Ints, width: float) -> None:
    """Points in smaller units lie on a surface that passes through the origin, but in one spot."""
    spread = float(np.linalg.norm(np.ptp(points, axis=0)))
    is_shrunk = rowwise.lengths(points).max() < SHRUNK * rowwise.lengths(mesh.points + mesh.centre).max()
    if not spread or not is_shrunk or spread > SHRUNK * width:
        return
    where = (
        f"The samples all lie within {spread:.3g} of each other, at the origin, where the surface is {width:.3g} across"
    )
    if spread < mesh.lengths[faces].max():
        raise FieldError(f"t{where[1:]}. That is less than an edge; check that the points are in the mesh's units")
    warn(f"{where}. Check that the points are in the mesh's units", "units")


def without_repeats(rows: Ints, positions: Floats, table: Floats, exact: bool) -> tuple[Ints, Floats]:
    """Which samples to keep, and their (samples, steps, components) values.

    A sample that is merely listed twice would suggest that there is no noise, so it counts once. Different values at
    one place are evidence of noise. If there is said to be none, they give way to their mean.
    """
    keys = np.round(positions / (1e-9 * np.abs(positions).max(initial=1e-100)))
    if not exact:
        keys = np.hstack([keys, np.nan_to_num(table.reshape(len(table), -1), nan=np.inf)])
    _, first, label = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    label = label.ravel()
    order = np.argsort(first)
    if not exact or len(first) == len(table):
        return first[order], table[first[order]]
    counts = rowwise.sum_by(label, ~np.isnan(table) * 1.0, len(first))
    means = rowwise.sum_by(label, np.nan_to_num(table), len(first)) / np.where(counts > 0, counts, np.nan)
    differs = (np.abs(table - means[label]) > 1e-9 * np.nanmax(np.abs(table))).any(axis=(1, 2))
    if differs.any():
        warn(
            f"Samples at the same place have different values ({listed(rows[differs])}), so with noise=0 the "
            "field passes through their mean"
        )
    return first[order], means[order]
