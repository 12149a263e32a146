"""Continuous and hybridised discontinuous Galerkin elements on the curved triangles.

They discretise a (grad u, grad w) + b (u, w) = load(w), for every test function w. Both kinds have the same three
kinds of unknown, so that they share condensation and the solver: one on each vertex, whose function is linear; a
block on each edge; and some inside each face, which come last. "Local" counts all the unknowns of one face, and
"shared" those on its vertices and edges.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.calculus.forms import Form, Pair
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points, over_faces

PENALTY = 4.0
"""The interior penalty, in multiples of each edge's trace constant. Above 3 the form is coercive."""


@dataclass(frozen=True)
class Operator:
    """a K + b M, with the stiffness matrix K = (grad u, grad w) and the mass matrix M = (u, w)."""

    stiffness: float = 0.0
    """a."""
    mass: float = 0.0
    """b."""
    weights: Floats | None = None
    """A factor on both for each face."""


STIFFNESS = Operator(stiffness=1.0)
MASS = Operator(mass=1.0)


class Elements:
    """Continuous elements. The unknowns are the nodal values, less the linear interpolant off the vertices.

    Their degree is that of the geometry, unless another is given.
    """

    def __init__(self, geometry: Geometry, degree: int | None = None) -> None:
        self.geometry = geometry
        self.element = element = geometry.element if degree is None else reference.triangle(degree)
        self.barycentric, self.weights = reference.quadrature(2 * element.degree)
        self.edge_parameters, edge_weights = reference.edge_quadrature(element.degree + 1)
        self.edge_points = reference.on_edges(self.edge_parameters)
        self.edge_weights = np.tile(edge_weights, 3)

        self.edge_sites, self.to_nodes, self.traces = self._space()
        self.block = len(self.edge_sites)
        """How many unknowns each edge has."""
        self.taper = self._taper()
        self.dofs = self._number()
        """(faces, shared): the number on the whole surface of each face's shared unknowns."""
        self.count = len(geometry.mesh.points) + self.block * int(geometry.mesh.owns_edge.sum())
        """How many shared unknowns the surface has."""
        indices = np.indices((len(self.to_nodes),) * 2)
        row, column = indices.max(axis=0), indices.min(axis=0)
        self.entry = (row * (row + 1) // 2 + column).astype(np.uint32)
        """(local, local): where each entry of a face's symmetric matrix is in its lower triangle, row by row."""

        self.nodal_values = element.basis(self.barycentric)
        """(points, nodes): the nodal functions at the quadrature points."""
        self.values = self.nodal_values @ self.to_nodes.T
        """(points, local): the local functions there. The next two are their derivatives along r and s."""
        self.d_r = element.differentiated(self.nodal_values, 1, 0) @ self.to_nodes.T
        self.d_s = element.differentiated(self.nodal_values, 0, 1) @ self.to_nodes.T

    def _space(self) -> tuple[Floats, Floats, Floats]:
        """Where an edge's unknowns lie on it, the (local, nodes) nodal values and the (edge points, local) traces."""
        element = self.element
        to_nodes = np.eye(element.size)
        to_nodes[:3] = element.nodes.T
        return element.edge_parameters, to_nodes, element.basis(self.edge_points) @ to_nodes.T

    def _taper(self) -> Floats:
        """What to take from an edge's unknowns to turn its first vertex's linear function into the nodal one."""
        return 1 - self.element.edge_parameters

    def _number(self) -> Ints:
        """The vertices come first, then the edges' blocks, each in the direction of the halfedge that owns it."""
        mesh = self.geometry.mesh
        dofs = np.empty((len(mesh.faces), 3 + 3 * self.block), np.uint32)
        dofs[:, :3] = mesh.faces
        first = len(mesh.points) + self.block * mesh.edge
        for i in range(self.block):
            dofs[:, 3 + i :: self.block] = (first + np.where(mesh.owns_edge, i, self.block - 1 - i)).reshape(-1, 3)
        return dofs

    @cached_property
    def _stiffness_table(self) -> Floats:
        """(entries, 3 points): what multiplies g_rr, g_rs and g_ss at each quadrature point in a face's K.

        With the metric g divided by the area element,
        grad u . grad w dA = (g_rr u_s w_s - g_rs (u_r w_s + u_s w_r) + g_ss u_r w_r) dr ds.
        """
        of_rs = self._outer(self.d_r, self.d_s) + self._outer(self.d_s, self.d_r)
        return np.hstack([self._outer(self.d_s, self.d_s), -of_rs, self._outer(self.d_r, self.d_r)])

    @cached_property
    def _mass_table(self) -> Floats:
        """(entries, points): what multiplies the area element at each quadrature point in a face's M."""
        return self._outer(self.values, self.values)

    def _outer(self, first: Floats, second: Floats) -> Floats:
        rows, columns = np.tril_indices(len(self.entry))
        return self.weights * (first[:, rows] * second[:, columns]).T

    def lower_triangles(self, points: Points, operator: Operator) -> Floats:
        """(entries, faces): each face's a K + b M, from `points` at this object's `barycentric`."""
        matrices = self._stiffness(points)
        if operator.stiffness != 1:
            matrices *= operator.stiffness
        if operator.mass:
            matrices += self._mass_table @ (operator.mass * points.jacobian[0].T)
        if operator.weights is not None:
            matrices *= operator.weights[points.faces]
        return matrices

    def matrices(self, points: Points, operator: Operator) -> Floats:
        """The same, as (faces, local, local)."""
        return self.lower_triangles(points, operator).T[:, self.entry]

    def _stiffness(self, points: Points) -> Floats:
        return self._stiffness_table @ np.concatenate([part[0].T for part in forms.metric(points)[:3]])

    def loads(self, points: Points, turned: Form) -> Floats:
        """(steps, faces, local): (field, grad w) for each local function w.

        `turned` is the 1-form (j_r, j_s) of J field, with which field . grad w dA = (j_s w_r - j_r w_s) dr ds.
        """
        j_r, j_s = turned(points)
        loads = j_s @ (self.weights[:, None] * self.d_r)
        loads -= j_r @ (self.weights[:, None] * self.d_s)
        return loads

    def source_loads(self, points: Points, source: Floats) -> Floats:
        """(columns, faces, local): (f, w) for each local function w, with f as (columns, faces, nodes) polynomials."""
        return (source @ self.nodal_values.T * (points.jacobian * self.weights)) @ self.values

    def outflow(self, points: Points, turned: Form) -> Floats:
        """(steps, faces, edge points): the field's flux out of each face, times the quadrature weights."""
        return self._along_sides(turned(points.moved_to(self.edge_points))) * self.edge_weights

    def _along_sides(self, pair: Pair) -> Floats:
        """A 1-form at `edge_points`, on the direction of each side in (r, s). For J field, that is the outflow."""
        along_r, along_s = np.repeat([[1.0, -1.0, 0.0], [0.0, 1.0, -1.0]], len(self.edge_parameters), axis=1)
        return pair[0] * along_r + pair[1] * along_s

    def masses(self, points: Points) -> Floats:
        """(faces, nodes): the integral of each nodal function."""
        return forms.metric(points)[3][0] @ (self.weights[:, None] * self.nodal_values)


class Outflow:
    """A field's flux through the open edges of the surface."""

    def __init__(self, elements: Elements, turned: Form, steps: int) -> None:
        exposed = (elements.geometry.mesh.twin < 0).reshape(-1, 3)
        self._traces = elements.traces
        self.faces = np.flatnonzero(exposed.any(axis=1))
        parts = over_faces(
            elements.geometry, elements.edge_points, lambda at: elements.outflow(at, turned), faces=self.faces
        )
        self.flux = np.concatenate([np.empty((steps, 0, len(elements.edge_points))), *parts], axis=1)
        """(steps, those faces, edge points), times the quadrature weights."""
        self.flux *= np.repeat(exposed[self.faces], len(elements.edge_parameters), axis=1)

    def remove_from(self, loads: Floats, steps: slice, faces: slice) -> None:
        """Subtract <field . n, w> from the (steps, faces, local) loads of some steps and faces."""
        own = slice(*np.searchsorted(self.faces, [faces.start, faces.stop]))
        loads[:, self.faces[own] - faces.start] -= self.flux[steps, own] @ self._traces


class DiscontinuousElements(Elements):
    """The hybridised symmetric interior-penalty method (Egger and Schoeberl, 2010; Lehrenfeld, 2010).

    Each face has its own polynomial u and each edge its own trace U, held at the Gauss points:

        (grad u, grad w) - <du/dn, w - W> - <dw/dn, u - U> + tau <u - U, w - W>
            = (field, grad w) - <field . n, w - W>

    The vertex unknowns add a continuous linear function to the traces. They do not enlarge the space;
    they give the solver its coarse level.
    """

    def _space(self) -> tuple[Floats, Floats, Floats]:
        nodes = self.element.size
        on_edges = len(self.edge_points)
        to_nodes = np.eye(3 + on_edges + nodes, nodes, -3 - on_edges)
        traces = np.hstack([self.edge_points, np.eye(on_edges, on_edges + nodes)])
        return self.edge_parameters, to_nodes, traces

    def _taper(self) -> Floats:
        return 1 - self.edge_parameters - self.element.basis(self.edge_points[: self.block])[:, 0]

    @cached_property
    def _jumps(self) -> Floats:
        """(edge points, local): w - W for each local function."""
        return self.element.basis(self.edge_points) @ self.to_nodes.T - self.traces

    def hats(self, factors: Floats) -> sparse.csr_array:
        """(edges' unknowns, vertices): the traces of the vertices' linear functions, times each edge's F^T."""
        mesh = self.geometry.mesh
        values = factors.swapaxes(1, 2) @ self.edge_points[: self.block, :2]
        ends = np.repeat(mesh.edge_ends, self.block, axis=0)
        return sparse.csr_array((values.ravel(), ends.ravel(), np.arange(0, ends.size + 1, 2)))

    def _stiffness(self, points: Points) -> Floats:
        matrices = super()._stiffness(points).T[:, self.entry]
        nodes = self.element.size
        on_edges = self.element.basis(self.edge_points)
        slopes_r = self.element.differentiated(on_edges, 1, 0).T[:, None]
        slopes_s = self.element.differentiated(on_edges, 0, 1).T[:, None]
        # (faces, nodes, edge points): dw/dn for each nodal function.
        flux = self._along_sides(forms.turn(points.moved_to(self.edge_points), (slopes_r, slopes_s))).transpose(1, 0, 2)

        # With N = <du/dn, dw/dn> on an edge, the trace of K^-1 N bounds the flux through it by the energy inside,
        # whatever the face's shape. Adding a constant to every entry of K makes it regular.
        inside = matrices[:, -nodes:, -nodes:]
        regular = inside + inside.diagonal(axis1=1, axis2=2).mean(axis=1)[:, None, None] / nodes
        bound = np.einsum("fnq,fnq,q->fq", flux, np.linalg.solve(regular, flux), self.edge_weights)
        penalty = PENALTY * np.repeat(bound.reshape(len(bound), 3, -1).sum(axis=2), self.block, axis=1)

        coupling = (flux * self.edge_weights) @ self._jumps
        matrices[:, -nodes:] -= coupling
        matrices[:, :, -nodes:] -= coupling.transpose(0, 2, 1)
        matrices += (self._jumps.T * (penalty * self.edge_weights)[:, None]) @ self._jumps
        return np.ascontiguousarray(matrices.transpose(1, 2, 0)[np.tril_indices(len(self.entry))])

    def loads(self, points: Points, turned: Form) -> Floats:
        """(steps, faces, local): (field, grad w) - <field . n, w - W> for each local function."""
        return super().loads(points, turned) - self.outflow(points, turned) @ self._jumps
