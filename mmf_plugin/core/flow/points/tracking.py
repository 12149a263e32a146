"""Which critical point of one step becomes which of the next.

Between two steps the field is taken to be linear in time, so its zeros trace curves through space and time (as in FTK:
Guo et al., 2021). Each cell of the lattice becomes a prism. A curve passes from one prism to another when the field at
the two ends of their link is opposed, and the net number of such passages is

    (turn along the link after - turn along it before - turn of its head in time + turn of its tail in time) / 2 pi

Summed round a cell, this is exactly the change in its winding. Whatever enters a prism therefore leaves it, and joining
each entrance to an exit gives whole curves. A curve leads from an old point to a new one, between two old ones (they
annihilate), between two new ones (they are born), or out of the surface. For a phase, the cells are the mesh's faces.
"""

from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.flow.places import Places, joined
from mmf_plugin.core.flow.points.critical import Findings
from mmf_plugin.core.flow.points.lattice import OUTSIDE
from mmf_plugin.core.flow.points.rotors import Rotors
from mmf_plugin.core.flow.points.winding import Survey, on_halfedges, turn_between, whole_turns, wrapped
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh


class Links(NamedTuple):
    """The fates of the points of two steps. Points that share a label are joined by curves."""

    before: Ints
    after: Ints
    """The label of each point of the two steps."""
    continues: Bools
    """For each label, whether it is one point that carries on. Otherwise its old points die and its new are born."""
    times: Floats
    """When that happens, from 0 at the first step to 1 at the second."""
    places: Places
    """And where."""


class _Passages(NamedTuple):
    """Each takes a unit of winding from one cell to another. A negative unit counts as going the other way."""

    sources: Ints
    targets: Ints
    times: Floats
    places: Places


class _Step(NamedTuple):
    """The cells of one step that wind, and the points that they make up."""

    cells: Ints
    places: Places
    windings: Ints
    cluster_of_cell: Ints
    cluster_of_point: Ints


def link(before: Findings, after: Findings) -> Links:
    """Follow every critical point, or for a phase every rotor, from one step to the next."""
    mesh = before.field.geometry.mesh
    known = before.field.known & after.field.known
    if before.rotors is not None and after.rotors is not None:
        passages = _between_faces(mesh, before.rotors, after.rotors)
        old, new = [_step_of_rotors(rotors) for rotors in (before.rotors, after.rotors)]
    else:
        passages = _concatenated(
            [_inside_faces(before.survey, after.survey), _across_edges(before.survey, after.survey)]
        )
        old, new = [
            _Step(*found.survey.cells, found.clusters.of_cell, found.clusters.of_point) for found in (before, after)
        ]
    return _curves(mesh, passages, old, new, known)


def _step_of_rotors(rotors: Rotors) -> _Step:
    each_alone = np.arange(len(rotors.faces))
    return _Step(rotors.faces, rotors.places, rotors.charges, each_alone, each_alone)


def _concatenated(parts: list[_Passages]) -> _Passages:
    sources, targets, times, places = zip(*parts, strict=True)
    return _Passages(np.concatenate(sources), np.concatenate(targets), np.concatenate(times), joined(places))


def _inside_faces(before: Survey, after: Survey) -> _Passages:
    """The passages through the sides of the small triangles."""
    numbering = before.numbering
    grid = numbering.lattice
    # No zero visits a face whose samples stay within one half-plane.
    reference = before.values[:, :1].conj()
    faces = np.flatnonzero(
        np.minimum((before.values * reference).real, (after.values * reference).real).min(axis=1) <= 0
    )
    values = np.stack([before.values[faces], after.values[faces]])
    (rows, links), leftward, times, shares = _through_links(
        values[..., grid.links[:, 0]], values[..., grid.links[:, 1]]
    )

    faces = faces[rows]
    left = numbering.of_triangles(faces, grid.left[links])
    right = numbering.of_triangles(faces, grid.right[links])
    on_rim = grid.right[links] < 0
    sides, steps = np.divmod(links[on_rim], grid.divisions)
    right[on_rim] = numbering.of_strips(3 * faces[on_rim] + sides, steps)
    tails, heads = grid.points[grid.links[links].T]
    return _directed(left, right, leftward, times, Places(faces, tails + shares[:, None] * (heads - tails)))


def _across_edges(before: Survey, after: Survey) -> _Passages:
    """The passages along an edge, from strip to strip or between a strip and a vertex."""
    numbering = before.numbering
    mesh = numbering.mesh
    divisions = numbering.lattice.divisions
    near = np.stack([before.near, after.near])
    far = np.stack([before.far, after.far])
    # The field changes little across most edges. Its two sides can only be opposed if some of these products are.
    rows = np.flatnonzero(((near[:, None] * far.conj()).real <= 0).any(axis=(0, 1, 3)))
    (chosen, samples), onward, times, _ = _through_links(near[:, rows], far[:, rows])

    edges = before.inner_edges[rows[chosen]]
    on_boundary = np.zeros(len(mesh.points), bool)
    on_boundary[mesh.faces.ravel()[mesh.twin < 0]] = True

    def vertex_cells(corners: Ints) -> Ints:
        vertices = mesh.faces.ravel()[corners]
        return np.where(on_boundary[vertices], OUTSIDE, numbering.of_vertices(vertices))

    ahead = np.where(samples < divisions, numbering.of_strips(edges, samples), vertex_cells(halfedges.following(edges)))
    behind = np.where(samples > 0, numbering.of_strips(edges, samples - 1), vertex_cells(edges))
    return _directed(ahead, behind, onward, times, on_halfedges(edges, samples / divisions))


def _between_faces(mesh: Mesh, before: Rotors, after: Rotors) -> _Passages:
    """The passages of rotors through the mesh's edges."""
    phasors = np.stack([before.phasors, after.phasors])
    tails, heads = mesh.edge_ends.T
    # Advancing every phase alike moves no rotor. Taking that out lets a step be any part of a cycle.
    advance = float(np.angle(np.vdot(before.phasors, after.phasors)))
    (edges,), leftward, times, shares = _through_links(phasors[:, tails], phasors[:, heads], advance)
    sides = np.flatnonzero(mesh.owns_edge)[edges]
    right = np.where(mesh.twin[sides] < 0, OUTSIDE, mesh.twin[sides] // 3)
    return _directed(sides // 3, right, leftward, times, on_halfedges(sides, shares))


def _directed(left: Ints, right: Ints, leftward: Bools, times: Floats, places: Places) -> _Passages:
    return _Passages(np.where(leftward, right, left), np.where(leftward, left, right), times, places)


def _through_links(
    tails: np.ndarray, heads: np.ndarray, advance: float = 0.0
) -> tuple[tuple[Ints, ...], Bools, Floats, Floats]:
    """The links that a zero passes through, from the (2, ...) complex field at their ends in the two steps.

    Returns their indices, whether the cell on the left gains by it, the times, and the shares of the way along them.
    """
    along = turn_between(tails, heads)
    tail_turns, head_turns = (wrapped(turn_between(*end) - advance) for end in (tails, heads))
    gains = whole_turns(along[1] - along[0] - head_turns + tail_turns)
    crossed = np.nonzero(gains)
    leftward = gains[crossed] > 0
    rewind = np.array([[1], [np.exp(-1j * advance)]])
    ends = np.stack([tails[:, gains != 0], heads[:, gains != 0]]) * rewind
    tails, heads = ends / np.abs(ends).max(axis=(0, 1))  # or their fourth powers might overflow

    # The ends are opposed at a root of the quadratic Im(conj(tail) head), and there Re(conj(tail) head) is negative.
    def at(times: Floats) -> tuple[np.ndarray, np.ndarray]:
        return tails[0] + times * (tails[1] - tails[0]), heads[0] + times * (heads[1] - heads[0])

    first, middle, last = ((tail.conj() * head).imag for tail, head in map(at, np.array([0, 0.5, 1])))
    square_term = 2 * (first + last) - 4 * middle
    linear_term = last - first - square_term
    root = np.sqrt(np.maximum(linear_term**2 - 4 * square_term * first, 0))
    # The turn along the link wraps from -pi to pi as the left cell gains, so the quadratic is then rising.
    slope = np.where(leftward, root, -root)
    with np.errstate(all="ignore"):
        times = np.where(
            linear_term * slope > 0, -2 * first / (linear_term + slope), (slope - linear_term) / (2 * square_term)
        )
    times = np.clip(np.nan_to_num(times, nan=0.5), 0, 1)
    tail_sizes, head_sizes = np.abs(at(times)) + np.finfo(float).tiny
    return crossed, leftward, times, tail_sizes / (tail_sizes + head_sizes)


def _curves(mesh: Mesh, inner: _Passages, before: _Step, after: _Step, known: Bools) -> Links:
    """Join passages into curves, and the points of the two steps to their ends.

    The clusters of the two steps are cells too, numbered downwards from `OUTSIDE`. An old one passes its windings to
    its prisms at time 0, and a new one takes them at time 1. What a cluster has no match for is its point.
    """
    old_cluster_count = before.cluster_of_cell.max(initial=-1) + 1
    first_old = OUTSIDE - 1
    first_new = first_old - old_cluster_count
    passages = _concatenated([inner, _at_step(before, first_old, 0), _at_step(after, first_new, 1)])
    count = len(passages.times)

    # Each passage has two ends: number k leaves its source, and number count + k enters its target.
    # Nothing is followed through a gap, where the field is made up.
    cells = np.concatenate([passages.sources, passages.targets])
    cells[(cells > OUTSIDE) & np.tile(~known[passages.places.faces], 2)] = OUTSIDE
    leaving, entering = _matched(cells, np.tile(passages.times, 2))
    loose = np.ones(2 * count, bool)
    loose[leaving] = loose[entering] = False

    clusters = np.concatenate([first_old - before.cluster_of_point, first_new - after.cluster_of_point])
    point_of_cluster = dict(zip(clusters.tolist(), range(len(clusters)), strict=True))
    loose_ends = np.flatnonzero(loose)
    points = np.array([point_of_cluster.get(cell, -1) for cell in cells[loose_ends].tolist()], int)
    labels = halfedges.components(
        count + len(clusters),
        np.concatenate([leaving, loose_ends[points >= 0] % count]),
        np.concatenate([entering - count, count + points[points >= 0]]),
    )
    of_passage, old, new = np.split(labels, [count, count + len(before.cluster_of_point)])
    label_count = labels.max(initial=-1) + 1
    old_counts = np.bincount(old, minlength=label_count)
    new_counts = np.bincount(new, minlength=label_count)
    continues = (old_counts == 1) & (new_counts == 1)
    continues[of_passage[loose_ends[points < 0] % count]] = False

    # A birth is at the earliest point of its curve, and a death at the latest. Of several, it is the most central.
    lateness = np.where((new_counts > old_counts)[of_passage], passages.times, -passages.times)
    positions = passages.places.on_flat_faces(mesh)
    centres = rowwise.sum_by(of_passage, positions, label_count) / np.bincount(of_passage)[:, None]
    order = np.lexsort((rowwise.lengths(positions - centres[of_passage]), lateness.round(6), of_passage))
    turning = order[np.unique(of_passage[order], return_index=True)[1]]
    return Links(old, new, continues, passages.times[turning], passages.places.some(turning))


def _at_step(step: _Step, first_cluster: int, time: int) -> _Passages:
    """The passages between a step's clusters and its prisms, one for each unit of winding."""
    units = np.repeat(np.arange(len(step.cells)), np.abs(step.windings))
    clusters = first_cluster - step.cluster_of_cell[units]
    into_prism = (step.windings[units] > 0) == (time == 0)
    return _directed(step.cells[units], clusters, into_prism, np.full(len(units), float(time)), step.places.some(units))


def _matched(cells: Ints, times: Floats) -> tuple[Ints, Ints]:
    """Pair the k-th end that leaves each cell with the k-th that enters it. The first half of the ends leave."""
    count = len(cells) // 2
    keys = []
    for half in (slice(count), slice(count, None)):
        order = np.lexsort((times[half], cells[half]))
        ranks = np.empty(count, int)
        ranks[order] = np.arange(count) - np.searchsorted(cells[half][order], cells[half][order])
        keys.append(cells[half] * count + ranks)
    _, leaving, entering = np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)
    inside = cells[leaving] != OUTSIDE
    return leaving[inside], count + entering[inside]
