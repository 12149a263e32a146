"""How a motion changes lengths on the surface.

The Cartesian components of a velocity V, or of later positions Y, are differentiated along an orthonormal frame e1, e2:

    the strain rate     D_ij = (e_i . V_j + e_j . V_i) / 2
    the metric          C_ij = Y_i . Y_j

The slopes of every linear function of space are exact, so a rigid motion gives D = 0 and C = the identity to rounding,
however rough the mesh. A tensor has seven components: its mean eigenvalue, and then its traceless part as in
`calculus.symmetric`.
"""

from collections.abc import Callable

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra.duals import Value, dot, stack
from mmf_plugin.core.calculus import sampled, symmetric
from mmf_plugin.core.calculus.vertex_frames import VertexFrames
from mmf_plugin.core.curved.points import Formula, Points, shared
from mmf_plugin.core.flow.steady_field import face_frame

Pair = tuple[Value, Value]
Tensor = Callable[[Pair, Pair], Value]
"""From the frame, and a motion's slopes along it."""

_ROUNDING = 1e-6
"""What is left of a linear motion in single precision, as a share of its size."""
_UNHEARD = 1e-9
"""Components that are so much smaller than the others have no say in how a slope is guarded."""


def strain_rate(frame: Pair, slopes: Pair) -> Value:
    """D."""
    return _symmetric_products(frame, slopes, frame)


def metric(frame: Pair, slopes: Pair) -> Value:
    """C, whose eigenvalues are the squares of the stretches."""
    return _symmetric_products(slopes, slopes, frame)


def in_faces(tensor: Tensor, motion: Formula) -> Formula:
    """A tensor by the chain rule."""

    def formula(points: Points) -> Value:
        varying = motion(points.lifted)
        grad_r, grad_s = points.cotangents
        e1, e2 = face_frame(points)
        f1, f2 = (varying.d_r * dot(grad_r, e) + varying.d_s * dot(grad_s, e) for e in (e1, e2))
        return tensor((e1, e2), (f1, f2))

    return shared(formula)


def at_charts(tensor: Tensor, frames: VertexFrames, motion: Floats) -> Floats:
    """(steps, charts, 7): a tensor from the guarded slopes of (charts, steps, 3) values, with NaN in gaps.

    The positions get the very same weights as the motion, and the frame is made of their slopes. The guard sees only
    what is not linear, so a rigid motion changes none of its decisions.
    """
    positions = frames.geometry.charts.at_vertices.positions
    matrices, rest = nearest_linear(positions, motion)
    sizes = np.nan_to_num(np.abs(rest)).max(axis=(0, 2)) / np.abs(positions).max()
    shrink = np.where(sizes > 0, _UNHEARD * sizes, 1)[:, None]
    slopes = sampled.of_scalar(frames, np.concatenate([rest, shrink * positions[:, None]], axis=2)).in_frames.T
    tangents = slopes[:, 3:] / shrink
    of_motion = slopes[:, :3] + np.einsum("tij,aitc->ajtc", matrices[:, :3], tangents)

    # Gram and Schmidt's steps on the tangents, and the same combinations of the motion's slopes.
    first, second = np.concatenate([tangents, of_motion], axis=1)
    first /= np.sqrt(dot(first[:3], first[:3]))
    second -= dot(second[:3], first[:3]) * first
    second /= np.sqrt(dot(second[:3], second[:3]))
    return np.moveaxis(tensor((first[:3], second[:3]), (first[3:], second[3:])), 0, 2)


def nearest_linear(places: Floats, motion: Floats) -> tuple[Floats, Floats]:
    """The (steps, 4, 3) matrices that best take (x, y, z, 1) to the (places, steps, 3) values, and what they leave."""
    scales = np.append(np.full(3, 1 / np.abs(places).max()), 1)
    design = np.column_stack([places, np.ones(len(places))]) * scales
    matrices = np.zeros((motion.shape[1], 4, 3))
    rest = motion.copy()
    for step, known in enumerate(~np.isnan(motion[:, :, 0]).T):
        if known.any():
            values = motion[known, step]
            matrices[step] = np.linalg.lstsq(design[known], values, rcond=_ROUNDING)[0]
            left = values - design[known] @ matrices[step]
            rounding = _ROUNDING * np.ptp(values, axis=0).max() + 1e-14 * np.abs(values).max()
            rest[known, step] = left if np.abs(left).max() > rounding else 0
    return matrices * scales[:, None], rest


def _symmetric_products(a: Pair, b: Pair, frame: Pair) -> Value:
    """The symmetric part of a_i . b_j."""
    first, second, shear = dot(a[0], b[0]), dot(a[1], b[1]), (dot(a[0], b[1]) + dot(a[1], b[0])) * 0.5
    traceless = symmetric.from_frame((first - second) * 0.5, shear, *frame, 2)
    return stack([(first + second) * 0.5, *(traceless[i] for i in range(6))])
