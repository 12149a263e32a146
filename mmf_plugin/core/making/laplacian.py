"""The Laplacian of linear elements for scalars, vectors, lines and crosses, continued beyond the boundary.

A direction of symmetry n is one complex number q at each vertex, in that vertex's frame (see `calculus.symmetric`).
Inside a face the corners' numbers are first turned into the face's own frame, and then treated as scalars. That
gives the connection Laplacian, which stays positive semi-definite on obtuse faces too. Scalars have symmetry 0.

A function that is free at a boundary meets it with zero slope, which would flatten every estimate there.
So each boundary loop is continued by a collar of rectangles that exists in the matrices only, as Lindgren, Rue
and Lindstroem (2011) extend a region of the plane.
"""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.algebra.duals import dot
from mmf_plugin.core.algebra.factors import factorised
from mmf_plugin.core.calculus.symmetric import tangent_frame
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import sample_normals
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh

COLLAR_ROWS = 8
COLLAR_WIDTH = 0.25
"""As a share of the length of its loop."""


class Laplacian:
    """The stiffness and lumped mass of the nodes: first those at the vertices, and then the collars'."""

    def __init__(self, geometry: Geometry, symmetry: int, *, collars: bool = True) -> None:
        mesh = geometry.mesh
        charts = geometry.charts
        self.mesh = mesh
        self.symmetry = symmetry
        # The two sides of a cut share a scalar, but they need not share a tangent plane.
        self.node_of_vertex = np.arange(len(mesh.points)) if symmetry else _joined_across_cuts(mesh)
        self.corners = self.node_of_vertex[mesh.faces]
        self.vertex_nodes = int(self.corners.max()) + 1
        """How many nodes are at vertices."""

        self.chart_normals = sample_normals(geometry, "vertices").T
        corner_normals = self.chart_normals.T[charts.of_corner]
        by_angle = (corner_normals * mesh.angles[:, :, None]).reshape(-1, 3)
        self._vertex_frames = complex_frames(rowwise.sum_by(mesh.faces.ravel(), by_angle, len(mesh.points)).T)
        self._face_frames = complex_frames(corner_normals.sum(axis=1).T)
        self._into_face = self._turn(self._vertex_frames[:, mesh.faces], self._face_frames[:, :, None])
        self._chart_vertex = charts.vertex

        # Halfedge k of a face adds cot(opposite angle) / 2 |q_head - turn q_tail|^2 to the energy.
        tails = self.corners.ravel()
        heads = halfedges.heads(self.corners)
        weights = 0.5 / np.tan(np.roll(mesh.angles, 1, axis=1))
        turns = (self._into_face * np.roll(self._into_face, -1, axis=1).conj()).ravel()
        mass = np.bincount(tails, _corner_areas(mesh, weights).ravel()).astype(float)

        rim = (mesh.twin < 0) & ~mesh.cut & collars
        turning = np.pi - np.bincount(tails, mesh.angles.ravel())
        collar, self.mass = _collars(tails[rim], heads[rim], mesh.lengths.ravel()[rim], turns[rim], turning, mass)
        own = (tails, heads, weights.ravel(), turns)
        links: list[np.ndarray] = [np.concatenate(pair) for pair in zip(own, collar, strict=True)]
        self.stiffness = _stiffness(links[0], links[1], links[2], links[3], len(self.mass))
        self.piece = halfedges.components(len(self.mass), links[0], links[1])
        """The connected component of each node."""

    def stretched(self, factors: Floats) -> "Laplacian":
        """That of the surface with its lengths multiplied by a factor at each vertex, which changes only the mass."""
        other = copy(self)
        other.mass = self.mass.copy()
        other.mass[self.node_of_vertex] = self.mass[self.node_of_vertex] * factors**2
        return other

    @property
    def solving_cost(self) -> int:
        """Roughly in proportion to the time of one solve, which is three times as long for complex numbers."""
        return len(self.mass) * (3 if self.symmetry else 1)

    def at_points(self, faces: Ints, barycentric: Floats, normals: Floats) -> sparse.csr_array:
        """(points, nodes): linear interpolation, into the `tangent_frame` of each of the (3, points) normals."""
        onward = self._turn(self._face_frames[:, faces], complex_frames(normals))
        entries = barycentric * self._into_face[faces] * onward[:, None]
        starts = np.arange(0, entries.size + 1, 3)
        return sparse.csr_array((entries.ravel(), self.corners[faces].ravel(), starts), (len(faces), len(self.mass)))

    @cached_property
    def to_charts(self) -> sparse.csr_array:
        """(charts, nodes): the values at the charts, in the `tangent_frame` of each of `chart_normals`."""
        onward = self._turn(self._vertex_frames[:, self._chart_vertex], complex_frames(self.chart_normals))
        nodes = self.node_of_vertex[self._chart_vertex]
        return sparse.csr_array((onward, nodes, np.arange(len(nodes) + 1)), (len(nodes), len(self.mass)))

    def turns(self, normals: Floats, other_normals: Floats) -> np.ndarray:
        """The factors on q from the `tangent_frame` of each of the (3, n) normals to that of another."""
        return self._turn(complex_frames(normals), complex_frames(other_normals))

    def _turn(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return turn(start, end, self.symmetry) if self.symmetry else np.ones(start.shape[1:])


def turn(start: np.ndarray, end: np.ndarray, symmetry: int = 1) -> np.ndarray:
    """The factor on q when one frame e1 + i e2 is tipped onto the plane of another by the least rotation."""
    return np.exp(1j * symmetry * np.angle(dot(start.conj(), end)))


def complex_frames(normals: Floats) -> np.ndarray:
    """e1 + i e2 for (3, n) normals of any length. Normals that cancel, as at a knife's edge, take any plane."""
    size = np.sqrt(dot(normals, normals))
    e1, e2 = tangent_frame(np.where(size > 1e-12, normals / np.maximum(size, 1e-12), np.eye(3, 1)))
    return e1 + 1j * e2


def _joined_across_cuts(mesh: Mesh) -> Ints:
    """A node for each vertex, shared by the copies that a repair made where it cut along edges."""
    given = np.empty(len(mesh.points), int)
    given[mesh.faces] = mesh.origin.welded[mesh.origin.corners]
    on_cut = np.zeros(len(mesh.points), bool)
    on_cut[mesh.faces.ravel()[mesh.cut]] = True
    on_cut[halfedges.heads(mesh.faces)[mesh.cut]] = True
    return np.unique(np.where(on_cut, -1 - given, np.arange(len(given))), return_inverse=True)[1]


def _corner_areas(mesh: Mesh, weights: Floats) -> Floats:
    """(faces, 3): each corner's Voronoi area, or in an obtuse face a half or a quarter (Meyer et al., 2003)."""
    of_edge = weights * mesh.lengths**2 / 4
    obtuse = mesh.angles > np.pi / 2
    shares = np.where(obtuse, 0.5, 0.25) * mesh.areas[:, None]
    return np.where(obtuse.any(axis=1, keepdims=True), shares, of_edge + np.roll(of_edge, 1, axis=1))


def _collars(
    tails: Ints, heads: Ints, lengths: Floats, turns: np.ndarray, turning: Floats, mass: Floats
) -> tuple[tuple[np.ndarray, ...], Floats]:
    """The links (tails, heads, weights, turns) of the collars on some boundary edges, and all the nodes' masses.

    Row 0 of a collar is the boundary. The rows start about an edge apart, and then spread geometrically.
    They lengthen where the boundary is convex, by the angle `turning` at each node, so that the collar is about flat.
    """
    rim, ends = np.unique([tails, heads], return_inverse=True)
    tails, heads = ends.reshape(2, -1)
    loop = halfedges.components(len(rim), tails, heads)
    breadth = (np.bincount(tails, lengths, len(rim)) + np.bincount(heads, lengths, len(rim))) / 2
    growth = np.maximum(np.bincount(loop)[loop] / COLLAR_ROWS, 1) ** np.linspace(0, 1, COLLAR_ROWS)[:, None]
    gaps = COLLAR_WIDTH * np.bincount(loop, breadth)[loop] * growth / growth.sum(axis=0)
    depth = (np.pad(gaps, ((1, 0), (0, 0))) + np.pad(gaps, ((0, 1), (0, 0)))) / 2

    stretch = _stretches(tails, heads, lengths, breadth, turning[rim], np.cumsum(gaps, axis=0))
    between = (stretch[:-1] + stretch[1:]) / 2

    nodes = np.vstack([rim, len(mass) + np.arange(gaps.size).reshape(gaps.shape)])
    mass = np.concatenate([mass, np.zeros(gaps.size)])
    mass[nodes] += depth * breadth * stretch
    spans = lengths * (stretch[:, tails] + stretch[:, heads]) / 2
    along = (nodes[:, tails], nodes[:, heads], depth[:, tails] / spans, np.tile(turns, COLLAR_ROWS + 1))
    outward = (nodes[:-1], nodes[1:], breadth * between / gaps, np.ones(gaps.shape))
    return tuple(np.concatenate([a.ravel(), b.ravel()]) for a, b in zip(along, outward, strict=True)), mass


def _stretches(tails: Ints, heads: Ints, lengths: Floats, breadth: Floats, turning: Floats, offsets: Floats) -> Floats:
    """(rows, rim): how many times longer than the boundary each row is, at (rows - 1, rim) offsets from it.

    In a plane that is 1 + offset * curvature. The curvature is averaged over a sixth of the offset, which rounds
    corners and ignores zigzags. A row that shrinks into a hole never quite vanishes.
    """
    along = _stiffness(tails, heads, 1 / lengths, np.ones(len(tails)), len(breadth))
    gains = [np.zeros(len(breadth))]
    for offset in offsets:
        squared_reach = (offset / 6) ** 2
        averaging = sparse.diags_array(breadth / squared_reach) + along
        gains.append(offset * factorised(averaging).solve(turning / squared_reach))
    return np.maximum(1 + np.array(gains), np.exp(np.clip(gains, -3, 0)) / 4)


def _stiffness(tails: Ints, heads: Ints, weights: Floats, turns: np.ndarray, count: int) -> sparse.csc_array:
    """The Hermitian matrix of the energy: the sum over the links of weight |q_head - turn q_tail|^2."""
    coupling = sparse.csc_array((-weights * turns, (heads, tails)), (count, count))
    diagonal = np.bincount(tails, weights, count) + np.bincount(heads, weights, count)
    return (coupling + coupling.conj().T + sparse.diags_array(diagonal, dtype=float)).tocsc()
