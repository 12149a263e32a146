"""Curvature."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from mmf_plugin.model.fields import Field


class Curvature(Result):
    """The curvatures of a surface. All four are 1 on a unit sphere that is wound outward."""

    mean: Field = output("scalar", "Mean curvature", signed=True, length_power=-1, follows_winding=True)
    gauss: Field = output("scalar", "Gauss curvature", signed=True, length_power=-2)
    k1: Field = output("scalar", "Greater principal curvature", signed=True, length_power=-1, follows_winding=True)
    k2: Field = output("scalar", "Lesser principal curvature", signed=True, length_power=-1, follows_winding=True)
    direction: Field = output("line", "Principal direction", follows_winding=True)
    """The unit vector along which the curvature is k1. Its sign means nothing."""

    def _measures(self) -> dict[str, Any]:
        return {name: value for name, value in super()._measures().items() if name != "rms_direction"}


@declare("Curvature", command="curvature", takes=None, gives=Curvature, uses_frames=False)
def curvature(
    mesh: Any, *, name: str = "curvature", store: bool = True, **surface_options: Unpack[SurfaceOptions]
) -> Curvature:
    """Curvature: the mean, Gauss and principal curvatures of the curved surface, and the direction of the greater.

    Stores `curvature_mean`, `curvature_gauss`, `curvature_k1`, `curvature_k2` and `curvature_direction`.
    The bend at a crease is not counted.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.making.shape import curvatures
    from mmf_plugin.model.noise import fairing

    call = Call(curvature, locals())
    return call.finish(Curvature, curvatures(call.domain), fairing.report(call.domain))
