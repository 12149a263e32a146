"""A least-squares polynomial in each patch, eight patches at a time.

In a patch with weights w, the polynomial p minimises sum_i w_i (p(x_i, y_i) - f_i)^2. With the design matrix
A[a, i] = sqrt(w_i) m_a(x_i, y_i) and a slight ridge R, its coefficients c solve (A A^T + R) c = b = A sqrt(w) f.
The minimum is sum w f^2 - c . b - c . R c, so it is known without evaluating p.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.fit import normal_equations as equations
from mmf_plugin.core.fit.normal_equations import BLOCK, Equations, monomial_count
from mmf_plugin.core.noise.patches import Patches
from mmf_plugin.core.runtime.compiling import bare_kernel, routine
from mmf_plugin.core.runtime.simd import WIDTH, lanes, sqrt, zeros
from mmf_plugin.core.runtime.threads import chunks, each
from mmf_plugin.core.runtime.views import view

SAMPLES_PER_TERM = 1.3
"""A patch with fewer samples than this for each monomial takes a lower degree."""
RIDGE = 1e-13
"""This share of the total weight on the diagonal settles the monomials that the samples leave open."""
STRETCH = 32
"""The entries whose monomials are tabulated at once, few enough to stay in the processor's cache."""
ENTRIES_AT_ONCE = 1 << 15
"""About how many one thread takes at a time."""


class Fits(NamedTuple):
    """The patches' polynomials."""

    values: Floats
    """(columns, entries): their values at their own members. There are no columns if these were not asked for."""
    ranks: Floats
    """The number of monomials that the samples of each patch determine, or 0 if it was not fitted."""
    usable: Ints
    """How many of each patch's samples have data and weight."""
    squares: Floats
    """The minimum of each patch, summed over the columns."""


class _Problem(NamedTuple):
    """The arguments of `fit`."""

    patches: Patches
    weights: Floats
    """Empty if they are all 1."""
    values: Floats
    degree: int
    ridge: Floats
    """(monomials,): R over the total weight."""


class _Scratch(NamedTuple):
    """One thread's arrays for the patches in the lanes. Their last axis, of lanes, is not mentioned."""

    base: Ints
    """The first usable sample. Values are taken relative to it, which keeps constants exact."""
    data: Floats
    """(columns, entries of a stretch): f, and later p."""
    unknowns: Floats
    """(columns, monomials): b over the stretches so far, and then c."""
    one_stretch: Floats
    """(monomials,): one stretch's part of b."""
    squares: Floats
    """(1,): sum w f^2, and then the minimum."""


def fit(
    patches: Patches,
    weights: Floats | None,
    values: Floats,
    degree: int,
    wanted: Bools | None = None,
    *,
    with_values: bool = True,
) -> Fits:
    """Fit (samples, columns) values, with NaN in gaps, in all patches or the `wanted` ones. No weights are all 1."""
    count, columns = len(patches.start) - 1, values.shape[1]
    entries = len(patches.members)
    fits = Fits(np.zeros((columns * with_values, entries)), np.zeros(count), np.zeros(count, int), np.zeros(count))
    todo = np.argsort(patches.sizes)  # so that the lanes end together
    todo = todo if wanted is None else todo[wanted[todo]]
    tabulated = max(degree, 1)  # the table needs rows for x and y
    # Dividing by the binomial coefficient makes the ridge the same however the axes are turned.
    ridge = RIDGE / np.array([comb(total, b) for total in range(tabulated + 1) for b in range(total + 1)])
    problem = _Problem(
        patches, np.empty(0) if weights is None else weights, np.ascontiguousarray(values), degree, ridge
    )

    def fit_part(part: slice) -> None:
        scratch = _Scratch(
            base=np.zeros(WIDTH, int),
            data=zeros(columns, STRETCH + BLOCK, WIDTH),
            unknowns=zeros(columns, len(ridge), WIDTH),
            one_stretch=zeros(len(ridge), WIDTH),
            squares=zeros(1, WIDTH),
        )
        _fit_patches(todo[part], problem, equations.allocate(tabulated, STRETCH + BLOCK + 1), scratch, fits)

    each(fit_part, chunks(len(todo), WIDTH * (1 + ENTRIES_AT_ONCE * count // (WIDTH * entries))))
    return fits


@bare_kernel
def _fit_patches(todo: Ints, problem: _Problem, system: Equations, scratch: _Scratch, out: Fits) -> None:
    start = view(problem.patches.start)
    for begin in range(0, len(todo), WIDTH):
        batch = todo[begin : begin + WIDTH]
        longest = start[batch[-1] + 1] - start[batch[-1]]
        _clear(scratch.unknowns)
        _clear(scratch.data)
        view(lanes(scratch.squares))[0] = 0.0
        for offset in range(0, longest, STRETCH):
            count = min(STRETCH, longest - offset)
            _gather(batch, offset, count, problem, system, scratch, out)
            _add_stretch(count, problem, system, scratch)
        _solve(batch, problem, system, scratch, out)
        for offset in range(0, longest if len(out.values) else 0, STRETCH):
            _evaluate(batch, offset, problem, system, scratch, out)


@routine
def _clear(table: Floats) -> None:
    for index in range(table.size // WIDTH):
        view(lanes(table))[index] = 0.0


@routine
def _gather(
    batch: Ints, offset: int, count: int, problem: _Problem, system: Equations, scratch: _Scratch, out: Fits
) -> None:
    """Put (w, x, y) of a stretch of each patch in the design's first rows, and f in `data`. Other slots get w = 0."""
    patches = problem.patches
    columns = problem.values.shape[1]
    values = view(problem.values, columns)
    design = view(system.design, system.design.shape[1], WIDTH)
    data = view(scratch.data, STRETCH + BLOCK, WIDTH)
    for j in range(count):
        view(lanes(system.design))[j] = 0.0
    for lane in range(len(batch)):
        patch = view(batch)[lane]
        begin = view(patches.start)[patch] + offset
        usable = view(out.usable)[patch]
        base = view(scratch.base)[lane]
        for j in range(min(count, view(patches.start)[patch + 1] - begin)):
            sample = view(patches.members)[begin + j]
            weight = view(problem.weights)[begin + j] if len(problem.weights) else 1.0
            if weight > 0 and not np.isnan(values[sample, 0]):
                base = base if usable else sample
                usable += 1
                design[0, j, lane] = weight
                design[1, j, lane] = view(patches.x)[begin + j]
                design[2, j, lane] = view(patches.y)[begin + j]
                for column in range(columns):
                    data[column, j, lane] = values[sample, column] - values[base, column]
        view(out.usable)[patch] = usable
        view(scratch.base)[lane] = base


@routine
def _add_stretch(count: int, problem: _Problem, system: Equations, scratch: _Scratch) -> None:
    """Add what was gathered to the sums."""
    size = len(problem.ridge)
    roots = view(lanes(system.design))
    data = view(lanes(scratch.data), STRETCH + BLOCK)
    unknowns = view(lanes(scratch.unknowns), size)
    for j in range(count):
        roots[j] = sqrt(roots[j])
    equations.monomials(system.design, count, problem.degree)
    equations.add_moments(0, size, count, system)
    squares = view(lanes(scratch.squares))[0]
    for column in range(len(scratch.data)):
        for j in range(count):
            data[column, j] = data[column, j] * roots[j]
            squares += data[column, j] * data[column, j]
        own = lanes(scratch.data)[column]
        equations.design_times(system.design, own, count, 0, size, lanes(scratch.one_stretch))
        for a in range(size):
            unknowns[column, a] = unknowns[column, a] + view(lanes(scratch.one_stretch))[a]
    view(lanes(scratch.squares))[0] = squares


@routine
def _solve(batch: Ints, problem: _Problem, system: Equations, scratch: _Scratch, out: Fits) -> None:
    """Turn b into c, and enter the ranks and the minima."""
    size = len(problem.ridge)
    ridge = view(problem.ridge)
    gram = view(lanes(system.gram), size)
    equations.form(0, size, system)
    total_weight = gram[0, 0]
    for a in range(size):
        gram[a, a] = gram[a, a] + ridge[a] * total_weight
    for lane in range(WIDTH):
        usable = view(out.usable)[view(batch)[lane]] if lane < len(batch) else 0
        degree = problem.degree
        while degree > 1 and usable < SAMPLES_PER_TERM * monomial_count(degree):
            degree -= 1
        for a in range(monomial_count(degree) if usable else 0, size):
            view(system.kept, WIDTH)[a, lane] = 0.0
    equations.factorise(0, size, system)

    components = view(lanes(system.components))
    unknowns = view(lanes(scratch.unknowns), size)
    squares = view(lanes(scratch.squares))[0]
    for column in range(len(scratch.unknowns)):
        equations.substitute(lanes(scratch.unknowns)[column], 0, size, system)
        for a in range(size):
            held_back = ridge[a] * total_weight * unknowns[column, a] * unknowns[column, a]
            squares -= components[a] * components[a] + held_back
    view(lanes(scratch.squares))[0] = squares
    for lane in range(len(batch)):
        patch = view(batch)[lane]
        view(out.squares)[patch] = max(view(scratch.squares)[lane], 0.0)
        for a in range(size):
            pivot = view(system.pivots, WIDTH)[a, lane] * view(system.gram, size, WIDTH)[a, a, lane]
            if pivot > 101 * ridge[a] * view(system.gram)[lane]:  # far more than the ridge alone gives it
                view(out.ranks)[patch] += view(system.kept, WIDTH)[a, lane]


@routine
def _evaluate(batch: Ints, offset: int, problem: _Problem, system: Equations, scratch: _Scratch, out: Fits) -> None:
    """Enter the polynomials' values at a stretch of each patch."""
    patches = problem.patches
    start = view(patches.start)
    design = view(system.design, system.design.shape[1], WIDTH)
    count = 0
    for lane in range(len(batch)):
        begin = start[view(batch)[lane]] + offset
        count = min(STRETCH, start[view(batch)[lane] + 1] - begin)  # the last lane has the most
        for j in range(count):
            design[1, j, lane] = view(patches.x)[begin + j]
            design[2, j, lane] = view(patches.y)[begin + j]
    for j in range(count):
        view(lanes(system.design))[j] = 1.0
    equations.monomials(system.design, count, problem.degree)
    for column in range(len(out.values)):
        coefficients = lanes(scratch.unknowns)[column]
        equations.times_design(system.design, coefficients, count, 0, len(problem.ridge), lanes(scratch.data)[0])
        for lane in range(len(batch)):
            patch = view(batch)[lane]
            if view(out.usable)[patch]:
                base = view(problem.values, len(out.values))[view(scratch.base)[lane], column]
                begin = start[patch] + offset
                for j in range(min(count, start[patch + 1] - begin)):
                    view(out.values, len(patches.x))[column, begin + j] = base + view(scratch.data, WIDTH)[j, lane]
