"""A mesh as a file lists it. Every reader gives a `Grid`, and `surfaces` turns that into triangles."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS, Bools, Floats, Ints, Location
from mmf_plugin.errors import MeshError
from mmf_plugin.files.contents import Attributes, blank_like
from mmf_plugin.files.limits import check_memory
from mmf_plugin.files.remainder import Remainder
from mmf_plugin.hosts.polygons import triangulated
from mmf_plugin.hosts.vtk_cells import DEGREES, GHOST_FLAGS, CellList, check_indices, shown_cells


class NeedsVTK(Exception):
    """Our readers of VTK's formats raise this on what they leave to VTK, such as a volume."""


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
    has_unread_normals: bool = False
    is_wall: bool = False
    """Whether the file holds a volume, of which this is only the wall."""
    incomplete: frozenset[tuple[Location, str]] = frozenset()
    """The arrays that some of the pieces lacked."""

    def count(self, on: Location) -> int:
        """How many points or cells there are."""
        return len(self.points if on == "vertices" else self.cells)

    def check(self) -> None:
        """Refuse cells on points that do not exist, and arrays with the wrong number of rows."""
        check_indices(self.cells.corners, len(self.points))
        for (on, name), values in self.attributes.items():
            if len(values) != self.count(on):
                raise MeshError(f"array {name!r} has {len(values):,} rows for {self.count(on):,} {on}; export it again")

    def shown(self) -> Bools:
        """The cells that VTK's ghost flags leave in the data set."""
        point_flags, cell_flags = (self.attributes.get((on, GHOST_FLAGS)) for on in LOCATIONS)
        return shown_cells(self.cells, cell_flags, point_flags)

    def triangulated(self) -> tuple[Ints, Ints]:
        """Where each triangle's corners are in `cells.corners`, and its cell."""
        return triangulated(self.points, self.cells, self.attributes.get(("faces", DEGREES)))


def joined(pieces: Sequence[Grid], *, share_points: bool = False) -> Grid:
    """The pieces of a data set as one grid. Their points are laid end to end, unless all have the same ones."""
    pieces = [piece for piece in pieces if len(piece.points)] or pieces[:1]
    if not pieces:
        raise MeshError("it has no faces and no points; check its extension, and that it holds a mesh")
    if len(pieces) == 1:
        return pieces[0]
    cells = []
    first_point = 0
    for piece in pieces:
        piece.check()
        cells.append(replace(piece.cells, corners=piece.cells.corners + first_point))
        first_point += 0 if share_points else len(piece.points)
    attributes: Attributes = {}
    incomplete = {key for piece in pieces for key in piece.incomplete}
    for on, name in dict.fromkeys(key for piece in pieces for key in piece.attributes):
        parts = [piece.attributes.get((on, name)) for piece in pieces]
        is_mask = all(part is None or part.dtype == bool for part in parts)
        is_flag = is_mask or name.startswith(("vtkGhost", "mmf_"))  # where these are absent, they are zero
        attributes[on, name] = _stacked(name, parts, [piece.count(on) for piece in pieces], keep_type=is_flag)
        if not is_flag and any(part is None for part in parts):
            incomplete.add((on, name))
    return replace(
        pieces[0],
        points=pieces[0].points if share_points else np.concatenate([piece.points for piece in pieces]),
        cells=CellList.joined(cells),
        attributes=attributes,
        corner_uv=None,
        is_wall=any(piece.is_wall for piece in pieces),
        incomplete=frozenset(incomplete),
    )


def _stacked(name: str, parts: Sequence[NDArray[Any] | None], counts: list[int], *, keep_type: bool) -> NDArray[Any]:
    """One array from its parts. The rows of a part that is None are NaN, for which integers become reals."""
    present = [part for part in parts if part is not None]
    if len({(part.shape[1:], part.dtype.kind == "U") for part in present}) > 1:
        raise MeshError(f"array {name!r} differs in shape or type from piece to piece; rename it in some of them")
    model = present[0][:0]
    if model.dtype.kind in "biu" and not keep_type and sum(map(len, present)) < sum(counts):
        model = model.astype(float)
    check_memory(2 * sum(counts) * model.itemsize * int(np.prod(model.shape[1:])))
    filled = [blank_like(model, count) if part is None else part for part, count in zip(parts, counts, strict=True)]
    return np.concatenate(filled)
