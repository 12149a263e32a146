"""From the charts' polynomials to nodal values.

A node with the barycentric coordinates l takes the value l_0 p_0 + l_1 p_1 + l_2 p_2, where p_k is the polynomial of
the chart at corner k of its face. On an edge only the edge's own two ends count, so the result is continuous.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra.reference import Triangle
from mmf_plugin.core.fit.charts import Charts
from mmf_plugin.core.fit.normal_equations import monomials
from mmf_plugin.core.runtime.compiling import bare_kernel, routine
from mmf_plugin.core.runtime.simd import WIDTH, lanes, zeros
from mmf_plugin.core.runtime.threads import chunks, each


class _Layout(NamedTuple):
    """What the kernel needs of `Sites` and its charts."""

    of_corner: Ints
    origins: Floats
    axes: Floats
    scale: Floats
    barycentric: Floats
    row: Ints
    shift: Floats


class _Polynomials(NamedTuple):
    """The arguments of `Sites.blend`."""

    coefficients: Floats
    degree: int
    linear: Floats
    period: float


class _Scratch(NamedTuple):
    """One thread's arrays for the faces in the lanes. Their last axis, of lanes, is not mentioned."""

    corners: Floats
    """(3, 2): the (x, y) of the face's corners in one chart."""
    tables: Floats
    """(3, monomials, nodes): each corner's monomials at the nodes, times its barycentric coordinate."""
    coefficients: Floats
    """(3, monomials): each corner's polynomial for one column, less `base`."""
    linear: Floats
    """(3,): how far each corner gives way to the linear interpolant."""
    base: Floats
    """(1,): the value at corner 0."""
    values: Floats
    """(nodes,)."""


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
        linear: Bools | Floats,
        faces: Ints | None = None,
        period: float = 0,
        out: Floats | None = None,
    ) -> Floats:
        """(columns, faces, nodes): blend (charts, columns, monomials) polynomials.

        `linear` is (charts, columns), from 0 to 1. To that extent a corner offers the face's linear interpolant
        in place of its polynomial.
        """
        charts = self.charts
        count = self.element.size
        faces = np.arange(len(self.row)) if faces is None else faces
        _, columns, size = coefficients.shape
        nodes = np.empty((columns, len(faces), count)) if out is None else out
        polynomials = _Polynomials(
            coefficients=np.ascontiguousarray(coefficients),
            degree=int(np.sqrt(2 * size)) - 1,
            linear=np.array(np.broadcast_to(linear, coefficients.shape[:2]), float, order="C"),
            period=float(period),
        )
        layout = _Layout(
            of_corner=charts.of_corner,
            origins=charts.at_vertices.positions,
            axes=charts.axes,
            scale=charts.scale,
            barycentric=self.element.nodes,
            row=self.row,
            shift=self.shift,
        )

        def blend_part(part: slice) -> None:
            scratch = _Scratch(
                corners=zeros(3, 2, WIDTH),
                tables=zeros(3, size, count, WIDTH),
                coefficients=zeros(3, size, WIDTH),
                linear=zeros(3, WIDTH),
                base=zeros(1, WIDTH),
                values=zeros(count, WIDTH),
            )
            _blend(faces[part], part.start, polynomials, layout, scratch, nodes)

        each(blend_part, chunks(len(faces), 2048))
        return nodes


@bare_kernel
def _blend(faces: Ints, start: int, given: _Polynomials, layout: _Layout, scratch: _Scratch, nodes: Floats) -> None:
    """Fill `nodes[:, start:start + len(faces)]`, eight faces at a time."""
    for first in range(0, len(faces), WIDTH):
        batch = faces[first : first + WIDTH]
        _tabulate(batch, given.degree, layout, scratch)
        for column in range(len(nodes)):
            _load(batch, column, given, layout, scratch)
            _combine(layout.barycentric, scratch)
            for lane in range(len(batch)):
                for n in range(nodes.shape[2]):
                    nodes[column, start + first + lane, n] = scratch.values[n, lane]


@routine
def _tabulate(faces: Ints, degree: int, layout: _Layout, scratch: _Scratch) -> None:
    """Fill `scratch.tables`."""
    barycentric = layout.barycentric
    tables = lanes(scratch.tables)
    corners = lanes(scratch.corners)
    for corner in range(3):
        for lane in range(len(faces)):
            chart = np.uint64(layout.of_corner[faces[lane], corner])
            for k in range(3):
                other = np.uint64(layout.of_corner[faces[lane], k])
                for axis in range(2):
                    along = 0.0
                    for i in range(3):
                        along += (layout.origins[other, i] - layout.origins[chart, i]) * layout.axes[chart, axis, i]
                    scratch.corners[k, axis, lane] = along / layout.scale[chart]
        for n in range(len(barycentric)):
            tables[corner, 0, n] = barycentric[n, corner]
            for axis in range(2):
                coordinate = 0.0
                for k in range(3):
                    coordinate += barycentric[n, k] * corners[k, axis]
                tables[corner, 1 + axis, n] = coordinate
        for lane in range(len(faces)):
            row = layout.row[faces[lane]]
            if row < 0:
                continue
            chart = np.uint64(layout.of_corner[faces[lane], corner])
            for n in range(len(barycentric)):
                for axis in range(2):
                    for i in range(3):
                        step = layout.shift[row, n, i] * layout.axes[chart, axis, i]
                        scratch.tables[corner, 1 + axis, n, lane] += step / layout.scale[chart]
        monomials(scratch.tables[corner], len(barycentric), degree)


@routine
def _load(faces: Ints, column: int, given: _Polynomials, layout: _Layout, scratch: _Scratch) -> None:
    """Copy one column's polynomials into the lanes.

    Values are taken relative to corner 0, which keeps constants exact and unwraps a phase.
    """
    period = given.period
    for lane in range(len(faces)):
        base = given.coefficients[layout.of_corner[faces[lane], 0], column, 0]
        scratch.base[0, lane] = base
        for corner in range(3):
            chart = np.uint64(layout.of_corner[faces[lane], corner])
            own = given.coefficients[chart, column, 0] - base
            scratch.coefficients[corner, 0, lane] = own - period * np.rint(own / period) if period > 0 else own
            for a in range(1, given.coefficients.shape[2]):
                scratch.coefficients[corner, a, lane] = given.coefficients[chart, column, a]
            scratch.linear[corner, lane] = given.linear[chart, column]


@routine
def _combine(barycentric: Floats, scratch: _Scratch) -> None:
    """values = base + the sum over the corners of l_k ((1 - linear_k) p_k + linear_k interpolant)."""
    tables = lanes(scratch.tables)
    coefficients = lanes(scratch.coefficients)
    linear = lanes(scratch.linear)
    values = lanes(scratch.values)
    for n in range(len(barycentric)):
        interpolant = barycentric[n, 1] * coefficients[1, 0] + barycentric[n, 2] * coefficients[2, 0]
        value = lanes(scratch.base)[0]
        for corner in range(3):
            if barycentric[n, corner] > 0:
                curved = barycentric[n, corner] * coefficients[corner, 0]
                for a in range(1, tables.shape[1]):
                    curved += coefficients[corner, a] * tables[corner, a, n]
                value += (1.0 - linear[corner]) * curved + linear[corner] * barycentric[n, corner] * interpolant
        values[n] = value
