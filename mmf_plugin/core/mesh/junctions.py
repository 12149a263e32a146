"""T-junctions: hairline cracks whose two sides have their vertices in different places."""

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.welding import CRACK


def find(points: Floats, faces: Ints, twin: Ints) -> tuple[Ints, Ints]:
    """Open halfedges, at most one of each face, and a vertex of the crack's other side that lies on each."""
    rim = np.flatnonzero(twin < 0)
    if not len(rim):
        return rim, rim
    ends = np.stack([faces.ravel()[rim], halfedges.heads(faces)[rim]], axis=1)
    start = points[ends[:, 0]]
    chord = points[ends[:, 1]] - points[ends[:, 0]]
    length = rowwise.lengths(chord)
    near = KDTree(points[ends.ravel()]).query_ball_point(start + chord / 2, length / 2 * (1 - CRACK))
    edge = np.repeat(np.arange(len(rim)), [len(found) for found in near])
    end = np.fromiter((end for found in near for end in found), int)

    # Both ends of the other open edge must lie on this one's line, so that it runs along the crack.
    offsets = points[ends[end // 2]] - start[edge, None]
    aside = rowwise.lengths(np.cross(offsets, chord[edge, None])).max(axis=1) / length[edge]
    vertex = ends.ravel()[end]
    on_edge = aside <= CRACK * np.minimum(length[edge], length[end // 2])
    on_edge &= (faces[rim[edge] // 3] != vertex[:, None]).all(axis=1)
    edge = edge[on_edge]
    vertex = vertex[on_edge]
    from_middle = rowwise.lengths(points[vertex] - (start + chord / 2)[edge])
    order = np.argsort(from_middle / length[edge], kind="stable")
    first = order[np.unique(rim[edge[order]] // 3, return_index=True)[1]]
    return rim[edge[first]], vertex[first]
