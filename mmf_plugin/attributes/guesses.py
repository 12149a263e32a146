"""What an attribute's name and values say about it, since neither host records what kind of thing it is."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Ints

_COLOUR = re.compile(r"(?<![a-z])((vertex|face)?colou?rs?|rgba?)(?![a-z])|^(red|green|blue|alpha)$", re.IGNORECASE)


def is_colour(name: str, values: NDArray[Any]) -> bool:
    """Whether an attribute is a colour, or one channel of it."""
    return _COLOUR.search(name) is not None or (values.shape[1:] == (3,) and values.dtype.kind in "ub")


def is_arrow(name: str, values: NDArray[Any]) -> bool:
    """Whether an attribute is a vector in space, which has to turn with the mesh."""
    return values.shape[1:] == (3,) and values.dtype.kind in "fi" and not is_colour(name, values)


def is_tensor(name: str, values: NDArray[Any]) -> bool:
    """Whether an attribute is a 3 x 3 tensor. VTK files hold one as nine columns, but so they do other things."""
    if values.dtype.kind != "f" or values.shape[1:] != (9,):
        return values.dtype.kind == "f" and values.shape[1:] == (3, 3)
    symmetric = np.allclose(values[:, [1, 2, 5]], values[:, [3, 6, 7]], atol=0, equal_nan=True)
    return symmetric or re.search("tensor|gradient|derivative", name, re.IGNORECASE) is not None


def describes_shape(vertices: Floats, faces: Ints, name: str, values: Any) -> bool:
    """Whether an attribute holds normals under some other name, positions or colours."""
    if is_colour(name, values):
        return True
    if values.shape[1:] != (3,):
        return False
    sample = slice(None, None, max(1, len(faces) // 1000))
    corners = vertices[faces[sample]]
    with np.errstate(all="ignore"):
        at_faces = values[faces[sample]].mean(axis=1) if len(values) == len(vertices) else values[sample]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        along = np.abs(np.sum(at_faces * normals, axis=1)) / np.linalg.norm(normals, axis=1)
        is_unit_normal = (along > 0.9) & (np.linalg.norm(at_faces, axis=1) < 1.001)
        is_normal = along > 0.99 * np.linalg.norm(at_faces, axis=1)
        is_centre = np.isclose(at_faces, corners.mean(axis=1), rtol=1e-4, atol=0).all(axis=1)
    return bool(np.mean(is_normal | is_unit_normal) > 0.8 or ("cent" in name.lower() and is_centre.any()))
