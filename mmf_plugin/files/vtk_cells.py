"""What the legacy and XML forms of VTK share: cells of many types, and arrays that may carry notes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS, Floats, Ints, Location
from mmf_plugin.errors import MeshError, counted, warn
from mmf_plugin.files.contents import Attributes, Contents
from mmf_plugin.files.notes import Note, as_columns, claim, plain_name
from mmf_plugin.files.polygons import split_lagrange, split_polygons, split_strips

POLY_VERTEX, POLY_LINE, TRIANGLE, STRIP, POLYGON, PIXEL, QUAD = 2, 4, 5, 6, 7, 8, 9
QUADRATIC_TRIANGLE, LAGRANGE_TRIANGLE = 22, 69
POLYDATA_TYPES = (POLY_VERTEX, POLY_LINE, POLYGON, STRIP)
"""The four kinds of cell in polygonal data, in the order that cell data follows."""

_WITHOUT_AREA = (0, 1, POLY_VERTEX, 3, POLY_LINE, 21, 68)
_FLAT = (TRIANGLE, POLYGON, QUAD, PIXEL)
_CURVED = (QUADRATIC_TRIANGLE, LAGRANGE_TRIANGLE)


@dataclass
class Cells:
    """All cells' vertices end to end, and each cell's number of them and its type."""

    corners: Ints
    sizes: Ints
    types: Ints

    @classmethod
    def from_ends(cls, corners: NDArray[Any], ends: NDArray[Any], types: NDArray[Any] | int) -> "Cells":
        """Cells from the offset at which each one ends."""
        sizes = np.diff(ends.astype(np.int64), prepend=0).astype(np.int64, copy=False)
        if (sizes < 0).any() or (sizes > len(corners)).any() or sizes.sum() != len(corners):
            raise MeshError("its cells' offsets do not match their connectivity; export it again")
        return cls(corners.astype(np.int64), sizes, np.broadcast_to(types, len(sizes)))

    @classmethod
    def joined(cls, blocks: list["Cells"]) -> "Cells":
        """One block after another."""
        parts = ([b.corners for b in blocks], [b.sizes for b in blocks], [b.types for b in blocks])
        return cls(*(np.concatenate([np.empty(0, dtype=int), *part]) for part in parts))


def assemble(points: Floats, cells: Cells, arrays: Attributes, notes: list[Note]) -> Contents:
    """The triangles of a VTK data set, with its arrays under their true names."""
    faces, parents = _triangles(points, cells)
    by_stored_name = {(note.on, note.stored): note for note in notes}
    attributes: Attributes = {}
    for (on, name), values in arrays.items():
        expected = len(points) if on == "vertices" else len(cells.sizes)
        if len(values) != expected:
            raise MeshError(f"array {name!r} has {len(values):,} rows for {expected:,} {on}; export it again")
        note = by_stored_name.get((on, name))
        if note and (restored := note.restore(values)) is not None:
            name, values = note.name, restored
        elif values.shape[1] == 1:
            values = values[:, 0]
        attributes[on, name] = values if on == "vertices" else values[parents]
    return Contents(points, faces, attributes)


def packed(contents: Contents) -> Iterator[tuple[Note, NDArray[Any]]]:
    """Each attribute as VTK can hold it. It keeps its name unless that would upset VTK's readers."""
    taken: dict[Location, set[str]] = {on: set() for on in LOCATIONS}
    for (on, name), values in contents.attributes.items():
        fits = name.isprintable() and name == name.strip() and 0 < len(quote(name)) < 200
        columns, raw = as_columns(values, has_int64=True)
        stored = claim(name if fits else plain_name(name), taken[on])
        yield Note(on, name, values.dtype.str, [*values.shape[1:]], stored, columns.shape[1], raw), columns


def _triangles(points: Floats, cells: Cells) -> tuple[Ints, Ints]:
    corners, sizes, types = cells.corners, cells.sizes, cells.types
    unknown = np.setdiff1d(types, (*_WITHOUT_AREA, *_FLAT, *_CURVED, STRIP))
    if unknown.size:
        raise MeshError(
            f"it has cells of VTK type {unknown[0]}, which are not triangles or polygons; "
            "apply Extract Surface in ParaView, or extract_surface() in pyvista, and save that"
        )
    if (sizes[types == PIXEL] != 4).any() or (sizes[types == TRIANGLE] != 3).any():
        raise MeshError("its cells' sizes do not match their types; export it again")
    starts = np.cumsum(sizes) - sizes
    third = starts[types == PIXEL] + 2  # a pixel lists its corners row by row
    corners[third], corners[third + 1] = corners[third + 1], corners[third]

    flat, strips = np.flatnonzero(np.isin(types, _FLAT)), np.flatnonzero(types == STRIP)
    blocks = [
        (flat, split_polygons(points, corners, starts[flat], sizes[flat])),
        (strips, split_strips(corners, starts[strips], sizes[strips])),
    ]
    curved = np.isin(types, _CURVED)
    for size in np.unique(sizes[curved]):
        chosen = np.flatnonzero(curved & (sizes == size))
        blocks.append((chosen, split_lagrange(corners, starts[chosen], int(size))))
    faces = np.concatenate([triangles for _, (triangles, _) in blocks])
    parents = np.concatenate([chosen[within] for chosen, (_, within) in blocks])
    if len(faces) and (skipped := int(np.isin(types, _WITHOUT_AREA).sum())):
        warn(f"left out {counted(skipped, 'cell')} with no area (points or lines)")
    order = np.argsort(parents, kind="stable")
    return faces[order], parents[order]
