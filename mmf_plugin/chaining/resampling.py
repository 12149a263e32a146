"""Evaluate a mesh's attributes on the curved surface through it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mmf_plugin.arrays import LOCATIONS, Bools, Floats, Ints, Location
from mmf_plugin.attributes.connectivity import neighbour_pairs
from mmf_plugin.attributes.kinds import faces_at_jumps
from mmf_plugin.chaining.blending import Blender, Feet, Method
from mmf_plugin.chaining.snapshot import Snapshot
from mmf_plugin.errors import MeshError, quietly, warn
from mmf_plugin.hosts import Extras
from mmf_plugin.hosts.base import Arrays
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.surface import Surface

__all__ = ["Method", "Source", "flat_distance"]

_OVERHANG = 0.25  # how far past the source's boundary a point may lie, in edge lengths


class Source(Blender):
    """A snapshot with the curved surface through it, which is built only if something needs resampling."""

    def __init__(self, snapshot: Snapshot, method: Method, surface: Surface | None = None) -> None:
        super().__init__(snapshot, method)
        self._given_surface = surface

    def feet(self, target: Snapshot, on: Location, wanted: Bools) -> Feet:
        places = target.places(on)
        elements = np.flatnonzero(wanted & np.isfinite(places).all(axis=1))
        if not len(elements) or not len(self.snapshot.faces):
            return Feet.none()
        faces, barycentric = self._surface.locate(places[elements])
        return Feet(elements, self._surface.position.at(faces, barycentric), faces, barycentric)

    def covering(self, target: Snapshot, on: Location, feet: Feet, survivors: Ints) -> Feet:
        if not len(feet):
            return feet
        offsets = target.places(on)[feet.elements] - feet.points
        normals = self._surface.normal.at(feet.support, feet.weights)
        overhang = np.linalg.norm(np.cross(offsets, normals), axis=1)
        sizes = np.fmax(target.sizes(on)[feet.elements], self.snapshot.sizes("faces")[feet.support])
        covered = (np.linalg.norm(offsets, axis=1) <= sizes) & (overhang <= _OVERHANG * sizes)
        if on == "faces":  # a face that joins old vertices across a hole, however small
            bridges = (survivors[target.faces[feet.elements]] >= 0).all(axis=1)
            covered &= ~(bridges & (overhang > 1e-4 * sizes) & self._on_boundary(feet))
        return feet[covered]

    def attributes_at(self, on: Location, faces: Ints, barycentric: Floats) -> Arrays:
        """The attributes that live `on`, at n places given by faces (n,) and barycentric coordinates (n, 3).

        A place at a corner gets that vertex's values exactly.
        """
        feet = Feet(np.arange(len(faces)), np.full((len(faces), 3), np.nan), faces, barycentric)
        at_corner = (barycentric.max(axis=1) == 1) & (on == "vertices")
        survivors = np.where(at_corner, self._nearest(on, feet), -1)
        return self.carry(self.snapshot, self.snapshot.attributes, on, survivors, feet[~at_corner])

    def extras_at(
        self, extras: Extras, vertex_places: tuple[Ints, Floats], corner_places: tuple[Ints, Floats]
    ) -> Extras:
        """Colours and texture coordinates for a mesh whose faces each lie in one of the source's.

        They are interpolated linearly, as a renderer does, so the picture stays the same.

        Args:
            extras: those of the source.
            vertex_places: the faces (n,) and barycentric coordinates (n, 3) of the new vertices.
            corner_places: the face (m,) that each new face lies in, and its corners' coordinates (m, 3, 3) there.
        """
        faces, barycentric = vertex_places
        parents, corners = corner_places

        def at_vertices(values: Floats) -> Floats:
            return np.einsum("nc,nck->nk", barycentric, values[self.snapshot.faces[faces]])

        colours = dict(extras.colours)
        if "vertices" in colours:
            colours["vertices"] = np.rint(at_vertices(colours["vertices"].astype(float))).astype(np.uint8)
        if "faces" in colours:
            colours["faces"] = colours["faces"][parents]
        return replace(
            extras,
            colours=colours,
            uv=None if extras.uv is None else at_vertices(extras.uv),
            corner_uv=None if extras.corner_uv is None else corners @ extras.corner_uv[parents],
        )

    def _nearest(self, on: Location, feet: Feet) -> Ints:
        return feet.support if on == "faces" else self.snapshot.faces[feet.support, feet.weights.argmax(axis=1)]

    def _fitted(self, table: Floats, on: Location, feet: Feet) -> Floats:
        surface, vertex_rows = self._curved
        if np.isnan(table[self._nearest(on, feet)]).all():
            return np.full((len(feet), table.shape[1]), np.nan)
        with quietly():
            field = surface.field(table[vertex_rows] if on == "vertices" else table, on=on)
        # A field is NaN on every face that touches a missing value. Take the fit across the gap instead.
        fitted = Field(quantity_of(field).but(gaps=None)).at(feet.support, feet.weights).reshape(len(feet), -1)
        if table.shape[1] == 1:
            fitted[faces_at_jumps(self.snapshot.faces, on, table[:, 0])[feet.support]] = np.nan
        return fitted

    def _neighbours(self, on: Location) -> Ints:
        return self._pairs[on]

    def _normals(self, on: Location, feet: Feet) -> tuple[Floats, Floats] | None:
        surface, vertex_rows = self._curved
        if len(vertex_rows) != len(self.snapshot.vertices):  # separate triangles, which wind either way
            return None
        at_rows = surface.normal.vertices if on == "vertices" else surface.normal.faces
        return at_rows / np.linalg.norm(at_rows, axis=1, keepdims=True), surface.normal.at(feet.support, feet.weights)

    def _on_boundary(self, feet: Feet) -> Bools:
        """Whether each foot is on an edge, or at a corner, of a face that lacks a neighbour."""
        neighbours = np.bincount(self._neighbours("faces").ravel(), minlength=len(self.snapshot.faces))
        return (feet.weights.min(axis=1) < 1e-6) & (neighbours[feet.support] < 3)

    @cached_property
    def _pairs(self) -> dict[Location, Ints]:
        return {on: neighbour_pairs(self.snapshot.faces, on) for on in LOCATIONS}

    @property
    def _surface(self) -> Surface:
        return self._curved[0]

    @cached_property
    def _curved(self) -> tuple[Surface, Ints]:
        """The surface, which has the snapshot's faces, and the snapshot's vertex for each of its own."""
        mesh = self.snapshot
        try:
            with quietly():
                surface = self._given_surface or Surface(
                    (mesh.vertices, mesh.faces), order=self._method.order, fairing=0
                )
            return surface, np.arange(len(mesh.vertices))
        except MeshError as error:  # its flat triangles, one by one, still hold the values
            warn(f"attributes are resampled linearly, because the source has no curved surface: {error}")
        return _separate_triangles(mesh.vertices, mesh.faces), mesh.faces.ravel()


def flat_distance(mesh: Snapshot, faces: Bools, points: Floats) -> Floats:
    """How far each point is from some of a mesh's flat faces."""
    surface = _separate_triangles(mesh.vertices, mesh.faces[faces])
    return np.linalg.norm(surface.position.at(*surface.locate(points)) - points, axis=1)


def _separate_triangles(vertices: Floats, faces: Ints) -> Surface:
    with quietly():
        return Surface((vertices[faces.ravel()], np.arange(faces.size).reshape(-1, 3)), order=1, weld=False, fairing=0)
