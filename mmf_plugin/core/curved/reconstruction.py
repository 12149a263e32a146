"""From values on the caller's vertices or faces to polynomials on the curved triangles.

The Cartesian components are fitted as they are. Projecting onto the tangent plane comes later, at the
point of evaluation, since projecting onto vertex normals first would lose the order.
"""

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.curved import polygons
from mmf_plugin.core.curved.cells import Cells, cells_of
from mmf_plugin.core.curved.fitted import ChartFits, Gaps, Reconstruction, mean_squares, own_mean_squares
from mmf_plugin.core.curved.following import SurfaceStep
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import over_faces
from mmf_plugin.core.curved.spatial import spatial_bends
from mmf_plugin.core.fit import fitting
from mmf_plugin.core.fit.filling import filling
from mmf_plugin.core.fit.least_squares import CONSTANT, CUBIC, FULL, Solution
from mmf_plugin.core.runtime.threads import each, thread_count

JUMP = 0.1
"""Samples that a cubic misses by this share of their variation straddle a jump or a singular point."""
NEGLIGIBLE = 0.01
"""Unless the miss is this small beside the field's usual variation, or a quartic leaves this little of it."""
STEPS_AT_ONCE = 10
"""How many steps of a series share one pass through the charts."""


def to_samples(geometry: Geometry, values: Floats, on: Location, average: bool = True) -> Floats:
    """Rows in the caller's numbering, (n, steps, components), as rows for the charts or the repaired faces.

    The copies of a welded vertex are averaged, side by side of a crease; without `average`, one is taken.
    """
    origin = geometry.mesh.origin
    charts = geometry.charts
    if np.isnan(values).any():
        values = np.where(np.isnan(values).any(axis=2, keepdims=True), np.nan, values)
    if on == "faces":
        return values[origin.parent]
    given, has_copies = geometry.kept("given vertices", lambda: _given_vertices(geometry))
    samples = values.take(given, axis=0) if values.flags.c_contiguous else values[given]
    if has_copies:
        chart, copy = np.divmod(np.unique(charts.of_corner * len(values) + origin.corners), len(values))
        rows, steps, columns = np.nonzero(~np.isnan(values[copy]))
        samples[chart[rows], steps, columns] = values[copy[rows], steps, columns]
        if average:
            differences = values[copy] - samples[chart]
            counts = rowwise.sum_by(chart, ~np.isnan(differences) * 1.0, len(charts))
            samples += rowwise.sum_by(chart, np.nan_to_num(differences), len(charts)) / np.maximum(counts, 1)
    return samples


def _given_vertices(geometry: Geometry) -> tuple[Ints, bool]:
    """One of the caller's vertices for each chart, and whether any chart has several."""
    charts = geometry.charts
    corners = geometry.mesh.origin.corners
    given = np.empty(len(charts), int)
    given[charts.of_corner] = corners
    return given, bool((given[charts.of_corner] != corners).any())


def reconstruct(
    geometry: Geometry, samples: Floats, on: Location, *, period: float = 0.0, in_space: bool = True
) -> Reconstruction:
    """Fit the (samples, steps, components) array from `to_samples`, in which NaN marks a gap.

    With `in_space`, the field may go on smoothly off the surface and beyond creases (see `following` and `spatial`).
    A derivative or a normal does not, and its own errors would be magnified.
    """
    missing = np.isnan(samples[:, :, 0]).T
    batches = [
        slice(first, min(first + STEPS_AT_ONCE, run.stop))
        for run in rowwise.runs(missing)
        for first in range(run.start, run.stop, STEPS_AT_ONCE)
    ]
    fitter = _Fitter(geometry, period, in_space)

    def fit(batch: slice) -> ChartFits:
        return fitter.fit(samples[:, batch], ~missing[batch.start])

    def fit_all() -> list[ChartFits]:
        if on == "faces":
            fitter.find_cells(samples)
        # If there are too few batches to share out, the threads share each one's charts.
        return list(map(fit, batches)) if len(batches) < 2 * thread_count() else each(fit, batches, "Fitting")

    _, steps, components = samples.shape
    return Reconstruction(geometry, fit_all, steps, components, _gaps(geometry, missing, on))


def without_copies(geometry: Geometry, samples: Floats, period: float = 0.0) -> Floats:
    """Samples on the faces, with the values that were copied from polygons replaced by those at the triangles' centres.

    It is for methods that take every face for a triangle. `reconstruct` has no need of it.
    """
    copied = polygons.copied_edges(geometry.mesh, geometry.charts.crease, samples.reshape(len(samples), -1))
    if not len(copied):
        return samples
    field = reconstruct(geometry, samples, "faces", period=period).formula()
    fitted = np.concatenate(over_faces(geometry, reference.CENTRE, field, steps=samples.shape[1]), axis=2)[..., 0].T
    faces = np.concatenate([copied, geometry.mesh.twin[copied]]) // 3
    moved = samples.copy()
    moved[faces] = np.where(np.isnan(samples[faces]), np.nan, fitted[faces])
    return moved


def _gaps(geometry: Geometry, missing: Bools, on: Location) -> Gaps | None:
    mesh = geometry.mesh
    charts = geometry.charts
    if not missing.any():
        return None
    vertices = np.ones((len(missing), len(mesh.points)), bool)
    step, known = np.nonzero(~missing)
    if on == "faces":
        vertices[step[:, None], mesh.faces[known]] = False
        return Gaps(vertices, missing)
    vertices[step, charts.vertex[known]] = False
    return Gaps(vertices, np.asarray(missing[:, charts.of_corner].any(axis=2)))


def _at_jump(solution: Solution, steps: int, share: float = JUMP) -> Bools:
    """(charts, steps): where a fit would ring, and must give way to the linear interpolant."""
    variation = mean_squares(solution, steps, CONSTANT)
    large = mean_squares(solution, steps, CUBIC) > share**2 * variation
    if not large.any():
        return large
    beyond_cubic = own_mean_squares(solution, steps, CUBIC)
    matters = beyond_cubic > NEGLIGIBLE**2 * variation.mean(axis=0)
    beyond_full = mean_squares(solution, steps, FULL)
    return (beyond_cubic > share**2 * variation) & matters & (beyond_full > NEGLIGIBLE**2 * beyond_cubic)


class _Fitter:
    """Fits batches of steps that have their gaps in the same places."""

    def __init__(self, geometry: Geometry, period: float, in_space: bool) -> None:
        self.in_space = in_space
        self.geometry = geometry
        self.charts = geometry.charts
        self.period = period
        self.full = min(geometry.element.degree, fitting.MAX_DEGREE)
        self.cells: Cells | None = None
        """Where the values belong, if they are on the faces."""

    def find_cells(self, samples: Floats) -> None:
        """Prepare for values on the faces. The step that varies most decides between guesses at their cells."""

        def misfit(cells: Cells) -> Floats:
            known = ~np.isnan(samples[:, :, 0])
            changes = np.nan_to_num(np.abs(np.diff(samples, axis=0))).sum(axis=(0, 2))
            step = int(changes.argmax())
            solution = self._fit_cells(cells, np.nan_to_num(samples[:, step]), known[:, step], 3)
            return mean_squares(solution, 1, FULL)[:, 0] + 1e-20 * mean_squares(solution, 1, CONSTANT)[:, 0]

        self.cells = cells_of(self.geometry, samples.reshape(len(samples), -1), misfit)

    def fit(self, samples: Floats, known: Bools) -> ChartFits:
        """The fits of (samples, steps, components) values."""
        count, steps, components = samples.shape
        is_whole = bool(known.all())
        is_at_vertices = is_whole and self.cells is None
        values = samples.reshape(count, -1) if is_whole else np.nan_to_num(samples.reshape(count, -1))
        solution = self._fit(values, known, self.full)
        at_jump, near_jump = self._find_jumps(solution, values, known, steps)

        if self.cells is not None and not self.period and at_jump.any():
            centres = solution.coefficients[:, 1:, 0]
            np.copyto(centres, self._face_means(values, known), where=np.repeat(at_jump, components, axis=1))

        if is_at_vertices:  # the heights are then fitted alike for every field
            step = self.geometry.kept("surface step", lambda: SurfaceStep(self.geometry, solution))
        else:
            step = SurfaceStep(self.geometry, solution)
        gradients = None
        if step.is_needed and self.in_space:
            gradients = step.gradients(solution) * ~np.repeat(near_jump, components, axis=1)[:, :, None]

        bends = None
        starved = np.flatnonzero((solution.degree < 2) & self.charts.on_line)
        if len(starved) and self.in_space and is_at_vertices and self.full > 1 and not self.period:
            bends = spatial_bends(self.geometry, starved, samples)
        return ChartFits(
            coefficients=np.ascontiguousarray(solution.coefficients[:, 1:]),
            degree=solution.degree,
            components=components,
            period=self.period,
            at_jump=at_jump,
            lowered=(np.maximum(solution.complete, 1) < self.full) | (near_jump.any(axis=1) & (self.full > 1)),
            step=step,
            gradients=gradients,
            bends=bends,
        )

    def _find_jumps(self, solution: Solution, values: Floats, known: Bools, steps: int) -> tuple[Bools, Bools]:
        """(charts, steps) twice: the charts at a jump, and those whose stencils reach one.

        A quartic shows a jump most clearly. So above that degree, it replaces the solution's polynomials near one.
        """
        nowhere = np.zeros((len(self.charts), steps), bool)
        if self.full <= 4:
            at_jump = _at_jump(solution, steps)
            return at_jump, at_jump
        if not _at_jump(solution, steps, JUMP / 4).any():
            return nowhere, nowhere
        quartic = self._fit(values, known, 4)
        at_jump = near_jump = _at_jump(quartic, steps)
        for _ in range(self.full // 2):
            near_jump = self._links @ near_jump > 0
        # The one-sided stencils along a boundary reach further still. One that does misses more than the quartic.
        in_reach = near_jump
        for _ in range(2 * self.full):
            in_reach = self._links @ in_reach > 0
        near_jump |= in_reach & (mean_squares(solution, steps, FULL) > mean_squares(quartic, steps, FULL))
        chart, column = np.nonzero(np.repeat(near_jump, values.shape[1] // steps, axis=1))
        solution.coefficients[chart, 1 + column] = 0
        solution.coefficients[chart, 1 + column, : quartic.coefficients.shape[2]] = quartic.coefficients[
            chart, 1 + column
        ]
        solution.squares[chart, 1 + column] = quartic.squares[chart, 1 + column]
        return at_jump, near_jump

    def _fit(self, values: Floats, known: Bools, degree: int) -> Solution:
        """Fit every chart. One that finds too few samples is left with a constant: its own value, or a filled one."""
        if self.cells is None:
            solution = self._fit_vertices(values, known, degree)
            failed = (solution.degree < 0) | (~known & (solution.degree < min(degree, 2)))
        else:
            solution = self._fit_cells(self.cells, values, known, degree)
            failed = solution.degree < 0
        if not failed.any():
            return solution
        solution.degree[failed] = -1
        solution.coefficients[failed] = solution.squares[failed] = solution.products[failed] = 0
        centres = solution.coefficients[:, 1:, 0]
        if self.cells is None:
            centres[failed & known] = values[failed & known]
            failed &= ~known
        if failed.any():
            centres[failed] = self._fill(centres, failed)
        return solution

    def _fit_vertices(self, values: Floats, known: Bools, degree: int) -> Solution:
        """A chart with data passes through it, and one in a gap is fitted to the data around."""
        charts = self.charts
        fit = partial(fitting.fit, charts, charts.at_vertices, np.full(len(charts), degree), values, period=self.period)
        if known.all():
            return fit(stable_attempt=self.geometry.stable_attempt if degree == self.full else None)
        solution = fit(trust=1.0 * known, in_gap=~known, only=np.flatnonzero(known))
        return fit(trust=1.0 * known, in_gap=~known, only=np.flatnonzero(~known), anchored=False, into=solution)

    def _fit_cells(self, cells: Cells, values: Floats, known: Bools, degree: int) -> Solution:
        charts = self.charts
        return fitting.fit(
            charts,
            cells.samples,
            np.full(len(charts), degree),
            values[cells.face],
            anchored=False,
            trust=known[cells.face] * cells.trust,
            in_gap=self._in_gap(known),
            period=self.period,
        )

    def _in_gap(self, known: Bools) -> Bools:
        if self.cells is None:
            return ~known
        return np.bincount(self.charts.of_corner[known].ravel(), minlength=len(self.charts)) == 0

    def _face_means(self, values: Floats, known: Bools) -> Floats:
        weights = (self.geometry.mesh.angles * (known[:, None] + 1e-30)).ravel()
        chart = self.charts.of_corner.ravel()
        sums = rowwise.sum_by(chart, weights[:, None] * np.repeat(values, 3, axis=0), len(self.charts))
        return sums / np.bincount(chart, weights)[:, None]

    @cached_property
    def _links(self) -> sparse.csr_array:
        """Between each chart, its neighbours and the other sides of its vertex, itself included."""
        ring = self.charts.at_vertices
        count = len(self.charts)
        sides = sparse.csr_array((np.ones(count), (np.arange(count), self.charts.vertex)))
        return (
            sparse.csr_array((np.ones(len(ring.links)), ring.links, ring.link_start), (count, count)) + sides @ sides.T
        )

    def _fill(self, values: Floats, holes: Bools) -> Floats:
        """Values in the holes, each the mean of its neighbours; zero on a piece that has no data at all."""
        laplacian = sparse.diags_array(self._links.sum(axis=1) * (1 + 1e-13)) - self._links
        return filling(sparse.csr_array(laplacian)[holes], values, holes, self.period)
