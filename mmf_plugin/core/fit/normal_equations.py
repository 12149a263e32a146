"""Small weighted least-squares problems, eight at a time (see `simd`).

Monomials are ordered by degree: 1, x, y, x^2, x y, y^2 and so on. A fit through the origin leaves out the
constant, so its unknowns run from `first` = 1 to `size`.

Samples on two lines or on a circle cannot tell some monomials from the others. Those are called open, and
of all the polynomials that fit equally well, the one that bends least is taken.
"""

from functools import cache
from math import comb
from typing import Any, NamedTuple

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.runtime.compiling import routine
from mmf_plugin.core.runtime.simd import WIDTH, absolute, lanes, sqrt, zeros
from mmf_plugin.core.runtime.views import view

BLOCK = 4
"""Sums are formed four at a time, so that none waits for its own last step. Tables have that much room to spare."""
OPEN = 1e-9
"""A monomial with less than this share of its squared norm outside the span of the others is open."""


class Equations(NamedTuple):
    """One thread's scratch arrays. A last axis of lanes is not mentioned."""

    design: Floats
    """(monomials, samples), weighted."""
    gram: Floats
    """(monomials, monomials): the design matrix times its transpose."""
    factor: Floats
    """L in gram = L L^T, with reciprocals on its diagonal."""
    pivots: Floats
    """Each pivot over its diagonal entry."""
    kept: Floats
    """0 for an open monomial, else 1."""
    null: Floats
    """For each open monomial, a polynomial that vanishes at every sample; orthonormal in the bending norm."""
    remainder: Floats
    """What `mark_open` has yet to eliminate of one lane's gram matrix. It has no lanes."""
    components: Floats
    """After `substitute`: the data's components in an orthonormal basis."""
    bending: Floats
    """The squared size of each monomial above degree 1, in a norm that turning the axes preserves."""
    alike: Ints
    """[first, a, b]: the earliest pair of monomials with the same product as a and b. Neither table has lanes."""


def allocate(degree: int, samples: int) -> Equations:
    """Room for fits up to a degree."""
    bending, alike = _tables(degree)
    size = len(bending)
    return Equations(
        design=zeros(size, samples, WIDTH),
        gram=zeros(size, size, WIDTH),
        factor=zeros(size, size, WIDTH),
        pivots=zeros(size, WIDTH),
        kept=zeros(size, WIDTH),
        null=zeros(size, size, WIDTH),
        remainder=zeros(size, size),
        components=zeros(size, WIDTH),
        bending=bending,
        alike=alike,
    )


@cache
def _tables(degree: int) -> tuple[Floats, Ints]:
    """`bending` and `alike`. The monomial (d, b) is x^(d - b) y^b."""
    powers = [(d, b) for d in range(degree + 1) for b in range(d + 1)]
    alike = np.zeros((2, len(powers), len(powers), 2), int)
    for first in (0, 1):
        seen: dict[tuple[int, int], tuple[int, int]] = {}
        for a in range(first, len(powers)):
            for b in range(first, a + 1):
                product = powers[a][0] + powers[b][0], powers[a][1] + powers[b][1]
                alike[first, a, b] = seen.setdefault(product, (a, b))
    return np.array([(d > 1) * 100.0**d / comb(d, b) for d, b in powers]), alike


@routine
def monomial_count(degree: int) -> int:
    """How many monomials in x and y have at most this degree."""
    return (degree + 1) * (degree + 2) // 2


@routine
def _rows(table: Floats) -> Any:
    return view(lanes(table), table.shape[1])


@routine
def monomials(table: Floats, count: int, degree: int) -> None:
    """From the rows (w, x, y) of a (monomials, points, lanes) table, make the rows w x^a y^b at `count` points."""
    rows = _rows(table)
    for j in range(count):
        x, y = rows[1, j], rows[2, j]
        rows[1, j], rows[2, j] = rows[0, j] * x, rows[0, j] * y
        row = 3
        for d in range(2, degree + 1):
            for _ in range(d):
                rows[row, j] = rows[row - d, j] * x
                row += 1
            rows[row, j] = rows[row - d - 1, j] * y
            row += 1


@routine
def form(first: int, size: int, count: int, system: Equations) -> None:
    """gram[a, b] = the sum over j of design[a, j] design[b, j], with no monomial marked as open yet."""
    design = _rows(system.design)
    gram = _rows(system.gram)
    kept = lanes(system.kept)
    for a in range(first, size):
        kept[a] = 1.0
        for b in range(first, a + 1):
            c, d = system.alike[first, a, b, 0], system.alike[first, a, b, 1]
            total = 0.0
            if c == a and d == b:
                for j in range(count):
                    total += design[a, j] * design[b, j]
            else:
                total = gram[c, d]
            gram[a, b] = gram[b, a] = total


@routine
def mark_open(first: int, degree: int, system: Equations, lane: int) -> int:
    """Find one lane's open monomials by elimination, pivoting inside each degree.

    Returns the highest degree up to which there is none.
    """
    gram = system.gram
    rest = system.remainder
    kept = system.kept
    size = monomial_count(degree)
    for a in range(first, size):
        kept[a, lane] = 0.0
        for b in range(first, size):
            rest[a, b] = gram[a, b, lane]
    complete = degree
    for d in range(first, degree + 1):
        for _ in range(d + 1):
            pivot = -1
            share = OPEN
            for a in range(monomial_count(d - 1), monomial_count(d)):
                if kept[a, lane] == 0 and rest[a, a] > share * gram[a, a, lane]:
                    pivot = a
                    share = rest[a, a] / gram[a, a, lane]
            if pivot < 0:
                complete = min(complete, d - 1)
                break
            kept[pivot, lane] = 1.0
            for a in range(first, size):
                if kept[a, lane] == 0:
                    multiple = rest[a, pivot] / rest[pivot, pivot]
                    for b in range(first, size):
                        rest[a, b] -= multiple * rest[pivot, b]
    return complete


@routine
def factorise(first: int, size: int, system: Equations) -> None:
    """Cholesky's factorisation without the open monomials. A lane that fails shows it in `pivots`."""
    gram = _rows(system.gram)
    factor = _rows(system.factor)
    kept = lanes(system.kept)
    pivots = lanes(system.pivots)
    for a in range(first, size):
        for b in range(first, a + 1):
            total = gram[a, b]
            for k in range(first, b):
                total -= factor[a, k] * factor[b, k]
            if b < a:
                factor[a, b] = total * factor[b, b]
            else:
                dropped = absolute(
                    1.0 - kept[a]
                )  # bare, it could be summed as (total + 1) - kept, losing a small pivot
                factor[a, a] = kept[a] / sqrt(absolute(total) + dropped)
                pivots[a] = total / gram[a, a]


@routine
def substitute(vector: Any, first: int, size: int, system: Equations) -> None:
    """Replace `vector` by gram^-1 vector, by way of components = L^-1 vector."""
    factor = _rows(system.factor)
    components = view(lanes(system.components))
    entries = view(vector)
    for a in range(first, size):
        value = components[a] = entries[a] = entries[a] * factor[a, a]
        for k in range(a + 1, size):
            entries[k] = entries[k] - factor[k, a] * value
    for a in range(size - 1, first - 1, -1):
        value = entries[a] = entries[a] * factor[a, a]
        for k in range(first, a):
            entries[k] = entries[k] - factor[a, k] * value


@routine
def solve_triangular(table: Floats, count: int, first: int, size: int, system: Equations, transposed: bool) -> None:
    """Multiply `count` columns of a (monomials, columns) table by L^-1, or by its transpose."""
    factor = _rows(system.factor)
    rows = _rows(table)
    for j in range(0, count, BLOCK):
        for done in range(size - first):
            a = size - 1 - done if transposed else first + done
            s0, s1, s2, s3 = rows[a, j], rows[a, j + 1], rows[a, j + 2], rows[a, j + 3]
            for k in range(a + 1 if transposed else first, size if transposed else a):
                entry = factor[max(a, k), min(a, k)]
                s0 -= entry * rows[k, j]
                s1 -= entry * rows[k, j + 1]
                s2 -= entry * rows[k, j + 2]
                s3 -= entry * rows[k, j + 3]
            rows[a, j] = s0 * factor[a, a]
            rows[a, j + 1] = s1 * factor[a, a]
            rows[a, j + 2] = s2 * factor[a, a]
            rows[a, j + 3] = s3 * factor[a, a]


@routine
def design_times(design: Floats, at_samples: Any, count: int, first: int, size: int, result: Any) -> None:
    """result[a] = the sum over j of design[a, j] at_samples[j]."""
    rows = _rows(design)
    given = view(at_samples)
    out = view(result)
    for a in range(first, size, BLOCK):
        b, c, d = min(a + 1, size - 1), min(a + 2, size - 1), min(a + 3, size - 1)
        s0 = s1 = s2 = s3 = 0.0
        for j in range(count):
            s0 += rows[a, j] * given[j]
            s1 += rows[b, j] * given[j]
            s2 += rows[c, j] * given[j]
            s3 += rows[d, j] * given[j]
        out[a], out[b], out[c], out[d] = s0, s1, s2, s3


@routine
def times_design(design: Floats, coefficients: Any, count: int, first: int, size: int, result: Any) -> None:
    """result[j] = the sum over a of coefficients[a] design[a, j]."""
    rows = _rows(design)
    given = view(coefficients)
    out = view(result)
    for j in range(0, count, BLOCK):
        s0 = s1 = s2 = s3 = 0.0
        for a in range(first, size):
            s0 += given[a] * rows[a, j]
            s1 += given[a] * rows[a, j + 1]
            s2 += given[a] * rows[a, j + 2]
            s3 += given[a] * rows[a, j + 3]
        out[j], out[j + 1], out[j + 2], out[j + 3] = s0, s1, s2, s3


@routine
def null_space(vector: Any, first: int, size: int, system: Equations) -> None:
    """Fill `null`, using `vector` as scratch.

    Row a is the open monomial a less its fit by the kept ones, made orthonormal to the rows before it.
    It is zero if monomial a is kept.
    """
    gram = _rows(system.gram)
    null = lanes(system.null)
    kept = lanes(system.kept)
    for a in range(3, size):
        for k in range(size):
            vector[k] = gram[a, k] * (kept[a] - 1.0) * (1.0 * (k >= first))
        substitute(vector, first, size, system)
        vector[a] = 1.0 - kept[a]
        least_bent(vector, a, size, system, False)
        total = kept[a]
        for k in range(size):
            total += system.bending[k] * vector[k] * vector[k]
        for k in range(size):
            null[a, k] = vector[k] / sqrt(total)


@routine
def least_bent(vector: Any, rows: int, size: int, system: Equations, transposed: bool) -> None:
    """Remove from a polynomial the bending that the samples cannot see, or apply the transpose of that.

    For each of the first `rows` null polynomials q, vector -= (q . bending vector) q.
    """
    null = lanes(system.null)
    bending = system.bending
    for n in range(3, rows):
        total = 0.0
        for k in range(size):
            total += (1.0 if transposed else bending[k]) * null[n, k] * vector[k]
        for k in range(size):
            vector[k] -= (bending[k] if transposed else 1.0) * total * null[n, k]
