"""Follow one mesh through a series of edits, putting its attributes right after each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mmf_plugin.arrays import LOCATIONS, Bools, Floats, Location
from mmf_plugin.attributes.outdated import warn_of_outdated_results
from mmf_plugin.chaining.blending import Blender, Feet, Method
from mmf_plugin.chaining.clouds import Cloud
from mmf_plugin.chaining.matching import affine_map, survivors
from mmf_plugin.chaining.resampling import Source, flat_distance
from mmf_plugin.chaining.snapshot import Snapshot, joined
from mmf_plugin.errors import FieldError, quietly, warn
from mmf_plugin.hosts.base import Arrays, Host, Key
from mmf_plugin.hosts.edits import Edit, Operation
from mmf_plugin.hosts.ledger import same


@dataclass(frozen=True)
class Settings:
    """The options of `keeping_attributes`."""

    project: bool
    method: Method


@dataclass(frozen=True)
class _Origin:
    """The mesh that some attributes are resampled from, however many remeshings follow."""

    keys: tuple[Key, ...]
    covered: Bools
    """Which of the present faces lie on it, as the faces in a filled hole do not."""
    source: Blender | None = None
    """None until the first resampling: the present values are exact, and the present mesh serves instead."""


class Carrier:
    """A mesh as it was after the last edit, and where its attributes came from.

    Call `note` before each edit and `follow` after it. A carrier holds no host, so it keeps no mesh alive.
    """

    def __init__(self, mesh: Snapshot, origins: list[_Origin] | None = None) -> None:
        self.mesh = mesh
        # The first origin is also the surface that vertices are projected onto.
        self._origins = origins or [_whole(mesh, tuple(mesh.attributes))]
        self._refused: set[Key] = set()

    @classmethod
    def of(cls, host: Host) -> "Carrier":
        """A carrier that has yet to `note` the mesh's attributes."""
        return cls(Snapshot.of_geometry(host))

    @classmethod
    def joined(cls, carriers: Sequence["Carrier"]) -> "Carrier":
        """One carrier for several meshes that an operation has combined."""
        if len(carriers) == 1:
            return carriers[0]
        return cls(joined([carrier.mesh.in_coordinates(carriers[0].mesh.matrix) for carrier in carriers]))

    def copy(self) -> "Carrier":
        """A carrier for a copy of the mesh."""
        return Carrier(self.mesh, self._origins)

    def is_current(self, host: Host) -> bool:
        """Whether the geometry is as it was after the last edit that was followed."""
        return self.mesh.has_geometry_of(Snapshot.of_geometry(host))

    def note(self, host: Host) -> None:
        """Take in the attributes that were added or given new values since the last edit."""
        last = self.mesh.attributes
        self.mesh = Snapshot.of(host, on_corrupt=self._refuse)
        present = self.mesh.attributes
        unchanged = {key for key in last if key in present and same(last[key], present[key])}
        origins = [replace(old, keys=tuple(key for key in old.keys if key in unchanged)) for old in self._origins]
        fresh = tuple(key for key in present if key not in unchanged)
        if origins[-1].source is None and origins[-1].covered.all():
            fresh = origins.pop().keys + fresh
        origins.append(_whole(self.mesh, fresh))
        self._origins = origins[:1] + [origin for origin in origins[1:] if origin.keys]

    def follow(self, host: Host, edit: Edit, settings: Settings) -> None:
        """Put the mesh's attributes right, and after remeshing its vertices too."""
        before = self.mesh
        found = Snapshot.of_geometry(host)
        if before.has_geometry_of(found) and edit is not Edit.REPAIR:
            return
        after, self._origins = _carried(before, self._origins, found, edit, settings)
        self.mesh = after.without(_renewed_by_the_user(host, before) if edit is Edit.UNSEEN else ())
        _store(host, found, self.mesh)
        _warn_of_outdated(before, self.mesh, edit)

    def hand_down(self, operation: Operation[Host], settings: Settings) -> list["Carrier"]:
        """Put attributes on the meshes that an operation has made from this one, and give their carriers.

        They are matched to this mesh all at once, so that splitting it into many pieces takes linear time.
        """
        pieces = [Snapshot.of_geometry(host) for host in operation.made]
        carriers: dict[int, Carrier] = {}
        by_matrix: dict[bytes, list[int]] = {}
        for number, piece in enumerate(pieces):
            by_matrix.setdefault(piece.matrix.tobytes(), []).append(number)
        for numbers in by_matrix.values():
            found = joined([pieces[number] for number in numbers])
            before = self.mesh.in_coordinates(found.matrix)
            origins = self._origins if before is self.mesh else [_whole(before, tuple(before.attributes))]
            carry = _rebuilt if _is_reordered(before, found, operation.edit) else _carried
            after, origins = carry(before, origins, found, operation.edit, settings)
            _warn_of_outdated(before, after, operation.edit)
            for number, (piece, faces) in zip(numbers, after.split_like([pieces[k] for k in numbers]), strict=True):
                host = operation.made[number]
                piece = piece.without(host.attribute_keys() if operation.adds_results else ())
                _store(host, pieces[number], piece)
                carriers[number] = Carrier(piece, [replace(old, covered=old.covered[faces]) for old in origins])
        return [carriers[number] for number in range(len(pieces))]

    def _refuse(self, key: Key, error: FieldError) -> None:
        if key not in self._refused:
            self._refused.add(key)
            warn(f"an attribute is not kept, because it was corrupted earlier: {error}")


def _whole(mesh: Snapshot, keys: tuple[Key, ...]) -> _Origin:
    """The origin of attributes that are exact on all of the present mesh."""
    return _Origin(keys, np.ones(len(mesh.faces), bool))


def _is_reordered(before: Snapshot, found: Snapshot, edit: Edit) -> bool:
    """Whether new meshes only seem to have moved, as when two like pieces come out in the other order."""
    if edit is Edit.MOTION or not before.has_connectivity_of(found) or same(before.vertices, found.vertices):
        return False
    return bool((survivors(before, found, merged=False)["vertices"] >= 0).all())


def _carried(
    before: Snapshot, origins: list[_Origin], found: Snapshot, edit: Edit, settings: Settings
) -> tuple[Snapshot, list[_Origin]]:
    """What the mesh that an edit has left should be, with its attributes, and their origins from now on."""
    if not before.has_connectivity_of(found) or edit is Edit.REMESHING:
        return _rebuilt(before, origins, found, edit, settings)
    # The vertices have moved, or faces have been turned over.
    if same(before.vertices, found.vertices):
        return replace(found, attributes=before.attributes), origins
    affine = None if edit is Edit.SMOOTHING else affine_map(before, found)
    moved = before if affine is None else before.transformed(affine)
    origins = [replace(old, source=_transformed(old.source, affine, settings.method)) for old in origins]
    return replace(found, attributes=moved.attributes), origins


def _rebuilt(
    before: Snapshot, origins: list[_Origin], found: Snapshot, edit: Edit, settings: Settings
) -> tuple[Snapshot, list[_Origin]]:
    """The same, after elements have come or gone."""
    kept = survivors(before, found, merged=edit is Edit.MERGING)
    project = settings.project and edit in (Edit.REMESHING, Edit.UNSEEN)
    after = replace(found, vertices=found.vertices.copy(), attributes={})
    source_type = Source if len(before.faces) else Cloud
    later: list[_Origin] = []
    for origin in origins:
        source = origin.source or source_type(before.part(origin.covered, origin.keys), settings.method)
        feet: dict[Location, Feet] = {}
        for on in LOCATIONS:
            wanted = (kept[on] < 0) & (edit is not Edit.FILLING)
            if edit is Edit.REMESHING:
                feet[on] = source.feet(after, on, _outside_holes(before, origin, after.places(on), wanted))
            else:
                feet[on] = source.covering(after, on, source.feet(after, on, wanted), kept["vertices"])
            if on == "vertices" and project and origin is origins[0]:
                after.vertices[feet[on].elements] = feet[on].points
            after.attributes.update(source.carry(before, origin.keys, on, kept[on], feet[on]))
        covered = np.append(origin.covered, False)[kept["faces"]]  # a new face has the index -1
        covered[feet["faces"].elements] = True
        resampled = len(feet["vertices"]) or len(feet["faces"])
        later.append(_Origin(origin.keys, covered, source if resampled else origin.source))
    if not len(before.faces):  # a surface made from a point cloud is the origin from now on
        return after, [_whole(after, tuple(after.attributes))]
    if after.attributes and edit is not Edit.FILLING:
        _warn_if_mostly_lost(later[0].covered, origins[0].covered)
    return after, later


def _outside_holes(mesh: Snapshot, origin: _Origin, points: Floats, wanted: Bools) -> Bools:
    """Leave out the points that remeshing has put into a hole that was filled earlier."""
    if origin.covered.all() or not origin.covered.any() or not wanted.any():
        return wanted
    to_surface = flat_distance(mesh, origin.covered, points[wanted])
    to_holes = flat_distance(mesh, ~origin.covered, points[wanted])
    outside = wanted.copy()
    outside[wanted] = to_surface <= to_holes + 1e-3 * np.median(mesh.sizes("faces"))
    return outside


def _transformed(source: Blender | None, affine: Floats | None, method: Method) -> Blender | None:
    """A source follows a transform. After any other motion it is no longer the mesh's surface."""
    return None if source is None or affine is None else Source(source.snapshot.transformed(affine), method)


def _renewed_by_the_user(host: Host, before: Snapshot) -> list[Key]:
    """The attributes that the user has deleted or given new values, along with an edit that nobody saw."""
    deleted = [key for key in before.attributes if not host.has(key[1], key[0])]
    with quietly():  # a corrupted attribute certainly holds old values, and so is left out here
        present = host.read_many(before.without(deleted).attributes, on_corrupt=lambda key, error: None)

    def is_left_over(values: Floats, old: Floats) -> bool:
        if values.dtype.kind != "f" or old.dtype.kind != "f":
            return same(values, old)
        return bool((np.isin(values, old) | (values == 0) | np.isnan(values)).all())

    return deleted + [key for key, values in present.items() if not is_left_over(values, before.attributes[key])]


def _store(host: Host, found: Snapshot, wanted: Snapshot) -> None:
    """Make the host's mesh, which is as `found`, into the one that is wanted."""
    attributes: Arrays = {key: rows for key, rows in wanted.attributes.items() if len(rows)}
    if not same(found.vertices, wanted.vertices):
        host.move(wanted.vertices, attributes)
    elif attributes:
        host.write(attributes)


def _warn_of_outdated(before: Snapshot, after: Snapshot, edit: Edit) -> None:
    if edit is not Edit.REMESHING:
        results = {name: before.results[name] for _, name in after.attributes if name in before.results}
        warn_of_outdated_results(results, (before.vertices, before.faces), (after.vertices, after.faces))


def _warn_if_mostly_lost(covered: Bools, previously: Bools) -> None:
    if len(covered) and len(previously) and covered.mean() < previously.mean() / 2:
        warn(f"{1 - covered.mean():.0%} of the faces are not on the old surface, so their attributes are NaN")
