"""A field with its noise removed and its gaps filled."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import Radius, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.model.fields import Field


class Smoothed(Result):
    """A field without its noise and its gaps."""

    smoothed: Field = output("as input", "Smoothed")


@declare("Smooth field", command="smooth", takes="scalar or vector", gives=Smoothed, uses_frames=False)
def smooth_field(
    mesh: Any,
    field: Any,
    smoothing: Radius = "auto",
    *,
    period: float | None = None,
    symmetry: int = 1,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> Smoothed:
    """Remove the noise from a scalar, a phase, a vector field or a line field, and fill its gaps.

    Stores `<name>_smoothed`. With `smoothing=None` it only fills the gaps. A piece with no data stays NaN.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.noise.smoothed import smoothed

    call = Call(smooth_field, locals())
    return call.finish(
        Smoothed, {"smoothed": smoothed(call.read(field, "scalar or vector", call.field_options, fills_gaps=True))}
    )
