"""Which samples each fit depends on, for writing the fits as sparse matrices."""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Ints
from mmf_plugin.core.fit import fitting, stencils
from mmf_plugin.core.fit.charts import Charts
from mmf_plugin.core.fit.least_squares import Attempt, find_samples
from mmf_plugin.core.fit.stencils import FitInputs, Search
from mmf_plugin.core.runtime.compiling import bare_kernel
from mmf_plugin.core.runtime.threads import chunks


def stencils_of(charts: Charts, order: int) -> sparse.csr_array:
    """(charts, charts): True at the samples of each chart's fit of values at the vertices, its own included."""
    count = len(charts)
    degree = min(order, fitting.MAX_DEGREE)
    stable_attempt = fitting.fit(charts, charts.at_vertices, np.full(count, degree)).stable_attempt
    inputs = fitting.inputs_for(charts, charts.at_vertices)
    search = stencils.allocate(count, fitting.capacity_for(count))
    pairs = [np.tile(np.arange(count), (2, 1))]
    for attempt in fitting.attempts(degree, anchored=True, guarded=False):
        todo = np.flatnonzero(stable_attempt == attempt.number)
        for part in chunks(len(todo), 1024):
            found = np.empty((2, len(todo[part]) * len(search.found)), int)
            pairs.append(found[:, : _list_samples(todo[part], attempt, inputs, search, found)].copy())
    rows, columns = np.hstack(pairs)
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (count, count))


def colours(pattern: sparse.csr_array) -> Ints:
    """A colour for each column, such that no row has two of one colour."""
    by_column = pattern.tocsc()
    count = pattern.shape[1]
    colour = np.full(count, -1)
    arrays = (pattern.indptr, pattern.indices, by_column.indptr, by_column.indices)
    _colour_greedily(*(array.astype(int) for array in arrays), np.full(count + 1, -1), colour)
    return colour


@bare_kernel
def _list_samples(todo: Ints, attempt: Attempt, inputs: FitInputs, search: Search, pairs: Ints) -> int:
    """Fill the columns of `pairs` with (chart, sample), and return their number."""
    filled = 0
    for chart in todo:
        for j in range(find_samples(chart, attempt, inputs, search)[0]):
            pairs[0, filled] = chart
            pairs[1, filled] = search.found[j]
            filled += 1
    return filled


@bare_kernel
def _colour_greedily(row_start: Ints, columns: Ints, column_start: Ints, rows: Ints, taken: Ints, colour: Ints) -> None:
    """`taken[c]` is the last column to which colour c was denied. The last entry absorbs the colour -1."""
    for column in range(len(colour)):
        for row in rows[column_start[column] : column_start[column + 1]]:
            for other in columns[row_start[row] : row_start[row + 1]]:
                taken[colour[other]] = column
        lowest = 0
        while taken[lowest] == column:
            lowest += 1
        colour[column] = lowest
