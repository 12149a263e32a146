"""Applying `Differences` to scalars, and in moving frames to tangent fields.

A tangent vector is the complex number z = v . (e1 + i e2) in its chart's frame. A neighbour's vector w is first carried
to the chart by the least rotation between their normals,

    R w = w - (w . n_i) (n_j + n_i) / (1 + n_j . n_i).

That extends the chart's frame to its neighbours with a connection that vanishes at the chart itself. So the plain slope
of z is the covariant derivative, and the curvature of the surface never has to be estimated.

Results are (charts, steps, components, 3), with the last axis as in `Differences.weights`, and zero at the charts that
were not fitted. Values must be finite and in C order.
"""

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra.triples import Vector, dot, plus
from mmf_plugin.core.fit.differences import Differences, Neighbours
from mmf_plugin.core.runtime.compiling import bare_kernel, routine
from mmf_plugin.core.runtime.threads import chunks, each
from mmf_plugin.core.runtime.views import view

_CHARTS_AT_ONCE = 4096


def of_scalars(values: Floats, period: float, differences: Differences) -> Floats:
    """For (charts, steps, components) values. Phases are unwrapped outward from each chart."""
    charts, neighbours = differences.charts, differences.neighbours
    columns = values.reshape(len(values), -1)
    sums = np.zeros((*columns.shape, 3))
    most = int(np.diff(neighbours.start).max())

    def work(part: slice) -> None:
        _scalars(charts[part], neighbours, differences.weights, columns, float(period), np.empty(most), sums)

    each(work, chunks(len(charts), _CHARTS_AT_ONCE))
    return sums.reshape(*values.shape, 3)


def of_vectors(pairs: Floats, symmetry: int, differences: Differences) -> np.ndarray:
    """For z^symmetry, as one complex component. `pairs` is (charts, steps, 6): a vector, and a unit normal to it.

    Those normals may lean a little from the ones that the weights were made for.
    """
    charts = differences.charts
    sums = np.zeros((*pairs.shape[:2], 3), complex)

    def work(part: slice) -> None:
        _vectors(charts[part], differences.neighbours, differences.weights, differences.axes, pairs, symmetry, sums)

    each(work, chunks(len(charts), _CHARTS_AT_ONCE))
    return sums[:, :, None]


@bare_kernel
def _scalars(
    charts: Ints,
    neighbours: Neighbours,
    weights: Floats,
    columns: Floats,
    period: float,
    rises: Floats,
    sums: Floats,
) -> None:
    """`rises` is scratch for one chart's neighbours."""
    values = view(columns, columns.shape[1])
    shares = view(weights, 3)
    for chart in charts:
        begin = neighbours.start[chart]
        for column in range(columns.shape[1]):
            along_x = along_y = misfit = 0.0
            for entry in range(begin, neighbours.start[chart + 1]):
                other = view(neighbours.chart)[entry]
                rise = values[other, column] - values[chart, column]
                if period > 0:
                    parent = neighbours.parent[entry]
                    before = rises[parent] if parent >= 0 else 0.0
                    rise = rise - period * np.rint((rise - before) / period) if neighbours.known[other] else before
                    rises[entry - begin] = rise
                along_x += shares[entry, 0] * rise
                along_y += shares[entry, 1] * rise
                misfit += shares[entry, 2] * rise
            sums[chart, column, 0] = along_x
            sums[chart, column, 1] = along_y
            sums[chart, column, 2] = misfit


@bare_kernel
def _vectors(
    charts: Ints,
    neighbours: Neighbours,
    weights: Floats,
    axes: Floats,
    pairs: Floats,
    symmetry: int,
    sums: np.ndarray,
) -> None:
    given = view(pairs, pairs.shape[1], 6)
    shares = view(weights, 3)
    for chart in charts:
        upright = axes[chart, 2, 0], axes[chart, 2, 1], axes[chart, 2, 2]
        for step in range(pairs.shape[1]):
            normal = given[chart, step, 3], given[chart, step, 4], given[chart, step, 5]
            e1 = _carried((axes[chart, 0, 0], axes[chart, 0, 1], axes[chart, 0, 2]), upright, normal)
            e2 = _carried((axes[chart, 1, 0], axes[chart, 1, 1], axes[chart, 1, 2]), upright, normal)
            own = _power((given[chart, step, 0], given[chart, step, 1], given[chart, step, 2]), e1, e2, symmetry)
            x_real = x_imag = y_real = y_imag = misfit_real = misfit_imag = 0.0
            for entry in range(neighbours.start[chart], neighbours.start[chart + 1]):
                other = view(neighbours.chart)[entry]
                vector = given[other, step, 0], given[other, step, 1], given[other, step, 2]
                theirs = given[other, step, 3], given[other, step, 4], given[other, step, 5]
                rise = _power(_carried(vector, theirs, normal), e1, e2, symmetry) - own
                x_real += shares[entry, 0] * rise.real
                x_imag += shares[entry, 0] * rise.imag
                y_real += shares[entry, 1] * rise.real
                y_imag += shares[entry, 1] * rise.imag
                misfit_real += shares[entry, 2] * rise.real
                misfit_imag += shares[entry, 2] * rise.imag
            sums[chart, step, 0] = complex(x_real, x_imag)
            sums[chart, step, 1] = complex(y_real, y_imag)
            sums[chart, step, 2] = complex(misfit_real, misfit_imag)


@routine
def _carried(w: Vector, a: Vector, b: Vector) -> Vector:
    """R w, for the least rotation from the normal a to b. Opposite normals have no weight, and stay finite."""
    share = dot(w, b) / max(1 + dot(a, b), 1e-3)
    return plus(w, -share, plus(a, 1.0, b))


@routine
def _power(w: Vector, e1: Vector, e2: Vector, symmetry: int) -> complex:
    """z for a vector, and z^2 for a line."""
    z = complex(dot(w, e1), dot(w, e2))
    return z * z if symmetry == 2 else z
