"""The critical points and streamlines of a quantity, in the caller's numbering and coordinates."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin import checks
from mmf_plugin.arrays import Floats
from mmf_plugin.core.curved.points import evaluate
from mmf_plugin.core.flow import spreading, zeros
from mmf_plugin.core.flow.flow import Flow, make_flow
from mmf_plugin.core.flow.tracing import Tracer
from mmf_plugin.errors import FieldError, counted, listed, warn
from mmf_plugin.model.features import CriticalPoint, PointKind
from mmf_plugin.model.quantity import Quantity

DEFAULT_SPACING, FINEST_SPACING, DEFAULT_LENGTH = 0.02, 1e-3, 10.0
"""In units of the square root of the surface's area."""


def critical_points(vectors: Quantity) -> list[CriticalPoint]:
    """The zeros of the tangent part, strongest first."""
    domain = vectors.domain
    flow = _flow(vectors)
    found = zeros.find(flow)
    if still := int((found.still & flow.known).sum()):
        warn(f"The field is zero throughout {counted(still, 'face')}, where it has no isolated critical points")
    positions = evaluate(domain.geometry, lambda points: points.position, found.faces, found.barycentric)[:, 0].T
    faces, barycentric = domain.numbering.outward(found.faces, found.barycentric)
    points = []
    for k in np.lexsort((faces, -np.hypot(found.div, found.curl), -found.indices, -found.strength)):
        index, div, curl = int(found.indices[k]), float(found.div[k]), float(found.curl[k])
        kind: PointKind = (
            "saddle" if index < 0 else "vortex" if abs(curl) > abs(div) else "sink" if div < 0 else "source"
        )
        place = positions[k].copy(), int(faces[k]), barycentric[k].copy()
        points.append(CriticalPoint(*place, index, kind, div, curl, float(found.strength[k])))
    return points


def streamlines(vectors: Quantity, starts: Floats | None, length: float | None, spacing: float | None) -> list[Floats]:
    """One line from each start, or else evenly spread lines."""
    domain = vectors.domain
    flow = _flow(vectors)
    size = math.sqrt(domain.mesh.areas.sum())
    if starts is None:
        spacing = checks.number("spacing", spacing or DEFAULT_SPACING * size, FINEST_SPACING * size)
        lines = spreading.spread(Tracer(flow), spacing, length or math.inf)
    else:
        length = length or DEFAULT_LENGTH * size
        faces, barycentric, distance = domain.locator.nearest(starts - domain.mesh.centre)
        if len(far := np.flatnonzero(distance > domain.mesh.lengths[faces].max(axis=1))):
            warn(
                f"The surface is up to {distance.max():.3g} away from {counted(len(far), 'seed')} ({listed(far)}); "
                "each line starts at the nearest point. Check that the seeds are in the mesh's units"
            )
        tracer = Tracer(flow)
        lines = [tracer.line(start, length) for start in np.column_stack([faces, barycentric[:, 1:]])]
    return [line + domain.mesh.centre for line in lines]


def seed_array(seeds: ArrayLike) -> Floats:
    try:
        points = np.asarray(seeds, float)
    except (TypeError, ValueError):
        raise ValueError("seeds must be points in space, as an array of numbers of shape (k, 3)") from None
    points = points.reshape(-1, 3) if points.shape in ((3,), (0,)) else points
    if points.shape[1:] != (3,) or not np.isfinite(points).all():
        raise ValueError(f"seeds must be finite points in space, of shape (k, 3); their shape is {points.shape}")
    return points


def _flow(vectors: Quantity) -> Flow:
    if vectors.step_count > 1:
        raise FieldError(f"the field is a time series of {vectors.steps} frames; pass one at a time, such as field[0]")
    missing = None if vectors.gaps is None else vectors.gaps.faces[0]
    return make_flow(vectors.domain.geometry, vectors.formula, missing)
