"""Tangent fields as 1-forms, which is how the Galerkin method sees them.

The 1-form of a field is the pair (field . X_r, field . X_s). That of a gradient is simply (u_r, u_s), and
the normal part of a field drops out.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import triples
from mmf_plugin.core.algebra.duals import dot
from mmf_plugin.core.curved.points import Formula, Points, shared
from mmf_plugin.core.runtime.compiling import bare_kernel
from mmf_plugin.core.runtime.views import view

Pair: TypeAlias = tuple[Floats, Floats]
Form: TypeAlias = Callable[[Points], Pair]


@shared
def metric(points: Points) -> tuple[Floats, Floats, Floats, Floats]:
    """g_rr, g_rs and g_ss, each divided by the area element, and the area element."""
    x_r, x_s = (np.ascontiguousarray(tangent.swapaxes(-1, -2)) for tangent in points.tangents)  # as they are stored
    parts = np.empty((4, *x_r.shape[1:]))
    _metric(x_r.reshape(3, -1), x_s.reshape(3, -1), parts.reshape(4, -1))
    g_rr, g_rs, g_ss, area = parts.swapaxes(-1, -2)
    return g_rr, g_rs, g_ss, area


@bare_kernel
def _metric(along_r: Floats, along_s: Floats, out: Floats) -> None:
    count = out.shape[1]
    r, s, parts = view(along_r, count), view(along_s, count), view(out, count)
    for n in range(count):
        x_r, x_s = (r[0, n], r[1, n], r[2, n]), (s[0, n], s[1, n], s[2, n])
        normal = triples.cross(x_r, x_s)
        area = parts[3, n] = np.sqrt(triples.dot(normal, normal))
        parts[0, n] = triples.dot(x_r, x_r) / area
        parts[1, n] = triples.dot(x_r, x_s) / area
        parts[2, n] = triples.dot(x_s, x_s) / area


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
