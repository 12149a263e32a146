"""Remember where each attribute's values sat, to notice when a host has scrambled them.

Neither host interpolates attributes when it remeshes: old values stay on elements that moved, and new
elements get zeros or uninitialised memory. The damage does not show in the values alone, so the ledger
keeps the geometry and one hash per row from the last time that an attribute was read or written.
Nothing is compared until the geometry differs.
"""

import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.attributes.connectivity import neighbour_pairs
from mmf_plugin.attributes.guesses import is_arrow
from mmf_plugin.attributes.outdated import is_result, warn_of_outdated_results
from mmf_plugin.errors import FieldError
from mmf_plugin.hosts.base import places

T = TypeVar("T")
Hashes = NDArray[np.uint64]

_SAME_PLACE = 0.1  # in edge lengths; merging close vertices shifts a face by less
_FEW_VALUES = 16  # so few distinct values are labels, and new labels look like the old ones


@dataclass(frozen=True)
class Evidence:
    """What a host can tell about an attribute, apart from its values."""

    editable: bool = True
    """Whether values can change without `definitions` saying so."""
    definitions: int = 0
    """How often the user has defined the attribute."""
    remeshings: int = 0
    """How often a remeshing filter has run."""
    holders: tuple[object, object] = (None, None)
    """The array objects that hold the values and the faces. trimesh replaces the first only with the second."""

    def shows_new_values(self, earlier: "Evidence") -> bool:
        """Whether the user has supplied the values since then, even if they are the same ones."""
        assigned = self.holders[0] is not earlier.holders[0] and self.holders[1] is earlier.holders[1]
        return assigned or self.definitions != earlier.definitions


@dataclass(frozen=True)
class _Sighting:
    vertices: Floats
    faces: Ints
    rows: Hashes
    evidence: Evidence

    def neighbours(self, on: Location) -> Hashes:
        """One hash for the pair of values at the ends, or on the two sides, of each edge."""
        return self.rows[neighbour_pairs(self.faces, on)].sum(axis=1)


class Ledger:
    """The last sighting of each attribute of one mesh."""

    def __init__(self) -> None:
        self._sightings: dict[tuple[Location, str], _Sighting] = {}
        self._geometry: tuple[Floats, Ints] = (np.empty((0, 3)), np.empty((0, 3), dtype=int))
        self._reported: Floats | None = None

    def __contains__(self, key: tuple[Location, str]) -> bool:
        return key in self._sightings

    def look(self, vertices: Floats, faces: Ints) -> None:
        """Note the present geometry, which later calls to `record` and `check` refer to."""
        if not (same(vertices, self._geometry[0]) and same(faces, self._geometry[1])):
            self._geometry = (np.array(vertices), np.array(faces))

    def record(self, on: Location, name: str, values: NDArray[Any], evidence: Evidence) -> None:
        """Note values that are known to be right."""
        if values.dtype.kind in "biuf":
            self._sightings[on, name] = _Sighting(*self._geometry, _row_hashes(values), evidence)

    def check(self, on: Location, name: str, values: NDArray[Any], evidence: Evidence) -> None:
        """Refuse values that the host has corrupted since their last sighting; otherwise note them."""
        old = self._sightings.get((on, name))
        if old is not None and values.dtype.kind in "biuf" and old.vertices is not self._geometry[0]:
            new = _Sighting(*self._geometry, _row_hashes(values), evidence)
            if _comparable(old) and _comparable(new):
                if damage := _damage(old, new, on, name, values):
                    raise corrupted(name, on, damage)
                if is_result(name, self._sightings) and np.array_equal(old.rows, new.rows):
                    self._report_results_from(old)
        self.record(on, name, values, evidence)

    def _report_results_from(self, old: _Sighting) -> None:
        """One warning for all the results that were last seen on an earlier geometry."""
        if self._reported is not old.vertices:
            self._reported = old.vertices
            keys = dict.fromkeys(key for key, seen in self._sightings.items() if seen.vertices is old.vertices)
            warn_of_outdated_results(keys, (old.vertices, old.faces), self._geometry)


class PerObject(Generic[T]):
    """State that lives as long as a host's object, which may take no attributes or hash by content."""

    def __init__(self, factory: Callable[[], T]) -> None:
        self._factory = factory
        self._states: dict[int, T] = {}
        self._lock = threading.Lock()

    def of(self, owner: object) -> T:
        with self._lock:
            if id(owner) not in self._states:
                self._states[id(owner)] = self._factory()
                weakref.finalize(owner, self._states.pop, id(owner))
            return self._states[id(owner)]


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


def _row_hashes(values: NDArray[Any]) -> Hashes:
    """A 64-bit hash of each row, which is 0 for a row of zeros."""
    columns = np.asarray(values, dtype=np.float64).reshape(len(values), values[:1].size).view(np.uint64).T
    hashes = np.zeros(len(values), dtype=np.uint64)
    for column in columns:
        hashes ^= column
        hashes ^= hashes >> np.uint64(32)
        hashes *= np.uint64(0x9E3779B97F4A7C15)
    return hashes


def _comparable(seen: _Sighting) -> bool:
    """A broken mesh is refused elsewhere, with a message about the real cause."""
    in_range = seen.faces.size > 0 and seen.faces.min() >= 0 and seen.faces.max() < len(seen.vertices)
    return bool(in_range and np.isfinite(seen.vertices).all())


def _damage(old: _Sighting, new: _Sighting, on: Location, name: str, values: NDArray[Any]) -> str | None:
    """What the host did to the values, or None if they are still right or are the user's new ones."""
    if new.evidence.shows_new_values(old.evidence):
        return None
    if new.evidence.editable and not _left_over(old.rows, new.rows):
        return None
    if not np.isin(new.rows, old.rows).all():
        return "new elements were given zeros or arbitrary values"
    if is_arrow(name, values) and _left_unturned(old, new, on, values):
        return "the mesh was turned and its vectors were not"
    if len(np.unique(old.rows)) == 1 or _in_place(old, new, on) or _moved_along(old, new, on):
        return None
    return "remeshing left old values, or zeros, on elements that are new or have moved"


def _left_over(old: Hashes, new: Hashes) -> bool:
    """Whether an array that the user could have replaced holds nothing but old values and zeros."""
    if len(np.unique(old)) <= _FEW_VALUES:
        return np.array_equal(new[: len(old)], old) and not new[len(old) :].any()
    return bool((np.isin(new, old) | (new == 0)).all())


def _in_place(old: _Sighting, new: _Sighting, on: Location) -> bool:
    """Whether every value is where it was, as after cleanup."""
    from scipy.spatial import KDTree

    edges = old.vertices[old.faces[:, 0]] - old.vertices[old.faces[:, 1]]
    reach = float(np.median(np.linalg.norm(edges, axis=1))) * (_SAME_PLACE if on == "faces" else 1e-6)
    distinct = np.unique(old.rows)
    # A fourth coordinate keeps different values out of each other's reach.
    before, after = (
        np.column_stack([places(seen.vertices, seen.faces, on), 2 * reach * np.searchsorted(distinct, seen.rows)])
        for seen in (old, new)
    )
    return bool((KDTree(before).query(after)[0] <= reach).all())


def _moved_along(old: _Sighting, new: _Sighting, on: Location) -> bool:
    """Whether the values kept their neighbours, as after smoothing or a transform with any cleanup."""
    if old.evidence.remeshings != new.evidence.remeshings or len(new.rows) > len(old.rows):
        return False
    before, after = old.neighbours(on), new.neighbours(on)
    return bool(np.isin(after, before).all() or np.isin(before, after).all())


def _left_unturned(old: _Sighting, new: _Sighting, on: Location, vectors: NDArray[Any]) -> bool:
    """Whether the elements have turned as a whole by more than any change of shape explains."""
    before, after = places(old.vertices, old.faces, on), places(new.vertices, new.faces, on)
    if not np.array_equal(old.rows, new.rows):
        distinct, first, counts = np.unique(old.rows, return_index=True, return_counts=True)
        rank = np.searchsorted(distinct, new.rows)
        traced = counts[rank] == 1
        before, after = before[first[rank[traced]]], after[traced]
    if len(before) < 3:
        return False
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    u, s, vt = np.linalg.svd(before.T @ after)
    if s[1] <= 1e-12 * s[0]:
        return False
    if s[2] <= 1e-12 * s[0]:  # a flat mesh cannot tell a rotation from its mirror image
        u[:, 2] *= np.sign(np.linalg.det(u @ vt))
    rotation = u @ vt
    misfit = np.linalg.norm(after - before @ rotation * s.sum() / (before**2).sum()) / np.linalg.norm(after)
    known = vectors[np.isfinite(vectors).all(axis=1)]
    return bool(np.linalg.norm(known @ rotation - known) > max(1e-6, 3 * misfit) * np.linalg.norm(known))
