"""Distance along the curved surface.

libigl gives the exact distance over flat faces (Mitchell, Mount and Papadimitriou, 1987), which errs by a multiple of
the squared edge. So it is taken on the mesh, and again with each face cut in four on the curved surface, and
extrapolated as (4 fine - coarse) / 3.
"""

import igl
import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.core.making.subdivision import QUARTERS

_INSIDE = 1e-4
"""A source is kept this far inside its face, in barycentric coordinates, since libigl needs angles above 1e-5."""


def distances(space: NodalSpace, faces: Ints, barycentric: Floats) -> Floats:
    """At the vertices of a quadratic space, the distance from the nearest of some points. It is 0 on other pieces."""
    geometry = space.geometry
    mesh = geometry.mesh
    positions = np.empty((space.count, 3))
    positions[space.numbers] = np.moveaxis(geometry.nodes @ geometry.element.basis(space.element.nodes).T, 0, -1)
    # libigl's tolerances are made for a mesh of about unit size.
    size = np.sqrt(mesh.areas.sum())
    positions /= size

    in_quarters = barycentric @ np.linalg.inv(space.element.nodes[QUARTERS])
    quarter = in_quarters.min(axis=2).argmax(axis=0)
    fine_faces = space.numbers[:, QUARTERS].reshape(-1, 3)
    count = len(mesh.points)
    inside = in_quarters[quarter, np.arange(len(faces))]
    fine = _over_flat_faces(positions, fine_faces, 4 * faces + quarter, inside, count)
    coarse = _over_flat_faces(positions[:count], mesh.faces, faces, barycentric, count)
    return size * np.maximum((4 * fine - coarse) / 3, 0)


def _over_flat_faces(points: Floats, triangles: Ints, faces: Ints, barycentric: Floats, count: int) -> Floats:
    """The exact distance of the first so many points. libigl traces a path for each, which is most of its time."""
    points, triangles, sources = _with_sources(points, triangles.astype(np.int64), faces, barycentric)
    found = igl.exact_geodesic(points, triangles, VS=sources, VT=np.arange(count))
    return np.where(found < 1e99, found, 0)


def _with_sources(points: Floats, triangles: Ints, faces: Ints, barycentric: Floats) -> tuple[Floats, Ints, Ints]:
    """The same flat surface with a vertex at each source, and those vertices. A round cuts a face in three once."""
    sources = []
    while len(faces):
        at_corner = barycentric.max(axis=1) > 1 - 3 * _INSIDE
        sources.append(triangles[faces, barycentric.argmax(axis=1)][at_corner])
        faces, barycentric = faces[~at_corner], np.maximum(barycentric[~at_corner], _INSIDE)
        barycentric /= barycentric.sum(axis=1, keepdims=True)

        cut, first, which = np.unique(faces, return_index=True, return_inverse=True)
        new = len(points) + np.arange(len(cut))
        points = np.vstack([points, np.einsum("nk,nki->ni", barycentric[first], points[triangles[cut]])])
        thirds = np.where(reference.CORNERS[:, None] > 0, new[:, None], triangles[cut])  # k has corner k replaced
        numbers = np.vstack([cut, len(triangles) + np.arange(2 * len(cut)).reshape(2, -1)])
        triangles = np.vstack([triangles, *thirds[1:]])
        triangles[cut] = thirds[0]

        # Every source moves to the third that holds it. The one that was inserted is then at a corner.
        ratios = barycentric / barycentric[first][which]
        third, ratio = ratios.argmin(axis=1), ratios.min(axis=1, keepdims=True)
        barycentric = barycentric + ratio * (reference.CORNERS[third] - barycentric[first][which])
        faces = numbers[third, which]
    return points, triangles, np.unique(np.concatenate(sources))
