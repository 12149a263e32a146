"""Line and cross fields, held as tensors that do not depend on which of the n directions was given.

A field of symmetry n has n equally good directions at each point: 1 for vectors, 2 for lines, 4 for crosses.
In a tangent frame (e1, e2), a direction d at the angle a stands for all n through the complex number

    q = (d . m)^n = |d|^n exp(i n a),        m = e1 + i e2

(Knoeppel, Crane, Pinkall and Schroeder, 2013). q depends on the frame, so it cannot be fitted from face to face.
What is fitted is a symmetric tensor T of rank n in world axes, with T(m, ..., m) = q in every frame. T is as
smooth as the field, and its 3, 6 or 15 components can be fitted, smoothed and averaged like any others.
The defects of the field are the zeros of q, and have 1/n of its index.

Components come first in every array, and all but `axis` take `Dual` numbers too.
"""

import operator
from functools import reduce
from itertools import combinations_with_replacement, permutations

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra.duals import Dual, Value, cross, dot, plain, stack, unit

SYMMETRIES = (1, 2, 4)

_AXES = {n: list(combinations_with_replacement(range(3), n)) for n in SYMMETRIES}
"""The world axes of each distinct component: xx, xy, xz, yy, yz, zz for a line."""
_WEIGHTS = {n: np.sqrt([len(set(permutations(axes))) for axes in _AXES[n]]) for n in SYMMETRIES}
"""The root of how often each component occurs, so that sums of squares do not depend on the world axes."""


def tensors(vectors: Value, normals: Value | None, symmetry: int) -> Value:
    """(components, ...): the tensors of the (3, ...) vectors.

    A line's tensor is d d^T, normal part included. Only a cross needs the unit `normals`, to find its other arm.
    """
    if symmetry < 4:
        return _power(vectors, symmetry)
    tangent = vectors - dot(vectors, normals) * normals
    return from_frame(1.0, 0.0, tangent, cross(normals, tangent), symmetry)


def in_frame(tensor: Value, e1: Value, e2: Value, symmetry: int) -> tuple[Value, Value]:
    """The real and imaginary parts of q = T(m, ..., m), in the tangent frame (e1, e2)."""
    real, imaginary = _parts(_power(e1 + e2 * 1j, symmetry))
    return dot(tensor, real), dot(tensor, imaginary)


def from_frame(real: Value, imaginary: Value, e1: Value, e2: Value, symmetry: int) -> Value:
    """The tangent, traceless tensor for which `in_frame` gives this q. It is Re(conj(q) m^n) / 2^(n - 1)."""
    along, across = _parts(_power(e1 + e2 * 1j, symmetry))
    return (along * real + across * imaginary) * 0.5 ** (symmetry - 1)


def direction(tensor: Value, normals: Value, symmetry: int, near: Value | None = None) -> Value:
    """(3, ...): one of the n tangent vectors that a tensor stands for, of length |q|^(1/n).

    It is the one closest to `near`, which must have a tangent part. By default that is a world axis.
    """
    e1, e2 = tangent_frame(normals, near)
    real, imaginary = in_frame(tensor, e1, e2, symmetry)
    q = real + imaginary * 1j
    vanishes = (plain(q) == 0) | np.isnan(plain(q))
    with np.errstate(invalid="ignore"):  # NaN marks a gap, and stays NaN
        # The principal root is the one whose angle from e1 is least.
        along, across = _parts((q + vanishes) ** (1 / symmetry) * ~vanishes)
    return along * e1 + across * e2


def axis(tensor: Floats) -> Floats:
    """(3, ...): the line in space, tangent or not, whose d d^T is closest to the (6, ...) tensors."""
    rows, columns = np.array(_AXES[2]).T
    entries = np.moveaxis(tensor, 0, -1) / _WEIGHTS[2]
    matrices = np.zeros((*entries.shape[:-1], 3, 3))
    matrices[..., rows, columns] = np.nan_to_num(entries)
    squares, axes = np.linalg.eigh(matrices, UPLO="U")
    lengths = np.where(np.isnan(entries).any(axis=-1), np.nan, np.sqrt(np.maximum(squares[..., -1], 0)))
    return np.moveaxis(axes[..., -1], -1, 0) * lengths


def tangent_frame(normals: Value, near: Value | None = None) -> tuple[Value, Value]:
    """Unit tangents e1 and e2 = n x e1. e1 follows `near`, or else the world axis that is furthest from n."""
    if near is None:
        near = np.eye(3)[:, np.abs(plain(normals)).argmin(axis=0)]
    e2 = unit(cross(normals, near))
    return cross(e2, normals), e2


def _power(vectors: Value, symmetry: int) -> Value:
    """The n-th tensor power, weighted so that power(a) . power(b) = (a . b)^n."""
    factors = [vectors[k] for k in range(3)]
    products = [reduce(operator.mul, (factors[k] for k in axes)) for axes in _AXES[symmetry]]
    return stack([product * weight for product, weight in zip(products, _WEIGHTS[symmetry], strict=True)])


def _parts(value: Value) -> tuple[Value, Value]:
    """The real and the imaginary part."""
    if not isinstance(value, Dual):
        return value.real, value.imag
    real, imaginary = zip(_parts(value.value), _parts(value.d_r), _parts(value.d_s), strict=True)
    return Dual(*real), Dual(*imaginary)
