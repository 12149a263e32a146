"""Where to look from."""

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin.arrays import Floats

TILT = np.radians(25)


def checked_direction(view: ArrayLike) -> Floats:
    """The unit vector along `view`."""
    try:
        direction = np.asarray(view, float)
    except (TypeError, ValueError):
        direction = np.empty(0)
    if direction.shape != (3,) or not np.isfinite(direction).all() or not direction.any():
        raise ValueError(f"view must be a direction from the mesh to the camera, such as (0, 0, 1), not {view!r}")
    direction = direction / np.abs(direction).max()
    return direction / np.linalg.norm(direction)


def axes(points: Floats, normals: Floats, areas: Floats, towards: Floats | None = None) -> Floats:
    """Rows: right, up and towards the camera, which by default faces the broadest side from a little above.

    Up is the z axis, or y when looking along z. By default a long shape is laid on its side.
    """
    spread = np.cov(points.T, aweights=areas, ddof=0)
    if towards is not None:
        return _upright(towards)
    # The small bias settles ties, as on a sphere, in favour of the world's axes.
    sizes, principal = np.linalg.eigh(spread + 0.01 * np.trace(spread) * np.diag([2, 0, 1]))
    towards = principal[:, 0]
    facing = np.average(normals, axis=0, weights=areas)
    towards = towards * np.copysign(1, towards @ (facing if abs(towards @ facing) > 0.1 else [0.3, -0.5, 1]))
    right, up, towards = _upright(towards)
    if sizes[2] > 4 * sizes[1]:
        right = principal[:, 2] * np.copysign(1, principal[:, 2] @ right)
        up = np.cross(towards, right)
    if np.linalg.eigvalsh(spread)[0] < 1e-4 * sizes[1]:  # a plane is best seen square on
        towards = np.linalg.eigh(spread)[1][:, 0] * np.copysign(1, np.linalg.eigh(spread)[1][:, 0] @ towards)
    else:
        towards = np.cos(TILT) * towards + np.sin(TILT) * up * (-1 if abs(towards[2]) > 0.7 else 1)
    return _upright(towards, up)


def _upright(towards: Floats, up: Floats | None = None) -> Floats:
    if up is None:
        up = np.eye(3)[1 if abs(towards[2]) > 0.9 else 2]
    right = np.cross(up, towards)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(towards, right), towards])


def extent(points: Floats, camera: Floats) -> tuple[Floats, Floats]:
    """The point to aim at, and the width and height that hold everything with a small margin."""
    seen = points @ camera.T
    low, high = seen.min(axis=0), seen.max(axis=0)
    size = (high - low)[:2]
    return (low + high) / 2 @ camera, size + 0.07 * size.max()
