"""The reference triangle, its nodes and its quadrature.

    s
    2            A point has the barycentric coordinates (1 - r - s, r, s).
    |`.          Edge k runs from corner k to corner k + 1.
    |  `.        Nodes come in the order: the 3 corners, the p - 1 nodes of each edge in its
    0----1 r     direction, then the interior.

A polynomial of degree p is stored as its values at the nodes.
"""

from functools import cache
from math import factorial

import modepy
import numpy as np

from mmf_plugin.arrays import Floats

CORNERS = np.eye(3)
CENTRE = np.full((1, 3), 1 / 3)


class Triangle:
    """Lagrange polynomials of one degree on warp-and-blend nodes (Warburton, 2006)."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        lattice = _lattice(degree)
        biunit = modepy.warp_and_blend_nodes(2, degree, [(int(r), int(s)) for _, r, s in lattice])
        self.nodes = np.where(lattice == 0, 0.0, _barycentric(biunit))
        self.nodes /= self.nodes.sum(axis=1, keepdims=True)
        self.size = len(lattice)
        self.edge_nodes = 3 + np.arange(3 * (degree - 1)).reshape(3, degree - 1)
        self.edge_parameters = self.nodes[self.edge_nodes[0], 1]

        modes = modepy.orthonormal_basis_for_space(modepy.PN(2, degree), modepy.Simplex(2))
        self._d_r, self._d_s = (2 * d for d in modepy.diff_matrices(modes, biunit))
        self._powers = lattice
        self._multinomials = np.array([factorial(degree) / np.prod([factorial(n) for n in k]) for k in lattice])
        self._from_bernstein = np.linalg.inv(self._bernstein(self.nodes))

    def basis(self, barycentric: Floats) -> Floats:
        """The (points, nodes) matrix that evaluates a polynomial."""
        return self._bernstein(barycentric) @ self._from_bernstein

    def differentiated(self, basis: Floats, d_r: int, d_s: int) -> Floats:
        """Turn the matrix from `basis` into one for a partial derivative."""
        for matrix in [self._d_r] * d_r + [self._d_s] * d_s:
            basis = basis @ matrix
        return basis

    def _bernstein(self, barycentric: Floats) -> Floats:
        table = np.vander(barycentric.ravel(), self.degree + 1, increasing=True).reshape(-1, 3, self.degree + 1)
        a, b, c = self._powers.T
        return self._multinomials * table[:, 0, a] * table[:, 1, b] * table[:, 2, c]

    def edge_lifts(self) -> Floats:
        """(3, nodes, p - 1): spreads a displacement of one edge's nodes smoothly over the triangle.

        The displacement t (1 - t) q(t) of the edge from a to b becomes la lb q((1 + lb - la) / 2),
        which has the same degree and vanishes on the other two edges.
        """
        t = self.edge_parameters
        count = self.degree - 1
        lifts = np.zeros((3, self.size, count))
        for edge in range(3 if count else 0):
            a, b = self.nodes[:, edge], self.nodes[:, (edge + 1) % 3]
            vander = np.polynomial.legendre.legvander
            q = vander(b - a, count - 1) @ np.linalg.inv(vander(2 * t - 1, count - 1))
            lifts[edge] = (a * b)[:, None] * q / (t * (1 - t))
        return lifts


@cache
def triangle(degree: int) -> Triangle:
    """The shared `Triangle` of a degree."""
    return Triangle(degree)


@cache
def quadrature(degree: int) -> tuple[Floats, Floats]:
    """Barycentric points and weights (which sum to 1/2) that integrate a degree exactly."""
    rule = modepy.XiaoGimbutasSimplexQuadrature(degree, 2)
    return _barycentric(rule.nodes), rule.weights / 4


@cache
def edge_quadrature(count: int) -> tuple[Floats, Floats]:
    """Gauss points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def on_edges(parameters: Floats) -> Floats:
    """Barycentric coordinates of the same parameters along edges 0, 1 and 2 in turn."""
    t = parameters[:, None]
    return np.concatenate([(1 - t) * CORNERS[k] + t * CORNERS[(k + 1) % 3] for k in range(3)])


def _barycentric(biunit: Floats) -> Floats:
    r, s = (biunit + 1) / 2
    return np.stack([1 - r - s, r, s], axis=1)


def _lattice(p: int) -> np.ndarray:
    corners = [(p, 0, 0), (0, p, 0), (0, 0, p)]
    edges = [tuple(np.roll((p - i, i, 0), k)) for k in range(3) for i in range(1, p)]
    interior = [(p - i - j, i, j) for j in range(1, p) for i in range(1, p - j)]
    return np.array(corners + edges + interior)
