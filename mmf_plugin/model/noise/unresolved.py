"""The errors of a derivative that a second opinion shares, because the mesh resolves neither.

Each function gives (steps, the caller's vertices) squared errors, which `uncertainty` adds up.
"""

import numpy as np

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.core.calculus.vertex_frames import frames_of
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.fit.guarded import UNRESOLVED
from mmf_plugin.core.fit.slopes import ramp
from mmf_plugin.model.noise import tables
from mmf_plugin.model.quantity import Quantity

STALLED = (0.2, 0.4)
"""Orders have stopped converging as the step to the next order rises through these shares of the step from the last."""
TIGHT = (0.7, 1.0)
"""The range of t (see `core.fit.differences`) in which the highest order's stencil comes to be cut short."""
MISFIT_SHARE = 0.7
"""Of the variance of a whole slope, the share that one result gets: all for a gradient, and half for div or curl."""
ALL_ROUND = (0.4, 0.6)
"""A cut or a jump has less than half of a disc beside it, whereas a wave that is too short fills it."""
SLIGHT = (0.5, 1.0)
"""A field's lean is a real normal part as it rises through these multiples of the normal's turn along an edge. A field
that ignores the surface cannot stay within that for more than an edge."""


def at_flat_vertices(result: Quantity, orders: Ints) -> Floats:
    """Where the surface fell back to first order, the second opinion is as flat. So the faces round it are asked."""
    domain = result.domain
    is_flat = (orders == 1) & (domain.options.order > 1)
    all_flat = is_flat[domain.mesh.origin.faces].all(axis=1)
    is_flat &= tables.means_of_faces(domain, all_flat[None] * 1.0)[0] > 0.6  # not for a lone sliver
    if not is_flat.any():
        return np.zeros(result.vertices().shape[:2])
    around = tables.means_of_faces(domain, result.faces())
    return np.nan_to_num(tables.squared(around - result.vertices())) * is_flat


def where_both_are_linear(result: Quantity, opinion: Quantity) -> Floats:
    """At a jump the opinions agree, and both are wrong by about as much as the faces round a vertex disagree."""
    if result.slopes is None or opinion.slopes is None:
        return np.zeros(result.vertices().shape[:2])
    share = np.minimum(
        _at_vertices(result.domain, result.slopes.linear_share),
        _at_vertices(opinion.domain, opinion.slopes.linear_share),
    )
    return (share * tables.scatter_of_faces(result)) ** 2 if share.any() else share


def of_misfit(result: Quantity) -> Floats:
    """What the sharp fit misses of its own samples, which acts like noise as far as the shape is not resolved."""
    slopes = result.slopes
    if slopes is None:
        return np.zeros(result.vertices().shape[:2])
    change = frames_of(result.domain.geometry).whole.change[:, None]
    return _at_vertices(result.domain, change**2 * slopes.variance * (1 - slopes.lowered_share) ** 2 * MISFIT_SHARE)


def cartesian_share(result: Quantity) -> Floats:
    """How far the field proved to ignore the surface, so that its lean says nothing about the normals."""
    if (slopes := result.slopes) is None:
        return np.zeros(result.vertices().shape[:2])
    return _at_vertices(result.domain, slopes.cartesian_share)


def quadratic_share(result: Quantity) -> Floats:
    """How far the quadratic has replaced the sharp fit all round each vertex, and not only along a cut or a jump."""
    if (slopes := result.slopes) is None:
        return np.zeros(result.vertices().shape[:2])
    share = _at_vertices(result.domain, slopes.lowered_share - slopes.linear_share)
    return ramp(tables.local_mean(result.domain, share, 4), ALL_ROUND)


def where_orders_stall(from_lower: Floats, to_higher: Floats) -> Floats:
    """From the local mean squares of two steps in the order. Unless the second is far smaller, more such follow."""
    return 2 * from_lower * ramp(np.sqrt(to_higher / (from_lower + np.finfo(float).tiny)), STALLED)


def has_tight_bends(domain: Domain) -> bool:
    """Whether `round_tight_bends` has anything to add."""
    return bool(frames_of(domain.geometry).whole.change.max() > TIGHT[0])


def round_tight_bends(result: Quantity, gap: Floats, reach: Ints) -> Floats:
    """A stencil ends where the surface faces away, so round a tube of a dozen faces every order has the same five.

    They give fourth order, whose relative error is about the square of the linear interpolant's. `gap` is the
    local mean square by which that differs from the result.
    """
    domain = result.domain
    size = tables.local_mean(domain, tables.squared(result.vertices()), reach)
    is_tight = _at_vertices(domain, ramp(frames_of(domain.geometry).whole.change, TIGHT)[:, None])
    return 2 * is_tight * gap**2 / (size + gap + np.finfo(float).tiny)


def of_lean(domain: Domain, vectors: Floats) -> Floats:
    """(steps, charts, 3) vectors that lean slightly out of the surface may be tangent to the true one.

    The derivative is then off by about the normal part times the curvature, half of which goes to div or to curl.
    """
    frames = frames_of(domain.geometry)
    given = np.nan_to_num(vectors)
    squared_part = np.einsum("tci,ci->ct", given, frames.axes[:, 2]) ** 2
    squared_lean = squared_part / (np.einsum("tci,tci->ct", given, given) + np.finfo(float).tiny)
    in_turns = _at_vertices(domain, squared_lean / (UNRESOLVED * frames.whole.change[:, None]) ** 2)
    is_slight = 1 - ramp(np.sqrt(tables.local_mean(domain, in_turns, 4)), SLIGHT)
    return is_slight * _at_vertices(domain, squared_part * (frames.shape**2).sum(axis=(1, 2))[:, None] / 2)


def of_detail(domain: Domain, detail: Floats, on: Location) -> Floats:
    """The mean square slope of (samples, steps, components) detail that both opinions took for noise."""
    guard = domain.geometry.guard
    if on == "faces":
        squares = guard.round_charts(detail**2).sum(axis=2)
        return _at_vertices(domain, squares * guard.steepness[:, None])
    slopes = guard.linear_slopes(detail, np.ones(len(detail), bool))
    return _at_vertices(domain, slopes.scatter + (slopes.mean**2).sum(axis=(2, 3)))


def _at_vertices(domain: Domain, at_charts: Floats) -> Floats:
    """(charts, steps) as (steps, the caller's vertices)."""
    return np.nan_to_num(domain.numbering.at_vertices(at_charts.T))
