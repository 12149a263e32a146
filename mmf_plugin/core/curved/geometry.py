"""The curved triangles: a polynomial map X(r, s) for each face, from the vertices alone or from a projection."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.algebra.duals import cross, dot
from mmf_plugin.core.algebra.reference import Triangle
from mmf_plugin.core.fit import curves, fitting, slopes
from mmf_plugin.core.fit.blending import Sites
from mmf_plugin.core.fit.charts import Charts, make_charts
from mmf_plugin.core.fit.slopes import SlopeGuard
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.runtime.once import Once
from mmf_plugin.core.runtime.threads import chunks, each
from mmf_plugin.errors import MeshError, counted, listed, warn

MIN_JACOBIAN = 0.3
"""A face is too distorted if its Jacobian falls below this share of its maximum."""

Projection = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Geometry:
    """A curved surface."""

    mesh: Mesh
    charts: Charts
    element: Triangle
    nodes: Floats
    """(3, faces, nodes), relative to `mesh.centre`."""
    sites: Sites
    lowered: Ints
    """For each chart, the degree to which the guard lowered it, or else the element's degree."""
    irregular: Bools
    """The charts near which the nodes are not simply the blend of the full-degree fits."""
    stable_attempt: Ints | None
    """That of the surface's fit (see `Solution`), which holds for any field on all the vertices."""
    kept: Once = field(default_factory=Once, init=False, repr=False)
    """`kept(key, make)` caches whatever else follows from the surface alone."""

    @property
    def is_exact(self) -> bool:
        """Whether it comes from a projection."""
        return self.stable_attempt is None

    @property
    def guard(self) -> SlopeGuard:
        """The guard on the slopes of fits."""
        return self.kept("guard", lambda: SlopeGuard(self.mesh, self.charts))


def fitted_geometry(mesh: Mesh, degree: int, crease_angle: float, crease: Bools | None = None) -> Geometry:
    """Reconstruct the surface, lowering the degree wherever a face would otherwise fold. See `make_charts`."""
    charts = make_charts(mesh, crease_angle, crease)
    element = reference.triangle(degree)
    edges = _CurvedEdges(mesh, charts, element, crease_angle)
    sites = edges.sites()
    full = min(degree, fitting.MAX_DEGREE)
    limits = np.where(charts.tip, 1, full)
    solution = fitting.fit(charts, charts.at_vertices, limits, max_bulge=fitting.MAX_BULGE)
    positions = fitting.position_coefficients(charts, solution)
    flatness = slopes.spread(mesh, charts, 1.0 * (solution.degree[:, None] < 2))

    def curved(faces: Ints) -> Floats:
        patch = sites.blend(positions, flatness, faces)
        edges.follow(patch, faces, flatness[:, 0], sites)
        return patch

    faces = np.arange(len(mesh.faces))
    nodes = patch = curved(faces)
    while True:
        corners = np.unique(charts.of_corner[faces[distorted(patch, mesh.normals[faces], element)]])
        corners = corners[solution.degree[corners] >= 2]
        if not len(corners):
            break
        limits[corners] = solution.degree[corners] - 1
        fitting.fit(charts, charts.at_vertices, limits, max_bulge=fitting.MAX_BULGE, only=corners, into=solution)
        positions[corners] = fitting.position_coefficients(charts, solution, corners)
        before = flatness
        flatness = slopes.spread(mesh, charts, np.maximum(before, solution.degree[:, None] < 2))
        changed = (flatness != before)[:, 0]
        changed[corners] = True
        faces = np.flatnonzero(rowwise.largest(changed[charts.of_corner]))
        nodes[:, faces] = patch = curved(faces)

    lowered = np.where(solution.complete == full, degree, np.maximum(solution.complete, 1))
    lowered[charts.of_corner.ravel()[edges.straightened]] = 1
    lowered[flatness[:, 0] > 0] = 1
    irregular = lowered < degree
    irregular[charts.of_corner[rowwise.largest(charts.crease.reshape(-1, 3))]] = True
    return Geometry(
        mesh=mesh,
        charts=charts,
        element=element,
        nodes=nodes,
        sites=sites,
        lowered=lowered,
        irregular=irregular,
        stable_attempt=solution.stable_attempt,
    )


def projected_geometry(mesh: Mesh, degree: int, crease_angle: float, projection: Projection) -> Geometry:
    """Put the nodes on a surface that is known exactly."""
    charts = make_charts(mesh, crease_angle)
    element = reference.triangle(degree)
    flat = element.nodes @ mesh.points[mesh.faces]
    start = flat.copy()
    sites = _CurvedEdges(mesh, charts, element, crease_angle).sites()
    start[sites.row >= 0] += sites.shift
    exact = np.asarray(projection(start.reshape(-1, 3) + mesh.centre), float)
    if exact.shape != (start.size // 3, 3) or not np.isfinite(exact).all():
        raise MeshError(
            f"projection must return finite points of the shape it is given, {(start.size // 3, 3)}; "
            f"it returned {'non-finite values' if exact.size == start.size else exact.shape}"
        )
    exact = exact.reshape(start.shape) - mesh.centre
    moved = rowwise.lengths(exact[:, :3] - flat[:, :3]).max(axis=1)
    if (far := moved > rowwise.largest(mesh.lengths) / 2).any():
        warn(
            f"projection moves the corners of {counted(far.sum(), 'face')} by over half an edge, up to "
            f"{moved.max():.3g}; check that it is this mesh's surface, in the mesh's units"
        )
    nodes = np.ascontiguousarray(exact.transpose(2, 0, 1))
    folded = distorted(nodes, mesh.normals, element, 1e-6)
    if folded.any():
        raise MeshError(
            f"projection folds or flattens faces {listed(np.sort(mesh.origin.source[folded]))}; "
            "check that the mesh lies on its surface, or refine the mesh there"
        )
    return Geometry(
        mesh=mesh,
        charts=charts,
        element=element,
        nodes=nodes,
        sites=Sites(charts, element, np.arange(len(flat)), exact - flat),
        lowered=np.full(len(charts), degree),
        irregular=np.zeros(len(charts), bool),
        stable_attempt=None,
    )


def distorted(nodes: Floats, normals: Floats, element: Triangle, least: float = MIN_JACOBIAN) -> Bools:
    """Which of the (3, faces, nodes) faces come close to folding over their flat triangle.

    They do if (X_r x X_s) . normal falls anywhere to `least` times its maximum.
    """
    probes = np.concatenate([element.nodes, reference.quadrature(2 * element.degree)[0]])
    d_r, d_s = (element.differentiated(element.basis(probes), *d) for d in ((1, 0), (0, 1)))

    off_flat = np.eye(element.size)
    off_flat[:3] -= element.nodes.T
    steepest = rowwise.lengths(np.vstack([d_r, d_s])).max()

    def check(part: slice) -> Bools:
        # Only offsets along the flat face count. They change a tangent by at most `wobble`, which clears most faces.
        local = nodes[:, part]
        offsets = local @ off_flat
        heights = np.einsum("ifn,fi->fn", offsets, normals[part])
        squares = np.einsum("ifn,ifn->f", offsets, offsets) - np.einsum("fn,fn->f", heights, heights)
        wobble = steepest * np.sqrt(np.abs(squares))
        x_r, x_s = local[:, :, 1] - local[:, :, 0], local[:, :, 2] - local[:, :, 0]
        change = wobble * (np.sqrt(dot(x_r, x_r)) + np.sqrt(dot(x_s, x_s)) + wobble)
        doubtful = ~(change < (1 - least) / (1 + least) * dot(cross(x_r, x_s), normals[part].T))

        local = local[:, doubtful].transpose(0, 2, 1)
        jacobian = dot(cross(d_r @ local, d_s @ local), normals[part][doubtful].T[:, None])
        doubtful[doubtful] = ~(jacobian.min(axis=0) > least * jacobian.max(axis=0))
        return doubtful

    return np.concatenate([np.zeros(0, bool), *each(check, chunks(len(normals), 131072 // len(probes)))])


class _CurvedEdges:
    """The faces along creases and boundaries, and the curves that their edges follow."""

    def __init__(self, mesh: Mesh, charts: Charts, element: Triangle, crease_angle: float) -> None:
        self.mesh = mesh
        self.charts = charts
        self.element = element
        self.lifts = element.edge_lifts()
        feature = charts.crease | (mesh.twin < 0)
        self.faces = np.flatnonzero(feature.reshape(-1, 3).any(axis=1))
        self.row = np.full(len(mesh.faces), -1)
        self.row[self.faces] = np.arange(len(self.faces))
        self.flat = element.nodes @ mesh.points[mesh.faces[self.faces]]
        self.offsets = np.zeros((len(self.faces), 3, element.degree - 1, 3))
        self.straightened = np.empty(0, int)
        edges = np.flatnonzero(feature & mesh.owns_edge)
        if len(edges) and element.degree > 1:
            self._set(edges, curves.curve_offsets(mesh, edges, element, crease_angle))
            self._straighten_folds()

    def _set(self, edges: Ints, offsets: Floats) -> None:
        self.offsets[self.row[edges // 3], edges % 3] = offsets
        shared = self.mesh.twin[edges] >= 0
        twins = self.mesh.twin[edges[shared]]
        self.offsets[self.row[twins // 3], twins % 3] = offsets[shared, ::-1]

    def _lifted(self, offsets: Floats) -> Floats:
        return np.einsum("knj,fkji->fni", self.lifts, offsets, optimize=True)

    def _straighten_folds(self) -> None:
        while True:
            nodes = (self.flat + self._lifted(self.offsets)).transpose(2, 0, 1)
            folded = distorted(nodes, self.mesh.normals[self.faces], self.element)
            rows, sides = np.nonzero(folded[:, None] & self.offsets.any(axis=(2, 3)))
            if not len(rows):
                return
            edges = 3 * self.faces[rows] + sides
            self._set(edges, np.zeros_like(self.offsets[rows, sides]))
            self.straightened = np.concatenate([self.straightened, edges, halfedges.following(edges)])

    def sites(self) -> Sites:
        """The flat faces' nodes, moved to follow the curves."""
        return Sites(self.charts, self.element, self.row, np.ascontiguousarray(self._lifted(self.offsets)))

    def follow(self, nodes: Floats, faces: Ints, flat: Floats, sites: Sites) -> None:
        """Make the blended `nodes` of `faces` follow the curves as far as charts are `flat`, and meet along creases.

        A flat corner offered the straight face, so it adds its share of the shift. Then whatever separates a crease's
        nodes from its curve is lifted into the face.
        """
        where = np.flatnonzero(self.row[faces] >= 0)
        faces = faces[where]
        rows = self.row[faces]
        flatness = flat[self.charts.of_corner[faces]] @ self.element.nodes.T
        moved = nodes[:, where].transpose(1, 2, 0) + flatness[:, :, None] * sites.shift[rows]
        gap = self.offsets[rows] - (moved - self.flat[rows])[:, self.element.edge_nodes]
        moved += self._lifted(gap * self.charts.crease.reshape(-1, 3)[faces, :, None, None])
        nodes[:, where] = moved.transpose(2, 0, 1)
