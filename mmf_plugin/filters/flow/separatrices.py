"""Separatrices: the lines that divide a flow."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin import checks
from mmf_plugin.filters.declaration import declare
from mmf_plugin.filters.flow.critical_points import MIN_STRENGTH
from mmf_plugin.model.options import AUTO, Option, Radius, SurfaceOptions

if TYPE_CHECKING:
    from mmf_plugin.arrays import Floats, Location


@declare(
    "Separatrices",
    command="separatrices",
    takes="vector",
    gives="lines",
    options=(MIN_STRENGTH, Option("length", float, "the greatest length of a line", check=checks.positive)),
    one_step=True,
)
def separatrices(
    mesh: Any,
    field: Any,
    *,
    min_strength: float = 0.0,
    length: float | None = None,
    on: Location | None = None,
    smoothing: Radius = AUTO,
    normalize: bool = False,
    **surface_options: Unpack[SurfaceOptions],
) -> list[Floats]:
    """The lines that run out of and into each saddle, as (n, 3) arrays in the flow's direction.

    Saddles come strongest first, each with two lines that start on it and then two that end on it. The other end
    of a line is at a critical point, the boundary, a gap or a closed orbit.

    Args:
        min_strength: leave out the lines of weaker saddles.
        length: the greatest length of a line. It defaults to 100 sqrt(area).
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.flow import steady

    call = Call(separatrices, locals())
    return steady.separatrices(call.curved, call.input.quantity, min_strength, length)
