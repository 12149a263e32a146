"""Numbers that stand for "no data", such as 1e20 in model output, or -9999 and -10000 in maps."""

import re

import numpy as np

from mmf_plugin.arrays import Floats

_USUAL = re.compile(r"-?9{3,}(\.9+)?|-10{3,}|10{5,}|-?3276[78]|65535|-?214748364[78]|-7777|-8888")
_HUGE = 9e9
"""Fill values from here up are too many to list: 1e10, 1e20, 9.97e36 (netCDF's), the largest float."""
_CLEAR_GAP = 2.0
"""A marker lies this many times the range of the data away from it, as -999 does from times of up to 400 ms."""
_HUGE_GAP = 1e4
"""The same for a huge number, which has no telling digits, and may be the peak of a field that spans many decades."""
_MOST_MARKERS = 4
"""A table that was merged from several sources has a few. More huge numbers than this are data."""


def without_markers(table: Floats) -> tuple[Floats, list[float]]:
    """A (rows, steps, components) table with NaN for each marker, and the markers.

    Each step is judged alone, since another may have far larger values. A marker of one step is a marker in all.
    """
    lowest, highest = (most.reduce([most.reduce(part, axis=1) for part in table.T]) for most in (np.fmin, np.fmax))
    suspects = [step for step in range(len(lowest)) if _looks_like(lowest[step]) or _looks_like(highest[step])]
    # A step that is missing as a whole shows only beside the others.
    parts = [table[:, step] if lowest[step] < highest[step] else np.append(lowest, highest) for step in suspects]
    markers = sorted({marker for part in parts for marker in _markers_among(part)})
    return (np.where(np.isin(table, markers), np.nan, table) if markers else table), markers


def _markers_among(values: Floats) -> list[float]:
    """The outermost values that look like markers and lie far outside all the others."""
    distinct = np.unique(values[np.isfinite(values)])
    outer: list[float] = []
    while len(distinct) > 1 and len(outer) < _MOST_MARKERS:
        ends = [end for end in (0, -1) if _looks_like(distinct[end])]
        if not ends:
            break
        end = max(ends, key=lambda end: abs(distinct[end]))
        outer.append(float(distinct[end]))
        distinct = distinct[1:] if end == 0 else distinct[:-1]
    return [marker for marker in outer if _is_apart(marker, distinct)]


def _looks_like(number: float) -> bool:
    """In single precision, -999.9 has seven good digits."""
    return bool(_HUGE <= abs(number) < np.inf or any(_USUAL.fullmatch(f"{number:.{n}g}") for n in (7, 10)))


def _is_apart(marker: float, data: Floats) -> bool:
    """Whether a number lies far from sorted data. Beside data of one value it may be a step, unless it is huge."""
    gap = np.abs(data[[0, -1]] - marker).min()
    if abs(marker) >= _HUGE:
        return bool(gap > _HUGE_GAP * np.abs(data[[0, -1]]).max() > 0)
    return bool(gap > _CLEAR_GAP * (data[-1] - data[0]) > 0)
