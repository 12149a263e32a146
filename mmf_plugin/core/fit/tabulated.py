"""The fits of values at the vertices as small matrices, for surfaces that see many fields.

Without its guards, a chart's fit is linear in the differences d between its samples' values and its own. In the
notation of `least_squares`, and with A A^T = L L^T,

    z = (L^-1 A w) d          are the fit's components in an orthonormal basis,
    (L^-1 m) . z              is its value at a point with the monomials m, and
    |w d|^2 - |z|^2           is what it leaves.

The two matrices in brackets depend on the mesh alone. They are held for blocks of charts that have equally many
samples, eight charts to a batch.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.fit import fitting, least_squares, normal_equations, stencils
from mmf_plugin.core.fit.charts import Charts
from mmf_plugin.core.fit.least_squares import Attempt, Batch
from mmf_plugin.core.fit.normal_equations import BLOCK, Equations
from mmf_plugin.core.fit.stencils import FitInputs, Search
from mmf_plugin.core.runtime.compiling import bare_kernel
from mmf_plugin.core.runtime.simd import WIDTH, lanes, zeros
from mmf_plugin.core.runtime.threads import chunks, each

CHARTS_IN_BLOCK = 1024


class Block(NamedTuple):
    """Charts that are fitted alike."""

    attempt: Attempt
    sample_count: int
    charts: Ints
    """(batches, lanes). The last batch is filled up by repeating a chart."""
    chart_count: int
    """How many charts there are without those."""


class Tables(NamedTuple):
    """The matrices of a block. Each has a first axis of batches and a last one of lanes, which are not mentioned."""

    samples: Ints
    squared_weights: Floats
    """(samples,) both."""
    to_components: Floats
    """(unknowns, samples): L^-1 A w."""
    to_sums: Floats
    """(groups, sums, unknowns): L^-1 m, summed over a group of points with each of several sets of factors."""


def attempts_to_tabulate(degree: int) -> list[Attempt]:
    """The fits that have this degree, and determine all their monomials."""
    every = fitting.attempts(degree, anchored=True, guarded=False)
    usable = {each.number: each for each in every if each.degree == degree and not each.stencil.allows_open}
    return list(usable.values())


def blocks(charts: Charts, degree: int, stable_attempt: Ints) -> Iterator[Block]:
    """Sort the charts into blocks. Each one's `stable_attempt` must be among `attempts_to_tabulate`."""
    inputs = fitting.inputs_for(charts, charts.at_vertices)
    for attempt in attempts_to_tabulate(degree):
        members = np.flatnonzero(stable_attempt == attempt.number)
        counts = _sample_counts(members, attempt, inputs)
        for count in np.unique(counts):
            alike = members[counts == count]
            alike = alike[np.argsort(np.diff(charts.corner_start)[alike], kind="stable")]
            for part in chunks(len(alike), CHARTS_IN_BLOCK):
                own = alike[part]
                yield Block(
                    attempt, int(count), np.pad(own, (0, -len(own) % WIDTH), "edge").reshape(-1, WIDTH), len(own)
                )


def tabulate(charts: Charts, block: Block, places: Floats, factors: Floats) -> Tables:
    """A block's matrices, for (batches, groups, 2, points, lanes) places (x, y) and (sums, points) factors."""
    batches, groups, _, points, _ = places.shape
    attempt = block.attempt
    count = block.sample_count
    unknowns = attempt.size - 1
    tables = Tables(
        samples=np.empty((batches, count, WIDTH), np.uint32),
        squared_weights=zeros(batches, count, WIDTH),
        to_components=zeros(batches, unknowns, count, WIDTH),
        to_sums=zeros(batches, groups, len(factors), unknowns, WIDTH),
    )
    _tabulate(
        block.charts,
        attempt,
        fitting.inputs_for(charts, charts.at_vertices),
        stencils.allocate(len(charts), fitting.capacity_for(len(charts))),
        normal_equations.allocate(attempt.degree, count + BLOCK),
        least_squares.allocate(1, count + BLOCK, attempt.size),
        places,
        factors,
        zeros(attempt.size, points, WIDTH),
        zeros(attempt.size, groups * len(factors) + BLOCK, WIDTH),
        tables,
    )
    return tables


def _sample_counts(members: Ints, attempt: Attempt, inputs: FitInputs) -> Ints:
    counts = np.empty(len(members), int)

    def count(part: slice) -> None:
        search = stencils.allocate(len(inputs.trust), fitting.capacity_for(len(inputs.trust)))
        _count_samples(members[part], attempt, inputs, search, counts[part])

    each(count, chunks(len(members), 8192))
    return counts


@bare_kernel
def _count_samples(members: Ints, attempt: Attempt, inputs: FitInputs, search: Search, counts: Ints) -> None:
    for index in range(len(members)):
        counts[index] = least_squares.find_samples(members[index], attempt, inputs, search)[0]


@bare_kernel
def _tabulate(
    charts: Ints,
    attempt: Attempt,
    inputs: FitInputs,
    search: Search,
    system: Equations,
    batch: Batch,
    places: Floats,
    factors: Floats,
    at_points: Floats,
    sums: Floats,
    tables: Tables,
) -> None:
    """Fill the tables. `at_points` and `sums` are scratch, for the monomials of one group and the sums of all."""
    first, size = attempt.first, attempt.size
    count = tables.samples.shape[1]
    groups = places.shape[1]
    kinds, points = factors.shape
    forward = size < 0  # not a literal, for which numba would compile the routine again
    for number in range(len(charts)):
        for lane in range(WIDTH):
            chart = batch.chart[lane] = charts[number, lane]
            batch.sample_count[lane] = least_squares.find_samples(chart, attempt, inputs, search)[0]
            stencils.gather(chart, count, inputs, search, system.design, batch.data, lane)
            for j in range(count):
                tables.samples[number, j, lane] = search.found[j]
        least_squares.weigh(charts.shape[1], attempt, inputs, system, batch)
        normal_equations.form(first, size, count, system)
        normal_equations.factorise(first, size, system)
        normal_equations.solve_triangular(system.design, count, first, size, system, forward)
        for j in range(count):
            weight = lanes(batch.weights)[j]
            lanes(tables.squared_weights)[number, j] = weight * weight
            for a in range(1, size):
                lanes(tables.to_components)[number, a - 1, j] = lanes(system.design)[a, j] * weight

        for group in range(groups):
            for point in range(points):
                lanes(at_points)[0, point] = 1.0
                lanes(at_points)[1, point] = lanes(places)[number, group, 0, point]
                lanes(at_points)[2, point] = lanes(places)[number, group, 1, point]
            normal_equations.monomials(at_points, points, attempt.degree)
            for kind in range(kinds):
                for a in range(1, size):
                    total = 0.0
                    for point in range(points):
                        total += factors[kind, point] * lanes(at_points)[a, point]
                    lanes(sums)[a, group * kinds + kind] = total
        normal_equations.solve_triangular(sums, groups * kinds, first, size, system, forward)
        for group in range(groups):
            for kind in range(kinds):
                for a in range(1, size):
                    lanes(tables.to_sums)[number, group, kind, a - 1] = lanes(sums)[a, group * kinds + kind]
