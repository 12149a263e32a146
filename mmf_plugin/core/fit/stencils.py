"""The compiled neighbour search: which samples a chart fits, and where they lie in it."""

from typing import Any, NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.fit.charts import LinkedPlaces
from mmf_plugin.core.runtime.compiling import routine
from mmf_plugin.core.runtime.simd import WIDTH
from mmf_plugin.core.runtime.views import view

FACING = 0.1
"""Samples whose normals make a smaller cosine with the chart's are out of its sight."""
MOST_LINKS = 256
"""A vertex of very high valence passes a search on to about this many of its links at most."""
MOST_PROBES = 64
"""The guard looks at no more than this many points of one chart."""
COLUMN_WIDTH = 0.1
"""Samples whose x differ by less than this stand in one column."""
MOST_COLUMNS = 16
INTO_GAP = 0.25
"""How much of an edge into a gap is probed. Asking for all of it would cost the data's rim its order."""


class Stencil(NamedTuple):
    """A rule for choosing and weighting the samples of a fit of degree p.

    The fit takes whole rings of samples, at least p / 2 + `extra_rings` of them. A sample that is d rings away
    has the weight (1 + d^2 / `core`)^(-(p + `extra_decay`) / 2).
    """

    samples_per_unknown: float
    extra_rings: int
    core: float
    extra_decay: int
    narrow: bool = False
    """Whether to take only as many columns of samples as the degree needs. This is for stacks of thin faces, whose
    vertices line up along y. Whatever varies along x alone is then interpolated, and in the same way by the whole
    stack. With more columns each chart would miss it differently, and the difference is divided by a short edge."""
    allows_open: bool = False
    """Whether the rule is for samples that leave some monomials undetermined (see `normal_equations`)."""


class FitInputs(NamedTuple):
    """The charts, the data that they fit, and the limits that a fit must keep to."""

    origins: Floats
    axes: Floats
    scale: Floats
    stretch: Floats
    """These four are as in `Charts`."""
    ring_start: Ints
    ring: Ints
    """The other two corners of each face at chart i are `ring[ring_start[i]:ring_start[i + 1]]`."""
    samples: LinkedPlaces
    trust: Floats
    """A factor on each sample's weight, which is 0 for a sample without data."""
    values: Floats
    """(samples, columns)."""
    in_gap: Bools
    """The charts at which there is no data, and so no result."""
    anchored: bool
    """Whether sample i is the origin of chart i, and the fit must pass through it."""
    period: float
    """The period of values that are phases, or 0."""
    max_amplification: float
    max_bulge: float


class Search(NamedTuple):
    """One thread's scratch arrays for a breadth-first search, which hold its outcome afterwards."""

    visited: Ints
    """The number of the last search to reach each sample. The extra last entry is the latest number."""
    found: Ints
    """The samples, in the order in which they were reached."""
    parent: Ints
    """The place in `found` of the sample through which each was reached, or -1."""
    weight: Floats
    """Each one's trust, times the excess over `FACING` of its normal's cosine with the chart's."""
    columns: Floats
    """The x of each column of a narrow stencil."""


def allocate(samples: int, capacity: int) -> Search:
    """Room to find `capacity` of the samples."""
    return Search(
        visited=np.zeros(samples + 1, np.int32),
        found=np.zeros(capacity, int),
        parent=np.zeros(capacity, int),
        weight=np.zeros(capacity),
        columns=np.zeros(MOST_COLUMNS),
    )


@routine
def find_samples(
    chart: int, wanted: int, rings: int, most_columns: int, inputs: FitInputs, search: Search
) -> tuple[int, int]:
    """Collect at least `rings` whole rings and `wanted` samples.

    If `most_columns` is not 0, samples in any further column are passed over, and the first ring must have none.
    Returns how many were found, and how many of those have data.
    """
    samples = inputs.samples
    found = view(search.found)
    parent = view(search.parent)
    link_start = view(samples.link_start)
    normals = view(samples.normals, 3)
    frame = _frame(chart, inputs)
    search.visited[-1] += 1
    if inputs.anchored:
        search.visited[chart] = search.visited[-1]
    count = usable = ring = 0
    columns = 1 if inputs.anchored else 0
    search.columns[0] = 0.0
    reached = _reach(samples.seeds, samples.seed_start[chart], samples.seed_start[chart + 1], -1, 0, search)
    while True:
        ring_start = count
        for candidate in range(ring_start, reached):
            sample = found[candidate]
            facing = -FACING
            for i in range(3):
                facing += normals[sample, i] * frame[3][i]
            if facing > 0 and most_columns > 0:
                x = _local_coordinates(view(samples.positions, 3), sample, frame)[0]
                column = 0
                while column < columns and abs(x - search.columns[column]) > COLUMN_WIDTH:
                    column += 1
                if column == most_columns:
                    if ring == 0:
                        return 0, 0
                    continue
                if column == columns:
                    search.columns[column] = x
                    columns += 1
            if facing > 0:
                found[count] = sample
                parent[count] = parent[candidate]
                view(search.weight)[count] = facing * view(inputs.trust)[sample]
                usable += view(inputs.trust)[sample] > 0
                count += 1
        ring += 1
        deep_in_a_gap = count - usable > 2 * wanted
        if count == ring_start or (usable >= wanted and ring >= rings) or deep_in_a_gap:
            return count, usable
        reached = count
        for source in range(ring_start, count):
            begin, end = link_start[found[source]], link_start[found[source] + 1]
            reached = _reach(samples.links, begin, end, source, reached, search)


@routine
def _reach(links: Ints, begin: int, end: int, source: int, reached: int, search: Search) -> int:
    """List the new samples among some links after the `reached` ones, and return the total.

    Every link is written down, and only a new one is counted, since the processor cannot guess which are new.
    """
    visited = view(search.visited)
    stamp = visited[len(search.visited) - 1]
    stride = 1 + (end - begin) // MOST_LINKS
    while begin < end and reached < len(search.found):
        sample = view(links)[begin]
        view(search.found)[reached] = sample
        view(search.parent)[reached] = source
        reached += visited[sample] != stamp
        visited[sample] = stamp
        begin += stride
    return reached


@routine
def _frame(chart: int, inputs: FitInputs) -> Any:
    """A chart's origin, its three axes and 1 / scale, as plain numbers that can stay in registers."""
    origin = view(inputs.origins, 3)
    axes = view(inputs.axes, 3, 3)
    return (
        (origin[chart, 0], origin[chart, 1], origin[chart, 2]),
        (axes[chart, 0, 0], axes[chart, 0, 1], axes[chart, 0, 2]),
        (axes[chart, 1, 0], axes[chart, 1, 1], axes[chart, 1, 2]),
        (axes[chart, 2, 0], axes[chart, 2, 1], axes[chart, 2, 2]),
        1 / inputs.scale[chart],
    )


@routine
def _local_coordinates(positions: Any, index: int, frame: Any) -> tuple[float, float, float]:
    """(x, y, z) = axes (position - origin) / scale."""
    origin, along_x, along_y, along_z, shrink = frame
    x = y = z = 0.0
    for i in range(3):
        offset = (positions[index, i] - origin[i]) * shrink
        x += offset * along_x[i]
        y += offset * along_y[i]
        z += offset * along_z[i]
    return x, y, z


@routine
def gather(chart: int, count: int, inputs: FitInputs, search: Search, design: Floats, data: Floats, lane: int) -> int:
    """Put the samples that were found in one lane: (weight, x, y) in `design`, and z and the values in `data`.

    Both tables are (rows, samples, lanes). Values are taken relative to one sample's, whose number is returned.
    """
    columns = inputs.values.shape[1]
    values = view(inputs.values, columns)
    positions = view(inputs.samples.positions, 3)
    design_rows = view(design, design.shape[1], WIDTH)
    data_rows = view(data, data.shape[1], WIDTH)
    frame = _frame(chart, inputs)
    period = inputs.period
    base = chart if inputs.anchored else search.found[0]
    for j in range(count):
        sample = search.found[j]
        x, y, z = _local_coordinates(positions, sample, frame)
        design_rows[0, j, lane] = search.weight[j]
        design_rows[1, j, lane] = x
        design_rows[2, j, lane] = y
        data_rows[0, j, lane] = z
        for column in range(columns):
            value = values[sample, column] - values[base, column]
            if period > 0:  # unwrap each phase towards the sample through which it was found
                before = data_rows[column + 1, search.parent[j], lane] if search.parent[j] >= 0 else 0.0
                value -= period * np.rint((value - before) / period)
            data_rows[column + 1, j, lane] = value
    return base


@routine
def place_probes(chart: int, inputs: FitInputs, probes: Floats, lane: int) -> int:
    """Put (1, x, y) and, in the last row, z of the middle and the far end of each edge in one lane.

    Returns their number. The far end matters because a neighbour's slope depends on this fit's value there.
    """
    begin, end = inputs.ring_start[chart], inputs.ring_start[chart + 1]
    count = 0
    frame = _frame(chart, inputs)
    neighbour = inputs.ring[end - 1]
    for link in range(begin, end, 1 + (end - begin - 1) // (MOST_PROBES // 2)):
        if inputs.ring[link] == neighbour:  # two faces in a row share an edge
            continue
        neighbour = inputs.ring[link]
        x, y, z = _local_coordinates(view(inputs.origins, 3), neighbour, frame)
        reach = INTO_GAP if inputs.in_gap[neighbour] and not inputs.in_gap[chart] else 1.0
        for share in (0.5 * reach, reach):
            probes[0, count, lane] = 1.0
            probes[1, count, lane] = share * x
            probes[2, count, lane] = share * y
            probes[-1, count, lane] = share * z
            count += 1
    return count
