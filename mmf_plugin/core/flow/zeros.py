"""Critical points: from the cells round which a field winds to located, measured points.

Indices are only ever moved and added up here, never judged afresh, so their sum stays what it was.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.algebra.duals import Value, cross, dot, plain, stack
from mmf_plugin.core.curved.points import Formula, Points, evaluate
from mmf_plugin.core.flow import persistence, winding
from mmf_plugin.core.flow.flow import Flow
from mmf_plugin.core.flow.winding import Cells, Survey
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh

NEWTON_STEPS = 12
NEAR, EXACT = 0.02, 1e-7
"""Newton steps, in barycentric units, below which a place is better than the lattice's and is a true zero."""
RESOLUTION = 0.1, 0.5
"""Points closer than this share of their faces' size are one: the first for a continuous field, at most the second."""


class Zeros(NamedTuple):
    """Critical points in the repaired faces."""

    faces: Ints
    barycentric: Floats
    indices: Ints
    div: Floats
    curl: Floats
    strength: Floats
    still: Bools
    """For each face, whether the field is zero throughout it."""


def find(flow: Flow) -> Zeros:
    """Every isolated zero or pole of a field, and a point for each enclosed region of zeros that has an index."""
    mesh, survey = flow.geometry.mesh, winding.survey(flow)
    cells, error = _polished(flow, flow.formula, survey.cells, survey.divisions)
    regular = error < EXACT
    lost = np.flatnonzero(~regular)
    poles, pole_error = _polished(flow, _inverted(flow.formula), survey.cells.some(lost), survey.divisions)
    better = pole_error < error[lost] / 10
    cells.faces[lost[better]], cells.barycentric[lost[better]] = poles.faces[better], poles.barycentric[better]

    regions = _still_regions(mesh, survey.still)
    region = regions[mesh.faces[cells.faces]].max(axis=1)
    group = _groups(mesh, survey, cells, region)
    index = np.bincount(group, cells.indices).astype(int)
    index[group[_undefined(flow, survey, cells, regions, region)]] = 0

    places = _flat_positions(mesh, cells)
    centres = rowwise.sum_by(group, places, len(index)) / np.bincount(group)[:, None]
    off_centre = rowwise.lengths(places - centres[group])
    regular &= (cells.indices == index[group]) & (region < 0)

    def first_of_each(*keys: Floats | Bools) -> Ints:
        order = np.lexsort((*keys, group))
        return order[np.unique(group[order], return_index=True)[1]][index != 0]

    # A group stands where its most central member does, and has the derivatives of a true zero of its own index.
    chosen, typical = first_of_each(off_centre), first_of_each(off_centre, ~regular)
    points = Cells(cells.faces[chosen], cells.barycentric[chosen], index[index != 0])
    _centre_regions(mesh, points, regions, region[chosen])
    rates, exact = _mean_rates(flow, survey, points, regions, region[chosen]), cells.some(typical[regular[typical]])
    rates[:, regular[typical]] = evaluate(flow.geometry, _div_curl(flow.formula), exact.faces, exact.barycentric)[:, 0]
    strength = persistence.strengths(mesh, survey, points) if len(chosen) else np.empty(0)
    return Zeros(*points, rates[0], rates[1], strength, survey.still)


def _flat_positions(mesh: Mesh, cells: Cells) -> Floats:
    return np.einsum("nk,nki->ni", cells.barycentric, mesh.points[mesh.faces[cells.faces]])


def _polished(flow: Flow, formula: Formula, cells: Cells, divisions: int) -> tuple[Cells, Floats]:
    """Newton's method from each cell, and its shortest step. A cell with no zero close by stays where it is."""

    def newton_step(points: Points) -> Floats:
        a, b = (dot(formula(points.lifted), tangent) for tangent in points.lifted.tangents)
        with np.errstate(all="ignore"):
            step = np.array([a.d_s * b.value - b.d_s * a.value, b.d_r * a.value - a.d_r * b.value])
            step /= a.d_r * b.d_s - a.d_s * b.d_r
            return np.array([-step[0] - step[1], *step])

    mesh, active = flow.geometry.mesh, np.arange(len(cells.faces))
    best, least, now = cells.some(active), np.full(len(active), NEAR), cells
    start, reach = _flat_positions(mesh, cells), 2 * mesh.lengths[cells.faces].max(axis=1) / divisions
    for _ in range(NEWTON_STEPS):
        step = evaluate(flow.geometry, newton_step, now.faces, now.barycentric)[:, 0].T
        size = np.abs(step).max(axis=1)
        close = rowwise.lengths(_flat_positions(mesh, now) - start[active]) <= reach[active]
        going = close & (size < 1)
        active, size, now = active[going], size[going], _moved(mesh, now.some(going), step[going])
        better = size < least[active]
        least[active[better]] = size[better]
        best.faces[active[better]], best.barycentric[active[better]] = now.faces[better], now.barycentric[better]
        active, now = active[size > 1e-12], now.some(size > 1e-12)
    return best, least


def _inverted(formula: Formula) -> Formula:
    """v / |v|^2, which has the direction of v, and a plain zero wherever v has a pole.

    A conduction velocity has poles, and this turns it back into the gradient that it came from.
    """

    def inverse(points: Points) -> Value:
        vectors = formula(points)
        square = dot(vectors, vectors)
        return vectors / (square + (plain(square) == 0))

    return inverse


def _moved(mesh: Mesh, cells: Cells, step: Floats) -> Cells:
    """Take a step. One that leaves its face ends on the edge, in the face beyond."""
    target = cells.barycentric + step
    where = np.maximum(target, 0)
    where /= where.sum(axis=1, keepdims=True)
    side = (target.argmin(axis=1) + 1) % 3
    twin, faces = mesh.twin[3 * cells.faces + side], cells.faces.copy()
    over = np.flatnonzero((target.min(axis=1) < 0) & (twin >= 0))
    t, twin = where[over, side[over]], twin[over]
    faces[over], where[over] = twin // 3, 0
    where[over, twin % 3], where[over, (twin + 1) % 3] = 1 - t, t
    return Cells(faces, where, cells.indices)


def _still_regions(mesh: Mesh, still: Bools) -> Ints:
    """For each vertex, the connected region of still faces that it belongs to, or -1."""
    corners, regions = mesh.faces[still], np.full(len(mesh.points), -1)
    regions[corners] = halfedges.components(len(regions), corners.ravel(), halfedges.heads(corners))[corners]
    return regions


def _groups(mesh: Mesh, survey: Survey, cells: Cells, region: Ints) -> Ints:
    """Label the cells that cannot be told apart.

    A zero on a vertex of a field that jumps a little between faces is a knot of small zeros of both signs,
    about as wide as the jump is large.
    """
    places, corners = _flat_positions(mesh, cells), mesh.faces[cells.faces]
    reach = np.clip(2 * survey.jump[cells.faces], *RESOLUTION) * np.sqrt(2 * mesh.areas[cells.faces])
    near = KDTree(places).query_ball_point(places, reach)
    a = np.repeat(np.arange(len(places)), [len(others) for others in near])
    b = np.fromiter((other for others in near for other in others), int)
    touching = (corners[a, :, None] == corners[b, None]).any(axis=(1, 2))  # and not just facing across a gap
    inside = np.flatnonzero(region >= 0)
    _, first, label = np.unique(region[inside], return_index=True, return_inverse=True)
    a, b = np.concatenate([a[touching], inside]), np.concatenate([b[touching], inside[first[label]]])
    return halfedges.components(len(places), a, b)


def _undefined(flow: Flow, survey: Survey, cells: Cells, regions: Ints, region: Ints) -> Bools:
    """The cells that no loop of known, non-zero vectors surrounds."""
    mesh, open_sides = flow.geometry.mesh, flow.twin < 0
    on_rim = np.zeros(len(mesh.points), bool)
    on_rim[mesh.faces.ravel()[open_sides]] = True
    on_side = np.roll(cells.barycentric, 1, axis=1) < 1e-6
    on_corner = cells.barycentric > 1 - 1e-6
    touching = (on_side & open_sides.reshape(-1, 3)[cells.faces]) | (on_corner & on_rim[mesh.faces[cells.faces]])
    moving = np.bincount(mesh.piece, ~survey.still) > 0
    in_open_region = (region >= 0) & np.isin(region, regions[on_rim])
    return ~flow.known[cells.faces] | touching.any(axis=1) | in_open_region | ~moving[mesh.piece[cells.faces]]


def _centre_regions(mesh: Mesh, points: Cells, regions: Ints, region: Ints) -> None:
    """Move the point that stands for a still region to the region's most central vertex."""
    for point in np.flatnonzero(region >= 0):
        corners = np.flatnonzero(regions[mesh.faces.ravel()] == region[point])
        places = mesh.points[mesh.faces.ravel()[corners]]
        corner = corners[rowwise.lengths(places - places.mean(axis=0)).argmin()]
        points.faces[point], points.barycentric[point] = corner // 3, np.arange(3) == corner % 3


def _div_curl(field: Formula) -> Formula:
    """div and curl at a zero of the tangent part, where the frames' turning adds nothing."""

    def formula(points: Points) -> Floats:
        rates = np.zeros(1)
        for tangent, cotangent in zip(points.lifted.tangents, points.cotangents, strict=True):
            component = dot(field(points.lifted), tangent)
            slope = component.d_r * points.cotangents[0] + component.d_s * points.cotangents[1]
            rates = rates + stack([dot(slope, cotangent), dot(cross(slope, cotangent), points.normal)])
        return rates

    return formula


def _mean_rates(flow: Flow, survey: Survey, points: Cells, regions: Ints, region: Ints) -> Floats:
    """(2, points): flux and circulation per area, round the faces at each point's nearest vertex or its region."""
    mesh = flow.geometry.mesh
    count = len(mesh.points)
    hub = np.where(regions >= 0, count + regions, np.arange(count))[mesh.faces]
    own = np.where(region >= 0, count + region, mesh.faces[points.faces, points.barycentric.argmax(axis=1)])
    stars = sparse.csr_array((np.ones(hub.size, bool), (hub.ravel(), np.arange(hub.size) // 3)), (2 * count, len(hub)))
    patch = stars[own].tocoo()
    owner, sides = np.repeat(patch.row, 3), (3 * patch.col[:, None] + np.arange(3)).ravel()
    inner = (mesh.twin[sides] >= 0) & (hub[mesh.twin[sides] // 3] == own[owner, None]).any(axis=1)
    # The field is read outside the rim where it can be: in the face that holds a rotor or a pole it is least sure.
    smooth = (flow.twin[sides] >= 0) & ~flow.geometry.charts.crease[sides]
    transport = np.where(smooth, -survey.transport[flow.twin[sides]], survey.transport[sides]) * ~inner
    totals = [np.bincount(owner, part, len(own)) for part in (-transport.imag, transport.real)]
    return np.array(totals) / np.bincount(patch.row, mesh.areas[patch.col], len(own))
