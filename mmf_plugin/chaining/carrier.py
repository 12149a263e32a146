"""Follow one mesh through a series of edits, putting its attributes right after each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.attributes.outdated import warn_of_outdated_results
from mmf_plugin.attributes.spellings import names_normals
from mmf_plugin.chaining import deforming
from mmf_plugin.chaining.matching import affine_map
from mmf_plugin.chaining.rebuilding import AttributeOrigin, Settings, rebuilt
from mmf_plugin.chaining.resampling import Source
from mmf_plugin.chaining.snapshot import Snapshot, joined
from mmf_plugin.errors import FieldError, quietly, warn
from mmf_plugin.hosts.base import Host, Key
from mmf_plugin.hosts.edits import CUTS, Edit, Operation
from mmf_plugin.hosts.ledger import same


class Carrier:
    """A mesh as it was after the last edit, and where its attributes came from.

    Call `note` before each edit and `follow` after it. A carrier holds no host, so it keeps no mesh alive.
    """

    def __init__(self, mesh: Snapshot, origins: list[AttributeOrigin] | None = None) -> None:
        self.mesh = mesh
        self._origins = origins or [AttributeOrigin.whole(mesh)]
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
        parts = [carrier.in_coordinates(carriers[0].mesh.matrix) for carrier in carriers]
        mesh = joined([part.mesh for part in parts])
        # Each attribute lies on the parts that have it, so that their seam with the others keeps its values.
        numbers = [{key: k for k, origin in enumerate(part._origins) for key in origin.keys} for part in parts]
        groups: dict[tuple[int | None, ...], list[Key]] = {(0,) * len(parts): []}
        for key in mesh.attributes:
            groups.setdefault(tuple(of_part.get(key) for of_part in numbers), []).append(key)
        origins = []
        for group, keys in groups.items():
            held = [None if k is None else part._origins[k] for part, k in zip(parts, group, strict=True)]
            nowhere = (np.zeros(len(part.mesh.faces), bool) for part in parts)
            covered = [own.covered if own else none for own, none in zip(held, nowhere, strict=True)]
            only, *others = filter(None, held)
            origins.append(AttributeOrigin(tuple(keys), np.concatenate(covered), None if others else only.source))
        return cls(mesh, origins)

    def in_coordinates(self, matrix: Floats) -> "Carrier":
        """A carrier for the same mesh in the world, in the own coordinates of a mesh that has another matrix."""
        mesh = self.mesh.in_coordinates(matrix)
        return self if mesh is self.mesh else Carrier(mesh, [replace(old, source=None) for old in self._origins])

    def has_new_surface(self) -> bool:
        """Whether the mesh has a cap, a filled hole or some other part on which an attribute does not lie."""
        return not all(origin.covered.all() for origin in self._origins)

    def copy(self) -> "Carrier":
        """A carrier for a copy of the mesh."""
        return Carrier(self.mesh, self._origins)

    def is_current(self, host: Host) -> bool:
        """Whether the geometry is as it was after the last edit that was followed."""
        return self.mesh.has_geometry_of(Snapshot.of_geometry(host))

    def note(self, host: Host) -> None:
        """Take in the attributes that were added or given new values since the last edit."""
        last, integers = self.mesh.attributes, self.mesh.integers
        self.mesh = Snapshot.of(host, on_corrupt=self._refuse)
        present = self.mesh.attributes
        unchanged = {key for key in last if key in present and same(last[key], present[key])}
        self.mesh = replace(self.mesh, integers=self.mesh.integers | (integers & unchanged))
        origins = [replace(old, keys=tuple(key for key in old.keys if key in unchanged)) for old in self._origins]
        fresh = tuple(key for key in present if key not in unchanged)
        if origins[-1].source is None and origins[-1].covered.all():
            fresh = origins.pop().keys + fresh
        origins.append(AttributeOrigin.whole(self.mesh, fresh))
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
            before = self.in_coordinates(found.matrix)
            after, origins = _carried(before.mesh, before._origins, found, operation.edit, settings)
            _warn_of_outdated(before.mesh, after, operation.edit)
            for number, (piece, faces) in zip(numbers, after.split_like([pieces[k] for k in numbers]), strict=True):
                host = operation.made[number]
                _store(host, pieces[number], piece.without(_left_to_the_library(host, operation)))
                carriers[number] = Carrier(piece, [replace(old, covered=old.covered[faces]) for old in origins])
        return [carriers[number] for number in range(len(pieces))]

    def _refuse(self, key: Key, error: FieldError) -> None:
        if key not in self._refused:
            self._refused.add(key)
            warn(f"an attribute is not kept, because it was corrupted earlier: {error}")


def _carried(
    before: Snapshot, origins: list[AttributeOrigin], found: Snapshot, edit: Edit, settings: Settings
) -> tuple[Snapshot, list[AttributeOrigin]]:
    """What the mesh that an edit has left should be, with its attributes, and their origins from now on."""
    if not before.has_connectivity_of(found) or edit in (Edit.REMESHING, *CUTS):
        return rebuilt(before, origins, found, edit, settings)
    # The vertices have moved, or faces have been turned over.
    method = settings.method
    affine = None
    if same(before.vertices, found.vertices):
        moved = before
    elif edit in (Edit.SMOOTHING, Edit.SUBDIVISION):
        moved = deforming.smoothed(before, replace(before, vertices=found.vertices), method)
    elif (affine := affine_map(before, found)) is None:
        moved = deforming.deformed(before, found.vertices, method)
    else:
        moved = before.transformed(affine)
    after = replace(moved, vertices=found.vertices, faces=found.faces, matrix=found.matrix)
    # A source follows a transform. After any other edit it is no longer the mesh's surface, or faces another way.
    if moved is before and np.array_equal(before.faces, found.faces):
        return after, origins
    if affine is None or not np.array_equal(before.faces, found.faces):
        return after, [replace(old, source=None) for old in origins]
    sources = (old.source and Source(old.source.snapshot.transformed(affine), method) for old in origins)
    return after, [replace(old, source=source) for old, source in zip(origins, sources, strict=True)]


def _left_to_the_library(host: Host, operation: Operation[Host]) -> list[Key]:
    """The attributes of a new mesh that are the call's own results, as are the normals that a Boolean turns over."""
    is_boolean = operation.edit is Edit.COMBINING
    return [key for key in host.attribute_keys() if operation.adds_results or (is_boolean and names_normals(key[1]))]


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
    attributes = {key: rows for key, rows in wanted.attributes.items() if len(rows)}
    if not same(found.vertices, wanted.vertices):
        host.write({}, results=wanted.carried_results())
        host.move(wanted.vertices, attributes)
    elif attributes:
        host.write(attributes, results=wanted.carried_results())


def _warn_of_outdated(before: Snapshot, after: Snapshot, edit: Edit) -> None:
    if edit not in (Edit.REMESHING, *CUTS):
        geometries = (before.vertices, before.faces), (after.vertices, after.faces)
        warn_of_outdated_results(after.carried_results(), *geometries)
