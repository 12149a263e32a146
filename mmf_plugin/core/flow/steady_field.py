"""One step of a field, as the search for critical points and the tracing of streamlines see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.algebra.duals import Value, cross, dot, unit
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Formula, Points, over_faces
from mmf_plugin.core.mesh import halfedges

NEGLIGIBLE = 1e-10
"""A field counts as zero below this share of its large values."""


@dataclass(frozen=True)
class SteadyField:
    """A field with one step, and the part of the surface on which it is known."""

    geometry: Geometry
    formula: Formula
    """Vectors, or for a line or cross field the tensors of `calculus.symmetric`."""
    symmetry: int
    """How many directions the field has at a point: 1, 2 or 4."""
    known: Bools
    """The faces that have data."""
    twin: Ints
    """The mesh's twins, with -1 along the rims of gaps too."""
    floor: float
    """The magnitude below which the field is zero."""

    def components(self, points: Points, e1: Value, e2: Value) -> tuple[Value, Value]:
        """The real and imaginary parts of |field|^symmetry exp(i symmetry angle), with the angle from e1 towards e2."""
        values = self.formula(points)
        if self.symmetry == 1:
            return dot(values, e1), dot(values, e2)
        return symmetric.in_frame(values, e1, e2, self.symmetry)

    @cached_property
    def on_rim(self) -> Bools:
        """The vertices on the boundary, on the rim of a gap, or in a gap."""
        mesh = self.geometry.mesh
        on_rim = np.zeros(len(mesh.points), bool)
        on_rim[mesh.faces.ravel()[self.twin < 0]] = True
        return on_rim

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """Which vertices share an edge of a face with data."""
        faces = self.geometry.mesh.faces[self.known]
        count = len(self.geometry.mesh.points)
        links = sparse.csr_array((np.ones(faces.size, bool), (faces.ravel(), halfedges.heads(faces))), (count, count))
        return links + links.T

    def touches_rim(self, faces: Ints, barycentric: Floats) -> Bools:
        """Which of some places lie on the boundary or on the rim of a gap."""
        on_open_side = (np.roll(barycentric, 1, axis=1) < 1e-6) & (self.twin.reshape(-1, 3)[faces] < 0)
        on_open_corner = (barycentric > 1 - 1e-6) & self.on_rim[self.geometry.mesh.faces[faces]]
        return np.asarray((on_open_side | on_open_corner).any(axis=1))


@dataclass(frozen=True)
class Potential:
    """The scalar behind a field: the field is a positive multiple of its gradient, or of J times that."""

    formula: Formula
    period: float = 0.0
    """The length of a cycle if the scalar is a phase, and otherwise 0."""
    turned: bool = False
    """Whether the field is J times the gradient, so that the scalar is a stream function."""

    def at_vertices(self, field: SteadyField) -> Floats:
        """The scalar at each vertex, read in a face with data if the vertex has one."""
        mesh = field.geometry.mesh
        corners = np.concatenate(over_faces(field.geometry, reference.CORNERS, lambda at: self.formula(at)[0]))
        values = np.empty(len(mesh.points))
        values[mesh.faces] = corners
        values[mesh.faces[field.known]] = corners[field.known]
        return values

    def shortest(self, differences: Floats) -> Floats:
        """Differences of the scalar, which for a phase go the short way round."""
        return differences - self.period * np.rint(differences / self.period) if self.period else differences


def steady_field(geometry: Geometry, formula: Formula, missing: Bools | None, symmetry: int = 1) -> SteadyField:
    """Describe a field whose data is missing in the given faces."""
    mesh = geometry.mesh
    known = np.ones(len(mesh.faces), bool) if missing is None else ~missing
    twin = np.where(np.repeat(known, 3) & known[mesh.twin // 3], mesh.twin, -1)

    def largest_component(points: Points) -> Floats:
        return np.abs(formula(points)).max(axis=(0, 1, 3))

    sizes = np.concatenate(over_faces(geometry, reference.quadrature(2)[0], largest_component))
    sizes = sizes[known & (sizes > 0)]
    large = float(np.quantile(sizes, 0.99)) if len(sizes) else 1.0  # not the largest, which may be at a pole
    return SteadyField(geometry, formula, symmetry, known, twin, NEGLIGIBLE * large)


def face_frame(points: Points) -> tuple[Value, Value]:
    """The frame in which directions are angles: e1 along X_r, and e2 = n x e1."""
    e1 = unit(points.tangents[0])
    return e1, cross(points.normal, e1)
