"""Sums of q ln |z - w| over many charges q at points w of the complex plane, in time n log n.

The charges are sorted into a binary tree of cells. Seen from afar, a cell with centre c and radius R is

    Re (a_0 ln(z - c) - sum over k >= 1 of a_k (R / (z - c))^k / k),    a_k = sum of q ((w - c) / R)^k,

and each z takes the largest cells that are far enough (Barnes and Hut, 1986; Greengard and Rokhlin, 1987).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.galerkin.bisection import leaves
from mmf_plugin.core.runtime.threads import chunks, each

SEPARATION = 2.5
"""A cell is far from the points that are this many of its radii from its centre."""
TERMS = 24
"""The first one left out is below 2e-11 of the cell's charge."""
LEAF = 128
"""The most charges in a cell that is not divided, unless one group has more."""
TARGETS_AT_ONCE = 128


@dataclass(frozen=True)
class _Level:
    """The cells of one depth. The halves of cell i are cells 2 i and 2 i + 1 of the next."""

    centres: np.ndarray
    radii: Floats
    moments: np.ndarray
    """(cells, TERMS, columns): a_k."""


def log_distance(offsets: np.ndarray) -> Floats:
    """ln |z|, but finite at 0, so that a term which is added and later taken away again does no harm."""
    return np.log(offsets.real**2 + offsets.imag**2 + 1e-300) / 2


def log_sums(targets: np.ndarray, sources: np.ndarray, charges: Floats) -> Floats:
    """(targets, columns): the sums, for (groups, n) sources and (groups, n, columns) charges.

    The sources of a group should be close together, as they stay in one cell.
    """
    centres = sources.mean(axis=1)
    order, is_copy = leaves(np.array([centres.real, centres.imag]), max(LEAF // sources.shape[1], 1))
    sources = sources[order].reshape(len(order), -1)
    charges = charges[order]
    charges[is_copy] = 0
    charges = charges.reshape(*sources.shape, -1)
    levels = [_leaf_level(sources, charges)]
    while len(levels[0].centres) > 1:
        levels.insert(0, _parents(levels[0]))

    def evaluate(part: slice) -> Floats:
        points = targets[part]
        sums = np.zeros((len(points), charges.shape[2]))
        point = np.arange(len(points))  # with `cell`, the pairs that are still to be summed
        cell = np.zeros(len(points), int)
        for depth, level in enumerate(levels):
            if depth:
                point = np.repeat(point, 2)
                cell = (2 * cell[:, None] + np.arange(2)).ravel()
            offsets = points[point] - level.centres[cell]
            far = np.abs(offsets) > SEPARATION * level.radii[cell]
            terms = _powers(level.radii[cell[far]] / offsets[far]).T / -np.maximum(np.arange(TERMS), 1)
            terms[:, 0] = log_distance(offsets[far])
            sums += _summed(terms, point[far], cell[far], level.moments, len(points)).real
            point, cell = point[~far], cell[~far]
        return sums + _summed(log_distance(points[point, None] - sources[cell]), point, cell, charges, len(points))

    return np.concatenate(each(evaluate, chunks(len(targets), TARGETS_AT_ONCE)))


def _summed(weights: np.ndarray, point: Ints, cell: Ints, values: np.ndarray, points: int) -> np.ndarray:
    """For each point, the sum over its pairs of (pairs, n) weights times their cells' (cells, n, columns) values."""
    cells, count, _ = values.shape
    start = np.searchsorted(point, np.arange(points + 1)) * count
    columns = (cell[:, None] * count + np.arange(count)).ravel()
    matrix = sparse.csr_array((weights.ravel(), columns, start), (points, cells * count))
    return matrix @ values.reshape(cells * count, -1)


def _powers(values: np.ndarray) -> np.ndarray:
    """(TERMS, ...): from the zeroth on."""
    powers = np.ones((TERMS, *values.shape), values.dtype)
    for k in range(1, TERMS):
        np.multiply(powers[k - 1], values, out=powers[k])
    return powers


def _leaf_level(sources: np.ndarray, charges: Floats) -> _Level:
    centres = sources.mean(axis=1)
    radii = np.empty(len(sources))
    moments = np.empty((len(sources), TERMS, charges.shape[2]), complex)

    def expand(part: slice) -> None:
        offsets = sources[part] - centres[part, None]
        radii[part] = np.abs(offsets).max(axis=1) + 1e-300
        moments[part] = _powers(offsets / radii[part, None]).swapaxes(0, 1) @ charges[part]

    each(expand, chunks(len(sources), 32))
    return _Level(centres, radii, moments)


def _parents(level: _Level) -> _Level:
    """Join the cells in pairs. With x = (w - c) / R, a half's own is x', and x = shrink x' + shift."""
    centres = (level.centres[0::2] + level.centres[1::2]) / 2
    offsets = level.centres - np.repeat(centres, 2)
    radii = (np.abs(offsets) + level.radii).reshape(-1, 2).max(axis=1)
    shift = (offsets / np.repeat(radii, 2))[:, None, None]
    moments = level.moments * _powers(level.radii / np.repeat(radii, 2)).T[:, :, None]
    for k in range(1, TERMS):  # the binomial theorem, by Pascal's triangle
        moments[:, k:] += shift * moments[:, k - 1 : -1]
    return _Level(centres, radii, moments[0::2] + moments[1::2])
