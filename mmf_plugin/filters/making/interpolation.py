"""Interpolate samples."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin import checks
from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import Option, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.model.fields import Field


class InterpolatedSamples(Result):
    """A smooth field that was made from scattered samples, and how far to trust it."""

    estimate: Field = output("as input", "Estimate", stored_as="")
    error: Field = output("scalar", "Standard error", error_of="estimate")
    """One standard error, in the samples' units. For a vector it is the RMS length of the error."""


@declare(
    "Interpolate samples",
    command="interpolate",
    takes="samples",
    gives=InterpolatedSamples,
    options=(
        Option(
            "noise",
            float,
            "the samples' standard deviation; 0 passes through them (default: from the data)",
            check=partial(checks.number, least=0),
        ),
        Option(
            "length_scale",
            float,
            "the distance over which the field stays alike (default: from the data)",
            check=checks.positive,
        ),
    ),
    uses_frames=False,
)
def interpolate_samples(
    mesh: Any,
    points: ArrayLike,
    values: ArrayLike,
    noise: float | None = None,
    *,
    length_scale: float | None = None,
    period: float | None = None,
    symmetry: int = 1,
    name: str = "samples",
    store: bool = True,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> InterpolatedSamples:
    """Interpolate samples: a smooth field with a standard error, from values at scattered points.

    Distances are taken along the surface. Stores `<name>` and `<name>_error`.

    Args:
        points: (n, 3) positions on or near the surface.
        values: (n,) scalars or (n, 3) vectors, after any axis of steps. NaN marks a missing sample.
        noise: the standard deviation of a scalar, or of each component of a vector. With 0 the field passes
            through the samples. By default it is estimated, and `summary()` gives it as `field_noise`.
        length_scale: the distance over which the field's correlation falls to about a half, in the mesh's units.
        period: for a phase, the period with which it wraps round.
        symmetry: 2 if the vectors stand for lines, and 4 if for crosses.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.making import interpolating, placing

    call = Call(interpolate_samples, locals())
    given = placing.checked_samples(points, values, call.field_options)
    estimate, error, numbers = interpolating.interpolate(call.domain, given, noise, length_scale)
    return call.finish(InterpolatedSamples, {"estimate": estimate, "error": error}, numbers)
