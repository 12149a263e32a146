"""What a click is on, told in the caller's own numbering and coordinates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.hosts import OwnCells
from mmf_plugin.hosts.base import unmasked
from mmf_plugin.model.flow.features import CriticalPoint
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
    origin = sampled.domain.mesh.origin
    face_name, triangles, weights = _face(sampled, picked.face)

    def position(from_centre: Floats) -> str:
        """In the caller's coordinates, with more digits for a mesh that is far from the origin."""
        place = from_centre + sampled.domain.mesh.centre
        place[np.abs(place) < 1e-12 * sampled.radius] = 0  # the rounding from taking the centre off and back on
        return _written(place, 6 + int(np.log10(max(1, np.abs(sampled.centre).max() / sampled.radius))))

    def values(on: Location, rows: Ints) -> Iterator[str]:
        for variable in variables:
            if (held := variable.values_at(on, rows, step)) is not None:
                is_one_value = len(held) == 1 or (held == held[0]).all()
                yield f"  {variable.name}: {_written(held[0] if is_one_value else np.tensordot(weights, held, 1))}"

    if (point := picked.point) is not None:
        derivatives = {"div": point.div, "curl": point.curl}
        return [
            f"{point.kind.capitalize()} at {position(point.position - sampled.domain.mesh.centre)}",
            f"  index: {written_index(point.index)}",
            f"  strength: {_written(point.strength)}",
            *(f"  {name}: {_written(value)}" for name, value in derivatives.items() if np.isfinite(value)),
            f"  in {face_name.lower()}",
        ]
    vertex = origin.faces[picked.face, picked.barycentric.argmax()]
    return [
        f"Vertex {vertex} at {position(origin.vertices[vertex])}",
        *values("vertices", np.array([vertex])),
        f"{face_name} at {position(weights @ origin.vertices[origin.faces[triangles]].mean(axis=1))}",
        *values("faces", triangles),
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


def _face(sampled: SampledSurface, triangle: int) -> tuple[str, Ints, Floats]:
    """The name of the caller's face that has a triangle, and all that face's triangles with their shares of its area.

    There are several if it is a quad or another polygon.
    """
    host = curved_mesh_of(sampled.surface).host
    cells = host.cells() if host is not None and host.exists() else OwnCells(0)
    if cells.parents is None or cells.areas is None or len(cells.parents) != len(sampled.domain.mesh.origin.faces):
        return f"Face {triangle}", np.array([triangle]), np.ones(1)
    triangles = np.flatnonzero(cells.parents == cells.parents[triangle])
    return f"Cell {cells.parents[triangle]}", triangles, cells.areas[triangles] / cells.areas[triangles].sum()


def _written(value: Any, digits: int = 6) -> str:
    numbers = unmasked(np.ma.ravel(value))
    texts = [str(n) if numbers.dtype.kind in "biu" else f"{n:.{digits}g}" for n in numbers]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"
