"""From derivatives at the charts to formulas, which give them at full order anywhere on the surface.

The values at the charts are fitted like any other samples. Where a chart gave way to the linear interpolant, it holds
only the mean of its faces' slopes, so each face gets its own departure from that mean back. A kink then stays sharp.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra.duals import Value, cross, stack, unit
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.core.calculus.vertex_frames import VertexFrames
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.points import Formula, Points, shared
from mmf_plugin.core.fit.guarded import Slopes

Reading = Callable[[np.ndarray, Floats], Floats]
"""A linear map from (rows, steps, 2) slopes, in the frames with the (rows, 3, 3) axes, to (rows, steps, components)."""


def gradient(slopes: Floats, axes: Floats) -> Floats:
    """The `Reading` for a scalar's gradient in world axes."""
    return slopes @ axes[:, :2]


def rates(slopes: np.ndarray, axes: Floats) -> Floats:
    """That for div and curl, which are the two parts of z_x - i z_y."""
    both = slopes[..., 0] - 1j * slopes[..., 1]
    return np.stack([both.real, both.imag], axis=-1)


def strain(slopes: np.ndarray, axes: Floats) -> Floats:
    """That for the traceless symmetric part of a covariant derivative, as a tensor of `symmetric`."""
    q = slopes[..., 0] + 1j * slopes[..., 1]
    e1, e2, _ = axes.transpose(1, 2, 0)[..., None]
    return np.moveaxis(symmetric.from_frame(q.real, q.imag, e1, e2, 2), 0, -1)


def tensor_at_charts(slopes: np.ndarray, axes: Floats) -> Floats:
    """That for the whole covariant derivative, whose components are (3, 3)."""
    in_frames = np.stack([slopes.real, slopes.imag], axis=-2)
    return axes[:, None, :2].swapaxes(2, 3) @ in_frames @ axes[:, None, :2]


def tensor(of_rates: Formula, of_strain: Formula) -> Formula:
    """The covariant derivative from its parts, so that its trace is the very div that is reported."""

    def formula(points: Points) -> Value:
        e1 = unit(points.tangents[0])
        e2 = cross(points.normal, e1)
        div, curl = of_rates(points)[0], of_rates(points)[1]
        stretch, shear = symmetric.in_frame(of_strain(points), e1, e2, 2)
        along_e1 = (div + stretch) * e1 + (shear + curl) * e2
        along_e2 = (shear - curl) * e1 + (div - stretch) * e2
        return stack([(along_e1[i] * e1 + along_e2[i] * e2) * 0.5 for i in range(3)])

    return shared(formula)


def spread(frames: VertexFrames, values: Floats, slopes: Slopes, reading: Reading, period: float = 0.0) -> Formula:
    """The formula of something read from the slopes of a scalar's or a vector's (charts, steps, components) values."""
    geometry = frames.geometry

    @cache
    def parts() -> tuple[Formula, Floats | None]:
        smooth = reconstruction.reconstruct(
            geometry, reading(slopes.in_frames[:, :, 0], frames.axes), "vertices", in_space=False
        ).formula()
        if not slopes.linear_share.any():
            return smooth, None
        corners = np.flatnonzero(slopes.linear_share.sum(axis=1)[geometry.charts.of_corner])
        charts = geometry.charts.of_corner.ravel()[corners]
        departures = _departures(frames, values, corners, period) * slopes.linear_share[charts, :, None]
        read = reading(departures, frames.axes[charts])
        at_corners = np.zeros((*read.shape[:0:-1], geometry.mesh.faces.size))
        at_corners[:, :, corners] = read.T
        return smooth, at_corners.reshape(*at_corners.shape[:2], -1, 3)

    def formula(points: Points) -> Value:
        smooth, at_corners = parts()
        if at_corners is None:
            return smooth(points)
        return smooth(points) + points.between_corners(points.of_steps(at_corners)[:, :, points.faces])

    return shared(formula)


def _departures(frames: VertexFrames, values: Floats, corners: np.ndarray, period: float) -> np.ndarray:
    """(corners, steps, 2): the slope in each corner's face less the mean round its chart, in the chart's frame."""
    geometry = frames.geometry
    of_corner = geometry.charts.of_corner
    faces = corners // 3
    tangents = frames.axes[of_corner.ravel()[corners], :2]
    rises = values[of_corner[faces]] - values[of_corner[faces, :1]]
    if period:
        rises -= period * np.rint(rises / period)
    if values.shape[2] == 1:
        rises = rises[..., 0]
    else:
        rises = np.einsum("nkti,ni->nkt", rises, tangents[:, 0] + 1j * tangents[:, 1])
    in_faces = np.einsum("nkt,nka->nta", rises, geometry.mesh.hat_gradients(faces) @ tangents.swapaxes(1, 2))

    is_whole = ~np.isnan(in_faces).reshape(len(corners), -1)
    flat = np.nan_to_num(in_faces).reshape(len(corners), -1)
    means = geometry.guard.corner_means[:, corners][of_corner.ravel()[corners]]
    mesh = geometry.mesh
    is_no_cap = (mesh.corner_weights / mesh.angles).ravel()[corners, None]  # a cap's slope is mostly error
    return (is_no_cap * (flat - means @ flat / np.maximum(means @ is_whole, 1e-300)) * is_whole).reshape(in_faces.shape)
