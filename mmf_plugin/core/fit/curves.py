"""Creases and boundaries, fitted as curves.

Each edge is a graph over its own chord: the offset is t (1 - t) q(t), where the polynomial q passes
through the next vertices along the curve on both sides, as far as a corner allows.
"""

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.algebra.reference import Triangle
from mmf_plugin.core.fit.fitting import MAX_AMPLIFICATION, MAX_BULGE, MAX_DEGREE
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.creases import sharp_cosine
from mmf_plugin.core.mesh.manifold import Mesh

KINK = 6.0
"""A vertex that turns this many times more than both of its neighbours is a corner at any angle."""
AGREEMENT = 0.35
SLIGHT = 0.01
"""Neighbours agree on q if they are within this share of their mean, plus this many edge lengths."""


def curve_offsets(mesh: Mesh, edges: Ints, element: Triangle, corner_angle: float) -> Floats:
    """(edges, p - 1, 3): how far the nodes of the given halfedges lie off their chords."""
    ends = mesh.faces.ravel()[np.stack([edges, halfedges.following(edges)], axis=1)]
    start = mesh.points[ends[:, 0]]
    chord = mesh.points[ends[:, 1]] - mesh.points[ends[:, 0]]
    wanted = 2 * (min(element.degree, MAX_DEGREE) // 2)
    onward = _onward(mesh.points, ends, corner_angle)

    # Neighbours alternate between the two ends, nearest first. End e of edge i is numbered 2 i + e.
    t = np.zeros((len(edges), 2 * wanted))
    offset = np.zeros((len(edges), 2 * wanted, 3))
    use = np.zeros(t.shape, bool)
    for side, sign in ((0, -1), (1, 1)):
        end = 2 * np.arange(len(edges)) + side
        alive = np.ones(len(edges), bool)
        for column in range(side, 2 * wanted, 2):
            previous = mesh.points[ends.ravel()[end]]
            alive &= onward[end] >= 0
            end = np.where(alive, onward[end] ^ 1, end)
            here = mesh.points[ends.ravel()[end]]
            alive &= sign * np.einsum("ni,ni->n", rowwise.unit(here - previous), rowwise.unit(chord)) > 0.6
            t[:, column] = np.einsum("ni,ni->n", here - start, chord) / np.einsum("ni,ni->n", chord, chord)
            offset[:, column] = here - start - t[:, column, None] * chord
            use[:, column] = alive

    use = _consistent(t, offset / rowwise.lengths(chord)[:, None, None], use)
    offsets = np.zeros((len(edges), element.degree - 1, 3))
    todo = np.arange(len(edges))
    for count in range(wanted, 0, -1):
        chosen = use[todo] & (np.cumsum(use[todo], axis=1) <= count)
        weights = _lagrange_weights(t[todo], chosen, element.edge_parameters)
        trial = weights @ offset[todo]
        tame = np.abs(weights).sum(axis=2).max(axis=1) <= (MAX_AMPLIFICATION - 1) / 2
        tame &= rowwise.lengths(trial).max(axis=1) <= MAX_BULGE * rowwise.lengths(chord[todo])
        offsets[todo[tame]] = trial[tame]
        todo = todo[~tame]
    return offsets


def _consistent(t: Floats, offset: Floats, use: Bools) -> Bools:
    """The neighbours that agree on how each edge bends: all, or those of one side, or on a jagged line none.

    A neighbour at the parameter t asks for q = offset / (t (1 - t)). The arrays are (edges, neighbours, ...).
    """
    bend = offset / np.where(use, t * (1 - t), 1)[:, :, None]
    column = np.arange(t.shape[1])
    kept = np.zeros_like(use)
    least = np.ones(len(use))
    for side in (column >= 0, column % 2 == 0, column % 2 == 1):
        nearest = use & side & (np.cumsum(use & side, axis=1) <= 4)
        count = nearest.sum(axis=1)
        mean = np.einsum("nk,nki->ni", nearest, bend) / np.maximum(count, 1)[:, None]
        scatter = (rowwise.lengths(bend - mean[:, None]) * nearest).max(axis=1)
        scatter = np.where(count >= 2, scatter, rowwise.lengths(mean) + (count == 0))
        scatter /= AGREEMENT * rowwise.lengths(mean) + SLIGHT
        better = scatter < least
        kept[better] = (use & side)[better]
        least[better] = 0 if side.all() else scatter[better]
    return kept


def _onward(points: Floats, ends: Ints, corner_angle: float) -> Ints:
    """For each end of each edge, the end of the edge that continues it smoothly, or -1 at a corner."""
    vertex = ends.ravel()
    order = np.argsort(vertex, kind="stable")
    order = order[np.bincount(vertex)[vertex[order]] == 2]
    onward = np.full(len(vertex), -1)
    onward[order[::2]] = order[1::2]
    onward[order[1::2]] = order[::2]
    away = rowwise.unit(points[ends[:, ::-1].ravel()] - points[vertex])
    cosine = -np.einsum("ni,ni->n", away, away[onward])
    smooth = (onward >= 0) & (cosine >= sharp_cosine(corner_angle))
    turn = np.arccos(np.clip(cosine, -1, 1))
    beside = np.where(smooth, turn, 0)[np.arange(len(vertex)) ^ 1]
    kink = turn > np.maximum(KINK * np.maximum(beside, beside[onward]), np.radians(5))
    return np.where(smooth & ~kink, onward, -1)


def _lagrange_weights(t: Floats, use: Bools, targets: Floats) -> Floats:
    """(edges, targets, neighbours): interpolation through the used `t`, and through zeros at 0 and 1."""
    weights = (targets * (1 - targets))[:, None] * (use / np.where(use, t * (1 - t), 1))[:, None]
    for k in range(t.shape[1]):
        pair = use & use[:, k, None] & (np.arange(t.shape[1]) != k)
        factor = (targets - t[:, k, None])[:, :, None] / np.where(pair, t - t[:, k, None], 1)[:, None]
        weights *= np.where(pair[:, None], factor, 1)
    return weights
