"""The velocity of a front from its times of arrival T: grad T / |grad T|^2."""

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.algebra.duals import Value, dot, plain
from mmf_plugin.core.curved.points import Points, shared
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.quantity import Quantity, VertexRule

_LEVEL = 1e-11
"""Times that change by less than this share of themselves across a face are level, to rounding."""


def velocity_and_speed(curved: CurvedMesh, times: Quantity) -> tuple[Quantity, Quantity]:
    """Both are zero where the times are level. A vertex inverts the mean of its faces' slownesses."""
    gradient = times.map(curved.calculus.gradient)
    shortest_edge = times.domain.mesh.lengths.min(axis=1)

    @shared
    def speed(points: Points) -> Value:
        square = dot(gradient.formula(points), gradient.formula(points))
        level = plain(square) <= (_LEVEL * plain(times.formula(points)) / shortest_edge[points.faces, None]) ** 2
        return (square + level) ** -0.5 * ~level

    @shared
    def velocity(points: Points) -> Value:
        return gradient.formula(points) * speed(points) * speed(points)

    slowness = times.like(lambda points: _reciprocal(speed(points)))
    return (
        times.like(velocity).but(vertex_rule=VertexRule(_mean_velocity, (gradient, slowness)), potential=times),
        times.like(speed).but(vertex_rule=VertexRule(_reciprocal, (slowness,))),
    )


def _mean_velocity(gradient: Floats, slowness: Floats) -> Floats:
    return rowwise.unit(gradient) * _reciprocal(slowness)[..., None]


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)
