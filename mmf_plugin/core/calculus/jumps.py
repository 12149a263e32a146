"""The part of a derivative that lies on the edges.

A gradient, and anything made from one, jumps between faces. Its derivative is then a distribution: the pointwise
derivative inside the faces, plus the jump across each edge. At a focus or where two fronts collide, the jumps are
nearly all of it. With phi the piecewise linear function that is 1 at one chart's vertex and 0 at the others,

    weak derivative = (faces' integral of pointwise * phi + edges' integral of jump * phi) / integral of phi.

That is only second order, so it replaces the pointwise value just where the jumps matter. The identities survive:
a gradient has no jump along an edge, so its curl stays zero, and likewise the divergence of a rotated gradient.

Arrays on the edges have the shape (components..., steps, faces, 3 edges, points).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.algebra.duals import cross, dot
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Formula, Points, over_faces, shared

SLIGHT = 0.05
MARKED = 0.2
"""Jumps start to count, and count in full, at these shares of how much the field varies in the faces beside them."""
ROUNDING = 1e-6
"""Jumps below this share of the field itself never count."""

_DIRECTIONS = np.array([[1, 0], [-1, 1], [0, -1]])
"""(dr, ds) along each edge of the reference triangle."""


@dataclass(frozen=True)
class Jumps:
    """How a scalar or a tangent field differs between the two sides of each edge."""

    geometry: Geometry
    formula: Formula
    steps: int
    is_vector: bool
    missing: Bools | None = None
    """(steps, faces): the gaps. The step into one is no jump."""
    period: float | None = None

    def divergence(self, pointwise: Formula) -> Formula:
        """A vector field's whole divergence, which adds the jump of the component across the edge."""
        return self._completed(pointwise, self._halves[1] * self._speed)

    def curl(self, pointwise: Formula) -> Formula:
        """A vector field's whole curl, which adds the jump of the component along the edge."""
        return self._completed(pointwise, self._halves[0] * self._speed)

    def tensor(self, pointwise: Formula) -> Formula:
        """A vector field's whole covariant derivative, which adds jump (x) outward."""
        along, outward = self._edge_frame
        jump = self._halves[0] * along + self._halves[1] * outward
        return self._completed(pointwise, jump[:, None] * outward[None] * self._speed)

    def gradient(self, pointwise: Formula) -> Formula:
        """A scalar's whole gradient, which adds jump * outward."""
        return self._completed(pointwise, self._halves[0] * self._edge_frame[1] * self._speed)

    @property
    def matter(self) -> bool:
        """Whether there is anything to add."""
        return bool(self._weight.any())

    def _completed(self, pointwise: Formula, on_edges: Floats) -> Formula:
        """(1 - weight) * pointwise + weight * weak, from the integrand on the edges per unit of their parameter."""
        of_corner = self.geometry.charts.of_corner
        faces = np.flatnonzero(np.take(self._weight.any(axis=0), of_corner).any(axis=1))
        inside, quadrature_weights = reference.quadrature(2 * self.geometry.element.degree)
        hats = quadrature_weights[:, None] * inside  # (points, 3 corners)

        def moments(points: Points) -> tuple[Floats, Floats]:
            return (pointwise(points) * points.jacobian) @ hats, points.jacobian @ hats

        parts = over_faces(self.geometry, inside, moments, steps=self.steps, faces=faces)
        integrals, areas = (np.concatenate(each, axis=-2) for each in zip(*parts, strict=True))
        parameters, edge_weights = self._rule
        edge_hats = np.tile(edge_weights, 3)[:, None] * reference.on_edges(parameters)
        on_edges = on_edges[..., faces, :, :]
        integrals = integrals + on_edges.reshape(*on_edges.shape[:-2], -1) @ edge_hats
        known = self._known[:, faces, None]
        weak = self._per_chart(integrals * known, faces) / np.maximum(self._per_chart(areas * known, faces), 1e-300)
        keep, add = 1 - self._weight, self._weight * weak
        to_nodes = self.geometry.element.nodes.T

        def linear(points: Points, at_charts: Floats) -> Floats:
            return points.interpolate(points.of_steps(at_charts, -2)[..., of_corner[points.faces]] @ to_nodes)

        return shared(lambda points: linear(points, keep) * pointwise(points) + linear(points, add))

    @cached_property
    def _weight(self) -> Floats:
        """(steps, charts): from 0 where the jumps are slight to 1 where they are marked."""
        values, _ = self._on_edges
        values = values if self.is_vector else values[None]
        spread = values - values.mean(axis=(-2, -1), keepdims=True)
        jump, variation, size = (
            self._per_chart(np.repeat((squares.sum(axis=0).mean(axis=(-2, -1)) * self._known)[..., None], 3, axis=-1))
            for squares in ((2 * self._halves) ** 2, spread**2, values**2)
        )
        ratio = np.sqrt(jump / (variation + (ROUNDING / SLIGHT) ** 2 * size + 1e-300))
        return np.clip((ratio - SLIGHT) / (MARKED - SLIGHT), 0, 1)

    @cached_property
    def _halves(self) -> Floats:
        """Half of (the other side - this side): of a scalar, or of a vector's components along and across the edge.

        Each side uses its own tangent plane, so a fold of the surface is no jump.
        """
        values, _ = self._on_edges
        own = np.array([dot(values, axis) for axis in self._edge_frame]) if self.is_vector else values[None]
        twin = self.geometry.mesh.twin
        by_halfedge = own.reshape(*own.shape[:2], len(twin), -1)
        beyond = by_halfedge[:, :, twin, ::-1]  # the twin runs the other way, so both of its axes are reversed too
        jumps = (-beyond if self.is_vector else beyond) - by_halfedge
        if self.period:
            jumps -= self.period * np.rint(jumps / self.period)
        counts = (twin >= 0) & self._known[:, twin // 3] & np.repeat(self._known, 3, axis=1)
        return (jumps * counts[:, :, None] / 2).reshape(own.shape)

    @cached_property
    def _on_edges(self) -> tuple[Floats, Floats]:
        """The field, and the edges' (2, 3, 1, faces, 3, points) velocity dX/dt and velocity x normal."""
        parameters, _ = self._rule
        d_r, d_s = np.repeat(_DIRECTIONS, len(parameters), axis=0).T

        def work(points: Points) -> tuple[Floats, Floats]:
            velocity = points.tangents[0] * d_r + points.tangents[1] * d_s
            values = self.formula(points)
            if self.is_vector:
                values = values - dot(values, points.normal) * points.normal
            return values, np.array([velocity, cross(velocity, points.normal)])

        parts = over_faces(self.geometry, reference.on_edges(parameters), work, steps=self.steps)
        values, frame = (np.concatenate(each, axis=-2) for each in zip(*parts, strict=True))
        return values.reshape(*values.shape[:-1], 3, -1), frame.reshape(*frame.shape[:-1], 3, -1)

    @cached_property
    def _speed(self) -> Floats:
        """|dX/dt|, the length of the edge per unit of its parameter."""
        velocity = self._on_edges[1][0]
        return np.sqrt(dot(velocity, velocity))

    @cached_property
    def _edge_frame(self) -> Floats:
        """The unit vectors along each edge, and out of its face."""
        return self._on_edges[1] / self._speed

    @cached_property
    def _known(self) -> Bools:
        """(steps, faces)."""
        everywhere = np.ones((self.steps, len(self.geometry.mesh.faces)), bool)
        return everywhere if self.missing is None else everywhere & ~self.missing

    @property
    def _rule(self) -> tuple[Floats, Floats]:
        return reference.edge_quadrature(max(2, self.geometry.element.degree))

    def _per_chart(self, at_corners: Floats, faces: np.ndarray | slice = slice(None)) -> Floats:
        """(..., charts): the sums of (..., faces, 3) values over each chart's corners."""
        charts = self.geometry.charts
        labels = charts.of_corner[faces].ravel()
        sums = rowwise.sum_by(labels, at_corners.reshape(-1, len(labels)).T, len(charts))
        return sums.T.reshape(*at_corners.shape[:-2], len(charts))
