"""Tangent fields as 1-forms, which is how the Galerkin method sees them.

The 1-form of a field is the pair (field . X_r, field . X_s). That of a gradient is simply (u_r, u_s), and
the normal part of a field drops out.
"""

from collections.abc import Callable
from typing import TypeAlias

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra.duals import dot
from mmf_plugin.core.curved.points import Formula, Points, shared

Pair: TypeAlias = tuple[Floats, Floats]
Form: TypeAlias = Callable[[Points], Pair]


@shared
def metric(points: Points) -> tuple[Floats, Floats, Floats, Floats]:
    """g_rr, g_rs and g_ss, each divided by the area element, and the area element."""
    x_r, x_s = points.tangents
    area = points.jacobian
    return dot(x_r, x_r) / area, dot(x_r, x_s) / area, dot(x_s, x_s) / area, area


def form_of(field: Formula) -> Form:
    """The 1-form of a vector field."""
    return shared(lambda points: (dot(field(points), points.tangents[0]), dot(field(points), points.tangents[1])))


def differential(nodes: Floats) -> Form:
    """The 1-form of the gradient of the polynomials (frames, faces, nodes)."""

    def form(points: Points) -> Pair:
        own = points.of_steps(nodes)[:, points.faces]
        return points.interpolate(own, 1, 0), points.interpolate(own, 0, 1)

    return shared(form)


def turn(points: Points, pair: Pair) -> Pair:
    """J on a 1-form: (g_rs a_r - g_rr a_s, g_ss a_r - g_rs a_s), with g as `metric` gives it."""
    (g_rr, g_rs, g_ss, _) = metric(points)
    (a_r, a_s) = pair
    return g_rs * a_r - g_rr * a_s, g_ss * a_r - g_rs * a_s
