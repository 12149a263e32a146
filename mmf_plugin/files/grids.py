"""A mesh as a file lists it. Every reader gives a `Grid`, and `surfaces` turns that into triangles."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.errors import MeshError, listed, warn
from mmf_plugin.files.contents import Attributes, blank_like
from mmf_plugin.files.limits import check_memory
from mmf_plugin.files.remainder import Remainder
from mmf_plugin.hosts.vtk_cells import CellList, check_indices


@dataclass
class Sides:
    """Faces of volume cells, and the cell to which each belongs."""

    faces: CellList
    owners: Ints

    @classmethod
    def joined(cls, blocks: Sequence["Sides"]) -> "Sides":
        """One block after another."""
        owners = np.concatenate([np.empty(0, np.int64), *(block.owners for block in blocks)])
        return cls(CellList.joined([block.faces for block in blocks]), owners)

    def take(self, chosen: Ints | Bools) -> "Sides":
        """Some of the faces."""
        return Sides(self.faces.take(chosen), self.owners[chosen])


@dataclass
class Grid:
    """Points (n, 3), cells, and arrays with a row for each point ("vertices") or each cell ("faces")."""

    points: Floats
    cells: CellList
    attributes: Attributes = field(default_factory=dict)
    field_data: dict[str, NDArray[Any]] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    remainder: Remainder = field(default_factory=Remainder)
    corner_uv: Floats | None = None
    """Texture coordinates, with a row for each entry of `cells.corners`."""
    polyhedra: Sides | None = None
    """The faces of the cells of type POLYHEDRON."""
    has_unread_normals: bool = False

    def count(self, on: Location) -> int:
        """How many points or cells there are."""
        return len(self.points if on == "vertices" else self.cells)

    def check(self) -> None:
        """Refuse cells on points that do not exist, and arrays with the wrong number of rows."""
        check_indices(self.cells.corners, len(self.points))
        if self.polyhedra is not None:
            check_indices(self.polyhedra.faces.corners, len(self.points))
        for (on, name), values in self.attributes.items():
            if len(values) != self.count(on):
                raise MeshError(f"array {name!r} has {len(values):,} rows for {self.count(on):,} {on}; export it again")


def joined(pieces: Sequence[Grid]) -> Grid:
    """The pieces of a data set as one grid, with the first one's field data. No point is merged."""
    pieces = [piece for piece in pieces if len(piece.points)] or pieces[:1]
    if not pieces:
        raise MeshError("it holds no points; export it again")
    if len(pieces) == 1:
        return pieces[0]
    cells = []
    polyhedra = []
    first_point = first_cell = 0
    for piece in pieces:
        piece.check()
        cells.append(piece.cells.shifted(first_point))
        if piece.polyhedra is not None:
            polyhedra.append(Sides(piece.polyhedra.faces.shifted(first_point), piece.polyhedra.owners + first_cell))
        first_point += len(piece.points)
        first_cell += len(piece.cells)
    attributes: Attributes = {}
    incomplete = []
    for on, name in dict.fromkeys(key for piece in pieces for key in piece.attributes):
        parts = [piece.attributes.get((on, name)) for piece in pieces]
        counts = [piece.count(on) for piece in pieces]
        is_flag = name.startswith(("vtkGhost", "mmf_"))  # where these are absent, they are zero
        attributes[on, name] = stacked(name, parts, counts, keep_type=is_flag)
        if not is_flag and any(part is None and count for part, count in zip(parts, counts, strict=True)):
            incomplete.append(repr(name))
    if incomplete:
        warn(f"some pieces lack {listed(incomplete)}; the values there are taken as missing")
    return replace(
        pieces[0],
        points=np.concatenate([piece.points for piece in pieces]),
        cells=CellList.joined(cells),
        attributes=attributes,
        corner_uv=None,
        polyhedra=Sides.joined(polyhedra) if polyhedra else None,
    )


def stacked(
    name: str, parts: Sequence[NDArray[Any] | None], counts: Sequence[int], *, keep_type: bool = False
) -> NDArray[Any]:
    """One array from its parts. The rows of a part that is None are NaN, for which integers become reals."""
    present = [part for part in parts if part is not None]
    if len({(part.shape[1:], part.dtype.kind == "U") for part in present}) > 1:
        raise MeshError(f"array {name!r} differs in shape or type from piece to piece; export it again")
    model = present[0][:0]
    if model.dtype.kind in "biu" and not keep_type and sum(map(len, present)) < sum(counts):
        model = model.astype(float)
    check_memory(2 * sum(counts) * model.itemsize * int(np.prod(model.shape[1:])))
    filled = [blank_like(model, count) if part is None else part for part, count in zip(parts, counts, strict=True)]
    return np.concatenate(filled)
