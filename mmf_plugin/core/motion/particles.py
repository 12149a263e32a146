"""Particles in an unsteady flow, and how fast neighbouring ones part."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.algebra.duals import dot
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Formula, Points, over_faces
from mmf_plugin.core.flow.places import Places
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.motion import advection, stencils
from mmf_plugin.core.motion.advection import FACE, FATE, MOVING, TIME, R, S
from mmf_plugin.core.runtime.threads import chunks, each

ALONG_RIM = 1e-3
"""A particle follows a rim if it would leave at less than this share of the flow's RMS speed, as streamlines do."""
APART = 1e-3
"""How far a companion starts from its vertex, as a share of the edge. The error of the paths limits it from below."""
MOST_FACES = 1e6
"""Crossed in one interval of the series. A flow that is faster has its speeds or its times in the wrong units."""


class Snapshot:
    """One step of a flow: the rates of each face's own coordinates. Without a formula it has no data."""

    def __init__(self, geometry: Geometry, time: float, velocity: Formula | None, known: Bools) -> None:
        self.geometry = geometry
        self.time = time
        self.known = known
        element = geometry.element

        def at_nodes(points: Points) -> Floats:
            vectors = np.zeros_like(points.normal) if velocity is None else velocity(points)
            return np.array([dot(vectors, cotangent)[0] for cotangent in points.cotangents]).swapaxes(0, 1)

        nodes = np.concatenate(over_faces(geometry, element.nodes, at_nodes)) * known[:, None, None]
        r, s = (element.nodes[:, 1:] - 1 / 3).T
        powers = [r**i * s**j for i in range(element.degree, -1, -1) for j in range(element.degree - i, -1, -1)]
        self.rates = nodes @ np.linalg.inv(powers)
        self.pace = np.maximum(np.abs(nodes).max(axis=(1, 2)), np.abs(nodes.sum(axis=1)).max(axis=1))

        mesh = geometry.mesh
        corners = mesh.points[mesh.faces]
        speeds = rowwise.lengths(np.einsum("fk,fki->fi", nodes.mean(axis=2), corners[:, 1:] - corners[:, :1]))
        self.speed = float(np.sqrt(mesh.areas @ speeds**2 / (mesh.areas @ known or 1.0)))


class Interval:
    """The flow from one snapshot to the next, with those beside them for a cubic in time."""

    def __init__(self, window: Sequence[Snapshot], first: int) -> None:
        self._window = window
        self._ends = window[first : first + 2]
        self._times = np.array([step.time for step in window])
        self._pace = np.max([step.pace for step in window], axis=0)
        start, end = self._times[first : first + 2]
        self.travel = max(step.speed for step in window) * abs(end - start)
        """About how far a particle goes in it."""
        if np.median(self._pace) * abs(end - start) > MOST_FACES:
            raise ValueError(
                f"the flow crosses over {MOST_FACES:,.0f} faces between the times {start:g} and {end:g}; "
                "give the velocity in the mesh's units for each unit of the times"
            )

    def carry(self, particles: Floats, until: float) -> None:
        """Move the particles up to a time."""
        flow = self._flow
        each(lambda part: advection.advance(flow, particles[part], until, 2**62), chunks(len(particles), 512))

    def trace(self, particles: Floats, until: float) -> Iterator[tuple[Ints, Floats]]:
        """The same, giving after each step those that moved, and their copies."""
        while len(rows := np.flatnonzero((particles[:, FATE] == MOVING) & (particles[:, TIME] != until))):
            moved = particles[rows]
            advection.advance(self._flow, moved, until, 1)
            particles[rows] = moved
            yield rows[moved[:, FATE] == MOVING], moved[moved[:, FATE] == MOVING]

    def positions(self, particles: Floats) -> Floats:
        """(n, 3): where particles are at their own times, relative to the mesh's centre."""
        r, s = particles[:, R], particles[:, S]
        places = Places(particles[:, FACE].astype(int), np.column_stack([1 - r - s, r, s]))
        poses = [step.geometry for step in self._window]
        if all(pose is poses[0] for pose in poses):
            return _relative_positions(poses[0], places)
        weights = stencils.weights(self._times, particles[:, TIME])
        return np.einsum("nk,kni->ni", weights, [_relative_positions(pose, places) for pose in poses])

    @cached_property
    def _flow(self) -> advection.Flow:
        first, second = self._ends
        mesh = first.geometry.mesh
        base, from_head, from_tail = (np.roll(mesh.lengths, -k, axis=1) for k in range(3))
        heights = 2 * mesh.areas[:, None] / base
        return advection.Flow(
            self._times,
            np.stack([step.rates for step in self._window], axis=1),
            first.geometry.element.degree,
            np.column_stack([step.known for step in self._window]),
            first.known & second.known,
            np.maximum(self._pace, 1e-6 / abs(second.time - first.time)),
            mesh.twin,
            (0.5 + (from_tail**2 - from_head**2) / (2 * base**2)).ravel(),
            (ALONG_RIM * max(first.speed, second.speed) / heights).ravel(),
        )


def released(places: Places, time: float) -> Floats:
    """Particles at some places."""
    particles = np.zeros((len(places.faces), FATE + 1))
    particles[:, FACE] = places.faces
    particles[:, R : S + 1] = places.barycentric[:, 1:]
    particles[:, TIME] = time
    return particles


class Companions:
    """A particle at each chart, and one a little way along each of its edges. Faces without data have none."""

    def __init__(self, geometry: Geometry, known: Bools) -> None:
        mesh, charts = geometry.mesh, geometry.charts
        corners = np.flatnonzero(np.repeat(known, 3))
        last = corners - corners % 3 + (corners + 2) % 3  # the halfedge that ends at each corner
        on_rim = (mesh.twin[last] < 0) | charts.crease[last] | ~known[mesh.twin[last] // 3]
        self._charts, first = np.unique(charts.of_corner.ravel()[corners], return_index=True)
        own = np.concatenate([corners[first], corners, corners[on_rim]])
        towards = np.concatenate([corners[first], halfedges.following(corners), last[on_rim]])
        start = reference.CORNERS[own % 3]
        self.places = Places(own // 3, start + APART * (reference.CORNERS[towards % 3] - start))
        self._owner = np.searchsorted(self._charts, charts.of_corner.ravel()[own])
        self._chart_count = len(charts)

    def log_stretches(self, before: Floats, after: Floats, have_ended: Bools) -> Floats:
        """At each chart, ln of the greatest singular value of the map between the particles' positions; or NaN."""
        count = len(self._charts)
        old, new = (positions - positions[self._owner] for positions in (before, after))
        weights = (~have_ended / np.maximum((old**2).sum(axis=1), np.finfo(float).tiny))[count:, None, None]

        def sums(first: Floats, second: Floats) -> Floats:
            return rowwise.sum_by(self._owner[count:], weights * first[count:, :, None] * second[count:, None], count)

        spreads, axes = np.linalg.eigh(sums(old, old))
        is_seen = ~have_ended[:count] & (spreads[:, 1] > 1e-12 * spreads[:, 2])
        gradients = sums(new, old)[is_seen] @ axes[is_seen, :, 1:] / spreads[is_seen, None, 1:]
        logs = np.full(self._chart_count, np.nan)
        # Particles that have met in a sink are apart by rounding at most.
        logs[self._charts[is_seen]] = np.log(np.maximum(np.linalg.norm(gradients, 2, axis=(1, 2)), 1e-12))
        return logs


def _relative_positions(geometry: Geometry, places: Places) -> Floats:
    """Those in the caller's coordinates would have lost digits."""
    return places.values(geometry, lambda points: points.interpolate(geometry.nodes[:, None, points.faces])).T
