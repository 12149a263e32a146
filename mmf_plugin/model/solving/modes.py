"""The Laplacian's lowest modes, with no flux through the boundary."""

import numpy as np

from mmf_plugin import checks
from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import modes, reference, rowwise
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.galerkin.elements import MASS, STIFFNESS
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.core.runtime import memory
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.steps import Steps

_DEGREE = 2
"""The eigenvalues then err by the fourth power of the edge, at a quarter of the unknowns of degree 4."""


class Modes:
    """Each lies on one piece, has a unit integral of its square, and is positive at its first large vertex."""

    def __init__(self, domain: Domain, count: int) -> None:
        mesh = domain.mesh
        degree = min(_DEGREE, domain.geometry.element.degree)
        if checks.whole_number("count", count, 1, 2**31) > len(mesh.points):
            raise ValueError(f"count={count} is more modes than {len(mesh.points):,} vertices can hold; ask for fewer")
        self._domain = domain
        self._space = space = NodalSpace(domain.geometry, degree)
        # The iteration keeps two vectors for each mode, the result one, and the factors take as much as 150.
        memory.require(8 * space.count * (4 * count + 150), f"{count} modes", len(mesh.faces), degree)

        piece = np.empty(space.count, int)
        piece[space.numbers] = np.argsort(np.argsort(-np.bincount(mesh.piece, mesh.areas)))[mesh.piece, None]
        on_one = max(count - mesh.piece_count, 0) + 1  # every piece has a constant mode, and those come first
        stiffness, mass = space.matrices(STIFFNESS, MASS)
        found = [
            (value if index else 0.0, rows, vectors[:, index])
            for rows, values, vectors in modes.on_each_piece(stiffness, mass, piece, on_one)
            for index, value in enumerate(values)
        ]
        found = sorted(found, key=lambda mode: mode[0])[:count]
        self.eigenvalues = np.array([value for value, _, _ in found])
        self._vectors = np.zeros((count, space.count))
        for vector, (_, rows, values) in zip(self._vectors, found, strict=True):
            vector[rows] = values

        given = np.empty(len(mesh.points), int)
        given[mesh.faces] = mesh.origin.corners
        at_vertices = self._vectors[:, np.argsort(given)]
        first_large = (np.abs(at_vertices) >= np.abs(at_vertices).max(axis=1, keepdims=True) / 2).argmax(axis=1)
        self._vectors *= np.copysign(1, at_vertices[np.arange(count), first_large])[:, None]
        self.quantity = self._quantity(self._vectors, Steps.counted(count))

    def coefficients(self, scalar: Quantity) -> Floats:
        """(steps, modes): the integral of a scalar times each mode, over the faces that have data."""
        space = self._space
        barycentric, weights = reference.quadrature(2 * space.geometry.element.degree + 2)
        tests = weights[:, None] * space.element.basis(barycentric)

        def integrate(points: Points) -> Floats:
            return (scalar.formula(points) * points.jacobian) @ tests

        loads = np.concatenate(over_faces(space.geometry, barycentric, integrate, steps=scalar.step_count), axis=1)
        known = scalar.known_faces
        loads = (loads * known[:, :, None]).reshape(scalar.step_count, -1)
        integrals = (self._vectors @ rowwise.sum_by(space.numbers.ravel(), loads.T, space.count)).T
        return np.where(known.any(axis=1, keepdims=True), integrals, np.nan)

    def combined(self, coefficients: Floats) -> Quantity:
        """The sum of the first n modes with (n,) or (steps, n) coefficients."""
        count = len(self._vectors)
        if coefficients.ndim not in (1, 2) or coefficients.shape[-1] > count or not np.isfinite(coefficients).all():
            raise ValueError(f"coefficients must be at most {count} finite numbers, after any axis of steps")
        sums = np.atleast_2d(coefficients) @ self._vectors[: coefficients.shape[-1]]
        return self._quantity(sums, Steps.counted(len(sums)) if coefficients.ndim == 2 else None)

    def _quantity(self, values: Floats, steps: Steps | None) -> Quantity:
        return Quantity(self._domain, self._space.formula(values), steps, continuous=True)
