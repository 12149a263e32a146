"""Critical points: where a flow starts, ends and spins."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import Radius, SurfaceOptions

if TYPE_CHECKING:
    from mmf_plugin.arrays import Location
    from mmf_plugin.model.features import CriticalPoint


@declare("Critical points", command="critical-points", takes="vector", gives="points", one_step=True)
def critical_points(
    mesh: Any,
    field: Any,
    *,
    on: Location | None = None,
    smoothing: Radius = None,
    normalize: bool = False,
    **surface_options: Unpack[SurfaceOptions],
) -> list[CriticalPoint]:
    """The sources, sinks, saddles and vortices of a field's tangent part, strongest first.

    None is filtered out, so on a closed surface the indices sum to the Euler characteristic. Noise makes
    pairs of little `strength`. A negative index is a saddle; any other point is a vortex if |curl| > |div|.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model import flows

    return flows.critical_points(Call(critical_points, locals()).input.quantity)
