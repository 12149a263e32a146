"""Conduction velocity."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import Output, output, standard_error
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import AUTO, Radius, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.model.fields import Field


class SpeedResult(Result):
    """A result with a speed, which is summed up by its median, since it is unbounded where fronts meet."""

    speed: Field

    def _measures(self) -> dict[str, Any]:
        import numpy as np

        speeds = np.ma.masked_invalid(self.speed.vertices)
        return {"median_speed": np.ma.filled(np.ma.median(speeds, axis=-1), np.nan), **self._computed.numbers}


class ConductionVelocity(SpeedResult):
    """The velocity of a front, from its times of arrival."""

    velocity: Field = output("vector", "Conduction velocity", length_power=1, input_power=-1)
    speed: Field = output("scalar", "Conduction speed", length_power=1, input_power=-1, length_of="velocity")
    speed_error: Field = standard_error("speed", "Standard error of the speed", length_power=1, input_power=-1)


@declare(
    "Conduction velocity",
    command="velocity",
    takes="scalar",
    gives=ConductionVelocity,
    input_as=Output("scalar", "Activation time", contours=True),
)
def conduction_velocity(
    mesh: Any,
    scalar: Any,
    *,
    period: float | None = None,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = AUTO,
    errors: bool = False,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> ConductionVelocity:
    """Conduction velocity grad T / |grad T|^2 from activation times T, in mesh units per unit of time.

    Stores `<name>_velocity` and `<name>_speed`. Both are NaN where T is exactly level, as in a region that
    a map marks with one value, and on the faces that a line of block crosses. Times in whole ticks are smoothed.
    Noise in T steepens its gradient, and the speed is corrected for that. With `errors`, its standard error is
    stored as `<name>_speed_error`. For a re-entrant wave, whose times wrap round, `period` is the cycle length.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.noise.conduction import conduction

    call = Call(conduction_velocity, locals())
    return call.finish(ConductionVelocity, conduction(call.curved, call.input, errors))
