"""The heat flow as a filter, and the energy that it leaves at each scale."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, Unpack

from mmf_plugin import checks
from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.filters.decomposition import BOUNDARIES
from mmf_plugin.model.options import Option, SurfaceOptions
from mmf_plugin.model.results import Result, VectorResult

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Floats, Location
    from mmf_plugin.model.curved_mesh import CurvedMesh
    from mmf_plugin.model.fields import Field
    from mmf_plugin.model.quantity import Quantity
    from mmf_plugin.model.reading import Input
    from mmf_plugin.model.results import Computed
    from mmf_plugin.model.surface import Surface


class Diffused(Result):
    """A field after a Gaussian filter."""

    diffused: Field = output("as input", "Diffused")


@declare(
    "Diffuse",
    command="diffuse",
    takes="scalar or vector",
    gives=Diffused,
    options=(Option("fwhm", float, "the Gaussian's full width at half maximum, in mesh units", check=checks.positive),),
    uses_frames=False,
)
def diffuse(
    mesh: Any,
    field: Any,
    fwhm: float | None = None,
    *,
    period: float | None = None,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> Diffused:
    """Diffuse a scalar, a phase or a tangent field: a Gaussian filter along the surface, of a width that you give.

    Stores `<name>_diffused`. Nothing of a scalar crosses a boundary or a gap, so its integral is kept.

    Args:
        fwhm: the full width at half maximum, in the mesh's units. It must be given.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.solving import diffusing

    def compute(_: CurvedMesh, given: Input) -> dict[str, Quantity]:
        window = given.quantity.sampled().window if given.quantity.period else 0.0
        return {"diffused": diffusing.diffused(given.quantity, width, window)}

    call = Call(diffuse, locals() | {"smoothing": 0})
    width = checks.positive("fwhm", fwhm)
    return call.finish(Diffused, call.apply(compute), {"fwhm": width})


class Spectrum(VectorResult):
    """How much of a vector field's energy lies above each scale. A series' arrays start with an axis of steps.

    Attributes:
        scales: the full widths at half maximum.
        irrotational: the integral of |grad u|^2, after u has been diffused by each scale.
        incompressible: the same for the stream function v.
    """

    potential: Field = output("scalar", "Potential", signed=True, length_power=1, stored=False, contours=True)
    stream_function: Field = output(
        "scalar", "Stream function", signed=True, length_power=1, follows_winding=True, stored=False, contours=True
    )

    def __init__(self, computed: Computed, surface: Surface, scales: Floats, energies: list[Floats]) -> None:
        super().__init__(computed, surface)
        self.scales = scales
        self.irrotational, self.incompressible = energies

    def for_series(self, computed: Computed, surface: Surface, of_each: Callable[..., Any]) -> Self:
        """The result for a whole series, of which this is one step."""
        whole = super().for_series(computed, surface, of_each)
        whole.scales = self.scales
        whole.irrotational = of_each(lambda step: step.irrotational)
        whole.incompressible = of_each(lambda step: step.incompressible)
        return whole

    def _measures(self) -> dict[str, Any]:
        parts = {"irrotational": self.irrotational.T, "incompressible": self.incompressible.T}
        return {
            f"{part}_above_{scale:.6g}": energy
            for part, energies in parts.items()
            for scale, energy in zip(self.scales, energies, strict=True)
        } | self._computed.numbers


@declare(
    "Energy spectrum",
    command="spectrum",
    takes="vector",
    gives=Spectrum,
    options=(
        Option("scales", str, "full widths at half maximum, such as 0,100,500 (default: doubling from an edge)"),
        Option("boundary", str, "boundary condition (default dirichlet)", BOUNDARIES),
        Option("openings", str, "the vertex mask of where flow may pass a wall"),
    ),
    uses_frames=False,
)
def energy_spectrum(
    mesh: Any,
    field: Any,
    scales: ArrayLike | None = None,
    *,
    boundary: str = "dirichlet",
    openings: Any = None,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> Spectrum:
    """Energy spectrum: what is left of the irrotational and the incompressible energy above each scale.

    It stores nothing. The harmonic part has no scale, and is in neither.

    Args:
        scales: full widths at half maximum, in the mesh's units; 0 gives a part's whole energy. By default they are 0
            and then double from the mean edge up to the root of the area.
        boundary: as for `helmholtz_hodge_decomposition`, and so is `openings`. Each potential keeps its condition
            as it diffuses.
    """
    import numpy as np

    from mmf_plugin.core.curved.points import polynomial
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.solving import diffusing, outlets

    call = Call(energy_spectrum, locals() | {"smoothing": 0})  # noise is energy at small scales
    if scales is None:
        widths = diffusing.usual_scales((call.curved.rest or call.domain).mesh)
    else:
        widths = np.array([checks.number("each scale", scale, 0) for scale in checks.numbers("scales", scales)])
    vectors = call.input.quantity
    condition, pinholes = outlets.boundary_of(call.curved, call.input, boundary, openings, "continuous")
    potentials, energies = diffusing.spectrum(vectors, widths, condition)
    u, v = (vectors.like(polynomial(nodes)).but(continuous=True) for nodes in potentials)
    return call.finish(
        Spectrum,
        {"potential": u, "stream_function": v},
        {"pinholes": pinholes},
        scales=widths,
        energies=[vectors.timed(part) for part in energies],
    )
