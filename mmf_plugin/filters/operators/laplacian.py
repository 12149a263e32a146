"""The Laplace-Beltrami operator, and its inverse."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output, standard_error
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import AUTO, Option, Radius, SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from mmf_plugin.arrays import Location
    from mmf_plugin.model.curved_mesh import CurvedMesh
    from mmf_plugin.model.fields import Field
    from mmf_plugin.model.quantity import Quantity
    from mmf_plugin.model.reading import Input


class Laplacian(Result):
    """The divergence of a scalar's gradient."""

    laplacian: Field = output("scalar", "Laplacian", signed=True, length_power=-2)
    laplacian_error: Field = standard_error("laplacian", "Standard error of the Laplacian", length_power=-2)


@declare("Laplacian", command="laplacian", takes="scalar", gives=Laplacian)
def laplacian(
    mesh: Any,
    scalar: Any,
    period: float | None = None,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    smoothing: Radius = AUTO,
    errors: bool = False,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> Laplacian:
    """Laplacian of a scalar, or of a phase that wraps with the given `period`. It is negative at a maximum.

    Stores `<name>_laplacian`, and with `errors` its standard error `<name>_laplacian_error`.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model import derivatives

    def compute(curved: CurvedMesh, given: Input) -> dict[str, Quantity]:
        return {"laplacian": derivatives.div_curl(curved, derivatives.gradient(curved, given.quantity))[0]}

    call = Call(laplacian, locals())
    return call.finish(Laplacian, call.apply(compute))


class PoissonSolution(Result):
    """The scalar that has a given Laplacian."""

    solution: Field = output("scalar", "Solution", length_power=2, contours=True)


@declare(
    "Solve Poisson's equation",
    command="poisson",
    takes="scalar",
    gives=PoissonSolution,
    options=(Option("fixed", str, "the vertex attribute with the solution's given values, and NaN elsewhere"),),
    uses_frames=False,
)
def solve_poisson(
    mesh: Any,
    source: Any,
    fixed: Any = None,
    *,
    on: Location | None = None,
    name: str | None = None,
    store: bool = True,
    times: ArrayLike | None = None,
    **surface_options: Unpack[SurfaceOptions],
) -> PoissonSolution:
    """Solve Poisson's equation: find the scalar whose Laplacian is `source`, which may be one number.

    Stores `<name>_solution`. Nothing flows through a boundary that is not fixed. On a piece with nothing fixed, the
    source's mean is removed, with a warning if that matters, and the solution has zero mean.

    Args:
        fixed: the solution at each vertex, NaN where it is free; or that attribute's name.
    """
    from numbers import Real

    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.solving import sources

    if isinstance(source, Real):
        level = float(source)
        source = lambda points: 0 * points[:, 0] + level  # noqa: E731
    call = Call(solve_poisson, locals() | {"smoothing": 0})  # solving smooths the source anyway
    held = sources.read_fixed(call.curved, fixed)
    solution, lost = sources.solution(call.input.quantity, held)
    sources.warn_of_imbalance(lost, call.domain.mesh.piece_count)
    members = call.apply(
        lambda _, given: {"solution": sources.solution(given.quantity, held)[0]}, {"solution": solution}
    )
    return call.finish(PoissonSolution, members, {"removed_mean_share": solution.per_step(lost)})
