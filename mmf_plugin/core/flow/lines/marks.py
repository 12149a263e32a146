"""A record of where lines have been drawn, which can say quickly whether a place is near one.

A mark is a row with the columns below. Marks are kept in a hashed grid of cubes one spacing wide: `heads` has each
bucket's latest mark, and `earlier` has each mark's predecessor in its bucket, or -1.
"""

import math
from typing import NamedTuple

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.runtime.compiling import bare_kernel, routine

POSITION, NORMAL, COURSE, ARC, LINE, PIECE, COLUMNS = 0, 3, 6, 9, 10, 11, 12
"""Three vectors, the signed arc length from the line's seed, the line's number and the piece of the surface."""

SEED_DISTANCE = 0.9
STOP_DISTANCE = 0.5
"""The room that a new line needs to start, and to go on, in spacings."""
MARK_STEP = 0.1
"""The least distance between the marks of a line, in spacings."""


class Marks(NamedTuple):
    """The marks laid so far, in arrays that have room for more."""

    rows: Floats
    earlier: Ints
    heads: Ints
    spacing: float
    least_cosine: float
    """Lines crowd each other only if they are at least this parallel. Those of a cross field must cross."""


@routine
def _bucket(marks: Marks, x: float, y: float, z: float) -> int:
    i, j, k = math.floor(x / marks.spacing), math.floor(y / marks.spacing), math.floor(z / marks.spacing)
    return (i * 73856093 + j * 19349663 + k * 83492791) % len(marks.heads)


@routine
def _is_crowded(marks: Marks, new: Floats, room: float) -> bool:
    """Whether a mark is within `room` spacings: not one on the far side of a thin wall, nor one just laid."""
    spacing = marks.spacing
    for cube in range(27):
        i, j, k = cube % 3 - 1, cube // 3 % 3 - 1, cube // 9 - 1
        mark = marks.heads[_bucket(marks, new[0] + i * spacing, new[1] + j * spacing, new[2] + k * spacing)]
        while mark >= 0:
            square = facing = parallel = 0.0
            for axis in range(3):
                offset = marks.rows[mark, POSITION + axis] - new[POSITION + axis]
                square += offset * offset
                facing += marks.rows[mark, NORMAL + axis] * new[NORMAL + axis]
                parallel += marks.rows[mark, COURSE + axis] * new[COURSE + axis]
            if square < room * room * spacing * spacing and abs(parallel) >= marks.least_cosine:
                same_sheet = facing > -0.5 and marks.rows[mark, PIECE] == new[PIECE]
                just_laid = (
                    marks.rows[mark, LINE] == new[LINE] and abs(marks.rows[mark, ARC] - new[ARC]) < 1.5 * spacing
                )
                if same_sheet and not just_laid:
                    return True
            mark = marks.earlier[mark]
    return False


@bare_kernel
def first_free(marks: Marks, candidates: Floats, row: int) -> int:
    """The first candidate from `row` on that has room for a new line, or their number if none has."""
    while row < len(candidates) and _is_crowded(marks, candidates[row], SEED_DISTANCE):
        row += 1
    return row


@bare_kernel
def lay(marks: Marks, count: int, new: Floats) -> tuple[int, int]:
    """Add to `count` marks, up to the first new one that is crowded. Returns how many passed, and the new count."""
    last_arc = math.inf
    for row in range(len(new)):
        if abs(new[row, ARC] - last_arc) < MARK_STEP * marks.spacing:
            continue
        if _is_crowded(marks, new[row], STOP_DISTANCE):
            return row, count
        for column in range(COLUMNS):
            marks.rows[count, column] = new[row, column]
        bucket = _bucket(marks, new[row, 0], new[row, 1], new[row, 2])
        marks.earlier[count] = marks.heads[bucket]
        marks.heads[bucket] = count
        last_arc = new[row, ARC]
        count += 1
    return len(new), count


@bare_kernel
def take_back(marks: Marks, first: int, count: int) -> None:
    """Remove the latest marks, from number `first` on."""
    for mark in range(count - 1, first - 1, -1):
        marks.heads[_bucket(marks, marks.rows[mark, 0], marks.rows[mark, 1], marks.rows[mark, 2])] = marks.earlier[mark]
