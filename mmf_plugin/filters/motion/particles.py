"""Where an unsteady flow takes particles, and how fast it parts them."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin import checks
from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import AUTO, Option, Radius, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.model.fields import Field
    from mmf_plugin.model.flow.features import Pathline

_FINITE = partial(checks.number, least=-math.inf)
_SPAN = (
    Option("start", float, "when the particles are released (default: at an end of the series)", check=_FINITE),
    Option("duration", float, "how long they move; backwards if negative (default: to the end)", check=_FINITE),
)


@declare("Pathlines", command="pathlines", takes="vector", gives="lines", options=_SPAN, least_steps=2)
def pathlines(
    mesh: Any,
    series: Any,
    seeds: ArrayLike | None = None,
    *,
    start: float | None = None,
    duration: float | None = None,
    on: Location | None = None,
    smoothing: Radius = AUTO,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> list[Pathline]:
    """The paths of particles in a flow that changes, as (n, 3) arrays that also have `times` and `ended`.

    The velocity is in the mesh's units for each unit of the times, and on a moving mesh relative to its vertices.

    Args:
        series: any series that a filter takes, or an iterator of single steps. It is read a few steps at a time.
        seeds: (k, 3) points. Each gives one path, from the nearest point of the surface. By default 300 are spread.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.flow.steady import seed_array
    from mmf_plugin.model.motion import particles

    call = Call(pathlines, locals())
    return particles.pathlines(call.series, None if seeds is None else seed_array(seeds), start, duration)


class Lyapunov(Result):
    """The finite-time Lyapunov exponent, at the places from which the particles start."""

    ftle: Field = output("scalar", "FTLE", length_power=-1)


@declare("Finite-time Lyapunov exponent", command="ftle", takes="vector", gives=Lyapunov, options=_SPAN, least_steps=2)
def ftle(
    mesh: Any,
    series: Any,
    start: float | None = None,
    duration: float | None = None,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = AUTO,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> Lyapunov:
    """Finite-time Lyapunov exponent: ln(greatest stretch) / |duration|, of the flow that `pathlines` follow.

    Stores `<name>_ftle`. Its ridges are barriers that repel particles, or with a negative `duration` attract them.
    It is NaN where the particle reaches a boundary or a gap before the time is up.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.motion import particles

    call = Call(ftle, locals())
    exponent, span = particles.ftle(call.series, start, duration)
    return call.finish(Lyapunov, {"ftle": exponent}, span)
