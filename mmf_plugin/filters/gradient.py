"""Covariant gradient."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output, standard_error
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import AUTO, Radius, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.model.curved_mesh import CurvedMesh
    from mmf_plugin.model.fields import Field
    from mmf_plugin.model.quantity import Quantity
    from mmf_plugin.model.reading import Input


class Gradient(Result):
    """The surface gradient of a scalar."""

    gradient: Field = output("vector", "Gradient", length_power=-1)
    gradient_error: Field = standard_error("gradient", "Standard error of the gradient", length_power=-1)
    """The root mean square length of the gradient's error."""


@declare("Covariant gradient", command="gradient", takes="scalar", gives=Gradient)
def covariant_gradient(
    mesh: Any,
    scalar: Any,
    period: float | None = None,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = AUTO,
    errors: bool = False,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> Gradient:
    """Covariant gradient of a scalar, or of a phase that wraps with the given `period`.

    Stores `<name>_gradient`, and with `errors` its standard error `<name>_gradient_error`.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model import derivatives

    def compute(curved: CurvedMesh, given: Input) -> dict[str, Quantity]:
        return {"gradient": derivatives.gradient(curved, given.quantity)}

    call = Call(covariant_gradient, locals())
    return call.finish(Gradient, call.apply(compute))
