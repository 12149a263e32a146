"""The Helmholtz-Hodge decomposition: field = grad u + J grad v + h.

u is the potential of the field and v that of -J field, so laplacian u = div field and
laplacian v = curl field. h is what remains, and U is its potential.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core import forms
from mmf_plugin.core.forms import Form, Pair
from mmf_plugin.core.points import Formula, Points, over_faces, shared
from mmf_plugin.core.poisson import FREE, Condition, Poisson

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
    mesh, (for_u, for_v) = poisson.geometry.mesh, CONDITIONS[boundary]
    whole = forms.form_of(field)
    needs_fit = bool((mesh.twin < 0).any()) and boundary != "tangential"
    poisson.prepare([for_u, for_v, FREE] if needs_fit else [for_u, for_v])

    def turned_back(points: Points) -> Pair:
        a_r, a_s = forms.turn(points, whole(points))
        return -a_r, -a_s

    (u, v), residual = poisson.potentials([(whole, for_u), (turned_back, for_v)], scale)
    du, dv = forms.differential(u), forms.differential(v)
    incompressible = shared(lambda points: forms.turn(points, dv(points)))
    harmonic = _less(_less(whole, du), incompressible)
    if needs_fit:
        (fit,), fit_residual = poisson.potentials([(harmonic, FREE)], scale)
        residual, circulating = np.maximum(residual, fit_residual), _less(harmonic, forms.differential(fit))
    else:  # h is already orthogonal to every gradient
        fit, circulating = np.broadcast_to(0.0, u.shape), harmonic

    parts = [du, incompressible, harmonic]
    pairs = [(form, form) for form in (whole, *parts, circulating)] + list(combinations(parts, 2))
    total, *others = scalar_products(poisson, pairs, len(scale))
    ratios = np.array(others) / np.where(total > 0, total, np.inf)
    shares = dict(zip((*PARTS, "circulating"), ratios, strict=False))
    return Decomposition(u, v, fit, total, shares, np.abs(ratios[4:]).max(axis=0), residual)


def scalar_products(poisson: Poisson, pairs: list[tuple[Form, Form]], frames: int) -> Floats:
    """(pairs, frames): L2 products, by the quadrature under which the parts are orthogonal."""
    elements = poisson.elements

    def integrate(points: Points) -> Floats:
        turned = {b: forms.turn(points, b(points)) for _, b in dict.fromkeys(pairs)}
        weighted = {b: (r * elements.weights, s * elements.weights) for b, (r, s) in turned.items()}
        return np.array([_sum(a(points)[0], weighted[b][1]) - _sum(a(points)[1], weighted[b][0]) for a, b in pairs])

    return np.sum(over_faces(poisson.geometry, elements.barycentric, integrate, frames=frames), axis=0)


def _sum(a: Floats, b: Floats) -> Floats:
    return np.einsum("tfq,tfq->t", a, b)


def _less(first: Form, second: Form) -> Form:
    return shared(lambda points: (first(points)[0] - second(points)[0], first(points)[1] - second(points)[1]))
