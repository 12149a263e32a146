"""Propagate wave: the travel of an excitation."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin import checks
from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import Option, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from mmf_plugin.model.fields import Field


class Wave(Result):
    """Where an excitation wave went, and when."""

    direction: Field = output("vector", "Direction of travel")
    """The unit tangent of travel: arbitrary at the source, and where a front meets another or a boundary head on."""
    activation_time: Field = output("scalar", "Activation time", contours=True)
    """When the front passed, in the model's own unit of time. It is 0 at the source."""

    def _measures(self) -> dict[str, Any]:
        return dict(self._computed.numbers)


@declare(
    "Propagate wave",
    command="wave",
    method="compute_wave_propagation",
    takes=None,
    gives=Wave,
    options=(
        Option("source", int, "the vertex where the wave starts"),
        Option(
            "diffusivity", float, "squared mesh units per unit of time (default: from the mesh)", check=checks.positive
        ),
        Option(
            "threshold",
            float,
            "the excitation threshold a of the Aliev-Panfilov model",
            check=partial(checks.number, least=0.05, most=0.49),
        ),
    ),
    uses_frames=False,
)
def propagate_wave(
    mesh: Any,
    source: int = 0,
    *,
    diffusivity: float | None = None,
    threshold: float = 0.15,
    name: str = "wave",
    store: bool = True,
    **surface_options: Unpack[SurfaceOptions],
) -> Wave:
    """Propagate wave: an Aliev-Panfilov excitation from one vertex, by reaction and diffusion on the curved surface.

    Stores `wave_direction` and `wave_activation_time`. Both are NaN on pieces that the source is not on.
    The result's summary gives the diffusivity used and the speed of a straight front.

    Args:
        source: the index of the vertex where the wave starts.
        diffusivity: in squared mesh units per unit of time. The front's width and speed go with its square root.
            By default the front is about one face wide, and the results do not depend on the mesh's units.
        threshold: the excitation below which the tissue returns to rest, from 0.05 to 0.49. A higher one slows
            the wave, and then stops it.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.solving.excitation import excite

    call = Call(propagate_wave, locals())
    return call.finish(Wave, *excite(call.domain, source, diffusivity, threshold))
