"""What a click is on, told in the caller's own numbering and coordinates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats, Location
from mmf_plugin.model.features import CriticalPoint
from mmf_plugin.model.surface import curved_mesh_of
from mmf_plugin.viewer.figures.marks import written_index
from mmf_plugin.viewer.figures.sampling import SampledSurface
from mmf_plugin.viewer.figures.tiles import Shape, Tile
from mmf_plugin.viewer.figures.variables import Variable


@dataclass(frozen=True, eq=False)
class Pick:
    """A point of the caller's mesh, and the critical point that is there if it was one that was clicked."""

    face: int
    barycentric: Floats
    place: Floats
    """In the coordinates of the figure's shape."""
    point: CriticalPoint | None = None


def pick(sampled: SampledSurface, tile: Tile, camera: Floats, at: Floats) -> Pick | None:
    """What is nearest to the camera at a point of a tile, which is given along the camera's right and up."""
    hit = _nearest_triangle(sampled.shape, camera, at)
    found = None
    depth = -np.inf
    if hit is not None:
        triangle, weights = hit
        place = weights @ sampled.points[sampled.shape.triangles[triangle]]
        found = Pick(*sampled.address_in(triangle, weights), place)
        depth = place @ camera[2]
    least_miss = np.inf
    for markers in tile.markers.values():
        for point, place in zip(markers.points, markers.places, strict=False):
            miss = np.linalg.norm(camera[:2] @ place - at)
            if miss < min(1.3 * markers.radius, least_miss) and place @ camera[2] + 3 * markers.radius > depth:
                found = Pick(point.face, point.barycentric, place, point)
                least_miss = float(miss)
    return found


def describe(picked: Pick, sampled: SampledSurface, variables: Sequence[Variable], step: int) -> list[str]:
    """Lines of text: a critical point, or the nearest vertex and the face with what each variable holds there."""
    mesh = sampled.domain.mesh
    digits = 6 + int(np.log10(max(1, np.abs(sampled.centre).max() / sampled.radius)))
    if (point := picked.point) is not None:
        return [
            f"{point.kind.capitalize()} at {_written(point.position, digits)}",
            f"  index: {written_index(point.index)}",
            f"  strength: {_written(point.strength)}",
            *(f"  {name}: {_written(v)}" for name, v in (("div", point.div), ("curl", point.curl)) if np.isfinite(v)),
            f"  in {_face_name(sampled, point.face).lower()}",
        ]

    def values(on: Location, row: int) -> Iterator[str]:
        for variable in variables:
            if (value := variable.value(on, row, step)) is not None:
                yield f"  {variable.name}: {_written(value)}"

    corners = mesh.origin.faces[picked.face]
    positions = mesh.origin.vertices[corners] + mesh.centre
    positions[np.abs(positions) < 1e-12 * sampled.radius] = 0  # the rounding from taking the centre off and back
    nearest = picked.barycentric.argmax()
    return [
        f"Vertex {corners[nearest]} at {_written(positions[nearest], digits)}",
        *values("vertices", corners[nearest]),
        f"{_face_name(sampled, picked.face)} at {_written(picked.barycentric @ positions, digits)}",
        *values("faces", picked.face),
    ]


def _nearest_triangle(shape: Shape, camera: Floats, at: Floats) -> tuple[int, Floats] | None:
    """The foremost triangle that covers a point of the picture, and the point's weights on its corners.

    With the point as the origin, a corner's weight is the signed area of the opposite side, over their sum.
    """
    seen = shape.points @ camera.T - [*at, 0]
    x, y, depths = seen.T[:, shape.triangles]
    areas = np.roll(x, -1, axis=1) * np.roll(y, -2, axis=1) - np.roll(x, -2, axis=1) * np.roll(y, -1, axis=1)
    covering = np.flatnonzero(((areas >= 0).all(axis=1) | (areas <= 0).all(axis=1)) & areas.any(axis=1))
    if not len(covering):
        return None
    weights = areas[covering] / areas[covering].sum(axis=1, keepdims=True)
    foremost = (weights * depths[covering]).sum(axis=1).argmax()
    return int(covering[foremost]), weights[foremost]


def _face_name(sampled: SampledSurface, face: int) -> str:
    """A triangle that is part of the caller's quad or polygon goes by that cell's number."""
    host = curved_mesh_of(sampled.surface).host
    parents = None if host is None or not host.exists() else host.cells().parents
    is_split = parents is not None and len(parents) == len(sampled.domain.mesh.origin.faces)
    return f"Cell {parents[face]}" if parents is not None and is_split else f"Face {face}"


def _written(value: Any, digits: int = 6) -> str:
    numbers = np.ravel(value)
    texts = [str(n) if numbers.dtype.kind in "biu" else f"{float(n):.{digits}g}" for n in np.ma.filled(numbers, np.nan)]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"
