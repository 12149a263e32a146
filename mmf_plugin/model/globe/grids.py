"""The triangle mesh of a latitude-longitude grid, or of a curvilinear one."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin import checks
from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import MeshError
from mmf_plugin.hosts import create
from mmf_plugin.model.curved_mesh import expect_repeated_vertices
from mmf_plugin.model.globe.gridded import AXES, CURVILINEAR, SHAPE
from mmf_plugin.model.globe.places import degrees_of, unit_vectors

if TYPE_CHECKING:
    import trimesh

_SAME = 1e-3
"""Angles this close, as a share of the grid's spacing, are the same; single precision is well within it."""
_ONE_MORE_ROW = 1.5
"""A gap at the seam or at a pole is closed if it is under this many spacings."""
_BYTES_PER_POINT = 400
"""At the peak: a point has 72 bytes of mesh, of which there are five copies while it is built and checked."""


def globe_mesh(lat: ArrayLike, lon: ArrayLike, radius: float = 1) -> "trimesh.Trimesh":
    """A mesh wound outward, with one vertex for each grid point in the order of a (lat, lon) array's `ravel()`.

    So `values.reshape(len(lat), len(lon))` puts a result at the vertices back on the grid. Longitudes that go all
    the way round are joined, and a global grid that stops one row short of a pole is closed there. A repeated
    meridian and the rows at the poles keep all their vertices, which the filters treat as one point.

    Args:
        lat: the latitudes, rising or falling, or a 2-D array of them for a curvilinear grid. They are in degrees,
            unless an xarray's `units` say radians.
        lon: the longitudes, likewise. A region may cross any meridian, even if its columns are sorted.
        radius: in the unit of length that the results should have, such as 6.371e6 for metres.
    """
    radius = checks.positive("radius", np.asarray(radius).item() if np.ndim(radius) == 0 else radius)
    axes = tuple(dict.fromkeys((*getattr(lat, "dims", ()), *getattr(lon, "dims", ()))))
    if len(axes) == np.ndim(lat) == np.ndim(lon) == 2 and hasattr(lon, "dims"):
        lon = cast(Any, lon).transpose(*axes)
    latitudes, longitudes = _checked(degrees_of(lat), degrees_of(lon))
    count = latitudes.size * (longitudes.size if latitudes.ndim == 1 else 1)
    memory.check(
        _BYTES_PER_POINT * count, f"a grid of {count:,} points", "Take a region, or every other row and column"
    )

    is_curvilinear = False
    if latitudes.ndim == 1:
        points, triangles = _of_parallels(latitudes, longitudes)
    elif (latitudes == latitudes[:, :1]).all() and (longitudes == longitudes[0]).all():
        points, triangles = _of_parallels(latitudes[:, 0], longitudes[0])
    elif (latitudes == latitudes[0]).all() and (longitudes == longitudes[:, :1]).all():
        points, triangles = _of_parallels(latitudes[0], longitudes[:, 0])
        points, triangles = points.transpose(1, 0, 2), np.arange(count).reshape(latitudes.shape).T.ravel()[triangles]
    else:
        points = unit_vectors(np.radians(latitudes), np.radians(longitudes))
        triangles = _of_curvilinear(points)
        is_curvilinear = True
    mesh: Any = create(radius * points.reshape(-1, 3), np.ascontiguousarray(triangles), {})
    mesh.metadata |= {SHAPE: points.shape[:2], CURVILINEAR: is_curvilinear} | ({AXES: axes} if len(axes) == 2 else {})
    expect_repeated_vertices(mesh.vertices, mesh.faces)
    return mesh


def _checked(latitudes: Floats, longitudes: Floats) -> tuple[Floats, Floats]:
    are_axes = latitudes.ndim == longitudes.ndim == 1
    is_grid = latitudes.ndim == 2 and latitudes.shape == longitudes.shape
    if not (are_axes or is_grid) or min(*latitudes.shape, *longitudes.shape) < 2:
        raise MeshError(
            f"lat and lon have shapes {latitudes.shape} and {longitudes.shape}; give two 1-D arrays, or two 2-D "
            "arrays of one shape, with at least two rows and two columns"
        )
    if not (np.isfinite(latitudes).all() and np.isfinite(longitudes).all()):
        raise MeshError("some of lat and lon are missing; fill them in, or take a part of the grid that has them all")
    if (highest := np.abs(latitudes).max()) > 90 + _SAME:
        raise MeshError(f"lat reaches {highest:g} degrees; give the latitudes first, from -90 to 90")
    return latitudes, longitudes


def _of_parallels(latitudes: Floats, longitudes: Floats) -> tuple[Floats, Ints]:
    """The points (rows, columns, 3) and the triangles of a grid whose rows are parallels."""
    if not _is_monotonic(longitudes):
        longitudes = np.unwrap(longitudes, period=360)
    for name, values in (("lat", latitudes), ("lon", longitudes)):
        if not _is_monotonic(values):
            raise MeshError(f"{name} must rise or fall from first to last, with no repeats; sort the grid by it")
    row_spacing = np.abs(np.diff(latitudes))[[0, -1]]
    is_pole = np.abs(latitudes) > 90 - _SAME * row_spacing.min()
    latitudes = np.where(is_pole, 90 * np.sign(latitudes), latitudes)
    columns, repeats, is_global = _round_the_globe(longitudes)

    points = unit_vectors(*np.radians(np.meshgrid(latitudes, longitudes, indexing="ij")))
    if repeats:
        points[:, -1] = points[:, 0]
    index = np.arange(len(latitudes) * len(longitudes)).reshape(len(latitudes), -1)
    faces = [_bands(index[:, columns], is_pole)]
    for row, row_gap, sense in zip((0, -1), row_spacing, (-1, 1), strict=True):
        if is_global and 0 < 90 - abs(latitudes[row]) < _ONE_MORE_ROW * row_gap:
            faces.append(_cap(index[row, columns[:-1]])[:, ::sense])
    # As built, the faces wind outward if both coordinates rise or both fall.
    outward = (latitudes[-1] > latitudes[0]) == (longitudes[-1] > longitudes[0])
    triangles = np.concatenate(faces)[:, :: 1 if outward else -1]
    if not len(triangles):
        raise MeshError("lat holds only the poles, so the grid has no area; give at least one latitude between them")
    return points, triangles


def _round_the_globe(longitudes: Floats) -> tuple[Ints, bool, bool]:
    """The columns in the order in which they are joined; whether the last repeats the first; whether they close.

    The gaps between columns go round a circle. One that is far wider than any other is the outside of a region.
    """
    gaps = np.abs(np.diff(longitudes))
    seam = 360 - gaps.sum()
    if seam < -_SAME * np.median(gaps):
        raise MeshError(f"lon covers {360 - seam:g} degrees, so the grid overlaps itself; drop the repeated columns")
    repeats = bool(seam < _SAME * np.median(gaps))
    gaps = np.append(gaps, seam)
    next_widest, widest = np.argsort(gaps, kind="stable")[-2:]
    columns = np.arange(len(longitudes))
    if len(longitudes) == 2:
        return columns, repeats, False
    if gaps[widest] >= _ONE_MORE_ROW * gaps[next_widest]:
        return np.roll(columns, -1 - widest), repeats, False
    return columns if repeats else np.append(columns, 0), repeats, True


def _of_curvilinear(points: Floats) -> Ints:
    """The triangles of a grid (rows, columns, 3). Two opposite sides that are one more cell apart are joined."""
    index = np.arange(points[..., 0].size).reshape(points.shape[:2])
    for axis in range(2):
        lines = np.moveaxis(points, axis, 0)
        seam = rowwise.lengths(lines[-1] - lines[0])
        spacing = np.maximum(rowwise.lengths(lines[1] - lines[0]), rowwise.lengths(lines[-1] - lines[-2]))
        overlaps = (rowwise.lengths(lines[[-1, -2]] - lines[0]) <= _SAME * spacing).all(axis=1).any()
        if len(lines) > 3 and not overlaps and (seam < _ONE_MORE_ROW * spacing).all():
            index = np.concatenate([index, index.take([0], axis)], axis)
    triangles = _bands(index, np.zeros(len(index), bool))
    is_outward = np.linalg.det(points.reshape(-1, 3)[triangles]).sum() > 0
    return triangles[:, :: 1 if is_outward else -1]


def _is_monotonic(values: Floats) -> bool:
    return bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())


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
