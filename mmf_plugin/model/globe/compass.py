"""East and north components, on a globe centred at the origin with its north pole on the z axis."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.errors import FieldError, MeshError
from mmf_plugin.hosts import Host, adapter
from mmf_plugin.model import doubts
from mmf_plugin.model.values import real_numbers

_ON_AXIS = 1e-6
"""A vertex this near the axis, as a share of the radius, is a pole: single precision puts it up to 2e-7 away."""


def from_east_north(mesh: Any, east: ArrayLike | str, north: ArrayLike | str) -> Floats:
    """3D vectors from their components: arrays or attributes on the vertices or faces, after any time axis.

    On a `globe_mesh` the arrays may also have the grid's shape, (lat, lon) or (time, lat, lon), and be xarray's.
    Each vertex of a row at a pole is read at its own column's longitude. A pole that is a single vertex is read
    at longitude atan2(y, x), which is 0 on the axis.
    """
    host = adapter(mesh)
    eastward, northward = (_flattened(mesh, host, _values(host, _grid_last(each))) for each in (east, north))
    if eastward.shape != northward.shape or not eastward.ndim:
        raise FieldError(
            f"east has shape {eastward.shape} and north {northward.shape}; give one of each per vertex or face"
        )
    to_east, to_north = _directions(host, eastward.shape[-1])
    eastward, northward = doubts.unmarked_components(eastward, northward)
    return eastward[..., None] * to_east + northward[..., None] * to_north


def to_east_north(mesh: Any, vectors: ArrayLike | str) -> tuple[Floats, Floats]:
    """The east and north components of 3D vectors on the vertices or faces."""
    host = adapter(mesh)
    values = _values(host, vectors)
    if values.ndim < 2 or values.shape[-1] != 3:
        raise FieldError(f"the field has shape {values.shape}, but this needs 3D vectors")
    to_east, to_north = _directions(host, values.shape[-2])
    return (values * to_east).sum(axis=-1), (values * to_north).sum(axis=-1)


def _values(host: Host, given: Any) -> Floats:
    if isinstance(given, str):
        on: Location = "faces" if host.has(given, "faces") and not host.has(given, "vertices") else "vertices"
        given = host.read(given, on) if on == "vertices" else host.cells().pick(host.read(given, on))
    return real_numbers(given if np.asarray(given).dtype != object else np.asarray(given, float))


def _grid_last(given: Any) -> Any:
    """An xarray with its latitude and longitude last and in that order; anything else as it is."""
    dimensions = getattr(given, "dims", ())
    grid = [name for start in ("lat", "lon") for name in dimensions if str(name).lower().startswith(start)]
    return given.transpose(..., *grid) if len(grid) == 2 else given


def _flattened(mesh: Any, host: Host, values: Floats) -> Floats:
    """Values on a (lat, lon) grid as one row for each vertex; anything else as it is."""
    vertices, faces = host.geometry()
    if values.ndim < 2 or values.shape[-1] in (len(vertices), len(faces)):
        return values
    if values.shape[-2] * values.shape[-1] != len(vertices) or values.shape[-1] == 1:
        return values
    grid = tuple(getattr(mesh, "metadata", {}).get("grid_shape", values.shape[-2:]))
    if values.shape[-2:] != grid:
        raise FieldError(
            f"the components have shape {values.shape}, but the grid is (lat, lon) = {grid}; transpose them"
        )
    return values.reshape(*values.shape[:-2], -1)


def _directions(host: Host, rows: int) -> tuple[Floats, Floats]:
    """The (rows, 3) unit vectors to the east and to the north, at the vertices or at the faces' centres."""
    vertices, faces = host.geometry()
    cells = host.cells()
    if rows not in (len(vertices), len(faces), cells.count):
        raise FieldError(
            f"the field has {rows} rows, but the mesh has {len(vertices)} vertices and {cells.count} faces"
        )
    vertices = np.asarray(vertices, float)
    radii = np.linalg.norm(vertices[np.unique(faces)], axis=1)
    if radii.min() < 0.8 * radii.max():
        raise MeshError(
            f"east and north need a globe centred at the origin, but the vertices lie from {radii.min():.3g} "
            f"to {radii.max():.3g} away from it; move the mesh there first"
        )
    places = vertices if rows == len(vertices) else vertices[faces].mean(axis=1)
    x, y, z = (cells.gather(places) if len(vertices) != rows == cells.count else places).T
    lon = np.arctan2(y, x)
    lat = np.arctan2(z, np.hypot(x, y))
    if rows == len(vertices):
        on_axis = np.hypot(x, y) < _ON_AXIS * np.abs(z)
        for pole in (on_axis & (z > 0), on_axis & (z < 0)):
            if pole.sum() > 2:
                lon[pole] = _pole_longitudes(vertices, faces, pole, lon)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros(rows)], axis=1)
    return east, np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], axis=1)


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
