"""Derivatives of formulas by the chain rule, which are the same in any frames.

They serve what is known inside the faces: functions, and the parts of a decomposition. Sampled data goes to `sampled`.
For a field F with a normal part, the covariant derivative of its tangent part is given by Gauss's formula,

    T = P (F_r (x) grad r + F_s (x) grad s) - (F . n) S,

where P projects onto the tangent plane and S = grad n. div is the trace of T, and curl its antisymmetric part.
"""

from collections.abc import Callable

from mmf_plugin.core.algebra.duals import Value, cross, dot
from mmf_plugin.core.curved.points import Formula, Points, shared

Shape = Callable[[Points], tuple[Value, Value, Value]]
"""X_r . S X_r, X_r . S X_s and X_s . S X_s."""


def own_shape(points: Points) -> tuple[Value, Value, Value]:
    """The `Shape` of each face itself."""
    return points.shape


def shape_from(normal: Formula) -> Shape:
    """The `Shape` with S = grad `normal`."""

    def shape(points: Points) -> tuple[Value, Value, Value]:
        x_r, x_s = points.tangents
        varying = normal(points.lifted)
        return dot(x_r, varying.d_r), (dot(x_r, varying.d_s) + dot(x_s, varying.d_r)) * 0.5, dot(x_s, varying.d_s)

    return shared(shape)


def gradient(scalar: Formula) -> Formula:
    """f_r grad r + f_s grad s."""

    def formula(points: Points) -> Value:
        varying = scalar(points.lifted)
        grad_r, grad_s = points.cotangents
        return varying.d_r * grad_r + varying.d_s * grad_s

    return shared(formula)


def div_curl(field: Formula, shape: Shape) -> tuple[Formula, Formula]:
    """The divergence and curl of the tangent part of a field."""

    def div(points: Points) -> Value:
        varying = field(points.lifted)
        grad_r, grad_s = points.cotangents
        s_rr, s_rs, s_ss = shape(points)
        trace_of_shape = dot(grad_r * s_rr + grad_s * (2 * s_rs), grad_r) + s_ss * dot(grad_s, grad_s)
        return dot(varying.d_r, grad_r) + dot(varying.d_s, grad_s) - dot(varying.value, points.normal) * trace_of_shape

    def curl(points: Points) -> Value:
        varying = field(points.lifted)
        grad_r, grad_s = points.cotangents
        return dot(varying.d_r, cross(points.normal, grad_r)) + dot(varying.d_s, cross(points.normal, grad_s))

    return shared(div), shared(curl)


def derivative(field: Formula, shape: Shape) -> Formula:
    """T as (3, 3): entry [i, j] is world component i differentiated along world axis j."""

    def tensor(points: Points) -> Value:
        varying = field(points.lifted)
        normal = points.normal
        grad_r, grad_s = points.cotangents
        normal_part = dot(varying.value, normal)

        def along(rate: Value, bend_r: Value, bend_s: Value) -> Value:
            """T step, from the field's rate of change along a step and the two components of S step."""
            return rate - dot(rate, normal) * normal - normal_part * (bend_r * grad_r + bend_s * grad_s)

        s_rr, s_rs, s_ss = shape(points)
        along_r = along(varying.d_r, s_rr, s_rs)
        along_s = along(varying.d_s, s_rs, s_ss)
        return along_r[:, None] * grad_r[None] + along_s[:, None] * grad_s[None]

    return tensor
