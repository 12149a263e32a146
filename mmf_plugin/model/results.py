"""What the filters return. Each filter's own module has its subclass, which declares its outputs.

This module imports no numerics until a result is made, so that `mmf --help` stays quick.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy, deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from mmf_plugin.attributes.outputs import Output

if TYPE_CHECKING:
    from mmf_plugin.arrays import Ints
    from mmf_plugin.model.curved_mesh import CurvedMesh
    from mmf_plugin.model.fields import Field
    from mmf_plugin.model.quantity import Quantity
    from mmf_plugin.model.steps import Steps
    from mmf_plugin.model.surface import Surface


@dataclass(frozen=True)
class Computed:
    """The value under every `Result`: all that one call of a filter computed."""

    title: str
    curved: CurvedMesh
    prefix: str
    outputs: Mapping[str, Output]
    """All that the filter declares, by member, whether computed or not."""
    quantities: Mapping[str, Quantity]
    labels: Mapping[str, Ints]
    count: Callable[[], dict[str, Any]]
    """Works out the filter's own numbers for the summary."""

    @cached_property
    def numbers(self) -> dict[str, Any]:
        """The filter's own numbers. Some cost a pass over the surface, so they wait until they are asked for."""
        return self.count()

    def is_stored(self, member: str) -> bool:
        """Whether a member goes on the mesh. No host holds a tensor."""
        return self.outputs[member].stored and len(self.quantities[member].shape) < 2

    def stored(self) -> dict[str, Quantity]:
        """The quantities that go on the mesh, by member."""
        return {member: quantity for member, quantity in self.quantities.items() if self.is_stored(member)}

    @property
    def steps(self) -> Steps | None:
        """The time axis, which all the members share."""
        return next(iter(self.quantities.values())).steps

    def names_of(self, member: str) -> list[str]:
        """A member's attribute for each step, such as "w_5_curl"; or the only one, if it is steady."""
        labels = [None] if self.steps is None else self.steps.labels
        return [self.outputs[member].attribute(self.prefix, label) for label in labels]

    def by_attribute(self, *, stored: bool = True) -> dict[str, Quantity]:
        """The stored quantities, or else the others, by their attributes' names and one step at a time."""
        return {
            name: quantity if self.steps is None else quantity.during(step)
            for member, quantity in self.quantities.items()
            if self.is_stored(member) == stored
            for step, name in enumerate(self.names_of(member))
        }

    def rms(self) -> dict[str, Any]:
        """The root mean square of each stored quantity, or of each if none is stored, under its summary key."""
        from mmf_plugin.model.quantity import Quantity

        quantities = self.stored() or self.quantities
        Quantity.sample(quantities.values())
        return {
            f"rms_{self.outputs[member].suffix or member}": quantity.per_step(quantity.rms())
            for member, quantity in quantities.items()
        }


class Result:
    """Fields on a curved surface. Numbers are arrays, with one entry for each step, if the input had a time axis.

    Attributes:
        surface: the `Surface` that the fields are on.
        name: the prefix of the stored attributes.
        fields: the fields by their members' names.
    """

    def __init__(self, computed: Computed, surface: Surface) -> None:
        from mmf_plugin.model.fields import FaceLabels, Field

        self._computed = computed
        self.surface = surface
        self.name = computed.prefix
        self.fields = {member: Field(quantity) for member, quantity in computed.quantities.items()}
        vars(self).update(self.fields)
        vars(self).update({member: labels.copy().view(FaceLabels) for member, labels in computed.labels.items()})

    @property
    def attributes(self) -> dict[str, Field]:
        """Each stored attribute's name and its field. Step 5 of a series has the prefix `<name>_5`."""
        from mmf_plugin.model.fields import Field

        return {name: Field(quantity) for name, quantity in self._computed.by_attribute().items()}

    def summary(self) -> dict[str, Any]:
        """The main numbers, which the `MeshSet` methods return too."""
        curved = self._computed.curved
        numbers = self._measures() | {"order": curved.options.order, "lowered_vertices": curved.lowered_count}
        return {name: _plain(value) for name, value in numbers.items()}

    def marks(self, step: int) -> dict[str, Any]:
        """The places and lines that its figure shows in a step, by their labels, as `overlay=` takes them."""
        return {}

    def for_series(self, computed: Computed, surface: Surface, of_each: Callable[..., Any]) -> Self:
        """The result for a whole series, of which this is one step. `of_each(read)` stacks `read(step)`."""
        whole = type(self).__new__(type(self))
        Result.__init__(whole, computed, surface)
        return whole

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """What was computed never changes, and is shared. So is the mesh, which is not a part of the result."""
        other = copy(self)
        vars(other).update({name: deepcopy(value, memo) for name, value in vars(self).items() if name[0] != "_"})
        return other

    def __repr__(self) -> str:
        computed = self._computed
        lines = [f"{computed.title}: {self.name} on {computed.curved.description}"]
        lines += [f"  {name.replace('_', ' '):<23} {_text(_plain(value))}" for name, value in self._measures().items()]
        return "\n".join(lines)

    def _measures(self) -> dict[str, Any]:
        """What is printed. A subclass may choose other numbers than the RMS of each field."""
        return {**self._computed.rms(), **self._computed.numbers}


class VectorResult(Result):
    """The result of a filter that takes a vector field."""

    @property
    def normal_share(self) -> Any:
        """The share of the input's energy that was normal to the surface, and was removed."""
        return self._number("normal_share")

    def _number(self, name: str) -> Any:
        """One of the filter's numbers. A series' array is a copy, so editing it leaves the summary alone."""
        value = self._computed.numbers[name]
        return value.copy() if hasattr(value, "copy") else value


def computed_of(result: Result) -> Computed:
    """The value under a result, for the rest of the package."""
    return result._computed


def outputs_of(result_class: type[Result]) -> dict[str, Output]:
    """The outputs that a result's class declares, by member and in order."""
    members = {name: value for base in reversed(result_class.__mro__) for name, value in vars(base).items()}
    return {name: value for name, value in members.items() if isinstance(value, Output)}


def _plain(value: Any) -> Any:
    """A number or a list of them, with nothing of NumPy's left."""
    return value.tolist() if hasattr(value, "tolist") else value


def _text(value: Any) -> str:
    numbers = value if isinstance(value, list) else [value]
    if not all(isinstance(number, int | float) for number in numbers):
        return str(value)
    if min(numbers) == max(numbers) or len(numbers) == 1:
        return f"{numbers[0]:.6g}"
    return f"{min(numbers):.4g} to {max(numbers):.4g} over {len(numbers)} frames"
