"""Covariant div/curl."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import Radius, SurfaceOptions
from mmf_plugin.model.results import VectorResult

if TYPE_CHECKING:
    from mmf_plugin.arrays import Location
    from mmf_plugin.model.fields import Field


class DivCurl(VectorResult):
    """The pointwise divergence and curl of a tangent field."""

    div: Field = output("scalar", "Divergence", signed=True, length_power=-1)
    curl: Field = output("scalar", "Curl", signed=True, length_power=-1, follows_winding=True)


@declare("Covariant div/curl", command="div-curl", takes="vector", gives=DivCurl, headline=True)
def covariant_div_curl(
    mesh: Any,
    field: Any,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = None,
    normalize: bool = False,
    **surface_options: Unpack[SurfaceOptions],
) -> DivCurl:
    """Covariant div/curl: the pointwise divergence and curl of a field's tangent part.

    Curl is positive for a counter-clockwise spin about the normal. Stores `<name>_div` and `<name>_curl`.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model import derivatives

    call = Call(covariant_div_curl, locals())
    div, curl = derivatives.div_curl(call.curved, call.input.quantity)
    return call.finish(DivCurl, {"div": div, "curl": curl})
