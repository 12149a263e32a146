"""Evenly spaced streamlines, after Jobard and Lefer (1997).

A new line starts one spacing to the side of an earlier one, and runs both ways until it comes within half a
spacing of any line, itself included. Places that this never reaches are seeded from the faces' centres.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.flow.tracing import ARC, BACKWARD, FACE, FORWARD, LEFT, RIGHT, Tracer
from mmf_plugin.core.runtime.compiling import kernel

SEED_DISTANCE, STOP_DISTANCE, LONGEST_STEP, MARK_STEP = 0.9, 0.5, 0.25, 0.1
"""In spacings: the room that a seed needs and that a line needs, the longest step, and the least between marks."""
LINE = 7
"""A mark is a position, a normal, the arc length from its line's seed, its line and its piece."""


def spread(tracer: Tracer, spacing: float, length: float) -> list[Floats]:
    """(n, 3) lines that cover the surface, none longer than `length`."""
    width = rowwise.lengths(np.ptp(tracer.flow.geometry.mesh.points, axis=0))
    spacing = min(spacing, 2 * float(width))  # any wider means the same
    marks, lines = _Marks(tracer, spacing), []
    waiting: deque[Floats] = deque()
    for seed in marks.free_centres():
        seeds: Iterator[Floats] = iter([seed])
        while True:
            for start in seeds:
                if (line := marks.draw(start, length)) is not None:
                    lines.append(_closed(line[:, :3], spacing, length))
                    waiting.append(line)
            if not waiting:
                break
            seeds = marks.free_beside(waiting.popleft())
    return lines


def _closed(line: Floats, spacing: float, length: float) -> Floats:
    """Join the ends of a line that stopped just short of its own start."""
    gap = line[0] - line[-1]
    size = rowwise.lengths(gap)
    if not 0 < size < spacing or rowwise.lengths(np.diff(line, axis=0)).sum() + size > length:
        return line
    mean = rowwise.unit(rowwise.unit(line[[1, -1]] - line[[0, -2]]).sum(axis=0))
    return np.concatenate([line, line[:1]]) if gap @ mean > 0.995 * size else line


class _Marks:
    """Points of the lines drawn so far, in a hashed grid of cubes one spacing wide."""

    def __init__(self, tracer: Tracer, spacing: float) -> None:
        self._tracer, self._spacing, self._mesh = tracer, spacing, tracer.flow.geometry.mesh
        area = self._mesh.areas.sum()
        self._shortest, buckets = min(spacing, math.sqrt(area) / 10), 4 * int(area / spacing**2) + 1021
        self._heads, self._next = np.full(buckets, -1), np.empty(0, int)
        self._marks, self._count, self._line = np.empty((0, LINE + 2)), 0, 0

    def free_centres(self) -> Iterator[Floats]:
        """The centres of the faces that, when their turn comes, have no line near."""
        flow, centre = self._tracer.flow, np.full((1, 3), 1 / 3)
        faces = np.flatnonzero(flow.known & self._tracer.moving)
        positions = (flow.geometry.nodes @ flow.geometry.element.basis(centre)[0]).T[faces]
        for row in self._free(self._as_marks(positions, faces, 0.0)):
            yield np.array([faces[row], 1 / 3, 1 / 3])

    def free_beside(self, line: Floats) -> Iterator[Floats]:
        """The points one spacing to either side of a line that, when their turn comes, have no line near."""
        starts = line[np.unique(line[:, ARC] // self._spacing, return_index=True)[1], FACE:ARC]
        ends = np.concatenate([self._tracer.ends(starts, side, self._spacing) for side in (LEFT, RIGHT)])
        for row in self._free(self._as_marks(ends[:, :3], ends[:, FACE].astype(int), 0.0)):
            yield ends[row, FACE:ARC]

    def draw(self, start: Floats, length: float) -> Floats | None:
        """The traced points of the line through `start`, or None if it is a mere stub."""
        self._line += 1
        before = self._count
        ahead = self._half(start, FORWARD, length)
        behind = self._half(start, BACKWARD, length - ahead[-1, ARC])
        line = np.concatenate([behind[:0:-1], ahead])
        if line[-1, ARC] - line[0, ARC] >= min(self._shortest, length) / 2:
            return line
        _unmark(self._marks, self._heads, self._next, before, self._count, self._spacing)
        self._count = before
        return None

    def _half(self, start: Floats, heading: complex, length: float) -> Floats:
        parts: list[Floats] = []
        for stretch in self._tracer.stretches(start, heading, length, LONGEST_STEP * self._spacing, 128):
            points = stretch[1 if parts else 0 :] * np.where(np.arange(ARC + 1) == ARC, heading.real, 1)
            if self._count + len(points) > len(self._marks):
                size = 2 * (self._count + len(points))
                self._marks, self._next = np.resize(self._marks, (size, LINE + 2)), np.resize(self._next, size)
            new = self._as_marks(points[:, :3], points[:, FACE].astype(int), points[:, ARC])
            kept, self._count = _mark(self._marks, self._heads, self._next, self._count, new, self._spacing)
            parts.append(points[: kept if parts else max(kept, 1)])
            if kept < len(points):
                break
        return np.concatenate(parts)

    def _as_marks(self, positions: Floats, faces: Ints, arcs: Floats | float) -> Floats:
        marks = np.empty((len(faces), LINE + 2))
        marks[:, :3], marks[:, 3:ARC], marks[:, ARC] = positions, self._mesh.normals[faces], arcs
        marks[:, LINE], marks[:, LINE + 1] = self._line, self._mesh.piece[faces]
        return marks

    def _free(self, places: Floats) -> Iterator[int]:
        places[:, LINE], row = -1, 0
        while (row := _first_free(self._marks, self._heads, self._next, places, row, self._spacing)) < len(places):
            yield row
            row += 1


@kernel
def _bucket(x: float, y: float, z: float, spacing: float, buckets: int) -> int:
    i, j, k = math.floor(x / spacing), math.floor(y / spacing), math.floor(z / spacing)
    return (i * 73856093 + j * 19349663 + k * 83492791) % buckets


@kernel
def _crowded(marks: Floats, heads: Ints, following: Ints, new: Floats, row: int, spacing: float, room: float) -> bool:
    """Whether a mark is within `room` spacings: not one on the far side of a thin wall, nor one just laid."""
    for cube in range(27):
        x, y, z = cube % 3 - 1, cube // 3 % 3 - 1, cube // 9 - 1
        mark = heads[
            _bucket(
                new[row, 0] + x * spacing, new[row, 1] + y * spacing, new[row, 2] + z * spacing, spacing, len(heads)
            )
        ]
        while mark >= 0:
            square = facing = 0.0
            for axis in range(3):
                offset = marks[mark, axis] - new[row, axis]
                square += offset * offset
                facing += marks[mark, 3 + axis] * new[row, 3 + axis]
            if square < room * room * spacing * spacing:
                same_sheet = facing > -0.5 and marks[mark, LINE + 1] == new[row, LINE + 1]
                just_laid = (
                    marks[mark, LINE] == new[row, LINE] and abs(marks[mark, ARC] - new[row, ARC]) < 1.5 * spacing
                )
                if same_sheet and not just_laid:
                    return True
            mark = following[mark]
    return False


@kernel
def _first_free(marks: Floats, heads: Ints, following: Ints, places: Floats, row: int, spacing: float) -> int:
    while row < len(places) and _crowded(marks, heads, following, places, row, spacing, SEED_DISTANCE):
        row += 1
    return row


@kernel
def _mark(marks: Floats, heads: Ints, following: Ints, count: int, new: Floats, spacing: float) -> tuple[int, int]:
    """Mark points up to the first that is crowded. Returns how many passed, and the new number of marks."""
    last = math.inf
    for row in range(len(new)):
        if abs(new[row, ARC] - last) < MARK_STEP * spacing:
            continue
        if _crowded(marks, heads, following, new, row, spacing, STOP_DISTANCE):
            return row, count
        for column in range(LINE + 2):
            marks[count, column] = new[row, column]
        bucket = _bucket(new[row, 0], new[row, 1], new[row, 2], spacing, len(heads))
        following[count], heads[bucket] = heads[bucket], count
        count, last = count + 1, new[row, ARC]
    return len(new), count


@kernel
def _unmark(marks: Floats, heads: Ints, following: Ints, first: int, count: int, spacing: float) -> None:
    """Take back the latest marks."""
    for mark in range(count - 1, first - 1, -1):
        heads[_bucket(marks[mark, 0], marks[mark, 1], marks[mark, 2], spacing, len(heads))] = following[mark]
