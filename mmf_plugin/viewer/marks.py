"""Isolines, arrows, streamlines and critical points, as strokes and markers on a sheet.

Vectors come divided by the top of their scale. Nothing is drawn where they are shorter than `FAINT`, so that
rounding and discretisation error never look like flow.
"""

import numpy as np

import mmf_plugin
from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.model.fields import Field
from mmf_plugin.viewer.sheet import Sheet
from mmf_plugin.viewer.tiles import INK, Colour, Strokes

FAINT = 0.03
PEN = 0.0042
"""The radius of the boldest stroke."""
MOST_MARKERS = 60


def isolines(sheet: Sheet, values: Floats, levels: Floats) -> Strokes:
    """The curves on which `values` cross each level."""
    triangles = sheet.triangles[np.isfinite(values[sheet.triangles]).all(axis=1)]
    corners = values[triangles]
    low, high, ends = corners.min(axis=1), corners.max(axis=1), [np.empty((0, 3))]
    for level in levels:
        cut = triangles[(low <= level) & (level < high)]
        following = np.roll(cut, -1, axis=1)
        crossed = (values[cut] > level) != (values[following] > level)
        a, b = cut[crossed], following[crossed]
        share = ((level - values[a]) / (values[b] - values[a]))[:, None]
        ends.append((1 - share) * sheet.points[a] + share * sheet.points[b])
    nodes = np.concatenate(ends)
    return Strokes(nodes, np.arange(len(nodes)).reshape(-1, 2), np.full(len(nodes), 0.55 * PEN))


def outline(sheet: Sheet) -> Strokes:
    """Boundaries and creases, which shading alone does not show."""
    curves = sheet.outline()
    index = np.arange(curves.size // 3).reshape(curves.shape[:2])
    edges = np.stack([index[:, :-1], index[:, 1:]], axis=-1).reshape(-1, 2)
    return Strokes(curves.reshape(-1, 3), edges, np.full(index.size, 0.45 * PEN), (0.4, 0.42, 0.46))


def arrows(sheet: Sheet, vectors: Floats, anchors: Ints, length: float, colour: Colour = INK) -> Strokes:
    """Arrows from the given samples, which have this length at the top of the scale and beyond."""
    sizes = np.linalg.norm(vectors[anchors], axis=1)
    anchors, sizes = anchors[sizes > FAINT], sizes[sizes > FAINT, None]
    heading, sizes = vectors[anchors] / sizes, np.minimum(sizes, 1)
    tails, radii = sheet.points[anchors], PEN * sizes[:, 0] ** 0.5
    tips = tails + length * sizes * heading
    nodes = np.stack([tails, tips], axis=1).reshape(-1, 3)
    shafts = Strokes(nodes, np.arange(len(nodes)).reshape(-1, 2), np.repeat(radii, 2), colour)
    return _joined(shafts, _heads(tips, heading * 0.35 * length * sizes, sheet.normals[anchors], radii))


def dashes(sheet: Sheet, vectors: Floats, anchors: Ints, length: float) -> Strokes:
    """Lines of one length with no heads, centred on the given samples."""
    sizes = np.linalg.norm(vectors[anchors], axis=1)
    anchors, sizes = anchors[sizes > FAINT], sizes[sizes > FAINT, None]
    centres, half = sheet.points[anchors], vectors[anchors] * (length / 2 / sizes)
    nodes = np.stack([centres - half, centres + half], axis=1).reshape(-1, 3)
    return Strokes(nodes, np.arange(len(nodes)).reshape(-1, 2), np.full(len(nodes), 0.8 * PEN))


def streamlines(sheet: Sheet, field: Field, vectors: Floats) -> Strokes:
    """Evenly spread streamlines with arrowheads, both bolder where the flow is faster."""
    lines = mmf_plugin.streamlines(sheet.surface, field, spacing=sheet.spacing * sheet.radius)
    nodes = sheet.place(np.concatenate([np.empty((0, 3)), *lines]))
    line = np.repeat(np.arange(len(lines)), [len(points) for points in lines])
    near = sheet.tree.query(nodes)[1]
    speeds = np.minimum(np.nan_to_num(np.linalg.norm(vectors[near], axis=1)), 1)
    steps = np.diff(nodes, axis=0)
    lengths = np.linalg.norm(steps, axis=1) * (line[1:] == line[:-1])
    drawn = np.flatnonzero((lengths > 0) & (np.minimum(speeds[1:], speeds[:-1]) > FAINT))
    radii = PEN * speeds**0.5 * (speeds > FAINT)
    curves = Strokes(nodes, np.stack([drawn, drawn + 1], axis=1), radii)

    beats = np.cumsum(lengths) // (6 * sheet.spacing)
    at = np.intersect1d(np.flatnonzero(np.diff(beats)) + 1, drawn)
    reach = steps[at] * (0.62 * sheet.spacing * speeds[at] ** 0.35 / lengths[at])[:, None]
    return _joined(curves, _heads(nodes[at], reach, sheet.normals[near[at]], radii[at]))


def critical_points(sheet: Sheet, field: Field, vectors: Floats, top: float) -> dict[str, Floats]:
    """Each kind's positions, for the strongest zeros round which the flow is not faint."""
    speeds = np.nan_to_num(np.linalg.norm(vectors, axis=1))
    kinds: dict[str, list[Floats]] = {}
    for point in mmf_plugin.critical_points(sheet.surface, field)[:MOST_MARKERS]:
        position = sheet.place(point.position[None])[0]
        around = sheet.tree.query_ball_point(position, 3 * sheet.spacing + 2 * sheet.tree.query(position)[0])
        if min(np.median(speeds[around]), point.strength / (top * 3 * sheet.spacing * sheet.radius)) > FAINT:
            kinds.setdefault(point.kind, []).append(position)
    return {kind: np.array(points) for kind, points in kinds.items()}


def _heads(tips: Floats, reach: Floats, normals: Floats, radii: Floats) -> Strokes:
    """Two barbs that run back from each tip."""
    side = 0.42 * np.cross(normals, reach)
    nodes = np.concatenate([tips, tips - reach + side, tips - reach - side])
    edges = np.stack([np.tile(np.arange(len(tips)), 2), np.arange(len(tips), len(nodes))], axis=1)
    return Strokes(nodes, edges, np.concatenate([1.25 * radii, 0.7 * radii, 0.7 * radii]))


def _joined(first: Strokes, second: Strokes) -> Strokes:
    """Both, in the colour of the first, without the nodes that no edge uses."""
    used, edges = np.unique(np.concatenate([first.edges, second.edges + len(first.nodes)]), return_inverse=True)
    nodes, radii = np.concatenate([first.nodes, second.nodes]), np.concatenate([first.radii, second.radii])
    return Strokes(nodes[used], edges.reshape(-1, 2), radii[used], first.colour)
