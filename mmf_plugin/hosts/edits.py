"""How a host reports an edit of its meshes, in words that do not depend on the library."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Generic, TypeVar

AnyHost = TypeVar("AnyHost")


class Edit(Enum):
    """What is known of an edit beyond what the geometry shows."""

    REMESHING = auto()
    """Every new element belongs on the old surface."""
    SUBDIVISION = auto()
    """The same, but if the shape changes, as in Loop's scheme, then that is its purpose."""
    FILLING = auto()
    """No new element belongs on the old surface."""
    CUTTING = auto()
    """A new element lies in an old face, or else on new surface, such as a cap."""
    COMBINING = auto()
    """The same with several meshes, as in a Boolean or a sum."""
    MOTION = auto()
    """Each vertex moves, even if it lands where another one was."""
    SMOOTHING = auto()
    """Vertices move, but the material does not go with them."""
    MERGING = auto()
    """Faces survive although their corners shift."""
    REPAIR = auto()
    """Attributes may be wiped although the geometry is unchanged."""
    EXACT = auto()
    """The library carries the attributes itself, and exactly."""
    UNSEEN = auto()
    """The mesh changed between two reported edits. It may have been remeshed and given new values."""
    OTHER = auto()


CUTS = (Edit.CUTTING, Edit.COMBINING)


@dataclass
class Operation(Generic[AnyHost]):
    """One call of a library's filter or method."""

    edit: Edit
    touched: list[AnyHost]
    """The meshes that it may change or delete."""
    sources: list[AnyHost]
    """The meshes whose attributes a new mesh inherits. An operand that is not followed is only here."""
    adds_results: bool = False
    """Whether the attributes on a new mesh are the call's own results, rather than stale or rough copies."""
    made: list[AnyHost] = field(default_factory=list)
    """The new meshes, which the host fills in once the call has run."""


Observer = Callable[[Operation[AnyHost]], AbstractContextManager[None]]
"""Given an operation that is about to run, a context to run it in."""
