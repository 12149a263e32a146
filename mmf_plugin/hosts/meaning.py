"""What an attribute's name and values say about it, since neither host records what kind of thing it is."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.errors import listed, warn
from mmf_plugin.hosts.base import neighbour_pairs, same_connectivity

_COLOUR = re.compile(r"(?<![a-z])((vertex|face)?colou?rs?|rgba?)(?![a-z])|^(red|green|blue|alpha)$", re.IGNORECASE)
_FOLLOWS_WINDING = re.compile(r".+_(curl|stream_function|e[23]|div_e2)")
_FOLLOWS_SIZE = re.compile(
    r".+_(div(_e[12])?|curl|potential(_of_h)?|stream_function|gradient|derivative|velocity|speed)"
)
_OPPOSED_SHARE = 0.02
_RESIZED = 0.01  # of the area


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


def faces_at_jumps(faces: Ints, on: Location, scalars: Floats) -> Bools:
    """The faces at which an otherwise gentle scalar leaps by over half its range, as a phase does where it wraps."""
    pairs, known = neighbour_pairs(faces, on), np.isfinite(scalars)
    pairs = pairs[known[pairs].all(axis=1)]
    steps, span = np.abs(scalars[pairs[:, 0]] - scalars[pairs[:, 1]]), np.ptp(scalars[known])
    marked = np.zeros(len(scalars), bool)
    if len(steps) and np.median(steps) < span / 10:
        marked[pairs[steps > span / 2]] = True
    if on == "faces":  # their fit draws on every face round each corner
        return np.isin(faces, faces[marked]).sum(axis=1) > 0
    return marked[faces].sum(axis=1) > 1


def lacks_sign(faces: Ints, on: Location, vectors: Floats) -> bool:
    """Whether vectors lie along their neighbours but point either way, as fibres do.

    Pairs count by their size, so that rounding where a field vanishes is not taken for fibres.
    """
    a, b = np.nan_to_num(vectors, posinf=0, neginf=0)[neighbour_pairs(faces, on).T]
    products, sizes = (a * b).sum(axis=1), np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
    opposed, parallel = products < -0.9 * sizes, np.abs(products) > 0.8 * sizes
    return bool(sizes[opposed].sum() > _OPPOSED_SHARE * sizes.sum() and sizes[parallel].sum() > sizes.sum() / 2)


def is_result(name: str, keys: Collection[tuple[Location, str]]) -> bool:
    """Whether an attribute is a filter's result that depends on the mesh's size or winding.

    Filters store on both vertices and faces, which tells their results from a user's "inlet_velocity".
    """
    stored = ("faces", name) in keys and (("vertices", name) in keys or name.startswith("frame_"))
    return stored and any(pattern.fullmatch(name) for pattern in (_FOLLOWS_SIZE, _FOLLOWS_WINDING))


def warn_of_outdated_results(
    keys: Collection[tuple[Location, str]], before: tuple[Floats, Ints], after: tuple[Floats, Ints]
) -> None:
    """Name the filters' results that an edit has made wrong by reversing the faces or resizing the mesh."""
    results = [name for on, name in keys if on == "faces" and is_result(name, keys)]
    if not results or len(before[0]) != len(after[0]) or not same_connectivity(before[1], after[1]):
        return
    for edit, affected, happened in (
        ("faces were reversed", _FOLLOWS_WINDING, _has_reversed_piece(before[1], after[1])),
        ("mesh changed size", _FOLLOWS_SIZE, abs(_area(*after) - _area(*before)) > _RESIZED * _area(*before)),
    ):
        if happened and (names := [repr(name) for name in results if affected.fullmatch(name)]):
            warn(f"the {edit}, so stored results are out of date ({listed(names)}); run the filter again")


def _has_reversed_piece(old: Ints, new: Ints) -> bool:
    """Filters follow the winding that most of a piece has, so turning a few faces changes nothing."""
    turned = _winding(old) != _winding(new)
    if not turned.any():
        return False
    from mmf_plugin.core import halfedges  # loads numba, which saving otherwise does without

    pieces = halfedges.components(old.max() + 1, old.ravel(), halfedges.heads(old))[old[:, 0]]
    return bool((2 * np.bincount(pieces, turned) > np.bincount(pieces)).any())


def _winding(faces: Ints) -> Ints:
    return np.sign(faces - np.roll(faces, 1, axis=1)).prod(axis=1)


def _area(vertices: Floats, faces: Ints) -> float:
    a, b, c = np.nan_to_num(vertices, posinf=0, neginf=0)[faces.T]
    return float(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2)
