"""Streamlines, integrated in each face's own coordinates (r, s) so that they never leave the curved surface.

Steps are classical Runge-Kutta by arc length, and end on the edges that they meet. Where both sides of an
edge flow into it, as along a crease or a valley of a gradient, the line slides along the edge (Filippov's rule).
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.algebra.duals import dot
from mmf_plugin.core.calculus.operators import tangent_part
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.flow.flow import Flow
from mmf_plugin.core.runtime import memory
from mmf_plugin.core.runtime.compiling import kernel

FORWARD, LEFT, BACKWARD, RIGHT = 1 + 0j, 1j, -1 + 0j, -1j
"""Headings relative to the field."""
FACE, R, S, ARC = 3, 4, 5, 6
"""The columns of a traced point, after its position."""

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
MOST_POINTS = 2_000_000
"""In one line, so that a huge length on a closed orbit ends in an error and not in a full memory."""


class Tracer:
    """A field as a table of polynomials that compiled code can follow."""

    def __init__(self, flow: Flow) -> None:
        geometry, self.flow = flow.geometry, flow
        mesh, element = geometry.mesh, geometry.element
        self._degree, self._sizes = element.degree, np.sqrt(2 * mesh.areas)
        memory.require(memory.for_field(len(mesh.faces), self._degree, 3), "streamlines", len(mesh.faces), self._degree)
        self._table = np.empty((len(mesh.faces), 6, element.size))
        self.moving = np.empty(len(mesh.faces), bool)

        r, s = (element.nodes[:, 1:] - 1 / 3).T
        powers = [r**i * s**j for i in range(self._degree, -1, -1) for j in range(self._degree - i, -1, -1)]
        monomials = lu_factor(np.array(powers).T)
        probes = reference.quadrature(2)[0]
        to_probes, tangent = element.basis(probes).T, tangent_part(flow.formula)

        def misfit(values: Floats) -> Floats:
            exact = values[..., element.size :]
            error = values[..., : element.size] @ to_probes - exact
            return (dot(error, error) / np.maximum(dot(exact, exact), 1)).max(axis=1)

        def fill(points: Points) -> None:
            direct, along = flow.formula(points)[:, 0] / flow.floor, tangent(points)[:, 0] / flow.floor
            squares = dot(along, along)
            self.moving[points.faces] = (squares > 1).any(axis=1)
            # Only the direction matters. Near a pole, as of a conduction velocity, v / |v|^2 is the smooth one.
            typical = np.median(squares, axis=1)
            inverse = along * (typical[:, None] / np.maximum(squares, 1))
            polar = (typical > 1) & (misfit(inverse) < 0.1 * misfit(direct) - 1e-12)
            vectors = np.where(polar[:, None], inverse, direct)[..., : element.size]
            nodes = geometry.nodes[:, points.faces]
            values = np.concatenate([nodes - nodes[..., :1], vectors]).transpose(1, 0, 2)
            table = lu_solve((monomials[0], monomials[1].copy()), values.reshape(-1, element.size).T)
            self._table[points.faces] = table.T.reshape(values.shape)
            self._table[points.faces, :3, -1] += nodes[..., 0].T

        over_faces(geometry, np.concatenate([element.nodes, probes]), fill)

    def stretches(
        self, start: Floats, heading: complex, length: float, longest_step: float = math.inf, size: int = 4096
    ) -> Iterator[Floats]:
        """The line from `start` = (face, r, s), in arrays of traced points. Each begins where the last ended."""
        face, r, s, arc = *start, 0.0
        while True:
            points = np.empty((size, ARC + 1))
            points[0] = 0, 0, 0, face, r, s, arc
            limit = length if self.flow.known[int(face)] else 0.0
            count = _trace(self._table, self._degree, self.flow.twin, self._sizes, heading, limit, longest_step, points)
            yield points[:count]
            if count < size:
                return
            face, r, s, arc = points[-1, FACE:]

    def ends(self, starts: Floats, heading: complex, length: float) -> Floats:
        """The last traced point of the line from each of `starts`."""
        return np.array([[*self.stretches(start, heading, length, size=64)][-1][-1] for start in starts])

    def line(self, start: Floats, length: float) -> Floats:
        """The (n, 3) positions along the forward line from `start` = (face, r, s)."""
        parts: list[Floats] = []
        for points in self.stretches(start, FORWARD, length):
            parts.append(points[1 if parts else 0 :, :3].copy())
            if len(parts) * len(points) > MOST_POINTS:
                raise ValueError(
                    f"a line has {MOST_POINTS:,} points after a length of {points[-1, ARC]:.3g} and shows no "
                    "sign of ending; pass a smaller length"
                )
        return np.concatenate(parts)


@kernel
def _polynomial(table: Floats, degree: int, face: int, row: int, r: float, s: float) -> tuple[float, float, float]:
    """A value and its derivatives along r and s, by Horner's rule about the face's centre."""
    r, s = r - 1 / 3, s - 1 / 3
    value = d_r = d_s = 0.0
    term = 0
    for count in range(1, degree + 2):
        inner = slope = 0.0
        for _ in range(count):
            slope = slope * s + inner
            inner = inner * s + table[face, row, term]
            term += 1
        d_r, d_s, value = d_r * r + value, d_s * r + slope, value * r + inner
    return value, d_r, d_s


@kernel
def _look(
    table: Floats, degree: int, heading: complex, face: int, r: float, s: float, seen: Floats
) -> tuple[float, float]:
    """The rates of r and s at unit speed, or zeros at a zero of the field.

    Fills `seen` with the position, the unit direction in space, and the metric (E, F, G).
    """
    e = f = g = a = b = 0.0
    for axis in range(3):
        seen[axis], x_r, x_s = _polynomial(table, degree, face, axis, r, s)
        component = _polynomial(table, degree, face, axis + 3, r, s)[0]
        e, f, g = e + x_r * x_r, f + x_r * x_s, g + x_s * x_s
        a, b = a + component * x_r, b + component * x_s
        seen[3 + axis], seen[6 + axis] = x_r, x_s
    area = math.sqrt(e * g - f * f)
    v_r, v_s = (g * a - f * b) / area / area, (e * b - f * a) / area / area
    speed = math.sqrt(v_r * a + v_s * b)
    if speed > 1:  # the table is in units of the flow's floor
        v_r = (heading.real * v_r - heading.imag * b / area) / speed
        v_s = (heading.real * v_s + heading.imag * a / area) / speed
    else:
        v_r = v_s = 0.0
    for axis in range(3):
        seen[3 + axis] = v_r * seen[3 + axis] + v_s * seen[6 + axis]
    seen[6], seen[7], seen[8] = e, f, g
    return v_r, v_s


@kernel
def _on_side(side: int, t: float) -> tuple[float, float]:
    """(r, s) at a parameter along a side."""
    return (t, 0.0) if side == 0 else (1 - t, t) if side == 1 else (0.0, 1 - t)


@kernel
def _against_side(side: int, v_r: float, v_s: float, seen: Floats) -> tuple[float, float, float]:
    """A direction's components along a side and into the face, and the side's length per parameter."""
    t_r, t_s = (1.0, 0.0) if side == 0 else (-1.0, 1.0) if side == 1 else (0.0, -1.0)
    a, b = seen[6] * t_r + seen[7] * t_s, seen[7] * t_r + seen[8] * t_s
    length, area = math.sqrt(a * t_r + b * t_s), math.sqrt(seen[6] * seen[8] - seen[7] * seen[7])
    return (a * v_r + b * v_s) / length, (t_r * v_s - t_s * v_r) * area / length, length


@kernel
def _at_edge(
    table: Floats, degree: int, twin: Ints, heading: complex, edge: int, t: float, seen: Floats
) -> tuple[float, float, float]:
    """On a halfedge: dt / d(arc) if sliding, or 0, and the direction's components into this face and the other."""
    r, s = _on_side(edge % 3, t)
    v_r, v_s = _look(table, degree, heading, edge // 3, r, s, seen)
    along, inward, length = _against_side(edge % 3, v_r, v_s, seen)
    other, beyond = twin[edge], 0.0
    if other >= 0:
        r, s = _on_side(other % 3, 1 - t)
        v_r, v_s = _look(table, degree, heading, other // 3, r, s, seen)
        back, beyond, _ = _against_side(other % 3, v_r, v_s, seen)
        share = (abs(beyond) + GRAZING) / (abs(beyond) + abs(inward) + 2 * GRAZING)
        along = share * along - (1 - share) * back
    elif inward < -ALONG_RIM:
        along = 0.0
    return (math.copysign(1 / length, along) if abs(along) > GRAZING else 0.0), inward, beyond


@kernel
def _leave_vertex(
    table: Floats, degree: int, twin: Ints, heading: complex, corner: int, seen: Floats
) -> tuple[int, float, float]:
    """A point just off a vertex, in the face or on the edge that best leads away. The face is -1 if none does."""
    first = corner
    while twin[corner] >= 0:  # clockwise to the fan's first corner, or once round
        corner = twin[corner] - twin[corner] % 3 + (twin[corner] + 1) % 3
        if corner == first:
            break
    first, best, face, best_r, best_s = corner, GRAZING, -1, 0.0, 0.0
    while corner >= 0:
        side, before = corner % 3, (corner + 2) % 3
        r, s = _on_side(side, 0.0)
        v_r, v_s = _look(table, degree, heading, corner // 3, r, s, seen)
        out, left, _ = _against_side(side, v_r, v_s, seen)
        back, right, _ = _against_side(before, v_r, v_s, seen)
        if left > 0 and right > 0:
            step = 1e-7 / (abs(v_r) + abs(v_s))
            return corner // 3, r + step * v_r, s + step * v_s
        if max(out, -back) > best:
            best, face = max(out, -back), corner // 3
            best_r, best_s = _on_side(side, 1e-7) if out > -back else _on_side(before, 1 - 1e-7)
        corner = twin[corner - side + before]
        if corner == first:
            break
    return face, best_r, best_s


@kernel
def _step(
    table: Floats, degree: int, heading: complex, face: int, r: float, s: float, most: float, seen: Floats
) -> tuple[float, float, float, float, float]:
    """One step, cut short at the face's edge: the new r and s, its length, and the whole step's turn and length."""
    a_r, a_s = _look(table, degree, heading, face, r, s, seen)
    x, y, z = seen[3], seen[4], seen[5]
    if a_r == 0 and a_s == 0:
        return r, s, 0.0, math.pi, 0.0
    h = min(most, 0.3 / max(abs(a_r), abs(a_s), abs(a_r + a_s)))
    for weight, rate in ((r, a_r), (s, a_s), (1 - r - s, -a_r - a_s)):
        if rate < 0:
            h = min(h, (1.1 * weight + 0.01) / -rate)  # the polynomials mean little far outside their face
    b_r, b_s, sum_r, sum_s, turn = a_r, a_s, a_r, a_s, 0.0
    for share, weight in ((0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
        b_r, b_s = _look(table, degree, heading, face, r + share * h * b_r, s + share * h * b_s, seen)
        sum_r, sum_s = sum_r + weight * b_r, sum_s + weight * b_s
        x_turn, y_turn, z_turn = seen[3] - x, seen[4] - y, seen[5] - z
        chord = math.sqrt(x_turn * x_turn + y_turn * y_turn + z_turn * z_turn)
        turn = max(turn, chord if chord < 2 else 2.0)

    # Bisect the cubic that matches the step's ends and their directions, for the last point inside the face.
    low, high, t, end_r, end_s = 0.0, 1.0, 1.0, r, s
    while high - low > 1e-13:
        of_start, of_mean, of_end = h * t * (1 - t) * (1 - t), h * t * t * (3 - 2 * t) / 6, h * t * t * (t - 1)
        new_r = r + of_start * a_r + of_mean * sum_r + of_end * b_r
        new_s = s + of_start * a_s + of_mean * sum_s + of_end * b_s
        if min(new_r, new_s, 1 - new_r - new_s) >= -1e-14:
            low, end_r, end_s = t, new_r, new_s
        else:
            high = t
        t = (low + high) / 2
    return end_r, end_s, low * h, turn, h


@kernel
def _trace(
    table: Floats, degree: int, twin: Ints, sizes: Floats, heading: complex, length: float, longest: float, out: Floats
) -> int:
    """Continue the line from `out[0]` until it ends or `out` is full. Returns the number of points."""
    face, r, s, arc = int(out[0, FACE]), out[0, R], out[0, S], out[0, ARC]
    seen, whole, count, idle = np.empty(9), length, 0, 0
    stride, slide, at_vertex = longest, PROGRESS, -math.inf
    while True:
        square, idle = 0.0, idle + 1
        for axis in range(3):
            seen[axis] = _polynomial(table, degree, face, axis, r, s)[0]
            square += (seen[axis] - out[max(count - 1, 0), axis]) * (seen[axis] - out[max(count - 1, 0), axis])
        done = arc >= length * (1 - 1e-14) or idle > PATIENCE
        fresh = count == 0 or math.sqrt(square) > PROGRESS * min(sizes[face], whole, longest)
        if fresh or (done and count > 1):  # the end replaces a point that is very close to it
            count, idle = count + fresh, 0
            out[count - 1, 0], out[count - 1, 1], out[count - 1, 2] = seen[0], seen[1], seen[2]
            out[count - 1, FACE], out[count - 1, R], out[count - 1, S], out[count - 1, ARC] = face, r, s, arc
        if done or count == len(out):
            return count

        if max(r, s, 1 - r - s) > 1 - 1e-9:
            corner = 3 * face + (1 if r > 0.5 else 2 if s > 0.5 else 0)
            onward, new_r, new_s = _leave_vertex(table, degree, twin, heading, corner, seen)
            if onward < 0 or arc - at_vertex < 1e-5 * sizes[face]:  # no way on, or one that led straight back
                length = arc
            else:
                face, r, s, at_vertex, slide = onward, new_r, new_s, arc, PROGRESS
            continue

        if min(r, s, 1 - r - s) < 1e-12:
            side, t = (0, r) if s < 1e-12 else (2, 1 - s) if r < 1e-12 else (1, s)
            edge = 3 * face + side
            rate, inward, beyond = _at_edge(table, degree, twin, heading, edge, t, seen)
            if inward <= GRAZING and beyond > GRAZING:
                face = twin[edge] // 3
                r, s = _on_side(twin[edge] % 3, 1 - t)
            elif inward <= GRAZING:
                if rate == 0 or slide < 1e-7:
                    length = arc
                    continue
                h = min(min(slide, 1 - t if rate > 0 else t) / abs(rate), length - arc, longest)
                ahead = _at_edge(table, degree, twin, heading, edge, t + h * rate, seen)[0]
                if ahead * rate > 0:
                    r, s = _on_side(edge % 3, t + h * rate)
                    arc, slide = arc + h, min(2 * slide, 0.125)
                else:
                    slide /= 4
                continue

        new_r, new_s, h, turn, tried = _step(table, degree, heading, face, r, s, min(stride, length - arc), seen)
        stride = min(longest, 2 * stride if turn < 0.4 * MAX_TURN else tried * max(0.8 * MAX_TURN / turn, 0.25))
        if turn <= MAX_TURN:
            r, s, arc, slide = new_r, new_s, arc + h, PROGRESS
        elif stride < SHORTEST_STEP * sizes[face]:
            length = arc
