"""What is found in a flow. This module imports no compiled code, so that saving findings stays quick."""

from dataclasses import dataclass
from typing import Literal

from mmf_plugin.arrays import Floats

PointKind = Literal["source", "sink", "saddle", "vortex"]


@dataclass(frozen=True, eq=False)
class CriticalPoint:
    """A place where a field has no direction."""

    position: Floats
    """On the curved surface."""
    face: int
    barycentric: Floats
    """The same place in the caller's numbering, as `Field.at` takes it."""
    index: int
    """How many times the field turns counter-clockwise on a counter-clockwise loop round the point."""
    kind: PointKind
    div: float
    curl: float
    """At the point; or the means over the faces round it, where the field has no derivative there."""
    strength: float
    """The integral of |field| along the path on which the point cancels. For a gradient, a difference in potential."""

    def __repr__(self) -> str:
        place = ", ".join(f"{x:.6g}" for x in self.position)
        return f"<{self.kind} at ({place}): index {self.index}, strength {self.strength:.3g}>"
