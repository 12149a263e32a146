"""Tracks: how critical points are born, move and die."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import AUTO, Radius, SurfaceOptions

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.model.flow.features import Track


@declare("Track critical points", command="track-critical-points", takes="vector", gives="tracks", least_steps=2)
def track_critical_points(
    mesh: Any,
    series: Any,
    *,
    period: float | None = None,
    on: Location | None = None,
    smoothing: Radius = AUTO,
    normalize: bool = False,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> list[Track]:
    """Follow the critical points of a series of vector fields, or the rotors of a series of phases.

    Each point of each step is on exactly one track. The field is taken to be linear in time between steps, so
    points are born and die in pairs of opposite index, or at the boundary or a gap.

    Args:
        series: any series that a filter takes, or an iterable of single steps. It is read one step at a time.
        period: the series holds phases that wrap round with this period. The gradient of a phase needs none.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.flow import tracks

    return tracks.follow(Call(track_critical_points, locals()).series)
