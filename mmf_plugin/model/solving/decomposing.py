"""The Helmholtz-Hodge decomposition as quantities: field = grad u + J grad v + h."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra.duals import stack
from mmf_plugin.core.calculus import covariant, forms
from mmf_plugin.core.calculus.operators import Calculus, rotated, tangent_part
from mmf_plugin.core.curved.points import Formula, Points, polynomial, shared
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.galerkin import harmonic, hodge
from mmf_plugin.core.galerkin.boundaries import Boundary
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.reading import Input


class Parts:
    """A decomposition, by the names of its result's members. Numbers have one entry for each step of a series.

    With `complete`, the caller means to use everything. Otherwise U and the numbers cost nothing until asked for.
    """

    def __init__(
        self, given: Input, boundary: Boundary, galerkin: str, five_term: bool = False, complete: bool = False
    ) -> None:
        self._vectors = vectors = given.quantity
        poisson = vectors.domain.poisson(galerkin)
        if complete:
            vectors.domain.make_room()
        self._found = found = hodge.Decomposition(poisson, vectors.formula, vectors.known_faces, boundary, complete)

        def scalar(formula: Formula) -> Quantity:
            return vectors.like(formula).but(continuous=galerkin == "continuous")

        u = scalar(polynomial(found.potential))
        v = scalar(polynomial(found.stream_function))
        tangent = tangent_part(vectors.formula)
        grad_u = covariant.gradient(u.formula)
        j_grad_v = rotated(covariant.gradient(v.formula))
        h = vectors.like(shared(lambda points: tangent(points) - grad_u(points) - j_grad_v(points)))
        self._of_h = _harmonic_parts(h) if five_term else {}
        self.quantities = {
            "irrotational": vectors.like(grad_u).but(potential=u),
            "incompressible": vectors.like(j_grad_v).but(stream_function=v),
            "harmonic": h,
            "potential": u,
            "stream_function": v,
            "harmonic_potential": scalar(shared(lambda points: polynomial(found.harmonic_potential)(points))),
            **self._of_h,
        }

    def shares(self) -> dict[str, Any]:
        """Each part's share of the energy, under its key in the summary."""
        energies = self._found.energies
        shares = {part: energies.shares[part] for part in hodge.PARTS}
        shares["circulating_share"] = energies.shares["circulating"]
        for member, part in self._of_h.items():
            shares[member] = part.norm() ** 2 / np.where(energies.total > 0, energies.total, 1)
        return {name: self._vectors.per_step(share) for name, share in shares.items()}

    def total_energy(self) -> Any:
        """The integral of the tangent field's square, over the faces that have data."""
        return self._vectors.per_step(self._found.energies.total.copy())

    def checks(self) -> dict[str, Any]:
        """The parts' worst overlap, and what the solves reached and took."""
        overlap = self._found.energies.overlap  # this needs U, so the effort is complete afterwards
        effort = self._found.effort
        checks: dict[str, Any] = {"orthogonality": overlap, "residual": effort.residual}
        checks |= {"iterations": effort.iterations, "fallbacks": effort.fallbacks}
        is_series = self._vectors.steps is not None
        return {name: numbers if is_series else numbers.item() for name, numbers in checks.items()}


def _harmonic_parts(h: Quantity) -> dict[str, Quantity]:
    """The three parts of h in the five-term split."""
    a, b = harmonic.split(h.domain.poisson(), h.domain.harmonic_basis, forms.form_of(h.formula), h.step_count)
    tangential = covariant.gradient(polynomial(a))
    normal = rotated(covariant.gradient(polynomial(b)))
    return {
        "harmonic_tangential": h.like(tangential),
        "harmonic_normal": h.like(normal),
        "harmonic_central": h.like(lambda points: h.formula(points) - tangential(points) - normal(points)),
    }


def harmonic_fields(domain: Domain) -> list[Quantity]:
    """The orthonormal harmonic fields that are tangent to the boundary."""
    return [Quantity(domain, covariant.gradient(polynomial(nodes[None]))) for nodes in domain.harmonic_basis]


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
