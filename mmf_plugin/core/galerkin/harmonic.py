"""The harmonic fields that a surface's topology allows, and the five-term split that they give."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.calculus.forms import Form
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.galerkin.poisson import Poisson, Problem
from mmf_plugin.core.mesh.manifold import Mesh


def dimension(mesh: Mesh) -> int:
    """2 g on a closed piece and 2 g + b - 1 on an open one, summed over the pieces."""
    genus, loops = mesh.topology()
    return int((2 * genus + np.maximum(loops - 1, 0)).sum())


def tangential_basis(poisson: Poisson) -> Floats:
    """(fields, faces, nodes): potentials, valid face by face, of orthonormal tangential harmonic fields.

    Each starts as the gradient of a function that jumps by 1 across a loop or a path between boundaries.
    That is free of curl and is not a gradient; removing its gradient part frees it of divergence too.
    """
    geometry = poisson.geometry
    rises = _closed_forms(geometry.mesh).reshape(-1, len(geometry.mesh.faces), 3)
    at_corners = np.cumsum(rises, axis=2) - rises
    nodes = at_corners @ geometry.element.nodes.T
    if len(nodes):
        jumping = forms.differential(nodes)
        problem = Problem(lambda points: forms.turn(points, jumping(points)))
        nodes -= poisson.potentials([problem], np.ones(len(nodes)))[0][0]
        basis = forms.differential(nodes)
        gram, _ = _products(poisson, basis, basis, len(nodes))
        nodes = np.tensordot(np.linalg.inv(np.linalg.cholesky(gram)), nodes, 1)
    return nodes


def split(poisson: Poisson, basis: Floats, field: Form, steps: int) -> tuple[Floats, Floats]:
    """Face-by-face potentials a and b of the tangential part grad a and the normal part J grad b of a field.

    Their sum is the field's projection on the two spaces together, which leaves the central part
    orthogonal to both (Poelke and Polthier, 2016). On a closed piece the two are one, called tangential.

    With b the basis and S_ij = (b_i, J b_j), the weights solve [[1, S], [S^T, 1]] w = [(field, b), (field, J b)].
    """
    mesh = poisson.geometry.mesh
    if not len(basis):
        nothing = np.zeros((steps, *basis.shape[1:]))
        return nothing, nothing
    is_open = np.bincount(mesh.piece, (mesh.twin < 0).reshape(-1, 3).any(axis=1)) > 0
    piece_of_field = mesh.piece[np.abs(basis).max(axis=2).argmax(axis=1)]
    with_rim = np.flatnonzero(is_open[piece_of_field])
    fields = forms.differential(basis)
    _, skew = _products(poisson, fields, fields, len(basis))
    along, across = _products(poisson, field, fields, len(basis))
    skew = skew[:, with_rim]
    gram = np.block([[np.eye(len(basis)), skew], [skew.T, np.eye(len(with_rim))]])
    weights = np.linalg.lstsq(gram, np.hstack([along, across[:, with_rim]]).T, rcond=1e-9)[0].T
    return np.tensordot(weights[:, : len(basis)], basis, 1), np.tensordot(weights[:, len(basis) :], basis[with_rim], 1)


def _products(poisson: Poisson, first: Form, second: Form, steps: int) -> Floats:
    """The matrices (a_i, b_j) and (a_i, J b_j) between all the steps of two forms.

    With a ^ b = a_r b_s - a_s b_r, a . b dA = (a ^ J b) dr ds, and so a . J b dA = -(a ^ b) dr ds.
    """
    elements = poisson.elements

    def integrate(points: Points) -> Floats:
        a_r, a_s = (a * elements.weights for a in first(points))
        plain = second(points)

        def wedge(b_r: Floats, b_s: Floats) -> Floats:
            return np.tensordot(a_r, b_s, ([1, 2], [1, 2])) - np.tensordot(a_s, b_r, ([1, 2], [1, 2]))

        return np.array([wedge(*forms.turn(points, plain)), -wedge(*plain)])

    return np.sum(over_faces(poisson.geometry, elements.barycentric, integrate, steps=steps), axis=0)


def _closed_forms(mesh: Mesh) -> Floats:
    """(forms, halfedges): a basis of the first cohomology, by the tree-cotree construction (Eppstein, 2003).

    Each form gives the rise along every halfedge, and these sum to zero round every face. An edge that is in
    neither a spanning tree of the vertices nor one of the faces has a form, which is 1 across the loop it closes.
    """
    tail = mesh.faces.ravel()
    own = np.flatnonzero(mesh.owns_edge)
    vertices = len(mesh.points)
    faces = len(mesh.faces)
    edges = len(own)
    first_faces = np.unique(mesh.piece, return_index=True)[1]
    ends = np.concatenate([tail, np.roll(mesh.faces, -1, axis=1).ravel()])
    tree = _parent_edges(vertices, edges, ends, np.tile(mesh.edge, 2), mesh.faces[first_faces, 0])

    # The dual tree grows inward from the boundary, and from one face of each closed piece.
    spare = np.ones(edges, bool)
    spare[tree[tree >= 0]] = False
    crossable = np.flatnonzero(spare[mesh.edge])
    rim = mesh.edge[crossable[mesh.twin[crossable] < 0]]
    closed = np.setdiff1d(np.arange(mesh.piece_count), mesh.piece[own[rim] // 3])
    roots = np.concatenate([faces + rim, first_faces[closed]])
    cotree = _parent_edges(faces, edges, crossable // 3, mesh.edge[crossable], roots)
    spare[cotree[cotree >= 0]] = False

    # The halfedge by which each face is left on the way to its root.
    exits = np.where(
        cotree >= 0, 3 * np.arange(faces) + (mesh.edge.reshape(-1, 3) == cotree[:, None]).argmax(axis=1), -1
    )
    rises = np.zeros((spare.sum(), len(tail)))
    for form, generator in zip(rises, own[spare], strict=True):
        for halfedge, sign in ((generator, 1), (mesh.twin[generator], -1)):
            while halfedge >= 0:  # what enters a face must leave it towards the root
                form[halfedge] += sign
                if (leaving := exits[halfedge // 3]) < 0:
                    break
                form[leaving] -= sign
                halfedge = mesh.twin[leaving]
    return rises


def _parent_edges(nodes: int, edges: int, node: Ints, edge: Ints, roots: Ints) -> Ints:
    """The edge through which a breadth-first search reaches each node, or -1 at a root.

    `node` and `edge` list the incidences. A root that is an edge is given as `nodes` plus its number.
    """
    top = nodes + edges
    rows = np.append(node, np.full(len(roots), top))
    columns = np.append(nodes + edge, roots)
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(top + 1, top + 1))
    parents = breadth_first_order(graph, top, directed=False)[1][:nodes]
    return np.where(parents == top, -1, parents - nodes)
