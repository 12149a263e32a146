"""Poisson's equation for a source that the caller gives."""

from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved.points import polynomial
from mmf_plugin.core.galerkin.fixing import Fixed, fixed_along_edges
from mmf_plugin.errors import FieldError, counted, warn
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.samples import Samples
from mmf_plugin.model.values import values_of, with_gaps_as_nan

_UNBALANCED = 0.05
"""A mean above this share of the source's RMS is more than sampling leaves of one that sums to zero."""


def read_fixed(curved: CurvedMesh, given: Any) -> Fixed:
    """The caller's `fixed`, which may be None."""
    geometry = curved.domain.geometry
    count = len(geometry.mesh.points)
    if given is None:
        return fixed_along_edges(geometry, np.full(count, np.nan))
    wanted = "fixed must have one value for each vertex, NaN where the solution is free"
    try:
        values: Samples = with_gaps_as_nan(values_of(curved, given, "scalar", "vertices")[0])[0]
    except FieldError as error:
        raise FieldError(f"{wanted}: {error}") from None
    if values.steps:
        raise FieldError(f"{wanted}, but it holds several steps")
    at_charts = values.on_surface(curved.domain).table.ravel()
    with np.errstate(invalid="ignore"):
        sums = rowwise.sum_by(geometry.charts.vertex, np.c_[np.nan_to_num(at_charts), ~np.isnan(at_charts)], count)
        return fixed_along_edges(geometry, sums[:, 0] / sums[:, 1])


def solution(source: Quantity, fixed: Fixed) -> tuple[Quantity, Floats]:
    """The solution, and for each step the largest mean that a piece with nothing fixed lost, over the source's RMS."""
    nodes = source.at_nodes()
    poisson = source.domain.poisson()
    mesh = source.domain.mesh
    balanced = poisson.centred(nodes.copy(), np.bincount(mesh.vertex_piece, fixed.vertices) == 0)
    sizes = np.sqrt((nodes**2).mean(axis=2) @ mesh.areas / mesh.areas.sum())
    lost = np.abs(nodes - balanced)[:, :, 0].max(axis=1) / np.where(sizes > 0, sizes, 1)
    return source.like(polynomial(poisson.solution(balanced, fixed))).but(continuous=True), lost


def warn_of_imbalance(lost: Floats, pieces: int) -> None:
    """Say so if the Laplacian of the solution is not the source."""
    if lost.max() > _UNBALANCED:
        where = "the surface" if pieces == 1 else f"some of the {counted(pieces, 'piece')}"
        warn(
            f"Nothing is fixed on {where}, so a source can be answered there only if its mean is zero. A mean of "
            f"{lost.max():.0%} of its RMS was removed; pass fixed= to hold the solution somewhere",
            "mean",
        )
