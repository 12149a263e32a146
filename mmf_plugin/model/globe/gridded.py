"""Arrays in the shape of a grid, as one row for each vertex. An xarray goes by its own coordinates."""

import re
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.errors import FieldError
from mmf_plugin.hosts import Host
from mmf_plugin.model.globe.places import ON_AXIS, angles_of, degrees_of, unit_vectors

SHAPE = "grid_shape"
AXES = "grid_axes"
CURVILINEAR = "grid_is_curvilinear"
"""The entries of a `globe_mesh`'s metadata. The axes are the names that xarray gave the grid's two dimensions."""

# As in lat, latitude, rlat, XLAT, TLONG, nav_lon, lon_u and geolon.
_LATITUDE = r"(\b|_)(\w|geo)?lat(itude)?\w?(\b|_)"
_LONGITUDE = r"(\b|_)(\w|geo)?lon(gitude)?\w?(\b|_)"

_SAME_PLACE = 0.05
"""Of the median edge. Single precision is off by 5e-7 radians, or 3 m on the Earth; a staggered grid by half a cell."""


def on_vertices(host: Host, given: Any) -> Any:
    """Values on a grid with the grid's two axes as one, after any steps and before any components.

    Anything else is returned as it is.
    """
    metadata = getattr(host.mesh, "metadata", {})
    if hasattr(given, "coords"):
        if candidates := list(_coordinates(given, metadata.get(AXES, ()))):
            return _by_coordinates(host, given, candidates)
        if {*metadata.get(AXES, [None])} <= {*given.dims}:
            given = _grid_last(given, metadata[AXES])
    grid = tuple(metadata.get(SHAPE, ()))
    shape = getattr(given, "shape", ())
    if not grid or grid[0] * grid[1] != len(host.geometry()[0]):
        return given
    for components in ((), (3,)):
        steps = shape[: -2 - len(components)]
        if shape == (*steps, *grid, *components):
            return np.asanyarray(given).reshape(*steps, -1, *components)
    if shape[-2:] == grid[::-1]:
        raise FieldError(f"the values have shape {shape}, but the grid is (lat, lon) = {grid}; transpose them")
    return given


def _coordinates(given: Any, axes: tuple[str, ...]) -> Iterator[tuple[Any, Any]]:
    """The pairs of coordinates that may be the latitudes and longitudes of a grid. A rotated grid has two."""

    def named(pattern: str, units: str, axis: tuple[str, ...]) -> list[Any]:
        return [
            values
            for name, values in given.coords.items()
            if re.search(pattern, f"{name} {values.attrs.get('standard_name')}", re.IGNORECASE)
            or str(values.attrs.get("units")).lower().startswith(units)
            or name in axis
        ]

    for lat, lon in product(named(_LATITUDE, "degrees_n", axes[:1]), named(_LONGITUDE, "degrees_e", axes[1:])):
        if lat.ndim == lon.ndim and len({*lat.dims, *lon.dims}) == 2:
            yield lat, lon


def _grid_last(given: Any, axes: tuple[str, ...]) -> Any:
    """With the grid's dimensions last, unless three components follow them."""
    has_components = given.ndim > 2 and given.shape[-1] == 3 and {*given.dims[-3:-1]} == {*axes}
    return given.transpose(..., *axes, *given.dims[-1:] * has_components)


def _by_coordinates(host: Host, given: Any, candidates: list[tuple[Any, Any]]) -> Any:
    vertices, faces = host.geometry()
    wanted = _places(*angles_of(np.asarray(vertices, float), faces))
    tolerance = _SAME_PLACE * float(np.median(rowwise.lengths(wanted[faces[:, 0], :3] - wanted[faces[:, 1], :3])))
    for lat, lon in candidates:
        axes = tuple(dict.fromkeys((*lat.dims, *lon.dims)))
        angles = [degrees_of(lat), degrees_of(lon.transpose(*axes, missing_dims="ignore"))]
        angles = list(np.meshgrid(*angles, indexing="ij")) if lat.ndim == 1 else angles
        if (rows := _rows_at(wanted, _places(*np.radians(angles).reshape(2, -1)), tolerance)) is not None:
            values = _grid_last(given, axes)
            axis = values.dims.index(axes[0])
            return np.asarray(values).reshape(*values.shape[:axis], -1, *values.shape[axis + 2 :]).take(rows, axis)
    lat, lon = candidates[0]
    raise FieldError(
        f"the coordinates {lat.name!r} and {lon.name!r} of the values do not include the mesh's vertices, as on a "
        "staggered grid; bring the values to the mesh's coordinates with xarray's interp, or make the mesh from theirs"
    )


def _places(lat: Floats, lon: Floats) -> Floats:
    """Points on the unit sphere, with two more columns that tell the copies of a pole apart by their longitudes."""
    is_pole = np.cos(lat) < ON_AXIS
    tags = ON_AXIS * is_pole * np.array([np.cos(lon), np.sin(lon)])
    return np.column_stack([unit_vectors(np.where(is_pole, np.copysign(np.pi / 2, lat), lat), lon), *tags])


def _rows_at(wanted: Floats, present: Floats, tolerance: float) -> Ints | None:
    """The row of `present` that is at each wanted place, or None if some place has none."""
    if wanted.shape == present.shape and np.abs(wanted - present).max() < 1e-9:
        return np.arange(len(wanted))
    known = np.flatnonzero(np.isfinite(present).all(axis=1))
    distances, rows = KDTree(present[known]).query(wanted, distance_upper_bound=tolerance)
    return known[rows] if np.isfinite(distances).all() else None
