"""Evenly spaced streamlines, after Jobard and Lefer (1997).

A new line starts one spacing to the side of an earlier one, and runs both ways until it comes within half a
spacing of any line, itself included. Places that this never reaches are seeded from the faces' centres.
In a cross field, lines that meet at right angles ignore each other, so both families are drawn.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.flow.lines import marks
from mmf_plugin.core.flow.lines.stepping import ARC, COURSE
from mmf_plugin.core.flow.lines.tracing import BACKWARD, FORWARD, LEFT, RIGHT, Tracer, faces_of
from mmf_plugin.core.flow.places import Places

LONGEST_STEP = 0.25
"""In spacings."""


def evenly_spaced(tracer: Tracer, spacing: float, length: float) -> list[Floats]:
    """(n, 3) lines that cover the surface, none longer than `length`."""
    width = rowwise.lengths(np.ptp(tracer.field.geometry.mesh.points, axis=0))
    spacing = min(spacing, 2 * float(width))  # any wider means the same
    drawing = _Drawing(tracer, spacing)
    lines = []
    without_neighbours: deque[Floats] = deque()
    for centre in drawing.free_centres():
        seeds: Iterator[Floats] = iter([centre])
        while True:
            for seed in seeds:
                if (line := drawing.draw(seed, length)) is not None:
                    lines.append(_closed(line[:, :3], spacing, length))
                    without_neighbours.append(line)
            if not without_neighbours:
                break
            seeds = drawing.free_beside(without_neighbours.popleft())
    return lines


def _closed(line: Floats, spacing: float, length: float) -> Floats:
    """Join the ends of a line that stopped just short of its own start."""
    gap = line[0] - line[-1]
    size = rowwise.lengths(gap)
    if not 0 < size < spacing or rowwise.lengths(np.diff(line, axis=0)).sum() + size > length:
        return line
    mean_direction = rowwise.unit(rowwise.unit(line[[1, -1]] - line[[0, -2]]).sum(axis=0))
    return np.concatenate([line, line[:1]]) if gap @ mean_direction > 0.995 * size else line


class _Drawing:
    """The lines drawn so far, and the places that still have room for one."""

    def __init__(self, tracer: Tracer, spacing: float) -> None:
        self._tracer = tracer
        self._spacing = spacing
        self._mesh = tracer.field.geometry.mesh
        area = self._mesh.areas.sum()
        self._shortest = min(spacing, math.sqrt(area) / 10)
        heads = np.full(4 * int(area / spacing**2) + 1021, -1)
        least_cosine = math.sqrt(0.5) if tracer.field.symmetry == 4 else 0.0
        self._marks = marks.Marks(np.empty((0, marks.COLUMNS)), np.empty(0, int), heads, spacing, least_cosine)
        self._mark_count = 0
        self._line_number = 0

    def free_centres(self) -> Iterator[Floats]:
        """Starts at the centres of the faces that, when their turn comes, have no line near."""
        tracer = self._tracer
        faces = np.flatnonzero(tracer.field.known & tracer.moving)
        starts = tracer.starts(Places(faces, np.tile(reference.CENTRE, (len(faces), 1))))
        yield from self._free(starts)
        if tracer.field.symmetry == 4:
            yield from self._free(tracer.turned(starts, LEFT))

    def free_beside(self, line: Floats) -> Iterator[Floats]:
        """Starts one spacing to either side of a line that, when their turn comes, have no line near."""
        tracer = self._tracer
        starts = line[np.unique(line[:, ARC] // self._spacing, return_index=True)[1]]
        ends = np.concatenate([tracer.ends(starts, side, self._spacing) for side in (LEFT, RIGHT)])
        return self._free(tracer.turned(ends, LEFT))

    def draw(self, start: Floats, length: float) -> Floats | None:
        """The traced points of the line through `start`, or None if it is a mere stub."""
        self._line_number += 1
        count_before = self._mark_count
        ahead = self._draw_half(start, FORWARD, length)
        behind = self._draw_half(start, BACKWARD, length - ahead[-1, ARC])
        line = np.concatenate([behind[:0:-1], ahead])
        if line[-1, ARC] - line[0, ARC] >= min(self._shortest, length) / 2:
            return line
        marks.take_back(self._marks, count_before, self._mark_count)
        self._mark_count = count_before
        return None

    def _draw_half(self, start: Floats, heading: complex, length: float) -> Floats:
        """Trace and mark a line until it is crowded. Arc lengths behind the start are negative."""
        parts: list[Floats] = []
        for stretch in self._tracer.stretches(start, heading, length, LONGEST_STEP * self._spacing, 128):
            points = stretch[1 if parts else 0 :].copy()
            points[:, ARC] *= heading.real
            self._make_room(len(points))
            passed, self._mark_count = marks.lay(self._marks, self._mark_count, self._as_marks(points))
            parts.append(points[: passed if parts else max(passed, 1)])
            if passed < len(points):
                break
        return np.concatenate(parts)

    def _make_room(self, more: int) -> None:
        if self._mark_count + more > len(self._marks.rows):
            size = 2 * (self._mark_count + more)
            rows = np.resize(self._marks.rows, (size, marks.COLUMNS))
            self._marks = self._marks._replace(rows=rows, earlier=np.resize(self._marks.earlier, size))

    def _as_marks(self, points: Floats) -> Floats:
        faces = faces_of(points)
        rows = np.empty((len(points), marks.COLUMNS))
        rows[:, marks.POSITION : marks.NORMAL] = points[:, :3]
        rows[:, marks.NORMAL : marks.COURSE] = self._mesh.normals[faces]
        rows[:, marks.COURSE : marks.ARC] = points[:, COURSE:ARC]
        rows[:, marks.ARC] = points[:, ARC]
        rows[:, marks.LINE] = self._line_number
        rows[:, marks.PIECE] = self._mesh.piece[faces]
        return rows

    def _free(self, starts: Floats) -> Iterator[Floats]:
        candidates = self._as_marks(starts)
        candidates[:, marks.LINE] = -1
        row = 0
        while (row := marks.first_free(self._marks, candidates, row)) < len(starts):
            yield starts[row]
            row += 1
