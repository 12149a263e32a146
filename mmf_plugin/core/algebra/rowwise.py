"""Operations on many short rows at once, which NumPy's own reductions are slow at."""

from itertools import pairwise

import numpy as np

from mmf_plugin.arrays import Floats, Ints


def largest(triples: np.ndarray) -> np.ndarray:
    """The maximum along a last axis of three, which `max` is ten times slower to find."""
    return np.maximum(np.maximum(triples[..., 0], triples[..., 1]), triples[..., 2])


def lengths(vectors: Floats) -> Floats:
    """Euclidean norms along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def unit(vectors: Floats) -> Floats:
    """Unit vectors along the last axis; zero stays zero."""
    size = lengths(vectors)[..., None]
    return vectors / np.where(size > 0, size, 1)


def runs(rows: np.ndarray) -> list[slice]:
    """The stretches of equal rows, such as the steps of a series that have the same gaps."""
    changes = np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1)) + 1
    return [slice(start, end) for start, end in pairwise([0, *changes.tolist(), len(rows)])]


def ranges(start: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The numbers from `start[i]` up to `start[i + 1]` for each of some rows i in turn, and how many each has."""
    counts = start[rows + 1] - start[rows]
    return np.arange(counts.sum()) + np.repeat(start[rows + 1] - np.cumsum(counts), counts), counts


def distinct(numbers: Ints) -> Ints:
    """`np.unique` of numbers that are not negative. Sorting finds them several times sooner than its hashing."""
    ordered = np.sort(numbers, axis=None)
    return ordered[np.diff(ordered, prepend=-1) > 0]


def sum_by(labels: Ints, values: Floats, count: int) -> Floats:
    """Sum the rows of `values` that share a label."""
    columns = values.reshape(len(labels), int(np.prod(values.shape[1:]))).T
    sums = [np.bincount(labels, column, count) for column in columns]
    return np.stack(sums, axis=1, dtype=float).reshape(count, *values.shape[1:])


def lowest(labels: Ints, values: Floats, count: int) -> Ints:
    """The indices of the `count` least values with each label, in the order of the labels."""
    order = np.lexsort((values, labels))
    return order[np.arange(len(order)) - np.searchsorted(labels[order], labels[order]) < count]
