"""Streamlines from given starts.

A line is an array of traced points, whose columns `stepping` names. A start is one such point. Positions are relative
to the mesh's centre.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.algebra.duals import dot
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.core.calculus.operators import tangent_part
from mmf_plugin.core.curved.points import Formula, Points, over_faces
from mmf_plugin.core.flow.lines import stepping
from mmf_plugin.core.flow.lines.stepping import ARC, COURSE, FACE, R, S
from mmf_plugin.core.flow.places import Places, face_sizes
from mmf_plugin.core.flow.steady_field import SteadyField, face_frame
from mmf_plugin.core.runtime import memory

FORWARD, LEFT, BACKWARD, RIGHT = 1 + 0j, 1j, -1 + 0j, -1j
"""Headings relative to the field, or in a line or cross field to the start's course."""
MOST_POINTS = 2_000_000
"""In one line, so that a huge length on a closed orbit ends in an error and not in a full memory."""


class Tracer:
    """A field as a table of polynomials that compiled code can follow."""

    def __init__(self, field: SteadyField) -> None:
        self.field = field
        mesh = field.geometry.mesh
        element = field.geometry.element
        count = len(mesh.faces)
        memory.require(memory.for_field(count, element.degree, 3), "streamlines", count, element.degree)
        coefficients = np.empty((count, 6, element.size))
        self.sizes = face_sizes(mesh)
        self._table = stepping.Table(coefficients, element.degree, field.symmetry, field.twin, self.sizes)
        self.moving = np.empty(count, bool)
        """The faces in which the field is not zero throughout."""
        self._fill_table()

    def _fill_table(self) -> None:
        """Interpolate the position and the field at each face's nodes, by monomials about its centre."""
        field = self.field
        element = field.geometry.element
        r, s = (element.nodes[:, 1:] - 1 / 3).T
        powers = [r**i * s**j for i in range(element.degree, -1, -1) for j in range(element.degree - i, -1, -1)]
        factors, pivots = lu_factor(np.array(powers).T)
        probes = reference.quadrature(2)[0]
        nodes_to_probes = element.basis(probes).T
        whole, tangent = _tabulated(field)

        def misfit(values: Floats) -> Floats:
            """The worst relative square error at a face's probes of interpolating at its nodes."""
            exact = values[..., element.size :]
            error = values[..., : element.size] @ nodes_to_probes - exact
            return (dot(error, error) / np.maximum(dot(exact, exact), 1)).max(axis=1)

        def fill(points: Points) -> None:
            direct = whole(points)[:, 0] / field.floor
            along = tangent(points)[:, 0] / field.floor
            squares = dot(along, along)
            self.moving[points.faces] = (squares > 1).any(axis=1)
            # Only the direction matters. Near a pole, as of a conduction velocity, v / |v|^2 is the smooth one.
            typical = np.median(squares, axis=1)
            inverse = along * (typical[:, None] / np.maximum(squares, 1))
            near_pole = (typical > 1) & (misfit(inverse) < 0.1 * misfit(direct) - 1e-12)
            vectors = np.where(near_pole[:, None], inverse, direct)[..., : element.size]

            # Positions are solved for relative to corner 0, which keeps their digits.
            nodes = field.geometry.nodes[:, points.faces]
            values = np.concatenate([nodes - nodes[..., :1], vectors]).transpose(1, 0, 2)
            solved = lu_solve((factors, pivots.copy()), values.reshape(-1, element.size).T)  # it writes to the pivots
            self._table.coefficients[points.faces] = solved.T.reshape(values.shape)
            self._table.coefficients[points.faces, :3, -1] += nodes[..., 0].T

        over_faces(field.geometry, np.concatenate([element.nodes, probes]), fill)

    def starts(self, places: Places) -> Floats:
        """Starts at the given places. In a line or cross field, each has one of the directions there as its course."""
        field = self.field
        starts = np.zeros((len(places.faces), ARC + 1))
        starts[:, :3] = places.positions(field.geometry) - field.geometry.mesh.centre
        starts[:, FACE] = places.faces
        starts[:, R : S + 1] = places.barycentric[:, 1:]
        if field.symmetry > 1:
            normals = places.values(field.geometry, lambda points: points.normal)
            tensors = places.values(field.geometry, field.formula)
            arms = symmetric.direction(tensors, normals, field.symmetry)
            starts[:, COURSE:ARC] = rowwise.unit(arms.T)
        return starts

    def turned(self, points: Floats, heading: complex) -> Floats:
        """Traced points as new starts, with their courses turned by the angle of a heading."""
        starts = points.copy()
        courses = points[..., COURSE:ARC]
        normals = self.field.geometry.mesh.normals[faces_of(points)]
        starts[..., COURSE:ARC] = heading.real * courses + heading.imag * np.cross(normals, courses)
        starts[..., ARC] = 0
        return starts

    def stretches(
        self, start: Floats, heading: complex, length: float, longest_step: float = math.inf, size: int = 4096
    ) -> Iterator[Floats]:
        """The line from a start, in arrays of at most `size` traced points. Each begins where the last ended."""
        last = self.turned(start, heading) if self.field.symmetry > 1 else start.copy()
        last[ARC] = 0
        while True:
            points = np.empty((size, ARC + 1))
            points[0] = last
            limit = length if self.field.known[int(last[FACE])] else 0.0
            count = stepping.trace(self._table, heading, float(limit), longest_step, points)
            yield points[:count]
            if count < size:
                return
            last = points[-1]

    def ends(self, starts: Floats, heading: complex, length: float) -> Floats:
        """The last traced point of the line from each start."""
        return np.array([[*self.stretches(start, heading, length, size=64)][-1][-1] for start in starts])

    def line(self, start: Floats, length: float, heading: complex = FORWARD) -> Floats:
        """The (n, 3) positions along the line from a start."""
        parts: list[Floats] = []
        for points in self.stretches(start, heading, length):
            parts.append(points[1 if parts else 0 :, :3].copy())
            if len(parts) * len(points) > MOST_POINTS:
                raise ValueError(
                    f"a line has {MOST_POINTS:,} points after a length of {points[-1, ARC]:.3g} and shows no "
                    "sign of ending; pass a smaller length"
                )
        return np.concatenate(parts)

    def line_through(self, start: Floats, length: float) -> Floats:
        """The (n, 3) positions along the line that runs half of `length` each way from a start."""
        return np.concatenate([self.line(start, length / 2, BACKWARD)[:0:-1], self.line(start, length / 2)])


def faces_of(points: Floats) -> Ints:
    """The faces of traced points."""
    return points[..., FACE].astype(int)


def places_of(points: Floats) -> Places:
    """The faces and barycentric coordinates of traced points."""
    r, s = points[..., R], points[..., S]
    return Places(faces_of(points), np.stack([1 - r - s, r, s], axis=-1))


def _tabulated(field: SteadyField) -> tuple[Formula, Formula]:
    """The three rows that stand for a field in `stepping.Table`, and the same without a normal part."""
    if field.symmetry == 1:
        return field.formula, tangent_part(field.formula)

    def in_face_frame(points: Points) -> Floats:
        real, imaginary = field.components(points, *face_frame(points))
        return np.array([real, imaginary, np.zeros_like(real)])

    return in_face_frame, in_face_frame
