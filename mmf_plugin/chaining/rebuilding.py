"""The attributes and vertices of a mesh after an edit in which elements have come or gone."""

from dataclasses import dataclass, replace

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.chaining.blending import Blender, Feet, Method
from mmf_plugin.chaining.clouds import CloudSource
from mmf_plugin.chaining.deforming import smoothed
from mmf_plugin.chaining.matching import survivors
from mmf_plugin.chaining.projecting import safely_moved
from mmf_plugin.chaining.resampling import Source
from mmf_plugin.chaining.snapshot import Snapshot
from mmf_plugin.chaining.triangles import Triangles
from mmf_plugin.errors import warn
from mmf_plugin.hosts.base import Key
from mmf_plugin.hosts.edits import CUTS, Edit


@dataclass(frozen=True)
class Settings:
    """The options of `keeping_attributes`."""

    project: bool
    method: Method


@dataclass(frozen=True)
class AttributeOrigin:
    """The mesh that some attributes are resampled from, however many remeshings follow."""

    keys: tuple[Key, ...]
    covered: Bools
    """Which of the present faces lie on it, as the faces in a filled hole do not."""
    source: Blender | None = None
    """None until the first resampling: the present values are exact, and the present mesh serves instead."""

    @classmethod
    def whole(cls, mesh: Snapshot, keys: tuple[Key, ...] | None = None) -> "AttributeOrigin":
        """That of some attributes, or all, which are exact on all of the present mesh."""
        return cls(tuple(mesh.attributes) if keys is None else keys, np.ones(len(mesh.faces), bool))


def rebuilt(
    before: Snapshot, origins: list[AttributeOrigin], found: Snapshot, edit: Edit, settings: Settings
) -> tuple[Snapshot, list[AttributeOrigin]]:
    """What the mesh that an edit has left should be, and its attributes' origins from now on.

    The first origin is also the surface that vertices are projected onto.
    """
    change = _Change(before, found, edit)
    is_reshaped = change.is_reshaping()
    project = settings.project and edit in (Edit.REMESHING, Edit.SUBDIVISION, Edit.UNSEEN) and not is_reshaped
    after = replace(before, vertices=found.vertices, faces=found.faces, matrix=found.matrix, attributes={})
    later: list[AttributeOrigin] = []
    for origin in origins:
        source_type = Source if len(before.faces) else CloudSource
        source = origin.source or source_type(before.part(origin.covered, origin.keys), settings.method)
        is_projected = project and origin is origins[0]
        places = {on for on, _ in origin.keys}
        new_faces = change.new_faces_on(origin, source)
        covered = np.append(origin.covered, False)[change.kept["faces"]] | new_faces  # a new face has the index -1
        feet: dict[Location, Feet] = {}
        if is_projected or "vertices" in places:
            feet["vertices"] = change.feet_on(origin, source, "vertices")
        if is_projected:
            after = replace(after, vertices=_projected(found, feet["vertices"], covered))
        if "faces" in places:
            feet["faces"] = source.feet(after, "faces", new_faces)
        for on in places:
            after.attributes.update(source.carry(before, origin.keys, on, change.kept[on], feet[on]))
        later.append(AttributeOrigin(origin.keys, covered, source if new_faces.any() else origin.source))
    if not len(before.faces):  # a surface made from a point cloud is the origin from now on
        return after, [AttributeOrigin.whole(after)]
    if after.attributes and change.is_judged_by_distance:
        _warn_if_mostly_lost(later[0].covered, origins[0].covered)
    if is_reshaped:
        return smoothed(before, after, settings.method), [replace(origin, source=None) for origin in later]
    return after, later


class _Change:
    """Which elements an edit has kept, and on what its new ones lie."""

    def __init__(self, before: Snapshot, found: Snapshot, edit: Edit) -> None:
        self._before = before
        self._found = found
        self._edit = edit
        self.kept: dict[Location, Ints] = survivors(before, found, merged=edit is Edit.MERGING)
        self.is_judged_by_distance = edit not in (Edit.REMESHING, Edit.SUBDIVISION, Edit.FILLING, *CUTS)
        """Whether nothing is known of the new elements, so that those near the old surface count as on it."""

    def is_reshaping(self) -> bool:
        """Whether the edit means to change the shape: vertices leave the old faces, or a subdivision cuts corners."""
        before, found = self._before, self._found
        if self._edit not in (Edit.SUBDIVISION, Edit.UNSEEN):
            return False
        new = found.vertices[self.kept["vertices"] < 0]
        if not Triangles(before.vertices, before.faces).reaches(new, found.rounding()).all():
            return True
        gone = before.vertices[np.setdiff1d(before.faces, self.kept["vertices"])]
        if self._edit is Edit.UNSEEN or not len(gone):
            return False
        return not Triangles(found.vertices, found.faces).reaches(gone, found.rounding()).all()

    def new_faces_on(self, origin: AttributeOrigin, source: Blender) -> Bools:
        """The faces that take their values from an origin's source."""
        if not self.is_judged_by_distance:
            return self._lying_on(origin, "faces")
        return np.isin(np.arange(len(self._found.faces)), self.feet_on(origin, source, "faces").elements)

    def feet_on(self, origin: AttributeOrigin, source: Blender, on: Location) -> Feet:
        """Where on an origin's source the new elements are."""
        if not self.is_judged_by_distance:
            return source.feet(self._found, on, self._lying_on(origin, on))
        feet = source.feet(self._found, on, self.kept[on] < 0)
        return source.covering(self._found, on, feet, self.kept["vertices"])

    def _lying_on(self, origin: AttributeOrigin, on: Location) -> Bools:
        before = self._before
        wanted = (self.kept[on] < 0) & (self._edit is not Edit.FILLING)
        if self._edit is Edit.COMBINING:  # where two meshes touch, the element that survives may be the other's
            own = np.flatnonzero(origin.covered) if on == "faces" else before.faces[origin.covered]
            wanted = ~np.isin(self.kept[on], own)
        wanted &= np.isfinite(self._found.places(on)).all(axis=1)
        if not wanted.any() or (origin.covered.all() and self._edit not in CUTS):
            return wanted
        surface = Triangles(before.vertices, before.faces[origin.covered])
        points = self._found.places(on)[wanted]
        reach = self._found.rounding()
        if self._edit in CUTS:
            wanted[wanted] = surface.reaches(points, reach)
            return wanted
        # Remeshing puts some elements in a filled hole or on a cap, and some faces across its rim.
        if on == "faces":
            points = np.vstack([points, *self._found.vertices[self._found.faces[wanted].T]])
        is_nearest = surface.reaches(points, reach + Triangles(before.vertices, before.faces).distances(points))
        wanted[wanted] = is_nearest.reshape(-1, wanted.sum()).all(axis=0)
        return wanted


def _projected(mesh: Snapshot, feet: Feet, covered: Bools) -> Floats:
    """The vertices at their feet. Those on the rim of a cap or a filled hole stay, which keeps a cut flat."""
    inside = feet[~np.isin(feet.elements, mesh.faces[~covered])]
    wanted = mesh.vertices.copy()
    wanted[inside.elements] = inside.points
    return safely_moved(mesh.vertices, mesh.faces, wanted) if len(inside) else wanted


def _warn_if_mostly_lost(covered: Bools, previously: Bools) -> None:
    if len(covered) and len(previously) and covered.mean() < previously.mean() / 2:
        warn(f"{1 - covered.mean():.0%} of the faces are not on the old surface, so their attributes are NaN")
