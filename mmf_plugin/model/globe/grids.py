"""The triangle mesh of a latitude-longitude grid."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin import checks
from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.errors import MeshError
from mmf_plugin.hosts import create
from mmf_plugin.model.curved_mesh import expect_repeated_vertices

if TYPE_CHECKING:
    import trimesh

_SAME = 1e-3
"""Angles this close, as a share of the grid's spacing, are the same; single precision is well within it."""
_ONE_MORE_ROW = 1.5
"""A gap at the seam or at a pole is closed if it is under this many spacings."""


def globe_mesh(lat: ArrayLike, lon: ArrayLike, radius: float = 1) -> "trimesh.Trimesh":
    """A mesh wound outward, with one vertex for each grid point in the order of a (lat, lon) array's `ravel()`.

    So `values.reshape(len(lat), len(lon))` puts a result at the vertices back on the grid. Longitudes that go all
    the way round are joined, and a global grid that stops one row short of a pole is closed there. A repeated
    meridian and the rows at the poles keep all their vertices, which the filters treat as one point.

    Args:
        lat: the latitudes in degrees, rising or falling. Any 1-D array will do, xarray's too.
        lon: the longitudes in degrees, rising or falling. They may cross the date line.
        radius: in the unit of length that the results should have, such as 6.371e6 for metres.
    """
    radius = checks.positive("radius", np.asarray(radius).item() if np.ndim(radius) == 0 else radius)
    latitudes = _axis("lat", lat)
    longitudes = _axis("lon", lon)
    row_spacing = np.abs(np.diff(latitudes))[[0, -1]]
    if np.abs(latitudes).max() > 90 + _SAME * row_spacing.min():
        raise MeshError(f"lat reaches {np.abs(latitudes).max():g} degrees; give the latitudes first, from -90 to 90")
    is_pole = np.abs(latitudes) > 90 - _SAME * row_spacing.min()
    latitudes[is_pole] = 90 * np.sign(latitudes[is_pole])

    spacing = np.abs(np.diff(longitudes)).max()
    seam = 360 - abs(longitudes[-1] - longitudes[0])
    if seam < -_SAME * spacing:
        raise MeshError(f"lon covers {360 - seam:g} degrees, so the grid overlaps itself; drop the repeated columns")
    repeats = seam < _SAME * spacing
    wraps = not repeats and seam < _ONE_MORE_ROW * spacing and len(longitudes) > 2

    index = np.arange(len(latitudes) * len(longitudes)).reshape(len(latitudes), -1)
    vertices = radius * _unit_vectors(latitudes, longitudes)
    if repeats:
        vertices[index[:, -1]] = vertices[index[:, 0]]
    faces = [_bands(np.column_stack([index, index[:, 0]]) if wraps else index, is_pole)]
    for row, row_gap, sense in zip((0, -1), row_spacing, (-1, 1), strict=True):
        if (wraps or repeats) and 0 < 90 - abs(latitudes[row]) < _ONE_MORE_ROW * row_gap:
            faces.append(_cap(index[row, : len(longitudes) - int(repeats)])[:, ::sense])
    # As built, the faces wind outward if both coordinates rise or both fall.
    outward = (latitudes[-1] > latitudes[0]) == (longitudes[-1] > longitudes[0])
    triangles = np.concatenate(faces)[:, :: 1 if outward else -1]
    if not len(triangles):
        raise MeshError("lat holds only the poles, so the grid has no area; give at least one latitude between them")
    mesh: Any = create(vertices, np.ascontiguousarray(triangles), {})
    mesh.metadata["grid_shape"] = index.shape
    expect_repeated_vertices(mesh.vertices, mesh.faces)
    return mesh


def _axis(name: str, given: ArrayLike) -> Floats:
    """A grid's coordinates along one axis as doubles, with longitudes unwrapped."""
    values: Floats = np.ma.filled(np.ma.array(given, dtype=float, copy=True), np.nan)
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise MeshError(
            f"{name} must be at least two finite angles in degrees, as a 1-D array, but has shape {values.shape}; "
            "of a 2-D grid, pass lat[:, 0] and lon[0]"
        )
    if name == "lon" and not _is_monotonic(values):
        values = np.unwrap(values, period=360)
    if not _is_monotonic(values):
        raise MeshError(f"{name} must rise or fall from first to last, with no repeats; sort the grid by it")
    return values


def _is_monotonic(values: Floats) -> bool:
    return bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())


def _unit_vectors(latitudes: Floats, longitudes: Floats) -> Floats:
    """cos(90 degrees) rounds to 6e-17 and not to 0, so the copies of a pole still tell their longitudes."""
    lat, lon = np.radians(np.meshgrid(latitudes, longitudes, indexing="ij")).reshape(2, -1)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _bands(index: Ints, is_pole: np.ndarray) -> Ints:
    """Two triangles for each cell of a (rows, columns) grid of vertices, or one where the cell touches a pole."""
    here, east = index[:-1, :-1], index[:-1, 1:]
    north, north_east = index[1:, :-1], index[1:, 1:]
    lower = np.stack([here, east, north_east], axis=-1)[~is_pole[:-1]]
    upper = np.stack([here, north_east, north], axis=-1)[~is_pole[1:]]
    faces = [lower.reshape(-1, 3), upper.reshape(-1, 3)]
    if index[0, 0] != index[0, -1]:  # that leaves one copy of each pole unused; a face with no area keeps it in
        faces += [np.array([[here[0, -1], east[0, -1], north_east[0, -1]]])] * int(is_pole[0])
        faces += [np.array([[here[-1, 0], north_east[-1, 0], north[-1, 0]]])] * int(is_pole[-1])
    return np.concatenate(faces)


def _cap(ring: Ints) -> Ints:
    """Triangles that close a ring with no new vertex: cut off every other corner, and repeat on what is left."""
    triangles = []
    while len(ring) > 2:
        closed = np.append(ring, ring[0])
        middles = np.arange(1, len(ring), 2)
        triangles.append(np.column_stack([closed[middles - 1], closed[middles], closed[middles + 1]]))
        ring = ring[::2]
    return np.concatenate(triangles)
