"""Derivatives by the chain rule, which are the same in any frames.

For a field F with a normal part, the covariant derivative of its tangent part is given by Gauss's formula,

    T = P (F_r (x) grad r + F_s (x) grad s) - (F . n) S,

where P projects onto the tangent plane and S = grad n. div is the trace of T, and curl its antisymmetric part.

Where the vertices are rough (see `roughness`), a fitted field is differentiated along the plane normal to the averaged
normal m instead. A step X_r then loses its part along m, and F_r loses the change (m . X_r) dF/dm that came with it.
"""

from collections.abc import Callable
from typing import NamedTuple

from mmf_plugin.core.algebra.duals import Value, cross, dot, plain, unit
from mmf_plugin.core.calculus import compiled
from mmf_plugin.core.curved.fitted import FittedField, OnRoughSurface
from mmf_plugin.core.curved.points import Formula, Points, shared
from mmf_plugin.core.curved.roughness import roughness_of
from mmf_plugin.core.fit.slopes import ramp

FACING = (0.5, 0.7)
"""The averaged normal is used as far as its cosine with the surface's own rises through this range."""


class _Slopes(NamedTuple):
    """A quantity with its derivatives along r and s, and the plane in which they were taken."""

    value: Value
    d_r: Value
    d_s: Value
    normal: Value
    grad_r: Value
    grad_s: Value
    extra_div: Value = 0.0
    extra_curl: Value = 0.0
    """See `_amended`."""


def gradient(scalar: Formula) -> Formula:
    """f_r grad r + f_s grad s."""
    slopes = _slopes(scalar)

    def formula(points: Points) -> Value:
        at = slopes(points)
        return at.d_r * at.grad_r + at.d_s * at.grad_s

    return shared(formula)


def div_curl(field: Formula) -> tuple[Formula, Formula]:
    """The divergence and curl of the tangent part of a field."""
    slopes = _slopes(field)

    @shared
    def both(points: Points) -> tuple[Value, Value]:
        if isinstance(field, FittedField) and points.depth == 0 and points.basis.shared and not _is_rough(points):
            div, curl = compiled.div_curl(points, field.nodes(points.differentiated))
            return div, curl
        at = slopes(points)
        along_plane = dot(at.d_r, at.grad_r) + dot(at.d_s, at.grad_s)
        return along_plane - dot(at.value, at.normal) * _trace_of_shape(at, points) + at.extra_div, _curl(at)

    return lambda points: both(points)[0], lambda points: both(points)[1]


def div_along_axes(scalar: Formula) -> Formula:
    """The divergences of the three fields f e_x, f e_y and f e_z: grad f - f n trace S."""
    slopes = _slopes(scalar)

    def formula(points: Points) -> Value:
        at = slopes(points)
        return at.d_r * at.grad_r + at.d_s * at.grad_s - at.value * at.normal * _trace_of_shape(at, points)

    return formula


def curl_along_axes(scalar: Formula) -> Formula:
    """Their curls: n x grad f."""
    slopes = _slopes(scalar)

    def formula(points: Points) -> Value:
        at = slopes(points)
        return cross(at.normal, at.d_r * at.grad_r + at.d_s * at.grad_s)

    return formula


def derivative(field: Formula) -> Formula:
    """T as (3, 3): entry [i, j] is world component i differentiated along world axis j."""
    slopes = _slopes(field)

    def tensor(points: Points) -> Value:
        at = slopes(points)
        normal = at.normal
        normal_part = dot(at.value, normal)

        def along(step: Value, rate: Value, bend_r: Value, bend_s: Value) -> Value:
            """T step, from the field's rate of change and the two components of S step."""
            extra = (step * at.extra_div + cross(normal, step) * at.extra_curl) * 0.5
            rate = rate + extra - normal_part * (bend_r * at.grad_r + bend_s * at.grad_s)
            return rate - dot(rate, normal) * normal

        x_r, x_s = points.tangents
        s_rr, s_rs, s_ss = points.shape
        along_r = along(x_r, at.d_r, s_rr, s_rs)
        along_s = along(x_s, at.d_s, s_rs, s_ss)
        return along_r[:, None] * at.grad_r[None] + along_s[:, None] * at.grad_s[None]

    return tensor


def _is_rough(points: Points) -> bool:
    roughness = roughness_of(points.geometry)
    return roughness is not None and bool(roughness.of_shape[points.corners].any())


def _trace_of_shape(at: _Slopes, points: Points) -> Value:
    s_rr, s_rs, s_ss = points.shape
    return dot(at.grad_r * s_rr + at.grad_s * (2 * s_rs), at.grad_r) + s_ss * dot(at.grad_s, at.grad_s)


def _curl(at: _Slopes) -> Value:
    return dot(at.d_r, cross(at.normal, at.grad_r)) + dot(at.d_s, cross(at.normal, at.grad_s)) + at.extra_curl


def _slopes(field: Formula) -> Callable[[Points], _Slopes]:
    if isinstance(field, FittedField) and not field.series.is_deferred:
        field.series.guarded()  # now, while all the threads are free to share the work

    def slopes(points: Points) -> _Slopes:
        varying = field(points.differentiated)
        own = _Slopes(varying.value, varying.d_r, varying.d_s, points.normal, *points.cotangents)
        if not isinstance(field, FittedField) or (normal := _averaged_normal(points)) is None:
            return own
        x_r, x_s = points.tangents
        rough = field.on_rough_surface(points)
        scaled = normal / dot(cross(x_r, x_s), normal)
        averaged = _Slopes(
            value=own.value,
            d_r=own.d_r - rough.across * dot(normal, x_r),
            d_s=own.d_s - rough.across * dot(normal, x_s),
            normal=normal,
            grad_r=cross(x_s, scaled),
            grad_s=cross(scaled, x_r),
        )
        return _amended(averaged, own, rough, points) if field.is_vector else averaged

    return shared(slopes)


@shared
def _averaged_normal(points: Points) -> Value | None:
    """m, or None if it is the surface's own normal in all these faces."""
    roughness = roughness_of(points.geometry)
    if roughness is None or not (share := roughness.of_normal[points.corners]).any():
        return None
    averaged = points.between_corners(share * roughness.normal[points.corners].transpose(2, 0, 1)[:, None])
    weight = points.between_corners(share[None])
    facing = ramp(dot(plain(averaged), plain(points.normal)) / (plain(weight) + 1e-12), FACING)
    return unit(points.normal + (averaged - weight * points.normal) * facing)


def _amended(averaged: _Slopes, own: _Slopes, rough: OnRoughSurface, points: Points) -> _Slopes:
    """Two kinds of vector field are better off without an estimate of dF/dm.

    One with no curl in space has the right curl about the surface's own normal, and goes back to that. One that has
    given way gets the divergence of first-order tools: the whole trace of its gradient A on the flat face, of which
    the plane normal to m lacks m . A m.
    """
    mesh = points.geometry.mesh
    normal = averaged.normal
    first, second, third = mesh.points[mesh.faces[points.faces]].transpose(1, 2, 0)[:, :, None, :, None]
    scaled = (mesh.normals[points.faces].T / (2 * mesh.areas[points.faces]))[:, None, :, None]
    tilt = dot(normal, cross(third - first, scaled)) * own.d_r + dot(normal, cross(scaled, second - first)) * own.d_s
    return averaged._replace(
        extra_div=rough.on_flat_faces * dot(normal, tilt),
        extra_curl=(1 - rough.swirl) * (_curl(own) - _curl(averaged)),
    )
