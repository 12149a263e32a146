"""Covariant gradient."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import Radius, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from mmf_plugin.arrays import Location
    from mmf_plugin.model.fields import Field


class Gradient(Result):
    """The surface gradient of a scalar."""

    gradient: Field = output("vector", "Gradient", length_power=-1)


@declare("Covariant gradient", command="gradient", takes="scalar", gives=Gradient)
def covariant_gradient(
    mesh: Any,
    scalar: Any,
    period: float | None = None,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = None,
    **surface_options: Unpack[SurfaceOptions],
) -> Gradient:
    """Covariant gradient of a scalar, or of a phase that wraps with the given `period`.

    Stores `<name>_gradient`.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model import derivatives

    call = Call(covariant_gradient, locals())
    return call.finish(Gradient, {"gradient": derivatives.gradient(call.curved, call.input.quantity)})
