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
from mmf_plugin.core.runtime.views import view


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
    columns: Ints
    linear: Floats
    linear_column: Ints
    """For each of `columns`, its column in `linear`."""
    period: float
    f_z: Floats
    """Empty if nothing is lifted."""


class _Scratch(NamedTuple):
    """One thread's arrays for the faces in the lanes. Their last axis, of lanes, is not mentioned."""

    corners: Floats
    """(3, 3): the (x, y, z) of the face's corners in one chart."""
    tables: Floats
    """(3, monomials, nodes): each corner's monomials at the nodes, times its barycentric coordinate."""
    bulges: Floats
    """(3, nodes): how far each corner's fitted surface is above the flat face, times its barycentric coordinate."""
    f_z: Floats
    """(3,): one column's derivative along each corner's z."""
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
        faces: Ints,
        out: Floats | None = None,
        *,
        columns: Ints | None = None,
        period: float = 0,
        f_z: Floats | None = None,
    ) -> Floats:
        """(columns, faces, nodes): blend (charts, columns, monomials) polynomials.

        Args:
            linear: (charts, steps), from 0 to 1. To that extent a corner offers the face's linear interpolant in
                place of its polynomial.
            columns: the ones to blend. Then column 0 is the height, and the rest run through each step's components.
            f_z: (charts, columns but the height), the derivatives along z. They carry the linear interpolant from the
                flat face up to the chart's fitted surface.
        """
        charts = self.charts
        count = self.element.size
        _, width, size = coefficients.shape
        chosen = np.arange(width) if columns is None else columns
        nodes = np.empty((len(chosen), len(faces), count)) if out is None else out
        polynomials = _Polynomials(
            coefficients=np.ascontiguousarray(coefficients),
            degree=int(np.sqrt(2 * size)) - 1,
            columns=chosen,
            linear=np.ascontiguousarray(linear, float),
            linear_column=np.maximum(chosen - 1, 0) * linear.shape[1] // (width - 1),
            period=float(period),
            f_z=np.empty((0, 0)) if f_z is None else f_z,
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
                corners=zeros(3, 3, WIDTH),
                bulges=zeros(3, count, WIDTH),
                f_z=zeros(3, WIDTH),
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
    out = view(nodes, nodes.shape[1], nodes.shape[2])
    values = view(scratch.values, WIDTH)
    for first in range(0, len(faces), WIDTH):
        batch = faces[first : first + WIDTH]
        _tabulate(batch, given, layout, scratch)
        for column in range(len(nodes)):
            _load(batch, column, given, layout, scratch)
            _combine(layout.barycentric, scratch)
            for lane in range(len(batch)):
                for n in range(nodes.shape[2]):
                    out[column, start + first + lane, n] = values[n, lane]


@routine
def _tabulate(faces: Ints, given: _Polynomials, layout: _Layout, scratch: _Scratch) -> None:
    """Fill `scratch.tables` and `scratch.bulges`."""
    count = len(layout.barycentric)
    size = given.coefficients.shape[2]
    barycentric = view(layout.barycentric, 3)
    origins = view(layout.origins, 3)
    axes = view(layout.axes, 3, 3)
    tables = view(lanes(scratch.tables), size, count)
    corners = view(lanes(scratch.corners), 3)
    for corner in range(3):
        for lane in range(len(faces)):
            chart = layout.of_corner[faces[lane], corner]
            shrink = 1 / layout.scale[chart]
            for k in range(3):
                other = layout.of_corner[faces[lane], k]
                x, y, z = (
                    origins[other, 0] - origins[chart, 0],
                    origins[other, 1] - origins[chart, 1],
                    origins[other, 2] - origins[chart, 2],
                )
                for axis in range(3):
                    along = x * axes[chart, axis, 0] + y * axes[chart, axis, 1] + z * axes[chart, axis, 2]
                    view(scratch.corners, 3, WIDTH)[k, axis, lane] = along * shrink
        for n in range(count):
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
            for n in range(count):
                for axis in range(2):
                    for i in range(3):
                        step = layout.shift[row, n, i] * layout.axes[chart, axis, i]
                        scratch.tables[corner, 1 + axis, n, lane] += step / layout.scale[chart]
        monomials(scratch.tables[corner], count, given.degree)
        if len(given.f_z):
            for lane in range(len(faces)):
                chart = layout.of_corner[faces[lane], corner]
                for a in range(size):
                    scratch.coefficients[corner, a, lane] = given.coefficients[chart, 0, a]
            for n in range(count):
                bulge = 0.0
                for a in range(size):
                    bulge += lanes(scratch.coefficients)[corner, a] * tables[corner, a, n]
                for k in range(3):
                    bulge -= barycentric[n, corner] * barycentric[n, k] * corners[k, 2]
                lanes(scratch.bulges)[corner, n] = bulge


@routine
def _load(faces: Ints, index: int, given: _Polynomials, layout: _Layout, scratch: _Scratch) -> None:
    """Copy one column's polynomials into the lanes.

    Values are taken relative to corner 0, which keeps constants exact and unwraps a phase.
    """
    period = given.period
    column = given.columns[index]
    _, width, size = given.coefficients.shape
    source = view(given.coefficients, width, size)
    target = view(scratch.coefficients, size, WIDTH)
    linear = view(given.linear, given.linear.shape[1])
    of_corner = view(layout.of_corner, 3)
    for lane in range(len(faces)):
        base = source[of_corner[faces[lane], 0], column, 0]
        scratch.base[0, lane] = base
        for corner in range(3):
            chart = of_corner[faces[lane], corner]
            own = source[chart, column, 0] - base
            target[corner, 0, lane] = own - period * np.rint(own / period) if period > 0 else own
            for a in range(1, size):
                target[corner, a, lane] = source[chart, column, a]
            view(scratch.linear, WIDTH)[corner, lane] = linear[chart, given.linear_column[index]]
            if len(given.f_z):
                scratch.f_z[corner, lane] = given.f_z[chart, column - 1]


@routine
def _combine(barycentric: Floats, scratch: _Scratch) -> None:
    """values = base + the sum over the corners of l_k ((1 - linear_k) p_k + linear_k (interpolant + lift_k))."""
    _, size, count, _ = scratch.tables.shape
    tables = view(lanes(scratch.tables), size, count)
    coefficients = view(lanes(scratch.coefficients), size)
    linear = lanes(scratch.linear)
    values = lanes(scratch.values)
    for n in range(count):
        interpolant = barycentric[n, 1] * coefficients[1, 0] + barycentric[n, 2] * coefficients[2, 0]
        value = lanes(scratch.base)[0]
        for corner in range(3):
            if barycentric[n, corner] > 0:
                curved = barycentric[n, corner] * coefficients[corner, 0]
                for a in range(
                    1, size if barycentric[n, corner] < 1 else 1
                ):  # at its own corner only the constant is left
                    curved += coefficients[corner, a] * tables[corner, a, n]
                lift = lanes(scratch.f_z)[corner] * lanes(scratch.bulges)[corner, n]
                straight = barycentric[n, corner] * interpolant + lift
                value += (1.0 - linear[corner]) * curved + linear[corner] * straight
        values[n] = value
