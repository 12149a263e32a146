"""The named scalars, vectors and tensors that can be drawn: a result's fields, and a mesh's attributes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.attributes.kinds import faces_at_jumps, kind_on
from mmf_plugin.attributes.outputs import Output
from mmf_plugin.errors import quietly
from mmf_plugin.model import line_fields, reading
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.options import FieldOptions, Radius
from mmf_plugin.model.surface import Surface, curved_mesh_of
from mmf_plugin.viewer.figures.sampling import SampledSurface

MOST_LABELS = 32
"""Whole numbers with fewer different values than this are taken for labels."""


class Variable(ABC):
    """Steps beyond the last stand for the last, so that a steady variable can be drawn beside a series."""

    def __init__(self, name: str, is_vector: bool, steps: int) -> None:
        self.name = name
        self.is_vector = is_vector
        self.steps = steps
        self.meaning = Output("vector" if is_vector else "scalar", name)
        """What it is. The `Subject` puts a filter's declaration here, or what it can guess."""
        self.period: float | None = None
        self.labels: tuple[float, ...] = ()
        """The number in each step's name, if it is a series or one step of one."""

    @property
    @abstractmethod
    def symmetry(self) -> int:
        """2 for a line field, 4 for a cross field, and otherwise 1."""

    def drawn_symmetry(self, wanted: int | None) -> int:
        """The symmetry that was asked for, unless this is a scalar or is declared to have a sign."""
        is_declared_vector = self.meaning.kind == "vector" and bool(self.meaning.member)
        return 1 if is_declared_vector or not self.is_vector else wanted or self.symmetry

    @abstractmethod
    def field(self, surface: Surface, step: int, symmetry: int = 1) -> Field:
        """One step on its own surface, or on the same in another pose."""

    @abstractmethod
    def during(self, step: int) -> "Variable":
        """One step as a steady variable."""

    @abstractmethod
    def sample(self, sampled: SampledSurface, step: int, symmetry: int = 1) -> Floats:
        """(samples,) or (samples, 3): one step at every sample. A tensor is given by its norm."""

    @abstractmethod
    def survey(self, sampled: SampledSurface, samples: Ints, step: int | None) -> Floats:
        """(steps, samples) or (steps, samples, 3): rough values at a few samples, in one step or else in all."""

    @abstractmethod
    def values_at(self, on: Location, rows: Ints, step: int) -> NDArray[Any] | None:
        """What the caller's own array holds for some vertices or faces, or None if it has no values there."""

    def rounding(self, sampled: SampledSurface, step: int) -> float:
        """The size of its rounding errors, if that can be told."""
        return 0.0

    def _within(self, step: int) -> int:
        return min(step, self.steps - 1)


class FieldVariable(Variable):
    """A result's field, at its full order."""

    def __init__(self, name: str, whole: Field) -> None:
        quantity = quantity_of(whole)
        super().__init__(name, quantity.shape == (3,), quantity.step_count)
        self.whole = whole
        self.period = quantity.period
        self.labels = tuple(map(float, quantity.steps.labels)) if quantity.steps else ()

    @property
    def symmetry(self) -> int:
        return quantity_of(self.whole).symmetry

    def drawn_symmetry(self, wanted: int | None) -> int:
        """A field that was computed with no sign cannot be given one."""
        return max(super().drawn_symmetry(wanted), self.symmetry)

    def field(self, surface: Surface, step: int, symmetry: int = 1) -> Field:
        field = self._step(step)
        if quantity_of(field).domain.same_surface(curved_mesh_of(surface).domain):
            return field
        return _fitted(surface, field.vertices, "vertices", None, symmetry)

    def during(self, step: int) -> Variable:
        return FieldVariable(f"{self.name}_{step}", self._step(step))

    def sample(self, sampled: SampledSurface, step: int, symmetry: int = 1) -> Floats:
        return self._drawable(sampled.sample(self._step(step))[None])[0]

    def survey(self, sampled: SampledSurface, samples: Ints, step: int | None) -> Floats:
        field = self.whole if step is None else self._step(step)
        return self._drawable(quantity_of(field).at(*sampled.address(samples)))

    def values_at(self, on: Location, rows: Ints, step: int) -> NDArray[Any] | None:
        quantity = quantity_of(self._step(step))
        if on == "faces":
            return quantity.faces()[0, rows]
        return quantity.vertices()[0, rows] if quantity.on_vertices else None

    def rounding(self, sampled: SampledSurface, step: int) -> float:
        """How much it changes when the points hardly move."""
        faces, barycentric = sampled.address(sampled.survey(200))
        here, beside = self._step(step).at(faces, 1 / 3 + (barycentric - 1 / 3) * [[[0.5]], [[0.5 + 1e-12]]])
        return float(np.nanmax(np.abs(here - beside), initial=0))

    def _step(self, step: int) -> Field:
        return self.whole if quantity_of(self.whole).steps is None else self.whole[self._within(step)]

    def _drawable(self, values: Floats) -> Floats:
        """(steps, samples, components...) as scalars or vectors."""
        if values.ndim > 2 and not self.is_vector:
            return np.linalg.norm(values.reshape(*values.shape[:2], -1), axis=2)
        return values


class AttributeVariable(Variable):
    """An attribute, or a series of them, which is fitted when it is drawn.

    `arrays` has a list of steps for each place where it lives, and the first place is the one that is drawn.
    """

    def __init__(
        self, name: str, surface: Surface, arrays: Mapping[Location, Sequence[NDArray[Any]]], names: Sequence[str] = ()
    ) -> None:
        self.on = next(iter(arrays))
        super().__init__(name, arrays[self.on][0].shape[1:] == (3,), len(arrays[self.on]))
        self.surface = surface
        self.arrays = arrays
        self.names = list(names or [name])
        """The attribute of each step."""
        self.smoothing: Radius = None
        self._latest: dict[tuple[Surface, int, int], Field] = {}

    @cached_property
    def symmetry(self) -> int:
        if self.drawn_symmetry(2) == 1:
            return 1
        kind = kind_on(self._faces, self.on, self.numbers(0), may_have_sign=self.meaning.kind != "line")
        return {"line": 2, "cross": 4}.get(kind, 1)

    def numbers(self, step: int) -> Floats:
        """One step as floats, with NaN for whatever is missing."""
        values = self.arrays[self.on][self._within(step)]
        values = np.ma.filled(np.ma.masked_invalid(values.astype(float)), np.nan)
        return values if self.is_vector else values.ravel()

    def field(self, surface: Surface, step: int, symmetry: int = 1) -> Field:
        key = (surface, self._within(step), symmetry)
        if key not in self._latest:
            self._latest = {key: _fitted(surface, self.numbers(step), self.on, self.smoothing, symmetry)}
        return self._latest[key]

    def during(self, step: int) -> Variable:
        return AttributeVariable(self.names[step], self.surface, {on: [each[step]] for on, each in self.arrays.items()})

    def sample(self, sampled: SampledSurface, step: int, symmetry: int = 1) -> Floats:
        values = self.numbers(step)
        known = values[np.isfinite(values)]
        unblended = values[sampled.rows(self.on)]
        if not len(known) or not self.meaning.on_vertices:
            return unblended
        if self.is_vector:
            return sampled.sample(self.field(sampled.surface, step, symmetry))
        are_labels = (known == np.rint(known)).all() and len(np.unique(known)) < MOST_LABELS
        if are_labels or (self.on == "faces" and not self.smoothing):
            return unblended
        fitted = sampled.sample(self.field(sampled.surface, step)).clip(known.min(), known.max())  # a fit can overshoot
        if self.on == "faces":
            return fitted
        if kind_on(self._faces, self.on, values) != "phase":
            return fitted
        leaps = faces_at_jumps(self._faces, self.on, values)
        return np.where(leaps[sampled.rows("faces")], unblended, fitted)

    def survey(self, sampled: SampledSurface, samples: Ints, step: int | None) -> Floats:
        rows = sampled.rows(self.on)[samples]
        return np.array([self.numbers(each)[rows] for each in (range(self.steps) if step is None else [step])])

    def values_at(self, on: Location, rows: Ints, step: int) -> NDArray[Any] | None:
        return self.arrays[on][self._within(step)][rows] if on in self.arrays else None

    @property
    def _faces(self) -> Ints:
        return curved_mesh_of(self.surface).domain.mesh.origin.faces


def _fitted(surface: Surface, values: Floats, on: Location, smoothing: Radius, symmetry: int) -> Field:
    with quietly():
        if symmetry == 1:
            return surface.field(values, on, smoothing=smoothing)
        options = FieldOptions(on, smoothing, symmetry=symmetry)
        tensors = reading.read(curved_mesh_of(surface), values, "vector", options, fills_gaps=True).quantity
        return Field(line_fields.directions(tensors, symmetry))


def summed(name: str, parts: Sequence[Variable]) -> Variable:
    """The sum of some fields, or of some attributes."""
    if fields := [part.whole for part in parts if isinstance(part, FieldVariable)]:
        return FieldVariable(name, sum(fields[1:], fields[0]))
    attributes = [part for part in parts if isinstance(part, AttributeVariable)]
    first = attributes[0]
    steps = [np.sum([part.numbers(step) for part in attributes], axis=0) for step in range(first.steps)]
    return AttributeVariable(name, first.surface, {first.on: steps})
