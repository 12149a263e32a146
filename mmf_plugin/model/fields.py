"""Quantities on the curved surface, kept at their full order."""

import operator
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin.arrays import Floats
from mmf_plugin.core.curved.points import Formula, Points, face_integrals
from mmf_plugin.core.curved.reconstruction import Gaps
from mmf_plugin.core.domain import Domain


class Field:
    """A scalar, vector or tensor at every point of a surface. Filters and `Surface.field` make them.

    Arrays follow the caller's numbering and have a leading time axis if the input had one.
    They are NaN where the input was missing.
    """

    def __init__(
        self,
        domain: Domain,
        formula: Formula,
        *,
        frames: int | None = None,
        gaps: Gaps | None = None,
        on_vertices: bool = True,
    ) -> None:
        self._domain, self._formula, self._frames, self._gaps = domain, formula, frames, gaps
        self._on_vertices = on_vertices
        self._samples: tuple[Floats, Floats] | None = None

    @property
    def vertices(self) -> Floats:
        """The values at the vertices. Where faces disagree, the mean of their corners weighted by angle."""
        if not self._on_vertices:
            raise AttributeError("frames jump between faces and have no vertex values; use .faces or .at()")
        return self._timed(sampled([self])[0][0])

    @property
    def faces(self) -> Floats:
        """The values at the centres of the curved faces."""
        return self._timed(sampled([self])[0][1])

    def at(self, face_indices: ArrayLike, barycentric: ArrayLike) -> Floats:
        """The values at (..., 3) barycentric coordinates in the given faces. The two broadcast together."""
        faces, weights = np.asarray(face_indices), np.asarray(barycentric, float)
        count = len(self._domain.mesh.origin.faces)
        if faces.size and (faces.dtype.kind not in "iu" or faces.min() < 0 or faces.max() >= count):
            raise ValueError(f"face indices must be integers from 0 to {count - 1}")
        if weights.shape[-1:] != (3,) or not (np.abs(weights.sum(axis=-1) - 1) < 1e-5).all():
            raise ValueError("barycentric coordinates must come in threes that sum to 1")
        shape = np.broadcast_shapes(faces.shape, weights.shape[:-1])
        faces, weights = np.broadcast_to(faces, shape), np.broadcast_to(weights, (*shape, 3))
        weights = weights.reshape(-1, 3) / weights.reshape(-1, 3).sum(axis=1, keepdims=True)
        values = self._domain.numbering.at(self._formula, self._gaps, faces.ravel().astype(int), weights)
        return self._timed(values.reshape(len(values), *shape, *values.shape[2:]))

    def integral(self) -> Floats:
        """The integral over the faces that have data."""
        return self._integrate(self._formula)

    def norm(self) -> Floats:
        """The L2 norm over the faces that have data."""

        def squared(points: Points) -> Floats:
            squares = self._formula(points) ** 2
            return squares.sum(axis=tuple(range(squares.ndim - 3)))

        return np.sqrt(self._integrate(squared))

    def __getitem__(self, index: int) -> "Field":
        """One frame of a time series."""
        if self._frames is None:
            raise TypeError("only a time series has frames to pick; for values, index .vertices or .faces")
        index = range(self._frames)[operator.index(index)]
        time = slice(index, index + 1)
        gaps = None if self._gaps is None else Gaps(self._gaps.vertices[time], self._gaps.faces[time])
        frame = Field(self._domain, lambda points: self._formula(points)[..., time, :, :], gaps=gaps)
        if self._samples is not None:
            frame._samples = self._samples[0][time], self._samples[1][time]
        return frame

    def __neg__(self) -> "Field":
        return self._like(lambda points: -self._formula(points))

    def __repr__(self) -> str:
        shape = self.at([], np.empty((0, 3))).shape[1 if self._frames is None else 2 :]
        kind = ("scalar", "vector", "tensor")[len(shape)]
        time = "" if self._frames is None else f", {self._frames} frames"
        return f"<Field: {kind} on {len(self._domain.mesh.origin.faces):,} faces{time}>"

    def _integrate(self, formula: Formula) -> Floats:
        integrals = face_integrals(self._domain.geometry, formula, self._frames or 1)
        if self._gaps is not None:
            integrals = integrals * ~self._gaps.faces
        return self._timed(np.moveaxis(integrals.sum(axis=-1), -1, 0))

    def _timed(self, values: Floats) -> Floats:
        return values[0] if self._frames is None else values

    def _per_frame(self, numbers: Floats) -> Floats | float:
        """One number for each frame, or a plain float if there is no time axis."""
        return float(numbers[0]) if self._frames is None else numbers

    def _like(self, formula: Formula) -> "Field":
        """Another quantity with the same surface, frames and gaps."""
        return Field(self._domain, formula, frames=self._frames, gaps=self._gaps)


def sampled(fields: Iterable[Field]) -> list[tuple[Floats, Floats]]:
    """The vertex and face values of fields from one result, computed in one pass that shares their work."""
    fields = list(fields)
    if new := [field for field in fields if field._samples is None]:
        first = new[0]
        formulas = [field._formula for field in new]
        tables = first._domain.numbering.sample(formulas, first._gaps, first._frames or 1)
        for field, samples in zip(new, tables, strict=True):
            field._samples = samples
    return [field._samples for field in fields if field._samples is not None]
