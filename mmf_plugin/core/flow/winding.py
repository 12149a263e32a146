"""Where a field's direction winds: the index of every cell of a lattice that covers the surface.

The tangent plane jumps between faces, and a gradient does too, so there are three kinds of cell:

    small triangles   inside a face, where directions are angles in one frame
    strips            of no width along an edge, whose two sides are unfolded into one plane
    vertices          where the turns across the edges are added to the angle defect

Each turn between two samples is taken the short way, and enters two cells with opposite signs. What is
left of the sum is the total curvature, so on a closed surface the indices add up to the Euler characteristic.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.algebra.duals import cross, dot, unit
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.flow.flow import Flow

TURN = 2 * np.pi
_NUDGE = np.array([0.5377, -0.3188, 0.7805])[:, None, None]
"""A direction of no symmetry. A negligible step along it moves exact zeros off the samples, and breaks ties."""


class Cells(NamedTuple):
    """Places in the repaired faces that carry an index."""

    faces: Ints
    barycentric: Floats
    indices: Ints

    def some(self, which: Ints | Bools) -> "Cells":
        """A copy of the chosen ones."""
        return Cells(self.faces[which], self.barycentric[which], self.indices[which])


@dataclass(frozen=True)
class Survey:
    """What one pass over the lattice finds."""

    cells: Cells
    divisions: int
    """The lattice's steps along an edge."""
    still: Bools
    """The faces in which the field is zero throughout."""
    face_speed: Floats
    edge_speed: Floats
    """The median magnitude in each face, and along each halfedge."""
    transport: np.ndarray
    """For each halfedge, the circulation along it plus i times the flux into its face."""
    jump: Floats
    """For each face, the largest jump across its edges as a share of the magnitude there."""


class _Sampled(NamedTuple):
    """Some faces' small triangles that wind, and what edges and vertices need to know of those faces."""

    faces: Ints
    barycentric: Floats
    indices: Ints
    still: Bools
    speed: Floats
    transport: np.ndarray
    sides: np.ndarray
    """The field along each halfedge as complex numbers, with 1 along the halfedge and i into the face."""
    turns: Floats
    """The changes in their angle from sample to sample."""
    corner_angles: Floats


def survey(flow: Flow) -> Survey:
    """Sample a field and find the cells round which it winds."""
    mesh, divisions = flow.geometry.mesh, max(4, 2 * flow.geometry.element.degree)
    lattice, triangles, rim = _lattice(divisions)
    numbers = np.arange(len(mesh.faces))

    def in_faces(points: Points) -> _Sampled:
        x_r, x_s = (tangent[:, 0] for tangent in points.tangents)
        e1 = unit(x_r)
        e2 = cross(points.normal[:, 0], e1)

        def in_frame(vectors: Floats) -> np.ndarray:
            return dot(vectors, e1) + 1j * dot(vectors, e2)

        exact = in_frame(flow.formula(points)[:, 0])
        values = exact + in_frame(flow.floor * _NUDGE)
        angles = np.angle(values)
        turns = _wrapped(angles[:, np.roll(triangles.T, -1, axis=0)] - angles[:, triangles.T])
        index = _whole_turns(turns.sum(axis=1))
        rows, cells = np.nonzero(index)
        where = _linear_zero(values[rows[:, None], triangles[cells]])

        # In this frame edge k heads at an angle of 0, in (0, pi) and in (pi, 2 pi), for k = 0, 1 and 2.
        r, s = np.abs(in_frame(x_r)), in_frame(x_s)
        tangents = np.stack([r[:, rim[0]], (s - r)[:, rim[1]], -s[:, rim[2]]], axis=1)
        headings = np.angle(tangents) % TURN
        along = values[:, rim] * tangents.conj()
        return _Sampled(
            faces=numbers[points.faces][rows],
            barycentric=np.einsum("nk,nki->ni", where, lattice[triangles[cells]]),
            indices=index[rows, cells],
            still=(np.abs(exact) <= flow.floor).all(axis=1),
            speed=np.median(np.abs(values), axis=1),
            transport=(along[..., 1:] + along[..., :-1]).mean(axis=2).ravel() / 2,
            sides=(along / np.abs(tangents)).reshape(-1, divisions + 1),
            turns=(_wrapped(np.diff(angles[:, rim])) - np.diff(headings)).reshape(-1, divisions),
            corner_angles=np.pi - (headings[:, :, 0] - np.roll(headings[:, :, -1], 1, axis=1)) % TURN,
        )

    parts = over_faces(flow.geometry, lattice, in_faces, label="Finding zeros")
    sampled = _Sampled(*map(np.concatenate, zip(*parts, strict=True)))
    sides, turns = sampled.sides, sampled.turns
    edges = np.flatnonzero(mesh.twin > np.arange(len(mesh.twin)))
    near, far = sides[edges], -sides[mesh.twin[edges], ::-1]
    crossings = _wrapped(np.angle(far) - np.angle(near))
    found: tuple[tuple[np.ndarray, ...], ...] = (
        Cells(sampled.faces, sampled.barycentric, sampled.indices),
        _on_edges(edges, crossings, turns[edges] + turns[mesh.twin[edges], ::-1]),
        _on_vertices(flow, edges, crossings, sampled.corner_angles),
    )
    jump, speeds = np.zeros(len(sides)), np.abs(sides)
    jump[edges] = jump[mesh.twin[edges]] = np.abs(far - near).max(axis=1)
    return Survey(
        Cells(*map(np.concatenate, zip(*found, strict=True))),
        divisions,
        sampled.still,
        sampled.speed,
        np.median(speeds, axis=1),
        sampled.transport,
        jump.reshape(-1, 3).max(axis=1) / speeds.reshape(len(numbers), -1).max(axis=1),
    )


def _on_edges(edges: Ints, crossings: Floats, turns: Floats) -> Cells:
    """The strips that wind, from the turns across each edge at its samples and along both its sides between."""
    index = _whole_turns(-np.diff(crossings) - turns)
    rows, steps = np.nonzero(index)
    before, after = np.pi - np.abs(crossings[rows, steps]), np.pi - np.abs(crossings[rows, steps + 1])
    t = ((steps + (before + 1e-9) / (before + after + 2e-9)) / turns.shape[1])[:, None]
    side = edges[rows] % 3
    where = (1 - t) * reference.CORNERS[side] + t * reference.CORNERS[(side + 1) % 3]
    return Cells(edges[rows] // 3, where, index[rows, steps])


def _on_vertices(flow: Flow, edges: Ints, crossings: Floats, corner_angles: Floats) -> Cells:
    mesh = flow.geometry.mesh
    tails, turns = mesh.faces.ravel(), -corner_angles.ravel()
    turns[edges] -= crossings[:, 0]
    turns[mesh.twin[edges]] += crossings[:, -1]
    index = _whole_turns(TURN + np.bincount(tails, turns))
    index[tails[mesh.twin < 0]] = 0
    corners = np.flatnonzero(index[tails])
    corners = corners[np.unique(tails[corners], return_index=True)[1]]
    return Cells(corners // 3, reference.CORNERS[corners % 3], index[tails[corners]])


def _linear_zero(values: np.ndarray) -> Floats:
    """The weights that combine each row's three complex numbers to zero."""
    areas = np.abs((np.roll(values, -1, axis=1).conj() * np.roll(values, -2, axis=1)).imag) + np.finfo(float).tiny
    return areas / areas.sum(axis=1, keepdims=True)


def _whole_turns(angles: Floats) -> Ints:
    return np.rint(angles / TURN).astype(int)


def _wrapped(angles: Floats) -> Floats:
    """The same angles within half a turn of zero. Opposite angles stay exactly opposite."""
    return angles - TURN * np.rint(angles / TURN)


@cache
def _lattice(divisions: int) -> tuple[Floats, Ints, Ints]:
    """Barycentric points, their counter-clockwise triangles, and the points along each edge in its direction."""
    steps = np.arange(divisions + 1)
    i, j = np.nonzero(steps[:, None] + steps <= divisions)
    number = np.full((divisions + 2, divisions + 2), -1)
    number[i, j] = np.arange(len(i))
    a, b, c, d = number[i, j], number[i + 1, j], number[i, j + 1], number[i + 1, j + 1]
    triangles = np.concatenate([np.stack([a, b, c], axis=1), np.stack([b, d, c], axis=1)])
    rim = np.stack([number[steps, 0], number[steps[::-1], steps], number[0, steps[::-1]]])
    return np.stack([divisions - i - j, i, j], axis=1) / divisions, triangles[(triangles >= 0).all(axis=1)], rim
