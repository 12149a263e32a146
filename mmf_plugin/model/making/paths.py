"""Distance and transport along shortest paths, from the places that the caller names."""

from typing import Any

import numpy as np

from mmf_plugin import checks
from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.curved.fitted import Gaps
from mmf_plugin.core.curved.points import sample_normals
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.core.making import geodesics, transport
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import MeshError, counted, listed, warn
from mmf_plugin.model import arithmetic, fitting
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.making.directing import unit_directions
from mmf_plugin.model.making.placing import FAR
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.samples import Samples
from mmf_plugin.model.values import values_of

_BYTES_PER_FACE = 80
"""libigl's intervals take about this many bytes times the number of faces to the power 1.5."""
_NORMAL = 0.1
"""A vector whose tangent part is less than this share of it has no direction that the caller can have meant."""


def distance(curved: CurvedMesh, sources: Any) -> Quantity:
    """The distance from the nearest source, with a gap on each piece that has none."""
    domain = curved.domain
    faces, barycentric, _ = _places(curved, "sources", sources)
    count = len(domain.mesh.faces)
    memory.require(int(_BYTES_PER_FACE * count**1.5), "the exact distance", count, domain.options.order)
    found = geodesics.distances(NodalSpace(domain.geometry, 2), faces, barycentric)
    if (gaps := _out_of_reach(domain, faces)) is not None:
        found[gaps.vertices[0]] = np.nan
    at_charts = found[None, domain.geometry.charts.vertex]
    return fitting.fit(domain, Samples.of(at_charts, "vertices", None)).through_charts(lambda: at_charts)


def transported(curved: CurvedMesh, source: Any, vector: Any) -> Quantity:
    """A vector's tangent part at the source, carried to every point of its piece."""
    domain = curved.domain
    faces, barycentric, count = _places(curved, "source", source)
    if count > 1:
        raise ValueError(f"source must be one vertex or one point, not {count}; give a point as three floats")
    given = np.array(checks.numbers("vector", vector))
    if given.shape != (3,):
        raise ValueError(f"vector must be three numbers, not {vector!r}")
    at_corners = sample_normals(domain.geometry, "vertices")[domain.geometry.charts.of_corner[faces]]
    normals = rowwise.unit(np.einsum("nk,nki->ni", barycentric, at_corners))
    length = float(rowwise.lengths(np.cross(normals, given)).max())
    if length <= _NORMAL * np.linalg.norm(given):
        raise ValueError(f"vector={given.tolist()} is zero or normal to the surface at the source; give a tangent one")
    numbers = transport.transported(domain.geometry, faces, barycentric, given)
    gaps = _out_of_reach(domain, faces)
    if gaps is not None:
        numbers[gaps.vertices[0, domain.geometry.charts.vertex]] = np.nan
    return arithmetic.scale(unit_directions(domain, numbers, 1), length)


def _places(curved: CurvedMesh, keyword: str, given: Any) -> tuple[Ints, Floats, int]:
    """Repaired faces and barycentric coordinates, and how many places they stand for.

    Whole numbers in a row are vertices, and so is a mask or its name. Three floats, or rows of three, are points.
    """
    wanted = f"{keyword} must be vertex numbers, a mask of the vertices, or points (x, y, z)"
    if isinstance(given, str):
        is_typed = given.strip()[:1] in set("0123456789+-.")
        given = checks.numbers(keyword, given) if is_typed else _mask(curved, given)
    numbers = np.asarray([] if given is None else given)
    vertex_count = len(curved.domain.mesh.origin.vertices)
    if numbers.dtype == bool and numbers.shape == (vertex_count,):
        numbers = np.flatnonzero(numbers)
    if not numbers.size:
        raise ValueError(f"{wanted}, and none was given")
    if numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
        raise ValueError(f"{wanted}, and holds something else")
    if numbers.shape[1:] == (3,) or (numbers.shape == (3,) and numbers.dtype.kind == "f"):
        points = numbers.reshape(-1, 3).astype(float)
        return *_nearest(curved.domain, points), len(points)
    if numbers.size != len(np.atleast_1d(numbers)) or (numbers % 1).any():
        raise ValueError(f"{wanted}, but it has fractions or the shape {numbers.shape}")
    if len(beyond := numbers[(numbers < 0) | (numbers >= vertex_count)]):
        raise ValueError(f"{keyword} names vertex {listed(beyond)}, but the vertices go from 0 to {vertex_count - 1}")
    return *_corners(curved.domain, numbers.ravel().astype(int)), numbers.size


def _mask(curved: CurvedMesh, name: str) -> np.ndarray:
    return np.nan_to_num(values_of(curved, name, "scalar", "vertices")[0].table.ravel()) != 0


def _corners(domain: Domain, vertices: Ints) -> tuple[Ints, Floats]:
    """One corner for each fan of faces that meets at some of the caller's vertices."""
    mesh = domain.mesh
    welded = mesh.origin.welded
    at_corners = welded[mesh.origin.corners].ravel()
    if len(unused := vertices[~np.isin(welded[vertices], at_corners)]):
        raise MeshError(f"no face with an area uses vertex {listed(unused)}; choose one on the surface")
    corners = np.flatnonzero(np.isin(at_corners, welded[vertices]))
    corners = corners[np.argsort(mesh.origin.parent[corners // 3], kind="stable")]
    corners = corners[np.unique(mesh.faces.ravel()[corners], return_index=True)[1]]
    return corners // 3, reference.CORNERS[corners % 3]


def _nearest(domain: Domain, points: Floats) -> tuple[Ints, Floats]:
    faces, barycentric, away = domain.locator.nearest(points - domain.mesh.centre)
    width = float(np.linalg.norm(np.ptp(domain.mesh.points, axis=0)))
    if away.max() > FAR * width:
        raise ValueError(
            f"the point {points[away.argmax()].tolist()} is {away.max():.3g} from the surface, which is {width:.3g} "
            "across. Check that it is in the mesh's units and axes; vertex numbers must be integers"
        )
    return faces, barycentric


def _out_of_reach(domain: Domain, faces: Ints) -> Gaps | None:
    mesh = domain.mesh
    is_apart = np.bincount(mesh.piece[faces], minlength=mesh.piece_count) == 0
    if not is_apart.any():
        return None
    warn(
        f"No path leads from a source to {counted(is_apart.sum(), 'piece')} of the mesh; results there are NaN",
        "pieces",
    )
    return Gaps(is_apart[None, mesh.vertex_piece], is_apart[None, mesh.piece])
