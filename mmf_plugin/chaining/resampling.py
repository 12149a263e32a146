"""Evaluate one mesh's attributes at the elements of another."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin import checks
from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.attributes.connectivity import neighbour_pairs
from mmf_plugin.attributes.guesses import faces_at_jumps
from mmf_plugin.attributes.line_fields import lacks_sign
from mmf_plugin.chaining.snapshot import Arrays, Key, Snapshot
from mmf_plugin.errors import MeshError, quietly, warn
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.options import MAX_ORDER
from mmf_plugin.model.surface import Surface

_OVERHANG = 0.25  # how far past the source's boundary a point may lie, in edge lengths


@dataclass(frozen=True)
class Method:
    """How attributes are resampled."""

    order: int
    labels: Collection[str] | None
    """The floating-point attributes that are labels; None takes every scalar of whole numbers for one."""

    def __post_init__(self) -> None:
        checks.whole_number("order", self.order, 1, MAX_ORDER)
        if isinstance(self.labels, str):
            raise TypeError(f"labels must be a list of names, such as [{self.labels!r}]")


@dataclass(frozen=True)
class Feet:
    """The nearest points on a source, for some of a target's vertices or faces."""

    elements: Ints
    faces: Ints
    barycentric: Floats
    points: Floats

    def __getitem__(self, chosen: Bools) -> "Feet":
        return Feet(self.elements[chosen], self.faces[chosen], self.barycentric[chosen], self.points[chosen])


class Source:
    """A snapshot with the curved surface through it, which is built only if something needs resampling."""

    def __init__(self, snapshot: Snapshot, method: Method) -> None:
        self.snapshot = snapshot
        self._method = method

    def feet(self, target: Snapshot, on: Location, wanted: Bools) -> Feet:
        """Find the wanted elements of the target on the curved surface."""
        points = target.places(on)
        elements = np.flatnonzero(wanted & np.isfinite(points).all(axis=1))
        if not len(elements) or not len(self.snapshot.faces):
            return Feet(elements[:0], elements[:0], np.empty((0, 3)), np.empty((0, 3)))
        surface = self._curved[0]
        faces, barycentric = surface.locate(points[elements])
        return Feet(elements, faces, barycentric, surface.position.at(faces, barycentric))

    def covering(self, target: Snapshot, on: Location, feet: Feet, survivors: Ints) -> Feet:
        """Drop the elements that lie off the surface, past its boundary or in one of its holes.

        `survivors` says which of the target's vertices are the source's own.
        """
        if not len(feet.elements):
            return feet
        offsets = target.places(on)[feet.elements] - feet.points
        normals = self._curved[0].normal.at(feet.faces, feet.barycentric)
        overhang = np.linalg.norm(np.cross(offsets, normals), axis=1)
        sizes = target.face_sizes()
        if on == "vertices":
            sizes = np.zeros(len(target.vertices))
            np.fmax.at(sizes, target.faces, target.face_sizes()[:, None])
        sizes = np.fmax(sizes[feet.elements], self.snapshot.face_sizes()[feet.faces])
        covered = (np.linalg.norm(offsets, axis=1) <= sizes) & (overhang <= _OVERHANG * sizes)
        if on == "faces":  # a face that joins old vertices across a hole, however small
            bridges = (survivors[target.faces[feet.elements]] >= 0).all(axis=1)
            covered &= ~(bridges & (overhang > 1e-4 * sizes) & self._on_boundary(feet))
        return feet[covered]

    def carry(self, kept: Snapshot, keys: Iterable[Key], on: Location, survivors: Ints, feet: Feet) -> Arrays:
        """Attributes on a target: the survivors' values from `kept`, resampled ones, and else NaN."""
        carried: Arrays = {}
        old = survivors >= 0
        for key in (key for key in keys if key[0] == on):
            values = kept.attributes[key]
            result = _blank(values, len(survivors), gaps=old.sum() + len(feet.elements) < len(survivors))
            result[old] = values[survivors[old]]
            if len(feet.elements):
                result[feet.elements] = self._sample(key, feet)
            carried[key] = result
        return carried

    def _sample(self, key: Key, feet: Feet) -> NDArray[Any]:
        surface, snapshot = self._curved
        values = snapshot.attributes[key]
        corners = snapshot.faces[feet.faces, feet.barycentric.argmax(axis=1)]
        nearest = values[corners if key[0] == "vertices" else feet.faces]
        if not self._blends(key):
            return nearest
        table = values.reshape(len(values), -1)
        present = np.isfinite(table).all(axis=1, keepdims=True)
        with quietly():
            field = surface.field(np.where(present, table, np.nan), on=key[0])
        # A field is NaN on every face that touches a missing value, so each resampling would widen a gap.
        # Take the fit across the gap instead, and give a point data exactly where its nearest element has.
        fitted = Field(quantity_of(field).but(gaps=None)).at(feet.faces, feet.barycentric).reshape(nearest.shape)
        if table.shape[1] == 1:
            fitted[faces_at_jumps(snapshot.faces, key[0], table[:, 0])[feet.faces]] = np.nan
        return np.where(np.isfinite(nearest) & np.isfinite(fitted), fitted, nearest)

    def _blends(self, key: Key) -> bool:
        """Whether values between an attribute's own mean anything."""
        values, labels = self.snapshot.attributes[key], self._method.labels
        if values.dtype.kind != "f" or key[1] in (labels or ()):
            return False
        table = values.reshape(len(values), -1)
        known = table[np.isfinite(table).all(axis=1)]
        if not known.size or (labels is None and table.shape[1] == 1 and (known == known.round()).all()):
            return False
        return values.shape[1:] != (3,) or not lacks_sign(self.snapshot.faces, key[0], values)

    def _on_boundary(self, feet: Feet) -> Bools:
        """Whether each foot is on an edge, or at a corner, of a face that lacks a neighbour."""
        faces = self.snapshot.faces
        neighbours = np.bincount(neighbour_pairs(faces, "faces").ravel(), minlength=len(faces))
        return (feet.barycentric.min(axis=1) < 1e-6) & (neighbours[feet.faces] < 3)

    @cached_property
    def _curved(self) -> tuple[Surface, Snapshot]:
        """The surface, and the snapshot in its numbering."""
        mesh = self.snapshot
        try:
            with quietly():
                return Surface((mesh.vertices, mesh.faces), order=self._method.order), mesh
        except MeshError as error:  # its flat triangles, one by one, still hold the values
            warn(f"attributes are resampled linearly, because the source has no curved surface: {error}")
        mesh = _unwelded(mesh)
        return _flat(mesh), mesh


def flat_distance(mesh: Snapshot, faces: Bools, points: Floats) -> Floats:
    """How far each point is from some of a mesh's flat faces."""
    surface = _flat(_unwelded(mesh.part(faces, ())))
    return np.linalg.norm(surface.position.at(*surface.locate(points)) - points, axis=1)


def _flat(soup: Snapshot) -> Surface:
    with quietly():
        return Surface((soup.vertices, soup.faces), order=1, weld=False)


def _unwelded(mesh: Snapshot) -> Snapshot:
    corners = mesh.faces.ravel()
    attributes = {key: rows[corners] if key[0] == "vertices" else rows for key, rows in mesh.attributes.items()}
    return Snapshot(mesh.vertices[corners], np.arange(corners.size).reshape(-1, 3), mesh.matrix, attributes)


def _blank(like: NDArray[Any], count: int, *, gaps: bool) -> NDArray[Any]:
    """An array to fill. Integers become floats if some of it will stay NaN; text stays empty."""
    shape = (count, *like.shape[1:])
    if gaps and like.dtype.kind in "biufc":
        return np.full(shape, np.nan, dtype=like.dtype if like.dtype.kind in "fc" else np.float64)
    return np.full(shape, None) if like.dtype.kind == "O" else np.zeros(shape, dtype=like.dtype)
