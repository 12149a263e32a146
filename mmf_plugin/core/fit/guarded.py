"""The slope at each chart, from the best of three estimates.

    sharp:   of one degree more than the surface, and weighted to the nearest neighbours; for resolved data
    steady:  a quadratic through the same neighbours, weighted evenly; for noise, and the kinks of a cut
    linear:  the mean gradient of the faces at the vertex; for jumps

Each gives way to the next as far as the guard in `slopes` says.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.fit import differences, transport
from mmf_plugin.core.fit.charts import Charts
from mmf_plugin.core.fit.differences import MISFIT, Differences, Neighbours
from mmf_plugin.core.fit.slopes import LinearSlopes, SlopeGuard, ramp

UNRESOLVED = 0.25
"""Where the normal turns by this many radians along an edge, a stencil spans a right angle, and t is 1."""
LEAST_CHANGE = 0.05
"""The least t, for a plane. With none, terms that a graded or one-sided stencil barely sees would amplify the rest."""
SHARP_CORE = 0.05
STEADY_CORE = 1.5
"""The cores of the weights (see `differences`). The first only keeps a very short edge from taking the fit over. With
the second, two rings count nearly alike, which halves the noise in a slope."""
ASTRAY = 200.0
"""Samples on a few lines, as on the rims of a CAD part, can leave a fit far off with no residual. So its squared
distance from the linear estimate, over this, counts as H too. At a smooth boundary that square is only about 3 L."""
MOST_FACES = 0.45
"""Among gaps, L is taken from the vertices that have data in this share of their faces: three of six."""
OWN_SCATTER = 8.0
BESIDE_A_JUMP = (0.1, 0.3)
"""The faces across a jump scatter so widely that the steady estimate would pass the guard there. Those beside it do
not. So L is at most `OWN_SCATTER` times a chart's own, which noise rarely makes so small; and a chart gives way too as
the share of its neighbours that do rises through `BESIDE_A_JUMP`. On a straight jump, a third of them do."""


class Slopes(NamedTuple):
    """A field's derivative at the charts. All are (charts, steps, ...)."""

    in_frames: np.ndarray
    """(components, 2): along e1 and e2. They are complex for a tangent field (see `transport`)."""
    lowered_share: Floats
    """How far the sharp estimate gave way, from 0 to 1."""
    linear_share: Floats
    """How far the steady one did too."""
    variance: Floats
    """H for the sharp estimate: roughly its squared error."""


@dataclass(frozen=True)
class Estimators:
    """The weights for fields on one surface that have their gaps in the same places. They are made on first use."""

    charts: Charts
    guard: SlopeGuard
    neighbours: Neighbours
    normals: Floats
    degree: int

    @cached_property
    def sharp(self) -> Differences:
        """The weights of the sharp estimate."""
        return differences.differences(self.charts, self.neighbours, self.normals, self.change, self.degree, SHARP_CORE)

    @cached_property
    def steady(self) -> Differences:
        """Those of the steady one."""
        return differences.differences(self.charts, self.neighbours, self.normals, self.change, 2, STEADY_CORE)

    @cached_property
    def change(self) -> Floats:
        """t (see `differences`), from the root mean square turn of the normal along the edges near each chart."""
        squares = 2 - 2 * np.einsum("ci,ci->c", self.guard.around(self.normals), self.normals)
        return np.clip(np.sqrt(self.guard.pooled(np.maximum(squares, 0))) / UNRESOLVED, LEAST_CHANGE, 1)

    def of_scalars(self, values: Floats, period: float = 0.0, kinked: bool = False) -> Slopes:
        """The slopes of finite (charts, steps, components) values, whose components give way together."""
        linear = self.guard.linear_slopes(values, self.neighbours.known, period)
        tangents = self.sharp.axes[:, None, :2].swapaxes(2, 3)
        apply = partial(transport.of_scalars, np.ascontiguousarray(values), period)
        return self.slopes(apply, linear, linear.mean @ tangents, kinked)

    def slopes(
        self,
        apply: Callable[[Differences, Ints], np.ndarray],
        linear: LinearSlopes,
        of_faces: np.ndarray,
        kinked: bool = False,
    ) -> Slopes:
        """Choose among the estimates of one field.

        Args:
            apply: a function of `transport`, given the weights and the charts at which they are needed.
            linear: the linear interpolant's slopes in world axes.
            of_faces: the same as `Slopes.in_frames`.
            kinked: whether what the sharp estimate misses are true kinks, which the steady one would round off.
        """
        known = self.neighbours.known
        has_faces = linear.whole > 0
        is_judge = 1.0 * (linear.whole > MOST_FACES)[:, None]
        judges = self.guard.pooled(is_judge)
        scatter = self.guard.pooled(linear.scatter * is_judge) / np.maximum(judges, 1e-12)

        slopes, variance, lowered = self._judged(self.sharp, apply(self.sharp, np.flatnonzero(known)), linear, scatter)
        apart = (np.abs(slopes - of_faces) ** 2).sum(axis=(2, 3))
        lowered = np.maximum(lowered, self.guard.shares(apart / ASTRAY, scatter, linear.mean))
        # Among gaps there may be no faces to judge by or to fall back on, and then the fit stands.
        lowered *= has_faces[:, None] & ((judges > 0) | self.sharp.is_blind[:, None])

        fallback, further = of_faces, np.ones_like(lowered)
        if lowered.any() and not kinked:
            sums = apply(self.steady, np.flatnonzero(self.guard.pooled(lowered.sum(axis=1))))
            steady, further = self._short_of_jumps(sums, linear, scatter)
            fallback = of_faces + (1 - further[:, :, None, None]) * (steady - of_faces)
        rows = np.flatnonzero(lowered.any(axis=1))
        slopes[rows] += lowered[rows, :, None, None] * (fallback[rows] - slopes[rows])
        slopes[~known | (self.sharp.is_blind & ~has_faces)] = np.nan
        return Slopes(slopes, lowered, lowered * further, variance)

    def _short_of_jumps(self, sums: np.ndarray, linear: LinearSlopes, scatter: Floats) -> tuple[np.ndarray, Floats]:
        """The steady estimate's slopes, and how far it gives way."""
        slopes, _, share = self._judged(self.steady, sums, linear, np.minimum(scatter, OWN_SCATTER * linear.scatter))
        for _ in range(2):  # a jump that passes through vertices is two faces wide
            share = np.maximum(share, ramp(self.guard.around(share), BESIDE_A_JUMP))
        return slopes, share

    def _judged(
        self, weights: Differences, sums: np.ndarray, linear: LinearSlopes, scatter: Floats
    ) -> tuple[np.ndarray, Floats, Floats]:
        """An estimate's slopes, its H, and how far it gives way."""
        misfit = sums[..., MISFIT]
        variance = self.guard.pooled((misfit * misfit.conj()).real.sum(axis=2)) * weights.noise_gain[:, None]
        share = self.guard.shares(variance, scatter, linear.mean)
        share[weights.is_blind] = 1
        share[~self.neighbours.known] = 0
        return sums[..., :MISFIT], variance, share
