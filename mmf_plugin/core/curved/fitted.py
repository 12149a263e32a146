"""A field that is held as its charts' polynomials, and blended into nodal values where it is asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra.duals import Value
from mmf_plugin.core.curved.following import SurfaceStep
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Formula, Points, face_numbers, shared
from mmf_plugin.core.curved.spatial import SpatialBends
from mmf_plugin.core.fit.least_squares import Solution
from mmf_plugin.core.runtime.once import Once
from mmf_plugin.core.runtime.threads import chunks, each

MOST_FACES_KEPT = 400_000
"""On a larger mesh memory matters more than time, and nodal values are blended anew for each pass."""


@dataclass(frozen=True)
class ChartFits:
    """The fits of a few steps. Their columns run through the components of the first step, then of the next."""

    coefficients: Floats
    degree: Ints
    """These two are as in `Solution`, but without the height's column."""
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
        return self.coefficients[:, :, 0].reshape(len(self.at_jump), self.steps, -1)

    @cached_property
    def linear(self) -> Floats:
        """(charts, steps): 1 where a chart has no better polynomial to offer than the linear interpolant."""
        return 1.0 * (self.at_jump | (self.degree[:, None] < 2))


def mean_squares(solution: Solution, steps: int, level: int) -> Floats:
    """(charts, steps): the mean square of what one of the nested fits leaves, summed over the components."""
    return np.einsum("ctk->ct", solution.squares[:, 1:, level].reshape(len(solution.degree), steps, -1))


def own_mean_squares(solution: Solution, steps: int, level: int) -> Floats:
    """The same less the part that follows the height's residual, which is the surface's roughness."""
    products = solution.products[:, 1:, level].reshape(len(solution.degree), steps, -1)
    with_height = np.einsum("ctk,ctk->ct", products, products) / np.maximum(solution.squares[:, :1, level], 1e-24)
    return np.maximum(mean_squares(solution, steps, level) - with_height, 0)


@dataclass(frozen=True)
class Gaps:
    """Where the data is missing: (steps, vertices) and (steps, faces) of the repaired mesh."""

    vertices: Bools
    faces: Bools

    def __or__(self, other: "Gaps | None") -> "Gaps":
        return self if other is None else Gaps(self.vertices | other.vertices, self.faces | other.faces)

    def repeated(self, steps: int) -> "Gaps":
        """The same gaps for a number of steps, if they do not change."""
        return Gaps(*(np.broadcast_to(mask, (steps, mask.shape[1])) for mask in (self.vertices, self.faces)))


class Reconstruction:
    """All the steps of a field as polynomials, which are finite everywhere: gaps are filled.

    They are fitted on first use, which a derivative may never come to.
    """

    def __init__(
        self, geometry: Geometry, fit: Callable[[], list[ChartFits]], steps: int, components: int, gaps: Gaps | None
    ) -> None:
        self.geometry = geometry
        self.steps = steps
        self.components = components
        self.gaps = gaps
        self._fit = fit
        self._once = Once()
        self._blended = np.zeros(len(geometry.mesh.faces), bool)

    def formula(self, is_scalar: bool = False) -> Formula:
        """The field as a formula. That of a scalar has no axis of components."""

        def formula(points: Points) -> Value:
            steps = range(self.steps)
            nodes = self._nodes_in(points.faces, steps[points.steps] if len(steps) > 1 else steps)
            return points.interpolate(nodes[0] if is_scalar else nodes)

        return shared(formula)

    @cached_property
    def nodes(self) -> Floats:
        """(components, steps, faces, nodes)."""
        steps = range(self.steps)
        each(lambda part: self._nodes_in(part, steps).size, chunks(len(self._blended), 2048))
        return self._nodes_in(slice(None), steps)

    def at_charts(self) -> Floats:
        """(charts, steps, components): the values at the charts' origins, with NaN in gaps."""
        values = np.concatenate([fits.at_vertices for fits in self._batches()], axis=1)
        if self.gaps is not None:
            values[self.gaps.vertices[:, self.geometry.charts.vertex].T] = np.nan
        return values

    def lowered(self) -> Bools:
        """The vertices at which the fit has less than the full degree in some step."""
        charts = np.any([fits.lowered for fits in self._batches()], axis=0)
        return np.bincount(self.geometry.charts.vertex[charts], minlength=len(self.geometry.mesh.points)) > 0

    def _batches(self) -> list[ChartFits]:
        return self._once("fits", self._fit)

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        """For each step, its batch and its place in that."""
        return [(number, step) for number, fits in enumerate(self._batches()) for step in range(fits.steps)]

    def _nodes_in(self, faces: slice | Ints, steps: range) -> Floats:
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
        shape = self.components, self.steps, *self.geometry.nodes.shape[1:]
        return self._once("nodes", lambda: np.empty(shape))

    def _columns(self, steps: range) -> list[tuple[int, Ints]]:
        """The batches that hold some steps, each with its columns for them."""
        runs = groupby(map(self._places.__getitem__, steps), key=lambda place: place[0])
        own = np.arange(self.components)
        return [(number, np.concatenate([step * self.components + own for _, step in run])) for number, run in runs]

    def _blend(self, faces: Ints, steps: range) -> Floats:
        nodes = np.empty((len(steps) * self.components, len(faces), self.geometry.element.size))
        filled = 0
        for number, columns in self._columns(steps):
            fits = self._batches()[number]
            out = nodes[filled : filled + len(columns)]
            filled += len(columns)
            self.geometry.sites.blend(fits.coefficients, fits.linear, faces, out, columns=columns, period=fits.period)
            if fits.gradients is not None:
                fits.step.apply(out, faces, fits.gradients, columns)
            if fits.bends is not None:
                fits.bends.apply(out, faces, columns)
        return nodes.reshape(len(steps), self.components, *nodes.shape[1:]).swapaxes(0, 1)
