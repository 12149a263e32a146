"""Between latitudes and longitudes, and points on a globe whose north pole is on the z axis."""

from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats, Ints

ON_AXIS = 1e-6
"""A vertex this near the axis, as a share of the radius, is a pole: single precision puts it up to 2e-7 away."""


def degrees_of(given: Any) -> Floats:
    """Angles as doubles in degrees, which they are unless xarray's or netCDF's `units` say radians."""
    units = getattr(given, "attrs", {}).get("units", getattr(given, "units", ""))
    values: Floats = np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    return np.degrees(values) if str(units).lower().startswith("rad") else values


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    """From radians. cos(pi / 2) rounds to 6e-17 and not to 0, so the copies of a pole still tell their longitudes."""
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def angles_of(points: Floats, faces: Ints | None = None) -> tuple[Floats, Floats]:
    """Latitudes and longitudes in radians. With a mesh's faces, each copy of a pole gets its own column's longitude."""
    x, y, z = points.T
    lon = np.arctan2(y, x)
    on_axis = np.hypot(x, y) < ON_AXIS * np.abs(z)
    for pole in (on_axis & (z > 0), on_axis & (z < 0)):
        if faces is not None and pole.sum() > 2:
            lon[pole] = _pole_longitudes(points, faces, pole, lon)
    return np.arctan2(z, np.hypot(x, y)), lon


def _pole_longitudes(vertices: Floats, faces: Ints, pole: np.ndarray, lon: Floats) -> Floats:
    """The longitude of each copy of a pole, which is that of its neighbour on the same meridian.

    A copy's own x and y are mere rounding. They may give its longitude, or the opposite one (cos 90 degrees is
    negative in single precision), or nothing at all. But each copy has one or two neighbours off the pole, and in
    a grid the one on its meridian is always the same distance away in the numbering.
    """
    edges = np.concatenate([faces[:, pair] for pair in ([0, 1], [1, 2], [2, 0], [1, 0], [2, 1], [0, 2])])
    copy, neighbour = np.unique(edges[pole[edges[:, 0]] & ~pole[edges[:, 1]]], axis=0).T
    if not len(copy):
        return lon[pole]
    result = lon.copy()
    if np.ptp(np.sin(2 * lon[pole])) + np.ptp(np.cos(2 * lon[pole])) > 1e-3 and vertices[pole, :2].any(axis=1).all():
        # The rounding has kept each copy's direction, up to one sign that the neighbours decide.
        if np.cos(lon[copy] - lon[neighbour]).mean() < 0:
            result[pole] += np.pi
        return result[pole]
    offsets, counts = np.unique(neighbour - copy, return_counts=True)
    # Where two offsets are as common, the meridian's is a whole row of the grid, or else the next index.
    is_row = np.isin(np.abs(offsets), (1, pole.sum()))
    offset = offsets[np.lexsort((is_row, counts + is_row))[-1]]
    return lon[np.clip(np.flatnonzero(pole) + offset, 0, len(lon) - 1)]
