"""The moving frame at each chart, in which sampled fields are differentiated.

Its normal is what limits a derivative on a real shape. So it is fitted with the weights that fields get: it is the
cross product of the position's two slopes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.algebra.duals import unit
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Formula, sample_normals, shared
from mmf_plugin.core.fit import fitting
from mmf_plugin.core.fit.guarded import Estimators, change_of
from mmf_plugin.core.runtime import memory

FACING = 0.5
"""A fitted normal that makes a smaller cosine with the faces' mean normal comes from a fold, and is not taken."""


@dataclass(frozen=True)
class VertexFrames:
    """The frames, and the weights for fields that have no gaps."""

    geometry: Geometry
    whole: Estimators
    doubt: Floats
    """Roughly by how many radians each normal may be off."""

    @property
    def axes(self) -> Floats:
        """(charts, 3, 3): e1, e2 and the normal."""
        return self.whole.sharp.axes

    def beside_gaps(self, known: Bools) -> Estimators:
        """The weights for a field that has data at some of the charts."""
        return self.whole if known.all() else _estimators(self.geometry, self.axes, known)

    @cached_property
    def shape(self) -> Floats:
        """(charts, 2, 2): S = grad n in the frames, which only the linear estimate needs."""
        shape = self.axes[:, :2] @ self.whole.of_scalars(self.axes[:, None, 2]).in_frames[:, 0]
        return (shape + shape.swapaxes(1, 2)) / 2


def frames_of(geometry: Geometry) -> VertexFrames:
    """A surface's frames, which are worked out once."""
    return geometry.kept("vertex frames", lambda: _fit_frames(geometry))


def continuous_normal(geometry: Geometry) -> Formula:
    """The unit normal, fitted from those of the vertices' frames so that it turns smoothly except at creases.

    Curved faces meet at slight angles, and the curvature in those kinks is missing from each face's own normal.
    On a scan that is most of it.
    """

    def fit() -> Formula:
        return reconstruction.reconstruct(
            geometry, frames_of(geometry).axes[:, None, 2], "vertices", in_space=False
        ).formula()

    return shared(lambda points: unit(geometry.kept("continuous normal", fit)(points)))


def _fit_frames(geometry: Geometry) -> VertexFrames:
    charts = geometry.charts
    everywhere = np.ones(len(charts), bool)
    faces, order = len(geometry.mesh.faces), geometry.element.degree
    memory.require(memory.for_differences(faces, min(order, fitting.MAX_DEGREE)), "derivatives", faces, order)
    of_surface = sample_normals(geometry, "vertices")
    if geometry.is_exact:
        whole = _estimators(geometry, _frames_about(of_surface, charts.axes), everywhere)
        return VertexFrames(geometry, whole, np.zeros(len(charts)))

    # The fit starts from the curved surface's normals, which have the order; on a coarse shape, from the faces'.
    of_faces = charts.axes[:, 2]
    coarseness = change_of(geometry.guard, of_faces)[:, None] ** 4
    start = rowwise.unit(of_surface + coarseness * (of_faces - of_surface))
    first = _estimators(geometry, _frames_about(start, charts.axes), everywhere)
    slopes = first.of_scalars(charts.at_vertices.positions[:, None])
    normals = rowwise.unit(np.cross(slopes.in_frames[:, 0, :, 0], slopes.in_frames[:, 0, :, 1]))
    is_kept = charts.tip | ~(np.einsum("ci,ci->c", normals, of_faces) > FACING)
    normals[is_kept] = of_faces[is_kept]
    # Along a stack of thin faces the surface's own normals all miss alike, so its short edges divide no difference.
    in_stack = geometry.guard.pooled(1.0 * (charts.stretch <= fitting.STACKED)) == 0
    normals[in_stack] = of_surface[in_stack]
    whole = first.turned_to(_frames_about(normals, first.sharp.axes))
    return VertexFrames(geometry, whole, np.sqrt(slopes.variance[:, 0]))


def _frames_about(normals: Floats, near: Floats) -> Floats:
    """The (charts, 3, 3) frames `near`, each turned by the least rotation that gives it the unit normal."""
    axes = np.empty_like(near)
    axes[:, 2] = normals
    between = near[:, 2] + normals
    turn = np.einsum("ci,ci->c", near[:, 0], normals) / np.maximum(np.einsum("ci,ci->c", between, normals), 1e-12)
    axes[:, 0] = rowwise.unit(near[:, 0] - turn[:, None] * between)
    axes[:, 1] = np.cross(normals, axes[:, 0])
    return axes


def _estimators(geometry: Geometry, axes: Floats, known: Bools) -> Estimators:
    """Their degree is one more than the surface's, since the rings that an even degree needs have room for the next."""
    degree = min(geometry.element.degree, fitting.MAX_DEGREE) + 1
    return Estimators.of(geometry.charts, geometry.guard, axes, degree, known)
