"""Refine on the curved surface."""

from __future__ import annotations

from functools import partial
from typing import Any, Unpack

from mmf_plugin import checks
from mmf_plugin.filters.declaration import declare
from mmf_plugin.model.options import Option, SurfaceOptions


@declare(
    "Refine on the curved surface",
    command="refine",
    takes=None,
    gives="mesh",
    options=(
        Option(
            "times", int, "how often to cut each face in four", check=partial(checks.whole_number, least=0, most=12)
        ),
    ),
    uses_frames=False,
)
def refine(mesh: Any, times: int = 1, **surface_options: Unpack[SurfaceOptions]) -> Any:
    """Refine on the curved surface: cut each face in four, `times` over, and carry the attributes at high order.

    Returns a new mesh of the same kind; a `MeshSet` gets a new current layer. The given vertices keep their numbers,
    and face i becomes the faces from i * 4**times on. Creases stay sharp, and a watertight mesh stays so.
    No given vertex moves, unless you pass `fairing`.
    """
    from mmf_plugin.chaining.refining import refined
    from mmf_plugin.filters.call import Call

    return refined(Call(refine, locals()).curved_as_given, int(times))
