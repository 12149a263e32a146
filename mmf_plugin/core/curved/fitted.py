"""A field that is held as its charts' polynomials, and blended into nodal values where it is asked for."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra.duals import Value
from mmf_plugin.core.curved.following import SurfaceStep
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points, face_numbers
from mmf_plugin.core.curved.spatial import SpatialBends
from mmf_plugin.core.fit.least_squares import Solution

MOST_FACES_KEPT = 400_000
"""On a larger mesh memory matters more than time, and nodal values are blended anew for each pass."""


@dataclass(frozen=True)
class ChartFits:
    """The fits of a few steps. Their columns run through the components of the first step, then of the next."""

    solution: Solution
    components: int
    period: float
    at_jump: Bools
    """(charts, steps): where a fit would ring, and has given way to the linear interpolant."""
    lowered: Bools
    """The charts at which, in some step, the fit has less than the full degree."""
    step: SurfaceStep
    gradients: Floats | None
    """Those for `step`, if it is needed."""
    bends: SpatialBends | None
    """For charts that see too few samples to bend."""

    @property
    def steps(self) -> int:
        """How many steps there are."""
        return self.at_jump.shape[1]

    @property
    def at_vertices(self) -> Floats:
        """(charts, steps, components): the values at the charts' origins."""
        return self.solution.coefficients[:, 1:, 0].reshape(len(self.at_jump), self.steps, -1)

    @cached_property
    def linear(self) -> Floats:
        """(charts, steps): 1 where a chart has no better polynomial to offer than the linear interpolant."""
        return 1.0 * (self.at_jump | (self.solution.degree[:, None] < 2))


def mean_squares(solution: Solution, steps: int, level: int) -> Floats:
    """(charts, steps): the mean square of what one of the nested fits leaves, summed over the components."""
    return np.einsum("ctk->ct", solution.squares[:, 1:, level].reshape(len(solution.degree), steps, -1))


def own_mean_squares(solution: Solution, steps: int, level: int) -> Floats:
    """The same less the part that follows the height's residual, which is the surface's roughness."""
    products = solution.products[:, 1:, level].reshape(len(solution.degree), steps, -1)
    with_height = np.einsum("ctk,ctk->ct", products, products) / np.maximum(solution.squares[:, :1, level], 1e-24)
    return np.maximum(mean_squares(solution, steps, level) - with_height, 0)


class FittedSeries:
    """All the steps of a field, in batches. They are fitted on first use, which a derivative may never come to."""

    def __init__(self, geometry: Geometry, fit: Callable[[], list[ChartFits]], steps: int, components: int) -> None:
        self.geometry = geometry
        self.steps = steps
        self.components = components
        self._fit = fit
        self._batches: list[ChartFits] = []
        self._lock = threading.RLock()
        self._nodes: Floats | None = None
        self._blended = np.zeros(len(geometry.mesh.faces), bool)

    def batches(self) -> list[ChartFits]:
        """The fits, which the first call makes."""
        with self._lock:
            self._batches = self._batches or self._fit()
            return self._batches

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        """For each step, its batch and its place in that."""
        return [(number, step) for number, fits in enumerate(self.batches()) for step in range(fits.steps)]

    def nodes(self, faces: slice | Ints, steps: range) -> Floats:
        """(components, steps, faces, nodes). They are kept once all the steps have been asked for."""
        numbers = face_numbers(self.geometry, faces)
        if not len(numbers):
            return np.empty((self.components, len(steps), 0, self.geometry.element.size))
        if not self._blended[faces].all():
            nodes = self._blend(numbers, steps)
            if steps == range(self.steps) and isinstance(faces, slice) and len(self._blended) <= MOST_FACES_KEPT:
                self._store()[:, :, faces] = nodes
                self._blended[faces] = True
            return nodes
        return self._store()[:, steps.start : steps.stop if steps.stop >= 0 else None : steps.step][:, :, faces]

    def _store(self) -> Floats:
        with self._lock:
            if self._nodes is None:
                self._nodes = np.empty((self.components, self.steps, *self.geometry.nodes.shape[1:]))
            return self._nodes

    def _columns(self, steps: range) -> list[tuple[int, Ints]]:
        """The batches that hold some steps, each with its columns for them."""
        runs = groupby(map(self._places.__getitem__, steps), key=lambda place: place[0])
        own = np.arange(self.components)
        return [(number, np.concatenate([step * self.components + own for _, step in run])) for number, run in runs]

    def _blend(self, faces: Ints, steps: range) -> Floats:
        nodes = np.empty((len(steps) * self.components, len(faces), self.geometry.element.size))
        filled = 0
        for number, columns in self._columns(steps):
            fits = self.batches()[number]
            out = nodes[filled : filled + len(columns)]
            filled += len(columns)
            self.geometry.sites.blend(
                fits.solution.coefficients, fits.linear, faces, out, columns=1 + columns, period=fits.period
            )
            if fits.gradients is not None:
                fits.step.apply(out, faces, fits.gradients, columns)
            if fits.bends is not None:
                fits.bends.apply(out, faces, columns)
        return nodes.reshape(len(steps), self.components, *nodes.shape[1:]).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class FittedField:
    """The formula of a fitted field."""

    series: FittedSeries
    is_scalar: bool

    def __call__(self, points: Points) -> Value:
        return points.remember(self, lambda: points.interpolate(self.nodes(points)))

    def nodes(self, points: Points) -> Floats:
        """(components..., steps, faces, nodes): its values in the points' faces."""
        steps = range(self.series.steps)
        nodes = self.series.nodes(points.faces, steps[points.steps] if len(steps) > 1 else steps)
        return nodes[0] if self.is_scalar else nodes
