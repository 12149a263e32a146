"""Continuous and hybridised discontinuous Galerkin elements for (grad u, grad w) = (field, grad w).

Both have the same three kinds of unknown, so that they share condensation and the solver: one on each
vertex, whose function is linear; a block on each edge; and some inside each face, which come last.
"""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.calculus.forms import Form
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points

PENALTY = 4.0
"""The interior penalty, in multiples of each edge's trace constant. Above 3 the form is coercive."""


class Elements:
    """Continuous elements. The unknowns are the nodal values, less the linear interpolant off the vertices."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, element = geometry, geometry.element
        self.barycentric, self.weights = reference.quadrature(2 * element.degree)
        parameters, weights = reference.edge_quadrature(element.degree + 1)
        self.edge_points, self.edge_weights = reference.on_edges(parameters), np.tile(weights, 3)
        self.block, self.to_nodes, self.traces = self._space()
        self.dofs = self._number()
        self.taper = self._taper(parameters)
        self.count = len(geometry.mesh.points) + self.block * int(geometry.mesh.owns_edge.sum())

        basis = element.basis(self.barycentric)
        self.values = basis @ self.to_nodes.T
        d_r, d_s = (element.differentiated(basis, *d) @ self.to_nodes.T for d in ((1, 0), (0, 1)))
        self._test_r, self._test_s = self.weights[:, None] * d_r, self.weights[:, None] * d_s
        self._products = [(self._test_s, d_s), (-self._test_r, d_s), (-self._test_s, d_r), (self._test_r, d_r)]
        self._table = self._stiffness_table()

    def _space(self) -> tuple[int, Floats, Floats]:
        """The unknowns on each edge, each local function's nodal values, and its trace at `edge_points`."""
        element = self.geometry.element
        to_nodes = np.eye(element.size)
        to_nodes[:3] = element.nodes.T
        return element.degree - 1, to_nodes, element.basis(self.edge_points) @ to_nodes.T

    def _taper(self, gauss: Floats) -> Floats:
        """What to take from an edge's unknowns to turn its first vertex's linear function into the nodal one."""
        return 1 - self.geometry.element.edge_parameters

    def _number(self) -> Ints:
        """(faces, 3 + 3 block): the shared unknowns of each face."""
        mesh, steps = self.geometry.mesh, np.arange(self.block)
        along = np.where(mesh.owns_edge[:, None], steps, steps[::-1])
        on_edges = len(mesh.points) + self.block * mesh.edge[:, None] + along
        return np.hstack([mesh.faces, on_edges.reshape(len(mesh.faces), -1)], dtype=np.uint32, casting="unsafe")

    def _stiffness_table(self) -> Floats:
        ss, rs, sr, rr = (test[:, :, None] * trial[:, None] for test, trial in self._products)
        return np.concatenate([ss, rs + sr, rr]).reshape(3 * len(self.weights), -1)

    def matrices(self, points: Points) -> Floats:
        """(faces, local, local), from `points` at this object's `barycentric`."""
        size = len(self.to_nodes)
        return (np.concatenate(forms.metric(points)[:3], axis=-1)[0] @ self._table).reshape(-1, size, size)

    def loads(self, points: Points, form: Form) -> Floats:
        """(frames, faces, local): the field against each function's gradient."""
        turned = forms.turn(points, form(points))
        return turned[1] @ self._test_r - turned[0] @ self._test_s

    def outflow(self, points: Points, form: Form) -> Floats:
        """(frames, faces, edge points): the field's flux out of each face, times the quadrature weights."""
        edges = points.moved_to(self.edge_points)
        return forms.outflow(edges, form(edges)) * self.edge_weights


class DiscontinuousElements(Elements):
    """The hybridised symmetric interior-penalty method (Egger and Schoeberl, 2010; Lehrenfeld, 2010).

    Each face has its own polynomial u and each edge its own trace U, held at the Gauss points:

        (grad u, grad w) - <du/dn, w - W> - <dw/dn, u - U> + tau <u - U, w - W>
            = (field, grad w) - <field . n, w - W>

    The vertex unknowns add a continuous linear function to the traces. They do not enlarge the space;
    they give the solver its coarse level.
    """

    def _space(self) -> tuple[int, Floats, Floats]:
        element, count = self.geometry.element, len(self.edge_points)
        to_nodes = np.eye(3 + count + element.size, element.size, -3 - count)
        traces = np.hstack([self.edge_points, np.eye(count, count + element.size)])
        self._jumps = element.basis(self.edge_points) @ to_nodes.T - traces
        return element.degree + 1, to_nodes, traces

    def _taper(self, gauss: Floats) -> Floats:
        return 1 - gauss - self.geometry.element.basis(self.edge_points[: len(gauss)])[:, 0]

    def hats(self) -> sparse.csr_array:
        """(edges' unknowns, vertices): the traces of the vertices' linear functions."""
        mesh = self.geometry.mesh
        values = np.tile(self.edge_points[: self.block, :2], (len(mesh.edge_ends), 1))
        ends = np.repeat(mesh.edge_ends, self.block, axis=0)
        return sparse.csr_array((values.ravel(), ends.ravel(), np.arange(0, ends.size + 1, 2)))

    def matrices(self, points: Points) -> Floats:
        """(faces, local, local), from `points` at this object's `barycentric`."""
        matrices, size = super().matrices(points), self.geometry.element.size
        edges = points.moved_to(self.edge_points)
        slopes = edges.basis.matrix(1, 0).T[:, None], edges.basis.matrix(0, 1).T[:, None]
        flux = forms.outflow(edges, slopes).transpose(1, 0, 2)

        # The trace of K^-1 N bounds the flux through an edge by the energy inside, whatever the face's shape.
        inside = matrices[:, -size:, -size:]
        regular = inside + inside.diagonal(axis1=1, axis2=2).mean(axis=1)[:, None, None] / size
        bound = np.einsum("fnq,fnq,q->fq", flux, np.linalg.solve(regular, flux), self.edge_weights)
        penalty = PENALTY * np.repeat(bound.reshape(len(bound), 3, -1).sum(axis=2), self.block, axis=1)

        coupling = (flux * self.edge_weights) @ self._jumps
        matrices[:, -size:] -= coupling
        matrices[:, :, -size:] -= coupling.transpose(0, 2, 1)
        return matrices + (self._jumps.T * (penalty * self.edge_weights)[:, None]) @ self._jumps

    def loads(self, points: Points, form: Form) -> Floats:
        """(frames, faces, local): the field against each function's gradient, less its flux against the jump."""
        return super().loads(points, form) - self.outflow(points, form) @ self._jumps
