"""Overlapping discs of the surface, each with coordinates (x, y) in the unit disc.

A patch grows from its centre along the links, so it crosses no crease and never jumps to another sheet. Its
coordinates are the projection onto its mean plane, which is as smooth as the surface. A patch that reaches round a
fold is unrolled instead, by a discrete exponential map (Schmidt, Grimm and Wyvill, 2006).

The centres of a cover are a fixed share of the radius apart, so each sample is in about ten patches whatever the
radius, and a wide cover costs no more than a narrow one.
"""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra.triples import Vector, cross, dot, plus, row, unit
from mmf_plugin.core.noise.clouds import Cloud
from mmf_plugin.core.runtime.compiling import kernel, routine
from mmf_plugin.core.runtime.threads import checkpoint
from mmf_plugin.core.runtime.views import view

CORE = 0.5477
"""In a cover, every sample is within this share of a radius from some centre. An odd figure makes no ties."""
FACING = 0.25
"""A patch is folded if a normal in it makes a smaller cosine with the mean normal."""
DETOUR = 1.25
"""A path along links is at most about this many times longer than the distance that it spans."""
TORN = 0.5
"""An unrolled patch ends where the coordinates of two neighbours differ by this share of the way from the centre."""
BATCH = 1 << 18
"""The members that one call of the kernel collects, between which it can be interrupted."""


class Patches(NamedTuple):
    """Patch k has the entries `start[k]:start[k + 1]`, of which the first is its centre."""

    start: Ints
    members: Ints
    """The sample of each entry."""
    x: Floats
    y: Floats
    closeness: Floats
    """1 - (distance / radius)^2 for each entry."""

    @property
    def centres(self) -> Ints:
        """The sample at the centre of each patch."""
        return self.members[self.start[:-1]]

    @property
    def sizes(self) -> Ints:
        """The number of members of each patch."""
        return np.diff(self.start)

    def sums(self, entries: Floats) -> Floats:
        """(..., patches): the sum over each patch of (..., entries) values."""
        return np.add.reduceat(entries, self.start[:-1], axis=-1)


class _Surface(NamedTuple):
    positions: Floats
    normals: Floats
    link_start: Ints
    links: Ints


def radii_holding(cloud: Cloud, count: float) -> Floats:
    """At each sample, the radius of a disc with about `count` samples."""
    return cloud.spacing * np.sqrt(count / np.pi)


def cover(cloud: Cloud, radii: Floats) -> Patches:
    """Patches that cover every sample. `radii` gives the radius that a patch would have at each."""
    return _collect(cloud, cloud.sweep, radii[cloud.sweep], CORE)


def around(cloud: Cloud, centres: Ints, radii: Floats) -> Patches:
    """One patch for each centre and radius."""
    return _collect(cloud, centres, radii, 0.0)


def _collect(cloud: Cloud, candidates: Ints, radii: Floats, core: float) -> Patches:
    surface = _Surface(
        np.ascontiguousarray(cloud.positions), np.ascontiguousarray(cloud.normals), cloud.link_start, cloud.links
    )
    candidates = np.ascontiguousarray(candidates, int)
    covered = np.zeros(len(cloud), bool)
    place = np.full(len(cloud), -1)
    room = BATCH + len(cloud) + 1  # the last patch of a batch may hold every sample, and `_flood` writes one more
    batches = []
    done = 0
    while done < len(candidates):
        checkpoint()
        batch = Patches(np.zeros(len(candidates) + 1, int), np.empty(room, int), *np.empty((3, room)))
        done, count = _grow_patches(surface, candidates, radii, core, done, covered, place, batch)
        batches.append([np.diff(batch.start[: count + 1]), *(part[: batch.start[count]] for part in batch[1:])])
    sizes, *entries = (np.concatenate(parts) for parts in zip(*batches, strict=True))
    return Patches(np.concatenate([[0], np.cumsum(sizes)]), *entries)


@kernel
def _grow_patches(
    surface: _Surface,
    candidates: Ints,
    radii: Floats,
    core: float,
    done: int,
    covered: Bools,
    place: Ints,
    out: Patches,
) -> tuple[int, int]:
    """Grow a patch at each candidate from `done` on that is in no patch's core, until the batch is full.

    Returns the next candidate and the number of patches. `place` is scratch, and -1 between patches.
    """
    count = 0
    while done < len(candidates) and out.start[count] < BATCH:
        centre = candidates[done]
        if not covered[centre]:
            first = out.start[count]
            members = out.members[first:]
            x = out.x[first:]
            y = out.y[first:]
            closeness = out.closeness[first:]
            size = _flood(surface, centre, radii[done], place, members, closeness)
            if size == 0 or not _project(surface, radii[done], members[:size], closeness, x, y):
                size = _unroll(surface, centre, radii[done], place, members, closeness, x, y)
            for entry in range(size):
                view(covered)[view(members)[entry]] |= view(closeness)[entry] > 1 - core * core
            count += 1
            out.start[count] = first + size
        done += 1
    return done, count


@routine
def _flood(surface: _Surface, centre: int, radius: float, place: Ints, members: Ints, closeness: Floats) -> int:
    """Collect the samples that links lead to without leaving the ball round the centre.

    Returns their number, or 0 as soon as one faces away from the centre, since the patch is then folded.
    Every link is written down, and only a new member is counted, since the processor cannot guess which are new.
    """
    positions = view(surface.positions, 3)
    normals = view(surface.normals, 3)
    found = view(members)
    origin, upright = row(positions, centre), row(normals, centre)
    shrink = 1 / (radius * radius)
    found[0] = centre
    closeness[0] = 1.0
    place[centre] = 0
    size = 1
    entry = 0
    while entry < size and dot(upright, row(normals, found[entry])) > -0.5:
        source = found[entry]
        for link in range(view(surface.link_start)[source], view(surface.link_start)[source + 1]):
            sample = view(surface.links)[link]
            offset = plus(row(positions, sample), -1.0, origin)
            square = dot(offset, offset) * shrink
            is_new = (view(place)[sample] < 0) & (square < 1)
            found[size] = sample
            view(closeness)[size] = 1 - square
            view(place)[sample] += is_new
            size += is_new
        entry += 1
    for member in range(size):
        view(place)[found[member]] = -1
    return size if entry == size else 0


@routine
def _across(normal: Vector) -> Vector:
    """Some unit vector at right angles to a normal."""
    return unit(cross(normal, (1.0, 0.0, 0.0) if abs(normal[0]) < 0.7 else (0.0, 1.0, 0.0)))


@routine
def _project(surface: _Surface, radius: float, members: Ints, closeness: Floats, x: Floats, y: Floats) -> bool:
    """Give the members their coordinates in the mean plane, unless the patch is folded. Says whether it did."""
    positions = view(surface.positions, 3)
    normals = view(surface.normals, 3)
    found = view(members)
    axis = (0.0, 0.0, 0.0)
    for entry in range(len(members)):
        axis = plus(axis, view(closeness)[entry], row(normals, found[entry]))
    axis = unit(axis)
    along_x = _across(axis)
    along_y = cross(axis, along_x)
    origin = row(positions, found[0])
    for entry in range(len(members)):
        if dot(axis, row(normals, found[entry])) < FACING:
            return False
        offset = plus(row(positions, found[entry]), -1.0, origin)
        view(x)[entry] = dot(offset, along_x) / radius
        view(y)[entry] = dot(offset, along_y) / radius
    return True


@kernel
def _unroll(
    surface: _Surface, centre: int, radius: float, place: Ints, members: Ints, closeness: Floats, x: Floats, y: Floats
) -> int:
    """Collect a patch with coordinates that measure distance along the surface. Returns its size.

    Samples are placed in the order of their distance along the links. Each takes the mean of what its placed
    neighbours propose: their own coordinates plus the step to it, in their x and y directions, which are carried along
    from the centre. Where proposals are far apart the patch has met itself, as round a tube or a tall bump, and its
    radius ends there.
    """
    directions = [_across(row(surface.normals, centre))]
    waiting = [(0.0, centre)]
    x[0] = y[0] = 0.0
    size = 0
    while waiting and waiting[0][0] < DETOUR * radius:
        path, sample = heappop(waiting)
        if place[sample] >= 0:
            continue
        normal = row(surface.normals, sample)
        proposals = 0
        sum_x = sum_y = 0.0
        sum_directions = (0.0, 0.0, 0.0)
        for neighbour in surface.links[surface.link_start[sample] : surface.link_start[sample + 1]]:
            step = plus(row(surface.positions, sample), -1.0, row(surface.positions, neighbour))
            placed = place[neighbour]
            if placed < 0:
                heappush(waiting, (path + np.sqrt(dot(step, step)), neighbour))
                continue
            # The step is measured in the plane halfway between the two normals.
            own_normal = row(surface.normals, neighbour)
            halfway = unit(plus(normal, 1.0, own_normal))
            direction = directions[placed]
            lean = dot(direction, halfway)
            along_x = plus(direction, -lean / (1 + dot(own_normal, halfway)), plus(own_normal, 1.0, halfway))
            new_x = x[placed] + dot(step, along_x)
            new_y = y[placed] + dot(step, cross(halfway, along_x))
            if proposals:
                apart = np.hypot(new_x - sum_x / proposals, new_y - sum_y / proposals)
                if apart > TORN * path + 2 * np.sqrt(dot(step, step)):
                    radius = min(radius, path / DETOUR)
                    continue
            proposals += 1
            sum_x += new_x
            sum_y += new_y
            sum_directions = plus(sum_directions, 1.0, plus(direction, -2 * lean, halfway))
        if size:
            x[size] = sum_x / proposals
            y[size] = sum_y / proposals
            directions.append(unit(plus(sum_directions, -dot(sum_directions, normal), normal)))
        members[size] = sample
        closeness[size] = max(np.hypot(x[size], y[size]), path / DETOUR)  # the distance, until the radius is final
        place[sample] = size
        size += 1

    kept = 0
    for entry in range(size):
        place[members[entry]] = -1
        if closeness[entry] < radius:
            members[kept] = members[entry]
            x[kept] = x[entry] / radius
            y[kept] = y[entry] / radius
            closeness[kept] = 1 - (closeness[entry] / radius) ** 2
            kept += 1
    return kept
