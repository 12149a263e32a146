"""Isolines, arrows, streamlines and critical points, as strokes and markers on a sampled surface.

Vectors come divided by the top of their scale. Nothing is drawn where they are shorter than `FAINT`, so that
rounding and discretisation error never look like flow.
"""

import colorsys
from collections.abc import Sequence
from fractions import Fraction
from typing import TypeVar

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.model.flow.features import CriticalPoint, Track
from mmf_plugin.viewer.figures.sampling import SampledSurface
from mmf_plugin.viewer.figures.tiles import BLUE, INK, RED, Colour, Markers, Strokes

Finding = TypeVar("Finding", CriticalPoint, Track)

FAINT = 0.03
PEN = 0.0042
"""The radius of the boldest stroke."""
MOST_MARKERS = 60

_KIND_COLOURS: dict[str, Colour] = {
    "source": RED,
    "sink": BLUE,
    "vortex": (0.66, 0.16, 0.76),
    "saddle": (0.98, 0.62, 0.05),
}
_DEFECT_COLOURS: dict[float, Colour] = {  # by index; the positive ones are the warmer
    0.25: (0.98, 0.45, 0.70),
    0.5: RED,
    0.75: (0.50, 0.27, 0.10),
    1: _KIND_COLOURS["vortex"],
    -0.25: (0.0, 0.72, 0.85),
    -0.5: BLUE,
    -0.75: (0.05, 0.55, 0.20),
    -1: _KIND_COLOURS["saddle"],
}
_GOLDEN = 0.618
"""Its multiples fill the interval from 0 to 1 more evenly than those of any other number."""


def isolines(sampled: SampledSurface, values: Floats, levels: Floats, period: float | None = None) -> Strokes:
    """The curves on which `values` cross each level; for a phase, the level or any that is whole periods from it."""
    triangles = sampled.triangles[np.isfinite(values[sampled.triangles]).all(axis=1)]
    corners = values[triangles]
    if period:
        corners = np.unwrap(corners % period, period=period)
        levels = np.concatenate([levels - period, levels, levels + period])
    lowest = corners.min(axis=1)
    highest = corners.max(axis=1)
    ends = [np.empty((0, 3))]
    for level in levels:
        is_cut = (lowest <= level) & (level < highest)
        tails = corners[is_cut] - level
        heads = np.roll(tails, -1, axis=1)
        crossed = (tails > 0) != (heads > 0)  # two sides of each triangle
        share = (tails[crossed] / (tails - heads)[crossed])[:, None]
        places = sampled.points[triangles[is_cut]]
        ends.append((1 - share) * places[crossed] + share * np.roll(places, -1, axis=1)[crossed])
    return _segments(np.concatenate(ends), 0.55 * PEN)


def stipple(sampled: SampledSurface, where: Bools) -> Markers:
    """Small dots over some samples, between which the colours still show."""
    anchors = sampled.scattered(0.5 * sampled.spacing)
    return Markers(sampled.points[anchors[where[anchors]]], (0.3, 0.3, 0.3), 1.4 * PEN)


def arrows(sampled: SampledSurface, vectors: Floats, anchors: Ints, length: float, colour: Colour = INK) -> Strokes:
    """Arrows from the given samples, which have this length at the top of the scale and beyond."""
    anchors, headings, sizes = _visible(vectors, anchors)
    reach = length * sizes[:, None] * headings
    tails = sampled.points[anchors]
    radii = PEN * sizes**0.5
    shafts = _segments(np.stack([tails, tails + reach], axis=1), np.repeat(radii, 2), colour)
    return _joined(shafts, _heads(tails + reach, 0.35 * reach, sampled.normals[anchors], radii))


def dashes(sampled: SampledSurface, vectors: Floats, anchors: Ints, length: float, symmetry: int) -> Strokes:
    """Lines, or with a symmetry of 4 crosses, of one length and centred on the given samples."""
    anchors, headings, _ = _visible(vectors, anchors)
    arms = [headings, np.cross(sampled.normals[anchors], headings)][: symmetry // 2]
    centres = sampled.points[anchors]
    ends = [np.stack([centres - length / 2 * arm, centres + length / 2 * arm], axis=1) for arm in arms]
    return _segments(np.concatenate(ends), 0.8 * PEN)


def streamlines(
    sampled: SampledSurface, lines: Sequence[Floats], vectors: Floats, spacing: float, with_heads: bool
) -> Strokes:
    """Lines in the caller's coordinates, with arrowheads now and then. Both are bolder where the flow is faster."""
    nodes, starts = _chained(sampled, lines)
    nearest = sampled.tree.query(nodes)[1]
    speeds = np.minimum(np.nan_to_num(np.linalg.norm(vectors[nearest], axis=1)), 1)
    starts = starts[np.minimum(speeds[starts], speeds[starts + 1]) > FAINT]
    radii = PEN * speeds**0.5 * min(1, spacing / sampled.spacing) ** 0.5 * (1 if with_heads else 0.75)
    curves = Strokes(nodes, np.stack([starts, starts + 1], axis=1), radii)

    segments = nodes[starts + 1] - nodes[starts]
    lengths = np.linalg.norm(segments, axis=1)
    travelled = np.cumsum(lengths) - lengths
    begins = np.diff(starts, prepend=-2) > 1
    along = travelled - np.maximum.accumulate(travelled * begins)  # from the start of each unbroken stretch
    # The golden ratio staggers the heads of neighbouring lines. None is so near a start that it would stick out.
    beats = np.floor(along / (6 * spacing) + _GOLDEN * np.cumsum(begins))
    headed = np.flatnonzero((np.diff(beats, prepend=0) > 0) & (along > 0.7 * spacing) & with_heads)
    at = starts[headed]
    reach = segments[headed] * (0.62 * spacing * speeds[at] ** 0.35 / lengths[headed])[:, None]
    return _joined(curves, _heads(nodes[at], reach, sampled.normals[nearest[at]], radii[at]))


def polylines(sampled: SampledSurface, lines: Sequence[Floats], radius: float, colour: Colour) -> Strokes:
    """Lines in the caller's coordinates, all alike."""
    nodes, starts = _chained(sampled, lines)
    return _joined(Strokes(nodes, np.stack([starts, starts + 1], axis=1), np.full(len(nodes), radius), colour))


def in_real_flow(
    sampled: SampledSurface, points: Sequence[CriticalPoint], vectors: Floats, strength_per_length: float
) -> list[CriticalPoint]:
    """The strongest points round which the flow is not faint. Flow at the top of the scale has the given strength."""
    speeds = np.nan_to_num(np.linalg.norm(vectors, axis=1))
    reach = 3 * sampled.spacing
    kept = []
    for point in points[:MOST_MARKERS]:
        place = sampled.place(point.position[None])[0]
        around = sampled.tree.query_ball_point(place, reach + 2 * sampled.tree.query(place)[0])
        if min(np.median(speeds[around]), point.strength / (strength_per_length * reach * sampled.radius)) > FAINT:
            kept.append(point)
    return kept


def strong(findings: Sequence[Finding], share: float) -> list[Finding]:
    """Those that have at least this share of the greatest finite strength."""
    greatest = max((finding.strength for finding in findings if np.isfinite(finding.strength)), default=0)
    return [finding for finding in findings if finding.strength >= share * greatest]


def by_kind(sampled: SampledSurface, points: Sequence[CriticalPoint]) -> dict[str, Markers]:
    """The markers of each kind of critical point. Defects are told apart by their index."""
    markers = {}
    for kind, colour in _KIND_COLOURS.items():
        markers[kind] = colour, [point for point in points if point.kind == kind]
    defects = [point for point in points if point.kind not in _KIND_COLOURS]
    for index in sorted({point.index for point in defects}, reverse=True):
        colour = _DEFECT_COLOURS.get(index) or colorsys.hsv_to_rgb(
            4 * index * _GOLDEN % 1, 1, 0.3 if index < 0 else 0.65
        )
        markers[f"defect {written_index(index)}"] = colour, [point for point in defects if point.index == index]
    return {
        name: Markers(sampled.place(np.array([point.position for point in found])), colour, points=tuple(found))
        for name, (colour, found) in markers.items()
        if found
    }


def written_index(index: float) -> str:
    """As in "+1" or "-1/2"."""
    return f"{'+' * (index > 0)}{Fraction(index)}"


def _visible(vectors: Floats, anchors: Ints) -> tuple[Ints, Floats, Floats]:
    """The anchors where the vectors are not faint, with their unit vectors and their sizes up to 1."""
    sizes = np.linalg.norm(vectors[anchors], axis=1)
    visible = sizes > FAINT
    return anchors[visible], vectors[anchors[visible]] / sizes[visible, None], np.minimum(sizes[visible], 1)


def _chained(sampled: SampledSurface, lines: Sequence[Floats]) -> tuple[Floats, Ints]:
    """All the lines' nodes, and those from which a segment of some length runs to the next."""
    nodes = sampled.place(np.concatenate([np.empty((0, 3)), *lines]))
    line_of_node = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    return nodes, np.flatnonzero((np.diff(line_of_node) == 0) & np.diff(nodes, axis=0).any(axis=1))


def _segments(ends: Floats, radii: Floats | float, colour: Colour = INK) -> Strokes:
    """Separate segments, each from one end to the next."""
    nodes = ends.reshape(-1, 3)
    return Strokes(nodes, np.arange(len(nodes)).reshape(-1, 2), np.full(len(nodes), radii), colour)


def _heads(tips: Floats, reach: Floats, normals: Floats, radii: Floats) -> Strokes:
    """Two barbs that run back from each tip."""
    side = 0.42 * np.cross(normals, reach)
    nodes = np.concatenate([tips, tips - reach + side, tips - reach - side])
    edges = np.stack([np.tile(np.arange(len(tips)), 2), np.arange(len(tips), len(nodes))], axis=1)
    return Strokes(nodes, edges, np.concatenate([1.25 * radii, 0.7 * radii, 0.7 * radii]))


def _joined(*strokes: Strokes) -> Strokes:
    """All of them in the colour of the first, without the nodes that no edge uses."""
    offsets = np.cumsum([0, *(len(each.nodes) for each in strokes)])
    edges = np.concatenate([each.edges + offset for each, offset in zip(strokes, offsets, strict=False)])
    used, renumbered = np.unique(edges, return_inverse=True)
    nodes = np.concatenate([each.nodes for each in strokes])
    radii = np.concatenate([each.radii for each in strokes])
    return Strokes(nodes[used], renumbered.reshape(-1, 2), radii[used], strokes[0].colour)
