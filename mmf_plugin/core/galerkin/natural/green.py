"""The free-space potential of the sources inside a patch, on its boundary (Bhatia, Pascucci and Bremer, 2014):

    u(x) = integral over the patch of G(x, y) div field(y) dA.

Each piece of a surface is a patch of its own. The divergence is the continuous polynomial that has the field's
weak divergence, so a jump of the field between two faces counts as a source. All faces are first summed by one
Gauss rule, through `multipole`. Those near x, where G is not smooth, are then done again by finer rules.
"""

from functools import cache

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.calculus.forms import Form
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Basis, Points, over_faces
from mmf_plugin.core.galerkin.elements import MASS, Outflow
from mmf_plugin.core.galerkin.natural.ambient import Ambient, ambient_of
from mmf_plugin.core.galerkin.natural.multipole import log_distance, log_sums
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.core.galerkin.screened import Screened
from mmf_plugin.core.runtime.threads import chunks, each

NEAR = 3.0
"""A face is near the points that are within this many of its radii from its centre."""
NEAR_DEGREE = 30
"""That of the rule for a near face on which the point does not lie."""
COLUMNS_AT_ONCE = 16
VALUES_AT_ONCE = 100_000

Rule = tuple[Basis, Floats]


def free_space_potentials(geometry: Geometry, turned: list[Form], steps: int) -> list[Floats | None]:
    """`Problem.held_at` for each of some fields, which are given as `Problem.turned`. None on a closed surface."""
    mesh = geometry.mesh
    element = geometry.element
    pieces = np.split(np.argsort(mesh.piece, kind="stable"), np.cumsum(np.bincount(mesh.piece))[:-1])
    ambients = [ambient_of(geometry, faces) for faces in pieces]
    is_open = (mesh.twin < 0).reshape(-1, 3)
    if not is_open.any():
        return [None] * len(turned)

    divergences = _divergences(geometry, turned, steps)
    on_side = element.nodes[:, [2, 0, 1]].T == 0
    on_rim = is_open @ on_side
    space = NodalSpace(geometry)
    potentials = np.zeros((space.count, len(divergences)))
    for faces, ambient in zip(pieces, ambients, strict=True):
        numbers = space.numbers[faces]
        targets, first = np.unique(numbers[on_rim[faces]], return_index=True)
        if len(targets):
            face, node = (indices[first] for indices in np.nonzero(on_rim[faces]))
            patch = _Patch(geometry, faces, ambient, geometry.nodes[:, faces[face], node])
            for columns in chunks(len(divergences), COLUMNS_AT_ONCE):
                own = divergences[columns, faces].transpose(1, 2, 0)
                potentials[targets, columns] = patch.by_one_rule(own) + patch.near_corrections(own, numbers, targets)
    polynomials = potentials[space.numbers[is_open.any(axis=1)]].transpose(2, 0, 1) / (2 * np.pi)
    return list(polynomials.reshape(len(turned), steps, -1, element.size))


def _divergences(geometry: Geometry, turned: list[Form], steps: int) -> Floats:
    """(fields x steps, faces, nodes): the d with (d, w) = <field . n, w> - (field, grad w) for every w."""
    mass = Screened(geometry, MASS)
    elements = mass.elements
    loads = np.empty((len(turned), steps, len(geometry.mesh.faces), geometry.element.size))

    def integrate(points: Points) -> None:
        for load, form in zip(loads, turned, strict=True):
            load[:, points.faces] = elements.loads(points, form)

    over_faces(geometry, elements.barycentric, integrate, steps=steps)
    for load, form in zip(loads, turned, strict=True):
        Outflow(elements, form, steps).remove_from(load, slice(None), slice(0, load.shape[1]))
    return mass.solve_loads(loads.reshape(-1, *loads.shape[2:]) @ -np.linalg.inv(elements.to_nodes).T)


class _Patch:
    """The integrals of 2 pi G times (faces, nodes, columns) densities over some faces, at (3, n) target points."""

    def __init__(self, geometry: Geometry, faces: Ints, ambient: Ambient, targets: Floats) -> None:
        self._geometry = geometry
        self._faces = faces
        self._ambient = ambient
        self._positions = targets.T
        self._targets = ambient.flattened(targets)
        self._rule = _gauss_rule(geometry.element, max(2 * geometry.element.degree, 8))

    def _sample(self, faces: Ints, rule: Rule) -> tuple[np.ndarray, Floats]:
        """(faces, points) each: z at a rule's points in some of the patch's faces, and each one's area."""
        basis, weights = rule
        faces = self._faces[faces]
        z = self._ambient.flattened(basis.apply(self._geometry.nodes[:, faces], 0, 0))
        return z, Points(self._geometry, faces, basis).jacobian[0] * weights

    def by_one_rule(self, densities: Floats) -> Floats:
        """(targets, columns)."""
        basis, weights = self._rule
        sources = np.empty((len(densities), len(weights)), complex)
        charges = np.empty((*sources.shape, densities.shape[2]))

        def sample(part: slice) -> Floats:
            sources[part], areas = self._sample(np.arange(part.start, part.stop), self._rule)
            charges[part] = areas[:, :, None] * (basis.matrix() @ densities[part])
            return np.tensordot(self._ambient.offset(sources[part]), charges[part], 2)

        of_sources = np.sum(each(sample, chunks(len(sources), VALUES_AT_ONCE // len(weights) // 4)), axis=0)
        of_targets = np.outer(self._ambient.offset(self._targets), charges.sum(axis=(0, 1)))
        return log_sums(self._targets, sources, charges) + of_sources + of_targets

    def near_corrections(self, densities: Floats, numbers: Ints, targets: Ints) -> Floats:
        """(targets, columns): what finer rules add. `numbers` and `targets` name the faces' nodes and the targets."""
        mesh = self._geometry.mesh
        element = self._geometry.element
        corners = mesh.points[mesh.faces[self._faces]]
        centres = corners.mean(axis=1)
        reach = NEAR * rowwise.largest(rowwise.lengths(corners - centres[:, None]))
        tree = KDTree(self._positions)
        near = np.flatnonzero(tree.query(centres, distance_upper_bound=reach.max())[0] < reach)
        total = np.zeros((len(targets), densities.shape[2]))

        def correct(part: slice) -> tuple[Ints, Floats]:
            found = tree.query_ball_point(centres[near[part]], reach[near[part]])
            face = np.repeat(near[part], [len(own) for own in found])
            target = np.concatenate(found).astype(int)
            matches = numbers[face] == targets[target, None]
            node = np.where(matches.any(axis=1), matches.argmax(axis=1), -1)
            weights = -self._weights(face, target, self._rule)
            for own in np.unique(node):
                rule = _gauss_rule(element, NEAR_DEGREE) if own < 0 else _singular_rule(element, int(own))
                weights[node == own] += self._weights(face[node == own], target[node == own], rule)
            return target, np.einsum("pn,pnc->pc", weights, densities[face])

        each(correct, chunks(len(near), 256), then=lambda found: np.add.at(total, *found))
        return total

    def _weights(self, face: Ints, target: Ints, rule: Rule) -> Floats:
        """(pairs, nodes): for pairs of a face and a target, the integral of 2 pi G with each nodal function.

        b(z) of the target is left out, since every rule integrates that part well.
        """
        faces, row = np.unique(face, return_inverse=True)
        z, areas = self._sample(faces, rule)
        offsets = self._ambient.offset(z)
        weights = np.empty((len(face), self._geometry.element.size))
        for part in chunks(len(face), VALUES_AT_ONCE // z.shape[1]):
            kernel = log_distance(z[row[part]] - self._targets[target[part], None]) + offsets[row[part]]
            weights[part] = (kernel * areas[row[part]]) @ rule[0].matrix()
        return weights


@cache
def _gauss_rule(element: reference.Triangle, degree: int) -> Rule:
    barycentric, weights = reference.quadrature(degree)
    return Basis(element, barycentric), weights


@cache
def _singular_rule(element: reference.Triangle, node: int) -> Rule:
    """A rule for a logarithm at a node of the rim (Duffy, 1982).

    The face is cut into triangles that meet at the node, and each is swept by rays from it. The distance along a
    ray is the square of a Gauss point, which makes r ln(r) dr smooth enough.
    """
    apex = element.nodes[node]
    parameters, weights = reference.edge_quadrature(element.degree + 10)
    distances = parameters[:, None, None] ** 2
    on_sides = reference.on_edges(parameters).reshape(3, -1, 3)
    shares = apex[[2, 0, 1]]  # of the face's area, between the apex and each side
    sides = np.flatnonzero(shares > 0)
    barycentric = np.concatenate([(apex + distances * (on_sides[side] - apex)).reshape(-1, 3) for side in sides])
    in_triangle = np.outer(2 * parameters**3 * weights, weights).ravel()
    return Basis(element, barycentric), np.outer(shares[sides], in_triangle).ravel()
