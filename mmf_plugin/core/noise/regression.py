"""A least-squares polynomial in each patch.

In a patch with weights w, the polynomial p minimises sum_i w_i (p(x_i, y_i) - f_i)^2. The normal equations are
G c = b, with G[ab, cd] = sum_i w_i x_i^(a + c) y_i^(b + d) and b[ab] = sum_i w_i x_i^a y_i^b f_i.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.noise.patches import Patches
from mmf_plugin.core.runtime.compiling import kernel, routine
from mmf_plugin.core.runtime.threads import chunks, each

SAMPLES_PER_TERM = 1.3
"""A patch with fewer samples than this for each monomial takes a lower degree."""
RIDGE = 1e-13
"""This share of the total weight on G's diagonal settles the monomials that the samples leave open."""
BLOCK = 128
"""The entries whose monomials are tabulated at once, few enough to stay in the processor's cache."""


class Fits(NamedTuple):
    """The patches' polynomials, at their own members."""

    values: Floats
    """(columns, entries)."""
    ranks: Floats
    """The number of monomials that the samples of each patch determine, or 0 if it was not fitted."""


def fit(patches: Patches, weights: Floats, values: Floats, degree: int, wanted: Bools | None = None) -> Fits:
    """Fit (samples, columns) values in all patches, or the `wanted` ones. An entry with no weight may be NaN."""
    count = len(patches.start) - 1
    fits = Fits(np.zeros((values.shape[1], len(weights))), np.zeros(count))
    todo = np.arange(count) if wanted is None else np.flatnonzero(wanted)
    powers = np.array([(total - b, b) for total in range(degree + 1) for b in range(total + 1)])
    # Dividing by the binomial coefficient makes the ridge the same however the axes are turned.
    ridge = RIDGE / np.array([comb(a + b, b) for a, b in powers])
    values = np.ascontiguousarray(values)
    each(
        lambda part: _fit_patches(todo[part], patches, weights, values, degree, powers, ridge, fits),
        chunks(len(todo), 32768 * count // len(weights)),
    )
    return fits


@kernel
def _fit_patches(
    todo: Ints, patches: Patches, weights: Floats, values: Floats, highest: int, powers: Ints, ridge: Floats, out: Fits
) -> None:
    columns = values.shape[1]
    x_powers = np.empty((2 * highest + 1, BLOCK))
    y_powers = np.empty((2 * highest + 1, BLOCK))
    y_powers[0].fill(1.0)
    weighted = np.empty((highest + 1, BLOCK))
    data = np.empty(BLOCK)
    moments = np.empty((2 * highest + 1, 2 * highest + 1))
    factor = np.empty((len(powers), len(powers)))
    coefficients = np.empty((columns, len(powers)))
    for patch in todo:
        begin, end = patches.start[patch], patches.start[patch + 1]
        usable = 0
        base = 0  # values are taken relative to this sample's, which keeps constants exact
        for entry in range(end - 1, begin - 1, -1):
            if weights[entry] > 0:
                usable += 1
                base = patches.members[entry]
        if usable == 0:
            continue
        degree = highest
        while degree > 1 and usable < SAMPLES_PER_TERM * (degree + 1) * (degree + 2) / 2:
            degree -= 1
        terms = (degree + 1) * (degree + 2) // 2

        moments.fill(0.0)
        coefficients.fill(0.0)
        for first in range(begin, end, BLOCK):
            size = min(BLOCK, end - first)
            for j in range(size):  # assigning one array to another takes numba seconds to compile
                x_powers[0, j] = weights[first + j]
            _raise(x_powers, patches.x[first : first + size], 2 * degree)
            _raise(y_powers, patches.y[first : first + size], 2 * degree)
            for a in range(2 * degree + 1):
                for b in range(2 * degree + 1 - a):
                    moments[a, b] += _row_product(x_powers, a, y_powers, b, size)
            for column in range(columns):
                for j in range(size):
                    value = values[patches.members[first + j], column] - values[base, column]
                    data[j] = value if weights[first + j] > 0 else 0.0
                for a in range(degree + 1):
                    for j in range(size):
                        weighted[a, j] = x_powers[a, j] * data[j]
                for term in range(terms):
                    coefficients[column, term] += _row_product(
                        weighted, powers[term, 0], y_powers, powers[term, 1], size
                    )

        out.ranks[patch] = _factorise(moments, powers, ridge, terms, factor)
        for column in range(columns):
            _substitute(factor, terms, coefficients[column])
            coefficients[column, 0] += values[base, column]
        for first in range(begin, end, BLOCK):
            size = min(BLOCK, end - first)
            _raise(y_powers, patches.y[first : first + size], degree)
            for column in range(columns):
                fitted = out.values[column, first : first + size]
                _evaluate(coefficients[column], degree, patches.x[first : first + size], y_powers, fitted)


@routine
def _raise(table: Floats, factors: Floats, highest: int) -> None:
    """Fill rows 1 to `highest` of a table, each with the row before times the factors."""
    for power in range(highest):
        before = table[power]
        after = table[power + 1]
        for j in range(len(factors)):
            after[j] = before[j] * factors[j]


@routine
def _row_product(first: Floats, first_row: int, second: Floats, second_row: int, size: int) -> float:
    total = 0.0
    for j in range(size):
        total += first[first_row, j] * second[second_row, j]
    return total


@routine
def _factorise(moments: Floats, powers: Ints, ridge: Floats, terms: int, factor: Floats) -> float:
    """Cholesky's G = L L^T, with 1 / L[k, k] kept on the diagonal. Returns G's rank."""
    rank = 0.0
    for row in range(terms):
        for column in range(row + 1):
            entry = moments[powers[row, 0] + powers[column, 0], powers[row, 1] + powers[column, 1]]
            entry -= _row_product(factor, row, factor, column, column)
            if column < row:
                factor[row, column] = entry * factor[column, column]
            else:
                floor = ridge[row] * moments[0, 0]
                factor[row, row] = 1 / np.sqrt(max(entry, 0.0) + floor)
                rank += entry > 100 * floor
    return rank


@routine
def _substitute(factor: Floats, terms: int, vector: Floats) -> None:
    """Replace b by the solution of L L^T c = b."""
    for row in range(terms):
        total = vector[row]
        for column in range(row):
            total -= factor[row, column] * vector[column]
        vector[row] = total * factor[row, row]
    for row in range(terms - 1, -1, -1):
        solved = vector[row] * factor[row, row]
        vector[row] = solved
        for column in range(row):
            vector[column] -= factor[row, column] * solved


@routine
def _evaluate(coefficients: Floats, degree: int, x: Floats, y_powers: Floats, out: Floats) -> None:
    """Horner's rule in x, into zeros. The monomial x^a y^b is number (a + b)(a + b + 1) / 2 + b."""
    for a in range(degree, -1, -1):
        for j in range(len(x)):
            out[j] *= x[j]
        for b in range(degree + 1 - a):
            coefficient = coefficients[(a + b) * (a + b + 1) // 2 + b]
            for j in range(len(x)):
                out[j] += coefficient * y_powers[b, j]
