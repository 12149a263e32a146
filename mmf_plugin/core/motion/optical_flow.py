"""The tangent velocity v that carries one frame of a movie f into the next.

It minimises the sum over the vertices of (f_t + v . grad f)^2 / mean |grad f|^2, plus alpha times the integral of
|L v|^2 for the connection Laplacian L. Unlike Horn and Schunck's |grad v|^2, that penalty does not flatten a shear or a
rotation. Read as noise and a prior, the two terms give the movie a likelihood, and alpha is the one that maximises it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra.factors import factorised
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.making.laplacian import Laplacian, complex_frames

_WIDENING = 2.0
"""alpha is tried for lengths that are so many times apart, from half an edge up. It is their fourth power."""
_UNSEEN = 0.01
"""A motion that meets less than this share of the local contrast, as one along stripes does, is left at rest."""
_OTHER_NOISE = 3.0
"""A frame keeps the last one's length, unless its misfit is this many times larger or smaller than it was then."""


@dataclass(frozen=True)
class _Trial:
    level: int
    unknowns: Floats
    misfit: float
    surprise: float
    """-2 ln(likelihood), less a constant."""


class FlowSolver:
    """Solves for one frame after another, and remembers the weight that it chose."""

    def __init__(self) -> None:
        self._chosen: _Trial | None = None
        self._geometry: Geometry | None = None
        self.length = np.nan
        """The fourth root of the latest alpha: about the width of the finest detail that the velocity can have."""

    def velocity(self, geometry: Geometry, rates: Floats, gradients: Floats, contrast: Floats) -> Floats:
        """(charts, 3), from f_t, grad f and its local RMS length at the charts. Those with a NaN do not count."""
        self._prepare(geometry)
        slopes = np.einsum("ci,ic->c", gradients, self._frames)
        known = ~np.isnan(slopes) & ~np.isnan(rates)
        unit = np.sqrt(np.mean(np.abs(slopes[known]) ** 2))
        along = sparse.diags_array(slopes[known].conj() / unit) @ self._to_charts[known]
        observed, wanted = sparse.hstack([along.real, -along.imag]).tocsr(), -rates[known] / unit
        brake = sparse.diags_array(np.tile(abs(self._to_charts[known]).T @ (_UNSEEN * contrast[known] / unit) ** 2, 2))
        normal = observed.T @ observed + brake

        def solve(level: int) -> _Trial:
            alpha = (_WIDENING**level / 2) ** 4
            factors = factorised(normal + alpha * self._penalty)
            unknowns = factors.solve(observed.T @ wanted)
            least = ((observed @ unknowns - wanted) ** 2).sum() + unknowns @ (
                (brake + alpha * self._penalty) @ unknowns
            )
            misfit = least / len(wanted) + np.finfo(float).tiny
            log_determinant = np.log(np.abs(factors.U.diagonal()) / alpha).sum()
            return _Trial(level, unknowns, misfit, len(wanted) * np.log(misfit) + log_determinant)

        best = solve(1 if self._chosen is None else self._chosen.level)
        if self._chosen is None or not 1 / _OTHER_NOISE < best.misfit / self._chosen.misfit < _OTHER_NOISE:
            for way in (1, -1):
                level = best.level
                while 0 <= best.level + way <= self._widest:
                    if (trial := solve(best.level + way)).surprise >= best.surprise:
                        break
                    best = trial
                if best.level != level:
                    break
            self._chosen = best
        self.length = self._spacing * _WIDENING**best.level / 2
        real, imaginary = best.unknowns.reshape(2, -1)
        return ((self._to_charts @ (real + 1j * imaginary)).conj() * self._frames).real.T

    def _prepare(self, geometry: Geometry) -> None:
        """The penalty, in units of the vertices' spacing, on the real and then the imaginary parts."""
        if geometry is self._geometry:
            return
        self._geometry = geometry
        laplacian = Laplacian(geometry, 1)
        self._to_charts = laplacian.to_charts
        self._frames = complex_frames(laplacian.chart_normals)
        count = laplacian.vertex_nodes
        self._spacing = float(np.sqrt(geometry.mesh.areas.sum() / count))
        self._widest = int(np.log(2 * np.sqrt(count)) / np.log(_WIDENING))
        mass = laplacian.mass / self._spacing**2
        # The second term is a hundredth of the lowest mode's. It keeps a piece without data regular.
        penalty = laplacian.stiffness @ sparse.diags_array(1 / mass) @ laplacian.stiffness
        penalty += sparse.diags_array(mass / count**2)
        self._penalty = sparse.block_array([[penalty.real, -penalty.imag], [penalty.imag, penalty.real]]).tocsr()
