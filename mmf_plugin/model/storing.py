"""Putting a result's attributes on the caller's mesh."""

from collections.abc import Collection, Iterator
from itertools import count, takewhile
from typing import Any

from mmf_plugin.arrays import Location
from mmf_plugin.attributes.names import prefix
from mmf_plugin.attributes.outputs import Output, recognised
from mmf_plugin.errors import FieldError, listed, warn
from mmf_plugin.hosts import Host
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.results import Computed

Key = tuple[Location, str]


def store(computed: Computed, host: Host, inputs: Collection[str], named_by_caller: bool) -> None:
    """Write a result's attributes all at once, in place of everything that an earlier run left under its prefix.

    `inputs` are the attributes that the filter read.
    """
    arrays = attribute_arrays(computed)
    if not arrays:
        return
    if clash := set(inputs) & {name for _, name in arrays}:
        raise FieldError(f"storing the result would replace its own input {min(clash)!r}; pass another name=")
    present = set(host.attribute_keys())
    if len(inputs) == 1 and not named_by_caller and not present.isdisjoint(arrays):
        _warn_of_namesakes(computed.prefix, inputs, present)
    stale = [key for key in _earlier_results(computed, present) if key not in arrays and key[1] not in inputs]
    host.write(arrays, remove=stale)


def attribute_arrays(computed: Computed) -> dict[Key, Any]:
    """The arrays that a result stores. They are shared with it, and a host copies them."""
    stored = computed.stored()
    Quantity.sample(stored.values())
    arrays: dict[Key, Any] = {}
    for member, quantity in stored.items():
        output = computed.outputs[member]
        for step in range(quantity.step_count):
            name = output.attribute(computed.prefix, None if quantity.steps is None else step)
            arrays["faces", name] = quantity.faces()[step]
            if quantity.on_vertices:
                arrays["vertices", name] = quantity.vertices()[step]
    for member, labels in computed.labels.items():
        arrays["faces", computed.outputs[member].attribute(computed.prefix)] = labels
    return arrays


def _earlier_results(computed: Computed, present: set[Key]) -> Iterator[Key]:
    """What this filter stored before under the same prefix: more steps, or outputs that were not asked for now.

    "w_0_div" may be the result of an attribute "w_0" and not a step of "w", and "w_div" that of an attribute "w".
    So a steady run and a series leave each other's results alone while such an attribute exists.
    """
    is_series = any(quantity.steps is not None for quantity in computed.quantities.values())
    outputs = [output for output in computed.outputs.values() if output.stored]

    def results(step: int | None) -> list[Key]:
        return [key for output in outputs for key in _keys_of(output, computed.prefix, step, present)]

    def is_an_attributes(name: str) -> bool:
        return any(prefix(None, other) == name for _, other in present)

    if (steady := results(None)) and not (is_series and is_an_attributes(computed.prefix)):
        yield from steady
    if results(0) and (is_series or not is_an_attributes(f"{computed.prefix}_0")):
        for keys in takewhile(bool, map(results, count())):
            yield from keys


def _keys_of(output: Output, name: str, step: int | None, present: set[Key]) -> list[Key]:
    """Where an output is stored, if it is there and is not a user's array of the same name."""
    attribute = output.attribute(name, step)
    keys = [(on, attribute) for on in output.locations]
    is_ours = recognised(attribute, present) if output.suffix else present.issuperset(keys)
    return keys if is_ours else []


def _warn_of_namesakes(name: str, inputs: Collection[str], present: set[Key]) -> None:
    """Names that differ only in case, accents or symbols give one prefix, such as "τ_wall" and "σ_wall"."""  # noqa: RUF002
    others = sorted({other for _, other in present if other not in inputs and prefix(None, other) == name})
    if others:
        warn(
            f"{listed([*map(repr, [*inputs, *others])])} all store their results as {name}_..., so these replace "
            "the earlier ones; pass name= to keep both"
        )
