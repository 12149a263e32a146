"""Eigenmodes of the Laplace-Beltrami operator."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import Option, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Floats, Location
    from mmf_plugin.model.fields import Field
    from mmf_plugin.model.results import Computed
    from mmf_plugin.model.solving.modes import Modes
    from mmf_plugin.model.surface import Surface


class Eigenmodes(Result):
    """The surface's own oscillations: laplacian(mode) = -eigenvalue * mode.

    Attributes:
        eigenvalues: ascending from 0, which is there once for each piece.
    """

    modes: Field = output("scalar", "Mode", signed=True, length_power=-1, stored_as="")
    """A series with a step for each mode. They are orthonormal in the integral over the surface."""

    def __init__(self, computed: Computed, surface: Surface, modes: Modes) -> None:
        super().__init__(computed, surface)
        self._modes = modes
        self.eigenvalues = modes.eigenvalues.copy()

    def coefficients(self, field: Any, *, on: Location | None = None) -> Floats:
        """The integral of a scalar times each mode, over the faces that have data. A series gives (steps, modes)."""
        from mmf_plugin.model import reading
        from mmf_plugin.model.options import FieldOptions

        options = FieldOptions(on=on, smoothing=0)
        scalar = reading.read(self._computed.curved, field, "scalar", options, fills_gaps=True).quantity
        return scalar.timed(self._modes.coefficients(scalar))

    def reconstruct(self, coefficients: ArrayLike) -> Field:
        """The sum of the first modes, each times its coefficient."""
        from mmf_plugin.model.fields import Field
        from mmf_plugin.model.values import real_numbers

        return Field(self._modes.combined(real_numbers(coefficients)))

    def _measures(self) -> dict[str, Any]:
        return {f"eigenvalue_{index}": value for index, value in enumerate(self._modes.eigenvalues)}


@declare(
    "Eigenmodes",
    command="modes",
    takes=None,
    gives=Eigenmodes,
    options=(Option("count", int, "how many modes (default 10)"),),
    uses_frames=False,
)
def eigenmodes(
    mesh: Any, count: int = 10, *, name: str = "mode", store: bool = True, **surface_options: Unpack[SurfaceOptions]
) -> Eigenmodes:
    """Eigenmodes: the lowest `count` modes of the Laplacian, with no flux through a boundary.

    Stores `mode_0`, `mode_1` and so on. Each lies on one piece, and is positive at the first vertex where it reaches
    half its greatest size. Modes that share an eigenvalue, as a sphere's do, are one basis of many.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.solving.modes import Modes

    call = Call(eigenmodes, locals())
    modes = Modes(call.domain, count)
    return call.finish(Eigenmodes, {"modes": modes.quantity}, modes=modes)
