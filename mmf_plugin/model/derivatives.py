"""The derivatives of a quantity."""

from mmf_plugin.core.algebra.duals import dot, stack
from mmf_plugin.errors import FieldError
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.quantity import Quantity


def div_curl(curved: CurvedMesh, vectors: Quantity) -> tuple[Quantity, Quantity]:
    """The divergence and curl of a vector field's tangent part."""
    div, curl = curved.calculus.div_curl(vectors.formula)
    return vectors.like(div), vectors.like(curl)


def tensor(curved: CurvedMesh, vectors: Quantity) -> Quantity:
    """The covariant derivative of a vector field's tangent part, as a 3 x 3 tensor in world axes."""
    return vectors.map(curved.calculus.derivative)


def gradient(curved: CurvedMesh, scalar: Quantity) -> Quantity:
    """The surface gradient of a scalar or a phase."""
    return scalar.map(curved.calculus.gradient).but(potential=scalar)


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
