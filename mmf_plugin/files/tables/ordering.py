"""Undoing a table's sorting, by a column that numbers its rows or by its positions."""

import re
from collections.abc import Collection

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.errors import FieldError, warn
from mmf_plugin.files.tables.cells import counts_rows, whole_numbers
from mmf_plugin.files.tables.layout import TextTable

_ELEMENT = "vertex|vert|vtx|face|point|pt|cell|node|element|elem|triangle|tri"
_NUMBER = "ids?|idx|index|indices|number|num|no|nr|label"
# Names of index columns, in lower case and without punctuation, from the most to the least telling. A data frame's
# own index may date from before the rows were put in the mesh's order, so any other goes before it.
_INDEX_NAMES = [
    re.compile(pattern)
    for pattern in (
        rf"({_ELEMENT})({_NUMBER})?|[vfn]id",
        rf"ids?|idx|number|num|no|nr|#|[ikn]|(vtk)?orig(inal)?({_ELEMENT})?({_NUMBER})",
        rf"index|ind|row({_NUMBER}|names?)?|level0",
        r"unnamed\d+|var1",
        r"",
    )
]
_ONLY_EVER_AN_INDEX = re.compile(r"#|(vertex|face|point|cell|node|row)?(id|idx|index|number|no)?|unnamed0")
_SURE_PERMUTATION = 8  # rows from which measured values are unlikely to be 1 to n by chance
_NEAR = 1e-3  # of the mesh's size, which allows for positions with four digits


def index_columns(table: TextTable, width: int) -> dict[int, list[int]]:
    """The columns that number the rows and so are no part of a field of `width` columns, with their numbers."""
    has_header = any(table.names)
    found = {}
    for k, name in enumerate(map(_plain, table.names)):
        if _rank(name) is None or not (has_header or k == 0) or not (numbers := whole_numbers(table.columns[k])):
            continue
        if not has_header:
            is_index = len(table.names) == width + 1 and counts_rows(sorted(numbers))
        elif name and _ONLY_EVER_AN_INDEX.fullmatch(name):
            is_index = True
        else:
            is_spare = len(table.names) > width
            is_index = _is_complete(numbers) and (is_spare or len(numbers) >= _SURE_PERMUTATION)
        if is_index:
            found[k] = numbers
    return found


def row_order(table: TextTable, indices: dict[int, list[int]], chosen: Collection[int]) -> Ints | None:
    """The rows in the order of the most telling index column, or None to leave them as they are."""
    indices = {k: numbers for k, numbers in indices.items() if k not in chosen}
    if not indices:
        indices = _unnamed_index(table, chosen)
    complete = {k: numbers for k, numbers in indices.items() if _is_complete(numbers)}
    if not complete:
        if (k := next((k for k, numbers in indices.items() if numbers != sorted(numbers)), None)) is not None:
            raise FieldError(f"column {table.names[k]!r} is out of order and does not number each row once; correct it")
        return None
    ranks = {k: _rank(_plain(table.names[k])) or 0 for k in complete}
    best = min(ranks.values())
    shuffled = [k for k, numbers in complete.items() if ranks[k] == best and numbers != sorted(numbers)]
    orders = [np.argsort(complete[k]) for k in shuffled]
    if any(not np.array_equal(order, orders[0]) for order in orders):
        raise FieldError(f"columns {table.describe(shuffled)} number the rows differently; remove all but one")
    return orders[0] if orders else None


def order_by_position(listed: Floats, places: Floats) -> Ints | None:
    """The row for each place, if the table's positions are the mesh's own in some order, and otherwise None."""
    from scipy.spatial import KDTree

    if listed.shape != places.shape or not (np.isfinite(listed).all() and np.isfinite(places).all()):
        return None
    distances, rows = KDTree(listed).query(places)
    are_the_same = distances.max() <= _NEAR * np.ptp(places, axis=0).max() and len(np.unique(rows)) == len(rows)
    return rows if are_the_same else None


def _unnamed_index(table: TextTable, chosen: Collection[int]) -> dict[int, list[int]]:
    """The first column of a table with no header, if it numbers the rows. Other such columns get a warning."""
    for k in sorted({*range(len(table.names))} - {*chosen}):
        numbers = whole_numbers(table.columns[k])
        if numbers == sorted(numbers):
            continue
        is_first_and_unnamed = k == 0 and not table.names[0]
        if is_first_and_unnamed and counts_rows(sorted(numbers)):
            return {k: numbers}
        if (is_first_and_unnamed and any(table.names)) or (len(numbers) >= _SURE_PERMUTATION and _is_complete(numbers)):
            warn(
                f"column {table.describe([k])} looks like row numbers that are out of order, and the rows are taken "
                "as they stand; if it numbers the mesh's vertices or faces, name it id"
            )
            break
    return {}


def _plain(name: str) -> str:
    return re.sub(r"[\s_.:\-]", "", name.lower().replace("...", "unnamed"))  # R calls such a column ...1


def _rank(name: str) -> int | None:
    return next((rank for rank, pattern in enumerate(_INDEX_NAMES) if pattern.fullmatch(name)), None)


def _is_complete(numbers: list[int]) -> bool:
    """Whether whole numbers are consecutive, in some order and from any start."""
    return len(set(numbers)) == len(numbers) == max(numbers) - min(numbers) + 1
