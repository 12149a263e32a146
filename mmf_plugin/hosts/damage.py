"""Compare two sightings of an attribute, and say what an edit in between has done to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.attributes.connectivity import neighbour_pairs
from mmf_plugin.attributes.guesses import is_arrow
from mmf_plugin.hosts.base import places

Hashes = NDArray[np.uint64]

_SAME_PLACE = 0.1  # in edge lengths; merging close vertices shifts a face by less
_FEW_VALUES = 16  # so few distinct values are labels, and new labels look like the old ones


@dataclass(frozen=True)
class HostEvidence:
    """What a host can tell about an attribute, apart from its values."""

    editable: bool = True
    """Whether values can change without `definitions` saying so."""
    definitions: int = 0
    """How often the user has defined the attribute."""
    remeshings: int = 0
    """How often a remeshing filter has run."""
    interpolates: bool = False
    """Whether the library gives new elements sound values, so that only a turn can do damage."""
    values_holder: object = None
    faces_holder: object = None
    """The objects that hold the values and the faces. trimesh replaces the first only with the second."""

    def shows_new_values(self, earlier: "HostEvidence") -> bool:
        """Whether the user has supplied the values since then, even if they are the same ones."""
        assigned = self.values_holder is not earlier.values_holder and self.faces_holder is earlier.faces_holder
        return assigned or self.definitions != earlier.definitions


@dataclass(frozen=True, eq=False)
class Sighting:
    """An attribute as it was last seen: the mesh's geometry, and a hash of each row of values."""

    vertices: Floats
    faces: Ints
    rows: Hashes
    evidence: HostEvidence

    def is_sound(self) -> bool:
        """Whether the mesh can be compared. A broken one is refused elsewhere, with a message about the cause."""
        in_range = self.faces.size > 0 and self.faces.min() >= 0 and self.faces.max() < len(self.vertices)
        return bool(in_range and np.isfinite(self.vertices).all())

    def places(self, on: Location) -> Floats:
        """Where each row sits."""
        return places(self.vertices, self.faces, on)

    def neighbours(self, on: Location) -> Hashes:
        """One hash for the pair of values at the ends, or on the two sides, of each edge."""
        return self.rows[neighbour_pairs(self.faces, on)].sum(axis=1)


def row_hashes(values: NDArray[Any]) -> Hashes:
    """A 64-bit hash of each row, which is 0 for a row of zeros."""
    columns = np.asarray(values, dtype=np.float64).reshape(len(values), values[:1].size).view(np.uint64).T
    hashes = np.zeros(len(values), dtype=np.uint64)
    for column in columns:
        hashes ^= column
        hashes ^= hashes >> np.uint64(32)
        hashes *= np.uint64(0x9E3779B97F4A7C15)
    return hashes


def damage(old: Sighting, new: Sighting, on: Location, name: str, values: NDArray[Any]) -> str | None:
    """What the host did to the values, or None if they are still right or are the user's new ones."""
    if new.evidence.shows_new_values(old.evidence):
        return None
    if new.evidence.editable and not _left_over(old.rows, new.rows):
        return None
    if not np.isin(new.rows, old.rows).all():
        return None if new.evidence.interpolates else "new elements were given zeros or arbitrary values"
    if is_arrow(name, values) and _left_unturned(*_traced(old, new, on), values):
        return "the mesh was turned and its vectors were not"
    is_constant = len(np.unique(old.rows)) == 1
    if new.evidence.interpolates or is_constant or _in_place(old, new, on) or _moved_along(old, new, on):
        return None
    return "remeshing left old values, or zeros, on elements that are new or have moved"


def _traced(old: Sighting, new: Sighting, on: Location) -> tuple[Floats, Floats]:
    """Where elements were and where they are now, traced by their values. Every new row is one of the old ones."""
    if np.array_equal(old.rows, new.rows):
        return old.places(on), new.places(on)
    distinct, first, counts = np.unique(old.rows, return_index=True, return_counts=True)
    rank = np.searchsorted(distinct, new.rows)
    unique = counts[rank] == 1
    return old.places(on)[first[rank[unique]]], new.places(on)[unique]


def _left_unturned(before: Floats, after: Floats, vectors: NDArray[Any]) -> bool:
    """Whether (n, 3) places have turned as a whole by more than any change of shape explains.

    With the places before and after as the centred rows of X and Y, and X^T Y = U S V^T, the closest similarity
    is Y = scale X R with R = U V^T and scale = tr S / |X|^2. The vectors count as left behind if R would change
    them by more than three times the misfit of that.
    """
    if len(before) < 3:
        return False
    before = before - before.mean(axis=0)
    after = after - after.mean(axis=0)
    left, singular, right = np.linalg.svd(before.T @ after)
    if singular[1] <= 1e-12 * singular[0]:
        return False
    if singular[2] <= 1e-12 * singular[0]:  # a flat mesh cannot tell a rotation from its mirror image
        left[:, 2] *= np.sign(np.linalg.det(left @ right))
    rotation = left @ right
    scale = singular.sum() / (before**2).sum()
    misfit = np.linalg.norm(after - scale * before @ rotation) / np.linalg.norm(after)
    known = vectors[np.isfinite(vectors).all(axis=1)]
    return bool(np.linalg.norm(known @ rotation - known) > max(1e-6, 3 * misfit) * np.linalg.norm(known))


def _left_over(old: Hashes, new: Hashes) -> bool:
    """Whether an array that the user could have replaced holds nothing but old values and zeros."""
    if len(np.unique(old)) <= _FEW_VALUES:
        return np.array_equal(new[: len(old)], old) and not new[len(old) :].any()
    return bool((np.isin(new, old) | (new == 0)).all())


def _in_place(old: Sighting, new: Sighting, on: Location) -> bool:
    """Whether every value is where it was, as after cleanup."""
    from scipy.spatial import KDTree

    edges = old.vertices[old.faces[:, 0]] - old.vertices[old.faces[:, 1]]
    reach = float(np.median(np.linalg.norm(edges, axis=1))) * (_SAME_PLACE if on == "faces" else 1e-6)
    distinct = np.unique(old.rows)

    def located(seen: Sighting) -> Floats:
        """Each row's place, with a fourth coordinate that keeps different values out of each other's reach."""
        return np.column_stack([seen.places(on), 2 * reach * np.searchsorted(distinct, seen.rows)])

    distances, _ = KDTree(located(old)).query(located(new))
    return bool((distances <= reach).all())


def _moved_along(old: Sighting, new: Sighting, on: Location) -> bool:
    """Whether the values kept their neighbours, as after smoothing or a transform with any cleanup."""
    if old.evidence.remeshings != new.evidence.remeshings or len(new.rows) > len(old.rows):
        return False
    before = old.neighbours(on)
    after = new.neighbours(on)
    return bool(np.isin(after, before).all() or np.isin(before, after).all())
