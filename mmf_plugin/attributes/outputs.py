"""What the filters' outputs are.

Each filter declares its outputs once, on its result class. Storing, saving, chaining and drawing all follow from
those declarations. This module imports no numerics.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NoReturn

if TYPE_CHECKING:
    from mmf_plugin.arrays import Location

ValueKind = Literal["scalar", "vector", "line", "tensor", "label", "as input"]
"""A line is a direction with no sign, a label an integer for each face, and "as input" whatever the filter took."""


@dataclass
class Output:
    """One member of a result. It stands in the result's class as `div: Field = output("scalar", "Divergence")`."""

    kind: ValueKind
    title: str
    signed: bool = False
    """Whether zero is the middle of its range."""
    length_power: int = 0
    """Enlarging the mesh s times, with the input's values as they are, multiplies it by s ** length_power."""
    follows_winding: bool = False
    """Whether it changes when the faces are reversed."""
    stored_as: str | None = None
    """What follows the prefix in its attribute's name, if not the member's own name. "" is the prefix alone."""
    stored: bool = True
    on_vertices: bool = True
    """False for what jumps between faces by its nature, and so exists on the faces only."""
    only_with: str | None = None
    """The keyword that asks for it, such as "errors=True", if it is not always there."""
    error_of: str | None = None
    """The member whose standard error it is."""
    contours: bool = False
    """Whether its level lines mean something, as a potential's and a time's do."""
    input_power: int = 1
    """Multiplying the input by s multiplies it by s ** input_power: -1 for a speed from times, 0 for a direction."""
    is_part: bool = False
    """Whether it is one of the parts that sum to the input. The summary has its share of the energy by its name."""
    length_of: str | None = None
    """The vector member whose length it is."""
    is_tangent: bool = False
    """Whether it is a unit tangent that is smooth enough to be the first axis of a mesh's frames, as in a GLB file."""
    member: str = ""

    def __set_name__(self, owner: type, member: str) -> None:
        self.member = member

    def __get__(self, result: object, owner: type | None = None) -> NoReturn:
        """A result holds its fields itself, so this is reached only for one that was not computed."""
        remedy = f"; pass {self.only_with}" if self.only_with else ""
        raise AttributeError(f"this result has no {self.member}{remedy}")

    @property
    def suffix(self) -> str:
        """What follows the prefix in its attribute's name."""
        return self.member if self.stored_as is None else self.stored_as

    @property
    def locations(self) -> tuple[Location, ...]:
        """Where it is stored."""
        return ("vertices", "faces") if self.on_vertices else ("faces",)

    def attribute(self, prefix: str, step: str | None = None) -> str:
        """Its attribute's name, such as "wind_div", or "wind_3_div" for the step with the label "3"."""
        return "_".join(part for part in (prefix, step, self.suffix) if part)


def output(kind: ValueKind, title: str, **properties: Any) -> Any:
    """An `Output`, typed so that a result's class can annotate the member as the `Field` that it will be."""
    return Output(kind, title, **properties)


def standard_error(of: str, title: str, length_power: int, input_power: int = 1) -> Any:
    """The output that `errors=True` adds beside the member `of`."""
    return Output(
        "scalar", title, length_power=length_power, input_power=input_power, only_with="errors=True", error_of=of
    )
