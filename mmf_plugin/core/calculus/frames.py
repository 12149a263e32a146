"""Moving frames: orthonormal e1, e2 and e3 = n, smooth inside each triangle."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mmf_plugin.arrays import Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.algebra.duals import Value, cross, dot, plain, unit
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points, over_faces, shared

Frames: TypeAlias = Callable[[Points], tuple[Value, Value, Value]]

CANDIDATES = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
"""e1 is the unit vector along X_r, X_s or X_r + X_s."""


def choose_frames(geometry: Geometry) -> Ints:
    """For each face, the candidate with the least integral of (div e1)^2 + (div e2)^2.

    That sum is |omega|^2, where omega is the rate n . (t x dt) / |t|^2 at which the candidate t turns.
    The paper prints |div e1 + div e2|, in which the two can cancel; its author's code sums the squares.
    """
    barycentric, weights = reference.quadrature(2)  # omega is close to linear in a face
    mesh = geometry.mesh
    # Turning is dimensionless, and its rounding grows with the distance from the centre and with thinness.
    rounding = 1e-11 * np.abs(mesh.points).max() * rowwise.largest(mesh.lengths) / mesh.areas

    def choose(points: Points) -> Ints:
        x_r, x_s = points.lifted.tangents
        g_rr, g_rs, g_ss = dot(x_r.value, x_r.value), dot(x_r.value, x_s.value), dot(x_s.value, x_s.value)
        normal = cross(x_r.value, x_s.value)
        square = dot(normal, normal)
        measure = 1 / (square * np.sqrt(square))
        costs = []
        for t in (x_r, x_s, x_r + x_s):
            side = cross(normal, t.value) / dot(t.value, t.value)
            w_r, w_s = dot(side, t.d_r), dot(side, t.d_s)
            costs.append(((g_ss * w_r**2 - 2 * g_rs * w_r * w_s + g_rr * w_s**2) * measure)[0] @ weights)
        size = np.sqrt(np.abs(costs))
        return (size <= size.min(axis=0) * (1 + 1e-7) + rounding[points.faces]).argmax(axis=0)

    return np.concatenate(over_faces(geometry, barycentric, choose))


def local_frames(choice: Ints | Callable[[], Ints]) -> Frames:
    """The paper's LOCAL frames, for the choice in each face. A function is asked for it once they are needed."""

    def frames(points: Points) -> tuple[Value, Value, Value]:
        a, b = CANDIDATES[(choice() if callable(choice) else choice)[points.faces]].T[:, :, None]
        x_r, x_s = points.tangents
        e1 = unit(x_r * a + x_s * b)
        return e1, cross(points.normal, e1), points.normal

    return shared(frames)


@shared
def spherical_frames(points: Points) -> tuple[Value, Value, Value]:
    """e2 points east round the z axis, and so e1 south on a sphere. On the axis itself e2 follows X_r."""
    normal = points.normal
    position = points.position
    east = cross(np.array([0.0, 0.0, 1.0])[:, None, None, None], position)
    south = cross(east, normal)
    lost = dot(plain(south), plain(south)) <= 1e-12 * dot(plain(position), plain(position))
    e1 = unit(south * ~lost + cross(points.tangents[0], normal) * lost)
    return e1, cross(normal, e1), normal
