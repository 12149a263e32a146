"""Lines across which scattered scalars jump, as activation times do at a line of block.

Each vertex belongs to its nearest sample. Two samples whose vertices touch are on two sides of a jump if they differ by
more than their slopes, a kink and the noise explain. The line then runs half way between them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.making.neighbours import SIGNIFICANT, Planes
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh

FADING = 0.5
"""A jump shrinks to nothing at the line's tip. So a line goes on while it has this share of what it takes to start."""
STEEPEST = 1.5
"""Where samples are sparse, a jump passes for a ramp. So a line goes on across slopes this far above the usual."""
FEWEST_ON_A_SIDE = 3
"""A line needs clear jumps at this many samples on each side. Fewer would be wrong samples that happen to agree."""


@dataclass(frozen=True)
class Blocks:
    """The lines of block in one step."""

    faces: Bools
    """The faces that a line crosses."""
    lines: list[Floats]
    """Each as (n, 3) points on the flat faces, relative to the mesh's centre."""
    nearest: Ints
    """The sample nearest to each vertex."""
    variance: Floats
    """At each vertex, the squared jump times the chance that it lies on the other side."""


def find_blocks(mesh: Mesh, candidates: Ints, planes: Planes) -> Blocks | None:
    """Those of scalar samples that have no outliers left. `candidates` has the few nearest to each vertex."""
    positions = planes.neighbours.positions
    nearest = candidates[:, 0]
    first, second = nearest[mesh.edge_ends.T]

    is_clear = _jumps(planes, first, second, np.inf)[1] > 1
    jumps, clarity = _jumps(planes, first, second, STEEPEST * float(np.median(planes.steepness)))
    low, high = np.where(jumps > 0, [first, second], [second, first])
    is_cut = _in_clear_lines(mesh, is_clear, is_clear | (clarity > FADING), low, high)
    if not is_cut.any():
        return None

    # A line is as likely anywhere between two samples, so the chance grows evenly from the one to half way.
    pairs, once = np.unique(np.array([low, high])[:, is_cut], axis=1, return_index=True)
    between = sparse.csr_array((np.abs(jumps[is_cut])[once], tuple(pairs)), (len(positions),) * 2)
    own = np.repeat(nearest[:, None], candidates.shape[1], axis=1)
    across = (between + between.T)[own.ravel(), candidates.ravel()].reshape(own.shape)
    chords = positions[candidates] - positions[own]
    along = np.einsum("ni,nki->nk", mesh.points - positions[nearest], chords)
    chances = np.clip(along / np.maximum((chords**2).sum(axis=2), np.finfo(float).tiny), 0, 0.5)
    faces = rowwise.largest(is_cut[mesh.edge].reshape(-1, 3))
    return Blocks(faces, _lines(mesh, is_cut), nearest, (across**2 * chances).max(axis=1))


def _jumps(planes: Planes, first: Ints, second: Ints, steepest: float) -> tuple[Floats, Floats]:
    """What slopes up to `steepest` leave of the rise between samples; and that over what noise and a kink explain."""
    steepness = np.minimum(planes.steepness, steepest)
    slopes = rowwise.unit(planes.gradients[:, 0]) * steepness[:, None]
    chords = planes.neighbours.positions[second] - planes.neighbours.positions[first]
    jumps = planes.rise(first, second)[:, 0] - np.einsum("ni,ni->n", slopes[first] + slopes[second], chords) / 2
    kinks = np.maximum(steepness[first], steepness[second]) * rowwise.lengths(chords)
    return jumps, np.abs(jumps) / (SIGNIFICANT * 2**0.5 * planes.scatter + kinks + np.finfo(float).tiny)


def _in_clear_lines(mesh: Mesh, is_clear: Bools, is_faint: Bools, low: Ints, high: Ints) -> Bools:
    """The edges that cross a line. `low` and `high` are the samples on the two sides of each edge's jump."""
    line = halfedges.components(len(is_faint), *_links(mesh, is_faint, any_face=True))

    def samples_on(side: Ints) -> Ints:
        lines = np.unique([line[is_clear], side[is_clear]], axis=1)[0]
        return np.bincount(lines, minlength=len(line))

    return is_faint & (np.minimum(samples_on(low), samples_on(high)) >= FEWEST_ON_A_SIDE)[line]


def _links(mesh: Mesh, is_cut: Bools, any_face: bool) -> tuple[Ints, Ints]:
    """The pairs of cut edges that share a face: any, or one in which no third edge is cut."""
    edges = mesh.edge.reshape(-1, 3)
    following = np.roll(edges, -1, axis=1)
    linked = is_cut[edges] & is_cut[following] & (any_face | ~is_cut[np.roll(edges, 1, axis=1)])
    return edges[linked], following[linked]


def _lines(mesh: Mesh, is_cut: Bools) -> list[Floats]:
    """Through the middles of the cut edges, the longest first. A line ends where it forks."""
    first, second = _links(mesh, is_cut, any_face=False)
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), (len(is_cut),) * 2)
    degrees = np.bincount([*first, *second], minlength=len(is_cut))
    middles = mesh.points[mesh.edge_ends].mean(axis=1)
    is_left = degrees > 0
    lines = []
    for start in [*np.flatnonzero(degrees == 1), *np.flatnonzero(degrees == 2)]:  # ends first, and then closed loops
        if is_left[start]:
            order = depth_first_order(graph, start, directed=False, return_predecessors=False)
            is_left[order] = False
            lines.append(middles[np.append(order, start) if degrees[start] == 2 else order])
    return sorted(lines, key=len, reverse=True)
