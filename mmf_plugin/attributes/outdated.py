"""Which stored results an edit of the mesh has made wrong."""

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.attributes.connectivity import same_connectivity
from mmf_plugin.attributes.outputs import Output
from mmf_plugin.attributes.record import Record
from mmf_plugin.errors import listed, warn

_STRETCHED = 0.005
"""A change of the edges by more than this share, on average, is a change of size or shape. It is 1% of the area."""


def can_be_outdated(output: Output) -> bool:
    """Whether a filter's result depends on the mesh's size or winding."""
    return output.follows_winding or output.length_power != 0


def warn_of_outdated_results(results: Record, before: tuple[Floats, Ints], after: tuple[Floats, Ints]) -> None:
    """Name the filters' results that an edit has made wrong by reversing the faces or stretching the mesh."""
    if not results or len(before[0]) != len(after[0]) or not same_connectivity(before[1], after[1]):
        return
    if _has_reversed_piece(before[1], after[1]):
        _warn("faces were reversed", [name for name, output in results.items() if output.follows_winding])
    old, new = (_edge_lengths(vertices, before[1]) for vertices, _ in (before, after))
    if np.abs(new - old).sum() > _STRETCHED * old.sum():
        _warn("mesh changed size or shape", [name for name, output in results.items() if output.length_power])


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


def _edge_lengths(vertices: Floats, faces: Ints) -> Floats:
    corners = np.nan_to_num(vertices, posinf=0, neginf=0)[faces]
    return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
