"""Covariant div/curl."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output, standard_error
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import AUTO, Radius, SurfaceOptions
from mmf_plugin.model.results import VectorResult

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.model.curved_mesh import CurvedMesh
    from mmf_plugin.model.fields import Field
    from mmf_plugin.model.quantity import Quantity
    from mmf_plugin.model.reading import Input


class DivCurl(VectorResult):
    """The pointwise divergence and curl of a tangent field."""

    div: Field = output("scalar", "Divergence", signed=True, length_power=-1)
    curl: Field = output("scalar", "Curl", signed=True, length_power=-1, follows_winding=True)
    div_error: Field = standard_error("div", "Standard error of div", length_power=-1)
    curl_error: Field = standard_error("curl", "Standard error of curl", length_power=-1)


@declare("Covariant div/curl", command="div-curl", takes="vector", gives=DivCurl, headline=True)
def covariant_div_curl(
    mesh: Any,
    field: Any,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = AUTO,
    normalize: bool = False,
    errors: bool = False,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> DivCurl:
    """Covariant div/curl: the pointwise divergence and curl of a field's tangent part.

    Curl is positive for a counter-clockwise spin about the normal. Stores `<name>_div` and `<name>_curl`, and
    with `errors` their standard errors `<name>_div_error` and `<name>_curl_error`.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model import derivatives

    def compute(curved: CurvedMesh, given: Input) -> dict[str, Quantity]:
        div, curl = derivatives.div_curl(curved, given.quantity)
        return {"div": div, "curl": curl}

    call = Call(covariant_div_curl, locals())
    call.input.doubt_normal_motion()
    return call.finish(DivCurl, call.apply(compute))
