"""East and north components, on a globe centred at the origin with its north pole on the z axis."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin.arrays import Floats, Location
from mmf_plugin.errors import FieldError, MeshError
from mmf_plugin.hosts import adapter


def from_east_north(mesh: Any, east: ArrayLike | str, north: ArrayLike | str) -> Floats:
    """3D vectors from their components: arrays or attributes on the vertices or faces, after any time axis.

    At a pole the components are read as at longitude atan2(y, x), which is 0 for a vertex on the axis.
    """
    u, v = (_values(mesh, component) for component in (east, north))
    if u.shape != v.shape or not u.ndim:
        raise FieldError(f"east has shape {u.shape} and north {v.shape}; give one of each per vertex or face")
    eastward, northward = _directions(mesh, u.shape[-1])
    return u[..., None] * eastward + v[..., None] * northward


def to_east_north(mesh: Any, vectors: ArrayLike | str) -> tuple[Floats, Floats]:
    """The east and north components of 3D vectors on the vertices or faces."""
    values = _values(mesh, vectors)
    if values.ndim < 2 or values.shape[-1] != 3:
        raise FieldError(f"the field has shape {values.shape}, but this needs 3D vectors")
    eastward, northward = _directions(mesh, values.shape[-2])
    return (values * eastward).sum(axis=-1), (values * northward).sum(axis=-1)


def _values(mesh: Any, given: ArrayLike | str) -> Floats:
    if isinstance(given, str):
        host = adapter(mesh)
        on: Location = "faces" if given in set(host.names("faces")) - set(host.names("vertices")) else "vertices"
        given = host.read(given, on)
    return np.ma.filled(np.ma.asarray(given, float), np.nan)


def _directions(mesh: Any, rows: int) -> tuple[Floats, Floats]:
    vertices, faces = adapter(mesh).geometry()
    if rows not in (len(vertices), len(faces)):
        raise FieldError(f"the field has {rows} rows, but the mesh has {len(vertices)} vertices and {len(faces)} faces")
    radii = np.linalg.norm(vertices[np.unique(faces)], axis=1)
    if radii.min() < 0.8 * radii.max():
        raise MeshError(
            f"east and north need a globe centred at the origin, but the vertices lie from {radii.min():.3g} "
            f"to {radii.max():.3g} away from it; move the mesh there first"
        )
    x, y, z = (vertices if rows == len(vertices) else vertices[faces].mean(axis=1)).T
    lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros(rows)], axis=1)
    return east, np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], axis=1)
