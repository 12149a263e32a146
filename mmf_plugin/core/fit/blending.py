"""From the charts' polynomials to nodal values.

A node with the barycentric coordinates l takes the value l_0 p_0 + l_1 p_1 + l_2 p_2, where p_k is the polynomial of
the chart at corner k of its face. On an edge only the edge's own two ends count, so the result is continuous.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra.reference import Triangle
from mmf_plugin.core.fit.charts import Charts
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
    support: Ints
    shares: Floats
    """These two are from `_support`."""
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


class _Scratch(NamedTuple):
    """One thread's arrays for the faces in the lanes. Their last axis, of lanes, is not mentioned."""

    corners: Floats
    """(3, 2, 2): in each corner's chart, the (x, y) of the next two corners."""
    places: Floats
    """(3, support, 2): the same for the nodes of its support."""
    coefficients: Floats
    """(3, monomials): each corner's polynomial for one column, less `base`."""
    curved: Floats
    """(3, support): its values."""
    linear: Floats
    """(3,): the column's entries for each corner."""
    base: Floats
    """(1,): the value at corner 0."""
    interpolant: Floats
    values: Floats
    """(nodes,)."""


@cache
def _support(element: Triangle) -> tuple[Ints, Floats]:
    """(3, a multiple of 3) twice: the nodes between the corners at which each corner counts, and its share there."""
    nodes = np.array([np.flatnonzero((shares > 0) & (shares < 1)) for shares in element.nodes.T])
    padding = (0, 0), (0, -nodes.shape[1] % 3)
    return np.pad(nodes, padding), np.pad(element.nodes[nodes, np.arange(3)[:, None]], padding)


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
    ) -> Floats:
        """(columns, faces, nodes): blend (charts, columns, monomials) polynomials.

        Args:
            linear: (charts, steps), from 0 to 1. To that extent a corner offers the face's linear interpolant in
                place of its polynomial.
            columns: the ones to blend, if not all. They run through each step's components.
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
            linear_column=chosen * linear.shape[1] // width,
            period=float(period),
        )
        support, shares = _support(self.element)
        layout = _Layout(
            of_corner=charts.of_corner,
            origins=charts.at_vertices.positions,
            axes=charts.axes,
            scale=charts.scale,
            barycentric=self.element.nodes,
            support=support,
            shares=shares,
            row=self.row,
            shift=self.shift,
        )

        def blend_part(part: slice) -> None:
            scratch = _Scratch(
                corners=zeros(3, 2, 2, WIDTH),
                places=zeros(*support.shape, 2, WIDTH),
                coefficients=zeros(3, size, WIDTH),
                curved=zeros(*support.shape, WIDTH),
                linear=zeros(3, WIDTH),
                base=zeros(1, WIDTH),
                interpolant=zeros(count, WIDTH),
                values=zeros(count, WIDTH),
            )
            _blend(faces[part], part.start, polynomials, layout, scratch, nodes)

        each(blend_part, chunks(len(faces), 2048))
        return nodes


@bare_kernel
def _blend(faces: Ints, start: int, given: _Polynomials, layout: _Layout, scratch: _Scratch, nodes: Floats) -> None:
    """Fill `nodes[:, start:start + len(faces)]`, eight faces at a time."""
    count = nodes.shape[2]
    out = view(nodes, nodes.shape[1], count)
    values = view(scratch.values, WIDTH)
    for first in range(0, len(faces), WIDTH):
        batch = faces[first : first + WIDTH]
        _place_nodes(batch, layout, scratch)
        for column in range(len(nodes)):
            _load(batch, column, given, layout, scratch)
            _combine(given.degree, layout, scratch)
            for lane in range(len(batch)):
                for n in range(count):
                    out[column, start + first + lane, n] = values[n, lane]


@routine
def _place_nodes(faces: Ints, layout: _Layout, scratch: _Scratch) -> None:
    """Fill `scratch.corners` and `scratch.places`."""
    count = layout.support.shape[1]
    support = view(layout.support, count)
    barycentric = view(layout.barycentric, 3)
    of_corner = view(layout.of_corner, 3)
    origins = view(layout.origins, 3)
    axes = view(layout.axes, 3, 3)
    for lane in range(len(faces)):
        for corner in range(3):
            chart = of_corner[faces[lane], corner]
            shrink = 1 / view(layout.scale)[chart]
            for k in range(2):
                other = of_corner[faces[lane], (corner + 1 + k) % 3]
                x = (origins[other, 0] - origins[chart, 0]) * shrink
                y = (origins[other, 1] - origins[chart, 1]) * shrink
                z = (origins[other, 2] - origins[chart, 2]) * shrink
                for axis in range(2):
                    along = x * axes[chart, axis, 0] + y * axes[chart, axis, 1] + z * axes[chart, axis, 2]
                    view(scratch.corners, 2, 2, WIDTH)[corner, k, axis, lane] = along

    corners = view(lanes(scratch.corners), 2, 2)
    places = view(lanes(scratch.places), count, 2)
    for corner in range(3):
        for j in range(count):
            to_next = barycentric[support[corner, j], (corner + 1) % 3]
            to_last = barycentric[support[corner, j], (corner + 2) % 3]
            for axis in range(2):
                places[corner, j, axis] = to_next * corners[corner, 0, axis] + to_last * corners[corner, 1, axis]

    for lane in range(len(faces)):
        row = layout.row[faces[lane]]
        for corner in range(3 if row >= 0 else 0):
            chart = of_corner[faces[lane], corner]
            for j in range(count):
                for axis in range(2):
                    for i in range(3):
                        step = layout.shift[row, support[corner, j], i] * axes[chart, axis, i]
                        scratch.places[corner, j, axis, lane] += step / layout.scale[chart]


@routine
def _evaluate(corner: int, degree: int, scratch: _Scratch) -> None:
    """curved[corner] = the corner's polynomial at its places, by Horner's rule in x inside that in y.

    It takes three places at a time, so that no sum waits for its own last step.
    """
    count = scratch.curved.shape[1]
    coefficients = view(lanes(scratch.coefficients), scratch.coefficients.shape[1])
    places = view(lanes(scratch.places), count, 2)
    out = view(lanes(scratch.curved), count)
    for j in range(0, count, 3):
        x0, x1, x2 = places[corner, j, 0], places[corner, j + 1, 0], places[corner, j + 2, 0]
        out[corner, j] = out[corner, j + 1] = out[corner, j + 2] = 0.0
        for power_of_y in range(degree, -1, -1):
            index = degree * (degree + 1) // 2 + power_of_y
            s0 = s1 = s2 = coefficients[corner, index]
            for total_degree in range(degree, power_of_y, -1):
                index -= total_degree
                s0 = s0 * x0 + coefficients[corner, index]
                s1 = s1 * x1 + coefficients[corner, index]
                s2 = s2 * x2 + coefficients[corner, index]
            out[corner, j] = out[corner, j] * places[corner, j, 1] + s0
            out[corner, j + 1] = out[corner, j + 1] * places[corner, j + 1, 1] + s1
            out[corner, j + 2] = out[corner, j + 2] * places[corner, j + 2, 1] + s2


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


@routine
def _combine(degree: int, layout: _Layout, scratch: _Scratch) -> None:
    """values = base + interpolant + the sum over the corners of l_k times what corner k adds to the interpolant.

    That is (1 - linear_k) (p_k - interpolant).
    """
    count = layout.support.shape[1]
    support = view(layout.support, count)
    shares = view(layout.shares, count)
    barycentric = view(layout.barycentric, 3)
    coefficients = view(lanes(scratch.coefficients), scratch.coefficients.shape[1])
    curved = view(lanes(scratch.curved), count)
    interpolant = view(lanes(scratch.interpolant))
    values = view(lanes(scratch.values))
    for n in range(len(layout.barycentric)):
        interpolant[n] = barycentric[n, 1] * coefficients[1, 0] + barycentric[n, 2] * coefficients[2, 0]
        values[n] = interpolant[n]
    for corner in range(3):
        _evaluate(corner, degree, scratch)
        linear = lanes(scratch.linear)[corner]
        for j in range(count):
            n = support[corner, j]
            added = (1.0 - linear) * (curved[corner, j] - interpolant[n])
            values[n] = values[n] + shares[corner, j] * added
    for n in range(len(layout.barycentric)):
        values[n] = values[n] + lanes(scratch.base)[0]
