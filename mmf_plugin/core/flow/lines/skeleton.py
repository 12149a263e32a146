"""Separatrices: the lines that run into and out of saddles, and so divide a flow into regions.

A simple saddle has four, along the eigenvectors of its derivative: outward where the eigenvalue is positive, and
inward where it is negative. At a saddle with no derivative (on a crease, at a pole, or of index -2 and below) they are
where the field is radial on a small circle, and there are 2 (1 - index) of them. Lines are traced away from the saddle,
in which direction their neighbours close in on them, so an error at the start dies out.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.flow.lines.stepping import ARC
from mmf_plugin.core.flow.lines.tracing import BACKWARD, FORWARD, Tracer, faces_of, places_of
from mmf_plugin.core.flow.places import Places, face_sizes, joined, offset_by, on_circles
from mmf_plugin.core.flow.points import circles
from mmf_plugin.core.flow.points.critical import Findings
from mmf_plugin.core.flow.points.zeros import COARSEST_RESOLUTION, RESOLUTION, share_a_vertex

# Lengths are shares of a face's size.
FIRST_STEP = 0.02
"""How far along an eigenvector a line starts."""
CIRCLE_SAMPLES = 96
ESCAPE_RADII = (0.25, 0.5, 1.0, 2.0, 4.0)
"""The circles on which a line that is caught looks for a way on. Each time it is caught again, the first is skipped."""
CLOSED_ORBIT = 3e-3
"""A line that crosses an edge this close to where it last did has reached a closed orbit."""
STRETCH = 1024
"""How many points are traced between checks for an end. It is enough to go round an orbit ten times."""


class Departures(NamedTuple):
    """Where the separatrices of some saddles start, saddle by saddle."""

    saddles: Ints
    places: Places
    outward: Bools


def separatrices(found: Findings, tracer: Tracer, saddles: Ints, length: float) -> tuple[list[Floats], int]:
    """The (n, 3) separatrices of the chosen points, in the flow's direction, and how many `length` cut short."""
    follower = _Follower(found, tracer, saddles)
    leaving = departures(found, saddles)
    lines = []
    cut_short = 0
    for saddle, start, outward in zip(leaving.saddles, tracer.starts(leaving.places), leaving.outward, strict=True):
        line, finished = follower.follow(saddle, start, FORWARD if outward else BACKWARD, length)
        lines.append(line if outward else line[::-1])
        cut_short += not finished
    return lines, cut_short


def line_from_seed(tracer: Tracer, start: Floats, length: float) -> Floats:
    """The forward line from a start. One that is on a saddle, and so goes nowhere, leaves by a separatrix."""
    field = tracer.field
    line = tracer.line(start, length)
    place = places_of(start[None])
    size = tracer.sizes[place.faces[0]]
    radius = min(FIRST_STEP * size, length / 4)
    if field.known[place.faces[0]] and rowwise.lengths(line - line[0]).max() < radius:
        (samples,) = circles.sample(field, place, radius / size, CIRCLE_SAMPLES)
        if (index := int(circles.indices(samples))) < 0:
            bearings, outward = _radial_bearings(samples, index)
            (onward,) = tracer.starts(on_circles(field.geometry, place, radius / size, bearings[outward][:1])[0])
            return np.concatenate([line[:1], tracer.line(onward, length - radius)])
    return line


def departures(found: Findings, saddles: Ints) -> Departures:
    """The starts of the chosen points' separatrices. Those that flow out of a saddle come before those that flow in."""
    geometry = found.field.geometry
    simple = found.zeros.regular[saddles] & np.isfinite(found.derivative.directions[saddles]).all(axis=(1, 2))
    centres = found.zeros.exact_places.some(saddles[simple])
    steps = FIRST_STEP * face_sizes(geometry.mesh, centres.faces)
    inflow, outflow = found.derivative.directions[saddles[simple]].transpose(1, 0, 2) * steps[:, None]
    offsets = np.stack([outflow, -outflow, inflow, -inflow], axis=1)
    places = offset_by(geometry, centres, offsets)[0]
    # A walk that crosses an edge takes the faces for flat. A second makes up for that.
    misses = (centres.positions(geometry)[:, None] + offsets).reshape(-1, 3) - places.positions(geometry)
    places = offset_by(geometry, places, misses[:, None])[0]
    rows = np.repeat(np.flatnonzero(simple), 4)
    outward = np.resize([True, True, False, False], len(rows))

    if not simple.all():
        centres = found.zeros.places.some(saddles[~simple])
        indices = found.zeros.windings[saddles[~simple]]
        radii, samples = circles.with_index(found.field, centres, indices, CIRCLE_SAMPLES)
        bearings, radially_outward = map(np.concatenate, zip(*map(_radial_bearings, samples, indices), strict=True))
        owners = np.repeat(np.arange(len(indices)), 2 * (1 - indices))
        places = joined([places, on_circles(geometry, centres.some(owners), radii[owners], bearings[:, None])[0]])
        rows = np.concatenate([rows, np.flatnonzero(~simple)[owners]])
        outward = np.concatenate([outward, radially_outward])
    order = np.lexsort((~outward, rows))
    return Departures(saddles[rows[order]], places.some(order), outward[order])


def _radial_bearings(samples: np.ndarray, index: int) -> tuple[Floats, Bools]:
    """The 2 (1 - index) bearings on one circle at which the field is radial, and whether it is outward at each."""
    arms = 1 - index
    bearings = circles.bearings(len(samples))
    if circles.indices(samples) != index:  # spread them evenly, as well as they fit
        first = np.angle(np.cos(np.angle(samples)) @ np.exp(1j * arms * bearings))
        return (first + np.pi * np.arange(2 * arms)) / arms, np.arange(2 * arms) % 2 == 0
    # They are where the falling angle of the samples first passes each multiple of pi.
    half_turns = np.unwrap(np.angle(np.append(samples, samples[0]))) / np.pi
    multiples = np.ceil(half_turns[0]) - 1 - np.arange(2 * arms)
    half_turns[-1] = min(half_turns[-1], multiples[-1])  # against rounding
    before = (half_turns <= multiples[:, None]).argmax(axis=1) - 1
    shares = (half_turns[before] - multiples) / (half_turns[before] - half_turns[before + 1])
    return bearings[before] + shares * (bearings[1] - bearings[0]), multiples % 2 == 0


class _Ending(Enum):
    AT_POINT = auto()
    ON_ORBIT = auto()
    AT_LENGTH = auto()
    STOPPED = auto()
    """The tracer found no way on: at the rim, or at a zero that is not quite where a critical point is."""


class _Follower:
    """Traces separatrices to their ends."""

    def __init__(self, found: Findings, tracer: Tracer, saddles: Ints) -> None:
        self._field = found.field
        self._tracer = tracer
        self._mesh = found.field.geometry.mesh
        self._faces = found.zeros.places.faces
        self._positions = found.zeros.places.positions(found.field.geometry) - self._mesh.centre
        self._tree = KDTree(self._positions)
        to_next_point = self._tree.query(self._positions, 2)[0][:, 1]
        reach = np.minimum(RESOLUTION * tracer.sizes[self._faces], 0.3 * to_next_point)
        reach[np.setdiff1d(np.flatnonzero(found.zeros.windings < 0), saddles)] = 0
        self._reach = {FORWARD: reach * (found.kinds != "source"), BACKWARD: reach * (found.kinds != "sink")}
        """How close a line must come to end at each point. None ends at a saddle that was not chosen."""

    def follow(self, saddle: int, start: Floats, heading: complex, length: float) -> tuple[Floats, bool]:
        """The positions along a line from its saddle, and whether it ended before `length`."""
        parts: list[Floats] = [self._positions[saddle, None]]
        stops: list[Floats] = []
        while True:
            length -= math.dist(start[:3], parts[-1][-1])
            points, ending = self._run(start, heading, length, saddle)
            parts.append(points[:, :3])
            length -= points[-1, ARC]
            end = points[-1]
            if ending is _Ending.ON_ORBIT or ending is _Ending.AT_LENGTH or self._is_on_rim(end):
                return np.concatenate(parts), ending is not _Ending.AT_LENGTH

            size = float(self._tracer.sizes[faces_of(end)])
            distances = rowwise.lengths(self._positions - end[:3])
            to_receivers = np.where(self._reach[heading] > 0, distances, np.inf)
            if ending is _Ending.STOPPED and np.ptp(np.concatenate(parts), axis=0).max() < size:
                to_receivers[saddle] = np.inf
            if ending is _Ending.STOPPED and to_receivers.min() > COARSEST_RESOLUTION * size:
                # It is caught by a pair of zeros too close to be told apart, which the flow as a whole goes past.
                repeats = sum(math.dist(stop, end[:3]) < 2 * size for stop in stops)
                stops.append(end[:3])
                if (onward := self._way_out(end, heading, ESCAPE_RADII[repeats:])) is not None:
                    start = onward
                    continue
                to_receivers = distances
            if 0 < to_receivers.min() < 2 * size:
                parts.append(self._positions[to_receivers.argmin(), None])
            return np.concatenate(parts), True

    def _run(self, start: Floats, heading: complex, length: float, saddle: int) -> tuple[Floats, _Ending]:
        """The traced points from a start until the line ends or stops. It must leave `saddle` before it ends there."""
        reach = self._reach[heading]
        parts: list[Floats] = []
        crossings: dict[int, tuple[Floats, float]] = {}
        has_left = False
        for stretch in self._tracer.stretches(start, heading, length, size=STRETCH):
            distances, nearest = self._tree.query(stretch[:, :3])
            close = (distances < reach[nearest]) & share_a_vertex(self._mesh, faces_of(stretch), self._faces[nearest])
            away = has_left | np.logical_or.accumulate((nearest != saddle) | (distances > 2 * reach[saddle]))
            has_left = bool(away[-1])
            arrival = int(np.append(close & away, True).argmax())
            orbit = 1 + self._first_return(stretch[1:arrival], crossings)
            parts.append(stretch[1 if parts else 0 : min(arrival, orbit) + 1])
            if orbit < arrival:
                return np.concatenate(parts), _Ending.ON_ORBIT
            if arrival < len(stretch):
                return np.concatenate(parts), _Ending.AT_POINT
            if len(stretch) == STRETCH and np.ptp(faces_of(stretch)) == 0:  # it circles within one face
                break
        points = np.concatenate(parts)
        return points, _Ending.AT_LENGTH if points[-1, ARC] >= length * (1 - 1e-9) else _Ending.STOPPED

    def _way_out(self, end: Floats, heading: complex, radii: Sequence[float]) -> Floats | None:
        """A start where the line heads most nearly outward, on the first circle round its end that has a way out."""
        centre = places_of(end[None])
        bearings = circles.bearings(CIRCLE_SAMPLES)
        for radius in radii:
            (samples,) = circles.sample(self._field, centre, radius, CIRCLE_SAMPLES)
            outwardness = heading.real * np.cos(np.angle(samples))
            place = on_circles(self._field.geometry, centre, radius, bearings[[outwardness.argmax()]])[0]
            (face,) = place.faces
            if outwardness.max() > 0.5 and self._field.known[face] and self._tracer.moving[face]:
                return self._tracer.starts(place)[0]
        return None

    def _is_on_rim(self, point: Floats) -> bool:
        return bool(self._field.touches_rim(*places_of(point[None]))[0])

    def _first_return(self, points: Floats, crossings: dict[int, tuple[Floats, float]]) -> int:
        """The first point that repeats the line's last crossing of its halfedge, or the number of points.

        `crossings` holds the position and the arc length of those last crossings, and is brought up to date.
        """
        weights = np.roll(places_of(points).barycentric, 1, axis=1)  # column k is zero on side k
        rows, sides = np.nonzero(weights < 1e-12)
        for row, halfedge in zip(rows.tolist(), (3 * faces_of(points)[rows] + sides).tolist(), strict=True):
            position, arc = points[row, :3], points[row, ARC]
            if halfedge in crossings:
                last_position, last_arc = crossings[halfedge]
                gap = math.dist(position, last_position)
                if gap < CLOSED_ORBIT * min(self._tracer.sizes[halfedge // 3], arc - last_arc):
                    return int(row)
            crossings[halfedge] = position, arc
        return len(points)
