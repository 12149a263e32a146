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
def monomials(table: Floats, count: int, degree: int) -> None:
    """From the rows (w, x, y) of a (monomials, points, lanes) table, make the rows w x^a y^b at `count` points."""
    rows = lanes(table)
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
    design = lanes(system.design)
    gram = lanes(system.gram)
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
    gram = lanes(system.gram)
    factor = lanes(system.factor)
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
def orthonormal_components(vector: Any, first: int, size: int, system: Equations) -> None:
    """components = L^-1 vector."""
    factor = lanes(system.factor)
    components = lanes(system.components)
    for a in range(first, size):
        total = vector[a]
        for k in range(first, a):
            total -= factor[a, k] * components[k]
        components[a] = total * factor[a, a]


@routine
def substitute(vector: Any, first: int, size: int, system: Equations) -> None:
    """Replace `vector` by gram^-1 vector, by way of its `orthonormal_components`."""
    factor = lanes(system.factor)
    orthonormal_components(vector, first, size, system)
    for a in range(first, size):
        vector[a] = lanes(system.components)[a]
    for a in range(size - 1, first - 1, -1):
        value = vector[a] = vector[a] * factor[a, a]
        for k in range(first, a):
            vector[k] -= factor[a, k] * value


@routine
def null_space(vector: Any, first: int, size: int, system: Equations) -> None:
    """Fill `null`, using `vector` as scratch.

    Row a is the open monomial a less its fit by the kept ones, made orthonormal to the rows before it.
    It is zero if monomial a is kept.
    """
    gram = lanes(system.gram)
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
