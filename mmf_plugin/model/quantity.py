"""The value under every `Field`: a formula on a surface, with its steps, its gaps and its rule for vertices.

This is what filters compute with. Arrays here always start with an axis of steps, which has length 1 for
anything steady; `timed` drops it for the user.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.core.curved.fitted import Gaps
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Formula, Points, evaluate, face_integrals, over_faces
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.fit.guarded import Slopes
from mmf_plugin.model.samples import Samples
from mmf_plugin.model.steps import Steps

Deviations: TypeAlias = Callable[[], Floats]
"""Gives (draws, steps, the caller's vertices, components...) random draws of a field's error: the same each time."""


@dataclass(frozen=True)
class Measured:
    """The caller's own numbers behind a quantity, in which any noise still is."""

    on: Location
    values: Callable[[], Floats]
    """Gives them as (steps, the caller's rows, components...)."""


@dataclass(frozen=True)
class VertexRule:
    """Values at the vertices that are not the mean of the faces' corners: `combine(*(q.vertices() for q in parts))`.

    With no parts, `combine()` is simply a quicker way to all the steps' values.
    """

    combine: Callable[..., Floats]
    parts: tuple[Quantity, ...] = ()


@dataclass(frozen=True, eq=False)
class Quantity:
    """A scalar, vector or tensor at every point of a surface. It never changes, and remembers its samples."""

    domain: Domain
    formula: Formula
    steps: Steps | None = None
    """None if there is no time axis."""
    gaps: Gaps | None = None
    breaks: Bools | None = None
    """(steps, repaired faces): those in which it jumps. It has values there, but no slope."""
    poses: tuple[Domain, ...] | None = None
    """The surface in each step, if the mesh moves. The formula still takes the points of `domain`, whose faces and
    numbering they share."""

    on_vertices: bool = True
    """False for moving frames and their like, which have no value at a vertex."""
    vertex_rule: VertexRule | None = None
    continuous: bool = False
    """Whether it is known to agree across edges, as a fit does. A derivative does not."""
    at_charts: Callable[[], Floats] | None = None
    """For sampled data and what is derived from it, the (steps, charts, components...) values from which its formula
    was made, with NaN in gaps. Its derivatives are taken from these."""
    slopes: Slopes | None = None
    """For a derivative of sampled data, what it was read from."""
    lowered: Callable[[], Bools] | None = None
    """For a fit, the repaired vertices at which it has less than the full degree."""

    period: float | None = None
    """For a phase. Its formula is unwrapped inside each face."""
    symmetry: int = 1
    """2 or 4 for a direction that means the same when it is turned by a half or a quarter."""
    tensors: Quantity | None = None
    """The tensors that such a direction was taken from. They are smooth even at its defects."""
    potential: Quantity | None = None
    """A scalar that rises fastest along this vector: a gradient's own, or a conduction velocity's times."""
    is_gradient: bool = False
    """Whether it is the gradient of sampled data, or a weighted sum of those, and so has no curl."""
    stream_function: Quantity | None = None
    """The scalar v, if this vector is J grad v."""

    measured: Measured | None = None
    """For data that no filter has cleaned yet, and for any arithmetic on it."""
    deviations: Deviations | None = None
    """For what knows its own error: an estimate, a denoised field, and whatever is computed from those."""

    terms: tuple[tuple[float, Quantity], ...] = ()
    """If it is a weighted sum of other quantities, their weights and those; a longer sum then adds no nesting."""
    _tables: dict[str, Floats] = field(default_factory=dict, init=False, repr=False)

    def like(self, formula: Formula) -> Quantity:
        """Another quantity with the same surface, steps and gaps."""
        return Quantity(self.domain, formula, self.steps, self.gaps, poses=self.poses)

    def map(self, operator: Callable[[Formula], Formula]) -> Quantity:
        """An operator applied to this quantity, as in `times.map(calculus.gradient)`."""
        return self.like(operator(self.formula))

    def but(self, **changes: Any) -> Quantity:
        """A copy with some members changed."""
        return replace(self, **changes)

    def on(self, domain: Domain) -> Quantity:
        """The same on an equal domain. One mesh may have two, once the cache has let one go."""
        return self if domain is self.domain else self.but(domain=domain)

    def without_faces(self, faces: Bools) -> Quantity:
        """With these (steps, repaired faces) as gaps too, and so the vertices that have no other face."""
        mesh = self.domain.mesh
        faces = faces if self.gaps is None else faces | self.gaps.faces
        vertices = np.ones((len(faces), len(mesh.points)), bool)
        step, known = np.nonzero(~faces)
        vertices[step[:, None], mesh.faces[known]] = False
        return self.but(gaps=Gaps(vertices, faces) | self.gaps)

    def through_charts(self, at_charts: Callable[[], Floats]) -> Quantity:
        """A copy with these values at the charts, which also give those at the vertices."""
        rule = VertexRule(lambda: self.domain.numbering.at_vertices(at_charts()))
        return self.but(at_charts=at_charts, vertex_rule=rule)

    def during(self, chosen: int | range) -> Quantity:
        """One step of a series, with no time axis, or a shorter series. It costs only the steps chosen."""
        steps = range(chosen, chosen + 1) if isinstance(chosen, int) else chosen
        rows = slice(steps.start, steps.stop if steps.stop >= 0 else None, steps.step)

        def part_of(other: Quantity | None) -> Any:
            return other if other is None or other.steps is None else other.during(chosen)

        deviations = self.deviations
        at_charts = self.at_charts
        measured = self.measured
        rule = self.vertex_rule
        if rule is not None and rule.parts:
            rule = VertexRule(rule.combine, tuple(map(part_of, rule.parts)))
        elif rule is not None:
            rule = VertexRule(lambda: self.vertices()[rows])
        part = self.but(
            formula=_during(self.formula, steps),
            steps=None if isinstance(chosen, int) else self.steps and self.steps[rows],
            gaps=self.gaps and Gaps(self.gaps.vertices[rows], self.gaps.faces[rows]),
            breaks=None if self.breaks is None else self.breaks[rows],
            vertex_rule=rule,
            at_charts=at_charts and (lambda: at_charts()[rows]),
            slopes=self.slopes and Slopes(*(table[:, rows] for table in self.slopes)),
            tensors=part_of(self.tensors),
            potential=part_of(self.potential),
            stream_function=part_of(self.stream_function),
            measured=measured and Measured(measured.on, lambda: measured.values()[rows]),
            deviations=deviations and (lambda: deviations()[:, rows]),
            terms=(),
            poses=self.poses[rows] if self.poses and not isinstance(chosen, int) else None,
        )
        if self.poses and isinstance(chosen, int):
            at_rest, pose = part.formula, self.poses[chosen]
            fits = np.array_equal(pose.geometry.charts.of_corner, self.domain.geometry.charts.of_corner)
            part = part.but(
                domain=pose,
                formula=lambda points: at_rest(on_geometry(points, self.domain.geometry)),
                vertex_rule=VertexRule(lambda: self.vertices()[rows]),
                at_charts=part.at_charts if fits else None,
            )
        part._tables.update({name: table[rows] for name, table in list(self._tables.items())})
        return part

    @property
    def step_count(self) -> int:
        """The length of the axis of steps."""
        return 1 if self.steps is None else len(self.steps)

    @property
    def known_faces(self) -> Bools:
        """(steps, repaired faces): those that have data."""
        return np.broadcast_to(self.gaps is None or ~self.gaps.faces, (self.step_count, len(self.domain.mesh.faces)))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The components at one point: () for a scalar, (3,) for a vector."""
        return evaluate(self.domain.geometry, self.formula, np.empty(0, int), np.empty((0, 3))).shape[:-2]

    @property
    def kind(self) -> Literal["scalar", "vector", "tensor"]:
        """ "scalar", "vector" or "tensor"."""
        return "tensor" if len(self.shape) > 1 else "vector" if self.shape else "scalar"

    def vertices(self) -> Floats:
        """(steps, the caller's vertices, components...). It is shared, so do not edit it."""
        if "vertices" not in self._tables:
            if (rule := self.vertex_rule) is None:
                Quantity.sample([self])
            else:
                Quantity.sample(rule.parts)
                self._tables["vertices"] = rule.combine(*(part.vertices() for part in rule.parts))
        return self._tables["vertices"]

    def faces(self) -> Floats:
        """(steps, the caller's faces, components...), at the centres. It is shared, so do not edit it."""
        if "faces" not in self._tables:
            Quantity.sample([self])
        return self._tables["faces"]

    def values_on(self, on: Location) -> Floats:
        """The caller's own numbers, if it has those in that place; or else `vertices` or `faces`."""
        if self.measured and self.measured.on == on:
            return self.measured.values()
        return self.vertices() if on == "vertices" else self.faces()

    def values_at_charts(self) -> Floats:
        """`at_charts`, or else the mean of its corners on each side of a vertex."""
        if self.at_charts is not None:
            return self.at_charts()
        return self.domain.numbering.at_charts(self.formula, self.gaps, self.step_count)

    def at_nodes(self) -> Floats:
        """(components..., steps, repaired faces, nodes): the polynomials through it, with its gaps filled."""
        geometry = self.domain.geometry
        return np.concatenate(over_faces(geometry, geometry.element.nodes, self.formula, steps=self.step_count), -2)

    def sampled(self) -> Samples:
        """Its values at the charts, to be differentiated or fitted again."""
        if self.at_charts is not None:
            return Samples.of(self.at_charts(), "vertices", self.steps, self.period)
        return Samples.of(self.vertices(), "vertices", self.steps, self.period).on_surface(self.domain, average=False)

    def at(self, faces: Ints, barycentric: Floats) -> Floats:
        """(steps, n, components...): the values at one point in each of n faces, in the caller's numbering."""
        return self.domain.numbering.at(self.formula, self.gaps, faces, barycentric)

    def integral(self) -> Floats:
        """(steps, components...): the integral over the faces that have data."""
        if self.poses:
            return np.concatenate([self.during(step).integral() for step in range(self.step_count)])
        integrals = face_integrals(self.domain.geometry, self.formula, self.step_count)
        if self.gaps is not None:
            integrals = integrals * ~self.gaps.faces
        return np.moveaxis(integrals.sum(axis=-1), -1, 0)

    def norm(self) -> Floats:
        """(steps,): the L2 norm over the faces that have data."""

        def squared(points: Points) -> Floats:
            squares = self.formula(points) ** 2
            return squares.sum(axis=tuple(range(squares.ndim - 3)))

        return np.sqrt(self.like(squared).integral())

    def rms(self) -> Floats:
        """(steps,): the root mean square over the centres of the faces that have data, weighted by area."""
        if self.poses:
            return np.concatenate([self.during(step).rms() for step in range(self.step_count)])
        mesh = self.domain.mesh
        areas = np.where(mesh.origin.target >= 0, mesh.areas[mesh.origin.target], 0)
        squares = (self.faces().reshape(self.step_count, len(areas), -1) ** 2).sum(axis=2)
        known_area = ~np.isnan(squares) @ areas
        return np.sqrt(np.nan_to_num(squares) @ areas / np.where(known_area > 0, known_area, np.nan))

    def timed(self, values: Floats) -> Floats:
        """An array as the user gets it: without its axis of steps, unless this is a series."""
        return values[0] if self.steps is None else values

    def per_step(self, numbers: Floats) -> Floats | float:
        """One number for each step as the user gets it: a plain float, unless this is a series."""
        return float(numbers[0]) if self.steps is None else numbers

    @staticmethod
    def sample(quantities: Iterable[Quantity]) -> None:
        """Evaluate quantities at the vertices and faces ahead of their use, in one pass that shares their work."""
        passes: dict[tuple[int, int, int], list[Quantity]] = {}
        for quantity in dict.fromkeys(quantities):
            parts = () if quantity.vertex_rule is None else quantity.vertex_rule.parts
            for needed in (quantity, *parts):
                if "faces" not in needed._tables:
                    passes.setdefault((id(needed.domain), id(needed.gaps), needed.step_count), []).append(needed)
        for members in passes.values():
            together = list(dict.fromkeys(members))
            first = together[0]
            tables = first.domain.numbering.sample([each.formula for each in together], first.gaps, first.step_count)
            for quantity, (means, centres) in zip(together, tables, strict=True):
                remembered = quantity._tables
                if quantity.vertex_rule is None:
                    remembered["vertices"] = means
                remembered["faces"] = centres


def on_geometry(points: Points, geometry: Geometry) -> Points:
    """The same places in the same faces of another pose, with no choice of steps."""
    return points.remember(id(geometry), lambda: Points(geometry, points.faces, points.basis, points.depth))


def _during(formula: Formula, steps: range) -> Formula:
    return lambda points: formula(points.during(steps))
