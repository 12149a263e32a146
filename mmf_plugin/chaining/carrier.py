"""Follow one mesh through a series of edits, putting its attributes right after each."""

import re
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from mmf_plugin.arrays import LOCATIONS, Bools, Floats, Location
from mmf_plugin.attributes.outdated import warn_of_outdated_results
from mmf_plugin.chaining.matching import affine_map, survivors
from mmf_plugin.chaining.resampling import Feet, Method, Source, flat_distance
from mmf_plugin.chaining.snapshot import Arrays, Key, Snapshot, keys
from mmf_plugin.errors import FieldError, quietly, warn
from mmf_plugin.hosts.base import Host
from mmf_plugin.hosts.ledger import same


class Edit(Enum):
    """What an edit's name says about it, beyond what the geometry shows. The values match names."""

    REMESHING = r"remeshing|subdivision|decimation|refine"
    """Every new element belongs on the old surface."""
    FILLING = r"(close|fill).holes"
    """No new element does."""
    SMOOTHING = r"smooth"
    """Vectors do not turn, even on a mesh so small that any motion is affine."""
    MERGING = r"merge.(close.)?vertices|^process$"
    """Faces survive although their corners shift."""
    REPAIR = r"repair"
    """Attributes may be wiped although the geometry is unchanged."""
    UNSEEN = r"^$"
    """Arrays were assigned to a Trimesh: it may have been remeshed and given new values."""
    OTHER = r""

    @classmethod
    def named(cls, name: str) -> "Edit":
        return next(edit for edit in cls if re.search(edit.value, name, re.IGNORECASE))


@dataclass(frozen=True)
class Settings:
    """The options of `keeping_attributes`."""

    project: bool
    method: Method


@dataclass(frozen=True)
class _Origin:
    """The mesh that some attributes are resampled from, however many remeshings follow.

    Until the first resampling the present values are exact, and the present mesh serves instead.
    """

    keys: tuple[Key, ...]
    covered: Bools
    """Which of the present faces lie on it, as the faces in a filled hole do not."""
    source: Source | None = None


class Carrier:
    """Call `note` before each edit and `follow` after it."""

    def __init__(self, host: Host, mesh: Snapshot | None = None) -> None:
        """Start from the host's mesh, or from another one that the host's was made from."""
        self.host = host
        self.mesh = mesh or Snapshot.of_geometry(host)
        # The first origin is also the surface that vertices are projected onto.
        self._origins = [_Origin(tuple(self.mesh.attributes), np.ones(len(self.mesh.faces), bool))]
        self._refused: set[Key] = set()

    def branch(self, host: Host) -> "Carrier":
        """A carrier for a new layer that was made from this one."""
        matrix = host.placement()[2]
        branch = Carrier(host, self.mesh.in_frame(matrix))
        if np.array_equal(matrix, self.mesh.matrix):
            branch._origins = self._origins
        return branch

    def is_current(self) -> bool:
        """Whether the geometry is as it was after the last edit that was followed."""
        return self.mesh.has_geometry_of(Snapshot.of_geometry(self.host))

    def note(self) -> None:
        """Take in the attributes that were added or given new values since the last edit."""
        last, self.mesh = self.mesh.attributes, Snapshot.of(self.host, on_corrupt=self._refuse)
        present = self.mesh.attributes
        unchanged = {key for key in last if key in present and same(last[key], present[key])}
        origins = [replace(old, keys=tuple(k for k in old.keys if k in unchanged)) for old in self._origins]
        fresh = tuple(key for key in present if key not in unchanged)
        if origins[-1].source is None and origins[-1].covered.all():
            fresh = origins.pop().keys + fresh
        origins.append(_Origin(fresh, np.ones(len(self.mesh.faces), bool)))
        self._origins = origins[:1] + [origin for origin in origins[1:] if origin.keys]

    def follow(self, edit: Edit, settings: Settings, *, new_layer: bool = False) -> None:
        """Put the attributes right, and after remeshing the vertices too."""
        before, after = self.mesh, Snapshot.of_geometry(self.host)
        if before.has_geometry_of(after) and edit is not Edit.REPAIR and not new_layer:
            return
        placed = after.vertices.copy()
        if before.has_connectivity_of(after) and edit is not Edit.REMESHING:
            attributes = self._moved(after, edit, settings.method)
        else:
            attributes = self._rebuilt(after, edit, settings)
        if edit is Edit.UNSEEN:
            attributes = {key: rows for key, rows in attributes.items() if self._is_left_over(key)}
        # What a filter itself puts on a new layer, such as distances in the built-in scalar, is its result.
        results = keys(self.host) if new_layer else []
        attributes = {key: rows for key, rows in attributes.items() if len(rows) and key not in results}
        if not same(placed, after.vertices):
            self.host.move(after.vertices, attributes)
        elif attributes:
            self.host.write(attributes)
        self.mesh = replace(after, attributes=attributes)
        if edit is not Edit.REMESHING:
            warn_of_outdated_results(attributes, (before.vertices, before.faces), (after.vertices, after.faces))

    def _moved(self, after: Snapshot, edit: Edit, method: Method) -> Arrays:
        """The attributes after the vertices have moved, or faces have been turned over."""
        if same(self.mesh.vertices, after.vertices):
            return self.mesh.attributes
        affine = None if edit is Edit.SMOOTHING else affine_map(self.mesh, after)
        self._origins = [replace(old, source=_transformed(old.source, affine, method)) for old in self._origins]
        return (self.mesh if affine is None else self.mesh.transformed(affine)).attributes

    def _rebuilt(self, after: Snapshot, edit: Edit, settings: Settings) -> Arrays:
        """The attributes after elements have come or gone. Projected vertices are put into `after`."""
        before = self.mesh
        kept = survivors(before, after, merged=edit is Edit.MERGING)
        project = settings.project and edit in (Edit.REMESHING, Edit.UNSEEN)
        attributes: Arrays = {}
        origins: list[_Origin] = []
        for origin in self._origins:
            source = origin.source or Source(before.part(origin.covered, origin.keys), settings.method)
            feet: dict[Location, Feet] = {}
            for on in LOCATIONS:
                wanted = (kept[on] < 0) & (edit is not Edit.FILLING)
                if edit is Edit.REMESHING:
                    feet[on] = source.feet(after, on, self._outside_holes(origin, after.places(on), wanted))
                else:
                    feet[on] = source.covering(after, on, source.feet(after, on, wanted), kept["vertices"])
                if on == "vertices" and project and not origins:
                    after.vertices[feet[on].elements] = feet[on].points
                attributes |= source.carry(before, origin.keys, on, kept[on], feet[on])
            covered = np.append(origin.covered, False)[kept["faces"]]
            covered[feet["faces"].elements] = True
            resampled = len(feet["vertices"].elements) or len(feet["faces"].elements)
            origins.append(_Origin(origin.keys, covered, source if resampled else origin.source))
        if attributes and edit is not Edit.FILLING:
            _warn_if_mostly_lost(origins[0].covered, self._origins[0].covered)
        self._origins = origins
        return attributes

    def _outside_holes(self, origin: _Origin, points: Floats, wanted: Bools) -> Bools:
        """Leave out the points that remeshing has put into a hole that was filled earlier."""
        if origin.covered.all() or not origin.covered.any() or not wanted.any():
            return wanted
        to_surface, to_holes = (
            flat_distance(self.mesh, faces, points[wanted]) for faces in (origin.covered, ~origin.covered)
        )
        outside = wanted.copy()
        outside[wanted] = to_surface <= to_holes + 1e-3 * np.median(self.mesh.face_sizes())
        return outside

    def _is_left_over(self, key: Key) -> bool:
        """Whether the host still has the old values, rather than new ones from the user or none."""
        if key not in keys(self.host):
            return False
        try:
            with quietly():
                present = self.host.read(key[1], key[0])
        except FieldError:
            return True
        old = self.mesh.attributes[key]
        if present.dtype.kind != "f" or old.dtype.kind != "f":
            return same(present, old)
        return bool((np.isin(present, old) | (present == 0) | np.isnan(present)).all())

    def _refuse(self, key: Key, error: FieldError) -> None:
        if key not in self._refused:
            self._refused.add(key)
            warn(f"an attribute is not kept, because it was corrupted earlier: {error}")


def _transformed(source: Source | None, affine: Floats | None, method: Method) -> Source | None:
    """A source follows a transform. After any other motion it is no longer the mesh's surface."""
    return None if source is None or affine is None else Source(source.snapshot.transformed(affine), method)


def _warn_if_mostly_lost(covered: Bools, previously: Bools) -> None:
    if len(covered) and len(previously) and covered.mean() < previously.mean() / 2:
        warn(f"{1 - covered.mean():.0%} of the faces are not on the old surface, so their attributes are NaN")
