"""Which figures can be drawn of a subject, and their names."""

from collections.abc import Sequence
from dataclasses import dataclass

from mmf_plugin.attributes.spellings import names_normals
from mmf_plugin.core.galerkin.hodge import PARTS
from mmf_plugin.errors import FieldError, listed
from mmf_plugin.viewer.subject import Subject

POTENTIALS = {"potential": "Potential u", "stream_function": "Stream function v", "potential_of_h": "Potential U of h"}
GROUPS = {
    "decomposition": (*PARTS, *POTENTIALS),
    "div_curl": ("div", "curl"),
    "conduction": ("velocity", "speed"),
    "wave": ("direction", "activation_time"),
    "frames": ("e1", "e2", "div_e1", "div_e2"),
}
"""The figures that show a filter's attributes together, by their suffixes, most telling first."""
_VECTORS = (*PARTS, "velocity", "direction", "e1", "e2")
_NOT_DATA = ("red", "green", "blue", "alpha", "stl", "centroid")


@dataclass(frozen=True)
class Offer:
    """A figure: one of `GROUPS` with its attributes' prefix, a single "quantity", "order" or "surface"."""

    kind: str
    name: str = ""
    members: tuple[str, ...] = ()


def offers(subject: Subject) -> dict[str, Offer]:
    """The figures by name. The first is the default, and single frames of a series come last."""
    quantities, found = subject.quantities, {}
    for kind, suffixes in GROUPS.items():
        for prefix in (name.removesuffix(f"_{suffixes[0]}") for name in reversed(quantities)):
            members = {f"{prefix}_{suffix}": suffix in _VECTORS for suffix in suffixes}
            if all(name in quantities and quantities[name].is_vector == vector for name, vector in members.items()):
                title = kind if kind in (prefix, f"{prefix}s") else f"{prefix}_{kind}"
                found[title] = Offer(kind, prefix, tuple(members))
    singles = sorted(
        quantities, key=lambda n: (not n.endswith(("_gradient", "_derivative")), not quantities[n].is_vector)
    )
    found |= {name: Offer("quantity", name, (name,)) for name in singles}
    found |= {kind: Offer(kind) for kind in ("surface", "order") if kind not in found}

    def rank(title: str) -> tuple[bool, ...]:
        first = (*found[title].members, "")[0]
        return first not in subject.computed, first in subject.in_series, names_normals(first) or first in _NOT_DATA

    return {title: found[title] for title in sorted(found, key=rank)}


def choose(subject: Subject, quantity: str | Sequence[str] | None) -> list[Offer]:
    """The figures with these names. An attribute's prefix may be left out."""
    available = offers(subject)
    if quantity is None:
        return [next(iter(available.values()))]
    names = list(quantity) if isinstance(quantity, list | tuple) else [quantity]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"quantity must be a name or a list of names, not {quantity!r}")
    return [_named(subject, available, str(name)) for name in names]


def _named(subject: Subject, available: dict[str, Offer], name: str) -> Offer:
    ending = "_" + name.replace("harmonic_potential", "potential_of_h")
    own = [] if subject.result is None else [subject.result.name + ending]
    for title in (*own, name):
        if title in available:
            return available[title]
    wholes = [title for title, offer in available.items() if subject.in_series.isdisjoint(offer.members)]
    matches = [title for title in wholes if title.endswith(ending)]
    matches = [title for title in matches if not title.endswith("_div_curl")] or matches
    if len(matches) != 1:
        raise FieldError(f"quantity={name!r} names no single figure; choose from {listed(matches or wholes, 40)}")
    return available[matches[0]]


def frame_count(subject: Subject, chosen: Sequence[Offer]) -> int:
    """The length of the longest series in these figures."""
    return max((subject.quantities[name].frames for offer in chosen for name in offer.members), default=1)
