"""Derivatives at the charts, of fields that are known by their values there.

Values are (charts, steps, components), with NaN in gaps. `transport` gives the high-order slopes, and `guarded` decides
how far they are trusted.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.algebra.triples import dot, plus, row, unit
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.core.calculus.vertex_frames import VertexFrames
from mmf_plugin.core.fit import transport
from mmf_plugin.core.fit.guarded import Estimators, Slopes
from mmf_plugin.core.fit.slopes import ramp
from mmf_plugin.core.runtime.compiling import bare_kernel
from mmf_plugin.core.runtime.threads import chunks

STEPS_AT_ONCE = 8
"""How many steps share one pass through the weights."""
PLAUSIBLE = (5.0, 10.0)
"""Vectors stop counting as a measure of the normal as their lean rises through these multiples of its doubt. The doubt
shows only what varies from vertex to vertex, and a scan's normals are also off by several times that over a few."""
CERTAIN = 1e-3
"""A normal with less doubt than this, in radians, is left alone. So on a smooth surface derivatives are linear."""
FAINT = 0.1
"""A vector much shorter than this share of those around it says nothing about the normal."""
STICKS_OUT = 0.01
"""With less of its energy normal to the surface, a step is not tried as a field of space, which doubles the work."""
SMOOTHER_IN_SPACE = (0.4, 0.8)
"""Cartesian components take over as the tangent part's share of the two misfits rises through this range. It is about
0.2 for a tangent field, 2 / 5 for noise, and over 0.9 for a field that ignores the surface."""


def of_scalar(frames: VertexFrames, values: Floats, period: float = 0.0, kinked: bool = False) -> Slopes:
    """The gradient of a scalar or a phase, which has one component. `kinked` is as for `Estimators.slopes`."""
    return _in_batches(frames, values, lambda estimators, given: estimators.of_scalars(given, period, kinked))


def of_vectors(frames: VertexFrames, vectors: Floats) -> Slopes:
    """The covariant derivative of the tangent part of a vector field."""

    def differentiate(estimators: Estimators, given: Floats) -> Slopes:
        linear = estimators.guard.linear_slopes(given, estimators.neighbours.known)
        by_gauss = np.empty((*given.shape[:2], 1, 2), complex)
        pairs = np.empty((*given.shape[:2], 6))
        _split(given, _lean_taken(frames, given), linear.mean, frames.axes, frames.shape, pairs, by_gauss)
        slopes = estimators.slopes(partial(transport.of_vectors, pairs, 1), linear, by_gauss)
        return _or_in_space(frames, estimators, given, slopes)

    return _in_batches(frames, vectors, differentiate)


def of_lines(frames: VertexFrames, tensors: Floats) -> Slopes:
    """The covariant derivative of q = z^2, for a line field that is given as the tensors of `symmetric`."""
    e1, e2, normal = frames.axes.transpose(1, 2, 0)[..., None]

    def differentiate(estimators: Estimators, given: Floats) -> Slopes:
        directions = symmetric.direction(np.moveaxis(given, 2, 0), normal, 2)
        tangent = np.moveaxis(symmetric.tensors(directions, None, 2), 0, 2)
        linear = estimators.guard.linear_slopes(tangent, estimators.neighbours.known)

        along = np.moveaxis(linear.in_frames(frames.axes), 2, 0)
        real, imaginary = symmetric.in_frame(along, e1[:, :, None], e2[:, :, None], 2)
        in_frames = (real + 1j * imaginary)[:, :, None]

        pairs = np.moveaxis(np.concatenate(np.broadcast_arrays(directions, normal)), 0, 2)
        return estimators.slopes(partial(transport.of_vectors, np.ascontiguousarray(pairs), 2), linear, in_frames)

    return _in_batches(frames, tensors, differentiate)


def normal_parts(frames: VertexFrames, vectors: Floats) -> tuple[Floats, Bools]:
    """F . n for finite vectors, and the steps in which that has more than the share `STICKS_OUT` of the energy."""
    parts = np.einsum("cti,ci->ct", vectors, frames.axes[:, 2])
    return parts, np.einsum("ct,ct->t", parts, parts) > STICKS_OUT * np.einsum("cti,cti->t", vectors, vectors)


def _in_batches(frames: VertexFrames, values: Floats, differentiate: Callable[[Estimators, Floats], Slopes]) -> Slopes:
    """Steps that have their gaps in the same places share their weights."""
    known = np.ascontiguousarray(~np.isnan(values[:, :, 0]).T)
    batches = []
    for steps in rowwise.runs(known):
        estimators = frames.beside_gaps(known[steps.start])
        run = values[:, steps] if known[steps.start].all() else np.nan_to_num(values[:, steps])
        parts = chunks(run.shape[1], STEPS_AT_ONCE)
        batches += [differentiate(estimators, np.require(run[:, part], float, ["C", "W"])) for part in parts]
    return (
        batches[0]
        if len(batches) == 1
        else Slopes(*(np.concatenate(member, axis=1) for member in zip(*batches, strict=True)))
    )


def _or_in_space(frames: VertexFrames, estimators: Estimators, vectors: Floats, of_tangent_part: Slopes) -> Slopes:
    """Give way to P (grad F) P - (F . n) S where a field F is smoother in its Cartesian components.

    A field of space, such as a velocity that was sampled on a wall, knows nothing of the surface. Its tangent part has
    all the roughness of the normals, which this formula keeps out of the curl.
    """
    normal_part, sticks_out = normal_parts(frames, vectors)
    # A smooth shape stays linear even if it is so coarse that t is 1, as a sphere of 160 vertices is.
    is_rough = ramp(frames.doubt / (1 + frames.whole.change**2), (CERTAIN, 2 * CERTAIN))
    in_question = is_rough[:, None] * sticks_out
    if not in_question.any():
        return of_tangent_part

    cartesian = estimators.of_scalars(vectors)
    by_gauss = np.einsum("ctia,ci->cta", cartesian.in_frames, frames.axes[:, 0] + 1j * frames.axes[:, 1])
    by_gauss -= normal_part[:, :, None] * (frames.shape[:, 0] + 1j * frames.shape[:, 1])[:, None]
    both = of_tangent_part.variance + cartesian.variance
    share = in_question * ramp(of_tangent_part.variance / (both + 1e-300), SMOOTHER_IN_SPACE)
    # A tilted normal mixes in the derivative across the surface, which is taken to be like those along it.
    of_normal = (cartesian.in_frames**2).sum(axis=2).mean(axis=2) * frames.doubt[:, None] ** 2
    in_space = cartesian._replace(
        in_frames=by_gauss[:, :, None], variance=cartesian.variance + of_normal, cartesian_share=np.ones_like(share)
    )
    return of_tangent_part.towards(in_space, share)


def _lean_taken(frames: VertexFrames, vectors: Floats) -> Floats:
    """(charts, steps): the multiple of the field to take from the normal, to set it at right angles to the field.

    A field that is tangent to the true surface measures its normal, often better than the vertices do. A real normal
    part leans further than the normal can be off, and is left to be projected away.
    """
    guard = frames.geometry.guard
    doubt = np.maximum(frames.doubt - CERTAIN, 0)[:, None]
    if not doubt.any():
        return np.zeros(vectors.shape[:2])
    squares = np.einsum("cti,cti->ct", vectors, vectors)
    squares += FAINT**2 * guard.around(squares) + 1e-300
    normal_part = np.einsum("cti,ci->ct", vectors, frames.axes[:, 2])
    lean = np.sqrt(guard.pooled(normal_part**2 / squares))
    trust = (doubt > 0) * (1 - ramp(lean / (doubt + 1e-30), PLAUSIBLE))
    return trust * normal_part / squares


@bare_kernel
def _split(
    vectors: Floats, taken: Floats, gradients: Floats, axes: Floats, shape: Floats, pairs: Floats, by_gauss: np.ndarray
) -> None:
    """Fill `pairs` with the tangent part of each vector F and the normal n that it measures, as `transport` takes them.

    `by_gauss` gets the first-order derivative P (grad F) P - (F . n) S in the frame, from the (charts, steps, 3, 3)
    `gradients`. At that order Cartesian components are as good, and they survive slivers.
    """
    for chart in range(len(vectors)):
        frame = axes[chart]
        e1, e2 = row(frame, 0), row(frame, 1)
        for step in range(vectors.shape[1]):
            vector = row(vectors[chart], step)
            normal = unit(plus(row(frame, 2), -taken[chart, step], vector))
            normal_part = dot(vector, normal)
            for i in range(3):
                pairs[chart, step, i] = vector[i] - normal_part * normal[i]
                pairs[chart, step, 3 + i] = normal[i]
            gradient = gradients[chart, step]
            for axis in range(2):
                along = row(frame, axis)
                rate = dot(row(gradient, 0), along), dot(row(gradient, 1), along), dot(row(gradient, 2), along)
                real = dot(rate, e1) - normal_part * shape[chart, 0, axis]
                by_gauss[chart, step, 0, axis] = complex(real, dot(rate, e2) - normal_part * shape[chart, 1, axis])
