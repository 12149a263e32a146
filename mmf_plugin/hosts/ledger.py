"""Remember where each attribute's values sat, to notice when a host has scrambled them.

Neither trimesh nor PyMeshLab interpolates attributes when it remeshes: old values stay on elements that moved,
and new elements get zeros or uninitialised memory. The damage does not show in the values alone, so the ledger
keeps the geometry and one hash per row from the last time that an attribute was read or written. Nothing is
compared until the geometry differs.
"""

import threading
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.attributes.outdated import can_be_outdated, warn_of_outdated_results
from mmf_plugin.attributes.record import Record
from mmf_plugin.errors import FieldError
from mmf_plugin.hosts.damage import HostEvidence, Sighting, damage, row_hashes

T = TypeVar("T")


class Ledger:
    """The last sighting of each attribute of one mesh."""

    def __init__(self) -> None:
        self._sightings: dict[tuple[Location, str], Sighting] = {}
        self._geometry: tuple[Floats, Ints] = (np.empty((0, 3)), np.empty((0, 3), dtype=int))
        self._results: Record = {}
        self._reported: Floats | None = None
        """The vertices of the last geometry whose results were said to be out of date."""

    def __contains__(self, key: tuple[Location, str]) -> bool:
        return key in self._sightings

    def copy(self) -> "Ledger":
        """A ledger that starts from the same sightings, for a copy of the mesh."""
        other = Ledger()
        vars(other).update(vars(self), _sightings=dict(self._sightings))
        return other

    def look(self, vertices: Floats, faces: Ints, results: Record) -> None:
        """Note the present geometry and the filters' results, which later calls to `record` and `check` refer to."""
        self._results = results
        if not (same(vertices, self._geometry[0]) and same(faces, self._geometry[1])):
            self._geometry = (np.array(vertices), np.array(faces))

    def record(self, on: Location, name: str, values: NDArray[Any], evidence: HostEvidence) -> None:
        """Note values that are known to be right."""
        if values.dtype.kind in "biuf":
            self._sightings[on, name] = Sighting(*self._geometry, row_hashes(values), evidence)

    def forget(self, on: Location, name: str) -> None:
        """Note that an attribute is gone."""
        self._sightings.pop((on, name), None)

    def check(self, on: Location, name: str, values: NDArray[Any], evidence: HostEvidence) -> None:
        """Refuse values that the host has corrupted since their last sighting; otherwise note them."""
        if values.dtype.kind not in "biuf":
            return
        old = self._sightings.get((on, name))
        new = Sighting(*self._geometry, row_hashes(values), evidence)
        if old is not None and old.vertices is not new.vertices and old.is_sound() and new.is_sound():
            if found := damage(old, new, on, name, values):
                raise corrupted(name, on, found)
            if name in self._results and can_be_outdated(self._results[name]) and np.array_equal(old.rows, new.rows):
                self._report_results_from(old)
        self._sightings[on, name] = new

    def _report_results_from(self, old: Sighting) -> None:
        """One warning for all the results that were last seen on an earlier geometry."""
        if self._reported is not old.vertices:
            self._reported = old.vertices
            names = {name for (_, name), seen in self._sightings.items() if seen.vertices is old.vertices}
            results = {name: output for name, output in self._results.items() if name in names}
            warn_of_outdated_results(results, (old.vertices, old.faces), self._geometry)


class PerObject(Generic[T]):
    """State that lives as long as a host's object, which may take no attributes or hash by content."""

    def __init__(self, factory: Callable[[], T]) -> None:
        self._factory = factory
        self._states: dict[int, tuple[weakref.ref[Any], T]] = {}
        self._lock = threading.Lock()

    def __contains__(self, owner: object) -> bool:
        return id(owner) in self._states

    def of(self, owner: object) -> T:
        """The state of an object, made on first use."""
        key = id(owner)
        with self._lock:
            if key not in self._states:
                self._states[key] = (weakref.ref(owner, lambda _: self._states.pop(key, None)), self._factory())
            return self._states[key][1]

    def owners(self) -> list[Any]:
        """The objects that have a state and are still alive."""
        return [owner for reference, _ in list(self._states.values()) if (owner := reference()) is not None]

    def clear(self) -> None:
        """Drop every state."""
        self._states.clear()


def corrupted(name: str, on: Location, damage: str) -> FieldError:
    """The error for an attribute that no longer fits its mesh."""
    return FieldError(
        f"the attribute {name!r} on the {on} no longer fits the mesh: {damage}. Edit the mesh inside "
        "`with mmf_plugin.keeping_attributes(mesh):`, or supply new values (an array is always accepted)"
    )


def same(a: NDArray[Any], b: NDArray[Any]) -> bool:
    """Whether two arrays hold the same bits, NaN and the sign of zero included."""
    if a.shape != b.shape or a.dtype != b.dtype:
        return False
    return a.tobytes() == b.tobytes()
