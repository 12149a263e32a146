"""Points of the curved surface, at which formulas are evaluated.

Every quantity in the package is a `Formula`: a function from `Points` to values of shape
(components..., frames, faces, points in each face). The frame axis is time, and has length 1 for anything
steady. Evaluating a formula on `points.lifted` gives its exact derivatives too.
"""

from collections.abc import Callable, Hashable
from functools import cached_property, wraps
from typing import Any, TypeAlias, TypeVar

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core import reference
from mmf_plugin.core.duals import Dual, Value, cross, dot
from mmf_plugin.core.geometry import Geometry
from mmf_plugin.core.runtime import chunks, each

Formula: TypeAlias = Callable[["Points"], Value]
Outcome = TypeVar("Outcome")

CHUNK = 12_000
"""Points per chunk: few enough for a formula's temporaries to stay in the processor's cache."""


class Basis:
    """The matrices that evaluate polynomials at given barycentric coordinates.

    `barycentric` is (points, 3) for the same points in every face, or (faces, 1, 3) for one in each.
    """

    def __init__(self, element: reference.Triangle, barycentric: Floats) -> None:
        self.element, self.shared = element, barycentric.ndim == 2
        self._matrices = {(0, 0): element.basis(barycentric.reshape(-1, 3))}

    def matrix(self, d_r: int = 0, d_s: int = 0) -> Floats:
        """(points, nodes): the basis functions' values, or one of their partial derivatives."""
        if (d_r, d_s) not in self._matrices:
            self._matrices[d_r, d_s] = self.element.differentiated(self._matrices[0, 0], d_r, d_s)
        return self._matrices[d_r, d_s]

    def apply(self, nodes: Floats, d_r: int, d_s: int) -> Floats:
        """Evaluate polynomials, given as (..., faces, nodes)."""
        if self.shared:
            return nodes @ self.matrix(d_r, d_s).T
        return np.einsum("...fn,fn->...f", nodes, self.matrix(d_r, d_s))[..., None]


class Points:
    """Some points in some faces, and what has been worked out there so far."""

    def __init__(self, geometry: Geometry, faces: slice | Ints, basis: Basis, depth: int = 0) -> None:
        self.geometry, self.faces, self.basis, self.depth = geometry, faces, basis, depth
        self._memo: dict[Hashable, Any] = {}

    def remember(self, key: Hashable, compute: Callable[[], Outcome]) -> Outcome:
        """Compute something once for these points."""
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    @cached_property
    def lifted(self) -> "Points":
        """The same points, at which values come with one more order of derivatives."""
        return Points(self.geometry, self.faces, self.basis, self.depth + 1)

    def moved_to(self, barycentric: Floats) -> "Points":
        """Other points in the same faces, with no derivatives."""
        key = barycentric.tobytes()
        return self.remember(key, lambda: Points(self.geometry, self.faces, Basis(self.basis.element, barycentric)))

    def interpolate(self, nodes: Floats, d_r: int = 0, d_s: int = 0) -> Value:
        """The polynomials with the given nodal values in these faces, or a partial derivative of them."""

        def nested(depth: int, r: int, s: int) -> Value:
            if depth == 0:
                return self.basis.apply(nodes, r, s)
            return Dual(nested(depth - 1, r, s), nested(depth - 1, r + 1, s), nested(depth - 1, r, s + 1))

        return nested(self.depth, d_r, d_s)

    @cached_property
    def _nodes(self) -> Floats:
        return self.geometry.nodes[:, None, self.faces]

    @cached_property
    def position(self) -> Value:
        """X, in the caller's coordinates."""
        return self.interpolate(self._nodes) + self.geometry.mesh.centre[:, None, None, None]

    @cached_property
    def tangents(self) -> tuple[Value, Value]:
        """X_r and X_s."""
        local = self._nodes - self._nodes[..., :1]
        return self.interpolate(local, 1, 0), self.interpolate(local, 0, 1)

    @cached_property
    def _area_vector(self) -> Value:
        return cross(*self.tangents)

    @cached_property
    def jacobian(self) -> Value:
        """|X_r x X_s|, the area element."""
        return dot(self._area_vector, self._area_vector) ** 0.5

    @cached_property
    def normal(self) -> Value:
        """The unit normal n."""
        return self._area_vector / self.jacobian

    @cached_property
    def cotangents(self) -> tuple[Value, Value]:
        """The surface gradients of r and s."""
        (x_r, x_s), scaled = self.tangents, self.normal / self.jacobian
        return cross(x_s, scaled), cross(scaled, x_r)


def shared(formula: Callable[[Points], Outcome]) -> Callable[[Points], Outcome]:
    """Let everything that uses a formula at the same points share one evaluation."""
    return wraps(formula)(lambda points: points.remember(formula, lambda: formula(points)))


def polynomial(nodes: Floats) -> Formula:
    """The formula with the nodal values (components..., frames, faces, nodes)."""
    return shared(lambda points: points.interpolate(nodes[..., points.faces, :]))


def over_faces(
    geometry: Geometry,
    barycentric: Floats,
    work: Callable[[Points], Outcome],
    *,
    frames: int = 1,
    faces: Ints | None = None,
    label: str | None = None,
) -> list[Outcome]:
    """Do `work` at the same points of every face (or of `faces`), chunk by chunk on all threads."""
    basis = Basis(geometry.element, barycentric)
    count = len(geometry.mesh.faces if faces is None else faces)
    parts = chunks(count, int(CHUNK / len(barycentric) / frames**0.5))
    return each(lambda part: work(Points(geometry, part if faces is None else faces[part], basis)), parts, label)


def evaluate(geometry: Geometry, formula: Formula, faces: Ints, barycentric: Floats) -> Floats:
    """(components..., frames, n): a formula at one point in each of the n listed faces."""

    def work(part: slice) -> Floats:
        return formula(Points(geometry, faces[part], Basis(geometry.element, barycentric[part, None])))[..., 0]

    return np.concatenate(each(work, chunks(len(faces), CHUNK // 4) or [slice(0)]), axis=-1)


def face_integrals(geometry: Geometry, formula: Formula, frames: int = 1) -> Floats:
    """(components..., frames, faces): the integral of a formula over each face."""
    barycentric, weights = reference.quadrature(2 * geometry.element.degree + 2)
    parts = over_faces(geometry, barycentric, lambda at: (formula(at) * at.jacobian) @ weights, frames=frames)
    return np.concatenate(parts, axis=-1)
