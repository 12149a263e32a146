"""The Helmholtz-Hodge decomposition: field = grad u + J grad v + h.

u is the potential of the field and v that of -J field, so laplacian u = div field and
laplacian v = curl field. h is what remains, and U is its potential.
"""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.calculus.forms import Pair
from mmf_plugin.core.curved.points import Formula, Points, over_faces
from mmf_plugin.core.galerkin.poisson import FREE, Condition, Poisson
from mmf_plugin.core.runtime.compiling import bare_kernel

# On a cut left by a repair u is free and v is zero: flow may cross it, and the parts stay orthogonal.
CONDITIONS = {
    "dirichlet": (Condition(on_boundary=True), Condition(on_boundary=True, on_cuts=True)),
    "tangential": (FREE, Condition(on_boundary=True, on_cuts=True)),
    "normal": (Condition(on_boundary=True), Condition(on_cuts=True)),
    "neumann": (Condition(no_flux=True), Condition(no_flux=True)),
}
PARTS = ("irrotational", "incompressible", "harmonic")


@dataclass(frozen=True)
class Decomposition:
    """Potentials as (frames, faces, nodes), and one number of each other kind per frame."""

    potential: Floats
    stream_function: Floats
    harmonic_potential: Floats
    total_energy: Floats
    shares: dict[str, Floats]
    """The three `PARTS`, and "circulating" for h - grad U."""
    overlap: Floats
    """The largest scalar product of two parts, over the total energy."""
    residual: Floats


def decompose(poisson: Poisson, field: Formula, scale: Floats, boundary: str) -> Decomposition:
    """Decompose a field whose L2 norm in each frame is roughly `scale`."""
    mesh, elements, (for_u, for_v) = poisson.geometry.mesh, poisson.elements, CONDITIONS[boundary]
    whole = forms.form_of(field)
    needs_fit = bool((mesh.twin < 0).any()) and boundary != "tangential"

    def turned_back(points: Points) -> Pair:
        a_r, a_s = forms.turn(points, whole(points))
        return -a_r, -a_s

    problems = [(whole, for_u), (turned_back, for_v)]
    # With v = 0 on the boundary, J grad v is orthogonal to every gradient, so u + U is the field's free potential.
    at_once = needs_fit and boundary == "dirichlet"
    (u, v, *free), residual = poisson.potentials(problems + [(whole, FREE)] * at_once, scale)
    du, dv = forms.differential(u), forms.differential(v)
    fit = np.broadcast_to(0.0, u.shape)  # unless it is needed, h is already orthogonal to every gradient
    if at_once:
        fit = poisson.centred(free[0] - u)
    elif needs_fit:

        def harmonic(points: Points) -> Pair:
            (a_r, a_s), (u_r, u_s), (j_r, j_s) = whole(points), du(points), forms.turn(points, dv(points))
            return a_r - u_r - j_r, a_s - u_s - j_s

        (fit,), fit_residual = poisson.potentials([(harmonic, FREE)], scale)
        residual = np.maximum(residual, fit_residual)

    def integrate(points: Points) -> Floats:
        slopes = forms.differential(fit)(points) if needs_fit else [np.zeros_like(du(points)[0])] * 2
        arrays = (*forms.metric(points)[:2], *whole(points), *du(points), *dv(points), *slopes)
        sums = np.empty((8, len(scale)))
        _integrate_products(tuple(np.ascontiguousarray(a.swapaxes(1, 2)) for a in arrays), elements.weights, sums)
        return sums

    total, *others = np.sum(over_faces(poisson.geometry, elements.barycentric, integrate, frames=len(scale)), axis=0)
    ratios = np.array(others) / np.where(total > 0, total, np.inf)
    shares = dict(zip((*PARTS, "circulating"), ratios, strict=False))
    return Decomposition(u, v, fit, total, shares, np.abs(ratios[4:]).max(axis=0), residual)


@bare_kernel
def _integrate_products(arrays: tuple[Floats, ...], weights: Floats, sums: Floats) -> None:
    """The energies of the field, its three parts and h - grad U; then the products of two parts.

    The quadrature is the solver's, under which the parts are orthogonal. Fields are taken to their components
    in the frame whose e1 follows X_r.
    """
    g_rr, g_rs, a_r, a_s, u_r, u_s, v_r, v_s, w_r, w_s = arrays
    for t in range(len(a_r)):
        field = first = second = third = circulating = first_second = first_third = second_third = 0.0
        for q in range(len(weights)):
            for f in range(a_r.shape[2]):
                p, m = g_rr[0, q, f], g_rs[0, q, f]
                weight = weights[q] / p
                a1, a2 = a_r[t, q, f], p * a_s[t, q, f] - m * a_r[t, q, f]
                u1, u2 = u_r[t, q, f], p * u_s[t, q, f] - m * u_r[t, q, f]
                j1, j2 = m * v_r[t, q, f] - p * v_s[t, q, f], v_r[t, q, f]
                h1, h2 = a1 - u1 - j1, a2 - u2 - j2
                c1, c2 = h1 - w_r[t, q, f], h2 - p * w_s[t, q, f] + m * w_r[t, q, f]
                field += weight * (a1 * a1 + a2 * a2)
                first += weight * (u1 * u1 + u2 * u2)
                second += weight * (j1 * j1 + j2 * j2)
                third += weight * (h1 * h1 + h2 * h2)
                circulating += weight * (c1 * c1 + c2 * c2)
                first_second += weight * (u1 * j1 + u2 * j2)
                first_third += weight * (u1 * h1 + u2 * h2)
                second_third += weight * (j1 * h1 + j2 * h2)
        for k, value in enumerate((field, first, second, third, circulating, first_second, first_third, second_third)):
            sums[k, t] = value
