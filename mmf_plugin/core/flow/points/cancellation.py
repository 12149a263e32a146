"""How much of a field has to be undone to remove each critical point.

The cost of a path is the integral of |field| along it. Points of opposite sign cancel in pairs, cheapest
first, and a point may leave through the boundary instead. For a gradient the cheapest path is the
separatrix and its cost is the difference in potential, so this extends the persistence of a scalar's
critical points to any field.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.flow.places import Places
from mmf_plugin.core.flow.points.winding import Survey
from mmf_plugin.core.mesh.manifold import Mesh

BOUNDARY = -1
NOBODY = -2
"""The partners of a point that leaves through the boundary, and of one that never cancels."""


class Cancellation(NamedTuple):
    """For each point, the cost at which it goes, and the point that it goes with."""

    costs: Floats
    """A point that never cancels has the cost of crossing its whole piece of the surface."""
    partners: Ints


def cancel(mesh: Mesh, survey: Survey, places: Places, charges: Ints) -> Cancellation:
    """Cancel points by their whole-numbered charges. A point with no charge is left out, at no cost."""
    count = len(charges)
    outcome = Cancellation(np.zeros(count), np.full(count, NOBODY))
    if not charges.any():
        return outcome
    graph = _cost_graph(mesh, survey, places)
    nodes = len(mesh.points) + np.arange(count)

    def cheapest_from(sources: Ints) -> tuple[Floats, Ints]:
        costs, _, source = dijkstra(graph, indices=sources, min_only=True, return_predecessors=True)
        return costs[nodes], source[nodes] - len(mesh.points)

    rim = mesh.faces.ravel()[(mesh.twin < 0) & ~mesh.cut]
    to_boundary = cheapest_from(np.unique(rim))[0] if len(rim) else np.full(count, np.inf)
    charges = charges.copy()
    while True:
        to_opposite = np.full(count, np.inf)
        opposite = np.arange(count)
        for seekers, sought in ((charges > 0, charges < 0), (charges < 0, charges > 0)):
            if seekers.any() and sought.any():
                costs, sources = cheapest_from(nodes[sought])
                to_opposite[seekers] = costs[seekers]
                opposite[seekers] = sources[seekers]

        leaving = (charges != 0) & (to_boundary <= to_opposite) & np.isfinite(to_boundary)
        charges[leaving] = 0
        outcome.costs[leaving] = to_boundary[leaving]
        outcome.partners[leaving] = BOUNDARY

        waiting = np.flatnonzero((charges != 0) & np.isfinite(to_opposite))
        if not len(waiting):
            break
        for point in waiting[np.argsort(to_opposite[waiting], kind="stable")]:
            other = opposite[point]
            mutual = to_opposite[point] <= to_opposite[other] * (1 + 1e-9)
            if mutual and charges[point] * charges[other] < 0:
                pair = [point, other]
                charges[pair] -= np.sign(charges[pair]) * np.abs(charges[pair]).min()
                outcome.costs[pair] = to_opposite[point]
                outcome.partners[pair] = other, point

    if len(left := np.flatnonzero(charges)):
        outcome.costs[left] = _diameters(mesh, graph, nodes[left])[mesh.piece[places.faces[left]]]
        outcome.partners[left] = NOBODY
    return outcome


def _diameters(mesh: Mesh, graph: sparse.csr_array, sources: Ints) -> Floats:
    """The cost of crossing each piece that holds a source, by going to the furthest vertex three times over."""
    last_of_piece = np.cumsum(np.bincount(mesh.vertex_piece)) - 1
    for _ in range(3):
        costs = dijkstra(graph, indices=sources, min_only=True)[: len(mesh.points)]
        sources = np.lexsort((costs, mesh.vertex_piece))[last_of_piece]
    return costs[sources]


def _cost_graph(mesh: Mesh, survey: Survey, places: Places) -> sparse.csr_array:
    """The costs of the mesh's edges, and of spokes from each point to the corners of its face.

    The nodes are the vertices, followed by the points.
    """
    corners = mesh.faces[places.faces]
    spokes = mesh.points[corners] - places.on_flat_faces(mesh)[:, None]
    spoke_lengths = rowwise.lengths(spokes) + 1e-9 * mesh.lengths[places.faces]  # SciPy drops an edge that costs 0
    spoke_costs = spoke_lengths * survey.face_speed[places.faces, None] ** (1 / survey.symmetry)
    edge_costs = (mesh.lengths.ravel() * survey.edge_speed ** (1 / survey.symmetry))[mesh.owns_edge]

    costs = np.concatenate([edge_costs, spoke_costs.ravel()])
    tails = np.concatenate([mesh.edge_ends[:, 0], len(mesh.points) + np.arange(corners.size) // 3])
    heads = np.concatenate([mesh.edge_ends[:, 1], corners.ravel()])
    count = len(mesh.points) + len(corners)
    graph = sparse.csr_array((costs, (tails.astype(np.int32), heads.astype(np.int32))), (count, count))
    return graph + graph.T
