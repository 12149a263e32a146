"""Vectors in space inside a kernel, as plain tuples that can stay in registers."""

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.runtime.compiling import routine

Vector = tuple[float, float, float]


@routine
def row(table: Floats, index: int) -> Vector:
    """One row of an (n, 3) table."""
    return table[index, 0], table[index, 1], table[index, 2]


@routine
def dot(a: Vector, b: Vector) -> float:
    """a . b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@routine
def cross(a: Vector, b: Vector) -> Vector:
    """a x b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@routine
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@routine
def unit(a: Vector) -> Vector:
    """a / |a|; zero stays zero."""
    return plus((0.0, 0.0, 0.0), 1 / np.sqrt(dot(a, a) + 1e-300), a)
