"""The compiled weighted least-squares fit of one chart. `fitting` explains and drives it.

Monomials are ordered by degree: 1, x, y, x^2, x y, y^2 and so on. Matrices hold one monomial per row
and one sample per column, so that the inner loops run along the samples.
"""

from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.charts import Samples
from mmf_plugin.core.runtime import kernel

DEPENDENT = 1e-11
"""A monomial with less than this share of its squared norm outside the span of the earlier ones."""
FACING = 0.1
"""Samples whose normals make a smaller cosine with the chart's are out of its sight."""
MOST_LINKS = 256
"""A hub passes a search on to at most this many of its links."""
MOST_PROBES = 32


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
    known: Bools
    values: Floats
    """(samples, columns)."""
    anchored: bool
    """Whether sample i is the origin of chart i, and the fit must pass through it."""
    radius: float
    period: float
    max_amplification: float
    max_bulge: float
    tune: Floats


class Solution(NamedTuple):
    """Column 0 is the samples' height z, and the columns of `Problem.values` follow."""

    coefficients: Floats
    """(charts, columns, monomials)."""
    degree: Ints
    """The highest degree that was fitted. On entry, the highest to try."""
    complete: Ints
    """The degree up to which the samples determine every monomial."""
    moments: Floats
    """(charts, columns, 3): weighted means of residual^2, residual x the height's residual, and variation^2."""


class Workspace(NamedTuple):
    """Scratch arrays for one thread."""

    visited: Ints
    found: Ints
    parent: Ints
    weight: Floats
    design: Floats
    data: Floats
    factor: Floats
    null: Floats
    bending: Floats
    """The squared size of each monomial above degree 1, in a norm that turning the axes preserves."""
    probes: Floats
    vector: Floats
    row: Floats


@kernel
def fit_charts(todo: Ints, problem: Problem, solution: Solution, work: Workspace) -> None:
    """Give each chart the highest degree that passes the guard, trying a wider stencil before a lower one."""
    first = 1 if problem.anchored else 0
    stamp = 0
    for chart in todo:
        highest = solution.degree[chart]
        solution.degree[chart] = solution.complete[chart] = -1
        for attempt in range(2 * highest + 2 * (1 - first)):
            degree, wide = highest - attempt // 2, attempt % 2
            size = (degree + 1) * (degree + 2) // 2
            wanted = int((size - first) * (problem.tune[1] if wide else problem.tune[0]))
            stamp += 1
            count = _search(chart, wanted, degree // 2 + wide, stamp, problem, work)
            if _weigh(chart, count, degree, wide, problem, work) < size - first:
                continue
            _monomials(work.design, count, degree)
            dependent, lowest = _factorise(first, size, count, work)
            if lowest < 3 or (dependent > 0 and not wide):
                continue
            _solve(chart, first, size, count, dependent, problem, solution, work)
            if _is_tame(chart, first, degree, count, dependent, problem, solution, work):
                solution.degree[chart] = degree
                solution.complete[chart] = min(degree, int((np.sqrt(8.0 * lowest + 1.5) - 1) / 2) - 1)
                break


@kernel
def _search(chart: int, wanted: int, rings: int, stamp: int, problem: Problem, work: Workspace) -> int:
    """Collect whole rings of samples along the links, and whatever lies within the smoothing radius."""
    samples, axes, origins = problem.samples, problem.axes, problem.origins
    positions, normals, known = samples.positions, samples.normals, problem.known
    visited, found, parent = work.visited, work.found, work.parent
    links, seeds, link_start = samples.links, samples.seeds, samples.link_start
    if problem.anchored:
        visited[chart] = stamp
    count = usable = ring_end = ring = 0
    source, satisfied = -1, False
    while source < count:
        if source == ring_end:
            ring_end, ring = count, ring + 1
            satisfied = (usable >= wanted and ring >= rings) or count - usable > 2 * wanted
        if source < 0:
            begin, end = samples.seed_start[chart], samples.seed_start[chart + 1]
        else:
            begin, end = link_start[found[source]], link_start[found[source] + 1]
            if satisfied:
                if problem.radius == 0:
                    break
                distance = 0.0
                for i in range(3):
                    distance += (positions[found[source], i] - origins[chart, i]) ** 2
                if distance > problem.radius**2:
                    end = begin
        for link in range(begin, end, 1 + (end - begin) // MOST_LINKS):
            sample = seeds[link] if source < 0 else links[link]
            if visited[sample] != stamp and count < len(found):
                visited[sample] = stamp
                facing = 0.0
                for i in range(3):
                    facing += normals[sample, i] * axes[chart, 2, i]
                if facing > FACING:
                    found[count], parent[count] = sample, source
                    work.weight[count] = (facing - FACING) * known[sample]
                    usable += known[sample]
                    count += 1
        source += 1
    return count


@kernel
def _weigh(chart: int, count: int, degree: int, wide: int, problem: Problem, work: Workspace) -> int:
    """Put the samples' weights, x and y in rows 0 to 2 of the design, and their z and values in `data`."""
    axes, origins, positions = problem.axes, problem.origins, problem.samples.positions
    design, data, values, found = work.design, work.data, problem.values, work.found
    shrink, usable = 1 / problem.scale[chart], 0
    radius, stretch, period = problem.radius * shrink, problem.stretch[chart], problem.period
    core, power = problem.tune[2 + wide], int(problem.tune[4] * degree + problem.tune[5])
    for j in range(count):
        x = y = z = 0.0
        for i in range(3):
            offset = (positions[found[j], i] - origins[chart, i]) * shrink
            x, y, z = x + offset * axes[chart, 0, i], y + offset * axes[chart, 1, i], z + offset * axes[chart, 2, i]
        # Distance is measured in rings rather than in space, so that long thin faces get a fair stencil.
        falloff = np.sqrt(core / (core + x * x + (stretch * y) ** 2 + z * z))
        weight = 1.0
        for _ in range(power):
            weight *= falloff
        if radius > 0:
            weight = max(weight, 1 - (x * x + y * y + z * z) / radius**2)
        design[0, j], design[1, j], design[2, j], data[0, j] = weight * work.weight[j], x, y, z
        usable += design[0, j] > 0
    base = chart if problem.anchored else found[0]
    for column in range(values.shape[1] if count else 0):
        for j in range(count):
            data[column + 1, j] = values[found[j], column] - values[base, column]
        if period > 0:  # unwrap each phase towards the sample through which it was found
            for j in range(count):
                before = data[column + 1, work.parent[j]] if work.parent[j] >= 0 else 0.0
                data[column + 1, j] -= period * np.rint((data[column + 1, j] - before) / period)
    return usable


@kernel
def _monomials(table: Floats, count: int, degree: int) -> None:
    """From rows (w, x, y) make the rows w x^a y^b."""
    row = 3
    for d in range(2, degree + 1):
        for b in range(d + 1):
            source, factor = (row - d, 1) if b < d else (row - d - 1, 2)
            for j in range(count):
                table[row, j] = table[source, j] * table[factor, j]
            row += 1
    for row in range(1, (degree + 1) * (degree + 2) // 2):
        for j in range(count):
            table[row, j] *= table[0, j]


@kernel
def _factorise(first: int, size: int, count: int, work: Workspace) -> tuple[int, int]:
    """Cholesky factor of the normal equations, with the reciprocals on its diagonal.

    A monomial that the samples cannot tell from the earlier ones (they lie on two lines, say, or on a
    circle) gets a zero there. The polynomials that vanish at every sample go in `null`, orthonormal in
    the bending norm. Returns their number, and the first such monomial or `size`.
    """
    design, factor, null, bending = work.design, work.factor, work.null, work.bending
    dependent, lowest = 0, size
    for a in range(first, size):
        total = norm = 0.0
        for b in range(first, a + 1):
            total = 0.0
            for j in range(count):
                total += design[a, j] * design[b, j]
            norm = total
            for k in range(first, b):
                total -= factor[a, k] * factor[b, k]
            if b < a:
                factor[a, b] = total * factor[b, b]
        if total > DEPENDENT * norm:
            factor[a, a] = 1 / np.sqrt(total)
            continue
        factor[a, a], lowest = 0.0, min(lowest, a)
        if a < 3:
            break
        vector = null[dependent]
        for k in range(size):
            vector[k] = -factor[a, k] if first <= k < a else 0.0
        _backward(factor, vector, first, a)
        vector[a] = 1.0
        _least_bent(vector, null, bending, dependent, size)
        total = 0.0
        for k in range(size):
            total += bending[k] * vector[k] ** 2
        for k in range(size):
            vector[k] /= np.sqrt(total)
        dependent += 1
    return dependent, lowest


@kernel
def _forward(factor: Floats, vector: Floats, first: int, size: int) -> None:
    for a in range(first, size):
        total = vector[a]
        for k in range(first, a):
            total -= factor[a, k] * vector[k]
        vector[a] = total * factor[a, a]


@kernel
def _backward(factor: Floats, vector: Floats, first: int, size: int) -> None:
    for a in range(size - 1, first - 1, -1):
        value = vector[a] = vector[a] * factor[a, a]
        for k in range(first, a):
            vector[k] -= factor[a, k] * value


@kernel
def _least_bent(vector: Floats, null: Floats, bending: Floats, dependent: int, size: int) -> None:
    """Of the polynomials that agree with `vector` at every sample, take the one that bends least."""
    for n in range(dependent):
        total = 0.0
        for k in range(size):
            total += bending[k] * null[n, k] * vector[k]
        for k in range(size):
            vector[k] -= total * null[n, k]


@kernel
def _solve(
    chart: int,
    first: int,
    size: int,
    count: int,
    dependent: int,
    problem: Problem,
    solution: Solution,
    work: Workspace,
) -> None:
    """Fit every column, and leave the weighted residuals in `data`."""
    design, data, vector = work.design, work.data, work.vector
    coefficients, moments = solution.coefficients, solution.moments
    mass = 0.0
    for j in range(count):
        mass += design[0, j] ** 2
    for column in range(len(data)):
        vector[0] = variation = square = product = 0.0
        for j in range(count):
            data[column, j] *= design[0, j]
            variation += data[column, j] ** 2
        for a in range(first, size):
            total = 0.0
            for j in range(count):
                total += design[a, j] * data[column, j]
            vector[a] = total
        _forward(work.factor, vector, first, size)
        variation -= vector[0] ** 2
        _backward(work.factor, vector, first, size)
        for a in range(first, size):
            value = vector[a]
            for j in range(count):
                data[column, j] -= value * design[a, j]
        for j in range(count):
            square += data[column, j] ** 2
            product += data[column, j] * data[0, j]
        moments[chart, column, 0] = square / mass
        moments[chart, column, 1] = product / mass
        moments[chart, column, 2] = variation / mass
        _least_bent(vector, work.null, work.bending, dependent, size)
        for a in range(coefficients.shape[2]):
            coefficients[chart, column, a] = vector[a] if a < size else 0.0
        if column > 0:
            coefficients[chart, column, 0] += problem.values[chart if first else work.found[0], column - 1]


@kernel
def _is_tame(
    chart: int,
    first: int,
    degree: int,
    count: int,
    dependent: int,
    problem: Problem,
    solution: Solution,
    work: Workspace,
) -> bool:
    """Whether, at points in the chart's faces, the fit neither amplifies the data nor leaves the mesh by much."""
    if degree < 2 and (first or degree == 0):
        return True
    axes, origins, ring, design = problem.axes, problem.origins, problem.ring, work.design
    probes, vector, row, null = work.probes, work.vector, work.row, work.null
    size = (degree + 1) * (degree + 2) // 2
    begin, end = problem.ring_start[chart], problem.ring_start[chart + 1]
    total = 0
    for link in range(begin, end, 1 + (end - begin - 1) // MOST_PROBES):
        for axis in range(3):
            value = 0.0
            for i in range(3):
                near = origins[ring[link], i] - origins[chart, i]
                far = origins[ring[link ^ 1], i] - origins[chart, i]
                value += (0.45 * near + 0.1 * far) * axes[chart, axis, i]
            probes[axis + 1 if axis < 2 else len(probes) - 1, total] = value / problem.scale[chart]
        probes[0, total] = 1.0
        total += 1
    _monomials(probes, total, degree)
    for probe in range(total):
        z = probes[len(probes) - 1, probe]
        bulge, reach = -z, probes[1, probe] ** 2 + probes[2, probe] ** 2 + z * z
        for a in range(size):
            vector[a] = probes[a, probe]
            bulge += vector[a] * solution.coefficients[chart, 0, a]
        if not abs(bulge) <= problem.max_bulge * 2 * np.sqrt(reach):
            return False
        for n in range(dependent - 1, -1, -1):
            value = 0.0
            for a in range(size):
                value += null[n, a] * vector[a]
            for a in range(size):
                vector[a] -= value * work.bending[a] * null[n, a]
        _forward(work.factor, vector, first, size)
        _backward(work.factor, vector, first, size)
        for j in range(count):
            row[j] = 0.0
        for a in range(first, size):
            value = vector[a]
            for j in range(count):
                row[j] += value * design[a, j]
        own, amplification = 1.0, 0.0
        for j in range(count):
            own -= row[j] * design[0, j]
            amplification += abs(row[j] * design[0, j])
        if not amplification + abs(own) <= problem.max_amplification * (1 if degree > 1 else 3):
            return False
    return True
