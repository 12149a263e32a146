"""Moving a field from the surface that its own fits describe to the one that the geometry took.

A chart fits the height and the field to the same samples, so its polynomial for the field gives the values on its
own fitted surface Y. The curved surface X differs from Y where only one of the two was lowered, and along creases.
There a node with the barycentric coordinates l takes the first-order step

    f(X) = f(Y) + the sum over the corners of l_k G_k . (X - Y),

where G_k is the field's gradient in space at corner k. That lets the field keep its order, and keeps a field that is
linear in space exact.
"""

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.fit import fitting
from mmf_plugin.core.fit.charts import Charts
from mmf_plugin.core.fit.least_squares import FULL, PLANE, Solution

MAX_EXTRAPOLATION = 10.0
"""How far off the surface, in multiples of the samples' own scatter, their normal derivative is trusted."""


class SurfaceStep:
    """The step from Y to X. It depends on the heights in a solution, and not on its values."""

    def __init__(self, geometry: Geometry, solution: Solution) -> None:
        charts = geometry.charts
        self._charts = charts
        self._barycentric = geometry.element.nodes.T
        full = min(geometry.element.degree, fitting.MAX_DEGREE)
        self._active = (geometry.irregular | (solution.complete < full)) & (full > 1)
        self.is_needed = bool(self._active.any())
        """Whether X and Y may differ anywhere."""
        if not self.is_needed:
            return
        faces = np.flatnonzero(rowwise.largest(self._active[charts.of_corner]))
        self._row = np.full(len(charts.of_corner), -1)
        self._row[faces] = np.arange(len(faces))
        positions = fitting.position_coefficients(charts, solution)
        own_surface = geometry.sites.blend(positions, solution.degree[:, None] < 2, faces)
        self._gap = (geometry.nodes[:, faces] - own_surface).transpose(1, 0, 2)  # X - Y: (faces, 3, nodes)

        corners = charts.of_corner[faces]
        off_surface = np.abs(charts.axes[corners, 2] @ self._gap * self._barycentric)
        reach = np.zeros(len(charts))
        np.maximum.at(reach, corners, off_surface.max(axis=2))
        self._least_scatter = (reach / charts.scale / MAX_EXTRAPOLATION)[:, None] ** 2 + 1e-24

    def gradients(self, solution: Solution) -> Floats:
        """(charts, columns, 3): G, or zero where no step is due.

        Its normal part f_z is the slope of the field's residuals against the height's: first those of the plane fit,
        then those of the full fit where they can tell more.
        """
        height = solution.products[:, :1]
        field = solution.products[:, 1:]
        f_z = field[..., PLANE] / np.maximum(height[..., PLANE], self._least_scatter)
        f_z += (field[..., FULL] - f_z * height[..., FULL]) / np.maximum(height[..., FULL], self._least_scatter)
        return _spatial_gradients(self._charts, solution, f_z) * self._active[:, None, None]

    def apply(self, nodes: Floats, faces: Ints, gradients: Floats, columns: Ints) -> None:
        """Move the (columns, faces, nodes) values of some columns and faces in place."""
        moved = np.flatnonzero(self._row[faces] >= 0)
        if len(moved):
            corners = self._charts.of_corner[faces[moved]]
            nodes[:, moved] += _steps(
                gradients, corners, columns, self._gap[self._row[faces[moved]]], self._barycentric
            )


def _steps(gradients: Floats, corners: Ints, columns: Ints, gap: Floats, barycentric: Floats) -> Floats:
    """(columns, faces, nodes): the sum of l_k G_k . gap, for a (faces, 3, nodes) gap."""
    steps = gradients[corners[:, :, None], columns].reshape(len(corners), -1, 3) @ gap
    return np.einsum("fkcn,kn->cfn", steps.reshape(len(corners), 3, len(columns), -1), barycentric)


def _spatial_gradients(charts: Charts, solution: Solution, f_z: Floats) -> Floats:
    """(charts, columns, 3): the gradients in space, given their parts along z in the charts' units.

    A polynomial's slope along x is f_x + f_z z_x, and likewise along y, which gives the other two parts.
    """
    f_xy = solution.coefficients[:, 1:, 1:3] - f_z[:, :, None] * solution.coefficients[:, :1, 1:3]
    return np.concatenate([f_xy, f_z[:, :, None]], axis=2) @ charts.axes / charts.scale[:, None, None]
