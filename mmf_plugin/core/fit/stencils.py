"""The compiled neighbour search: which samples a chart fits, and where they lie in it."""

from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.fit.charts import Samples
from mmf_plugin.core.runtime.compiling import routine

FACING = 0.1
"""Samples whose normals make a smaller cosine with the chart's are out of its sight."""
MOST_LINKS = 256
"""A hub passes a search on to about this many of its links at most."""
MOST_PROBES = 64
INTO_GAP = 0.25
"""How much of an edge into a gap is probed. Asking for all of it would cost the data's rim its order."""


class Problem(NamedTuple):
    """What is fitted, and within which limits."""

    origins: Floats
    axes: Floats
    scale: Floats
    stretch: Floats
    ring_start: Ints
    ring: Ints
    """The other two corners of each face at each chart."""
    samples: Samples
    trust: Floats
    values: Floats
    """(samples, columns)."""
    in_gap: Bools
    """The charts at which there is no data, and so no result."""
    anchored: bool
    """Whether sample i is the origin of chart i, and the fit must pass through it."""
    radius: float
    period: float
    max_amplification: float
    max_bulge: float
    stencils: Floats
    """See `fitting.STENCILS`."""


class Trail(NamedTuple):
    """The state of a search."""

    visited: Ints
    """The stamp of the last search to reach each sample. The last entry is the latest stamp."""
    found: Ints
    parent: Ints
    """The place in `found` of the sample through which each was reached, or -1."""
    facing: Floats


@routine
def search(chart: int, wanted: int, rings: int, problem: Problem, trail: Trail) -> tuple[int, int]:
    """Collect whole rings of samples along the links, and whatever lies within the smoothing radius.

    Returns how many were found, and how many of those have data.
    """
    samples, axes, origins = problem.samples, problem.axes, problem.origins
    visited, found = trail.visited, trail.found
    visited[-1] += 1
    stamp = visited[-1]
    if problem.anchored:
        visited[chart] = stamp
    count = usable = ring_end = ring = 0
    source, satisfied = -1, False
    links, begin, end = samples.seeds, samples.seed_start[chart], samples.seed_start[chart + 1]
    while True:
        for link in range(begin, end, 1 + (end - begin) // MOST_LINKS):
            sample = np.uint64(links[link])
            if visited[sample] != stamp and count < len(found):
                visited[sample] = stamp
                facing = -FACING
                for i in range(3):
                    facing += samples.normals[sample, i] * axes[chart, 2, i]
                if facing > 0:
                    found[count], trail.parent[count] = sample, source
                    trail.facing[count] = facing * problem.trust[sample]
                    usable += problem.trust[sample] > 0
                    count += 1
        source += 1
        if source == ring_end:
            ring_end, ring = count, ring + 1
            satisfied = (usable >= wanted and ring >= rings) or count - usable > 2 * wanted
        if source == count or (satisfied and problem.radius == 0):
            return count, usable
        links, begin, end = samples.links, samples.link_start[found[source]], samples.link_start[found[source] + 1]
        if satisfied:
            distance = 0.0
            for i in range(3):
                distance += (samples.positions[found[source], i] - origins[chart, i]) ** 2
            if distance > problem.radius**2:
                end = begin


@routine
def gather(chart: int, count: int, problem: Problem, trail: Trail, design: Floats, data: Floats, lane: int) -> int:
    """Put what `search` found in one lane: (facing, x, y) in `design`, and z and the values in `data`.

    Values are taken relative to one sample's, whose number is returned.
    """
    axes, positions, values, period = problem.axes, problem.samples.positions, problem.values, problem.period
    shrink, base = 1 / problem.scale[chart], chart if problem.anchored else trail.found[0]
    for j in range(count):
        sample = np.uint64(trail.found[j])
        x = y = z = 0.0
        for i in range(3):
            offset = (positions[sample, i] - problem.origins[chart, i]) * shrink
            x, y, z = x + offset * axes[chart, 0, i], y + offset * axes[chart, 1, i], z + offset * axes[chart, 2, i]
        design[0, j, lane], design[1, j, lane], design[2, j, lane], data[0, j, lane] = trail.facing[j], x, y, z
        for column in range(values.shape[1]):
            value = values[sample, column] - values[base, column]
            if period > 0:  # unwrap each phase towards the sample through which it was found
                before = data[column + 1, trail.parent[j], lane] if trail.parent[j] >= 0 else 0.0
                value -= period * np.rint((value - before) / period)
            data[column + 1, j, lane] = value
    return base


@routine
def place_probes(chart: int, problem: Problem, probes: Floats, lane: int) -> int:
    """Put (1, x, y) and, in the last row, z of the middle and the far end of each edge in one lane.

    Returns their number. The far end matters because a neighbour's slope depends on this fit's value there.
    """
    axes, origins, ring = problem.axes, problem.origins, problem.ring
    begin, end = problem.ring_start[chart], problem.ring_start[chart + 1]
    count, shrink, previous = 0, 1 / problem.scale[chart], ring[end - 1]
    for link in range(begin, end, 1 + (end - begin - 1) // (MOST_PROBES // 2)):
        if ring[link] != previous:  # two faces in a row share an edge
            previous, x, y, z = ring[link], 0.0, 0.0, 0.0
            for i in range(3):
                offset = (origins[previous, i] - origins[chart, i]) * shrink
                x, y, z = x + offset * axes[chart, 0, i], y + offset * axes[chart, 1, i], z + offset * axes[chart, 2, i]
            reach = INTO_GAP if problem.in_gap[previous] and not problem.in_gap[chart] else 1.0
            for share in (0.5 * reach, reach):
                probes[0, count, lane], probes[1, count, lane] = 1.0, share * x
                probes[2, count, lane], probes[-1, count, lane] = share * y, share * z
                count += 1
    return count
