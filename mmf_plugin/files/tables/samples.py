"""Scattered samples from one table: three columns of positions, and scalars, vectors or a series of either."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.attributes.spellings import vector_groups
from mmf_plugin.errors import FieldError, counted, warn
from mmf_plugin.files.limits import check_memory
from mmf_plugin.files.tables.cells import whole_numbers
from mmf_plugin.files.tables.columns import Columns, find
from mmf_plugin.files.tables.layout import TextTable, read_npy, read_rows, reading_table
from mmf_plugin.files.tables.ordering import index_columns

_TIME = re.compile(r"t|time|(time ?)?step|frame")
_LAST_NUMBER = re.compile(r"(?P<before>.*?)(?P<number>\d{1,18}(?:\.\d{1,18})?)(?P<after>\D{0,20})")
_PUNCTUATION = " _.:=-[]()"
_LONGEST_NAME = 200
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|std|min|max):?", re.IGNORECASE)
_SUMMARY_ROWS = 8


@dataclass(frozen=True)
class ScatteredSamples:
    """Values at k positions (k, 3). They are (k,) or (k, 3), after an axis of steps if they are a series."""

    points: Floats
    values: Floats
    name: str
    """What the table calls the values, or else nothing."""
    times: Floats | None = None
    """For a series, the time or the number of each step."""


def read_samples(path: Path, columns: Sequence[str] | None = None) -> ScatteredSamples:
    """Positions and values from a table or a .npy file.

    The positions are the columns that are named as such, or else the first three. A series has numbered columns,
    or a column of times with a row for each position at each time.

    Args:
        columns: the values, by name or by number from 1. If no columns are named as positions, more than three
            are the positions and then the values.
    """
    with reading_table(path):
        table = _table(path)
        indices = index_columns(table, 4 if any(table.names) else len(table.names) - 1)
        kinds = Columns.of(table, without=indices)
        wanted = find(columns or (), table.names)
        positions = kinds.positions or (wanted[:3] if len(wanted) > 3 else _unnamed_positions(table, kinds, wanted))
        others = [k for k in kinds.values if k not in positions]
        points = table.numbers(positions)
        if not np.isfinite(points).all():
            line = table.lines[np.argmin(np.isfinite(points).all(axis=1))]
            raise FieldError(f"line {line} has no position; complete or remove it")

        time = _column_of_times(table, kinds, others, wanted, points)
        chosen = [k for k in wanted if k not in (*positions, time)]
        chosen = chosen or kinds.without_bookkeeping([k for k in others if k != time])
        if not chosen:
            raise FieldError("it has positions and no values; add a column of values, or three for vectors")
        names = {k: kinds.bare_names.get(k, table.names[k].lower())[:_LONGEST_NAME] for k in chosen}
        name, layout, times = _layout(table, names, were_chosen=bool(wanted))
        values = table.numbers(layout.ravel().tolist()).reshape(len(points), *layout.shape)
        if times is not None and time is not None:
            raise FieldError(f"it has both numbered columns and the times in column {table.describe([time])}; keep one")
        if time is not None:
            return _by_time(table, points, values, table.numbers([time])[:, 0], name)
        return ScatteredSamples(points, values if times is None else np.moveaxis(values, 0, 1), name, times)


def _table(path: Path) -> TextTable:
    if path.suffix.lower() == ".npy":
        array = read_npy(path)
        if array.ndim != 2 or not array.size:
            raise FieldError(f"it has shape {array.shape}; give a row for each sample, with x, y and z first")
        cells = [[*map(repr, column)] for column in array.astype(float).T.tolist()]
        return TextTable([""] * len(cells), cells, [*range(1, len(array) + 1)])
    names, rows = read_rows(path, one_column=False)
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise FieldError("it has no rows of numbers; give x, y, z and a value on each")
    for row in rows[-_SUMMARY_ROWS:]:
        if (label := next(filter(_SUMMARY.fullmatch, row.cells), None)) is not None:
            raise FieldError(f"line {row.line} is labelled {label!r}, so it is not a sample; remove it")
    top = [cell for cell in rows[0].cells if cell]
    if not any(names) and len(rows) > 1 and top == [str(k) for k in range(len(top))]:
        rows = rows if whole_numbers(rows[1].cells) else rows[1:]  # pandas heads unnamed columns with 0, 1, 2
    return TextTable.of(names, rows)


def _unnamed_positions(table: TextTable, kinds: Columns, wanted: list[int]) -> list[int]:
    """The first three columns of a table with no header. Other names than x, y and z could mean anything."""
    first = [k for k in kinds.usable if k not in wanted][:3]
    if len(first) < 3 or not all(re.fullmatch(r"\d*", table.names[k]) for k in first):
        raise FieldError(
            f"none of its columns ({table.describe(kinds.usable)}) are x, y and z in the mesh's coordinates; "
            "name them so, or list the three positions and then the values with --columns"
        )
    return first


def _column_of_times(
    table: TextTable, kinds: Columns, others: list[int], wanted: list[int], points: Floats
) -> int | None:
    """The column that tells the steps apart, if there is one. Times of activation are values, and repeat no place."""
    named = [k for k in others if _TIME.fullmatch(kinds.bare_names[k]) and len(set(table.columns[k])) > 1]
    time = min(named, key=lambda k: (k not in wanted, kinds.bare_names[k] not in ("t", "time")), default=None)
    if time is None or len(others) < 2 or {*wanted} & {*others} == {time}:
        return None
    if time in wanted or 4 * len(np.unique(points, axis=0)) <= 3 * len(points):  # a quarter of the rows repeat a place
        return time
    if not wanted:
        name = table.describe([time])
        raise FieldError(
            f"column {name} may be values or the steps of a series, since the positions do not repeat; "
            f"choose the values with --columns, and put {name} before them for a series"
        )
    return None


def _layout(table: TextTable, names: dict[int, str], *, were_chosen: bool) -> tuple[str, np.ndarray, Floats | None]:
    """The values' name; their columns, shaped (), (3,), (steps,) or (steps, 3); and the steps' numbers, if any."""
    chosen = list(names)
    if len(chosen) == 1:
        return names[chosen[0]], np.array(chosen[0]), None
    is_unnamed = all(re.fullmatch(r"\d*", name) for name in names.values())
    vector = _as_vector(names)
    series = _as_series(names)
    if vector and not (series and _TIME.fullmatch(series[0])):
        return vector[0], np.array(vector[1]), None
    if series and (len(chosen) != 3 or _TIME.fullmatch(series[0]) or (not series[0] and not is_unnamed)):
        return series
    if len(chosen) == 3 and (were_chosen or is_unnamed):
        return "", np.array(chosen), None
    if not were_chosen and not is_unnamed:
        raise FieldError(
            f"it has {counted(len(chosen), 'column')} of values ({table.describe(chosen)}), which are not named as "
            "one vector (vx, vy, vz) or one series (t0, t1, ...); choose with --columns"
        )
    warn(f"the table's {len(chosen)} columns of values are taken as the steps of a series of scalars")
    return "", np.array(chosen), np.arange(len(chosen), dtype=float)


def _as_vector(names: dict[int, str]) -> tuple[str, list[int]] | None:
    column_of = {name: k for k, name in names.items()}
    groups = vector_groups(list(column_of)) if len(names) == 3 else {}
    return next(((stem, [column_of[part] for part in parts]) for stem, parts in groups.items()), None)


def _as_series(names: dict[int, str]) -> tuple[str, np.ndarray, Floats] | None:
    """Columns such as lat_0 and lat_1, or w_0_x and wx_0, in the order of their numbers."""
    steps: dict[float, dict[int, str]] = {}
    for k, name in names.items():
        if not (match := _LAST_NUMBER.fullmatch(name)):
            return None
        rest = f"{match['before'].rstrip(_PUNCTUATION)}_{match['after'].strip(_PUNCTUATION)}".strip("_")
        steps.setdefault(float(match["number"]), {})[k] = rest
    times = sorted(steps)
    each = [
        next(((rest, k) for k, rest in steps[time].items())) if len(steps[time]) == 1 else _as_vector(steps[time])
        for time in times
    ]
    found = [step for step in each if step is not None]
    if len(found) != len(times) or len(times) < 2 or len({(name, np.ndim(parts)) for name, parts in found}) > 1:
        return None
    return found[0][0], np.array([parts for _, parts in found]), np.array(times)


def _by_time(table: TextTable, points: Floats, values: Floats, row_times: Floats, name: str) -> ScatteredSamples:
    """A series from a row for each position at each time. A position with no row at some time is missing then."""
    if not np.isfinite(row_times).all():
        raise FieldError(f"line {table.lines[np.argmin(np.isfinite(row_times))]} has no time; complete or remove it")
    times, step = np.unique(row_times, return_inverse=True)
    _, first_row, sorted_place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    place = np.argsort(np.argsort(first_row))[sorted_place.ravel()]  # places in the order in which they first appear
    _, unique_rows = np.unique(step * len(first_row) + place, return_index=True)
    if len(unique_rows) < len(points):
        line = table.lines[np.setdiff1d(np.arange(len(points)), unique_rows)[0]]
        raise FieldError(f"line {line} repeats the position and the time of an earlier line; remove one of them")
    check_memory(2 * len(times) * len(first_row) * values[0].nbytes)
    series = np.full((len(times), len(first_row), *values.shape[1:]), np.nan)
    series[step, place] = values
    return ScatteredSamples(points[np.sort(first_row)], series, name, times)
