"""How a surface stretches as it moves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import AUTO, Radius, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.model.fields import Field


class StrainRate(Result):
    """How fast lengths and areas grow, as shares of themselves."""

    growth: Field = output("scalar", "Growth of area", signed=True, length_power=-1)
    rate1: Field = output("scalar", "Greatest strain rate", signed=True, length_power=-1)
    rate2: Field = output("scalar", "Least strain rate", signed=True, length_power=-1)
    direction: Field = output("line", "Direction of the greatest rate", input_power=0)


@declare("Strain rate", command="strain-rate", takes="vector", gives=StrainRate, uses_frames=False, takes_motion=True)
def strain_rate(
    mesh: Any,
    velocity: Any = None,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = AUTO,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> StrainRate:
    """Strain rate of a surface that moves with a velocity, whose normal part counts too. A rigid motion gives none.

    Stores `<name>_growth`, which is `_rate1` + `_rate2`, and the unit `_direction` of the first.

    Args:
        velocity: by default, that of a moving mesh, from its positions in time. The name is then `motion`.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.motion import strain

    call = Call(strain_rate, locals())
    if call.is_given_motion:
        call.series.require(2, "a strain rate from positions")
        call.usual_name = "motion"  # the positions' own name is that of their deformation, which has a direction too
        return call.finish(StrainRate, strain.own_strain_rate(call.series))
    return call.finish(StrainRate, strain.strain_rate(call.curved, call.input.quantity))


class Deformation(Result):
    """How many times larger lengths and areas have become. It lies on the mesh as it stands."""

    area_ratio: Field = output("scalar", "Area ratio", length_power=-2, input_power=2)
    stretch1: Field = output("scalar", "Greatest stretch", length_power=-1)
    stretch2: Field = output("scalar", "Least stretch", length_power=-1)
    direction: Field = output("line", "Direction of the greatest stretch", input_power=0)


@declare(
    "Deformation",
    command="deformation",
    takes="vector",
    gives=Deformation,
    uses_frames=False,
    takes_motion=True,
    from_rest=True,
)
def deformation(
    mesh: Any,
    positions: Any = None,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = AUTO,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> Deformation:
    """Deformation from the mesh's own vertices to other positions of them. A rigid motion gives stretches of 1.

    Stores `<name>_area_ratio`, which is `_stretch1` times `_stretch2`, and the unit `_direction` on the mesh that is
    stretched the most.

    Args:
        positions: where the vertices go, in one step or in a series. By default, those of a moving mesh.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.motion import strain

    call = Call(deformation, locals())
    return call.finish(Deformation, strain.deformation(call.curved, call.input.quantity))
