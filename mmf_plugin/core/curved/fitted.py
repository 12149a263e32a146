"""A field that is held as its charts' polynomials, and blended into nodal values where it is asked for.

It has two sets of nodal values. The plain ones are the most accurate as values, and serve integrals and pictures.
The guarded ones serve derivatives, and give way to the linear interpolant where `slopes` says so. Both pass through
the data, and on smooth data they are the same.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.algebra.duals import Value
from mmf_plugin.core.curved.following import SurfaceStep, follow_curves, spatial_gradients
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points, face_numbers
from mmf_plugin.core.curved.roughness import Roughness, roughness_of
from mmf_plugin.core.curved.spatial import SpatialBends, spatial_bends
from mmf_plugin.core.fit import slopes
from mmf_plugin.core.fit.least_squares import FULL, PLANE, Solution
from mmf_plugin.core.mesh.manifold import CAP
from mmf_plugin.core.runtime.threads import each

MOST_FACES_KEPT = 400_000
"""On a larger mesh memory matters more than time, and nodal values are blended anew for each pass."""
LEAST_SCATTER = 0.03
"""Heights that scatter by less than this share of their bend and tilt cannot show a derivative along the normal."""
ROUGH_CAUTION = (0.3, 5.0)
"""Factors on the high-order error on a rough surface, without and with a curl in space. The first kind of field loses
its exact curl by giving way. The second shares the roughness, which inflates the linear interpolant's estimate."""
SWIRLING = (0.38, 0.5)
"""A field counts as having a curl in space as that rises through these shares of its derivative along the normal."""


@dataclass(frozen=True)
class ChartFits:
    """The fits of a few steps. Their columns run through the components of the first step, then of the next."""

    solution: Solution
    components: int
    period: float
    is_at_vertices: bool
    """Whether there is a sample at every vertex."""
    noise_response: Floats
    at_jump: Bools
    """(charts, steps): where a fit would ring, and has given way to the linear interpolant."""
    lowered: Bools
    """The charts at which, in some step, the fit has less than the full degree."""
    step: SurfaceStep
    gradients: Floats | None
    """Those for `step`, if it is needed."""
    in_gap: Bools
    """The charts without data."""
    steadier_values: Callable[[], Floats] | None
    """For values on faces, it fits (charts, columns) values at the vertices at a low degree, which noise moves less."""

    @property
    def steps(self) -> int:
        """How many steps there are."""
        return self.at_jump.shape[1]

    @property
    def at_vertices(self) -> Floats:
        """(charts, steps, components): the values at the charts' origins."""
        return self.solution.coefficients[:, 1:, 0].reshape(len(self.at_jump), self.steps, -1)

    def by_column(self, by_step: np.ndarray) -> np.ndarray:
        """A (charts, steps) table as (charts, columns)."""
        return np.repeat(by_step, self.components, axis=1)


@dataclass(frozen=True)
class Blend:
    """How the fits of a few steps become nodal values."""

    coefficients: Floats
    """(charts, 1 + columns, monomials), with the height first."""
    linear: Floats
    """(charts, steps): how far each chart gives way to the linear interpolant."""
    along_curves: Floats | None = None
    """(charts, columns, 3): the gradients that carry that interpolant out to curved edges, times its share."""
    f_z: Floats | None = None
    """(charts, columns): the derivatives along z that lift that interpolant onto the curved surface."""
    across: Floats | None = None
    """(charts, columns): the derivatives along the averaged normal of a rough surface."""
    swirl: Floats | None = None
    """(steps,): how far a vector field on a rough surface has a curl in space, from 0 to 1."""
    on_flat_faces: Floats | None = None
    """(charts, steps): how far the data has made the field the linear interpolant on the flat faces."""
    bends: SpatialBends | None = None


class OnRoughSurface(NamedTuple):
    """What a derivative about the averaged normal needs of a field: these members of `Blend`, at some points."""

    across: Value
    swirl: Floats
    on_flat_faces: Value


def mean_squares(solution: Solution, steps: int, level: int) -> Floats:
    """(charts, steps): the mean square of what one of the nested fits leaves, summed over the components."""
    return np.einsum("ctk->ct", solution.squares[:, 1:, level].reshape(len(solution.degree), steps, -1))


def own_mean_squares(solution: Solution, steps: int, level: int) -> Floats:
    """The same less the part that follows the height's residual, which is the surface's roughness."""
    products = solution.products[:, 1:, level].reshape(len(solution.degree), steps, -1)
    with_height = np.einsum("ctk,ctk->ct", products, products) / np.maximum(solution.squares[:, :1, level], 1e-24)
    return np.maximum(mean_squares(solution, steps, level) - with_height, 0)


def _linear(fits: ChartFits) -> Floats:
    """(charts, steps): 1 where a chart has no better polynomial to offer than the linear interpolant."""
    return 1.0 * (fits.at_jump | (fits.solution.degree[:, None] < 2))


def _plain(geometry: Geometry, fits: ChartFits) -> Blend:
    """The blend for values."""
    coefficients = fits.solution.coefficients
    starved = np.flatnonzero((fits.solution.degree < 2) & geometry.charts.on_line)
    if not (len(starved) and fits.is_at_vertices and geometry.element.degree > 1 and not fits.period):
        return Blend(coefficients, _linear(fits))
    return Blend(coefficients, _linear(fits), bends=spatial_bends(geometry, starved, fits.at_vertices))


def _guarded(geometry: Geometry, fits: ChartFits, limited: bool) -> Blend:
    """The blend for derivatives. Without `limited`, it is linear in the data."""
    solution = fits.solution
    coefficients = solution.coefficients
    already = _linear(fits)
    if geometry.element.degree == 1:
        return Blend(coefficients, already)
    roughness = roughness_of(geometry)
    caution: Floats | float = 1.0
    if roughness is not None:
        f_z, swirl = _normal_derivatives(geometry, roughness, fits, limited)
        caution = 1 + roughness.of_shape[:, None] * (np.interp(swirl, (0, 1), ROUGH_CAUTION) - 1)
    noisy = _noisy(geometry, fits, fits.at_vertices, caution) if limited else 0 * already
    if fits.steadier_values is not None and noisy.any():  # they must also give a better linear interpolant
        steadier = fits.steadier_values()
        noisy = np.minimum(noisy, _noisy(geometry, fits, steadier.reshape(fits.at_vertices.shape), caution))
        coefficients = coefficients.copy()
        coefficients[:, 1:, 0] += fits.by_column(noisy * (1 - already)) * (steadier - coefficients[:, 1:, 0])
    linear = slopes.spread(geometry.mesh, geometry.charts, np.maximum(already, noisy))

    along_curves = None
    if (gave_way := linear - already)[geometry.charts.on_line].any():
        along_curves = spatial_gradients(geometry.charts, solution, np.zeros_like(coefficients[:, 1:, 0]))
        along_curves *= fits.by_column(gave_way)[:, :, None]
    if roughness is None:
        return Blend(coefficients, linear, along_curves)

    # Where a field gives way it is left on the flat faces, unless its curl depends on its following the curved ones.
    across = np.einsum("cki,ci->ck", spatial_gradients(geometry.charts, solution, f_z), roughness.normal)
    return Blend(
        coefficients=coefficients,
        linear=linear,
        along_curves=along_curves,
        f_z=f_z * fits.by_column(1 - swirl[None]) if (swirl < 1).any() else None,
        across=across * fits.by_column((1 - already) * (1 - linear * swirl)),
        swirl=swirl,
        on_flat_faces=np.maximum(noisy, fits.at_jump) * swirl,
    )


def _noisy(geometry: Geometry, fits: ChartFits, values: Floats, caution: Floats | float) -> Floats:
    """(charts, steps): how far `slopes` has each chart give way to the interpolant of values at the vertices."""
    has_data = ~fits.in_gap[:, None]
    missed = own_mean_squares(fits.solution, fits.steps, FULL)
    variance = geometry.guard.slope_variance(missed, fits.noise_response * has_data) * (has_data * caution)
    if fits.steadier_values is not None:  # the corners' separate low fits would differ by more than a cap is wide
        variance[geometry.charts.of_corner[rowwise.largest(geometry.mesh.angles) > CAP]] = 0
    return geometry.guard.linear_shares(variance, values, fits.period)


def _normal_derivatives(geometry: Geometry, rough: Roughness, fits: ChartFits, limited: bool) -> tuple[Floats, Floats]:
    """`Blend.f_z` and `Blend.swirl`. f_z is the slope of the field's residuals against the height's, over a ring."""
    solution = fits.solution
    pooled = geometry.guard.pooled
    scale = geometry.charts.scale[:, None]
    scatter, bend = np.hsplit(pooled(solution.squares[:, 0, [FULL, PLANE]] * scale**2) + 1e-20 * scale**2, 2)
    f_z = scale * pooled(solution.products[:, 1:, FULL] * scale) / scatter * fits.by_column(1 - _linear(fits))
    reliance = scatter / (scatter + LEAST_SCATTER**2 * (bend + rough.squared_tilt[:, None] * scale**2))
    weights = (rough.of_normal + 1e-3 * rough.of_shape) * reliance[:, 0] ** 2
    if not (limited and fits.components == 3 and weights.any()):
        return f_z * reliance, np.ones(fits.steps)
    return f_z * reliance, _swirl(spatial_gradients(geometry.charts, solution, f_z), rough.normal, weights)


def _swirl(gradients: Floats, normals: Floats, weights: Floats) -> Floats:
    """(steps,): how far the curl in space has a part along the surface, on average where the normal is rough.

    That part is n x (G n - G^T n), and a tilt of the normal mixes it into the surface's curl. For the gradient of a
    function of space it is zero. Then the curl is right about any normal, and an estimate of G n could only add error.
    """
    rough = weights > 0
    normal = normals[rough]
    tensors = gradients[rough].reshape(len(normal), -1, 3, 3)
    along_normal = np.einsum("ctij,cj->cti", tensors, normal)
    twist = ((along_normal - np.einsum("ctij,ci->ctj", tensors, normal)) ** 2).sum(axis=2)
    tangential = (along_normal**2).sum(axis=2) - np.einsum("cti,ci->ct", along_normal, normal) ** 2
    share = twist / (twist + np.abs(tangential) + 1e-300)
    return slopes.ramp(np.average(share, axis=0, weights=weights[rough]), SWIRLING)


class FittedSeries:
    """All the steps of a field, in batches. What is worked out from them is kept."""

    def __init__(
        self,
        geometry: Geometry,
        batches: list[ChartFits] | Callable[[], list[ChartFits]],
        limited: bool,
        steps: int,
        components: int,
    ) -> None:
        """`batches` may be a function, which is called when they are first needed."""
        self.geometry = geometry
        self.steps = steps
        self.components = components
        self._batches = batches
        self._limited = limited
        self._plain: list[Blend] = []
        self._guarded: list[Blend] = []
        self._lock = threading.RLock()
        self._nodes: Floats | None = None
        self._blended = np.zeros(len(geometry.mesh.faces), bool)

    @property
    def is_deferred(self) -> bool:
        """Whether the fits have yet to be made."""
        return callable(self._batches)

    @property
    def batches(self) -> list[ChartFits]:
        """The fits."""
        with self._lock:
            if callable(self._batches):
                self._batches = self._batches()
            return self._batches

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        """For each step, its batch and its place in that."""
        return [(number, step) for number, fits in enumerate(self.batches) for step in range(fits.steps)]

    def plain(self) -> list[Blend]:
        """Each batch's blend for values."""
        with self._lock:
            self._plain = self._plain or [_plain(self.geometry, fits) for fits in self.batches]
        return self._plain

    def guarded(self) -> list[Blend]:
        """Each batch's blend for derivatives."""
        if not self._guarded:
            roughness_of(self.geometry)
            self._guarded = each(lambda fits: _guarded(self.geometry, fits, self._limited), self.batches)
        return self._guarded

    def gave_way(self) -> Bools:
        """The charts at which the derivatives that have been taken are not those of the full fit in some step."""
        charts = np.zeros(len(self.geometry.charts), bool)
        if self._guarded and self.geometry.element.degree > 1:
            for blend in self._guarded:
                charts |= blend.linear.any(axis=1)
            if roughness := roughness_of(self.geometry):
                charts |= (roughness.of_shape if self.components == 3 else roughness.of_normal) > 0
        return charts

    def nodes(self, faces: slice | Ints, steps: range, guarded: bool) -> Floats:
        """(components, steps, faces, nodes). The plain values are kept once all the steps have been asked for."""
        numbers = face_numbers(self.geometry, faces)
        if guarded:
            return self._blend(numbers, steps, self.guarded())
        if not self._blended[faces].all():
            nodes = self._blend(numbers, steps, self.plain())
            if steps == range(self.steps) and isinstance(faces, slice) and len(self._blended) <= MOST_FACES_KEPT:
                self._store()[:, :, faces] = nodes
                self._blended[faces] = True
            return nodes
        return self._store()[:, steps.start : steps.stop if steps.stop >= 0 else None : steps.step][:, :, faces]

    def at_rough_corners(self, corners: Ints, steps: range) -> tuple[Floats, Floats, Floats]:
        """`Blend.across` and `Blend.on_flat_faces` as (..., steps, faces, 3), with `swirl` as (steps, 1, 1) between."""
        across, swirl, on_flat = [], [], []
        for number, step in map(self._places.__getitem__, steps):
            blend = self.guarded()[number]
            assert blend.across is not None
            assert blend.swirl is not None
            assert blend.on_flat_faces is not None
            across.append(blend.across[corners, step * self.components : (step + 1) * self.components])
            swirl.append(blend.swirl[step])
            on_flat.append(blend.on_flat_faces[corners, step])
        return np.transpose(across, (3, 0, 1, 2)), np.reshape(swirl, (-1, 1, 1)), np.array(on_flat)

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

    def _blend(self, faces: Ints, steps: range, blends: list[Blend]) -> Floats:
        nodes = np.empty((len(steps) * self.components, len(faces), self.geometry.element.size))
        filled = 0
        for number, columns in self._columns(steps):
            fits = self.batches[number]
            blend = blends[number]
            out = nodes[filled : filled + len(columns)]
            filled += len(columns)
            self.geometry.sites.blend(
                blend.coefficients, blend.linear, faces, out, columns=1 + columns, period=fits.period, f_z=blend.f_z
            )
            if fits.gradients is not None:
                fits.step.apply(out, faces, fits.gradients, columns)
            if blend.along_curves is not None:
                follow_curves(self.geometry, out, faces, blend.along_curves, columns)
            if blend.bends is not None:
                blend.bends.apply(out, faces, columns)
        return nodes.reshape(len(steps), self.components, *nodes.shape[1:]).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class FittedField:
    """The formula of a fitted field."""

    series: FittedSeries
    is_scalar: bool
    steps: range
    """The steps of the series that it shows."""

    def __call__(self, points: Points) -> Value:
        return points.remember(self, lambda: points.interpolate(self.nodes(points)))

    @property
    def is_vector(self) -> bool:
        """Whether it has three components."""
        return self.series.components == 3

    def during(self, chosen: range) -> "FittedField":
        """Some of its steps."""
        stop = chosen.stop if chosen.stop >= 0 else None
        return FittedField(self.series, self.is_scalar, self.steps[chosen.start : stop : chosen.step])

    def nodes(self, points: Points) -> Floats:
        """(components..., steps, faces, nodes): its values in the points' faces."""
        nodes = self.series.nodes(points.faces, self._steps_at(points), points.guarded)
        return nodes[0] if self.is_scalar else nodes

    def on_rough_surface(self, points: Points) -> OnRoughSurface:
        """More about it, at points where the normal gives way."""
        across, swirl, on_flat = self.series.at_rough_corners(points.corners, self._steps_at(points))
        across = across[0] if self.is_scalar else across
        return OnRoughSurface(points.between_corners(across), swirl, points.between_corners(on_flat))

    def _steps_at(self, points: Points) -> range:
        return self.steps[points.steps] if len(self.steps) > 1 else self.steps
