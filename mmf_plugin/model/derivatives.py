"""The derivatives of a quantity.

Sampled data is differentiated at the charts, in moving frames. Anything else is a formula inside each face, and is
differentiated by the chain rule, with its jumps between faces included.
"""

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.calculus import sampled, spreading
from mmf_plugin.core.calculus.jumps import Jumps
from mmf_plugin.core.calculus.operators import tangent_part
from mmf_plugin.core.calculus.vertex_frames import frames_of
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.points import Formula
from mmf_plugin.core.fit.guarded import Slopes
from mmf_plugin.core.making import shape
from mmf_plugin.errors import FieldError
from mmf_plugin.model import arithmetic
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.quantity import Quantity


def div_curl(curved: CurvedMesh, vectors: Quantity) -> tuple[Quantity, Quantity]:
    """The divergence and curl of a vector field's tangent part."""
    values = samples_of(curved, vectors)
    if values is None:
        div, curl = curved.calculus.div_curl(vectors.formula)
        if jumps := _jumps(vectors):
            div = jumps.divergence(div)
            curl = jumps.curl(curl)
        return vectors.like(div), vectors.like(curl)

    frames = frames_of(curved.domain.geometry)
    slopes = sampled.of_vectors(frames, values)
    reading = _rates_reading(vectors)
    table = reading(slopes.in_frames[:, :, 0], frames.axes)
    rates = spreading.spread(frames, values, slopes, reading)
    return (
        _from_charts(vectors, lambda points: rates(points)[0], table[..., 0], slopes),
        _from_charts(vectors, lambda points: rates(points)[1], table[..., 1], slopes),
    )


def tensor(curved: CurvedMesh, vectors: Quantity, with_jumps: bool = True) -> Quantity:
    """The covariant derivative of a vector field's tangent part, as a 3 x 3 tensor in world axes."""
    values = samples_of(curved, vectors)
    if values is None:
        pointwise = vectors.map(curved.calculus.derivative)
        return pointwise.map(jumps.tensor) if with_jumps and (jumps := _jumps(vectors)) else pointwise

    frames = frames_of(curved.domain.geometry)
    slopes = sampled.of_vectors(frames, values)
    reading = _rates_reading(vectors)
    formula = spreading.tensor(
        *(spreading.spread(frames, values, slopes, each) for each in (reading, spreading.strain))
    )
    table = spreading.tensor_at_charts(slopes.in_frames[:, :, 0], frames.axes)
    return _from_charts(vectors, formula, (table + table.swapaxes(2, 3)) / 2 if vectors.is_gradient else table, slopes)


def gradient(curved: CurvedMesh, scalar: Quantity, kinked: bool = False) -> Quantity:
    """The surface gradient of a scalar or a phase. One that is `kinked`, as times of arrival are, keeps its kinks."""
    values = samples_of(curved, scalar)
    if values is None:
        pointwise = scalar.map(curved.calculus.gradient)
        return pointwise.map(jumps.gradient) if (jumps := _jumps(scalar)) else pointwise.but(potential=scalar)

    frames = frames_of(curved.domain.geometry)
    period = scalar.period or 0.0
    slopes = sampled.of_scalar(frames, values, period, kinked)
    formula = tangent_part(spreading.spread(frames, values, slopes, spreading.gradient, period))
    table = spreading.gradient(slopes.in_frames[:, :, 0], frames.axes)
    return _from_charts(scalar, formula, table, slopes).but(potential=scalar, is_gradient=True)


def splay_and_bend(curved: CurvedMesh, tensors: Quantity) -> tuple[Quantity, Quantity]:
    """The splay and the bend of a line field."""
    values = samples_of(curved, tensors)
    if values is None:
        splay, bend = shape.splay_and_bend(tensors.formula)
        return tensors.like(splay), tensors.like(bend)

    geometry = curved.domain.geometry
    frames = frames_of(geometry)
    slopes = sampled.of_lines(frames, values)

    def whole(table: Floats) -> Quantity:
        formula = tangent_part(reconstruction.reconstruct(geometry, table, "vertices", in_space=False).formula())
        return _from_charts(tensors, formula, table, slopes)

    splay_table, bend_table = shape.splay_and_bend_at_charts(values, slopes.in_frames[:, :, 0], frames.axes)
    return whole(splay_table), whole(bend_table)


def along(tensor: Quantity, direction: Quantity) -> Quantity:
    """The derivative along a direction, from the whole tensor: sum over j of tensor[i, j] direction[j]."""
    if direction.steps is not None and (tensor.steps is None or direction.step_count != tensor.step_count):
        own = "none" if tensor.steps is None else tensor.step_count
        raise FieldError(f"along has {direction.step_count} frames, but the field has {own}")
    return arithmetic.applied(tensor, direction).but(slopes=tensor.slopes)


def _uses_differences(curved: CurvedMesh) -> bool:
    """Order 1 asks for plain linear elements, and "nodal" for the paper's scheme."""
    return curved.scheme.derivatives == "exact" and curved.options.order > 1


def samples_of(curved: CurvedMesh, quantity: Quantity) -> Floats | None:
    """(charts, steps, components): the values to differentiate, or None if the chain rule is to be used."""
    if quantity.at_charts is None or not _uses_differences(curved):
        return None
    return quantity.sampled().table


def _rates_reading(vectors: Quantity) -> spreading.Reading:
    """A gradient has no curl, so whatever its samples show of one is their error."""
    kept = np.array([1.0, 0.0 if vectors.is_gradient else 1.0])
    return lambda slopes, axes: spreading.rates(slopes, axes) * kept


def _from_charts(field: Quantity, formula: Formula, table: Floats, slopes: Slopes) -> Quantity:
    """A derivative of `field`, with the (charts, steps, components...) values that its formula passes through."""
    return field.like(formula).but(slopes=slopes).through_charts(lambda: table.swapaxes(0, 1))


def _jumps(quantity: Quantity) -> Jumps | None:
    """Its jumps between faces, if it has any that matter. Those of moving frames belong to them, and are left out."""
    if quantity.continuous or not quantity.on_vertices:
        return None
    missing = None if quantity.gaps is None else quantity.gaps.faces
    geometry = quantity.domain.geometry
    jumps = Jumps(geometry, quantity.formula, quantity.step_count, bool(quantity.shape), missing, quantity.period)
    return jumps if jumps.matter else None
