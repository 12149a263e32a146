"""Moving a field from the surface that its own fits describe to the one that the geometry took.

A chart fits the height and the field to the same samples, so its polynomial for the field gives the values on its
own fitted surface Y. The curved surface X differs from Y where only one of the two was lowered, and along creases.
There a node with the barycentric coordinates l takes the first-order step

    f(X) = f(Y) + the sum over the corners of l_k G_k . (X - Y),

where G_k is the field's gradient in space at corner k. That lets the field keep its order, and keeps a field that is
linear in space exact.
"""

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.fit import fitting
from mmf_plugin.core.fit.least_squares import FULL, PLANE, Solution
from mmf_plugin.core.runtime.threads import chunks, each

MAX_EXTRAPOLATION = 10.0
"""How far off the surface, in multiples of the samples' own scatter, their normal derivative is trusted."""


class SurfaceStep:
    """The step from Y to X. It depends on the heights in a solution, and not on its values."""

    def __init__(self, geometry: Geometry, solution: Solution) -> None:
        self._charts = charts = geometry.charts
        self._barycentric = geometry.element.nodes.T
        full = min(geometry.element.degree, fitting.MAX_DEGREE)
        self._active = (geometry.irregular | (solution.complete < full)) & (full > 1)
        self.faces: Ints = np.flatnonzero(self._active[charts.of_corner].any(axis=1))
        """The faces in which X and Y may differ."""
        self._corners = charts.of_corner[self.faces]
        if not len(self.faces):
            return
        positions = fitting.position_coefficients(charts, solution)
        own_surface = geometry.sites.blend(positions, solution.degree[:, None] < 2, self.faces)
        self._gap = (geometry.nodes[:, self.faces] - own_surface).transpose(1, 0, 2)  # X - Y: (faces, 3, nodes)

        off_surface = np.abs(charts.axes[self._corners, 2] @ self._gap * self._barycentric)
        reach = np.zeros(len(charts))
        np.maximum.at(reach, self._corners, off_surface.max(axis=2))
        self._least_scatter = (reach / charts.scale / MAX_EXTRAPOLATION)[:, None] ** 2 + 1e-24

    def apply(self, nodes: Floats, solution: Solution, weight: Bools | Floats) -> None:
        """Move the (columns, faces, nodes) values in place. `weight` (charts, columns) scales each G."""
        if not len(self.faces):
            return
        gradients = self._gradients(solution) * (self._active[:, None] * weight)[:, :, None]

        def move(part: slice) -> None:
            corners = self._corners[part]
            steps = gradients[corners].reshape(len(corners), -1, 3) @ self._gap[part]
            steps = steps.reshape(len(corners), 3, len(nodes), -1)
            nodes[:, self.faces[part]] += np.einsum("fkcn,kn->cfn", steps, self._barycentric)

        each(move, chunks(len(self.faces), 1024))

    def _gradients(self, solution: Solution) -> Floats:
        """(charts, columns, 3): G.

        Its normal part f_z is the slope of the field's residuals against the height's: first those of the plane fit,
        then those of the full fit where they can tell more. The polynomials' slopes are f_x + f_z z_x and likewise
        along y, which gives the rest.
        """
        height = solution.products[:, :1]
        field = solution.products[:, 1:]
        f_z = field[..., PLANE] / np.maximum(height[..., PLANE], self._least_scatter)
        f_z += (field[..., FULL] - f_z * height[..., FULL]) / np.maximum(height[..., FULL], self._least_scatter)
        f_xy = solution.coefficients[:, 1:, 1:3] - f_z[:, :, None] * solution.coefficients[:, :1, 1:3]
        local = np.concatenate([f_xy, f_z[:, :, None]], axis=2)
        return local @ self._charts.axes / self._charts.scale[:, None, None]
