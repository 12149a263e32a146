"""The kernels that follow one streamline, in each face's own coordinates (r, s), so that it stays on the surface.

Steps are classical Runge-Kutta by arc length, and end on the edges that they meet. Where both sides of an
edge flow into it, as along a crease or a valley of a gradient, the line slides along the edge (Filippov's rule).

A line runs at a fixed angle to the field, its `heading`, which is a unit complex number. In a line or cross field
that leaves several directions, and it takes the one closest to its `course`, the direction in space that it last had.
"""

import cmath
import math
from typing import NamedTuple

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra.triples import Vector, dot
from mmf_plugin.core.runtime.compiling import bare_kernel, routine

FACE, R, S, COURSE, ARC = 3, 4, 5, 6, 9
"""The columns of a traced point, after its position. The course takes three."""

MAX_TURN = 0.08
"""Radians in one step. It keeps a polyline's length within 0.03% of the curve's."""
SHORTEST_STEP = 2e-4
"""As a share of the face's size. A line that turns too fast for it has reached a critical point."""
PROGRESS, PATIENCE = 1e-3, 1000
"""A line is stuck when it stays within this share of the face's size for this many moves."""
GRAZING = 1e-6
"""The angle below which a line runs along an edge."""
ALONG_RIM = 1e-3
"""The angle below which a line follows the boundary, and does not end there."""

_ZERO = (0.0, 0.0, 0.0)
_POSITION_ROW = 0
_FIELD_ROW = 3


class Table(NamedTuple):
    """A surface and a field as polynomials."""

    coefficients: Floats
    """(faces, 6, terms), of (r - 1/3)^i (s - 1/3)^j with i falling, then j.

    Rows 0 to 2 are the position. Rows 3 to 5 are the vector, or rows 3 and 4 the complex number q of a line or cross
    field in the face's frame. The field is in units of its floor, so it counts as zero below 1.
    """
    degree: int
    symmetry: int
    twin: Ints
    sizes: Floats
    """A length for each face."""


class Sight(NamedTuple):
    """The way on from a point, at unit speed. It is zero at a zero of the field."""

    rate_r: float
    rate_s: float
    direction: Vector
    x_r: Vector
    x_s: Vector


@routine
def _mix(share_a: float, a: Vector, share_b: float, b: Vector) -> Vector:
    return share_a * a[0] + share_b * b[0], share_a * a[1] + share_b * b[1], share_a * a[2] + share_b * b[2]


@routine
def _distance(a: Vector, b: Vector) -> float:
    offset = _mix(1.0, a, -1.0, b)
    return math.sqrt(dot(offset, offset))


@routine
def _coefficient(table: Table, face: int, first_row: int, term: int) -> Vector:
    rows = table.coefficients
    return rows[face, first_row, term], rows[face, first_row + 1, term], rows[face, first_row + 2, term]


@routine
def _value(table: Table, face: int, first_row: int, r: float, s: float) -> Vector:
    """Three rows of the table at a point, by Horner's rule in r over Horner's rule in s."""
    value = _ZERO
    term = 0
    for count in range(1, table.degree + 2):
        inner = _ZERO
        for _ in range(count):
            inner = _mix(s - 1 / 3, inner, 1.0, _coefficient(table, face, first_row, term))
            term += 1
        value = _mix(r - 1 / 3, value, 1.0, inner)
    return value


@routine
def _tangents(table: Table, face: int, r: float, s: float) -> tuple[Vector, Vector]:
    """X_r and X_s, by the derivatives of the same rule."""
    position = x_r = x_s = _ZERO
    term = 0
    for count in range(1, table.degree + 2):
        inner = inner_d_s = _ZERO
        for _ in range(count):
            inner_d_s = _mix(s - 1 / 3, inner_d_s, 1.0, inner)
            inner = _mix(s - 1 / 3, inner, 1.0, _coefficient(table, face, _POSITION_ROW, term))
            term += 1
        x_r = _mix(r - 1 / 3, x_r, 1.0, position)
        x_s = _mix(r - 1 / 3, x_s, 1.0, inner_d_s)
        position = _mix(r - 1 / 3, position, 1.0, inner)
    return x_r, x_s


@routine
def _in_frame(vector: Vector, x_r: Vector, x_s: Vector, slant: complex) -> complex:
    """A vector's tangent part as a complex number. In that frame X_r is real, and X_s is `slant`."""
    along = dot(vector, x_r) / math.sqrt(dot(x_r, x_r))
    return complex(along, (dot(vector, x_s) - along * slant.real) / slant.imag)


@routine
def _look(table: Table, heading: complex, course: Vector, face: int, r: float, s: float) -> Sight:
    """The direction of the line through a point."""
    x_r, x_s = _tangents(table, face, r, s)
    length_r = math.sqrt(dot(x_r, x_r))
    shear = dot(x_r, x_s) / length_r
    slant = complex(shear, math.sqrt(dot(x_s, x_s) - shear * shear))
    value = _value(table, face, _FIELD_ROW, r, s)
    q = _in_frame(value, x_r, x_s, slant) if table.symmetry == 1 else complex(value[0], value[1])
    size = math.sqrt(q.real * q.real + q.imag * q.imag)
    if not size > 1:
        way = 0j
    elif table.symmetry == 1:
        way = heading * q * (1 / size)
    else:
        # The directions are at the angles (arg q + 2 pi k) / symmetry + arg heading.
        between = 2 * math.pi / table.symmetry
        first = cmath.phase(q) / table.symmetry + cmath.phase(heading)
        wanted = cmath.phase(_in_frame(course, x_r, x_s, slant))
        angle = first + between * math.floor((wanted - first) / between + 0.5)
        way = complex(math.cos(angle), math.sin(angle))
    rate_s = way.imag / slant.imag
    rate_r = (way.real - rate_s * shear) / length_r
    return Sight(rate_r, rate_s, _mix(rate_r, x_r, rate_s, x_s), x_r, x_s)


@routine
def _on_side(side: int, t: float) -> tuple[float, float]:
    """(r, s) at a parameter along a side."""
    return (t, 0.0) if side == 0 else (1 - t, t) if side == 1 else (0.0, 1 - t)


@routine
def _side_frame(side: int, x_r: Vector, x_s: Vector) -> tuple[Vector, Vector, float]:
    """The unit vectors along a side and into its face, and the side's length per parameter."""
    tangent = x_r if side == 0 else _mix(-1.0, x_r, 1.0, x_s) if side == 1 else _mix(0.0, x_r, -1.0, x_s)
    to_inside = x_s if side == 0 else _mix(-1.0, x_r, 0.0, x_s) if side == 1 else x_r
    length = math.sqrt(dot(tangent, tangent))
    along = _mix(1 / length, tangent, 0.0, tangent)
    across = _mix(1.0, to_inside, -dot(to_inside, along), along)
    return along, _mix(1 / math.sqrt(dot(across, across)), across, 0.0, across), length


class _AtEdge(NamedTuple):
    """The field on the two sides of a point of an edge."""

    slide_rate: float
    """dt / d(arc) for a line that slides along the halfedge, or 0 if it cannot."""
    inward: float
    beyond: float
    """The components of the direction into this face, and of the other side's into the other face."""
    direction: Vector
    direction_beyond: Vector


@routine
def _at_edge(table: Table, heading: complex, course: Vector, halfedge: int, t: float) -> _AtEdge:
    """Compare the two sides of a halfedge at the parameter t."""
    r, s = _on_side(halfedge % 3, t)
    here = _look(table, heading, course, halfedge // 3, r, s)
    tangent, normal, length = _side_frame(halfedge % 3, here.x_r, here.x_s)
    along = dot(here.direction, tangent)
    inward = dot(here.direction, normal)
    beyond = 0.0
    direction_beyond = here.direction
    twin = table.twin[halfedge]
    if twin >= 0:
        r, s = _on_side(twin % 3, 1 - t)
        x_r, x_s = _tangents(table, twin // 3, r, s)
        twin_tangent, twin_normal, _ = _side_frame(twin % 3, x_r, x_s)
        unfolded = _mix(-along, twin_tangent, -inward, twin_normal)
        direction_beyond = _look(table, heading, unfolded, twin // 3, r, s).direction
        beyond = dot(direction_beyond, twin_normal)
        # Filippov's rule: the mixture of the two directions that has no component across the edge.
        share = (abs(beyond) + GRAZING) / (abs(beyond) + abs(inward) + 2 * GRAZING)
        along = share * along - (1 - share) * dot(direction_beyond, twin_tangent)
    elif inward < -ALONG_RIM:
        along = 0.0
    slide_rate = math.copysign(1 / length, along) if abs(along) > GRAZING else 0.0
    return _AtEdge(slide_rate, inward, beyond, here.direction, direction_beyond)


@routine
def _leave_vertex(table: Table, heading: complex, course: Vector, corner: int) -> tuple[int, float, float]:
    """A point just off a vertex, in the face or on the edge that best leads away. The face is -1 if none does."""
    twin = table.twin
    first = corner
    while twin[corner] >= 0:  # clockwise to the fan's first corner, or once round
        corner = twin[corner] - twin[corner] % 3 + (twin[corner] + 1) % 3
        if corner == first:
            break
    first = corner
    best = (-1, 0.0, 0.0)
    best_progress = GRAZING
    while corner >= 0:
        face = corner // 3
        side_out = corner % 3
        side_in = (corner + 2) % 3
        r, s = _on_side(side_out, 0.0)
        sight = _look(table, heading, course, face, r, s)
        tangent_out, normal_out, _ = _side_frame(side_out, sight.x_r, sight.x_s)
        tangent_in, normal_in, _ = _side_frame(side_in, sight.x_r, sight.x_s)
        if dot(sight.direction, normal_out) > 0 and dot(sight.direction, normal_in) > 0:
            step = 1e-7 / (abs(sight.rate_r) + abs(sight.rate_s))
            return face, r + step * sight.rate_r, s + step * sight.rate_s
        along_out = dot(sight.direction, tangent_out)
        along_in = -dot(sight.direction, tangent_in)
        if max(along_out, along_in) > best_progress:
            best_progress = max(along_out, along_in)
            r, s = _on_side(side_out, 1e-7) if along_out > along_in else _on_side(side_in, 1 - 1e-7)
            best = (face, r, s)
        corner = twin[3 * face + side_in]
        if corner == first:
            break
    return best


class _Step(NamedTuple):
    """One Runge-Kutta step, cut short at the face's edge."""

    r: float
    s: float
    length: float
    direction: Vector
    """At its start."""
    whole_length: float
    turn: float
    """The length and the greatest change of direction of the step before it was cut."""


@routine
def _step(table: Table, heading: complex, course: Vector, face: int, r: float, s: float, longest: float) -> _Step:
    """Try a step. With the stages k1 to k4, its end is (r, s) + h (k1 + 2 k2 + 2 k3 + k4) / 6."""
    start = _look(table, heading, course, face, r, s)
    if start.rate_r == 0 and start.rate_s == 0:
        return _Step(r, s, 0.0, course, 0.0, math.pi)
    rate_rest = -start.rate_r - start.rate_s
    h = min(longest, 0.3 / max(abs(start.rate_r), abs(start.rate_s), abs(rate_rest)))
    for weight, rate in ((r, start.rate_r), (s, start.rate_s), (1 - r - s, rate_rest)):
        if rate < 0:
            h = min(h, (1.1 * weight + 0.01) / -rate)  # the polynomials mean little far outside their face
    stage = start
    sum_r, sum_s = start.rate_r, start.rate_s
    turn = 0.0
    for share, weight in ((0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
        stage = _look(table, heading, start.direction, face, r + share * h * stage.rate_r, s + share * h * stage.rate_s)
        sum_r += weight * stage.rate_r
        sum_s += weight * stage.rate_s
        chord = _distance(stage.direction, start.direction)
        turn = max(turn, chord if chord < 2 else 2.0)  # which also catches NaN

    # Bisect the Hermite cubic of the step's ends and their directions, for the last point inside the face.
    inside, outside = 0.0, 1.0
    end_r, end_s = r, s
    t = 1.0
    while outside - inside > 1e-13:
        of_start = h * t * (1 - t) * (1 - t)
        of_sum = h * t * t * (3 - 2 * t) / 6
        of_end = h * t * t * (t - 1)
        new_r = r + of_start * start.rate_r + of_sum * sum_r + of_end * stage.rate_r
        new_s = s + of_start * start.rate_s + of_sum * sum_s + of_end * stage.rate_s
        if min(new_r, new_s, 1 - new_r - new_s) >= -1e-14:
            inside = t
            end_r, end_s = new_r, new_s
        else:
            outside = t
        t = (inside + outside) / 2
    return _Step(end_r, end_s, inside * h, start.direction, h, turn)


@bare_kernel
def trace(table: Table, heading: complex, length: float, longest_step: float, points: Floats) -> int:
    """Continue the line from `points[0]` until it ends or `points` is full. Returns the number of points."""
    face = int(points[0, FACE])
    r, s = points[0, R], points[0, S]
    course = (points[0, COURSE], points[0, COURSE + 1], points[0, COURSE + 2])
    arc = points[0, ARC]
    count = 0
    idle_moves = 0
    ended = False
    stride = longest_step
    slide = PROGRESS  # the next step along an edge, in its parameter
    arc_at_vertex = -math.inf
    while True:
        position = _value(table, face, _POSITION_ROW, r, s)
        last = max(count - 1, 0)
        moved = _distance(position, (points[last, 0], points[last, 1], points[last, 2]))
        idle_moves += 1
        ended = ended or arc >= length * (1 - 1e-14) or idle_moves > PATIENCE
        is_new = count == 0 or moved > PROGRESS * min(table.sizes[face], length, longest_step)
        if is_new or (ended and count > 1):  # the end replaces a point that is very close to it
            count += is_new
            idle_moves = 0
            for column, value in enumerate((*position, float(face), r, s, *course, arc)):
                points[count - 1, column] = value
        if ended or count == len(points):
            return count

        if max(r, s, 1 - r - s) > 1 - 1e-9:
            corner = 3 * face + (1 if r > 0.5 else 2 if s > 0.5 else 0)
            onward = _leave_vertex(table, heading, course, corner)
            ended = onward[0] < 0 or arc - arc_at_vertex < 1e-5 * table.sizes[face]  # or it led straight back
            if not ended:
                face, r, s = onward
                arc_at_vertex = arc
                slide = PROGRESS
            continue

        if min(r, s, 1 - r - s) < 1e-12:
            side, t = (0, r) if s < 1e-12 else (2, 1 - s) if r < 1e-12 else (1, s)
            halfedge = 3 * face + side
            edge = _at_edge(table, heading, course, halfedge, t)
            if edge.inward <= GRAZING and edge.beyond > GRAZING:
                face = table.twin[halfedge] // 3
                r, s = _on_side(table.twin[halfedge] % 3, 1 - t)
                course = edge.direction_beyond
            elif edge.inward <= GRAZING:
                rate = edge.slide_rate
                ended = rate == 0 or slide < 1e-7
                if ended:
                    continue
                course = edge.direction
                h = min(min(slide, 1 - t if rate > 0 else t) / abs(rate), length - arc, longest_step)
                if _at_edge(table, heading, course, halfedge, t + h * rate).slide_rate * rate > 0:
                    r, s = _on_side(side, t + h * rate)
                    arc += h
                    slide = min(2 * slide, 0.125)
                else:
                    slide /= 4
                continue

        step = _step(table, heading, course, face, r, s, min(stride, length - arc))
        if step.turn < 0.4 * MAX_TURN:
            stride = min(longest_step, 2 * stride)
        else:
            stride = min(longest_step, step.whole_length * max(0.8 * MAX_TURN / step.turn, 0.25))
        if step.turn <= MAX_TURN:
            r, s = step.r, step.s
            course = step.direction
            arc += step.length
            slide = PROGRESS
        else:
            ended = stride < SHORTEST_STEP * table.sizes[face]
