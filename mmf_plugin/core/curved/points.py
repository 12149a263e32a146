"""Points of the curved surface, at which formulas are evaluated.

Every quantity in the package is a `Formula`: a function from `Points` to values of shape
(components..., steps, faces, points in each face). The step axis is time, and has length 1 for anything
that does not change. Evaluating a formula on `points.lifted` gives its exact derivatives too.
"""

from collections.abc import Callable, Hashable
from functools import cache, partial, wraps
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.algebra.duals import Dual, Value, cross, dot
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.runtime.threads import chunks, each

Formula: TypeAlias = Callable[["Points"], Value]
Outcome = TypeVar("Outcome")

CHUNK = 24_000
"""Points per chunk: few enough for a formula's temporaries to stay in the processor's cache."""


class _Remembered(Generic[Outcome]):
    """`functools.cached_property` without its lock, which before Python 3.12 all threads would queue for."""

    def __init__(self, compute: Callable[[Any], Outcome]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, owner: Any, _: type | None = None) -> Outcome:
        value = vars(owner)[self._compute.__name__] = self._compute(owner)
        return value


class Basis:
    """The matrices that evaluate polynomials at given barycentric coordinates.

    `barycentric` is (points, 3) for the same points in every face, or (faces, 1, 3) for one in each.
    """

    def __init__(self, element: reference.Triangle, barycentric: Floats) -> None:
        self.element = element
        self.shared = barycentric.ndim == 2
        self._matrices = {(0, 0): element.basis(barycentric.reshape(-1, 3))}

    def matrix(self, d_r: int = 0, d_s: int = 0) -> Floats:
        """(points, nodes): the basis functions' values, or one of their partial derivatives."""
        if (d_r, d_s) not in self._matrices:
            self._matrices[d_r, d_s] = self.element.differentiated(self._matrices[0, 0], d_r, d_s)
        return self._matrices[d_r, d_s]

    def apply(self, nodes: Floats, d_r: int, d_s: int) -> Floats:
        """Evaluate polynomials, given as (..., faces, nodes)."""
        if self.shared:
            # Faces run fastest in memory, which gives NumPy and BLAS long inner loops.
            return (self.matrix(d_r, d_s) @ nodes.swapaxes(-1, -2)).swapaxes(-1, -2)
        return np.einsum("...fn,fn->...f", nodes, self.matrix(d_r, d_s))[..., None]


class Points:
    """Some points in some faces at some steps of a series, and what has been worked out there so far."""

    def __init__(
        self,
        geometry: Geometry,
        faces: slice | Ints,
        basis: Basis,
        depth: int = 0,
        steps: slice = slice(None),
    ) -> None:
        self.geometry = geometry
        self.faces = faces
        self.basis = basis
        self.depth = depth
        """How many orders of derivatives come with each value."""
        self.steps = steps
        self._memo: dict[Hashable, Any] = {}

    def _but(self, **changes: Any) -> "Points":
        """The same points with other settings. They share the derivatives of X."""
        settings: dict[str, Any] = {"depth": self.depth, "steps": self.steps} | changes
        points = Points(self.geometry, self.faces, self.basis, **settings)
        vars(points)["_map"] = self._map
        return points

    def remember(self, key: Hashable, compute: Callable[[], Outcome]) -> Outcome:
        """Compute something once for these points."""
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    @_Remembered
    def lifted(self) -> "Points":
        """The same points, at which values come with one more order of derivatives."""
        return self._but(depth=self.depth + 1)

    def moved_to(self, barycentric: Floats) -> "Points":
        """Other points in the same faces, with no derivatives."""

        def move() -> Points:
            return Points(self.geometry, self.faces, Basis(self.basis.element, barycentric), steps=self.steps)

        return self.remember(barycentric.tobytes(), move)

    def during(self, chosen: range) -> "Points":
        """The points at which to evaluate a series in order to get its `chosen` steps, and no others.

        If these points already select steps, they select them from among the chosen ones.
        """

        def select() -> Points:
            steps = chosen[self.steps] if len(chosen) > 1 else chosen
            stop = steps.stop if steps.stop >= 0 else None
            return self._but(steps=slice(steps.start, stop, steps.step))

        return self.remember(chosen, select)

    def of_steps(self, array: np.ndarray, axis: int = -3) -> np.ndarray:
        """These points' steps of an array. Every formula that holds data for each step must read it through here."""
        if array.shape[axis] == 1:
            return array
        return array[(slice(None),) * (axis % array.ndim) + (self.steps,)]

    def interpolate(self, nodes: Floats, d_r: int = 0, d_s: int = 0) -> Value:
        """The polynomials with the given nodal values in these faces, or a partial derivative of them."""
        return _nested(partial(self.basis.apply, nodes), self.depth, d_r, d_s)

    @_Remembered
    def numbers(self) -> Ints:
        """The faces, as an array."""
        return face_numbers(self.geometry, self.faces)

    @_Remembered
    def corners(self) -> Ints:
        """(faces, 3): the charts at the faces' corners."""
        return self.geometry.charts.of_corner[self.faces]

    def between_corners(self, values: Floats) -> Value:
        """The linear interpolant of (..., faces, 3) values."""
        return self.interpolate(values @ self.basis.element.nodes.T)

    @_Remembered
    def _map(self) -> Callable[[int, int], Floats]:
        """The partial derivatives of X, which the lifted points share."""
        return cache(partial(self.basis.apply, self.geometry.nodes[:, None, self.faces]))

    @_Remembered
    def position(self) -> Value:
        """X, in the caller's coordinates."""
        return _nested(self._map, self.depth, 0, 0) + self.geometry.mesh.centre[:, None, None, None]

    @_Remembered
    def tangents(self) -> tuple[Value, Value]:
        """X_r and X_s."""
        return _nested(self._map, self.depth, 1, 0), _nested(self._map, self.depth, 0, 1)

    @_Remembered
    def _area_vector(self) -> Value:
        return cross(*self.tangents)

    @_Remembered
    def jacobian(self) -> Value:
        """|X_r x X_s|, the area element."""
        return dot(self._area_vector, self._area_vector) ** 0.5

    @_Remembered
    def normal(self) -> Value:
        """The unit normal n."""
        return self._area_vector / self.jacobian

    @_Remembered
    def cotangents(self) -> tuple[Value, Value]:
        """The surface gradients of r and s: X_s x n and n x X_r, over the area element."""
        (x_r, x_s) = self.tangents
        scaled = self.normal / self.jacobian
        return cross(x_s, scaled), cross(scaled, x_r)

    @_Remembered
    def shape(self) -> tuple[Value, Value, Value]:
        """X_r . S X_r, X_r . S X_s and X_s . S X_s, for the shape operator S = grad n."""
        s_rr, s_rs, s_ss = (-dot(self.normal, _nested(self._map, self.depth, *d)) for d in ((2, 0), (1, 1), (0, 2)))
        return s_rr, s_rs, s_ss


def face_numbers(geometry: Geometry, faces: slice | Ints) -> Ints:
    """Some faces as an array of the one type for which the kernels are compiled."""
    if isinstance(faces, slice):
        return np.arange(*faces.indices(len(geometry.mesh.faces)))
    return np.require(faces, int, ["C", "W"])


def _nested(partials: Callable[[int, int], Floats], depth: int, r: int, s: int) -> Value:
    """The partial derivative (r, s) of a function, as a `Dual` that holds `depth` further orders."""
    if depth == 0:
        return partials(r, s)
    return Dual(*(_nested(partials, depth - 1, r + i, s + j) for i, j in ((0, 0), (1, 0), (0, 1))))


def shared(formula: Callable[[Points], Outcome]) -> Callable[[Points], Outcome]:
    """Let everything that uses a formula at the same points share one evaluation."""
    return wraps(formula)(lambda points: points.remember(formula, lambda: formula(points)))


def polynomial(nodes: Floats) -> Formula:
    """The formula with the nodal values (components..., steps, faces, nodes)."""
    return shared(lambda points: points.interpolate(points.of_steps(nodes)[..., points.faces, :]))


def over_faces(
    geometry: Geometry,
    barycentric: Floats,
    work: Callable[[Points], Outcome],
    *,
    steps: int = 1,
    faces: Ints | None = None,
    label: str | None = None,
    then: Callable[[Outcome], None] | None = None,
) -> list[Outcome]:
    """Do `work` at the same points of every face (or of `faces`), chunk by chunk, as `each` does."""
    basis = Basis(geometry.element, barycentric)
    count = len(geometry.mesh.faces if faces is None else faces)
    parts = chunks(count, int(CHUNK / len(barycentric) / steps**0.5))

    def work_on(part: slice) -> Outcome:
        return work(Points(geometry, part if faces is None else faces[part], basis))

    if len(parts) < 2:
        return each(work_on, parts, label, then)
    # One face goes ahead alone, so that whatever a formula works out on first use has all the threads.
    return each(work_on, [slice(0, 1)], None, then) + each(work_on, [slice(1, parts[0].stop), *parts[1:]], label, then)


def sample_normals(geometry: Geometry, on: Location) -> Floats:
    """The curved surface's normal at each chart, or at the centre of each face."""
    where = reference.CENTRE if on == "faces" else reference.CORNERS
    normals = np.concatenate(over_faces(geometry, where, lambda points: points.normal[:, 0]), axis=1)
    if on == "faces":
        return normals[:, :, 0].T
    weighted = (normals * geometry.mesh.angles).reshape(3, -1).T
    return rowwise.unit(rowwise.sum_by(geometry.charts.of_corner.ravel(), weighted, len(geometry.charts)))


def evaluate(geometry: Geometry, formula: Formula, faces: Ints, barycentric: Floats) -> Floats:
    """(components..., steps, n): a formula at one point in each of the n listed faces."""

    def work(part: slice) -> Floats:
        return formula(Points(geometry, faces[part], Basis(geometry.element, barycentric[part, None])))[..., 0]

    return np.concatenate(each(work, chunks(len(faces), CHUNK // 4) or [slice(0)]), axis=-1)


def face_integrals(geometry: Geometry, formula: Formula, steps: int = 1) -> Floats:
    """(components..., steps, faces): the integral of a formula over each face."""
    barycentric, weights = reference.quadrature(2 * geometry.element.degree + 2)
    parts = over_faces(geometry, barycentric, lambda at: (formula(at) * at.jacobian) @ weights, steps=steps)
    return np.concatenate(parts, axis=-1)
