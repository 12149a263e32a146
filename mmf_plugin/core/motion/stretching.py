"""How a motion changes lengths on the surface.

The Cartesian components of a velocity V, or of later positions Y, are fitted as they are, and differentiated inside
each face along an orthonormal frame e1, e2. The fit reproduces every linear function of space, so a rigid motion gives

    the strain rate     D_ij = (e_i . V_j + e_j . V_i) / 2 = 0
    the metric          C_ij = Y_i . Y_j = the identity

to rounding, however rough the mesh. Each tensor is given as its mean eigenvalue and its traceless part, in the six
components of `calculus.symmetric`.
"""

from collections.abc import Callable

from mmf_plugin.core.algebra.duals import Value, dot
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.core.curved.points import Formula, Points, shared
from mmf_plugin.core.flow.steady_field import face_frame

Pair = tuple[Value, Value]


def strain_rate(velocity: Formula) -> tuple[Formula, Formula]:
    """D."""
    return _symmetric_products(velocity, lambda frame, _: frame)


def metric(positions: Formula) -> tuple[Formula, Formula]:
    """C, whose eigenvalues are the squares of the stretches."""
    return _symmetric_products(positions, lambda _, slopes: slopes)


def _symmetric_products(field: Formula, partners: Callable[[Pair, Pair], Pair]) -> tuple[Formula, Formula]:
    """The symmetric part of a_i . F_j, where `partners` chooses a from the frame and the field's slopes along it."""

    @shared
    def parts(points: Points) -> Pair:
        varying = field(points.lifted)
        grad_r, grad_s = points.cotangents
        e1, e2 = face_frame(points)
        f1, f2 = (varying.d_r * dot(grad_r, e) + varying.d_s * dot(grad_s, e) for e in (e1, e2))
        a1, a2 = partners((e1, e2), (f1, f2))
        first, second, shear = dot(a1, f1), dot(a2, f2), (dot(a1, f2) + dot(a2, f1)) * 0.5
        return (first + second) * 0.5, symmetric.from_frame((first - second) * 0.5, shear, e1, e2, 2)

    return lambda points: parts(points)[0], lambda points: parts(points)[1]
