"""Helmholtz-Hodge decomposition."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, Unpack

from mmf_plugin.attributes.outputs import output, standard_error
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import Option, Radius, SurfaceOptions
from mmf_plugin.model.results import Computed, VectorResult

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.model.fields import Field
    from mmf_plugin.model.solving.decomposing import Parts
    from mmf_plugin.model.surface import Surface


BOUNDARIES = ("dirichlet", "tangential", "normal", "neumann", "wall", "natural")
GALERKINS = ("continuous", "discontinuous")
PARTS = ("irrotational", "incompressible", "harmonic")


class Decomposition(VectorResult):
    """field = grad u + J grad v + h."""

    irrotational: Field = output("vector", "Irrotational", is_part=True)
    incompressible: Field = output("vector", "Incompressible", is_part=True)
    harmonic: Field = output("vector", "Harmonic", is_part=True)
    potential: Field = output("scalar", "Potential u", signed=True, length_power=1, contours=True)
    stream_function: Field = output(
        "scalar", "Stream function v", signed=True, length_power=1, contours=True, follows_winding=True
    )
    harmonic_potential: Field = output(
        "scalar", "Potential U of h", signed=True, length_power=1, contours=True, stored_as="potential_of_h"
    )
    """U, whose gradient is closest to h."""
    harmonic_tangential: Field = output("vector", "Harmonic, tangential", only_with="five_term=True")
    """The part of h that circulates round holes and handles."""
    harmonic_normal: Field = output("vector", "Harmonic, normal", only_with="five_term=True")
    """The part of h that flows from one opening to another."""
    harmonic_central: Field = output("vector", "Harmonic, central", only_with="five_term=True")
    """The part of h that is both a gradient and a rotated gradient."""
    potential_error: Field = standard_error("potential", "Standard error of u", length_power=1)
    stream_function_error: Field = standard_error("stream_function", "Standard error of v", length_power=1)

    def __init__(self, computed: Computed, surface: Surface, parts: Parts) -> None:
        super().__init__(replace(computed, count=lambda: parts.shares() | computed.count()), surface)
        self._parts = parts
        self._of_each: Callable[..., Any] | None = None

    def for_series(self, computed: Computed, surface: Surface, of_each: Callable[..., Any]) -> Self:
        """The result for a whole series, of which this is one step."""
        whole = super().for_series(computed, surface, of_each)
        whole.total_energy = of_each(lambda step: step.total_energy)
        whole._of_each = of_each
        return whole

    @cached_property
    def total_energy(self) -> Any:
        """The integral of the tangent field's square over the faces that have data, to which the shares refer."""
        return self._parts.total_energy()

    @property
    def energy(self) -> dict[str, Any]:
        """Each of the three parts' share of the tangent field's energy."""
        return {part: self._number(part) for part in PARTS}

    @property
    def circulating_share(self) -> Any:
        """The share of the field's energy in h - grad U, which circulates and has no potential."""
        return self._number("circulating_share")

    def diagnostics(self) -> dict[str, Any]:
        """RMS values of what should vanish, the parts' worst overlap, and how the solver did.

        `residual` and `iterations` are those of the worst solve. `fallbacks` counts the solves whose iteration
        stalled, and which were done by factorising the whole matrix instead.
        """
        if self._of_each is not None:
            return self._of_each(Decomposition.diagnostics)
        return self._residues | self._parts.checks()

    @cached_property
    def _residues(self) -> dict[str, Any]:
        from mmf_plugin.model.solving.decomposing import residues

        return residues(self._computed.curved.calculus, self._computed.quantities)

    def _measures(self) -> dict[str, Any]:
        return dict(self._computed.numbers)


@declare(
    "Helmholtz-Hodge decomposition",
    command="hhd",
    takes="vector",
    gives=Decomposition,
    options=(
        Option("boundary", str, "boundary condition (default dirichlet)", BOUNDARIES),
        Option("openings", str, "the vertex mask of where flow may pass a wall"),
        Option("galerkin", str, "kind of elements (default continuous)", GALERKINS),
        Option("five_term", bool, "split the harmonic part in three"),
    ),
    headline=True,
)
def helmholtz_hodge_decomposition(
    mesh: Any,
    field: Any,
    *,
    boundary: str = "dirichlet",
    openings: Any = None,
    galerkin: str = "continuous",
    five_term: bool = False,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = None,
    normalize: bool = False,
    errors: bool = False,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> Decomposition:
    """Helmholtz-Hodge decomposition: field = grad u + J grad v + h, where J turns by 90 degrees.

    Stores `<name>_irrotational`, `_incompressible`, `_harmonic`, `_potential` (u), `_stream_function` (v)
    and `_potential_of_h` (U), and with `errors` the standard errors `_potential_error` and `_stream_function_error`.

    Args:
        boundary: "dirichlet" (u = v = 0), "tangential" (u free), "normal" (v free; for a regional map), "wall" (u
            free, v constant on each loop; for an ocean), "natural" (free-space potentials, on part of a plane or a
            sphere) or "neumann" (the paper's zero normal derivative). On a closed surface they agree. Under
            "dirichlet", a small hole that the field passes unchanged is no boundary; the summary counts `pinholes`.
        openings: with "wall", a mask of the vertices, or its name. Flow may pass each edge of the boundary that has
            both its ends marked: there u = 0 and v is free.
        galerkin: "continuous" or "discontinuous" elements.
        five_term: also split h into `harmonic_tangential`, `harmonic_normal` and `harmonic_central`.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.solving import outlets
    from mmf_plugin.model.solving.decomposing import Parts

    call = Call(helmholtz_hodge_decomposition, locals())
    if five_term and boundary != "dirichlet":
        raise ValueError(f'five_term does not apply to boundary="{boundary}": it splits the "dirichlet" h')
    given = call.input_while(lambda curved: curved.domain.poisson(galerkin))
    condition, pinholes = outlets.boundary_of(call.curved, given, boundary, openings, galerkin)
    parts = Parts(given, condition, galerkin, five_term, complete=store and not call.is_on_kept_surface)
    quantities = call.apply(lambda _, given: Parts(given, condition, galerkin, five_term).quantities, parts.quantities)
    return call.finish(Decomposition, quantities, {"pinholes": pinholes}, parts=parts)


def harmonic_basis(mesh: Any, **surface_options: Unpack[SurfaceOptions]) -> list[Field]:
    """Orthonormal fields, tangent to the boundary and free of div and curl, that span all such fields.

    Each piece of genus g has 2 g if it is closed, and 2 g + b - 1 if it has b boundary loops.
    """
    from mmf_plugin.filters.call import check_surface_keywords, curved_mesh_for
    from mmf_plugin.model.fields import Field
    from mmf_plugin.model.solving.decomposing import harmonic_fields

    check_surface_keywords(surface_options)
    return [Field(quantity) for quantity in harmonic_fields(curved_mesh_for(mesh, surface_options).domain)]
