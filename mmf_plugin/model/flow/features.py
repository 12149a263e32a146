"""What is found in a flow. This module imports no compiled code, so that saving findings stays quick."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from mmf_plugin.arrays import Floats, Ints

PointKind = Literal["source", "sink", "saddle", "vortex", "defect"]


@dataclass(frozen=True, eq=False)
class CriticalPoint:
    """A place where a field has no direction."""

    position: Floats
    """On the curved surface."""
    face: int
    barycentric: Floats
    """The same place in the caller's numbering, as `Field.at` takes it."""
    index: float
    """How many times the field turns counter-clockwise on a counter-clockwise loop round the point.

    It is an `int` for vectors, and a multiple of 1/2 or 1/4 for a line or cross field.
    """
    kind: PointKind
    div: float
    curl: float
    """At the point; or the means over the faces round it, where the field has no derivative there."""
    strength: float
    """The integral of |field| along the path on which the point cancels. For a gradient, its scalar's persistence."""
    eigenvalues: np.ndarray = field(default_factory=lambda: np.full(2, np.nan))
    """(2,): those of the field's derivative, ascending. They are complex if the flow spirals."""
    directions: Floats = field(default_factory=lambda: np.full((2, 3), np.nan))
    """(2, 3): their unit eigenvectors, or NaN if they are not real. A saddle takes flow in along the first."""

    def __repr__(self) -> str:
        return f"<{self.kind} at {_written(self.position)}: index {self.index:g}, strength {self.strength:.3g}>"


class TrackPoints(list[CriticalPoint]):
    """The points of a track. As an array they are their (n, 3) positions, so they can be plotted as they are."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array([point.position for point in self], dtype)


@dataclass(frozen=True, eq=False)
class TrackEvent:
    """The birth or the death of a track, between two steps."""

    frame: float
    """When: 2.25 is a quarter of the way from step 2 to step 3."""
    position: Floats
    partners: tuple[int, ...]
    """The other tracks that begin or end here, by their places in the list. There are none at a boundary or a gap."""
    time: float
    """The same moment on the series' own times."""

    def __repr__(self) -> str:
        company = f"with track {', '.join(map(str, self.partners))}" if self.partners else "alone"
        return f"<event at frame {self.frame:.4g} and {_written(self.position)}, {company}>"


@dataclass(frozen=True, eq=False)
class Track:
    """One critical point through the steps of a series."""

    frames: Ints
    """The consecutive steps in which it exists."""
    points: TrackPoints
    """The point in each of them. Its kind may change, as from a sink to a vortex, but its index does not."""
    birth: TrackEvent | None
    """None if it exists in the first step of the series."""
    death: TrackEvent | None
    """None if it exists in the last."""
    times: Floats
    """The time of each of its steps."""

    @property
    def index(self) -> int:
        """The index of its points. For a rotor it is 1 if the phase grows counter-clockwise, and otherwise -1."""
        return int(self.points[0].index)

    @property
    def positions(self) -> Floats:
        """(n, 3): the positions of its points."""
        return np.array(self.points)

    @property
    def strength(self) -> float:
        """The greatest strength that it reaches."""
        return max(point.strength for point in self.points)

    def __repr__(self) -> str:
        kinds = " or ".join(dict.fromkeys(point.kind for point in self.points))
        span = f"frames {self.frames[0]} to {self.frames[-1]}"
        return f"<track of a {kinds}, {span}: index {self.index}, strength {self.strength:.3g}>"


class Pathline(np.ndarray):
    """The (n, 3) positions of a particle. What is cut from it, or computed from it, is a plain array.

    Attributes:
        times: the time of each position.
        ended: why it ends: its "time" was up, or it reached a "boundary" or a "gap".
    """

    times: Floats
    ended: str

    def __new__(cls, positions: Floats, times: Floats, ended: str) -> "Pathline":
        line = np.asarray(positions).view(cls)
        line.times, line.ended = times, ended
        return line

    def __array_finalize__(self, source: Any) -> None:
        vars(self).update(getattr(source, "__dict__", {}))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return Pathline, (np.asarray(self), self.times, self.ended)


def _written(position: Floats) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in position) + ")"
