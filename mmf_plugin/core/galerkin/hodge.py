"""The Helmholtz-Hodge decomposition: field = grad u + J grad v + h.

u is the potential of the field and v that of -J field, so laplacian u = div field and
laplacian v = curl field. h is what remains, and U is its potential.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.calculus.forms import Pair
from mmf_plugin.core.curved.points import Formula, Points, over_faces, shared
from mmf_plugin.core.galerkin.boundaries import Boundary
from mmf_plugin.core.galerkin.natural.green import free_space_potentials
from mmf_plugin.core.galerkin.poisson import Poisson, Problem
from mmf_plugin.core.runtime.once import Once

PARTS = ("irrotational", "incompressible", "harmonic")


@dataclass(frozen=True)
class Energies:
    """One number of each kind for each step, over the faces that have data."""

    total: Floats
    shares: dict[str, Floats]
    """The three `PARTS`, and "circulating" for h - grad U."""
    overlap: Floats
    """The largest scalar product of two parts, over the total energy."""


class Decomposition:
    """The potentials of a field, as (steps, faces, nodes).

    u and v are found at once, and the energies when they are asked for. So is U, unless `complete` says that it will
    be needed and that this is a single call on the surface. Then it is solved for alongside the other two if it can be.
    """

    def __init__(
        self, poisson: Poisson, field: Formula, known: Bools, boundary: Boundary, complete: bool = False
    ) -> None:
        """`known` is (steps, faces): where the field is data, and not a filled gap."""
        steps = len(known)
        mesh = poisson.geometry.mesh
        self._poisson = poisson
        self._known = known
        self._scale = np.zeros(steps)
        """The L2 norm of the field's tangent part in each step, once u and v have been found."""
        self._once = Once()
        self._field = whole = forms.form_of(field)
        for_u, for_v = boundary.conditions(mesh)
        # Where u is free, h is already orthogonal to every gradient.
        self._has_fit = bool(np.any(for_u.held) or (for_u.no_flux and (mesh.twin < 0).any()))
        # With v constant on each loop, J grad v is orthogonal to every gradient, so u + U is the free potential.
        self._fit_is_rest = self._has_fit and boundary.name == "dirichlet"
        self._turned = shared(lambda points: forms.turn(points, whole(points)))

        turned = [self._turned, whole]  # J field, and J (-J field)
        held = free_space_potentials(poisson.geometry, turned, steps) if boundary.name == "natural" else [None, None]
        problems = [Problem(turned[0], for_u, held[0]), Problem(turned[1], for_v, held[1])]
        if complete and self._fit_is_rest:
            problems.append(Problem(self._turned))
        found, self.effort = poisson.potentials(problems, self._scale, self._norms, last=complete)
        self.potential, self.stream_function, *free = found
        if free:
            self._once("fit", lambda: self._rest_of(free[0]))
        if complete:
            self._once("fit", self._fit)
            poisson.release()

    @property
    def harmonic_potential(self) -> Floats:
        """U."""
        return self._once("fit", self._fit)

    @property
    def energies(self) -> Energies:
        """How the field's energy divides."""
        return self._once("energies", self._integrate)

    def _norms(self, points: Points, chosen: slice) -> Floats:
        """The field's norm over some faces, in some steps. With j = J a, |a|^2 dA = (a_r j_s - a_s j_r) dr ds."""
        points = points.during(range(len(self._scale))[chosen])
        (a_r, a_s) = self._field(points)
        (j_r, j_s) = self._turned(points)
        at_points = np.einsum("tfq,tfq->tq", a_r, j_s) - np.einsum("tfq,tfq->tq", a_s, j_r)
        return np.sqrt(np.abs(at_points @ self._poisson.elements.weights))

    def _fit(self) -> Floats:
        if not self._has_fit:
            return np.broadcast_to(0.0, self.potential.shape)
        du = forms.differential(self.potential)
        dv = forms.differential(self.stream_function)

        def turned_h(points: Points) -> Pair:
            """J h = J (field - grad u) + grad v."""
            (a_r, a_s) = self._field(points)
            (u_r, u_s) = du(points)
            (v_r, v_s) = dv(points)
            (j_r, j_s) = forms.turn(points, (a_r - u_r, a_s - u_s))
            return j_r + v_r, j_s + v_s

        problem = Problem(self._turned if self._fit_is_rest else turned_h)
        (found,), effort = self._poisson.potentials([problem], self._scale)
        self.effort.include(effort)
        return self._rest_of(found) if self._fit_is_rest else found

    def _rest_of(self, free_potential: Floats) -> Floats:
        free_potential -= self.potential
        return self._poisson.centred(free_potential)

    def _integrate(self) -> Energies:
        elements = self._poisson.elements
        steps = len(self._scale)
        du = forms.differential(self.potential)
        dv = forms.differential(self.stream_function)
        d_fit = forms.differential(self.harmonic_potential)

        def integrate(points: Points) -> Floats:
            """The energies of the field, its parts and h - grad U; then the products of two parts."""
            field = _in_frame(points, self._field(points), elements.weights)
            grad_u = _in_frame(points, du(points), elements.weights)
            j_grad_v = _in_frame(points, dv(points), elements.weights)[::-1]
            j_grad_v[0] *= -1
            h = field - grad_u - j_grad_v
            rest = h - _in_frame(points, d_fit(points), elements.weights) if self._has_fit else h
            pairs = [(part, part) for part in (field, grad_u, j_grad_v, h, rest)]
            pairs += combinations((grad_u, j_grad_v, h), 2)
            in_faces = np.array([np.einsum("ktqf,ktqf->tf", a, b) for a, b in pairs])
            return (in_faces * self._known[:, points.faces]).sum(axis=2)

        # The quadrature is the solver's, under which the parts are orthogonal.
        total, *others = np.sum(over_faces(elements.geometry, elements.barycentric, integrate, steps=steps), axis=0)
        ratios = np.array(others) / np.where(total > 0, total, np.inf)
        shares = dict(zip((*PARTS, "circulating"), ratios[:4], strict=True))
        return Energies(total, shares, np.abs(ratios[4:]).max(axis=0))


def _in_frame(points: Points, pair: Pair, weights: Floats) -> Floats:
    """(2, steps, points, faces): a 1-form's components in an orthonormal frame, times the root of each point's area.

    With g divided by the area element, they are a_r and g_rr a_s - g_rs a_r, over the root of g_rr.
    """
    g_rr, g_rs, _, _ = forms.metric(points)
    a_r, a_s = pair
    components = np.array([a_r.swapaxes(1, 2), (g_rr * a_s - g_rs * a_r).swapaxes(1, 2)])
    components *= points.remember(_in_frame, lambda: np.sqrt(weights / g_rr).swapaxes(1, 2))
    return components
