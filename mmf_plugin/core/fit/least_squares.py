"""The compiled fit of the charts and its guard, eight charts at a time. `fitting` drives it.

A chart has samples j at (x_j, y_j) with weights w_j. For each column of data f it finds the coefficients c that
minimise the sum of (w_j (f_j - m(x_j, y_j) . c))^2, where m is the vector of monomials. With the design matrix
A[a, j] = w_j m_a(x_j, y_j), they solve the normal equations A A^T c = A (w f).
"""

from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.fit import normal_equations as equations
from mmf_plugin.core.fit import stencils
from mmf_plugin.core.fit.normal_equations import Equations, monomial_count
from mmf_plugin.core.fit.stencils import FitInputs, Search, Stencil
from mmf_plugin.core.runtime.compiling import bare_kernel, routine
from mmf_plugin.core.runtime.simd import WIDTH, absolute, lanes, sqrt, zeros

SUSPECT = 1e-6
"""After a pivot this small, only elimination with pivoting can tell whether a monomial is open."""
SMOOTH = 0.04
"""A surface is smooth where a cubic misses it by less than this share of what a plane does."""
LENIENCY = 4
"""How many times more amplification is allowed there."""
MAX_GROWTH = 1e7
"""How much a fit may magnify rounding. This exposes an open monomial that rounding hid from the pivots."""
FULL, CUBIC, PLANE, CONSTANT = range(4)
"""The nested fits whose residuals are kept. None has a higher degree than the full one."""


class Solution(NamedTuple):
    """The charts' polynomials. Column 0 is the samples' height z, and the columns of `FitInputs.values` follow."""

    coefficients: Floats
    """(charts, columns, monomials)."""
    degree: Ints
    """The degree of each fit, or -1 if there is none."""
    complete: Ints
    """The degree up to which the samples determine every monomial."""
    stable_attempt: Ints
    """The number of the first attempt (see `fitting`) that did not amplify the data, or -1."""
    squares: Floats
    """(charts, columns, 4): the weighted mean square of what a `FULL`, `CUBIC`, `PLANE` or `CONSTANT` fit leaves."""
    products: Floats
    """The same for the product of that residual with the height's."""
    noise_response: Floats
    """(charts, 2): what independent noise of variance 1 in the samples does to the stable attempt. These are the
    expected `squares` of the `FULL` fit, and the variance of the slope at the origin, summed over x and y."""


class Attempt(NamedTuple):
    """One way to fit a chart."""

    number: int
    degree: int
    stencil: Stencil
    first: int
    """The first unknown: 1 for a fit through the origin, which has no constant, and else 0."""
    size: int
    """The number of monomials."""
    guarded: bool


class Batch(NamedTuple):
    """One thread's scratch arrays for the charts in the lanes. Their last axis, of lanes, is not mentioned."""

    chart: Ints
    sample_count: Ints
    probe_count: Ints
    base: Ints
    """The sample relative to which the values are taken."""
    complete: Ints
    """As in `Solution`, and -1 once the lane has failed."""
    bulges: Ints
    """Whether the fitted height strays too far from the mesh."""
    stretch: Floats
    """(1,): the chart's."""
    data: Floats
    """(columns, samples): the data at first, and the weighted residuals after the solve."""
    unknowns: Floats
    """(monomials,): a right-hand side, and then its solution."""
    height: Floats
    """(monomials,): the height's coefficients."""
    height_components: Floats
    """(monomials,): the height's `Equations.components`."""
    squares: Floats
    products: Floats
    """(4,): one column's entries for `Solution`."""
    probes: Floats
    """(monomials + 1, probes): the monomials and the mesh's height at the points that the guard looks at."""
    allowed_amplification: Floats
    at_probe: Floats
    """(3,): the amplification, bulge and squared growth of rounding at one probe."""
    noise_response: Floats
    """(2,): as in `Solution`."""


def allocate(columns: int, capacity: int, size: int) -> Batch:
    """Room for `columns` of data at `capacity` samples, and `size` monomials."""
    return Batch(
        chart=np.zeros(WIDTH, int),
        sample_count=np.zeros(WIDTH, int),
        probe_count=np.zeros(WIDTH, int),
        base=np.zeros(WIDTH, int),
        complete=np.zeros(WIDTH, int),
        bulges=np.zeros(WIDTH, int),
        stretch=zeros(1, WIDTH),
        data=zeros(columns, capacity, WIDTH),
        unknowns=zeros(size, WIDTH),
        height=zeros(size, WIDTH),
        height_components=zeros(size, WIDTH),
        squares=zeros(4, WIDTH),
        products=zeros(4, WIDTH),
        probes=zeros(size + 1, stencils.MOST_PROBES, WIDTH),
        allowed_amplification=zeros(WIDTH),
        at_probe=zeros(3, WIDTH),
        noise_response=zeros(2, WIDTH),
    )


@bare_kernel
def fit_charts(
    todo: Ints, attempt: Attempt, inputs: FitInputs, solution: Solution, search: Search, system: Equations, batch: Batch
) -> None:
    """Make one attempt at the charts in `todo`, and keep the fits that pass the guard."""
    unknowns = attempt.size - attempt.first
    wanted = int(unknowns * attempt.stencil.samples_per_unknown)
    rings = attempt.degree // 2 + attempt.stencil.extra_rings
    # An even number of columns lies evenly round a chart that is not anchored, and an odd number round one that is.
    most_columns = (2 * ((attempt.degree + attempt.first) // 2) + 2 - attempt.first) * attempt.stencil.narrow
    filled = 0 * unknowns  # not a literal, for which numba would compile the routines a second time
    for index in range(len(todo)):
        chart = todo[index]
        count, usable = stencils.find_samples(chart, wanted, rings, most_columns, inputs, search)
        if usable >= unknowns:
            batch.chart[filled] = chart
            batch.sample_count[filled] = count
            batch.bulges[filled] = 0
            batch.base[filled] = stencils.gather(chart, count, inputs, search, system.design, batch.data, filled)
            filled += 1
        if filled == WIDTH or (filled > 0 and index == len(todo) - 1):
            count = _weigh(filled, attempt, inputs, system, batch)
            if _factorise(filled, count, attempt, system, batch):
                _solve(filled, count, attempt, inputs, solution, system, batch)
                if attempt.guarded and attempt.degree > attempt.first:
                    _guard(filled, count, attempt, inputs, solution, system, batch)
                    _respond_to_noise(count, attempt, system, batch)
                _accept(filled, attempt, solution, batch)
            filled = 0


@routine
def _accept(filled: int, attempt: Attempt, solution: Solution, batch: Batch) -> None:
    for lane in range(filled):
        chart = batch.chart[lane]
        if batch.complete[lane] < 0:
            continue
        if solution.stable_attempt[chart] < 0:
            solution.stable_attempt[chart] = attempt.number
            for k in range(2 if attempt.guarded and attempt.degree > attempt.first else 0):
                solution.noise_response[chart, k] = batch.noise_response[k, lane]
        if not batch.bulges[lane]:
            solution.degree[chart] = attempt.degree
            solution.complete[chart] = batch.complete[lane]


@routine
def _pad(table: Floats, rows: int, start: int, end: int, lane: int) -> None:
    for row in range(rows):
        for j in range(start, end):
            table[row, j, lane] = 0.0


@routine
def _weigh(filled: int, attempt: Attempt, inputs: FitInputs, system: Equations, batch: Batch) -> int:
    """Pad the lanes to one number of samples, which is returned, and make the design matrix.

    The weights are those of `Stencil`, with d^2 = x^2 + (stretch y)^2 + z^2. That measures distance in rings rather
    than in space, so that long thin faces get a fair stencil.
    """
    count = 0
    for lane in range(filled):
        count = max(count, batch.sample_count[lane])
    for lane in range(filled):
        _pad(system.design, 3, batch.sample_count[lane], count, lane)
        _pad(batch.data, len(batch.data), batch.sample_count[lane], count, lane)
        batch.stretch[0, lane] = inputs.stretch[batch.chart[lane]]
    design = lanes(system.design)
    data = lanes(batch.data)
    stretch = lanes(batch.stretch)[0]
    core = attempt.stencil.core
    for j in range(count):
        x, y, z = design[1, j], design[2, j], data[0, j]
        falloff = sqrt(core / (core + x * x + stretch * stretch * y * y + z * z))
        weight = 1.0
        for _ in range(attempt.degree + attempt.stencil.extra_decay):
            weight *= falloff
        design[0, j] *= weight
    equations.monomials(system.design, count, attempt.degree)
    return count


@routine
def _factorise(filled: int, count: int, attempt: Attempt, system: Equations, batch: Batch) -> bool:
    """Factorise the normal equations, and return whether any lane is still alive.

    A lane fails if it has open monomials and the stencil does not allow for them, or the other way round.
    """
    first, size = attempt.first, attempt.size
    allows_open = attempt.stencil.allows_open
    equations.form(first, size, count, system)
    equations.factorise(first, size, system)
    alive = False
    for lane in range(filled):
        suspect = False
        for a in range(first, size):
            suspect |= not system.pivots[a, lane] > SUSPECT
        complete = equations.mark_open(first, attempt.degree, system, lane) if suspect else attempt.degree
        has_slope = complete >= min(attempt.degree, 1)
        is_open = complete < attempt.degree
        batch.complete[lane] = complete if has_slope and is_open == allows_open else -1
        alive |= batch.complete[lane] >= 0
    if alive and allows_open:
        equations.factorise(first, size, system)
        equations.null_space(lanes(batch.unknowns), first, size, system)
    for lane in range(filled):
        for a in range(first, size):
            if system.kept[a, lane] == 1 and not system.pivots[a, lane] > 0:
                batch.complete[lane] = -1
    return alive


@routine
def _solve(
    filled: int, count: int, attempt: Attempt, inputs: FitInputs, solution: Solution, system: Equations, batch: Batch
) -> None:
    """Fit every column, and enter its coefficients and residuals in the solution."""
    first, size = attempt.first, attempt.size
    design = lanes(system.design)
    components = lanes(system.components)
    data = lanes(batch.data)
    unknowns = lanes(batch.unknowns)
    height = lanes(batch.height)
    height_components = lanes(batch.height_components)
    squares = lanes(batch.squares)
    products = lanes(batch.products)
    total_weight = 0.0
    for j in range(count):
        total_weight += design[0, j] * design[0, j]

    for column in range(len(data)):
        for j in range(count):
            data[column, j] *= design[0, j]
        unknowns[0] = 0.0
        for a in range(first, size):
            moment = 0.0
            for j in range(count):
                moment += design[a, j] * data[column, j]
            unknowns[a] = moment
        equations.substitute(unknowns, first, size, system)

        square = product = 0.0
        for j in range(count):
            residual = data[column, j]
            for a in range(first, size):
                residual -= unknowns[a] * design[a, j]
            data[column, j] = residual
            square += residual * residual
            product += residual * data[0, j]
        if attempt.stencil.allows_open:
            equations.least_bent(unknowns, size, size, system, False)
        if column == 0:
            for a in range(size):
                height[a] = unknowns[a]
                height_components[a] = components[a]

        # A fit of lower degree leaves the same residual, and also the orthogonal components that it lacks.
        kept = size
        for level in range(4):
            while kept > (size, monomial_count(3), monomial_count(1), monomial_count(0))[level]:
                kept -= 1
                square += components[kept] * components[kept]
                product += components[kept] * height_components[kept]
            squares[level] = square / total_weight
            products[level] = product / total_weight

        for lane in range(filled):
            chart = batch.chart[lane]
            for level in range(4):
                solution.squares[chart, column, level] = batch.squares[level, lane]
                solution.products[chart, column, level] = batch.products[level, lane]
            for a in range(solution.coefficients.shape[2]):
                solution.coefficients[chart, column, a] = batch.unknowns[a, lane] if a < size else 0.0
            if column > 0:
                solution.coefficients[chart, column, 0] += inputs.values[batch.base[lane], column - 1]


@routine
def _guard(
    filled: int, count: int, attempt: Attempt, inputs: FitInputs, solution: Solution, system: Equations, batch: Batch
) -> None:
    """On the charts' edges, fail the fits that amplify the data or rounding, and mark those that leave the mesh.

    At a probe with the monomials m, the fit's value is the sum of s_j f_j, with the shares s = w A^T (A A^T)^-1 m.
    An anchored fit's own sample has the share 1 - sum s_j. The amplification is the sum of all the shares' sizes.
    """
    first, size = attempt.first, attempt.size
    design = lanes(system.design)
    gram = lanes(system.gram)
    probes = lanes(batch.probes)
    unknowns = lanes(batch.unknowns)
    height = lanes(batch.height)
    at_probe = lanes(batch.at_probe)
    most_probes = 0
    for lane in range(filled):
        # There is little to amplify on a smooth surface, and a plane is the last fit that gives a slope.
        missed = solution.squares[batch.chart[lane], 0]
        spare_samples = batch.sample_count[lane] - (size - first)
        smooth = spare_samples >= 3 and missed[CUBIC] <= SMOOTH**2 * missed[PLANE] + 1e-10
        lenient = smooth or attempt.degree < 2
        batch.allowed_amplification[lane] = inputs.max_amplification * (LENIENCY if lenient else 1)
        batch.probe_count[lane] = stencils.place_probes(batch.chart[lane], inputs, batch.probes, lane)
        most_probes = max(most_probes, batch.probe_count[lane])
    equations.monomials(batch.probes, most_probes, attempt.degree)

    for probe in range(most_probes):
        x, y, z = probes[1, probe], probes[2, probe], probes[-1, probe]
        bulge = z
        for a in range(size):
            unknowns[a] = probes[a, probe]
            bulge -= unknowns[a] * height[a]
        if attempt.stencil.allows_open:
            equations.least_bent(unknowns, size, size, system, True)
        equations.substitute(unknowns, first, size, system)
        growth = 0.0
        for a in range(first, size):
            growth += unknowns[a] * unknowns[a] * gram[a, a]
        own_share = 1.0
        amplification = 0.0
        for j in range(count):
            share = 0.0
            for a in range(first, size):
                share += unknowns[a] * design[a, j]
            share *= design[0, j]
            own_share -= share
            amplification += absolute(share)
        at_probe[0] = amplification + absolute(own_share)
        at_probe[1] = absolute(bulge) / (2.0 * sqrt(x * x + y * y + z * z))
        at_probe[2] = growth * (gram[1, 1] + gram[2, 2])
        for lane in range(filled):
            if probe < batch.probe_count[lane]:  # the comparisons are written so that NaN fails them
                stable = batch.at_probe[0, lane] <= batch.allowed_amplification[lane]
                batch.bulges[lane] |= not batch.at_probe[1, lane] <= inputs.max_bulge
                if not (stable and batch.at_probe[2, lane] <= MAX_GROWTH**2):
                    batch.complete[lane] = -1


@routine
def _respond_to_noise(count: int, attempt: Attempt, system: Equations, batch: Batch) -> None:
    """Fill `batch.noise_response`.

    With q_j = L^-1 A[:, j], noise at sample j leaves w_j^2 (1 - |q_j|^2) in the sum of squared residuals. Noise at an
    anchored fit's own sample shifts all the data alike, and leaves sum w_j^2 - |sum w_j q_j|^2. The variance of a
    slope is the sum of its squared shares, which are as in `_guard`.
    """
    first, size = attempt.first, attempt.size
    design = lanes(system.design)
    components = lanes(system.components)
    unknowns = lanes(batch.unknowns)
    response = lanes(batch.noise_response)
    slope_variance = 0.0
    for axis in range(2):
        for a in range(size):
            unknowns[a] = 1.0 * (a == 1 + axis)
        equations.substitute(unknowns, first, size, system)
        own_share = 0.0
        for j in range(count):
            share = 0.0
            for a in range(first, size):
                share += unknowns[a] * design[a, j]
            share *= design[0, j]
            own_share -= share
            slope_variance += share * share
        slope_variance += own_share * own_share

    total_weight = explained = 0.0
    for a in range(size):
        unknowns[a] = 0.0
    for j in range(count):
        weight = design[0, j]
        total_weight += weight * weight
        equations.orthonormal_components(design[:, j], first, size, system)
        for a in range(first, size):
            explained += weight * weight * components[a] * components[a]
            unknowns[a] += weight * components[a]
    for a in range(first, size * first):
        explained += unknowns[a] * unknowns[a]
    response[0] = (1.0 + first) - explained / total_weight
    response[1] = slope_variance
