"""The derivatives of a quantity. Those of an earlier result include its jumps between faces."""

from mmf_plugin.core.algebra.duals import dot, stack
from mmf_plugin.core.calculus.jumps import Jumps
from mmf_plugin.errors import FieldError
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.quantity import Quantity


def div_curl(curved: CurvedMesh, vectors: Quantity) -> tuple[Quantity, Quantity]:
    """The divergence and curl of a vector field's tangent part."""
    div, curl = curved.calculus.div_curl(vectors.formula)
    if jumps := _jumps(vectors):
        div = jumps.divergence(div)
        curl = jumps.curl(curl)
    return vectors.like(div), vectors.like(curl)


def tensor(curved: CurvedMesh, vectors: Quantity) -> Quantity:
    """The covariant derivative of a vector field's tangent part, as a 3 x 3 tensor in world axes."""
    pointwise = vectors.map(curved.calculus.derivative)
    return pointwise.map(jumps.tensor) if (jumps := _jumps(vectors)) else pointwise


def gradient(curved: CurvedMesh, scalar: Quantity) -> Quantity:
    """The surface gradient of a scalar or a phase."""
    pointwise = scalar.map(curved.calculus.gradient)
    return pointwise.map(jumps.gradient) if (jumps := _jumps(scalar)) else pointwise.but(potential=scalar)


def along(tensor: Quantity, direction: Quantity) -> Quantity:
    """The derivative along a direction, from the whole tensor: sum over j of tensor[i, j] direction[j]."""
    if direction.steps not in (None, tensor.steps):
        raise FieldError(f"along has {direction.steps} frames, but the field has {tensor.steps or 'none'}")
    gaps = direction.gaps if tensor.gaps is None else tensor.gaps | direction.gaps
    return Quantity(
        tensor.domain,
        lambda points: stack([dot(tensor.formula(points)[i], direction.formula(points)) for i in range(3)]),
        tensor.steps,
        gaps and gaps.repeated(tensor.step_count),
    )


def _jumps(quantity: Quantity) -> Jumps | None:
    """Its jumps between faces, if it has any that matter. Those of moving frames belong to them, and are left out."""
    if quantity.continuous or not quantity.on_vertices:
        return None
    missing = None if quantity.gaps is None else quantity.gaps.faces
    geometry = quantity.domain.geometry
    jumps = Jumps(geometry, quantity.formula, quantity.step_count, bool(quantity.shape), missing, quantity.period)
    return jumps if jumps.matter else None
