"""Where to look from."""

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.viewer.figures.tiles import Shape

_TILT = 0.42
_TURN = 0.2
"""How far the camera moves up, and sideways, from square on, to show depth."""


def checked_directions(view: ArrayLike | None, up: ArrayLike | None) -> tuple[Floats | None, Floats | None]:
    """The unit vectors along `view` and `up`, where they are given."""
    towards = None if view is None else _checked(view, "view must be a direction from the mesh to the camera")
    upward = None if up is None else _checked(up, "up must be the direction that points up in the picture")
    if towards is not None and upward is not None and np.linalg.norm(np.cross(towards, upward)) < 1e-6:
        raise ValueError(f"up={up!r} lies along view={view!r}, so it cannot point up; choose one across the view")
    return towards, upward


def _checked(given: ArrayLike, rule: str) -> Floats:
    try:
        direction = np.asarray(given, float)
    except (TypeError, ValueError):
        direction = np.empty(0)
    if direction.shape != (3,) or not np.isfinite(direction).all() or not direction.any():
        raise ValueError(f"{rule}, such as (0, 0, 1), not {given!r}")
    return rowwise.unit(direction / np.abs(direction).max())


def axes(shape: Shape, towards: Floats | None = None, upward: Floats | None = None) -> Floats:
    """Rows: right, up and towards the camera, which by default faces the broadest side from a little above.

    Unless `upward` is given, up is the z axis, or y when looking along z, and by default a long shape is laid on its
    side. The view depends on the shape alone, so that two pictures of one mesh can be compared.
    """
    if towards is not None:
        return _upright(towards, upward)
    spread = np.cov(shape.points.T, aweights=shape.areas, ddof=0)
    # The small bias settles ties, as on a sphere, in favour of the world's axes. The large one looks across `upward`.
    bias = 0.01 * np.diag([2, 0, 1]) + (0 if upward is None else 1e3 * np.outer(upward, upward))
    sizes, principal = np.linalg.eigh(spread + np.trace(spread) * bias)
    right, up, towards = _upright(_better_side(shape, principal[:, 0]), upward)
    if upward is None and sizes[2] > 4 * sizes[1]:
        right = principal[:, 2] * np.copysign(1, principal[:, 2] @ right)
        up = np.cross(towards, right)
    thickness, normal = (part[..., 0] for part in np.linalg.eigh(spread))
    if thickness < 1e-4 * sizes[1] and abs(normal @ up) < 0.9:  # a plane is best seen square on
        return _upright(normal * np.copysign(1, normal @ towards), up)
    lying = upward is None and abs(towards[2]) > 0.7 and sizes[0] < 0.35 * sizes[1]  # like a ring on a table
    tilted = rowwise.unit(towards + _TILT * (-up if lying else up) + _TURN * right)
    return _upright(tilted, up if upward is None else upward)


def _better_side(shape: Shape, axis: Floats) -> Floats:
    """The outside of an open surface; or else the side to which more of the area is turned."""
    facing = shape.normals @ axis
    shares = shape.areas / shape.areas.sum()
    for lean, least in ((shares @ facing, 0.15), (shares @ np.sign(facing.round(1)), 0.05)):
        if abs(lean) > least:
            return axis * np.sign(lean)
    return axis * np.copysign(1, axis @ [0.3, -0.5, 1])


def _upright(towards: Floats, up: Floats | None = None) -> Floats:
    if up is None:
        up = np.eye(3)[1 if abs(towards[2]) > 0.9 else 2]
    right = rowwise.unit(np.cross(up, towards))
    return np.array([right, np.cross(towards, right), towards])


def extent(points: Floats, camera: Floats) -> tuple[Floats, Floats]:
    """The point to aim at, and the width and height that hold everything with a small margin."""
    seen = points @ camera.T
    low = seen.min(axis=0)
    high = seen.max(axis=0)
    size = (high - low)[:2]
    return (low + high) / 2 @ camera, size + 0.07 * size.max()
