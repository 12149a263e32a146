"""Covariant derivative."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import AUTO, FieldOptions, Option, Radius, SurfaceOptions
from mmf_plugin.model.results import VectorResult

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.model.fields import Field


class Derivative(VectorResult):
    """The covariant derivative of a tangent field: a vector along a direction, or else a tensor in world axes."""

    derivative: Field = output("vector", "Covariant derivative", length_power=-1)


@declare(
    "Covariant derivative",
    command="derivative",
    takes="vector",
    gives=Derivative,
    options=(Option("along", str, "vector attribute to differentiate along"),),
)
def covariant_derivative(
    mesh: Any,
    field: Any,
    along: Any = None,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = AUTO,
    normalize: bool = False,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> Derivative:
    """Covariant derivative of a field's tangent part.

    The result is a 3 x 3 tensor whose entry [i, j] is component i differentiated along world axis j. With
    `along`, a vector field or a single vector, it is a vector and is stored as `<name>_derivative`.
    """
    import numpy as np

    from mmf_plugin.filters.call import Call
    from mmf_plugin.model import derivatives

    call = Call(covariant_derivative, locals())
    whole = call.apply(lambda curved, given: {"derivative": derivatives.tensor(curved, given.quantity)})
    if along is None:
        return call.finish(Derivative, whole)

    origin = call.domain.mesh.origin
    if not isinstance(along, str) and np.shape(along) == (3,) and not isinstance(along[0], str):
        along = np.tile(along, (len(origin.vertices), 1))
        on = "vertices"
    elif len(origin.vertices) != len(origin.faces):
        on = None  # the direction need not live where the field does
    direction = call.read(along, "vector", FieldOptions(on)).quantity
    return call.finish(Derivative, {"derivative": derivatives.along(whole["derivative"], direction)})
