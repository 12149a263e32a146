"""The compiled fit of the charts and its guard, eight charts at a time. `fitting` explains and drives it."""

from typing import NamedTuple

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.fit import normal_equations as equations
from mmf_plugin.core.fit import stencils
from mmf_plugin.core.fit.normal_equations import Equations
from mmf_plugin.core.fit.stencils import Problem, Trail
from mmf_plugin.core.runtime.compiling import bare_kernel, routine
from mmf_plugin.core.runtime.simd import WIDTH, absolute, lanes, sqrt

SUSPECT = 1e-6
"""After a pivot this small, only elimination with pivoting can tell whether a monomial is open."""
SMOOTH = 0.04
"""A surface is smooth where a cubic misses it by less than this share of what a plane does."""
LENIENCY = 4
"""How many times more amplification is allowed there."""
MAX_GROWTH = 1e7
"""How much a fit may magnify rounding. This exposes an open monomial that rounding hid from the pivots."""
FULL, CUBIC, PLANE, CONSTANT = range(4)


class Solution(NamedTuple):
    """Column 0 is the samples' height z, and the columns of `Problem.values` follow."""

    coefficients: Floats
    """(charts, columns, monomials)."""
    degree: Ints
    """The degree of the fit, or -1."""
    complete: Ints
    """The degree up to which the samples determine every monomial."""
    steady: Ints
    """The first attempt that did not amplify the data, as `degree * len(stencils) + kind`, or -1."""
    squares: Floats
    """(charts, columns, 4): the weighted mean square of what a `FULL`, `CUBIC`, `PLANE` or `CONSTANT` fit leaves."""
    products: Floats
    """The same for the product of that residual with the height's."""


class Group(NamedTuple):
    """The charts in the lanes, and one thread's scratch arrays for them."""

    chart: Ints
    length: Ints
    base: Ints
    complete: Ints
    """As in `Solution`, and -1 once the lane has failed."""
    bulges: Ints
    data: Floats
    """(columns, samples, lanes)."""
    probes: Floats
    vector: Floats
    row: Floats
    sums: Floats
    """(8, lanes): numbers on their way between the lanes and the charts."""


@bare_kernel
def fit_charts(
    todo: Ints,
    degree: int,
    kind: int,
    guarded: bool,
    problem: Problem,
    solution: Solution,
    trail: Trail,
    system: Equations,
    group: Group,
) -> None:
    """Fit the charts in `todo` at one degree with one kind of stencil, and keep those that pass the guard."""
    first, size = 1 if problem.anchored else 0, (degree + 1) * (degree + 2) // 2
    wanted, rings = int((size - first) * problem.stencils[kind, 0]), degree // 2 + int(problem.stencils[kind, 1])
    allow_open = kind == len(problem.stencils) - 1
    filled = 0 * size  # not a literal, for which numba would compile the routines a second time
    for index in range(len(todo)):
        count, usable = stencils.search(todo[index], wanted, rings, problem, trail)
        if usable >= size - first:
            group.chart[filled], group.length[filled], group.bulges[filled] = todo[index], count, 0
            group.base[filled] = stencils.gather(todo[index], count, problem, trail, system.design, group.data, filled)
            filled += 1
        if filled == WIDTH or (filled > 0 and index == len(todo) - 1):
            count = _weigh(filled, degree, kind, problem, system, group)
            if not _factorise(filled, first, degree, count, allow_open, system, group):
                filled = 0
                continue
            _solve(filled, first, size, count, allow_open, problem, solution, system, group)
            if guarded and degree > first:
                _guard(filled, first, degree, count, allow_open, problem, solution, system, group)
            for lane in range(filled):
                chart = group.chart[lane]
                if group.complete[lane] >= 0 and solution.steady[chart] < 0:
                    solution.steady[chart] = degree * len(problem.stencils) + kind
                if group.complete[lane] >= 0 and not group.bulges[lane]:
                    solution.degree[chart], solution.complete[chart] = degree, group.complete[lane]
            filled = 0


@routine
def _pad(table: Floats, rows: int, start: int, end: int, lane: int) -> None:
    for row in range(rows):
        for j in range(start, end):
            table[row, j, lane] = 0.0


@routine
def _weigh(filled: int, degree: int, kind: int, problem: Problem, system: Equations, group: Group) -> int:
    """Pad the lanes to one length, which is returned, and make the weighted design matrix."""
    count = 0
    for lane in range(filled):
        count = max(count, group.length[lane])
    for lane in range(filled):
        _pad(system.design, 3, group.length[lane], count, lane)
        _pad(group.data, len(group.data), group.length[lane], count, lane)
        group.sums[0, lane], group.sums[1, lane] = problem.stretch[group.chart[lane]], problem.scale[group.chart[lane]]
    design, data, sums = lanes(system.design), lanes(group.data), lanes(group.sums)
    core, power = problem.stencils[kind, 2], degree + int(problem.stencils[kind, 3])
    for j in range(count):
        # Distance is measured in rings rather than in space, so that long thin faces get a fair stencil.
        x, y, z = design[1, j], design[2, j], data[0, j]
        falloff, weight = sqrt(core / (core + x * x + sums[0] * sums[0] * y * y + z * z)), 1.0
        for _ in range(power):
            weight *= falloff
        if problem.radius > 0:
            wide = 1.0 - (x * x + y * y + z * z) * sums[1] * sums[1] / problem.radius**2
            weight = 0.5 * (weight + wide + absolute(weight - wide))
        design[0, j] *= weight
    equations.monomials(system.design, count, degree)
    return count


@routine
def _factorise(
    filled: int, first: int, degree: int, count: int, allow_open: bool, system: Equations, group: Group
) -> bool:
    """Fail the lanes that have open monomials or, with `allow_open`, those that have none. Is any left?"""
    size = (degree + 1) * (degree + 2) // 2
    equations.form(first, size, count, system)
    equations.factorise(first, size, system)
    alive = False
    for lane in range(filled):
        complete, suspect = degree, False
        for a in range(first, size):
            suspect |= not system.pivots[a, lane] > SUSPECT
        if suspect:
            complete = equations.mark_open(first, degree, system, lane)
        group.complete[lane] = complete if complete >= min(degree, 1) and (complete < degree) == allow_open else -1
        alive |= group.complete[lane] >= 0
    if alive and allow_open:
        equations.factorise(first, size, system)
        equations.null_space(lanes(group.vector), first, size, system)
    for lane in range(filled):
        for a in range(first, size):
            if system.kept[a, lane] == 1 and not system.pivots[a, lane] > 0:
                group.complete[lane] = -1
    return alive


@routine
def _solve(
    filled: int,
    first: int,
    size: int,
    count: int,
    allow_open: bool,
    problem: Problem,
    solution: Solution,
    system: Equations,
    group: Group,
) -> None:
    """Fit every column. The height's coefficients stay in `row` for the guard."""
    design, components = lanes(system.design), lanes(system.components)
    data, vector, row, sums = lanes(group.data), lanes(group.vector), lanes(group.row), lanes(group.sums)
    mass = 0.0
    for j in range(count):
        mass += design[0, j] * design[0, j]
    for column in range(len(data)):
        vector[0] = square = product = 0.0
        for j in range(count):
            data[column, j] *= design[0, j]
        for a in range(first, size):
            total = 0.0
            for j in range(count):
                total += design[a, j] * data[column, j]
            vector[a] = total
        equations.substitute(vector, first, size, system)
        for j in range(count):
            total = data[column, j]
            for a in range(first, size):
                total -= vector[a] * design[a, j]
            data[column, j] = total
            square, product = square + total * total, product + total * data[0, j]
        if allow_open:
            equations.least_bent(vector, size, size, system, False)
        for a in range(size if column == 0 else 0):
            row[a], row[size + a] = vector[a], components[a]
        kept = size
        for level in range(4):  # a lower fit leaves the same residual, and the components that it lacks
            while kept > (size, 10, 3, 1)[level]:
                kept -= 1
                square += components[kept] * components[kept]
                product += components[kept] * row[size + kept]
            sums[level], sums[4 + level] = square / mass, product / mass
        for lane in range(filled):
            chart = group.chart[lane]
            for level in range(4):
                solution.squares[chart, column, level] = group.sums[level, lane]
                solution.products[chart, column, level] = group.sums[4 + level, lane]
            for a in range(solution.coefficients.shape[2]):
                solution.coefficients[chart, column, a] = group.vector[a, lane] if a < size else 0.0
            if column > 0:
                solution.coefficients[chart, column, 0] += problem.values[group.base[lane], column - 1]


@routine
def _guard(
    filled: int,
    first: int,
    degree: int,
    count: int,
    allow_open: bool,
    problem: Problem,
    solution: Solution,
    system: Equations,
    group: Group,
) -> None:
    """On the charts' edges, fail the fits that amplify the data or rounding; mark those that leave the mesh."""
    size, total = (degree + 1) * (degree + 2) // 2, 0
    design, probes, vector = lanes(system.design), lanes(group.probes), lanes(group.vector)
    gram, height, sums = lanes(system.gram), lanes(group.row), lanes(group.sums)
    for lane in range(filled):
        # There is little to amplify on a smooth surface, and a plane is the last fit that gives a slope.
        left, spare = solution.squares[group.chart[lane], 0], group.length[lane] - (size - first)
        smooth = degree >= 2 and spare >= 3 and left[CUBIC] <= SMOOTH**2 * left[PLANE] + 1e-10
        group.sums[2, lane] = problem.max_amplification * (LENIENCY if smooth or degree < 2 else 1)
        group.length[lane] = stencils.place_probes(group.chart[lane], problem, group.probes, lane)
        total = max(total, group.length[lane])
    equations.monomials(group.probes, total, degree)
    for probe in range(total):
        x, y, z = probes[1, probe], probes[2, probe], probes[-1, probe]
        bulge = z
        for a in range(size):
            vector[a] = probes[a, probe]
            bulge -= vector[a] * height[a]
        if allow_open:
            equations.least_bent(vector, size, size, system, True)
        equations.substitute(vector, first, size, system)
        own, amplification, growth = 1.0, 0.0, 0.0
        for a in range(first, size):
            growth += vector[a] * vector[a] * gram[a, a]
        for j in range(count):
            share = 0.0
            for a in range(first, size):
                share += vector[a] * design[a, j]
            own, amplification = own - share * design[0, j], amplification + absolute(share * design[0, j])
        sums[0], sums[1] = amplification + absolute(own), absolute(bulge) / (2.0 * sqrt(x * x + y * y + z * z))
        sums[3] = growth * (gram[1, 1] + gram[2, 2])
        for lane in range(filled):
            if probe < group.length[lane]:
                group.bulges[lane] |= not group.sums[1, lane] <= problem.max_bulge
                if not (group.sums[0, lane] <= group.sums[2, lane] and group.sums[3, lane] <= MAX_GROWTH**2):
                    group.complete[lane] = -1
