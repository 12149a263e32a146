"""East and north components, on a globe centred at the origin with its north pole on the z axis."""

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin.arrays import Floats, Location
from mmf_plugin.errors import FieldError, MeshError
from mmf_plugin.hosts import Host, adapter
from mmf_plugin.model import doubts
from mmf_plugin.model.globe.gridded import CURVILINEAR, on_vertices
from mmf_plugin.model.globe.places import angles_of
from mmf_plugin.model.values import real_numbers

_ALONG_THE_GRID = re.compile(r"^grid_|(^|_)[xy](_|$)")
"""The CF standard names for components along a grid's own axes, such as x_wind and x_sea_water_velocity."""


def from_east_north(mesh: Any, east: ArrayLike | str, north: ArrayLike | str) -> Floats:
    """3D vectors from their components: arrays or attributes on the vertices or faces, after any time axis.

    On a `globe_mesh` the arrays may also have the grid's shape, (lat, lon) or (time, lat, lon). An xarray
    is placed by its own coordinates, in whatever order it has them, and is refused if they are staggered.
    Each vertex of a row at a pole is read at its own column's longitude. A pole that is a single vertex is read
    at longitude atan2(y, x), which is 0 on the axis.
    """
    host = adapter(mesh)
    _check_directions(host, east)
    eastward, northward = (_flattened(host, each) for each in (east, north))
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


def _check_directions(host: Host, east: Any) -> None:
    """On a curvilinear grid, a model's own x and y components are not east and north."""
    name = str(getattr(east, "attrs", {}).get("standard_name"))
    if _ALONG_THE_GRID.search(name) and getattr(host.mesh, "metadata", {}).get(CURVILINEAR):
        raise FieldError(
            f"{name!r} runs along the grid's own axes; turn the components to east and north first, and drop that "
            "standard_name from their attrs"
        )


def _flattened(host: Host, given: Any) -> Floats:
    """A component with one row for each vertex or face. On a mesh from a file, only its size tells a grid."""
    values = _values(host, on_vertices(host, real_numbers(given) if isinstance(given, list) else given))
    is_grid = values.ndim > 1 and values.shape[-2] * values.shape[-1] == len(host.geometry()[0]) > values.shape[-1]
    return values.reshape(*values.shape[:-2], -1) if is_grid else values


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
    places = cells.gather(places) if len(vertices) != rows == cells.count else places
    lat, lon = angles_of(places, faces if rows == len(vertices) else None)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros(rows)], axis=1)
    return east, np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], axis=1)
