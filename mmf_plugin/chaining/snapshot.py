"""A mesh and its attributes as plain arrays, safe from whatever the host does next."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.attributes.connectivity import same_connectivity
from mmf_plugin.attributes.guesses import is_arrow, is_tensor
from mmf_plugin.attributes.record import Record
from mmf_plugin.attributes.spellings import names_normals
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.errors import FieldError
from mmf_plugin.hosts.base import Arrays, Host, Key, element_counts, places, unmasked
from mmf_plugin.hosts.cells import blank_rows
from mmf_plugin.hosts.ledger import same

_CUTTING_TOLERANCE = 1e-5  # of a mesh's extent; pyvista's Booleans have this one, and the others a finer one


@dataclass(frozen=True)
class Snapshot:
    """Vertices, faces and attributes in a mesh's own coordinates, and the matrix to the world's."""

    vertices: Floats
    faces: Ints
    matrix: Floats
    attributes: Arrays
    results: Record = field(default_factory=dict)
    """Which of the attributes are the filters' own."""
    integers: frozenset[Key] = frozenset()
    """Those that were given as integers. They are labels even once a NaN has made floats of them."""

    @classmethod
    def of_geometry(cls, host: Host) -> "Snapshot":
        vertices, faces, matrix = host.placement()
        return cls(np.array(vertices, dtype=np.float64), np.array(faces).reshape(-1, 3), matrix, {}, host.results())

    @classmethod
    def of(
        cls,
        host: Host,
        names: Collection[str] | None = None,
        on_corrupt: Callable[[Key, FieldError], None] | None = None,
    ) -> "Snapshot":
        """Copy a mesh with all its attributes, or those named. A corrupted one raises unless handled."""
        wanted = [key for key in host.attribute_keys() if names is None or key[1] in names]
        attributes = {key: np.array(unmasked(rows)) for key, rows in host.read_many(wanted, on_corrupt).items()}
        integers = frozenset(key for key, rows in attributes.items() if rows.dtype.kind in "biu" and rows.ndim == 1)
        return replace(cls.of_geometry(host), attributes=attributes, integers=integers)

    def places(self, on: Location) -> Floats:
        """The vertices, or the centres of the flat faces."""
        return places(self.vertices, self.faces, on)

    def count(self, on: Location) -> int:
        return element_counts(self.vertices, self.faces)[on]

    def sizes(self, on: Location) -> Floats:
        """The longest edge of each face, or of the faces round each vertex."""
        corners = self.vertices[self.faces]
        of_faces = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        if on == "faces":
            return of_faces
        of_vertices = np.zeros(len(self.vertices))
        np.fmax.at(of_vertices, self.faces, of_faces[:, None])
        return of_vertices

    def normals(self, on: Location) -> Floats:
        """The unit normal of each flat face; or their mean round each vertex, which is short at a sharp edge."""
        with np.errstate(invalid="ignore"):
            normals = np.nan_to_num(rowwise.unit(halfedges.area_vectors(self.vertices, self.faces)))
        if on == "faces":
            return normals
        counts = np.maximum(np.bincount(self.faces.ravel(), minlength=len(self.vertices)), 1)
        return rowwise.sum_by(self.faces.ravel(), np.repeat(normals, 3, axis=0), len(counts)) / counts[:, None]

    def rounding(self) -> float:
        """How far the library that made this mesh may have left a point from where it meant to put it."""
        points = self.vertices[np.isfinite(self.vertices).all(axis=1)]
        if not len(points):
            return 0.0
        with np.errstate(over="ignore"):
            precision = np.float32 if (points.astype(np.float32) == points).all() else np.float64
        return float(
            _CUTTING_TOLERANCE * np.ptp(points, axis=0).max() + 4 * np.finfo(precision).eps * abs(points).max()
        )

    def is_frame(self, key: Key) -> bool:
        """Whether an attribute is an axis of the moving frames, which a filter stores on the faces alone."""
        output = self.results.get(key[1])
        return output is not None and output.kind == "vector" and not output.on_vertices

    def carried_results(self) -> Record:
        """The record of the attributes that are here."""
        return {name: self.results[name] for _, name in self.attributes if name in self.results}

    def has_geometry_of(self, other: "Snapshot") -> bool:
        return same(self.vertices, other.vertices) and np.array_equal(self.faces, other.faces)

    def has_connectivity_of(self, other: "Snapshot") -> bool:
        """Whether the same faces join the same vertices, whichever way they wind."""
        return same_connectivity(self.faces, other.faces) and len(self.vertices) == len(other.vertices)

    def part(self, faces: Bools, wanted: Collection[Key]) -> "Snapshot":
        """Some faces and some attributes, with every vertex."""
        attributes = {key: self.attributes[key][faces if key[0] == "faces" else ...] for key in wanted}
        return replace(self, faces=self.faces[faces], attributes=attributes)

    def without(self, keys: Iterable[Key]) -> "Snapshot":
        """The same mesh without some attributes."""
        dropped = set(keys)
        return replace(self, attributes={key: rows for key, rows in self.attributes.items() if key not in dropped})

    def split_like(self, parts: Sequence["Snapshot"]) -> Iterator[tuple["Snapshot", slice]]:
        """Undo `joined`: each part with this mesh's vertices and attributes, and which faces it has here."""
        rows: dict[Location, slice] = {"vertices": slice(0, 0), "faces": slice(0, 0)}
        for part in parts:
            rows = {on: slice(last.stop, last.stop + part.count(on)) for on, last in rows.items()}
            attributes = {key: values[rows[key[0]]] for key, values in self.attributes.items()}
            vertices = self.vertices[rows["vertices"]]
            yield replace(self, vertices=vertices, faces=part.faces, attributes=attributes), rows["faces"]

    def transformed(self, affine: Floats) -> "Snapshot":
        """Apply a 4 x 4 matrix, with which vectors and tensors turn."""
        linear = affine[:3, :3]
        attributes = dict(self.attributes)
        if not np.allclose(linear, abs(linear[0, 0]) * np.eye(3), rtol=0, atol=1e-11 * np.abs(linear).max()):
            attributes |= self.mapped("vertices", linear) | self.mapped("faces", linear)
        return replace(self, vertices=self.vertices @ linear.T + affine[:3, 3], attributes=attributes)

    def mapped(self, on: Location, maps: Floats) -> Arrays:
        """The vectors and tensors in one location after x -> A x, with one 3 x 3 matrix A or one for each row.

        A vector becomes A v, so that a tangent one stays tangent, and a normal becomes A^-T n. Both keep their
        length. A tensor becomes R T R^T, where R is the rotation in A. A frame turns rigidly with its face.
        """
        rotations = cache(lambda: _rotations_in(maps))
        of_normals = cache(lambda: np.linalg.pinv(maps).swapaxes(-1, -2))

        @cache
        def of_frames() -> Floats:
            new_normals = _turned(self.normals(on), of_normals())
            return least_rotations(_turned(self.normals(on), rotations()), new_normals) @ rotations()

        mapped: Arrays = {}
        for key, values in self.attributes.items():
            if key[0] == on and is_tensor(key[1], values):
                tensors = rotations() @ values.reshape(-1, 3, 3) @ rotations().swapaxes(-1, -2)
                mapped[key] = tensors.reshape(values.shape).astype(values.dtype)
            elif key[0] == on and is_arrow(key[1], values):
                chosen = of_frames() if self.is_frame(key) else of_normals() if names_normals(key[1]) else maps
                mapped[key] = _turned(values, chosen)
        return mapped

    def in_coordinates(self, matrix: Floats) -> "Snapshot":
        """The same mesh in the world, in the own coordinates of a mesh that has another matrix."""
        if np.array_equal(matrix, self.matrix):
            return self
        return replace(self.transformed(np.linalg.solve(matrix, self.matrix)), matrix=matrix)


def joined(parts: Sequence[Snapshot]) -> Snapshot:
    """Meshes in the same coordinates as a single mesh. An attribute is NaN on the parts that lack it."""
    starts = np.cumsum([0, *(len(part.vertices) for part in parts)])
    attributes: Arrays = {}
    for key, sample in {key: values for part in parts for key, values in part.attributes.items()}.items():
        pieces = [part.attributes.get(key) for part in parts]
        if any(piece is not None and piece.shape[1:] != sample.shape[1:] for piece in pieces):
            raise FieldError(f"{key[1]!r} is a scalar on one mesh and a vector on another; rename one")
        attributes[key] = np.concatenate(
            [
                blank_rows(sample, part.count(key[0])) if piece is None else piece
                for part, piece in zip(parts, pieces, strict=True)
            ]
        )
    faces = np.concatenate([part.faces + start for part, start in zip(parts, starts, strict=False)])
    results = {name: output for part in parts for name, output in part.results.items()}
    integers = frozenset(key for part in parts for key in part.integers)
    vertices = np.concatenate([part.vertices for part in parts])
    return Snapshot(vertices, faces, parts[0].matrix, attributes, results, integers)


def least_rotations(old: Floats, new: Floats) -> Floats:
    """(n, 3, 3): the least turns that take unit vectors to others: the reflections along old + new and along new.

    Where one is missing, or they are opposite, nothing turns.
    """
    halfway = np.nan_to_num(rowwise.unit(old + new))
    mirrors = (np.eye(3) - 2 * axis[:, :, None] * axis[:, None] for axis in (new, halfway))
    return np.where(rowwise.lengths(halfway)[:, None, None] > 0, np.matmul(*mirrors), np.eye(3))


def _rotations_in(maps: Floats) -> Floats:
    """The orthogonal factor of each matrix's polar decomposition."""
    left, _, right = np.linalg.svd(maps)
    return left @ right


def _turned(vectors: NDArray[Any], maps: Floats) -> NDArray[Any]:
    """Each vector times its matrix, at the length that it had."""
    with np.errstate(invalid="ignore"):
        mapped = (maps @ vectors[:, :, None])[:, :, 0]
        old_lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        new_lengths = np.linalg.norm(mapped, axis=1, keepdims=True)
        mapped *= np.divide(old_lengths, new_lengths, out=np.ones_like(new_lengths), where=new_lengths > 0)
    return mapped.astype(vectors.dtype) if vectors.dtype.kind == "f" else mapped
