"""What users hold of a quantity on the curved surface."""

from __future__ import annotations

import math
import operator
from numbers import Real
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.model import arithmetic
from mmf_plugin.model.quantity import Quantity

_NO_ARRAY = "a Field is no array; pass its .vertices or .faces, or use its own .mean(), .dot(), .magnitude() and so on"


class Field:
    """A scalar, vector or tensor at every point of a surface. Filters and `Surface.field` make them.

    Arrays follow the caller's numbering, have a leading time axis if the input had one, and are NaN where the
    input was missing. Each is a new array, so editing it changes nothing else.

    Fields on one surface can be added and subtracted, and multiplied and divided by numbers and by scalar
    fields, all at full order. That keeps a period, gaps and uncertainty, and so do `dot` and the methods after it.
    `series[k]` is one step of a series, and `series[a:b]` a shorter series.
    """

    __array_ufunc__ = None  # so that a NumPy number times a field comes here

    def __init__(self, quantity: Quantity) -> None:
        self._quantity = quantity

    @property
    def vertices(self) -> Floats:
        """The values at the vertices. Where faces disagree, the mean of their corners weighted by angle."""
        if not self._quantity.on_vertices:
            raise AttributeError("frames jump between faces and have no vertex values; use .faces or .at()")
        return self._quantity.timed(self._quantity.vertices()).copy()

    @property
    def faces(self) -> Floats:
        """The values at the centres of the curved faces."""
        return self._quantity.timed(self._quantity.faces()).copy()

    @property
    def times(self) -> Floats | None:
        """The time of each step, or None if it is no series."""
        steps = self._quantity.steps
        return None if steps is None else np.array(steps.times)

    def at(self, face_indices: ArrayLike, barycentric: ArrayLike) -> Floats:
        """The values at (..., 3) barycentric coordinates in the given faces. The two broadcast together."""
        faces = np.asarray(face_indices)
        weights = np.asarray(barycentric, float)
        count = len(self._quantity.domain.mesh.origin.faces)
        if faces.size and (faces.dtype.kind not in "iu" or faces.min() < 0 or faces.max() >= count):
            raise ValueError(f"face indices must be integers from 0 to {count - 1}")
        if weights.shape[-1:] != (3,) or not (np.abs(weights.sum(axis=-1) - 1) < 1e-5).all():
            raise ValueError("barycentric coordinates must come in threes that sum to 1")
        shape = np.broadcast_shapes(faces.shape, weights.shape[:-1])
        faces = np.broadcast_to(faces, shape).ravel().astype(int)
        weights = np.broadcast_to(weights, (*shape, 3)).reshape(-1, 3)
        values = self._quantity.at(faces, weights / weights.sum(axis=1, keepdims=True))
        return self._quantity.timed(values.reshape(len(values), *shape, *values.shape[2:]))

    def integral(self) -> Floats:
        """The integral over the faces that have data."""
        return self._quantity.timed(self._quantity.integral())

    def norm(self) -> Floats:
        """The L2 norm over the faces that have data."""
        return self._quantity.timed(self._quantity.norm())

    def dot(self, other: Field | ArrayLike) -> Field:
        """The scalar product with a vector field, or with one vector."""
        return Field(arithmetic.dot(self._quantity, self._vectors(other)))

    def cross(self, other: Field | ArrayLike) -> Field:
        """The vector product with a vector field, or with one vector."""
        return Field(arithmetic.cross(self._quantity, self._vectors(other)))

    def magnitude(self) -> Field:
        """The length of a vector, the absolute value of a scalar, or the Frobenius norm of a tensor."""
        return Field(arithmetic.magnitude(self._quantity))

    def component(self, k: int) -> Field:
        """A vector's component along world axis k, or a tensor's row k."""
        return Field(arithmetic.component(self._quantity, operator.index(k)))

    def mean(self) -> Field:
        """The mean of a series' steps, which count alike, where all of them have data."""
        return Field(arithmetic.mean(self._quantity))

    def _vectors(self, other: Field | ArrayLike) -> Quantity:
        if isinstance(other, Field):
            return quantity_of(other)
        vector = np.array(other)
        if vector.shape != (3,) or vector.dtype.kind not in "iuf" or not np.isfinite(vector).all():
            raise TypeError("expected a field or three numbers; make a field of an array with surface.field(values)")
        return arithmetic.constant(self._quantity.domain, vector.astype(float))

    def __getitem__(self, index: int | slice) -> Field:
        if self._quantity.steps is None:
            raise TypeError("only a time series has steps to pick; for values, index .vertices or .faces")
        steps = range(self._quantity.step_count)
        if not isinstance(index, slice):
            return Field(self._quantity.during(steps[operator.index(index)]))
        if not steps[index]:
            raise IndexError(f"that slice holds none of the series' {len(steps)} steps")
        return Field(self._quantity.during(steps[index]))

    def __add__(self, other: Field | float) -> Field:
        if isinstance(other, Field):
            return Field(arithmetic.add(self._quantity, quantity_of(other)))
        return Field(arithmetic.shift(self._quantity, _number(other)))

    def __mul__(self, other: Field | float) -> Field:
        if isinstance(other, Field):
            return Field(arithmetic.multiply(self._quantity, quantity_of(other)))
        return Field(arithmetic.scale(self._quantity, _number(other)))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Field:
        return self * -1

    def __sub__(self, other: Field | float) -> Field:
        return self + (-other if isinstance(other, Field) else -_number(other))

    def __rsub__(self, other: float) -> Field:
        return -self + other

    def __truediv__(self, other: Field | float) -> Field:
        return self * (1 / other if isinstance(other, Field) else 1 / _number(other))

    def __rtruediv__(self, other: float) -> Field:
        return Field(arithmetic.reciprocal(self._quantity)) * other

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError(_NO_ARRAY)

    def __array_function__(self, *_: object) -> NoReturn:
        raise TypeError(_NO_ARRAY)

    def __deepcopy__(self, _: object) -> Field:
        return self  # it never changes

    def __repr__(self) -> str:
        quantity = self._quantity
        time = "" if quantity.steps is None else f", {quantity.step_count} frames"
        return f"<Field: {quantity.kind} on {len(quantity.domain.mesh.origin.faces):,} faces{time}>"


class FaceLabels(np.ndarray):
    """An integer for each face. It is an array, and also has `.faces` like the fields beside it."""

    @property
    def faces(self) -> Ints:
        """The same values as a plain array."""
        return np.asarray(self)


def quantity_of(field: Field) -> Quantity:
    """The value under a field, for the rest of the package."""
    return field._quantity


def _number(value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real):
        raise TypeError(
            f"a field combines with numbers and with other fields, not with {type(value).__name__}; "
            "make a field of an array with surface.field(values)"
        )
    if not math.isfinite(value):
        raise ValueError(f"a field cannot be combined with {value}")
    return float(value)
