"""The Helmholtz-Hodge decomposition as quantities: field = grad u + J grad v + h."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra.duals import stack
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.calculus.operators import Calculus, exact_gradient, rotated, tangent_part
from mmf_plugin.core.curved.points import Points, polynomial, shared
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.galerkin import harmonic, hodge
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.reading import Input


@dataclass(frozen=True)
class Parts:
    """A decomposition, by the names of its result's members. Numbers have one entry for each step of a series."""

    quantities: dict[str, Quantity]
    shares: dict[str, Any]
    total_energy: Any
    checks: dict[str, Any]


def decompose(given: Input, boundary: str, galerkin: str, five_term: bool) -> Parts:
    """Solve for the potentials, and make the parts from them."""
    vectors = given.quantity
    found = hodge.decompose(vectors.domain.poisson(galerkin), vectors.formula, given.size, boundary)

    def scalar(nodes: Floats) -> Quantity:
        return vectors.like(polynomial(nodes)).but(continuous=galerkin == "continuous")

    u = scalar(found.potential)
    v = scalar(found.stream_function)
    tangent = tangent_part(vectors.formula)
    grad_u = exact_gradient(u.formula)
    j_grad_v = rotated(exact_gradient(v.formula))
    h = vectors.like(shared(lambda points: tangent(points) - grad_u(points) - j_grad_v(points)))
    quantities = {
        "irrotational": vectors.like(grad_u).but(potential=u),
        "incompressible": vectors.like(j_grad_v).but(stream_function=v),
        "harmonic": h,
        "potential": u,
        "stream_function": v,
        "harmonic_potential": scalar(found.harmonic_potential),
    }
    shares = {part: found.shares[part] for part in hodge.PARTS} | {"circulating_share": found.shares["circulating"]}
    if five_term:
        for member, part in _harmonic_parts(h).items():
            quantities[member] = part
            shares[member] = part.norm() ** 2 / np.where(found.total_energy > 0, found.total_energy, 1)
    return Parts(
        quantities,
        {name: vectors.per_step(share) for name, share in shares.items()},
        vectors.per_step(found.total_energy),
        {"orthogonality": vectors.per_step(found.overlap), "residual": vectors.per_step(found.residual)},
    )


def _harmonic_parts(h: Quantity) -> dict[str, Quantity]:
    """The three parts of h in the five-term split."""
    a, b = harmonic.split(h.domain.poisson(), h.domain.harmonic_basis, forms.form_of(h.formula), h.step_count)
    tangential = exact_gradient(polynomial(a))
    normal = rotated(exact_gradient(polynomial(b)))
    return {
        "harmonic_tangential": h.like(tangential),
        "harmonic_normal": h.like(normal),
        "harmonic_central": h.like(lambda points: h.formula(points) - tangential(points) - normal(points)),
    }


def harmonic_fields(domain: Domain) -> list[Quantity]:
    """The orthonormal harmonic fields that are tangent to the boundary."""
    return [Quantity(domain, exact_gradient(polynomial(nodes[None]))) for nodes in domain.harmonic_basis]


def residues(calculus: Calculus, parts: Mapping[str, Quantity]) -> dict[str, Any]:
    """The RMS, inside the faces, of each derivative that should vanish."""
    h = parts["harmonic"]
    div_h, curl_h = calculus.div_curl(h.formula)
    scalars = {
        "curl_irrotational": calculus.div_curl(parts["irrotational"].formula)[1],
        "div_incompressible": calculus.div_curl(parts["incompressible"].formula)[0],
        "div_harmonic": div_h,
        "curl_harmonic": curl_h,
    }
    laplacian = calculus.laplacian(h.formula)

    def squares(points: Points) -> Floats:
        values = [formula(points) ** 2 for formula in scalars.values()]
        return stack([*values, (laplacian(points) ** 2).sum(axis=0), np.ones(1)])

    *integrals, area = h.like(squares).integral().T
    area = np.maximum(area, np.finfo(float).tiny)
    names = (*scalars, "laplacian_harmonic")
    return {name: h.per_step(np.sqrt(integral / area)) for name, integral in zip(names, integrals, strict=True)}
