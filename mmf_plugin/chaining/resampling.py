"""Evaluate a mesh's attributes on the curved surface through it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mmf_plugin.arrays import LOCATIONS, Bools, Floats, Ints, Location
from mmf_plugin.attributes.connectivity import neighbour_pairs
from mmf_plugin.attributes.kinds import faces_at_jumps
from mmf_plugin.chaining.blending import Blender, Feet, Method
from mmf_plugin.chaining.snapshot import Snapshot
from mmf_plugin.chaining.triangles import ALIGNED, Triangles
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved.locate import FINALISTS
from mmf_plugin.core.curved.points import Points
from mmf_plugin.core.runtime.threads import chunks, each
from mmf_plugin.errors import MeshError, quietly, warn
from mmf_plugin.hosts import Extras
from mmf_plugin.hosts.base import Arrays
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.surface import Surface, curved_mesh_of

_OVERHANG = 0.25  # how far past the source's boundary a point may lie, in edge lengths
_SAG = 0.2  # how far a face's centre lies under the surface, in edge lengths, in a mesh as coarse as an icosahedron
_PLACES_AT_ONCE = 4096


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
        domain = curved_mesh_of(self._surface).domain
        points = places[elements] - domain.mesh.centre
        faces = np.full(len(points), -1)
        barycentric: Floats = np.empty((len(points), 3))
        # A point on a flat face belongs to that face, even where another's curved surface comes nearer.
        rows, *found = self._on_curved(points, *self._triangles.within(points, target.rounding())[:3])
        faces[rows], barycentric[rows] = found
        if len(rest := np.flatnonzero(faces < 0)):
            normals = target.normals(on)[elements[rest]]
            sags = _SAG * target.sizes(on)[elements[rest]] if on == "faces" else 0.0
            faces[rest], barycentric[rest] = self._on_same_side(points[rest], normals, sags)
        faces, barycentric = domain.numbering.outward(faces, barycentric)
        return Feet(elements, self._surface.position.at(faces, barycentric), faces, barycentric)

    def _on_same_side(self, points: Floats, normals: Floats, sags: Floats | float) -> tuple[Ints, Floats]:
        """The nearest places, unless they face the other way and the far side of a thin wall is within an edge."""
        domain = curved_mesh_of(self._surface).domain
        faces, barycentric, distances = domain.locator.nearest(points)
        reach = distances + np.fmax(sags, domain.mesh.lengths[faces].max(axis=1))
        cosines = np.einsum("ni,ni->n", domain.mesh.normals[faces], normals)
        for sign in (1, -1):
            opposed = np.flatnonzero(sign * cosines < -ALIGNED)
            found = self._triangles.within(points[opposed], reach[opposed], sign * normals[opposed], FINALISTS)
            rows, *better = self._on_curved(points[opposed], *found[:3])
            # If most points have no side that faces their way, it is the target that is wound the other way.
            if len(opposed) - len(rows) <= (sign * cosines > ALIGNED).sum() + len(rows):
                faces[opposed[rows]], barycentric[opposed[rows]] = better
                break
        return faces, barycentric

    def _on_curved(self, points: Floats, owners: Ints, faces: Ints, barycentric: Floats) -> tuple[Ints, Ints, Floats]:
        """From places on flat faces, for each point that owns some, the nearest place on those faces' curved ones."""
        locator = curved_mesh_of(self._surface).domain.locator

        def refine(part: slice) -> tuple[Floats, Floats]:
            return locator.on_curved(faces[part], barycentric[part], points[owners[part]])

        parts = each(refine, chunks(len(faces), _PLACES_AT_ONCE) or [slice(0)])
        refined, distances = (np.concatenate(column) for column in zip(*parts, strict=True))
        best = rowwise.lowest(owners, distances, 1)
        return owners[best], faces[best], refined[best]

    def covering(self, target: Snapshot, on: Location, feet: Feet, survivors: Ints) -> Feet:
        if not len(feet):
            return feet
        offsets = target.places(on)[feet.elements] - feet.points
        normals = self._surface.normal.at(feet.support, feet.weights)
        overhang = np.linalg.norm(np.cross(offsets, normals), axis=1)
        own_sizes = target.sizes(on)[feet.elements]
        if on == "faces":  # a large face may sag far from the surface that it follows, but a cap does not follow it
            own_sizes *= np.abs(np.einsum("ni,ni->n", target.normals(on)[feet.elements], normals)) > ALIGNED
        sizes = np.fmax(own_sizes, self.snapshot.sizes("faces")[feet.support])
        covered = (np.linalg.norm(offsets, axis=1) <= sizes) & (overhang <= _OVERHANG * sizes)
        if on == "faces":  # a face that joins old vertices across a hole, however small
            bridges = (survivors[target.faces[feet.elements]] >= 0).all(axis=1)
            covered &= ~(bridges & (overhang > 1e-4 * sizes) & self._on_boundary(feet))
        return feet[covered]

    def normals(self, on: Location) -> Floats:
        """The unit normal of the curved surface at each vertex or face; NaN at an unused vertex."""
        return rowwise.unit(self._rows_of(self._surface.normal, on))

    def normals_under(self, target: Snapshot, on: Location) -> Floats:
        """The same at the feet of another mesh's vertices or faces, which must all be finite."""
        feet = self.feet(target, on, np.ones(target.count(on), bool))
        return self._surface.normal.at(feet.support, feet.weights)

    def deformation(self, vertices: Floats, on: Location) -> Floats:
        """(rows, 3, 3): the derivative of a move of the vertices, which takes the normal n to the new unit normal m.

        With Y the new position, it is Y_r (grad r)^T + Y_s (grad s)^T + m n^T.
        """
        surface, vertex_rows = self._curved
        with quietly():
            shift = quantity_of(surface.field((vertices - self.snapshot.vertices)[vertex_rows], on="vertices"))

        def derivative(points: Points) -> Floats:
            moved = points.lifted.position + shift.formula(points.lifted)
            normal = np.cross(moved.d_r, moved.d_s, axis=0)
            normal /= np.fmax(np.linalg.norm(normal, axis=0), np.finfo(float).tiny)
            images = (moved.d_r, moved.d_s, normal)
            return np.einsum("ki...,kj...->ij...", images, (*points.cotangents, points.normal))

        maps = self._rows_of(Field(shift.like(derivative)), on)
        return np.where(np.isfinite(maps), maps, np.eye(3))

    def _rows_of(self, field: Field, on: Location) -> Floats:
        """A field of the surface at the snapshot's own vertices or faces."""
        if on == "faces":
            return field.faces
        rows = np.full((len(self.snapshot.vertices), *field.vertices.shape[1:]), np.nan)
        rows[self._curved[1]] = field.vertices
        return rows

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
            at_jumps = faces_at_jumps(self.snapshot.faces, on, table[:, 0], self.snapshot.places(on))
            fitted[at_jumps[feet.support]] = np.nan
        return fitted

    def _neighbours(self, on: Location) -> Ints:
        return self._pairs[on]

    def _normals(self, on: Location, feet: Feet) -> tuple[Floats, Floats] | None:
        if len(self._curved[1]) != len(self.snapshot.vertices):  # separate triangles, which wind either way
            return None
        return self.normals(on), self._surface.normal.at(feet.support, feet.weights)

    def _on_boundary(self, feet: Feet) -> Bools:
        """Whether each foot is on an edge, or at a corner, of a face that lacks a neighbour."""
        neighbours = np.bincount(self._neighbours("faces").ravel(), minlength=len(self.snapshot.faces))
        return (feet.weights.min(axis=1) < 1e-6) & (neighbours[feet.support] < 3)

    @cached_property
    def _pairs(self) -> dict[Location, Ints]:
        return {on: neighbour_pairs(self.snapshot.faces, on) for on in LOCATIONS}

    @cached_property
    def _triangles(self) -> Triangles:
        mesh = curved_mesh_of(self._surface).domain.mesh
        return Triangles(mesh.points, mesh.faces)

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
                    (mesh.vertices, mesh.faces), self._method.order, crease_angle=self._method.crease_angle, fairing=0
                )
            return surface, np.arange(len(mesh.vertices))
        except MeshError as error:  # its flat triangles, one by one, still hold the values
            warn(f"attributes are resampled linearly, because the source has no curved surface: {error}")
        corners = mesh.faces.ravel()
        with quietly():
            apart = Surface((mesh.vertices[corners], np.arange(len(corners)).reshape(-1, 3)), 1, weld=False, fairing=0)
        return apart, corners
