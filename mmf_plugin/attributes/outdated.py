"""Which stored results an edit of the mesh has made wrong."""

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.attributes.connectivity import same_connectivity
from mmf_plugin.attributes.outputs import Output
from mmf_plugin.attributes.record import Record
from mmf_plugin.errors import listed, warn

_RESIZED = 0.01
"""A change of the area by more than this share is a change of size."""


def can_be_outdated(output: Output) -> bool:
    """Whether a filter's result depends on the mesh's size or winding."""
    return output.follows_winding or output.length_power != 0


def warn_of_outdated_results(results: Record, before: tuple[Floats, Ints], after: tuple[Floats, Ints]) -> None:
    """Name the filters' results that an edit has made wrong by reversing the faces or resizing the mesh."""
    if not results or len(before[0]) != len(after[0]) or not same_connectivity(before[1], after[1]):
        return
    if _has_reversed_piece(before[1], after[1]):
        _warn("faces were reversed", [name for name, output in results.items() if output.follows_winding])
    if abs(_area(*after) - _area(*before)) > _RESIZED * _area(*before):
        _warn("mesh changed size", [name for name, output in results.items() if output.length_power])


def _warn(edit: str, names: list[str]) -> None:
    if names:
        warn(f"the {edit}, so stored results are out of date ({listed([*map(repr, names)])}); run the filter again")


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
