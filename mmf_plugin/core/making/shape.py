"""The shape of the surface, and of a line field on it: curvature, splay and bend.

The shape operator is the normal part of the connection form, S_ik = -omega^3_i(e_k) = e_i . D_k e3. It is held as
its mean H and a traceless tensor with q = (S_11 - S_22) / 2 + i S_12 (see `calculus.symmetric`). Then

    k1 = H + |q|        k2 = H - |q|        gauss = H^2 - |q|^2

and the direction of k1 is the line field of q, whose defects are the umbilics.
"""

from mmf_plugin.core.algebra.duals import Value, cross, dot, plain, unit
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Formula, Points, polynomial, shared


def continuous_normal(geometry: Geometry) -> Formula:
    """The unit normal, fitted again from its values at the vertices so that it turns smoothly except at creases.

    Curved faces meet at slight angles, and the curvature in those kinks is missing from each face's own normal.
    On a scan that is most of it.
    """
    samples = reconstruction.sample_normals(geometry, "vertices")[:, None]
    normal = polynomial(reconstruction.reconstruct(geometry, samples, "vertices").nodes)
    return shared(lambda points: unit(normal(points)))


def shape_operator(normal: Formula) -> tuple[Formula, Formula]:
    """The mean H and the traceless tensor of the shape operator, with e3 = `normal`."""

    @shared
    def entries(points: Points) -> tuple[Value, Value, Value]:
        e3 = normal(points.lifted)
        e1, e2 = _frame(points)
        of_r, of_s = points.cotangents
        along_e1, along_e2 = (e3.d_r * dot(of_r, e_k) + e3.d_s * dot(of_s, e_k) for e_k in (e1, e2))
        return dot(e1, along_e1), (dot(e1, along_e2) + dot(e2, along_e1)) * 0.5, dot(e2, along_e2)

    def mean(points: Points) -> Value:
        s_11, _, s_22 = entries(points)
        return (s_11 + s_22) * 0.5

    def traceless(points: Points) -> Value:
        s_11, s_12, s_22 = entries(points)
        return symmetric.from_frame((s_11 - s_22) * 0.5, s_12, *_frame(points), 2)

    return shared(mean), shared(traceless)


def half_difference(traceless: Value) -> Value:
    """|q| = (k1 - k2) / 2, from the tensor's six components."""
    square = dot(traceless, traceless) * 2
    umbilic = plain(square) == 0
    return (square + umbilic) ** 0.5 * ~umbilic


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


@shared
def _frame(points: Points) -> tuple[Value, Value]:
    e1 = unit(points.tangents[0])
    return e1, cross(points.normal, e1)
