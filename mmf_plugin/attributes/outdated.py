"""Which stored results an edit of the mesh has made wrong."""

import re
from collections.abc import Collection

import numpy as np

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.attributes.connectivity import same_connectivity
from mmf_plugin.errors import listed, warn

_FOLLOWS_WINDING = re.compile(r".+_(curl|stream_function|e[23]|div_e2)")
_FOLLOWS_SIZE = re.compile(
    r".+_(div(_e[12])?|curl|potential(_of_h)?|stream_function|gradient|derivative|velocity|speed)"
)
_RESIZED = 0.01  # of the area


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
    from mmf_plugin.core.mesh import halfedges

    pieces = halfedges.components(old.max() + 1, old.ravel(), halfedges.heads(old))[old[:, 0]]
    return bool((2 * np.bincount(pieces, turned) > np.bincount(pieces)).any())


def _winding(faces: Ints) -> Ints:
    return np.sign(faces - np.roll(faces, 1, axis=1)).prod(axis=1)


def _area(vertices: Floats, faces: Ints) -> float:
    a, b, c = np.nan_to_num(vertices, posinf=0, neginf=0)[faces.T]
    return float(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2)
