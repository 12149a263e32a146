"""What the rest of the plugin needs from a host library."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS, Location
from mmf_plugin.attributes.record import RECORD, Record, as_field_data, record_in
from mmf_plugin.core.runtime.signals import uninterrupted
from mmf_plugin.errors import FieldError, listed
from mmf_plugin.hosts.cells import OwnCells
from mmf_plugin.hosts.edits import Observer
from mmf_plugin.hosts.extras import NO_EXTRAS, Extras

Key: TypeAlias = tuple[Location, str]
Attributes: TypeAlias = Mapping[Key, NDArray[Any]]
Arrays: TypeAlias = dict[Key, NDArray[Any]]
Reader: TypeAlias = Callable[[Key], NDArray[Any]]

BOOKKEEPING = "mmf_"


class Host(ABC):
    """One triangle mesh of some library, with named arrays on its vertices and faces.

    A library's subclass supplies the abstract methods. The others suit a library whose objects each hold one
    mesh, of triangles, in world coordinates.
    """

    kind: ClassVar[str]
    """The library's meshes, in words for a message."""
    container: ClassVar[str | None] = None
    """What `create` can add a mesh to, likewise."""
    limits: ClassVar[str] = ""
    """Which arrays the library holds, likewise."""
    changes_unseen: ClassVar[bool] = True
    """Whether a mesh can change between the edits that `watching` reports, as by assignment to its arrays."""

    def __init__(self, mesh: Any, layer: int | None = None) -> None:
        if layer is not None:
            raise TypeError("source_id names a layer, so the source must be a pymeshlab.MeshSet")
        self.mesh = mesh
        """The library's object."""
        self.layer: int | None = None
        """The id of the mesh, if the object holds several. A write may change it."""

    # The library's objects.

    @classmethod
    @abstractmethod
    def adapts(cls, thing: object) -> bool:
        """Whether this is the class for a thing."""

    @classmethod
    @abstractmethod
    def remedy_for(cls, thing: object) -> str | None:
        """What to do about one of the library's objects that is not quite a mesh."""

    @classmethod
    def is_container(cls, thing: object) -> bool:
        """Whether `create` can add a mesh to a thing."""
        return False

    @classmethod
    def meshes_in(cls, mesh: Any) -> list["Host"]:
        """Every mesh that one of the library's objects holds."""
        return [cls(mesh)]

    @classmethod
    @abstractmethod
    def create(
        cls, into: Any, vertices: NDArray[Any], faces: NDArray[Any], attributes: Attributes, extras: Extras, label: str
    ) -> Any:
        """The object that holds a new mesh: `into`, or a fresh one if that is None.

        Attributes that the library cannot hold are split into columns or left out, with a warning.
        """

    @classmethod
    @abstractmethod
    def watching(cls, mesh: Any, observer: Observer["Host"]) -> AbstractContextManager[None]:
        """A block in which each edit of the object's meshes, and of those made from them, is reported."""

    # Geometry.

    @abstractmethod
    def geometry(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The vertices and triangles as they are now. The caller must not edit them."""

    def placement(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """The vertices, the triangles, and the 4 x 4 matrix that the host has yet to apply to them."""
        return *self.geometry(), np.eye(4)

    def cells(self) -> OwnCells:
        """The caller's own cells. Every other method has one row for each triangle instead."""
        return OwnCells(len(self.placement()[1]))

    def exists(self) -> bool:
        """Whether the mesh is still there, as a deleted layer is not."""
        return True

    # Reading.

    @abstractmethod
    def names(self, on: Location) -> list[str]:
        """The attributes' true names, without bookkeeping."""

    def attribute_keys(self) -> list[Key]:
        """Where each attribute lives, and its name."""
        return [(on, name) for on in LOCATIONS for name in self.names(on)]

    @abstractmethod
    def has(self, name: str, on: Location) -> bool:
        """Whether `read` knows a name. It may know some that `names` does not list."""

    @abstractmethod
    def _reading(self) -> AbstractContextManager[Reader]:
        """A block with a function that reads one attribute. What all reads share is done on entering it."""

    def read(self, name: str, on: Location) -> NDArray[Any]:
        """One attribute, or a `FieldError` if it is missing or the host has corrupted it."""
        return self.read_many([(on, name)])[on, name]

    def read_many(
        self, keys: Iterable[Key] | None = None, on_corrupt: Callable[[Key, FieldError], None] | None = None
    ) -> Arrays:
        """Some attributes, or all, in time proportional to their number. `on_corrupt` takes the place of raising."""
        arrays: Arrays = {}
        with self._reading() as read:
            for key in self.attribute_keys() if keys is None else keys:
                try:
                    arrays[key] = read(key)
                except FieldError as error:
                    if on_corrupt is None:
                        raise
                    on_corrupt(key, error)
        return arrays

    @abstractmethod
    def extras(self) -> Extras:
        """The mesh's colours, texture coordinates and metadata."""

    @abstractmethod
    def metadata(self) -> Extras:
        """The extras that belong to no vertex or face."""

    def field_data(self) -> Mapping[str, Any]:
        """The arrays that belong to the mesh as a whole."""
        return self.metadata().field_data

    def results(self) -> Record:
        """The attributes that the filters stored. Some may have been deleted since."""
        return record_in(self.field_data())

    # Writing.

    @abstractmethod
    def set_field_data(self, name: str, values: NDArray[Any] | None) -> None:
        """Add or replace one array of the field data, or with None remove it."""

    @abstractmethod
    def inherit(self, metadata: Extras) -> None:
        """Take the `metadata` of the mesh that this one was made from, where it has none of its own."""

    def holds(self, values: NDArray[Any]) -> bool:
        """Whether the library has a kind of attribute for these values."""
        return True

    @abstractmethod
    def _store(self, attributes: Attributes, remove: Collection[Key], vertices: NDArray[Any] | None) -> None:
        """Make all these changes or, on an error or Ctrl-C, none."""

    def write(self, attributes: Attributes, remove: Iterable[Key] = (), results: Record | None = None) -> None:
        """Add or replace attributes, as copies, and remove others if they exist: all of that, or nothing.

        `results` says which of the new attributes are a filter's.
        """
        removed = {key for key in remove if key not in attributes}
        if not results:
            self._store(attributes, removed, None)
            return
        before = self.field_data().get(RECORD)
        staying = {name for on, name in self.attribute_keys() if (on, name) not in removed}
        record = {name: output for name, output in self.results().items() if name in staying}
        with uninterrupted():
            self.set_field_data(RECORD, as_field_data({**record, **results}))  # first, since storing may consult it
            try:
                self._store(attributes, removed, None)
            except Exception:
                self.set_field_data(RECORD, before)
                raise

    def move(self, vertices: NDArray[Any], attributes: Attributes) -> None:
        """Like `write`, and in the same step give the vertices new positions."""
        self._store(attributes, (), np.array(vertices, dtype=np.float64))

    def derive(
        self,
        vertices: NDArray[Any],
        faces: NDArray[Any],
        attributes: Attributes,
        extras: Extras = NO_EXTRAS,
        label: str = "",
    ) -> Any:
        """The object that holds a new mesh of this host's kind, in this mesh's coordinates."""
        return self.create(None, vertices, faces, attributes, extras, label)

    def note_filter(self, title: str) -> None:  # noqa: B027
        """Hear that one of the plugin's filters has run on the mesh. Only a host that keeps a script cares."""


def is_a(thing: object, library: str, name: str) -> bool:
    """`isinstance` without an import: nothing is an instance of a class that was never loaded."""
    return isinstance(thing, getattr(sys.modules.get(library), name, ()))


def is_scalar_or_vector(values: NDArray[Any]) -> bool:
    """Whether an attribute holds one real number, or one real 3D vector, in each row."""
    return values.dtype.kind in "biuf" and values.shape[1:] in ((), (1,), (3,))


def element_counts(vertices: NDArray[Any], faces: NDArray[Any]) -> dict[Location, int]:
    """How many rows an attribute has in each location."""
    return {"vertices": len(vertices), "faces": len(faces)}


def places(vertices: NDArray[Any], faces: NDArray[Any], on: Location) -> NDArray[Any]:
    """The vertices, or the centres of the flat faces."""
    return vertices if on == "vertices" else vertices[faces].mean(axis=1)


def unmasked(values: NDArray[Any]) -> NDArray[Any]:
    """A plain array, in which masked entries are NaN."""
    if np.ma.is_masked(values):
        return np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)
    return np.asarray(values)


def check_rows(attributes: Attributes, counts: Mapping[Location, int], vertices: NDArray[Any] | None = None) -> None:
    """Refuse attributes, or new positions for the vertices, that do not have one row per element."""
    if vertices is not None:
        check_rows({("vertices", "position"): vertices}, counts)
    for (on, name), values in attributes.items():
        if np.shape(values)[:1] != (counts[on],):
            raise FieldError(f"{name!r} has shape {np.shape(values)}, but the mesh has {counts[on]:,} {on}")


def missing(name: str, on: Location, names: Collection[str]) -> FieldError:
    """The error for an attribute that does not exist."""
    return FieldError(f"there is no attribute {name!r} on the {on}; they have: {listed(names, 30) or 'none'}")
