"""Where a flow starts, ends and spins, and the lines that it follows.

`mesh`, `field`, `on`, `smoothing`, `normalize` and the surface's keywords are as for the filters. Nothing is
stored on the mesh.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin import checks
from mmf_plugin.arrays import Floats, Location
from mmf_plugin.core.curved.points import evaluate
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.flow import spreading, zeros
from mmf_plugin.core.flow.flow import Flow, make_flow
from mmf_plugin.core.flow.tracing import Tracer
from mmf_plugin.errors import FieldError, counted, listed, warn
from mmf_plugin.model import inputs
from mmf_plugin.model.surface import SurfaceOptions, surface_of

Kind = Literal["source", "sink", "saddle", "vortex"]

DEFAULT_SPACING, FINEST_SPACING, DEFAULT_LENGTH = 0.02, 1e-3, 10.0
"""In units of the square root of the surface's area."""


@dataclass(frozen=True, eq=False)
class CriticalPoint:
    """A place where a field has no direction."""

    position: Floats
    """On the curved surface."""
    face: int
    barycentric: Floats
    """The same place in the caller's numbering, as `Field.at` takes it."""
    index: int
    """How many times the field turns counter-clockwise on a counter-clockwise loop round the point."""
    kind: Kind
    div: float
    curl: float
    """At the point; or the means over the faces round it, where the field has no derivative there."""
    strength: float
    """The integral of |field| along the path on which the point cancels. For a gradient, a difference in potential."""

    def __repr__(self) -> str:
        place = ", ".join(f"{x:.6g}" for x in self.position)
        return f"<{self.kind} at ({place}): index {self.index}, strength {self.strength:.3g}>"


def critical_points(
    mesh: Any,
    field: Any,
    *,
    on: Location | None = None,
    smoothing: float | None = None,
    normalize: bool = False,
    **surface_options: Unpack[SurfaceOptions],
) -> list[CriticalPoint]:
    """The sources, sinks, saddles and vortices of a field's tangent part, strongest first.

    None is filtered out, so on a closed surface the indices sum to the Euler characteristic. Noise makes
    pairs of little `strength`. A negative index is a saddle; any other point is a vortex if |curl| > |div|.
    """
    domain, flow = _flow(mesh, field, on, smoothing, normalize, surface_options)
    found = zeros.find(flow)
    if still := int((found.still & flow.known).sum()):
        warn(f"The field is zero throughout {counted(still, 'face')}, where it has no isolated critical points")
    positions = evaluate(domain.geometry, lambda points: points.position, found.faces, found.barycentric)[:, 0].T
    faces, barycentric = domain.numbering.outward(found.faces, found.barycentric)
    points = []
    for k in np.lexsort((faces, -np.hypot(found.div, found.curl), -found.indices, -found.strength)):
        index, div, curl = int(found.indices[k]), float(found.div[k]), float(found.curl[k])
        kind: Kind = "saddle" if index < 0 else "vortex" if abs(curl) > abs(div) else "sink" if div < 0 else "source"
        place = positions[k].copy(), int(faces[k]), barycentric[k].copy()
        points.append(CriticalPoint(*place, index, kind, div, curl, float(found.strength[k])))
    return points


def streamlines(
    mesh: Any,
    field: Any,
    seeds: ArrayLike | None = None,
    length: float | None = None,
    *,
    spacing: float | None = None,
    on: Location | None = None,
    smoothing: float | None = None,
    normalize: bool = False,
    **surface_options: Unpack[SurfaceOptions],
) -> list[Floats]:
    """Lines that follow a field's tangent part on the curved surface, as (n, 3) arrays in the flow's direction.

    They end at boundaries, gaps and critical points.

    Args:
        seeds: (k, 3) points. Each gives one forward line, from the nearest point of the surface. Without
            them the lines are spread evenly.
        length: the arc length at which a line ends. With seeds it defaults to 10 sqrt(area).
        spacing: the distance between evenly spread lines. It defaults to sqrt(area) / 50.
    """
    length = None if length is None else checks.positive("length", length)
    spacing = None if spacing is None else checks.positive("spacing", spacing)
    if seeds is not None and spacing is not None:
        raise ValueError("spacing does not apply with seeds, each of which gives one line; pass one or the other")
    starts = None if seeds is None else _seed_array(seeds)
    domain, flow = _flow(mesh, field, on, smoothing, normalize, surface_options)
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


def _seed_array(seeds: ArrayLike) -> Floats:
    try:
        points = np.asarray(seeds, float)
    except (TypeError, ValueError):
        raise ValueError("seeds must be points in space, as an array of numbers of shape (k, 3)") from None
    points = points.reshape(-1, 3) if points.shape in ((3,), (0,)) else points
    if points.shape[1:] != (3,) or not np.isfinite(points).all():
        raise ValueError(f"seeds must be finite points in space, of shape (k, 3); their shape is {points.shape}")
    return points


def _flow(
    mesh: Any, field: Any, on: Location | None, smoothing: float | None, normalize: bool, chosen: SurfaceOptions
) -> tuple[Domain, Flow]:
    surface = surface_of(mesh, chosen, field)
    vectors = inputs.read(surface, field, "vector", on=on, smoothing=smoothing, normalize=normalize).field
    if vectors._frames not in (None, 1):
        raise FieldError(
            f"the field is a time series of {vectors._frames} frames; pass one at a time, such as field[0]"
        )
    missing = None if vectors._gaps is None else vectors._gaps.faces[0]
    return vectors._domain, make_flow(vectors._domain.geometry, vectors._formula, missing)
