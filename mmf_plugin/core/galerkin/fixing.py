"""From values that are fixed at some vertices to those along the edges between them."""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved.geometry import Geometry

_STRAIGHT_ON = np.cos(np.radians(40))
"""A chain of fixed edges that turns by more than the default crease angle has a corner, where values may kink."""


@dataclass(frozen=True)
class Fixed:
    """Where a solution is given, and what it is there."""

    vertices: Bools
    edges: Bools
    at_vertices: Floats
    """For each fixed vertex."""
    beyond_linear: Floats
    """(fixed edges, their inner nodes): what is added to the linear interpolant."""


def fixed_along_edges(geometry: Geometry, values: Floats) -> Fixed:
    """From a value for each vertex, NaN where it is free. An edge between two fixed vertices is fixed too.

    The exception is one that cuts across a corner or a narrow part, from the boundary to the boundary. Along a chain,
    the values are the cubic through the four nearest vertices, as a function of length. That falls to a quadratic or
    a line at corners, ends and junctions.
    """
    mesh = geometry.mesh
    is_fixed = ~np.isnan(values)
    is_open = (mesh.twin < 0)[mesh.owns_edge]
    on_rim = np.bincount(mesh.edge_ends[is_open].ravel(), minlength=len(values)) > 0
    edges = is_fixed[mesh.edge_ends].all(axis=1) & (is_open | ~on_rim[mesh.edge_ends].all(axis=1))
    ends = mesh.edge_ends[edges]
    chords = mesh.points[ends[:, 1]] - mesh.points[ends[:, 0]]
    lengths = rowwise.lengths(chords)
    slopes = (values[ends[:, 1]] - values[ends[:, 0]]) / lengths

    def at_ends(outward: Floats) -> Floats:
        """(edges, 2, ...): at each end, the sum over its edges of something given for (edges, 2, ...)."""
        return rowwise.sum_by(ends.ravel(), outward.reshape(ends.size, *outward.shape[2:]), len(values))[ends]

    away = np.array([1.0, -1.0])
    spans = at_ends(np.outer(lengths, [1, 1]))
    second_differences = at_ends(np.outer(slopes, away)) / spans
    bends = at_ends((chords / lengths[:, None])[:, None] * away[:, None])
    is_smooth = (np.bincount(ends.ravel())[ends] == 2) & (1 - (bends**2).sum(axis=2) / 2 > _STRAIGHT_ON)
    second_differences = np.where(is_smooth, second_differences, (second_differences * is_smooth)[:, ::-1])
    second_differences *= second_differences.all(axis=1, keepdims=True)  # what is level stays so, up to a step

    faces, sides = np.divmod(np.flatnonzero(mesh.owns_edge)[edges], 3)
    nodes = np.moveaxis(geometry.nodes[:, faces[:, None], geometry.element.edge_nodes[sides]], 0, -1)
    from_tail, from_head = (rowwise.lengths(nodes - mesh.points[end, None]) for end in ends.T)
    share = from_tail / (from_tail + from_head)
    length = lengths[:, None]
    beyond = np.where(is_smooth, spans - length, length)
    towards_head = (beyond[:, :1] + share * length) / (beyond.sum(axis=1, keepdims=True) + length)
    curving = second_differences[:, :1] + towards_head * np.diff(second_differences, axis=1)
    rise = slopes[:, None] * length * (share - geometry.element.edge_parameters)
    return Fixed(is_fixed, edges, values[is_fixed], rise + curving * length**2 * share * (share - 1))
