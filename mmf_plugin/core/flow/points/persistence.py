"""The strength of a gradient's critical points, as the persistence of its scalar.

The persistence of a minimum is how far the scalar has to rise on the lowest way to a lower place, and the saddle at
the top of that way shares it (Edelsbrunner, Letscher and Zomorodian, 2002). Maxima are the minima of the negative.
Noise of size e changes no persistence by more than 2 e, however many points it adds.

The pairs are found among the vertices, where that is exact and quick. Each pair, strongest first, then claims the
nearest critical points of the curved field and takes their values. The points left over are smaller than an edge,
or are saddles on a loop round a handle or a hole; they cancel along paths, as the points of any field do.
"""

from collections import defaultdict

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.flow.places import on_circles
from mmf_plugin.core.flow.points import cancellation, flooding
from mmf_plugin.core.flow.points.cancellation import NOBODY
from mmf_plugin.core.flow.points.winding import Survey
from mmf_plugin.core.flow.points.zeros import Zeros
from mmf_plugin.core.flow.steady_field import Potential, SteadyField

MINIMUM = 1
SADDLE = 0
MAXIMUM = -1
"""The shapes of a scalar at a critical point. The scalar times an extremum's shape has a minimum there."""
ROTOR = 2
"""A phase has no value at a rotor, which is therefore none of them."""

PROBE_RADIUS = 0.15
"""The circle on which a scalar is compared with its value at a point, as a share of the face's size."""
SEARCH_MARGIN = 12
"""How many vertices, beyond the size of its basin, are searched for the point that belongs to a pair."""

_NO_POINT = -1
_AT_RIM = -2


def shapes_at(field: SteadyField, potential: Potential, zeros: Zeros, laplacian: Floats) -> Ints:
    """Whether each point is a minimum, a maximum or a saddle. On a plateau the sign of `laplacian` decides."""
    geometry = field.geometry
    angles = np.arange(8) * (np.pi / 4)
    around = on_circles(geometry, zeros.places, PROBE_RADIUS, angles)[0].values(geometry, potential.formula)
    at_points = zeros.places.values(geometry, potential.formula)
    rise = potential.shortest(around.reshape(-1, len(angles)) - at_points[:, None]).mean(axis=1)
    rise = np.where(zeros.region >= 0, laplacian, rise)
    return np.where(zeros.windings < 0, SADDLE, np.where(rise < 0, MAXIMUM, MINIMUM))


def strengths(
    field: SteadyField,
    potential: Potential,
    at_vertices: Floats,
    survey: Survey,
    zeros: Zeros,
    shapes: Ints,
    regions: Ints,
) -> tuple[Floats, Ints]:
    """The persistence of each point, and the partner of each that was left over. `survey` is of the gradient."""
    mesh = field.geometry.mesh
    at_points = zeros.places.values(field.geometry, potential.formula)
    claims = _Claims(field, potential, at_vertices, at_points, zeros, shapes, regions)

    both = [flooding.basins(field.neighbours, shape * at_vertices, potential.period) for shape in (MINIMUM, MAXIMUM)]
    basins = flooding.Basins(*map(np.concatenate, zip(*both, strict=True)))
    basin_shapes = np.repeat([MINIMUM, MAXIMUM], [len(found.bottoms) for found in both])
    rounding = 1e-13 * np.abs(at_vertices).max()
    for basin in np.argsort(-basins.depths, kind="stable")[: np.count_nonzero(basins.depths > rounding)]:
        claims.claim_pair(int(basin_shapes[basin]), *(column[basin].item() for column in basins))
    strength = claims.strengths

    left = claims.unclaimed * np.sign(zeros.windings)
    costs, partners = cancellation.cancel(mesh, survey, zeros.places, left)
    # An extremum that no vertex shows is no deeper than the scalar varies there, wherever its partner lies.
    corners = mesh.faces[zeros.places.faces]
    variation = np.abs(potential.shortest(at_vertices[corners] - at_points[:, None])).max(axis=1)
    ceilings = np.where((np.abs(shapes) == 1) & (partners != NOBODY), variation, np.inf)
    paired = partners >= 0
    ceilings[paired] = np.minimum(ceilings[paired], ceilings[partners[paired]])
    costs = np.minimum(costs, ceilings)
    if not potential.period:
        # Nothing is stronger than the scalar's whole range, which is the strength of a point that never cancels.
        pieces = mesh.piece[zeros.places.faces]
        ranges = np.zeros(mesh.piece_count)
        np.maximum.at(ranges, mesh.vertex_piece[basins.bottoms], basins.depths)
        np.maximum.at(ranges, pieces, strength)
        costs = np.where((left != 0) & (partners == NOBODY), ranges[pieces], np.minimum(costs, ranges[pieces]))
    return np.maximum(strength, costs), partners


class _Claims:
    """Hands out the critical points of the curved field to the pairs that were found among the vertices."""

    def __init__(
        self,
        field: SteadyField,
        potential: Potential,
        at_vertices: Floats,
        at_points: Floats,
        zeros: Zeros,
        shapes: Ints,
        regions: Ints,
    ) -> None:
        self.strengths = np.zeros(len(shapes))
        self.unclaimed = np.abs(zeros.windings)
        """How many more pairs each point can be part of. A monkey saddle is part of two."""
        self._potential = potential
        self._neighbours = field.neighbours
        self._at_vertices = at_vertices
        self._at_points = at_points
        self._on_rim = field.on_rim
        self._beside: dict[tuple[int, int], list[int]] = defaultdict(list)
        """The points of each shape in the faces at each vertex, or in its still region."""
        corners = field.geometry.mesh.faces[zeros.places.faces]
        for point, (shape, region) in enumerate(zip(shapes.tolist(), zeros.region.tolist(), strict=True)):
            for vertex in (corners[point] if region < 0 else np.flatnonzero(regions == region)).tolist():
                self._beside[shape, vertex].append(point)

    def claim_pair(self, shape: int, bottom: int, top: int, depth: float, size: int, spills: bool) -> None:
        """Give its strength to the extremum and the saddle of one of `flooding.Basins`."""
        reach = size + SEARCH_MARGIN
        extremum = self._nearest(shape, bottom, reach)
        if extremum == _NO_POINT:  # thin triangles make pairs among the vertices that the field does not have
            return
        if spills:
            summit = self._nearest(SADDLE, top, reach if extremum == _AT_RIM else len(self._at_vertices))
        else:
            summit = self._nearest(-shape, top, SEARCH_MARGIN, claimed_too=True)
        strength = abs(depth + shape * (self._excess(summit, top) - self._excess(extremum, bottom)))
        for point in (extremum, summit) if spills else (extremum,):
            if point >= 0:
                self.unclaimed[point] -= 1
                self.strengths[point] = max(self.strengths[point], strength)

    def _nearest(self, shape: int, vertex: int, reach: int, claimed_too: bool = False) -> int:
        """The point of a shape that is the fewest edges from a vertex, unless the rim or `reach` comes first.

        Of several, an extremum is the most extreme, and a saddle the closest in value.
        """
        ring = [vertex]
        searched = {vertex}
        while ring:
            beside = (point for near in ring for point in self._beside.get((shape, near), ()))
            if found := [point for point in beside if claimed_too or self.unclaimed[point]]:
                excess = self._potential.shortest(self._at_points[found] - self._at_vertices[vertex])
                return found[np.argmin(np.abs(excess) if shape == SADDLE else shape * excess)]
            if self._on_rim[ring].any():
                return _AT_RIM
            if len(searched) > reach:
                break
            ring = sorted({other for near in ring for other in self._around(near).tolist()} - searched)
            searched.update(ring)
        return _NO_POINT

    def _around(self, vertex: int) -> Ints:
        return self._neighbours.indices[self._neighbours.indptr[vertex] : self._neighbours.indptr[vertex + 1]]

    def _excess(self, point: int, vertex: int) -> float:
        """The scalar at a point less that at the vertex which it stands for, within the variation round there."""
        if point < 0:
            return 0.0
        own = self._at_vertices[vertex]
        variation = np.abs(self._potential.shortest(self._at_vertices[self._around(vertex)] - own)).max()
        return float(max(-variation, min(variation, self._potential.shortest(self._at_points[point] - own))))
