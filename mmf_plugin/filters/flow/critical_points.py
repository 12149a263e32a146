"""Critical points: where a flow starts, ends and spins."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin import checks
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import AUTO, Option, Radius, SurfaceOptions

if TYPE_CHECKING:
    from mmf_plugin.arrays import Location
    from mmf_plugin.model.flow.features import CriticalPoint

MIN_STRENGTH = Option("min_strength", float, "leave out weaker critical points", check=partial(checks.number, least=0))


@declare(
    "Critical points", command="critical-points", takes="vector", gives="points", options=(MIN_STRENGTH,), one_step=True
)
def critical_points(
    mesh: Any,
    field: Any,
    *,
    min_strength: float = 0.0,
    symmetry: int = 1,
    on: Location | None = None,
    smoothing: Radius = AUTO,
    normalize: bool = False,
    **surface_options: Unpack[SurfaceOptions],
) -> list[CriticalPoint]:
    """The sources, sinks, saddles and vortices of a field's tangent part, strongest first.

    On a closed surface their indices sum to the Euler characteristic. A negative index is a saddle; any other
    point is a vortex if |curl| > |div|. The gradient of an earlier result has no vortices but the rotors of a phase.

    Args:
        min_strength: leave out weaker points. Noise makes pairs of little `strength`, and a pair goes together.
        symmetry: 2 for the defects of a line field, or 4 for those of a cross field. Their indices are fractions.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.flow import steady

    call = Call(critical_points, locals())
    return steady.critical_points(call.curved, call.input.quantity, call.field_options.symmetry, min_strength)
