"""Compute LOCAL frames."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from mmf_plugin.attributes.outputs import output
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import SurfaceOptions
from mmf_plugin.model.results import Result

if TYPE_CHECKING:
    from mmf_plugin.arrays import Ints
    from mmf_plugin.model.curved_mesh import CurvedMesh
    from mmf_plugin.model.fields import FaceLabels, Field


class LocalFrames(Result):
    """Orthonormal frames, their divergences and their connection form."""

    e1: Field = output("vector", "e1", on_vertices=False)
    e2: Field = output("vector", "e2", on_vertices=False, follows_winding=True)
    e3: Field = output("vector", "e3", on_vertices=False, follows_winding=True)
    div_e1: Field = output("scalar", "div e1", on_vertices=False, signed=True, length_power=-1)
    div_e2: Field = output("scalar", "div e2", on_vertices=False, signed=True, length_power=-1, follows_winding=True)
    connection: Field = output("tensor", "Connection form", on_vertices=False, stored=False, length_power=-1)
    """(3, 2) at a point: omega^2_1, omega^3_1 and omega^3_2, each along e1 and e2."""
    choice: FaceLabels = output("label", "Choice of frame", on_vertices=False)
    """e1 follows 0: the edge from corner 0 to 1; 1: the edge to corner 2; 2: the median; -1: a meridian."""

    def _measures(self) -> dict[str, Any]:
        return {
            name: value for name, value in super()._measures().items() if name not in ("rms_e1", "rms_e2", "rms_e3")
        }


@declare("Compute LOCAL frames", command="frames", takes=None, gives=LocalFrames, headline=True)
def compute_local_frames(
    mesh: Any, *, name: str = "frame", store: bool = True, **surface_options: Unpack[SurfaceOptions]
) -> LocalFrames:
    """Compute LOCAL frames: in each face, the one of three orthonormal frames that turns least.

    Stores `frame_e1`, `frame_e2`, `frame_e3`, `frame_div_e1`, `frame_div_e2` and `frame_choice` on the faces.
    """
    from mmf_plugin.filters.call import Call
    from mmf_plugin.model.quantity import Quantity

    call = Call(compute_local_frames, locals())
    calculus = call.curved.calculus
    formulas = {
        "e1": lambda points: calculus.frames(points)[0],
        "e2": lambda points: calculus.frames(points)[1],
        "e3": lambda points: calculus.frames(points)[2],
        "div_e1": calculus.div_e1,
        "div_e2": calculus.div_e2,
        "connection": calculus.connection,
    }
    quantities = {member: Quantity(call.domain, formula, on_vertices=False) for member, formula in formulas.items()}
    return call.finish(LocalFrames, quantities, labels={"choice": _choice(call.curved)})


def _choice(curved: CurvedMesh) -> Ints:
    """Which candidate each of the caller's faces took, by the caller's order of its corners."""
    import numpy as np

    domain = curved.domain
    origin = domain.mesh.origin
    count = len(origin.faces)
    if curved.scheme.frames != "local":
        return np.full(count, -1)
    repaired, _ = domain.numbering.inward(np.arange(count), np.full((count, 3), 1 / 3))
    choice = domain.frame_choice[repaired]
    # Turning a face swapped its corners 1 and 2, and so the first two candidates.
    return np.where(origin.turned[repaired] & (choice < 2), 1 - choice, choice)
