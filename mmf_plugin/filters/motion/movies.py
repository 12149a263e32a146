"""The velocity of a wave, or of any pattern, from a movie of it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.conduction import SpeedResult
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import AUTO, Radius, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.model.fields import Field


class WaveVelocity(SpeedResult):
    """How the lines of equal phase move, in each step."""

    velocity: Field = output("vector", "Wave velocity", length_power=1, input_power=0)
    speed: Field = output("scalar", "Wave speed", length_power=1, input_power=0, length_of="velocity")
    phase: Field = output("scalar", "Phase", input_power=0)
    """That of a raw movie is in radians, is 0 at a crest and grows with time. `track_critical_points` takes it."""


@declare("Wave velocity", command="wave-velocity", takes="scalar", gives=WaveVelocity, least_steps=2)
def wave_velocity(
    mesh: Any,
    movie: Any,
    period: float | None = None,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = AUTO,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> WaveVelocity:
    """Wave velocity, speed and phase of the strongest rhythm in a movie, in mesh units for each unit of the times.

    Stores `<name>_<step>_velocity`, `_speed` and `_phase`. They are NaN where nothing oscillates above the noise, and
    the first two also where the wave stands or is too short for the mesh.

    Args:
        movie: a series of at least eight scalars, over a cycle or more and with at least four steps to a cycle.
        period: the series is the phase itself, which wraps with this period. It may rise or fall with time.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.motion import movies

    call = Call(wave_velocity, locals())
    return call.finish(WaveVelocity, *movies.wave_velocity(call.series))


class OpticalFlow(Result):
    """The velocity that carries a pattern along, in each step."""

    velocity: Field = output("vector", "Optical flow", length_power=1, input_power=0)


@declare("Optical flow", command="optical-flow", takes="scalar", gives=OpticalFlow, least_steps=2)
def optical_flow(
    mesh: Any,
    movie: Any,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = AUTO,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> OpticalFlow:
    """Optical flow: the smoothest velocity that carries each step of a scalar series into the next.

    Stores `<name>_<step>_velocity`, in mesh units for each unit of the times. It is NaN where the movie has no
    contrast. The pattern must keep its values, and move by well under its own width in a step.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.motion import movies

    call = Call(optical_flow, locals())
    return call.finish(OpticalFlow, *movies.optical_flow(call.series))
