"""Splay and bend of a line field."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import AUTO, Radius, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.model.fields import Field


class SplayAndBend(Result):
    """How the unit vector d of a line field turns. Both are ordinary vectors, the same for d and -d."""

    splay: Field = output("vector", "Splay", length_power=-1, input_power=0)
    """(div d) d: along the lines, the way that they fan out."""
    bend: Field = output("vector", "Bend", length_power=-1, input_power=0)
    """The covariant derivative of d along d: across the lines, the way that they curve."""


@declare("Splay and bend", command="splay-bend", takes="vector", gives=SplayAndBend, uses_frames=False)
def splay_and_bend(
    mesh: Any,
    field: Any,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = AUTO,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> SplayAndBend:
    """Splay and bend of a line field, such as fibres, whose vectors may point either way.

    Stores `<name>_splay` and `<name>_bend`. Only the direction of the field's tangent part counts, not its length.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model import derivatives

    call = Call(splay_and_bend, locals())
    tensors = call.read(field, "vector", replace(call.field_options, symmetry=2)).quantity
    splay, bend = derivatives.splay_and_bend(call.curved, tensors)
    return call.finish(SplayAndBend, {"splay": splay, "bend": bend})
