"""The compiled weighted least-squares fit of one chart. `fitting` explains and drives it.

Monomials are ordered by degree: 1, x, y, x^2, x y, y^2 and so on. Matrices hold one monomial per row
and one sample per column, so that the inner loops run along the samples.
"""

from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.charts import Samples
from mmf_plugin.core.runtime import kernel

OPEN = 1e-9
"""A monomial with less than this share of its squared norm outside the span of the others is undetermined."""
SUSPECT = 1e-3
"""After a pivot this small, only elimination with pivoting can tell whether one is."""
FACING = 0.1
"""Samples whose normals make a smaller cosine with the chart's are out of its sight."""
MOST_LINKS = 256
"""A hub passes a search on to at most this many of its links."""
MOST_PROBES = 32
FULL, CUBIC, PLANE, CONSTANT = range(4)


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
    stencils: Floats
    """See `fitting.STENCILS`."""


class Solution(NamedTuple):
    """Column 0 is the samples' height z, and the columns of `Problem.values` follow."""

    coefficients: Floats
    """(charts, columns, monomials)."""
    degree: Ints
    """The highest degree that was fitted. On entry, the highest to try."""
    complete: Ints
    """The degree up to which the samples determine every monomial."""
    squares: Floats
    """(charts, columns, 4): the weighted mean square of what a `FULL`, `CUBIC`, `PLANE` or `CONSTANT` fit leaves."""
    products: Floats
    """The same for the product of that residual with the height's."""


class Workspace(NamedTuple):
    """Scratch arrays for one thread."""

    visited: Ints
    found: Ints
    parent: Ints
    weight: Floats
    design: Floats
    data: Floats
    gram: Floats
    open: Bools
    factor: Floats
    null: Floats
    bending: Floats
    """The squared size of each monomial above degree 1, in a norm that turning the axes preserves."""
    probes: Floats
    vector: Floats
    components: Floats
    row: Floats


@kernel
def fit_charts(todo: Ints, problem: Problem, solution: Solution, work: Workspace) -> None:
    """Give each chart the highest degree that passes the guard, trying every stencil before a lower degree."""
    first, stencils = 1 if problem.anchored else 0, problem.stencils
    stamp = 0
    for chart in todo:
        highest = solution.degree[chart]
        solution.degree[chart] = solution.complete[chart] = -1
        for attempt in range(len(stencils) * (highest + 1 - first)):
            degree, kind = highest - attempt // len(stencils), attempt % len(stencils)
            size = (degree + 1) * (degree + 2) // 2
            wanted, rings = int((size - first) * stencils[kind, 0]), degree // 2 + int(stencils[kind, 1])
            stamp += 1
            count = _search(chart, wanted, rings, stamp, problem, work)
            power = degree + int(stencils[kind, 3])
            if _weigh(chart, count, stencils[kind, 2], power, problem, work) < size - first:
                continue
            _monomials(work.design, count, degree)
            _normal_equations(first, size, count, work)
            complete, last = degree, kind == len(stencils) - 1
            if last or _factorise(first, size, work) < SUSPECT:
                complete = _mark_open(first, degree, work)
                if complete < min(degree, 1) or (complete < degree) != last or _factorise(first, size, work) == 0:
                    continue
            dependent = _null_space(first, size, work) if complete < degree else 0
            _solve(chart, first, size, count, dependent, problem, solution, work)
            if _is_tame(chart, first, degree, count, dependent, problem, solution, work):
                solution.degree[chart], solution.complete[chart] = degree, complete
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
def _weigh(chart: int, count: int, core: float, power: int, problem: Problem, work: Workspace) -> int:
    """Put the samples' weights, x and y in rows 0 to 2 of the design, and their z and values in `data`."""
    axes, origins, positions = problem.axes, problem.origins, problem.samples.positions
    design, data, values, found = work.design, work.data, problem.values, work.found
    shrink, usable = 1 / problem.scale[chart], 0
    radius, stretch, period = problem.radius * shrink, problem.stretch[chart], problem.period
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
def _normal_equations(first: int, size: int, count: int, work: Workspace) -> None:
    design, gram = work.design, work.gram
    for a in range(first, size):
        work.open[a] = False
        for b in range(first, a + 1):
            total = 0.0
            for j in range(count):
                total += design[a, j] * design[b, j]
            gram[a, b] = gram[b, a] = total


@kernel
def _mark_open(first: int, degree: int, work: Workspace) -> int:
    """Mark the monomials that the samples cannot tell from the others, as when they lie on two lines.

    This is elimination with pivoting inside each degree. Returns the highest degree with none marked.
    """
    gram, rest, size = work.gram, work.factor, (degree + 1) * (degree + 2) // 2
    for a in range(first, size):
        work.open[a] = True
        for b in range(first, size):
            rest[a, b] = gram[a, b]
    complete = degree
    for d in range(first, degree + 1):
        for _ in range(d + 1):
            pivot, share = -1, OPEN
            for a in range(d * (d + 1) // 2, (d + 1) * (d + 2) // 2):
                if work.open[a] and rest[a, a] > share * gram[a, a]:
                    pivot, share = a, rest[a, a] / gram[a, a]
            if pivot < 0:
                complete = min(complete, d - 1)
                break
            work.open[pivot] = False
            for a in range(first, size):
                if work.open[a]:
                    multiple = rest[a, pivot] / rest[pivot, pivot]
                    for b in range(first, size):
                        rest[a, b] -= multiple * rest[pivot, b]
    return complete


@kernel
def _factorise(first: int, size: int, work: Workspace) -> float:
    """Cholesky's factor, with reciprocals on its diagonal and zeros there for the open monomials.

    Returns the least pivot, relative to its diagonal entry, or 0 if one is not positive.
    """
    gram, factor, least = work.gram, work.factor, 1.0
    for a in range(first, size):
        for b in range(first, a + 1):
            total = gram[a, b]
            for k in range(first, b):
                total -= factor[a, k] * factor[b, k]
            if b < a:
                factor[a, b] = total * factor[b, b]
            elif work.open[a]:
                factor[a, a] = 0.0
            elif total > 0:
                factor[a, a], least = 1 / np.sqrt(total), min(least, total / gram[a, a])
            else:
                return 0.0
    return least


@kernel
def _null_space(first: int, size: int, work: Workspace) -> int:
    """Put the polynomials that vanish at every sample in `null`, orthonormal in the bending norm."""
    count = 0
    for a in range(first, size):
        if work.open[a]:
            vector, total = work.null[count], 0.0
            for k in range(size):
                vector[k] = -work.gram[a, k] if k >= first else 0.0
            _substitute(work.factor, vector, work.components, first, size)
            vector[a] = 1.0
            _least_bent(vector, work.null, work.bending, count, size)
            for k in range(size):
                total += work.bending[k] * vector[k] ** 2
            for k in range(size):
                vector[k] /= np.sqrt(total)
            count += 1
    return count


@kernel
def _substitute(factor: Floats, vector: Floats, halfway: Floats, first: int, size: int) -> None:
    """Solve the normal equations in place. `halfway` gets the data's components in an orthonormal basis."""
    for a in range(first, size):
        total = vector[a]
        for k in range(first, a):
            total -= factor[a, k] * halfway[k]
        halfway[a] = vector[a] = total * factor[a, a]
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
    design, data, vector, components = work.design, work.data, work.vector, work.components
    coefficients = solution.coefficients
    mass = 0.0
    for j in range(count):
        mass += design[0, j] ** 2
    for column in range(len(data)):
        vector[0] = square = product = 0.0
        for j in range(count):
            data[column, j] *= design[0, j]
        for a in range(first, size):
            total = 0.0
            for j in range(count):
                total += design[a, j] * data[column, j]
            vector[a] = total
        _substitute(work.factor, vector, components, first, size)
        for a in range(first, size):
            value = vector[a]
            for j in range(count):
                data[column, j] -= value * design[a, j]
        for j in range(count):
            square += data[column, j] ** 2
            product += data[column, j] * data[0, j]
        kept = size
        for level in range(4):  # a lower fit leaves the same residual, and the components that it lacks
            while kept > (size, 10, 3, 1)[level]:
                kept -= 1
                if column == 0:
                    work.row[kept] = components[kept]
                square += components[kept] ** 2
                product += components[kept] * work.row[kept]
            solution.squares[chart, column, level] = square / mass
            solution.products[chart, column, level] = product / mass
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
        _substitute(work.factor, vector, work.components, first, size)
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
