"""From values on the caller's vertices or faces to polynomials on the curved triangles.

The Cartesian components are fitted as they are. Projecting onto the tangent plane comes later, at the
point of evaluation, since projecting onto vertex normals first would lose the order.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.curved.following import SurfaceStep
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import over_faces
from mmf_plugin.core.fit import fitting
from mmf_plugin.core.fit.least_squares import CONSTANT, CUBIC, FULL, Solution
from mmf_plugin.core.runtime.threads import each, thread_count

ROUGH = 0.1
"""Samples that a cubic misses by this share of their variation straddle a jump or a singular point."""
NEGLIGIBLE = 0.01
"""Unless the miss is this small beside the field's usual variation, or a quartic leaves this little of it."""
SHIFTED = 3e-3
"""A face's value counts for less once curved edges slide its centre by this share of its size."""
STEPS_AT_ONCE = 10
"""How many steps of a series share one pass through the charts."""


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


@dataclass(frozen=True)
class Reconstruction:
    """A field as polynomials."""

    nodes: Floats
    """(components, steps, faces, nodes), finite everywhere: gaps are filled."""
    gaps: Gaps | None
    lowered: Bools
    """The vertices at which, in some step, the fit has less than the full degree."""
    residuals: Floats | None = None
    """(steps, charts, 4): the RMS of what the `FULL`, `CUBIC`, `PLANE` and `CONSTANT` fits leave of the samples
    round each chart, as a length over the components. `Geometry.residuals` has the same for the surface."""
    own_residuals: Floats | None = None
    """The same without the part that follows the height, and so comes from the surface's roughness."""


def to_samples(geometry: Geometry, values: Floats, on: Location, average: bool = True) -> Floats:
    """Rows in the caller's numbering, (n, steps, components), as rows for the charts or the repaired faces.

    The copies of a welded vertex are averaged, side by side of a crease; without `average`, one is taken.
    """
    origin = geometry.mesh.origin
    charts = geometry.charts
    if np.isnan(values).any():
        values = np.where(np.isnan(values).any(axis=2, keepdims=True), np.nan, values)
    if on == "faces":
        return np.where((origin.source >= 0)[:, None, None], values[origin.source], np.nan)
    given = np.empty(len(charts), int)
    given[charts.of_corner] = origin.corners
    samples = values[given]
    if (given[charts.of_corner] != origin.corners).any():
        chart, copy = np.divmod(np.unique(charts.of_corner * len(values) + origin.corners), len(values))
        rows, steps, columns = np.nonzero(~np.isnan(values[copy]))
        samples[chart[rows], steps, columns] = values[copy[rows], steps, columns]
        if average:
            differences = values[copy] - samples[chart]
            counts = rowwise.sum_by(chart, ~np.isnan(differences) * 1.0, len(charts))
            samples += rowwise.sum_by(chart, np.nan_to_num(differences), len(charts)) / np.maximum(counts, 1)
    return samples


def sample_normals(geometry: Geometry, on: Location) -> Floats:
    """The curved surface's normal at each chart, or at the centre of each face."""
    where = reference.CENTRE if on == "faces" else reference.CORNERS
    normals = np.concatenate(over_faces(geometry, where, lambda points: points.normal[:, 0]), axis=1)
    if on == "faces":
        return normals[:, :, 0].T
    weighted = (normals * geometry.mesh.angles).reshape(3, -1).T
    return rowwise.unit(rowwise.sum_by(geometry.charts.of_corner.ravel(), weighted, len(geometry.charts)))


def reconstruct(
    geometry: Geometry, samples: Floats, on: Location, radius: float = 0.0, period: float = 0.0
) -> Reconstruction:
    """Fit the (samples, steps, components) array from `to_samples`, in which NaN marks a gap."""
    mesh = geometry.mesh
    charts = geometry.charts
    missing = np.isnan(samples[:, :, 0]).T
    nodes = np.empty((len(missing), samples.shape[2], len(mesh.faces), geometry.element.size))
    lowered = np.zeros(len(mesh.points), bool)
    residuals = np.empty((2, len(missing), len(charts), 4))
    fitter = _Fitter(geometry, on, radius, period)
    changes = np.flatnonzero((missing[1:] != missing[:-1]).any(axis=1)) + 1
    batches = [
        slice(first, min(first + STEPS_AT_ONCE, end))
        for start, end in pairwise([0, *changes, len(missing)])
        for first in range(start, end, STEPS_AT_ONCE)
    ]

    def fit(batch: slice) -> None:
        out = nodes[batch].reshape(-1, *nodes.shape[2:])
        low, solution = fitter.nodal_values(samples[:, batch], ~missing[batch.start], out)
        lowered[charts.vertex[low]] = True
        residuals[:, batch] = np.sqrt(_mean_squares(solution, batch.stop - batch.start)).swapaxes(1, 2)

    if len(batches) < 2 * thread_count():  # too few to share out, so the threads share each one's charts
        for batch in batches:
            fit(batch)
    else:
        each(fit, batches, "Fitting")
    return Reconstruction(nodes.swapaxes(0, 1), _gaps(geometry, missing, on), lowered, *residuals)


def _gaps(geometry: Geometry, missing: Bools, on: Location) -> Gaps | None:
    mesh = geometry.mesh
    charts = geometry.charts
    if on == "faces":
        missing = missing & (mesh.origin.source >= 0)
    if not missing.any():
        return None
    vertices = np.ones((len(missing), len(mesh.points)), bool)
    step, known = np.nonzero(~missing)
    if on == "faces":
        vertices[step[:, None], mesh.faces[known]] = False
        return Gaps(vertices, missing)
    vertices[step, charts.vertex[known]] = False
    return Gaps(vertices, np.asarray(missing[:, charts.of_corner].any(axis=2)))


def _mean_squares(solution: Solution, steps: int) -> tuple[Floats, Floats]:
    """(charts, steps, 4) twice: the residuals' mean squares, and the same less their regression on the height's."""
    shape = (len(solution.degree), steps, -1, 4)
    squares = np.einsum("ctkl->ctl", solution.squares[:, 1:].reshape(shape))
    products = solution.products[:, 1:].reshape(shape)
    with_height = np.einsum("ctkl,ctkl->ctl", products, products) / np.maximum(solution.squares[:, :1], 1e-24)
    return squares, np.maximum(squares - with_height, 0)


def _rough(solution: Solution, steps: int, share: float = ROUGH) -> Bools:
    """(charts, steps): where a fit would ring, and must give way to the linear interpolant."""
    squares, own_squares = _mean_squares(solution, steps)
    variation = squares[..., CONSTANT]
    beyond_cubic = own_squares[..., CUBIC]
    matters = beyond_cubic > NEGLIGIBLE**2 * variation.mean(axis=0)
    return (beyond_cubic > share**2 * variation) & matters & (squares[..., FULL] > NEGLIGIBLE**2 * beyond_cubic)


class _Fitter:
    """Fits batches of steps that have their gaps in the same places."""

    def __init__(self, geometry: Geometry, on: Location, radius: float, period: float) -> None:
        self.geometry = geometry
        self.charts = geometry.charts
        self.radius = radius
        self.period = period
        self.on_faces = on == "faces"
        self.samples = geometry.charts.at_vertices
        self.full = min(geometry.element.degree, fitting.MAX_DEGREE)
        self.trust: Floats | float = 1.0
        if self.on_faces:
            at_centre = geometry.element.basis(reference.CENTRE)[0]
            sites = geometry.sites
            self.samples = self.charts.at_faces(geometry.mesh, np.ascontiguousarray((geometry.nodes @ at_centre).T))
            # Such a value may have been taken at the flat face's centre instead, so its neighbours are safer.
            slide = np.zeros(len(sites.row))
            shift = at_centre @ sites.shift
            normals = geometry.mesh.normals[sites.row >= 0]
            slide[sites.row >= 0] = rowwise.lengths(np.cross(shift, normals))
            self.trust = 1 / (1 + (slide / SHIFTED) ** 2 / geometry.mesh.areas) + 1e-3

    def nodal_values(self, samples: Floats, known: Bools, nodes: Floats) -> tuple[Bools, Solution]:
        """Fill the (steps x components, faces, nodes) array. Returns the lowered charts, and the fits."""
        count, steps, components = samples.shape
        values = np.nan_to_num(samples.reshape(count, -1))
        solution = self._fit(values, known, self.full)
        coefficients = solution.coefficients[:, 1:]
        linear = solution.degree < 2
        rough = near = np.zeros((len(linear), steps), bool)
        if not self.radius and self.full <= 4:
            rough = near = _rough(solution, steps)
        elif not self.radius and _rough(solution, steps, ROUGH / 4).any():
            # A quartic shows a jump most clearly, and takes over wherever a wider stencil would reach one.
            quartic = self._fit(values, known, 4)
            rough = near = _rough(quartic, steps)
            for _ in range(self.full // 2):
                near = self._links @ near > 0
            chart, column = np.nonzero(np.repeat(near, components, axis=1))
            coefficients[chart, column] = 0
            coefficients[chart, column, : quartic.coefficients.shape[2]] = quartic.coefficients[chart, 1 + column]
        limited = np.repeat(rough, components, axis=1)
        if self.on_faces and rough.any() and not self.period:
            coefficients[:, :, 0] = np.where(limited, self._face_means(values, known), coefficients[:, :, 0])

        self.geometry.sites.blend(coefficients, linear[:, None] | limited, period=self.period, out=nodes)
        if not self.radius:
            SurfaceStep(self.geometry, solution).apply(nodes, solution, ~np.repeat(near, components, axis=1))
        return (np.maximum(solution.complete, 1) < self.full) | (near.any(axis=1) & (self.full > 1)), solution

    def _fit(self, values: Floats, known: Bools, degree: int) -> Solution:
        in_gap = ~known
        if self.on_faces:
            in_gap = np.bincount(self.charts.of_corner[known].ravel(), minlength=len(self.charts)) == 0

        def fit(anchored: bool, only: Ints | None = None, into: Solution | None = None) -> Solution:
            return fitting.fit(
                self.charts,
                self.samples,
                np.full(len(self.charts), degree),
                values,
                anchored=anchored,
                trust=known * self.trust,
                in_gap=in_gap,
                radius=self.radius,
                period=self.period,
                stable_attempt=self.geometry.stable_attempt
                if anchored and known.all() and degree == self.full
                else None,
                only=only,
                into=into,
            )

        if self.on_faces or self.radius:
            solution = fit(anchored=False)
        else:
            solution = fit(anchored=True, only=np.flatnonzero(known))
            fit(anchored=False, only=np.flatnonzero(~known), into=solution)
        failed = solution.degree < 0
        if not self.on_faces:
            failed |= ~known & (solution.degree < min(degree, 2))
        solution.degree[failed] = -1
        solution.coefficients[failed] = solution.squares[failed] = solution.products[failed] = 0
        centres = solution.coefficients[:, 1:, 0]
        if not self.on_faces:
            centres[failed & known] = values[failed & known]
            failed &= ~known
        if failed.any():
            centres[failed] = self._fill(centres, failed)
        return solution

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
        links = self._links[holes]
        laplacian = sparse.diags_array(links.sum(axis=1) * (1 + 1e-13)) - links[:, holes]
        solve = splu(laplacian.tocsc()).solve
        rim = links[:, ~holes]
        if not self.period:
            return solve(rim @ values[~holes])
        angle = values[~holes] * (2 * np.pi / self.period)
        return np.arctan2(solve(rim @ np.sin(angle)), solve(rim @ np.cos(angle))) * (self.period / (2 * np.pi))
