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
    moments: Floats
    """(products,): the sum over the samples so far of each distinct product of two of the design's rows."""
    pairs: Ints
    """[first, product]: the earliest two monomials that have it."""
    products: Ints
    """[first, a, b]: the number of the product of monomials a and b. These two and `bending` have no lanes."""


def allocate(degree: int, samples: int) -> Equations:
    """Room for fits up to a degree."""
    bending, pairs, products = _tables(degree)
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
        moments=zeros(pairs.shape[1], WIDTH),
        pairs=pairs,
        products=products,
    )


@cache
def _tables(degree: int) -> tuple[Floats, Ints, Ints]:
    """`bending`, `pairs` and `products`. The monomial (d, b) is x^(d - b) y^b."""
    powers = [(d, b) for d in range(degree + 1) for b in range(d + 1)]
    pairs = np.zeros((2, comb(2 * degree + 2, 2), 2), int)
    products = np.zeros((2, len(powers), len(powers)), int)
    for first in (0, 1):
        seen: dict[tuple[int, int], int] = {}
        for a in range(first, len(powers)):
            for b in range(first, a + 1):
                product = powers[a][0] + powers[b][0], powers[a][1] + powers[b][1]
                if product not in seen:
                    pairs[first, len(seen)] = a, b
                products[first, a, b] = seen.setdefault(product, len(seen))
    return np.array([(d > 1) * 100.0**d / comb(d, b) for d, b in powers]), pairs, products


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
        of_y = rows[0, j]
        for b in range(degree + 1):
            value = of_y
            for d in range(b, degree + 1):
                rows[monomial_count(d - 1) + b, j] = value
                value *= x
            of_y *= y


@routine
def add_moments(first: int, size: int, count: int, system: Equations) -> None:
    """Add `count` columns of the design matrix to `moments`."""
    design = _rows(system.design)
    moments = view(lanes(system.moments))
    pairs = view(system.pairs, system.pairs.shape[1], 2)
    last = system.products[first, size - 1, size - 1]
    for k in range(0, last + 1, BLOCK):
        m, n, p = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        a0, a1, a2, a3 = pairs[first, k, 0], pairs[first, m, 0], pairs[first, n, 0], pairs[first, p, 0]
        b0, b1, b2, b3 = pairs[first, k, 1], pairs[first, m, 1], pairs[first, n, 1], pairs[first, p, 1]
        s0, s1, s2, s3 = moments[k], moments[m], moments[n], moments[p]
        for j in range(count):
            s0 += design[a0, j] * design[b0, j]
            s1 += design[a1, j] * design[b1, j]
            s2 += design[a2, j] * design[b2, j]
            s3 += design[a3, j] * design[b3, j]
        moments[k], moments[m], moments[n], moments[p] = s0, s1, s2, s3


@routine
def form(first: int, size: int, system: Equations) -> None:
    """Move `moments` into `gram`, with no monomial marked as open yet."""
    gram = _rows(system.gram)
    moments = view(lanes(system.moments))
    products = view(system.products, len(system.gram), len(system.gram))
    for a in range(first, size):
        view(lanes(system.kept))[a] = 1.0
        for b in range(first, a + 1):
            gram[a, b] = gram[b, a] = moments[products[first, a, b]]
    for k in range(len(system.moments)):
        moments[k] = 0.0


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
    kept = view(lanes(system.kept))
    for b in range(first, size):  # the entries of one column do not wait for each other
        for a in range(b, size):
            total = gram[a, b]
            for k in range(first, b):
                total -= factor[a, k] * factor[b, k]
            factor[a, b] = total
        view(lanes(system.pivots))[b] = factor[b, b] / gram[b, b]
        dropped = absolute(1.0 - kept[b])  # bare, it could be summed as (pivot + 1) - kept, losing a small pivot
        factor[b, b] = reciprocal = kept[b] / sqrt(absolute(factor[b, b]) + dropped)
        for a in range(b + 1, size):
            factor[a, b] = factor[a, b] * reciprocal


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
