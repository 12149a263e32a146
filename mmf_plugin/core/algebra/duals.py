"""The chain rule: arrays that carry their derivatives along r and s.

A formula written with these operators and functions gives its exact derivatives when it is fed `Dual`
numbers. Their parts may be `Dual` in turn, for second and third derivatives. Vectors have their
components along the first axis.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Value: TypeAlias = Any
"""An array, or a `Dual` of them."""


class Dual:
    """A value with its partial derivatives."""

    __slots__ = ("d_r", "d_s", "value")
    __array_ufunc__ = None  # so that `array * dual` comes here

    def __init__(self, value: Value, d_r: Value, d_s: Value) -> None:
        self.value = value
        self.d_r = d_r
        self.d_s = d_s

    def __add__(self, other: Value) -> "Dual":
        if isinstance(other, Dual):
            return Dual(self.value + other.value, self.d_r + other.d_r, self.d_s + other.d_s)
        return Dual(self.value + other, self.d_r, self.d_s)

    def __sub__(self, other: Value) -> "Dual":
        if isinstance(other, Dual):
            return Dual(self.value - other.value, self.d_r - other.d_r, self.d_s - other.d_s)
        return self + -other

    def __rsub__(self, other: Value) -> "Dual":
        return -self + other

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.d_r, -self.d_s)

    def __mul__(self, other: Value) -> "Dual":
        return _product(lambda a, b: a * b, self, other)

    def __truediv__(self, other: Value) -> "Dual":
        return self * other**-1.0

    def __pow__(self, exponent: float) -> "Dual":
        power = self.value**exponent
        slope = exponent * power / self.value
        return Dual(power, slope * self.d_r, slope * self.d_s)

    def __getitem__(self, index: Any) -> "Dual":
        return Dual(self.value[index], self.d_r[index], self.d_s[index])

    __radd__ = __add__
    __rmul__ = __mul__


def _product(times: Callable[[Value, Value], Value], a: Value, b: Value) -> Dual:
    """The product rule d(a b) = da b + a db, for any bilinear `times`."""
    if not isinstance(b, Dual):
        return Dual(times(a.value, b), times(a.d_r, b), times(a.d_s, b))
    if not isinstance(a, Dual):
        return Dual(times(a, b.value), times(a, b.d_r), times(a, b.d_s))
    return Dual(
        times(a.value, b.value),
        times(a.d_r, b.value) + times(a.value, b.d_r),
        times(a.d_s, b.value) + times(a.value, b.d_s),
    )


def dot(a: Value, b: Value) -> Value:
    """The scalar product."""
    if isinstance(a, Dual) or isinstance(b, Dual):
        return _product(dot, a, b)
    return np.einsum("i...,i...->...", a, b)


def cross(a: Value, b: Value) -> Value:
    """The vector product."""
    if isinstance(a, Dual) or isinstance(b, Dual):
        return _product(cross, a, b)
    product = np.empty_like(a if a.size >= b.size else b, shape=np.broadcast_shapes(a.shape, b.shape))
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        np.multiply(a[j], b[k], out=product[i])
        product[i] -= a[k] * b[j]
    return product


def unit(a: Value) -> Value:
    """The unit vector."""
    return a / dot(a, a) ** 0.5


def root(square: Value) -> Value:
    """The square root. Where it is zero, so are its derivatives."""
    vanishes = plain(square) <= 0
    return (square * ~vanishes + vanishes) ** 0.5 * ~vanishes


def on_circle(angle: Value) -> tuple[Value, Value]:
    """The cosine and the sine."""
    if not isinstance(angle, Dual):
        return np.cos(angle), np.sin(angle)
    cosine, sine = on_circle(angle.value)
    return Dual(cosine, -sine * angle.d_r, -sine * angle.d_s), Dual(sine, cosine * angle.d_r, cosine * angle.d_s)


def angle(x: Value, y: Value) -> Value:
    """The angle of (x, y)."""
    if not isinstance(x, Dual):
        return np.arctan2(y, x)
    square = x.value * x.value + y.value * y.value
    square = square + (plain(square) == 0)
    along_r = (x.value * y.d_r - y.value * x.d_r) / square
    along_s = (x.value * y.d_s - y.value * x.d_s) / square
    return Dual(angle(x.value, y.value), along_r, along_s)


def stack(parts: list[Value]) -> Value:
    """Values of one kind, side by side along a new first axis."""
    if isinstance(parts[0], Dual):
        return Dual(*(stack([getattr(part, name) for part in parts]) for name in ("value", "d_r", "d_s")))
    return np.stack(np.broadcast_arrays(*parts))


def plain(a: Value) -> np.ndarray:
    """The value without its derivatives."""
    return plain(a.value) if isinstance(a, Dual) else a
