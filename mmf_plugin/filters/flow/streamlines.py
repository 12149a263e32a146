"""Streamlines: the lines that a flow follows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin import checks
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import Option, Radius, SurfaceOptions

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Floats, Location


@declare(
    "Streamlines",
    command="streamlines",
    takes="vector",
    gives="lines",
    options=(
        Option("length", float, "the arc length at which a line ends", check=checks.positive),
        Option("spacing", float, "the distance between lines (default: sqrt(area) / 50)", check=checks.positive),
    ),
    one_step=True,
)
def streamlines(
    mesh: Any,
    field: Any,
    seeds: ArrayLike | None = None,
    length: float | None = None,
    *,
    spacing: float | None = None,
    symmetry: int = 1,
    on: Location | None = None,
    smoothing: Radius = None,
    normalize: bool = False,
    **surface_options: Unpack[SurfaceOptions],
) -> list[Floats]:
    """Lines that follow a field's tangent part on the curved surface, as (n, 3) arrays in the flow's direction.

    They end at boundaries, gaps and critical points.

    Args:
        seeds: (k, 3) points. Each gives one forward line, from the nearest point of the surface. Without
            them the lines are spread evenly.
        length: the arc length at which a line ends. With seeds it defaults to 10 sqrt(area).
        spacing: the distance between evenly spread lines. It defaults to sqrt(area) / 50.
        symmetry: 2 for a line field, or 4 for a cross field. They have no forward, so a line runs through its
            seed, half of `length` each way. In a cross field each seed gives two lines.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.flow import steady

    call = Call(streamlines, locals())
    if seeds is not None and spacing is not None:
        raise ValueError("spacing does not apply with seeds, each of which gives one line; pass one or the other")
    if seeds is None:
        return steady.evenly_spaced_lines(call.input.quantity, call.field_options.symmetry, length, spacing)
    starts = steady.seed_array(seeds)
    return steady.seeded_lines(call.input.quantity, call.field_options.symmetry, starts, length)
