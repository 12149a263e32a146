"""Covariant differentiation in moving frames.

With field = v1 e1 + v2 e2, D_k the derivative along e_k and w_k = omega^2_1(e_k) = e2 . D_k e1:

    covariant derivative along e_k = (D_k v1 - w_k v2) e1 + (D_k v2 + w_k v1) e2

div is its trace and curl its antisymmetric part. J v = n x v, and curl v = -div(J v).

By the chain rule the frames' turning cancels, and what is left is Gauss's formula, which `covariant` evaluates. So
the frames are needed only where components are interpolated before they are differentiated, as in the paper.
"""

from collections.abc import Callable
from functools import partial

from mmf_plugin.core.algebra.duals import Dual, Value, cross, dot, stack
from mmf_plugin.core.calculus import covariant
from mmf_plugin.core.calculus.frames import Frames
from mmf_plugin.core.curved.points import Formula, Points, shared

Rates = tuple[tuple[Value, Value], tuple[Value, Value]]


class Calculus:
    """Operators that turn formulas into formulas.

    By default frames and components are differentiated by the chain rule, so that the results do not
    depend on the frames. With `nodal` they are first interpolated at the nodes, as in the paper.
    """

    def __init__(self, frames: Frames, nodal: bool, shape: covariant.Shape = covariant.own_shape) -> None:
        self._shape = shape
        self.frames = frames
        self._nodal = nodal
        self._turning = shared(self._turning_rates)
        self._directions = shared(self._frame_in_reference)

    def _varying(self, points: Points, formula: Formula) -> Dual:
        """A formula with its derivatives along r and s."""
        return _through_nodes(formula, points.lifted) if self._nodal else formula(points.lifted)

    def _frame(self, points: Points, i: int) -> Value:
        return self.frames(points)[i] if self._nodal else self.frames(points.lifted)[i].value

    def _frame_in_reference(self, points: Points) -> list[list[Value]]:
        """[k]: e_k as a combination of X_r and X_s."""
        (r1, s1), (r2, s2) = ([dot(self._frame(points, k), tangent) for tangent in points.tangents] for k in (0, 1))
        scale = (r1 * s2 - s1 * r2) ** -1.0
        return [[s2 * scale, -r2 * scale], [-s1 * scale, r1 * scale]]

    def _along_frame(self, points: Points, d_r: Value, d_s: Value) -> tuple[Value, Value]:
        """D_1 and D_2, from the derivatives along r and s."""
        (r1, s1), (r2, s2) = self._directions(points)
        return r1 * d_r + s1 * d_s, r2 * d_r + s2 * d_s

    def _omega(self, points: Points, i: int, j: int) -> tuple[Value, Value]:
        """e_i . D_k e_j for k = 1 and 2, with i and j counted from 0."""
        e_i = self._frame(points, i)
        e_j = self._varying(points, lambda at: self.frames(at)[j])
        return self._along_frame(points, dot(e_i, e_j.d_r), dot(e_i, e_j.d_s))

    def _turning_rates(self, points: Points) -> tuple[Value, Value]:
        return self._omega(points, 1, 0)

    def _bending(self, points: Points, j: int) -> tuple[Value, Value]:
        """n . D_k e_j = -e_j . S e_k for k = 1 and 2."""
        s_rr, s_rs, s_ss = self._shape(points)
        r, s = self._directions(points)[j]
        return self._along_frame(points, -(r * s_rr + s * s_rs), -(r * s_rs + s * s_ss))

    def connection(self, points: Points) -> Value:
        """(3, 2): omega^2_1, omega^3_1 and omega^3_2, each along e1 and e2."""
        if self._nodal:
            forms = (self._turning(points), self._omega(points, 2, 0), self._omega(points, 2, 1))
        else:
            forms = (self._turning(points), self._bending(points, 0), self._bending(points, 1))
        return stack([stack(list(form)) for form in forms])

    def div_e1(self, points: Points) -> Value:
        """The divergence of e1, which is w_2."""
        return self._turning(points)[1]

    def div_e2(self, points: Points) -> Value:
        """The divergence of e2, which is -w_1."""
        return -self._turning(points)[0]

    def _rates(self, field: Formula) -> Callable[[Points], Rates]:
        """[k][i]: component i of the covariant derivative along e_k."""

        def rates(points: Points) -> Rates:
            v1 = self._varying(points, lambda at: dot(field(at), self.frames(at)[0]))
            v2 = self._varying(points, lambda at: dot(field(at), self.frames(at)[1]))
            d1_v1, d2_v1 = self._along_frame(points, v1.d_r, v1.d_s)
            d1_v2, d2_v2 = self._along_frame(points, v2.d_r, v2.d_s)
            w1, w2 = self._turning(points)
            return (
                (d1_v1 - w1 * v2.value, d1_v2 + w1 * v1.value),
                (d2_v1 - w2 * v2.value, d2_v2 + w2 * v1.value),
            )

        return shared(rates)

    def div_curl(self, field: Formula) -> tuple[Formula, Formula]:
        """The divergence and curl of the tangent part of a field."""
        if not self._nodal:
            return covariant.div_curl(field, self._shape)
        rates = self._rates(field)
        return (
            lambda points: rates(points)[0][0] + rates(points)[1][1],
            lambda points: rates(points)[0][1] - rates(points)[1][0],
        )

    def derivative(self, field: Formula) -> Formula:
        """(3, 3): entry [i, j] is world component i differentiated along world axis j."""
        if not self._nodal:
            return covariant.derivative(field, self._shape)
        rates = self._rates(field)

        def tensor(points: Points) -> Value:
            e1, e2 = self._frame(points, 0), self._frame(points, 1)
            along_e1, along_e2 = (v1 * e1 + v2 * e2 for v1, v2 in rates(points))
            return along_e1[:, None] * e1[None] + along_e2[:, None] * e2[None]

        return tensor

    def laplacian(self, field: Formula) -> Formula:
        """The Hodge Laplacian of a tangent field: grad div + J grad curl."""
        div, curl = self.div_curl(field)
        of_div = self.gradient(div)
        of_curl = rotated(self.gradient(curl))
        return lambda points: of_div(points) + of_curl(points)

    def gradient(self, scalar: Formula) -> Formula:
        """The surface gradient D_1 f e1 + D_2 f e2."""
        return covariant.gradient(partial(_through_nodes, scalar) if self._nodal else scalar)


def _through_nodes(formula: Formula, points: Points) -> Value:
    """The polynomial through a formula's values at the nodes."""
    return points.interpolate(formula(points.moved_to(points.basis.element.nodes)))


def rotated(field: Formula) -> Formula:
    """J field: a quarter turn counter-clockwise about the normal."""
    return shared(lambda points: cross(points.normal, field(points)))


def tangent_part(field: Formula) -> Formula:
    """A field without its normal part."""
    return shared(lambda points: field(points) - dot(field(points), points.normal) * points.normal)
