"""div and curl of a polynomial field on faces that are not rough, compiled, eight faces at a time.

It is `covariant.div_curl` without the temporaries. With the area vector N = X_r x X_s and g_ab = X_a . X_b,

    div  = (g_ss F_r . X_r - g_rs (F_r . X_s + F_s . X_r) + g_rr F_s . X_s + (F . N) bend / |N|^2) / |N|^2
    curl = (F_r . X_s - F_s . X_r) / |N|

where bend = N . (g_ss X_rr - 2 g_rs X_rs + g_rr X_ss).
"""

from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.curved.points import Points
from mmf_plugin.core.runtime.compiling import bare_kernel, routine
from mmf_plugin.core.runtime.simd import WIDTH, lanes, sqrt, zeros
from mmf_plugin.core.runtime.views import view

_PARTIALS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
VALUE, R, S, RR, RS, SS = np.arange(6)  # not literals, for each of which numba would compile `_evaluate` again


def div_curl(points: Points, nodes: Floats) -> Floats:
    """(2, steps, faces, points), from (3, steps, faces, nodes) values. Every face must have the same points."""
    _, steps, count, size = nodes.shape
    matrices = np.stack([points.basis.matrix(*partial) for partial in _PARTIALS], axis=1)
    results = np.empty((2, steps, len(matrices), count))
    field = np.ascontiguousarray(nodes.swapaxes(0, 1))
    shapes = (3, size), (len(matrices), 5, 3), (2,)
    _div_curl(points.geometry.nodes, points.numbers, field, matrices, *(zeros(*s, WIDTH) for s in shapes), results)
    return results.swapaxes(2, 3)


@bare_kernel
def _div_curl(
    surface: Floats,
    faces: Ints,
    field: Floats,
    matrices: Floats,
    local: Floats,
    kept: Floats,
    pair: Floats,
    out: Floats,
) -> None:
    """`local` holds one polynomial's nodes. `kept` holds, for each point, the five vectors w in

    div = F . w_0 + F_r . w_1 + F_s . w_2 and curl = F_r . w_3 + F_s . w_4.
    """
    steps, _, count, size = field.shape
    rows = view(matrices, 6, size)
    nodes = view(lanes(local), size)
    weights = view(lanes(kept), 5, 3)
    copied = view(local, size, WIDTH)
    for first in range(0, count, WIDTH):
        filled = min(WIDTH, count - first)
        for i in range(3):
            for lane in range(filled):
                for n in range(size):
                    copied[i, n, lane] = view(surface, surface.shape[1], size)[i, faces[first + lane], n]
        for point in range(len(matrices)):
            x_r = _evaluate(rows, point, R, nodes, size)
            x_s = _evaluate(rows, point, S, nodes, size)
            area = (
                x_r[1] * x_s[2] - x_r[2] * x_s[1],
                x_r[2] * x_s[0] - x_r[0] * x_s[2],
                x_r[0] * x_s[1] - x_r[1] * x_s[0],
            )
            inverse = 1.0 / _dot(area, area)
            g_rr, g_rs, g_ss = _dot(x_r, x_r) * inverse, _dot(x_r, x_s) * inverse, _dot(x_s, x_s) * inverse
            bend = g_ss * _dot(area, _evaluate(rows, point, RR, nodes, size))
            bend -= 2.0 * g_rs * _dot(area, _evaluate(rows, point, RS, nodes, size))
            bend += g_rr * _dot(area, _evaluate(rows, point, SS, nodes, size))
            for i in range(3):
                weights[point, 0, i] = area[i] * bend * inverse
                weights[point, 1, i] = g_ss * x_r[i] - g_rs * x_s[i]
                weights[point, 2, i] = g_rr * x_s[i] - g_rs * x_r[i]
                weights[point, 3, i] = x_s[i] * sqrt(inverse)
                weights[point, 4, i] = 0.0 - x_r[i] * sqrt(inverse)

        for step in range(steps):
            for i in range(3):
                for lane in range(filled):
                    for n in range(size):
                        copied[i, n, lane] = view(field, 3, count, size)[step, i, first + lane, n]
            for point in range(len(matrices)):
                f = _evaluate(rows, point, VALUE, nodes, size)
                f_r = _evaluate(rows, point, R, nodes, size)
                f_s = _evaluate(rows, point, S, nodes, size)
                div = curl = 0.0
                for i in range(3):
                    div += f[i] * weights[point, 0, i] + f_r[i] * weights[point, 1, i] + f_s[i] * weights[point, 2, i]
                    curl += f_r[i] * weights[point, 3, i] + f_s[i] * weights[point, 4, i]
                lanes(pair)[0] = div
                lanes(pair)[1] = curl
                for k in range(2):
                    for lane in range(filled):
                        out[k, step, point, first + lane] = pair[k, lane]


@routine
def _evaluate(rows: Any, point: int, partial: int, nodes: Any, size: int) -> tuple[Any, Any, Any]:
    x = y = z = 0.0 * nodes[0, 0]
    for n in range(size):
        x += rows[point, partial, n] * nodes[0, n]
        y += rows[point, partial, n] * nodes[1, n]
        z += rows[point, partial, n] * nodes[2, n]
    return x, y, z


@routine
def _dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
