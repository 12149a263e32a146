"""The slope at each chart, from the best of three estimates.

    sharp:   of one degree more than the surface, and weighted to the nearest neighbours; for resolved data
    steady:  a quadratic through the same neighbours, weighted evenly; for noise, and the kinks of a cut
    linear:  the mean gradient of the faces at the vertex; for jumps

Each gives way to the next as far as the guard in `slopes` says.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.fit import differences, transport
from mmf_plugin.core.fit.charts import Charts
from mmf_plugin.core.fit.differences import MISFIT, Differences, Neighbours
from mmf_plugin.core.fit.slopes import LinearSlopes, SlopeGuard, giving_way, ramp

UNRESOLVED = 0.25
"""Where the normal turns by this many radians along an edge, a stencil spans a right angle, and t is 1."""
LEAST_CHANGE = 0.05
"""The least t, for a plane. With none, terms that a graded or one-sided stencil barely sees would amplify the rest."""
SLIGHT_TILT = 0.01
"""Weights serve for normals that are tilted by up to this many radians. A place moves only by the tilt times the turn
of the normal, which is far less than the tilt's own effect on a derivative."""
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
NARROW = 100.0
"""Unjudged, a fit counts only if noise gives its slope at most so many times the variance that it gives a face's. A
single file of values, as in a fjord, gives it millions of times that across the file."""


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
    cartesian_share: Floats
    """How far a vector field was differentiated in space, and not in moving frames."""

    def towards(self, other: "Slopes", share: Floats) -> "Slopes":
        """A mixture with (charts, steps) shares of another estimate. A variance counts as far as its fit does."""
        own, others = (1 - share) * (1 - self.lowered_share), share * (1 - other.lowered_share)
        return Slopes(
            self.in_frames + share[:, :, None, None] * (other.in_frames - self.in_frames),
            self.lowered_share + share * (other.lowered_share - self.lowered_share),
            self.linear_share + share * (other.linear_share - self.linear_share),
            self.variance + others / (own + others + 1e-300) * (other.variance - self.variance),
            self.cartesian_share + share * (other.cartesian_share - self.cartesian_share),
        )


def change_of(guard: SlopeGuard, normals: Floats) -> Floats:
    """t (see `differences`), from the root mean square turn of the normal along the edges near each chart."""
    squares = 2 - 2 * np.einsum("ci,ci->c", guard.around(normals), normals)
    return np.clip(np.sqrt(guard.pooled(np.maximum(squares, 0))) / UNRESOLVED, LEAST_CHANGE, 1)


@dataclass(frozen=True)
class Estimators:
    """The weights for fields on one surface that have their gaps in the same places."""

    charts: Charts
    guard: SlopeGuard
    sharp: Differences
    change: Floats
    """t at each chart."""
    degree: int

    @classmethod
    def of(cls, charts: Charts, guard: SlopeGuard, axes: Floats, degree: int, known: Bools) -> "Estimators":
        """Those of some degree in the (charts, 3, 3) frames, for data at the `known` charts."""
        neighbours = differences.neighbours_of(charts, degree, known)
        change = change_of(guard, axes[:, 2])
        sharp = differences.differences(charts, np.flatnonzero(known), neighbours, axes, change, degree, SHARP_CORE)
        return cls(charts, guard, sharp, change, degree)

    def turned_to(self, axes: Floats) -> "Estimators":
        """Those in frames that are a least rotation away. They take over, and overwrite, these weights."""
        change = change_of(self.guard, axes[:, 2])
        tilts = rowwise.lengths(axes[:, 2] - self.sharp.axes[:, 2])
        todo = np.flatnonzero(self.guard.pooled(tilts) > SLIGHT_TILT)
        sharp = differences.differences(
            self.charts, todo, self.neighbours, axes, change, self.degree, SHARP_CORE, into=self.sharp
        )
        return replace(self, sharp=sharp, change=change)

    @property
    def neighbours(self) -> Neighbours:
        """Those that the weights belong to."""
        return self.sharp.neighbours

    def of_scalars(self, values: Floats, period: float = 0.0, kinked: bool = False) -> Slopes:
        """The slopes of finite (charts, steps, components) values, whose components give way together."""
        linear = self.guard.linear_slopes(values, self.neighbours.known, period)
        apply = partial(transport.of_scalars, np.ascontiguousarray(values), period)
        return self.slopes(apply, linear, linear.in_frames(self.sharp.axes), kinked)

    def slopes(
        self,
        apply: Callable[[Differences], np.ndarray],
        linear: LinearSlopes,
        of_faces: np.ndarray,
        kinked: bool = False,
    ) -> Slopes:
        """Choose among the estimates of one field.

        Args:
            apply: a function of `transport`, given the weights.
            linear: the linear interpolant's slopes in world axes.
            of_faces: the same as `Slopes.in_frames`.
            kinked: whether what the sharp estimate misses are true kinks, which the steady one would round off.
        """
        has_faces = linear.whole > 0
        is_judge = 1.0 * (linear.whole > MOST_FACES)[:, None]
        judges = self.guard.pooled(is_judge)
        scatter = self.guard.pooled(linear.scatter * is_judge) / np.maximum(judges, 1e-12)
        squared_slope = np.einsum("ctki,ctki->ct", linear.mean, linear.mean)
        is_narrow = self.sharp.noise_gain > NARROW * self.guard.steepness
        is_blind = self.sharp.is_blind | (is_narrow & ~(has_faces & (judges[:, 0] > 0)))

        sums = apply(self.sharp)
        slopes = sums[..., :MISFIT]
        variance = self._variance(self.sharp, _squares(sums[..., MISFIT]))
        lowered = giving_way(np.maximum(variance, _squares(slopes - of_faces) / ASTRAY), scatter, squared_slope)
        lowered[is_blind] = 1
        # Among gaps there may be no faces to judge by or to fall back on, and then the fit stands.
        lowered *= has_faces[:, None] & ((judges > 0) | is_blind[:, None])

        rows = np.flatnonzero(lowered.any(axis=1))
        fallback, further = of_faces[rows], np.ones_like(lowered)
        if len(rows) and not kinked:
            own_scatter = np.minimum(scatter, OWN_SCATTER * linear.scatter)
            steady, further = self._steady(apply, self.guard.pooled(lowered) > 0, own_scatter, squared_slope)
            fallback += (1 - further[rows, :, None, None]) * (steady[rows] - fallback)
        slopes[rows] += lowered[rows, :, None, None] * (fallback - slopes[rows])
        slopes[is_blind & ~has_faces] = np.nan
        return Slopes(slopes, lowered, lowered * further, variance, np.zeros_like(lowered))

    def _steady(
        self, apply: Callable[[Differences], np.ndarray], needed: Bools, scatter: Floats, squared_slope: Floats
    ) -> tuple[np.ndarray, Floats]:
        """The steady estimate's slopes at the `needed` (charts, steps), and how far it gives way.

        Those are usually a few in a hundred, so its weights are made for them alone, and are not kept.
        """
        needed &= self.neighbours.known[:, None]
        todo = np.flatnonzero(needed.any(axis=1))
        near = self.neighbours.only(todo)
        steady = differences.differences(self.charts, todo, near, self.sharp.axes, self.change, 2, STEADY_CORE)
        sums = apply(steady)
        variance = self._variance(steady, _squares(sums[..., MISFIT]) * needed)
        share = np.maximum(giving_way(variance, scatter, squared_slope), steady.is_blind[:, None]) * needed
        for _ in range(2):  # a jump that passes through vertices is two faces wide
            share = np.maximum(share, ramp(self.guard.around(share), BESIDE_A_JUMP))
        return sums[..., :MISFIT], share

    def _variance(self, weights: Differences, squared_misfit: Floats) -> Floats:
        """An estimate's H."""
        return self.guard.pooled(squared_misfit) * weights.noise_gain[:, None]


def _squares(table: np.ndarray) -> Floats:
    """(charts, steps): the sum of the squared sizes of real or complex (charts, steps, ...) numbers."""
    parts = np.ascontiguousarray(table).view(float).reshape(*table.shape[:2], -1)
    return np.einsum("ctk,ctk->ct", parts, parts)
