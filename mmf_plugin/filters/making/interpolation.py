"""Interpolate samples."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin import checks
from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import Option, SurfaceOptions
from mmf_plugin.model.results import Computed, Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.model.fields import Field
    from mmf_plugin.model.making.interpolating import Map
    from mmf_plugin.model.surface import Surface


class InterpolatedSamples(Result):
    """A smooth field that was made from scattered samples, and how far to trust it.

    Attributes:
        outliers: a mask of the samples that were set aside, as they were given, after any axis of steps.
        blocks: the lines across which scalars jump, as (n, 3) arrays; for a series, a list of them for each step.
    """

    estimate: Field = output("as input", "Estimate", stored_as="")
    error: Field = output("scalar", "Standard error", error_of="estimate")
    """One standard error, in the samples' units. For a vector it is the RMS length of the error."""

    def __init__(self, computed: Computed, surface: Surface, made: Map) -> None:
        super().__init__(computed, surface)
        is_series = computed.steps is not None
        self.outliers = made.outliers.copy() if is_series else made.outliers[0].copy()
        self.blocks = made.lines if is_series else made.lines[0]
        self._made = made

    def marks(self, step: int) -> dict[str, Any]:
        """The outliers and the lines of block."""
        found = {"outliers": self._made.places[self._made.outliers[step]], "block": self._made.lines[step]}
        return {label: places for label, places in found.items() if len(places)}


def _one_or_many(option: str, value: Any) -> Any:
    """An array is checked beside the samples."""
    return value if hasattr(value, "__len__") and not isinstance(value, str) else checks.number(option, value, least=0)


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
            check=_one_or_many,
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
    noise: ArrayLike | None = None,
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

    Distances are taken along the surface. Outliers are set aside, and a jump that scalars show, such as a line of
    block, stays sharp. Stores `<name>` and `<name>_error`.

    Args:
        points: (n, 3) positions on or near the surface.
        values: (n,) scalars or (n, 3) vectors, after any axis of steps. NaN marks a missing sample.
        noise: the standard deviation of a scalar, or of each component of a vector: one number, or one for each sample.
            With 0 the field passes through a sample. By default it is the `field_noise` that is found.
        length_scale: the distance over which the field's correlation falls to about a half, in the mesh's units.
        period: for a phase, the period with which it wraps round.
        symmetry: 2 if the vectors stand for lines, and 4 if for crosses.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.making import interpolating, placing

    call = Call(interpolate_samples, locals())
    given = placing.checked_samples(points, values, noise, call.field_options)
    made = interpolating.interpolate(call.domain, given, length_scale)
    return call.finish(InterpolatedSamples, {"estimate": made.estimate, "error": made.error}, made.numbers, made=made)
