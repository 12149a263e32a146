"""Putting a result's attributes on the caller's mesh."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from mmf_plugin.arrays import Location
from mmf_plugin.attributes.names import prefix
from mmf_plugin.attributes.record import Record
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
    stale = [key for key in _earlier_results(computed, host.results(), present) if key[1] not in inputs]
    host.write(arrays, remove=stale, results=_described(computed))


def attribute_arrays(computed: Computed) -> dict[Key, Any]:
    """The arrays that a result stores. They are shared with it, and a host copies them."""
    stored = computed.stored()
    Quantity.sample(stored.values())
    arrays: dict[Key, Any] = {}
    for member, quantity in stored.items():
        output = computed.outputs[member]
        for step in range(quantity.step_count):
            name = output.attribute(computed.prefix, None if quantity.steps is None else str(step))
            arrays["faces", name] = quantity.faces()[step]
            if quantity.on_vertices:
                arrays["vertices", name] = quantity.vertices()[step]
    for member, labels in computed.labels.items():
        arrays["faces", computed.outputs[member].attribute(computed.prefix)] = labels
    return arrays


def _described(computed: Computed) -> Record:
    """What each stored attribute is."""
    record = {
        computed.outputs[member].attribute(computed.prefix): computed.outputs[member] for member in computed.labels
    }
    for member, quantity in computed.stored().items():
        output = computed.outputs[member]
        if output.kind == "as input":
            output = replace(output, kind="line" if quantity.symmetry > 1 else quantity.kind)
        labels = [None] if quantity.steps is None else map(str, range(quantity.steps))
        record |= {output.attribute(computed.prefix, label): output for label in labels}
    return record


def _earlier_results(computed: Computed, results: Record, present: set[Key]) -> Iterator[Key]:
    owners = {prefix(None, name) for _, name in present}
    is_series = any(quantity.steps is not None for quantity in computed.quantities.values())
    for on, name in present:
        if name in results and results[name].member in computed.outputs:
            owner = name.removesuffix(f"_{results[name].suffix}")
            is_step = re.fullmatch(re.escape(computed.prefix) + r"_\d+", owner)
            if (is_step and (is_series or owner not in owners)) or (
                owner == computed.prefix and not (is_series and owner in owners)
            ):
                yield on, name


def _warn_of_namesakes(name: str, inputs: Collection[str], present: set[Key]) -> None:
    """Names that differ only in case, accents or symbols give one prefix, such as "τ_wall" and "σ_wall"."""  # noqa: RUF002
    others = sorted({other for _, other in present if other not in inputs and prefix(None, other) == name})
    if others:
        warn(
            f"{listed([*map(repr, [*inputs, *others])])} all store their results as {name}_..., so these replace "
            "the earlier ones; pass name= to keep both"
        )
