"""A field from a table, a .npy file or a brain overlay that has one row for each vertex or face."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.errors import FieldError, counted, listed, warn
from mmf_plugin.files.formats import brain
from mmf_plugin.files.tables.columns import Columns, find
from mmf_plugin.files.tables.layout import Row, TextTable, read_npy, read_rows, reading_table
from mmf_plugin.files.tables.ordering import index_columns, order_by_position, row_order


def read_table(
    path: Path,
    width: int,
    counts: Mapping[Location, int],
    columns: Sequence[str] | None = None,
    places: Mapping[Location, Floats] | None = None,
) -> NDArray[Any]:
    """Scalars (`width` 1) or vectors (`width` 3), one row for each vertex or face, perhaps after an axis of time.

    Args:
        counts: the numbers of rows that would fit the mesh.
        columns: which to take, by name or by number from 1, if the table has others too.
        places: the vertices and the faces' centres. A table that lists these is put in their order.
    """
    with reading_table(path):
        if path.suffix.lower() == ".npy":
            return _from_npy(read_npy(path), width, columns)
        if brain.is_overlay(path):
            if "vertices" not in counts:
                raise FieldError("an overlay has a value for each vertex; leave out --on")
            return _from_overlay(brain.read_overlay(path, counts["vertices"]), width, columns)
        names, rows = read_rows(path, one_column=width == 1)
        table = TextTable.of(names, _rows_that_fit(rows, len(names), counts))
        indices = index_columns(table, width)
        kinds = Columns.of(table, without=indices)
        chosen = find(columns, names) if columns else _choose(table, kinds, width)
        if len(chosen) != width:
            raise FieldError(f"the field needs {counted(width, 'column')}, and --columns names {len(chosen)}")
        values = table.numbers(chosen)
        order = _order_of_places(table, kinds, chosen, places or {})
        order = row_order(table, indices, chosen) if order is None else order
        values = values if order is None else values[order]
        return values[:, 0] if width == 1 else values


def _from_npy(values: NDArray[Any], width: int, columns: Sequence[str] | None) -> NDArray[Any]:
    if columns:
        values = values[..., find(columns, [""] * values.shape[-1])]
    return values[..., 0] if width == 1 and values.ndim > 1 and values.shape[-1] == 1 else values


def _from_overlay(arrays: dict[str, NDArray[Any]], width: int, columns: Sequence[str] | None) -> NDArray[Any]:
    """One array is the field and several are its steps, but three scalars are a vector if one is needed."""
    names = list(arrays)
    chosen = [names[k] for k in find(columns, names)] if columns else names
    shapes = {arrays[name].shape[1:] for name in chosen}
    if width == 3 and shapes == {()} and len(chosen) == 3:
        return np.column_stack([arrays[name] for name in chosen])
    if shapes != {(3,) if width == 3 else ()}:
        raise FieldError(
            f"its arrays ({listed(chosen)}) are not the {'3D vectors' if width == 3 else 'scalars'} needed"
        )
    if not columns and len({"".join(letter for letter in name if not letter.isdigit()) for name in names}) > 1:
        raise FieldError(f"it has several arrays ({listed(names)}); choose with --columns")
    return arrays[chosen[0]] if len(chosen) == 1 else np.stack([arrays[name] for name in chosen])


def _rows_that_fit(rows: list[Row], size: int, counts: Mapping[Location, int]) -> list[Row]:
    """The rows of data. Empty rows are spacing, unless the mesh needs them as missing values."""
    filled = [row for row in rows if any(row.cells)]
    top = [cell for cell in filled[0].cells if cell] if filled else []
    with_gaps = rows if size == 1 else [row for row in rows if row.cells]
    gaps = counted(len(with_gaps) - len(filled), "empty row")
    gaps_fit = len(with_gaps) > len(filled) and len(with_gaps) in counts.values()
    if len(filled) in counts.values():
        if gaps_fit:
            raise FieldError(f"it fits the mesh both with and without its {gaps}; say which with --on")
        return filled
    if len(filled) - 1 in counts.values() and top == [str(k) for k in range(len(top))]:
        return filled[1:]  # pandas heads unnamed columns with 0, 1, 2
    if gaps_fit:
        warn(f"{gaps} in the table taken as missing values")
        return with_gaps
    needed = " and ".join(f"{count:,} {on}" for on, count in counts.items())
    where = f" (lines {filled[0].line} to {filled[-1].line})" if filled else ""
    raise FieldError(f"it has {counted(len(filled), 'row')}{where} and the mesh has {needed}; give one row for each")


def _choose(table: TextTable, kinds: Columns, width: int) -> list[int]:
    """The field's columns, if only one choice makes sense."""
    if len(kinds.usable) == width:
        return next(iter(kinds.groups.values()), kinds.usable)
    if width == 3 and len(kinds.vectors) == 1:
        return next(iter(kinds.vectors.values()))
    for candidates in (kinds.values, kinds.without_bookkeeping(kinds.values)):
        if len(candidates) == width:
            return candidates
    found = f"it has {counted(len(kinds.usable), 'column')} of numbers"
    if len(kinds.usable) < width:
        needs = "3D vectors; give x, y and z components" if width == 3 else "one; add the values"
        raise FieldError(f"{found} and the field needs {needs}")
    raise FieldError(f"{found} ({table.describe(kinds.usable)}) and the field needs {width}; choose with --columns")


def _order_of_places(
    table: TextTable, kinds: Columns, chosen: list[int], places: Mapping[Location, Floats]
) -> Ints | None:
    fitting = [points for points in places.values() if len(points) == len(table.lines)]
    if not fitting or not kinds.positions or set(kinds.positions) & set(chosen):
        return None
    try:
        listed_places = table.numbers(kinds.positions)
    except FieldError:  # the field does not depend on them
        return None
    return next((order for points in fitting if (order := order_by_position(listed_places, points)) is not None), None)
