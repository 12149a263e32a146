"""Where a field's direction winds: the index of every cell of the lattice.

The field at a sample is the complex number q = |field|^n exp(i n angle) in its face's frame, for a symmetry n. Then

    winding of a cell = (the sum of the turns of q round it + n times the curvature in it) / 2 pi

and the index is winding / n. The two sides of a strip are unfolded into one plane, and the curvature of a vertex
is its angle defect. Each turn between two samples is taken the short way, and enters two cells with opposite signs.
Only the total curvature is left of the sum, so on a closed surface the indices add up to the Euler characteristic.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.algebra.duals import dot
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.flow.places import Places, joined
from mmf_plugin.core.flow.points.lattice import CellNumbers, Lattice, lattice
from mmf_plugin.core.flow.steady_field import SteadyField, face_frame

TURN = 2 * np.pi
_NUDGE = np.array([0.5377, -0.3188, 0.7805])[:, None, None]
"""A direction of no symmetry. A negligible step along it moves exact zeros off the samples, and breaks ties."""


class Cells(NamedTuple):
    """The cells round which a field winds."""

    numbers: Ints
    places: Places
    windings: Ints


@dataclass(frozen=True)
class Survey:
    """What one pass over the lattice finds."""

    numbering: CellNumbers
    cells: Cells
    symmetry: int
    """The magnitudes here are those of q, and so the field's to this power."""
    still: Bools
    """The faces in which the field is zero throughout."""
    vertex_speed: Floats
    """The largest magnitude at each vertex, among its faces."""
    face_speed: Floats
    edge_speed: Floats
    """The median magnitude in each face, and along each halfedge."""
    transport: np.ndarray
    """For each halfedge, the circulation along it plus i times the flux into its face."""
    jump: Floats
    """For each face, the largest jump across its edges as a share of the magnitude there."""
    values: np.ndarray
    """(faces, samples): q in each face's frame. It has no columns unless it was asked for."""
    near: np.ndarray
    far: np.ndarray
    """(inner edges, divisions + 1): q on the two sides of each of `inner_edges`, with angles from the edge."""
    inner_edges: Ints
    """One halfedge of each edge that has two."""


class _FaceSamples(NamedTuple):
    """Some faces' small triangles that wind, and what edges and vertices need to know of those faces."""

    faces: Ints
    triangles: Ints
    barycentric: Floats
    windings: Ints
    still: Bools
    speed: Floats
    transport: np.ndarray
    values: np.ndarray
    sides: np.ndarray
    """(halfedges, divisions + 1): q along each halfedge, with angles from the halfedge."""
    turns: Floats
    """(halfedges, divisions): the changes in the angle of `sides` from sample to sample."""
    corner_angles: Floats


def survey(field: SteadyField, keep_values: bool = False) -> Survey:
    """Sample a field and find the cells round which it winds."""
    mesh = field.geometry.mesh
    grid = lattice(max(4, 2 * field.geometry.element.degree))
    numbering = CellNumbers(mesh, grid)
    face_numbers = np.arange(len(mesh.faces))

    def sample(points: Points) -> _FaceSamples:
        return _sample_faces(field, grid, points, face_numbers[points.faces], keep_values)

    parts = over_faces(field.geometry, grid.points, sample, label="Finding zeros")
    sampled = _FaceSamples(*map(np.concatenate, zip(*parts, strict=True)))

    edges = np.flatnonzero(mesh.twin > np.arange(len(mesh.twin)))
    twins = mesh.twin[edges]
    near = sampled.sides[edges]
    far = (-1) ** field.symmetry * sampled.sides[twins, ::-1]  # the twin heads the other way
    turns_across = turn_between(near, far)
    triangles = Cells(
        numbering.of_triangles(sampled.faces, sampled.triangles),
        Places(sampled.faces, sampled.barycentric),
        sampled.windings,
    )
    strips = _strips(numbering, edges, turns_across, sampled.turns[edges] + sampled.turns[twins, ::-1])
    vertices = _vertices(numbering, edges, turns_across, sampled.corner_angles, field.symmetry)
    cells = Cells(
        np.concatenate([triangles.numbers, strips.numbers, vertices.numbers]),
        joined([triangles.places, strips.places, vertices.places]),
        np.concatenate([triangles.windings, strips.windings, vertices.windings]),
    )

    speeds = np.abs(sampled.sides)
    vertex_speed = np.zeros(len(mesh.points))
    np.maximum.at(vertex_speed, mesh.faces.ravel(), speeds[:, 0])
    jump = np.zeros(len(speeds))
    jump[edges] = jump[twins] = np.abs(far - near).max(axis=1)
    return Survey(
        numbering=numbering,
        cells=cells,
        symmetry=field.symmetry,
        still=sampled.still,
        vertex_speed=vertex_speed,
        face_speed=sampled.speed,
        edge_speed=np.median(speeds, axis=1),
        transport=sampled.transport,
        jump=jump.reshape(-1, 3).max(axis=1) / speeds.reshape(len(mesh.faces), -1).max(axis=1),
        values=sampled.values,
        near=near,
        far=far,
        inner_edges=edges,
    )


def _sample_faces(field: SteadyField, grid: Lattice, points: Points, faces: Ints, keep_values: bool) -> _FaceSamples:
    """Everything that needs the field's values in one chunk of faces. Arrays are (faces, samples) at first."""
    e1, e2 = face_frame(points)

    def in_frame(vectors: Floats) -> np.ndarray:
        return dot(vectors, e1[:, 0]) + 1j * dot(vectors, e2[:, 0])

    real, imaginary = field.components(points, e1, e2)
    exact = real[0] + 1j * imaginary[0]
    values = exact + field.floor * in_frame(_NUDGE) ** field.symmetry
    angles = np.angle(values)
    turns = wrapped(angles[:, np.roll(grid.triangles.T, -1, axis=0)] - angles[:, grid.triangles.T])
    windings = whole_turns(turns.sum(axis=1))
    rows, triangles = np.nonzero(windings)
    corners = grid.triangles[triangles]
    weights = linear_zero(values[rows[:, None], corners])

    # In this frame halfedge k heads at an angle of 0, in (0, pi) and in (pi, 2 pi), for k = 0, 1 and 2.
    x_r = np.abs(in_frame(points.tangents[0][:, 0]))
    x_s = in_frame(points.tangents[1][:, 0])
    tangents = np.stack([x_r[:, grid.rim[0]], (x_s - x_r)[:, grid.rim[1]], -x_s[:, grid.rim[2]]], axis=1)
    headings = np.angle(tangents) % TURN
    on_rim = values[:, grid.rim]
    transport_rates = on_rim * tangents.conj()
    sides = on_rim * (tangents.conj() / np.abs(tangents)) ** field.symmetry
    side_turns = wrapped(np.diff(angles[:, grid.rim])) - field.symmetry * np.diff(headings)
    return _FaceSamples(
        faces=faces[rows],
        triangles=triangles,
        barycentric=np.einsum("nk,nki->ni", weights, grid.points[corners]),
        windings=windings[rows, triangles],
        still=(np.abs(exact) <= field.floor).all(axis=1),
        speed=np.median(np.abs(values), axis=1),
        transport=(transport_rates[..., 1:] + transport_rates[..., :-1]).mean(axis=2).ravel() / 2,
        values=values if keep_values else np.empty((len(values), 0), complex),
        sides=sides.reshape(-1, grid.divisions + 1),
        turns=side_turns.reshape(-1, grid.divisions),
        corner_angles=np.pi - (headings[:, :, 0] - np.roll(headings[:, :, -1], 1, axis=1)) % TURN,
    )


def _strips(numbering: CellNumbers, edges: Ints, turns_across: Floats, turns_along: Floats) -> Cells:
    """The strips that wind, from the turns across each edge at its samples and along both its sides between."""
    windings = whole_turns(-np.diff(turns_across) - turns_along)
    rows, steps = np.nonzero(windings)
    # The point goes where the two sides oppose each other, at a turn of pi across the edge.
    before = np.pi - np.abs(turns_across[rows, steps])
    after = np.pi - np.abs(turns_across[rows, steps + 1])
    shares = (steps + (before + 1e-9) / (before + after + 2e-9)) / turns_along.shape[1]
    return Cells(numbering.of_strips(edges[rows], steps), on_halfedges(edges[rows], shares), windings[rows, steps])


def _vertices(numbering: CellNumbers, edges: Ints, turns_across: Floats, corner_angles: Floats, symmetry: int) -> Cells:
    """The inner vertices that wind, from their angle defects and the turns across their edges."""
    mesh = numbering.mesh
    tails = mesh.faces.ravel()
    turns = -symmetry * corner_angles.ravel()
    turns[edges] -= turns_across[:, 0]
    turns[mesh.twin[edges]] += turns_across[:, -1]
    windings = whole_turns(symmetry * TURN + np.bincount(tails, turns))
    windings[tails[mesh.twin < 0]] = 0
    corners = np.flatnonzero(windings[tails])
    vertices, first = np.unique(tails[corners], return_index=True)
    places = Places(corners[first] // 3, reference.CORNERS[corners[first] % 3])
    return Cells(numbering.of_vertices(vertices), places, windings[vertices])


def on_halfedges(halfedges: Ints, shares: Floats) -> Places:
    """The places at the given shares of the way along halfedges."""
    tails = reference.CORNERS[halfedges % 3]
    heads = reference.CORNERS[(halfedges + 1) % 3]
    return Places(halfedges // 3, (1 - shares[:, None]) * tails + shares[:, None] * heads)


def linear_zero(values: np.ndarray) -> Floats:
    """(n, 3): the weights that combine each row's three complex numbers, which surround zero, to zero."""
    areas = np.abs((np.roll(values, -1, axis=1).conj() * np.roll(values, -2, axis=1)).imag) + np.finfo(float).tiny
    return areas / areas.sum(axis=1, keepdims=True)


def turn_between(first: np.ndarray, second: np.ndarray) -> Floats:
    """The angle from one complex number to another, the short way."""
    return wrapped(np.angle(second) - np.angle(first))


def whole_turns(angles: Floats) -> Ints:
    """The nearest number of full turns."""
    return np.rint(angles / TURN).astype(int)


def wrapped(angles: Floats) -> Floats:
    """The same angles within half a turn of zero. Opposite angles stay exactly opposite."""
    return angles - TURN * np.rint(angles / TURN)
