"""Numbers that stand for "no data", such as 1e20 in model output, or -9999 and -10000 in maps."""

import re

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.errors import counted, warn

_HUGE = 9e9
"""Fill values from here up are too many to list: 1e10, 1e20, 9.97e36 (netCDF's), the largest float."""
_USUAL = re.compile(r"-?9{3,}(\.9+)?|-10{3,}|10{5,}|-?3276[78]|65535|-?214748364[78]|-7777|-8888")
_CLEAR_GAP = 2.0
"""A marker lies this many times the range of the data away from it."""
_HUGE_GAP = 1e4
"""The same for a huge number, which has no telling digits."""


def about_markers(values: Floats) -> None:
    """Warn if the least or the greatest value looks like a marker, and lies far outside all the others."""
    for extreme in {float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))}:
        is_huge = abs(extreme) >= _HUGE
        if not (is_huge or _USUAL.fullmatch(f"{extreme:.7g}") or _USUAL.fullmatch(f"{extreme:.10g}")):
            continue
        marked = values == extreme
        others = values[~marked & ~np.isnan(values)]
        if not len(others):
            continue
        gap = np.abs(others - extreme).min()
        if gap > (_HUGE_GAP if is_huge else _CLEAR_GAP) * np.ptp(others) > 0:
            warn(
                f"The field holds {extreme:.7g} in {counted(int(marked.sum()), 'place')}, far outside its other "
                f"values ({others.min():.3g} to {others.max():.3g}). That looks like a marker for missing data, "
                "but it is analysed as a number; replace it with NaN"
            )
