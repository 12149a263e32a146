"""How much of a field has to be undone to remove each critical point.

The cost of a path is the integral of |field| along it. Points of opposite index cancel in pairs, cheapest
first, and a point may leave through the boundary instead. For a gradient the cheapest path is the
separatrix and its cost is the difference in potential, so this extends the persistence of a scalar's
critical points to any field.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.flow.winding import Cells, Survey
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh


def strengths(mesh: Mesh, survey: Survey, points: Cells) -> Floats:
    """The cost at which each point cancels. One that never does gets the cost of crossing its whole piece."""
    graph, nodes = _graph(mesh, survey, points), len(mesh.points) + np.arange(len(points.indices))

    def nearest(sources: Ints) -> tuple[Floats, Ints]:
        costs, _, source = dijkstra(graph, indices=sources, min_only=True, return_predecessors=True)
        return costs[nodes], source[nodes] - len(mesh.points)

    rim = mesh.faces.ravel()[(mesh.twin < 0) & ~mesh.cut]
    to_boundary = nearest(np.unique(rim))[0] if len(rim) else np.full(len(nodes), np.inf)
    charge, strength = points.indices.copy(), np.zeros(len(nodes))
    while True:
        cost, partner = np.full(len(nodes), np.inf), np.arange(len(nodes))
        for seekers, sought in ((charge > 0, charge < 0), (charge < 0, charge > 0)):
            if seekers.any() and sought.any():
                cost[seekers], partner[seekers] = (found[seekers] for found in nearest(nodes[sought]))
        leaving = (charge != 0) & (to_boundary <= cost) & np.isfinite(to_boundary)
        strength[leaving], charge[leaving] = to_boundary[leaving], 0
        waiting = np.flatnonzero((charge != 0) & np.isfinite(cost))
        if not len(waiting):
            break
        for a in waiting[np.argsort(cost[waiting], kind="stable")]:
            b = partner[a]
            if charge[a] * charge[b] < 0 and cost[a] <= cost[b] * (1 + 1e-9):  # each is the other's nearest
                charge[[a, b]] -= np.sign(charge[[a, b]]) * np.abs(charge[[a, b]]).min()
                strength[[a, b]] = cost[a]

    if len(left := np.flatnonzero(charge)):
        strength[left] = _diameters(mesh, graph, nodes[left])[mesh.piece[points.faces[left]]]
    return strength


def _diameters(mesh: Mesh, graph: sparse.csr_array, sources: Ints) -> Floats:
    """The cost of crossing each piece that holds a source, by going to the furthest vertex three times over."""
    ends = np.cumsum(np.bincount(mesh.vertex_piece)) - 1
    for _ in range(3):
        costs = dijkstra(graph, indices=sources, min_only=True)[: len(mesh.points)]
        sources = np.lexsort((costs, mesh.vertex_piece))[ends]
    return costs[sources]


def _graph(mesh: Mesh, survey: Survey, points: Cells) -> sparse.csr_array:
    """The mesh's edges, and spokes from each point to the corners of its face."""
    own, corners = mesh.owns_edge, mesh.faces[points.faces]
    spokes = mesh.points[corners] - points.barycentric[:, None] @ mesh.points[corners]
    spoke_lengths = rowwise.lengths(spokes) + 1e-9 * mesh.lengths[points.faces]
    costs = np.concatenate(
        [
            (mesh.lengths.ravel() * survey.edge_speed)[own],
            (spoke_lengths * survey.face_speed[points.faces, None]).ravel(),
        ]
    )
    tails = np.concatenate([mesh.faces.ravel()[own], len(mesh.points) + np.arange(corners.size) // 3])
    heads = np.concatenate([halfedges.heads(mesh.faces)[own], corners.ravel()])
    count = len(mesh.points) + len(corners)
    graph = sparse.csr_array((costs, (tails.astype(np.int32), heads.astype(np.int32))), (count, count))
    return graph + graph.T
