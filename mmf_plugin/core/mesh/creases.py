"""Which edges are creases: the lines across which nothing is fitted.

A bend beyond the crease angle is one, unless it is only the tightest part of a smooth fold. A shallower bend is one if
it is a seam of a CAD model. Such a model has one long strip of faces for each straight piece, and a fit across the
seam would spread the bend over the whole strip, which makes a barrel of a shaft.

Seams are told by the surface's profile, which is its section by the plane that halves the edge at right angles. On a
smooth surface the profile's runs are of similar length, and it goes on bending the same way.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.algebra.triples import Vector, cross, dot, plus, row
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.runtime.compiling import bare_kernel, routine
from mmf_plugin.core.runtime.threads import chunks, each

DISTINCT = 4.5
SHORT = 30
"""A line of n edges is distinct if it bends `DISTINCT` (1 + `SHORT` / n) times more than the edges that leave it."""
LEAST_SEAM = np.radians(0.2)
"""A lesser bend makes a strip bulge by under a thousandth of its length, and may be the rounding of an STL file."""
FLAT = 0.002
LONG = 3.0
"""A seam has a flat piece on one side: two faces that bend by this share of its bend at most, or one face that is this
many times longer than the seam's edge. Scans have neither along a whole line."""
LIKE = 1 / 3
"""A run ends where the profile has turned by this share of the bend. A fillet's seam has half of its inner bends."""
ABRUPT = 4.0
"""A face this many times longer than the run on the other side is not part of the same arc."""
MOST_STEPS = 64
"""A profile is followed through this many faces at most."""


class _Profiles(NamedTuple):
    """What the profile does beyond each of some halfedges, on its own face's side."""

    run: Floats
    """The length up to the next bend, crease or boundary."""
    longest: Floats
    """The longest way through one face of that run."""
    alike: Ints
    """How many of the next two bends go the same way, up to the first that does not."""


def sharp_cosine(degrees: float) -> float:
    """The cosine below which a bend is sharp, with a margin so that rounding cannot decide a tie."""
    return float(np.cos(np.radians(degrees))) - 1e-6


def find_creases(mesh: Mesh, crease_angle: float) -> Bools:
    """For each halfedge, whether it lies on a crease. An angle of 180 degrees asks for none at all."""
    cosines = bend_cosines(mesh.normals, mesh.faces_beside()).ravel()
    sharp = cosines < sharp_cosine(crease_angle)
    if sharp.any():
        sharp = _enclosing_lines(mesh, sharp) | distinct_lines(mesh, sharp, mesh.normals)
    if crease_angle >= 180:
        return sharp
    return sharp | _seams(mesh, np.arccos(np.clip(cosines, -1, 1)), sharp, crease_angle)


def bend_cosines(normals: Floats, beside: Ints) -> Floats:
    """(faces, 3): the cosine of the bend at each halfedge, given `Mesh.faces_beside`."""
    return np.einsum("fi,fki->fk", normals, normals.take(beside, axis=0))


def distinct_lines(mesh: Mesh, crease: Bools, normals: Floats) -> Bools:
    """Those of the creased halfedges that join up into lines which stand out from the bends beside them.

    The others are the tightest parts of a smooth fold that has few faces, or are left over from noise.
    """
    if not crease.any():
        return crease
    leaving, line = _leaving_lines(mesh, crease)
    beyond = np.where(mesh.twin[leaving] < 0, leaving, mesh.twin[leaving])
    bends = np.arccos(np.clip(np.einsum("ni,ni->n", normals[leaving // 3], normals[beyond // 3]), -1, 1))
    is_along = crease[leaving]
    sizes = np.bincount(line, is_along)
    own = np.bincount(line, bends * is_along) / np.maximum(sizes, 1)
    beside = np.bincount(line, bends * ~is_along) / np.maximum(np.bincount(line, ~is_along), 1)
    distinct = crease.copy()
    distinct[leaving] &= (own > beside * DISTINCT * (1 + 2 * SHORT / np.maximum(sizes, 1)))[line]
    return distinct & distinct[mesh.twin]


def _leaving_lines(mesh: Mesh, crease: Bools) -> tuple[Ints, Ints]:
    """The halfedges that start on a crease, and the number of the connected set of creases on which each starts."""
    tails = mesh.faces.ravel()
    ends = tails[crease], tails[halfedges.following(np.flatnonzero(crease))]
    is_on_line = np.bincount(np.concatenate(ends), minlength=len(mesh.points)) > 0
    leaving = np.flatnonzero(is_on_line[tails])
    return leaving, halfedges.components(len(mesh.points), *ends)[tails[leaving]]


def _enclosing_lines(mesh: Mesh, crease: Bools) -> Bools:
    """Those of the creased halfedges whose line has a loop, or reaches the boundary twice, and so parts two sides."""
    leaving, line = _leaving_lines(mesh, crease)
    round_one_face = crease.reshape(-1, 3)[leaving // 3].all(axis=1)  # a face that is askew parts nothing
    edges = np.bincount(line, crease[leaving]) // 2 - np.bincount(line, round_one_face) // 3
    vertices = np.bincount(line[np.unique(mesh.faces.ravel()[leaving], return_index=True)[1]])
    ends_on_boundary = np.bincount(line, mesh.twin[leaving] < 0)
    enclosing = crease.copy()
    enclosing[leaving] &= ((edges >= vertices) | (ends_on_boundary >= 2))[line]
    return enclosing


def _seams(mesh: Mesh, bends: Floats, sharp: Bools, crease_angle: float) -> Bools:
    """The halfedges on seams, given how many radians each bends by."""
    is_barred = sharp | (mesh.twin < 0)
    of_others = np.where(is_barred, np.pi, bends).reshape(-1, 3)
    least_other = np.minimum(np.roll(of_others, 1, axis=1), np.roll(of_others, -1, axis=1)).ravel()
    is_long = (2 * mesh.areas[:, None] > LONG * mesh.lengths**2).ravel()
    has_flat_side = is_long | (least_other < FLAT * bends)
    edges = np.flatnonzero(
        mesh.owns_edge & ~is_barred & (bends > LEAST_SEAM) & (has_flat_side | has_flat_side[mesh.twin])
    )

    seams = np.zeros(len(bends), bool)
    if len(edges):
        here, there = (_profiles(mesh, side, is_barred, crease_angle) for side in (edges, mesh.twin[edges]))
        is_abrupt = _meets_a_fillet(here, there) | _meets_a_fillet(there, here)
        # A mesher that took small steps round a part would not take two long ones for an arc along it.
        is_lone = here.alike + there.alike < 1 + (is_long[edges] | is_long[mesh.twin[edges]])
        edges = edges[is_abrupt | is_lone]
        edges = edges[_on_whole_lines(mesh, edges, bends[edges], is_barred, crease_angle)]
        seams[edges] = seams[mesh.twin[edges]] = True
    return seams


def _meets_a_fillet(flat: _Profiles, arc: _Profiles) -> Bools:
    """Whether a long face meets an arc of short ones. A profile crosses half the length of a strip's triangle."""
    return (2 * flat.longest > ABRUPT * arc.run) & (arc.alike > 0)


def _on_whole_lines(mesh: Mesh, edges: Ints, bends: Floats, is_barred: Bools, crease_angle: float) -> Bools:
    """Which edges lie on lines that close, or end only at creases and boundaries.

    A line goes on where the next edge turns by less than the crease angle, or round any corner if its bend is the same.
    """
    ends = mesh.faces.ravel()[np.column_stack([edges, halfedges.following(edges)])]
    away = rowwise.unit(mesh.points[ends[:, ::-1].ravel()] - mesh.points[ends.ravel()])
    at_vertex = sparse.csr_array(
        (np.ones(ends.size), (np.arange(ends.size), ends.ravel())), (ends.size, len(mesh.points))
    )
    first, second = (at_vertex @ at_vertex.T).nonzero()
    is_straight = -np.einsum("ni,ni->n", away[first], away[second]) > sharp_cosine(min(crease_angle, 90))
    is_same = np.abs(bends[first // 2] - bends[second // 2]) < FLAT * bends[first // 2]
    goes_on = (first != second) & (is_straight | is_same)
    onward = sparse.csr_array((goes_on * 1.0, (first, second // 2)), (ends.size, len(edges)))

    is_anchored = np.isin(ends.ravel(), mesh.faces.ravel()[is_barred])
    kept = np.ones(len(edges), bool)
    while (loose := kept & ~(is_anchored | (onward @ kept > 0)).reshape(-1, 2).all(axis=1)).any():
        kept &= ~loose
    return kept


def _profiles(mesh: Mesh, edges: Ints, is_barred: Bools, crease_angle: float) -> _Profiles:
    profiles = _Profiles(np.zeros(len(edges)), np.zeros(len(edges)), np.zeros(len(edges), int))
    arrays = mesh.points, mesh.faces.ravel(), mesh.normals, np.where(is_barred, -1, mesh.twin)

    def follow(part: slice) -> None:
        _follow(part.start, part.stop, edges, *arrays, float(np.radians(crease_angle)), profiles)

    each(follow, chunks(len(edges), 8192))
    return profiles


@bare_kernel
def _follow(
    first: int,
    last: int,
    edges: Ints,
    points: Floats,
    tails: Ints,
    normals: Floats,
    twin: Ints,
    sharp: float,
    profiles: _Profiles,
) -> None:
    """Walk from the middle of some halfedges into their own faces and on, in the plane that halves them."""
    for index in range(first, last):
        entry = edges[index]
        start, end = row(points, tails[entry]), row(points, tails[_next(entry)])
        axis = plus(end, -1.0, start)
        here = plus(start, 0.5, axis)
        level = dot(here, axis)
        bend = _turn(row(normals, twin[entry] // 3), row(normals, entry // 3), axis)
        turned = 0.0
        for _ in range(MOST_STEPS):
            # The plane parts the entry's two ends, so it leaves by whichever other edge has its ends apart too.
            apex_side = dot(row(points, tails[_next(_next(entry))]), axis) > level
            is_next = apex_side != (dot(row(points, tails[_next(entry)]), axis) > level)
            way_out = _next(entry) if is_next else _next(_next(entry))
            start, end = row(points, tails[way_out]), row(points, tails[_next(way_out)])
            share = (level - dot(start, axis)) / (dot(end, axis) - dot(start, axis))
            there = plus(start, share, plus(end, -1.0, start))
            step = plus(there, -1.0, here)
            length = np.sqrt(dot(step, step))
            # Beside a vertex, one bend is spread over several faces that the profile only grazes.
            if abs(turned) > LIKE * abs(bend) and length > FLAT * profiles.run[index]:
                if turned * bend < 0 or abs(turned) > sharp:
                    break
                profiles.alike[index] += 1
                turned = 0.0
            if profiles.alike[index] == 0:
                profiles.run[index] += length
                profiles.longest[index] = max(profiles.longest[index], length)
            here = there
            entry = twin[way_out]
            if entry < 0 or profiles.alike[index] == 2:
                break
            turned += _turn(row(normals, way_out // 3), row(normals, entry // 3), axis)


@routine
def _next(halfedge: int) -> int:
    return halfedge - halfedge % 3 + (halfedge + 1) % 3


@routine
def _turn(before: Vector, after: Vector, axis: Vector) -> float:
    """The angle from one normal to another, as seen along an axis of any length."""
    square = dot(axis, axis)
    sine = dot(axis, cross(before, after)) / np.sqrt(square)
    return np.arctan2(sine, dot(before, after) - dot(before, axis) * dot(after, axis) / square)
