"""Putting a result's attributes on the caller's mesh."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

from mmf_plugin.arrays import Location
from mmf_plugin.attributes.names import TIMES, Numbered, prefix
from mmf_plugin.attributes.outputs import Output
from mmf_plugin.attributes.record import Record
from mmf_plugin.errors import FieldError, listed, warn
from mmf_plugin.hosts import Host
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.results import Computed

Key = tuple[Location, str]


def store(computed: Computed, host: Host, inputs: Collection[str], named_by_caller: bool) -> None:
    """Write a result's attributes all at once, in place of those that they make stale.

    `inputs` are the attributes that the filter read.
    """
    arrays, record = _attributes(computed)
    if not arrays:
        return
    if clash := set(inputs) & set(record):
        raise FieldError(f"storing the result would replace its own input {min(clash)!r}; pass another name=")
    present = set(host.attribute_keys())
    if len(inputs) == 1 and not named_by_caller and not present.isdisjoint(arrays):
        _warn_of_namesakes(computed.prefix, inputs, present)
    stale = set(_stale(computed, host.results(), {name for _, name in present})) - set(inputs)
    host.write(arrays, remove=[key for key in present if key[1] in stale], results=record)


def keep_times(computed: Computed, host: Host) -> None:
    """Give a mesh that has no times those of a whole series, for when it is saved."""
    steps = computed.steps
    if steps is not None and len(steps) == len(steps.of_whole) and TIMES not in host.field_data():
        host.set_field_data(TIMES, steps.times_by_label())


def _attributes(computed: Computed) -> tuple[dict[Key, Any], Record]:
    """The arrays that a result stores, which are shared with it until a host copies them, and what each one is."""
    stored = computed.stored()
    Quantity.sample(stored.values())
    arrays: dict[Key, Any] = {}
    record: dict[str, Output] = {}
    for member, quantity in stored.items():
        output = computed.outputs[member]
        if output.kind == "as input" or quantity.symmetry > 1:
            output = replace(output, kind="line" if quantity.symmetry > 1 else quantity.kind)
        for step, name in enumerate(computed.names_of(member)):
            record[name] = output
            arrays["faces", name] = quantity.faces()[step]
            if quantity.on_vertices:
                arrays["vertices", name] = quantity.vertices()[step]
    for member, labels in computed.labels.items():
        name = computed.outputs[member].attribute(computed.prefix)
        record[name] = computed.outputs[member]
        arrays["faces", name] = labels
    return arrays, record


def _stale(computed: Computed, earlier: Record, present: set[str]) -> Iterator[str]:
    """What this filter stored before under the same prefix, unless it is the result of another step or attribute.

    So a rerun on some steps of a series leaves the others, whereas a shorter array leaves no steps of a longer one.
    """
    steps = computed.steps
    rerun: set[str | None] = {None} if steps is None else set(steps.labels)
    other_steps = frozenset() if steps is None else steps.of_whole
    other_fields = {prefix(None, name) for name in present}
    for output in computed.outputs.values():
        own = {name for name in present if name in earlier and earlier[name].member == output.member}
        ending = f"_{output.suffix}" if output.suffix else ""
        for label in [None, *Numbered(f"{computed.prefix}_", ending, ()).labels_among(own)]:
            name = output.attribute(computed.prefix, label)
            is_anothers = label in other_steps or (ending and name.removesuffix(ending) in other_fields)
            if name in own and (label in rerun or not is_anothers):
                yield name


def _warn_of_namesakes(name: str, inputs: Collection[str], present: set[Key]) -> None:
    """Names that differ only in case, accents or symbols give one prefix, such as "τ_wall" and "σ_wall"."""  # noqa: RUF002
    others = sorted({other for _, other in present if other not in inputs and prefix(None, other) == name})
    if others:
        warn(
            f"{listed([*map(repr, [*inputs, *others])])} all store their results as {name}_..., so these replace "
            "the earlier ones; pass name= to keep both",
            "namesakes",
        )
