"""The shape of the surface, and of a line field on it: curvature, splay and bend.

The shape operator is the normal part of the connection form, S_ik = -omega^3_i(e_k) = e_i . D_k e3. It is held as
its mean H and a traceless tensor with q = (S_11 - S_22) / 2 + i S_12 (see `calculus.symmetric`). Then

    k1 = H + |q|        k2 = H - |q|        gauss = H^2 - |q|^2

and the direction of k1 is the line field of q, whose defects are the umbilics.
"""

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.algebra.duals import Value, cross, dot, plain, root, unit
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.core.curved.points import Formula, Points, shared


def shape_operator(normal: Formula) -> tuple[Formula, Formula]:
    """The mean H and the traceless tensor of the shape operator, with e3 = `normal`.

    Unless e3 is the faces' own normal, its derivative has a small antisymmetric part a, and the determinant
    H^2 + a^2 - |q|^2. That is the area that e3 sweeps, and it alone integrates to the topology. So a^2 is taken out
    of |q|^2, and what that cannot take is added to H^2.
    """

    @shared
    def parts(points: Points) -> tuple[Value, Value]:
        e3 = normal(points.lifted)
        frame = _frame(points)
        of_r, of_s = points.cotangents
        along_e1, along_e2 = (e3.d_r * dot(of_r, e_k) + e3.d_s * dot(of_s, e_k) for e_k in frame)
        # The frame is turned to be normal to e3, which keeps areas.
        halfway = (points.normal + e3.value) / (1 + 1e-12 + dot(points.normal, e3.value))
        e1, e2 = (e_k - dot(e_k, e3.value) * halfway for e_k in frame)
        s_11, s_12, s_21, s_22 = dot(e1, along_e1), dot(e1, along_e2), dot(e2, along_e1), dot(e2, along_e2)
        mean, twist = (s_11 + s_22) * 0.5, (s_12 - s_21) * 0.5
        real, imaginary = (s_11 - s_22) * 0.5, (s_12 + s_21) * 0.5

        total = real * real + imaginary * imaginary + twist * twist
        taken = twist * twist / (total + (plain(total) == 0))  # the share of |q|^2 that goes
        shrink = root(1 - taken)
        mean = root(mean * mean + taken * twist * twist) * np.where(plain(mean) < 0, -1.0, 1.0)
        return mean, symmetric.from_frame(real * shrink, imaginary * shrink, *frame, 2)

    return shared(lambda points: parts(points)[0]), shared(lambda points: parts(points)[1])


def half_difference(traceless: Value) -> Value:
    """|q| = (k1 - k2) / 2, from the tensor's six components."""
    return root(dot(traceless, traceless) * 2)


def splay_and_bend(tensor: Formula) -> tuple[Formula, Formula]:
    """(div d) d and the covariant derivative of d along d, for the unit vector d along the tensor's lines.

    Neither depends on the sign of d, so any sign will do at each point. With c = J d, they are
    (c . D_c d) d and (c . D_d d) c. Both are zero where there is no line.
    """

    @shared
    def turning(points: Points) -> tuple[Value, Value, Value]:
        """d, c, and the gradient of the angle by which d turns towards c."""
        lifted = points.lifted
        line = symmetric.direction(tensor(lifted), lifted.normal, 2)
        square = dot(line, line)
        vanishes = plain(square) == 0
        d = line / (square + vanishes) ** 0.5
        c = cross(points.normal, d.value)
        of_r, of_s = points.cotangents
        return d.value, c, dot(c, d.d_r) * of_r + dot(c, d.d_s) * of_s

    def splay(points: Points) -> Value:
        d, c, rate = turning(points)
        return dot(rate, c) * d

    def bend(points: Points) -> Value:
        d, c, rate = turning(points)
        return dot(rate, d) * c

    return shared(splay), shared(bend)


def splay_and_bend_at_charts(tensors: Floats, slopes: np.ndarray, axes: Floats) -> tuple[Floats, Floats]:
    """The same as (charts, steps, 3), from the tensors there and the slopes of their q in the frames with these axes.

    The angle of the line is half that of q, so its gradient is Im(grad q / q) / 2.
    """
    e1, e2, _ = axes.transpose(1, 2, 0)[..., None]
    real, imaginary = symmetric.in_frame(np.moveaxis(tensors, 2, 0), e1, e2, 2)
    q = (real + 1j * imaginary)[..., None]
    with np.errstate(invalid="ignore"):  # NaN marks a gap, and stays NaN
        rate = (slopes * (q != 0) / (q + (q == 0))).imag / 2
    angle = np.angle(q) / 2
    d = np.concatenate([np.cos(angle), np.sin(angle)], axis=2)
    c = np.concatenate([-np.sin(angle), np.cos(angle)], axis=2)
    splay = (rate * c).sum(axis=2, keepdims=True) * d
    bend = (rate * d).sum(axis=2, keepdims=True) * c
    return splay @ axes[:, :2], bend @ axes[:, :2]


@shared
def _frame(points: Points) -> tuple[Value, Value]:
    e1 = unit(points.tangents[0])
    return e1, cross(points.normal, e1)
