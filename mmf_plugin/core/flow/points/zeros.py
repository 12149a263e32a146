"""From the cells round which a field winds to located points.

Newton's method moves each cell to the zero in it. Cells that then cannot be told apart form a cluster, and each
cluster with a winding is one point. Windings are only moved and added up here, so their sum stays what it was.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.algebra.duals import Value, dot, plain, stack
from mmf_plugin.core.curved.points import Formula, Points
from mmf_plugin.core.flow.places import Places, face_sizes, joined
from mmf_plugin.core.flow.points.winding import Survey, on_halfedges
from mmf_plugin.core.flow.steady_field import SteadyField, face_frame
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh

NEWTON_STEPS = 12
NEAR = 0.02
"""A Newton step, in barycentric units, below which a place is better than the lattice's."""
EXACT = 1e-7
"""A Newton step below which a place is a true zero."""
RESOLUTION = 0.1
"""Points of a continuous field that are closer than this share of their faces' size are one."""
COARSEST_RESOLUTION = 0.5
"""The same where the field jumps most between faces."""
SLIP = 0.1
"""On the boundary, a field below this share of that at the next vertices is zero. A fit to values on the faces, or to
smoothed ones, is not exactly zero on a no-slip wall. Round a lone vortex on a square grid's edge the share is 0.28."""


@dataclass(frozen=True)
class Zeros:
    """Critical points in the repaired faces. Each array has a row for each."""

    places: Places
    windings: Ints
    regular: Bools
    """Whether the point is a simple zero, at which the field has a derivative."""
    exact_places: Places
    """Where to take that derivative. It differs from `places` only in a cluster of several cells."""
    region: Ints
    """The label in `Clusters.regions` of the still region that the point stands for, or -1."""

    def some(self, which: Ints | Bools) -> "Zeros":
        """A copy of the chosen ones."""
        return Zeros(
            self.places.some(which),
            self.windings[which],
            self.regular[which],
            self.exact_places.some(which),
            self.region[which],
        )

    def with_singular(self, places: Places, winding: int) -> "Zeros":
        """These points, followed by others at which the field has no derivative."""
        count = len(places.faces)
        return Zeros(
            joined([self.places, places]),
            np.append(self.windings, np.full(count, winding)),
            np.append(self.regular, np.zeros(count, bool)),
            joined([self.exact_places, places]),
            np.append(self.region, np.full(count, -1)),
        )


@dataclass(frozen=True)
class Clusters:
    """How the cells of a survey were gathered into points."""

    of_cell: Ints
    of_point: Ints
    """The cluster of each cell, and the cluster that each point stands for."""
    regions: Ints
    """For each vertex, the connected region of still faces and edges that it belongs to, or -1."""


def locate(field: SteadyField, survey: Survey) -> tuple[Zeros, Clusters]:
    """Every isolated zero or pole of a field, and a point for each enclosed region of zeros that has an index."""
    mesh = field.geometry.mesh
    places, regular = _zeros_or_poles(field, survey)
    regions = _still_regions(field, survey)
    region = regions[mesh.faces[places.faces]].max(axis=1)
    cluster = _clusters(mesh, survey, places, region)
    winding = np.bincount(cluster, survey.cells.windings).astype(int)
    winding[cluster[_unsurrounded(field, survey, places, regions, region)]] = 0

    positions = places.on_flat_faces(mesh)
    centres = rowwise.sum_by(cluster, positions, len(winding)) / np.bincount(cluster)[:, None]
    off_centre = rowwise.lengths(positions - centres[cluster])
    regular &= (survey.cells.windings == winding[cluster]) & (region < 0)

    def first_of_each(*keys: Floats | Bools) -> Ints:
        order = np.lexsort((*keys, cluster))
        return order[np.unique(cluster[order], return_index=True)[1]][winding != 0]

    # A cluster stands where its most central cell does, and has the derivative of a true zero of its own index.
    central = first_of_each(off_centre)
    typical = first_of_each(off_centre, ~regular)
    zeros = Zeros(places.some(central), winding[winding != 0], regular[typical], places.some(typical), region[central])
    _centre_regions(mesh, zeros, regions)
    return zeros, Clusters(cluster, cluster[central], regions)


def _zeros_or_poles(field: SteadyField, survey: Survey) -> tuple[Places, Bools]:
    """The best place for each cell of the survey, and whether it is a true zero."""

    def components(points: Points) -> Value:
        # A vector's components along X_r and X_s vanish where it does, and cost less than a frame.
        frame = points.tangents if field.symmetry == 1 else face_frame(points)
        return stack(list(field.components(points, *frame)))

    def inverted(points: Points) -> Value:
        # v / |v|^2 has a plain zero wherever v has a pole. It turns a conduction velocity back into a gradient.
        square = dot(field.formula(points), field.formula(points))
        return components(points) / (square + (plain(square) == 0))

    starts = survey.cells.places
    divisions = survey.numbering.lattice.divisions
    places, error = _newton(field, components, starts, divisions)
    lost = np.flatnonzero(error >= EXACT)
    poles, pole_error = _newton(field, inverted, starts.some(lost), divisions)
    better = pole_error < error[lost] / 10
    places.put(lost[better], poles.some(better))
    return places, error < EXACT


def _newton(field: SteadyField, pair: Formula, starts: Places, divisions: int) -> tuple[Places, Floats]:
    """Newton's method for a common zero of two scalars, from each start. Returns the places and their errors.

    The error is the length of the shortest step taken. A start with no zero within two cells stays where it is.
    """

    def newton_step(points: Points) -> Floats:
        # Cramer's rule for  [a_r a_s; b_r b_s] (d_r, d_s) = -(a, b).
        values = pair(points.lifted)
        a, b = values[0], values[1]
        with np.errstate(all="ignore"):
            determinant = a.d_r * b.d_s - a.d_s * b.d_r
            d_r = (a.d_s * b.value - b.d_s * a.value) / determinant
            d_s = (b.d_r * a.value - a.d_r * b.value) / determinant
            return np.array([-d_r - d_s, d_r, d_s])

    mesh = field.geometry.mesh
    origins = starts.on_flat_faces(mesh)
    reach = 2 * mesh.lengths[starts.faces].max(axis=1) / divisions
    active = np.arange(len(starts.faces))
    best = starts.some(active)
    error = np.full(len(active), NEAR)
    current = starts
    for _ in range(NEWTON_STEPS):
        if not len(active):
            break
        steps = current.values(field.geometry, newton_step).T
        sizes = np.abs(steps).max(axis=1)
        close = rowwise.lengths(current.on_flat_faces(mesh) - origins[active]) <= reach[active]
        going = close & (sizes < 1)
        active, sizes = active[going], sizes[going]
        current = _moved(mesh, current.some(going), steps[going])
        better = sizes < error[active]
        error[active[better]] = sizes[better]
        best.put(active[better], current.some(better))
        unsettled = sizes > 1e-12
        active, current = active[unsettled], current.some(unsettled)
    return best, error


def _moved(mesh: Mesh, places: Places, steps: Floats) -> Places:
    """Take a step. One that leaves its face ends on the edge, in the face beyond, whose field may differ."""
    targets = places.barycentric + steps
    inside = np.maximum(targets, 0)
    moved = Places(places.faces.copy(), inside / inside.sum(axis=1, keepdims=True))
    sides = (targets.argmin(axis=1) + 1) % 3
    twins = mesh.twin[3 * places.faces + sides]
    leaving = np.flatnonzero((targets.min(axis=1) < 0) & (twins >= 0))
    moved.put(leaving, on_halfedges(twins[leaving], moved.barycentric[leaving, sides[leaving]]))
    return moved


def patches_of(mesh: Mesh, faces: Ints | Bools) -> Ints:
    """For each vertex, a label for the connected patch of the chosen faces that it belongs to, or -1."""
    return _connected(mesh, mesh.faces[faces])


def _still_regions(field: SteadyField, survey: Survey) -> Ints:
    """For each vertex, a label for the chain or patch of edges with no flow that it belongs to, or -1.

    Between the vertices of a no-slip wall a fit is not quite zero, and has many zeros that the data does not have.
    """
    mesh = field.geometry.mesh
    speeds = survey.vertex_speed
    beside = np.zeros(len(speeds))
    np.maximum.at(beside, mesh.edge_ends, speeds[mesh.edge_ends[:, ::-1]])
    beside = np.minimum(beside, np.median(survey.face_speed))  # everything is slow beside a pole
    is_still = speeds <= 2 * field.floor + SLIP * beside * field.on_rim  # the survey's nudge is up to one floor
    in_still_face = np.bincount(mesh.edge, np.repeat(survey.still, 3)) > 0
    return _connected(mesh, mesh.edge_ends[is_still[mesh.edge_ends].all(axis=1) | in_still_face])


def _connected(mesh: Mesh, groups: Ints) -> Ints:
    """Label the vertices by how rows of two or three join them, with -1 for those in no row."""
    labels = np.full(len(mesh.points), -1)
    labels[groups] = halfedges.components(len(labels), groups.ravel(), halfedges.heads(groups))[groups]
    return labels


def _clusters(mesh: Mesh, survey: Survey, places: Places, region: Ints) -> Ints:
    """Label the cells that cannot be told apart: those that are very close, and those of one still region.

    A zero on a vertex of a field that jumps a little between faces is a knot of small zeros of both signs,
    about as wide as the jump is large.
    """
    positions = places.on_flat_faces(mesh)
    resolution = np.clip(2 * survey.jump[places.faces], RESOLUTION, COARSEST_RESOLUTION)
    near = KDTree(positions).query_ball_point(positions, resolution * face_sizes(mesh, places.faces))
    first = np.repeat(np.arange(len(positions)), [len(others) for others in near])
    second = np.fromiter((other for others in near for other in others), int)
    close = share_a_vertex(mesh, places.faces[first], places.faces[second])

    in_region = np.flatnonzero(region >= 0)
    _, leaders, label = np.unique(region[in_region], return_index=True, return_inverse=True)
    first = np.concatenate([first[close], in_region])
    second = np.concatenate([second[close], in_region[leaders[label]]])
    return halfedges.components(len(positions), first, second)


def share_a_vertex(mesh: Mesh, first: Ints, second: Ints) -> Bools:
    """Whether pairs of faces touch, and do not just face each other across a thin wall."""
    return np.asarray((mesh.faces[first, :, None] == mesh.faces[second, None]).any(axis=(1, 2)))


def _unsurrounded(field: SteadyField, survey: Survey, places: Places, regions: Ints, region: Ints) -> Bools:
    """The cells that no loop of known, non-zero vectors surrounds."""
    mesh = field.geometry.mesh
    in_open_region = (region >= 0) & np.isin(region, regions[field.on_rim])
    in_still_piece = (np.bincount(mesh.piece, ~survey.still) == 0)[mesh.piece[places.faces]]
    return ~field.known[places.faces] | field.touches_rim(*places) | in_open_region | in_still_piece


def _centre_regions(mesh: Mesh, zeros: Zeros, regions: Ints) -> None:
    """Move each point that stands for a still region to the region's most central vertex."""
    for point in np.flatnonzero(zeros.region >= 0):
        corners = np.flatnonzero(regions[mesh.faces.ravel()] == zeros.region[point])
        positions = mesh.points[mesh.faces.ravel()[corners]]
        corner = corners[rowwise.lengths(positions - positions.mean(axis=0)).argmin()]
        zeros.places.faces[point] = corner // 3
        zeros.places.barycentric[point] = reference.CORNERS[corner % 3]
