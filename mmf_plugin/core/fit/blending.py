"""From the charts' polynomials to nodal values.

A node takes the mean of its face's three corners' polynomials, weighted by its barycentric coordinates.
On an edge only the edge's own two ends count, so the result is continuous.
"""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra.reference import Triangle
from mmf_plugin.core.fit.charts import Charts
from mmf_plugin.core.fit.normal_equations import monomials
from mmf_plugin.core.runtime.compiling import bare_kernel
from mmf_plugin.core.runtime.simd import WIDTH, lanes, zeros
from mmf_plugin.core.runtime.threads import chunks, each


@dataclass(frozen=True)
class Sites:
    """Where the charts' polynomials are evaluated: the flat faces' nodes, some of them shifted."""

    charts: Charts
    element: Triangle
    row: Ints
    """For each face, its row in `shift`, or -1."""
    shift: Floats
    """(rows, nodes, 3)."""

    def blend(
        self,
        coefficients: Floats,
        linear: Bools,
        faces: Ints | None = None,
        period: float = 0,
        out: Floats | None = None,
    ) -> Floats:
        """(columns, faces, nodes): blend (charts, columns, monomials) polynomials.

        Where `linear` (charts, columns) is set, the corner offers the face's linear interpolant instead.
        """
        charts, count = self.charts, self.element.size
        faces = np.arange(len(self.row)) if faces is None else faces
        _, columns, size = coefficients.shape
        nodes = np.empty((columns, len(faces), count)) if out is None else out
        linear = np.array(np.broadcast_to(linear, coefficients.shape[:2]), order="C")
        given = (np.ascontiguousarray(coefficients), int(np.sqrt(2 * size)) - 1, linear, float(period))
        frames = (charts.of_corner, charts.at_vertices.positions, charts.axes, charts.scale)
        sites = (self.element.nodes, self.row, self.shift)

        def blend_part(part: slice) -> None:
            shapes = (3, size, count), (3, size + 2), (count,)
            scratch = [zeros(*shape, WIDTH) for shape in shapes]
            _blend(faces[part], part.start, *given, *frames, *sites, *scratch, nodes)

        each(blend_part, chunks(len(faces), 2048))
        return nodes


@bare_kernel
def _blend(
    faces: Ints,
    start: int,
    coefficients: Floats,
    degree: int,
    linear: Bools,
    period: float,
    of_corner: Ints,
    origins: Floats,
    axes: Floats,
    scale: Floats,
    barycentric: Floats,
    row: Ints,
    shift: Floats,
    tables: Floats,
    local: Floats,
    out: Floats,
    nodes: Floats,
) -> None:
    """Eight faces at a time: each corner's weighted monomials at the nodes, then each column's sum of them."""
    _, size, count, _ = tables.shape
    table, polynomials, values = lanes(tables), lanes(local), lanes(out)
    for first in range(0, len(faces), WIDTH):
        filled = min(WIDTH, len(faces) - first)
        for corner in range(3):
            for lane in range(filled):
                face = faces[first + lane]
                chart = of_corner[face, corner]
                for axis in range(2):
                    for k in range(3):
                        total = 0.0
                        for i in range(3):
                            total += (origins[of_corner[face, k], i] - origins[chart, i]) * axes[chart, axis, i]
                        local[k, axis, lane] = total / scale[chart]
            for n in range(count):
                table[corner, 0, n] = barycentric[n, corner]
                for axis in range(2):
                    coordinate = barycentric[n, 0] * polynomials[0, axis] + barycentric[n, 1] * polynomials[1, axis]
                    table[corner, 1 + axis, n] = coordinate + barycentric[n, 2] * polynomials[2, axis]
            for lane in range(filled):
                face = faces[first + lane]
                chart = of_corner[face, corner]
                for n in range(count if row[face] >= 0 else 0):
                    for i in range(3):
                        tables[corner, 1, n, lane] += shift[row[face], n, i] * axes[chart, 0, i] / scale[chart]
                        tables[corner, 2, n, lane] += shift[row[face], n, i] * axes[chart, 1, i] / scale[chart]
            monomials(tables[corner], count, degree)

        for column in range(len(nodes)):
            for lane in range(filled):
                # Values are taken relative to corner 0, which keeps constants exact and unwraps a phase.
                face = faces[first + lane]
                base = coefficients[of_corner[face, 0], column, 0]
                for corner in range(3):
                    chart = np.uint64(of_corner[face, corner])
                    own = coefficients[chart, column, 0] - base
                    local[corner, 0, lane] = own - period * np.rint(own / period) if period > 0 else own
                    local[corner, size, lane], local[corner, size + 1, lane] = linear[chart, column], base
                    for a in range(1, size):
                        local[corner, a, lane] = coefficients[chart, column, a]
            for n in range(count):
                flat = barycentric[n, 1] * polynomials[1, 0] + barycentric[n, 2] * polynomials[2, 0]
                value = polynomials[0, size + 1]
                for corner in range(3):
                    if barycentric[n, corner] > 0:
                        curved = barycentric[n, corner] * polynomials[corner, 0]
                        for a in range(1, size):
                            curved += polynomials[corner, a] * table[corner, a, n]
                        is_linear = polynomials[corner, size]
                        value += (1.0 - is_linear) * curved + is_linear * barycentric[n, corner] * flat
                values[n] = value
            for lane in range(filled):
                for n in range(count):
                    nodes[column, start + first + lane, n] = out[n, lane]
