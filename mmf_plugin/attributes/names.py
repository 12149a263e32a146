"""Attributes' names: the prefix of a result, and the steps that a pattern stands for."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fnmatch import fnmatchcase
from itertools import count, takewhile
from typing import Any, NamedTuple

from mmf_plugin.attributes.record import Record

# A number as programs print a time: 12, 0.25, 5e-05, and -0.5 where the minus cannot be a hyphen.
_NUMBER = re.compile(r"((?:(?<![^_= ])-)?\d+(?:\.\d+)?(?:[eE][-+]?\d{1,3})?)")
_SUFFIX = re.compile(r"_(?=[^\W\d_])")

_NUMBER_OF_A_STEP = re.compile(rf"_{_NUMBER.pattern}(?=_|$)")

TIMES = "times"
"""The field data that holds the time of each step."""
POSITION = "position"
"""The series of vertex attributes that holds the vertices of a mesh that moves."""


class Numbered(NamedTuple):
    """Names that differ in one number: what stands before it, what after it, and the number as each writes it."""

    before: str
    after: str
    labels: tuple[str, ...]

    def labels_among(self, names: Iterable[str]) -> list[str]:
        """The numbers of all the names that are made alike, in ascending order."""
        pattern = re.compile(re.escape(self.before) + _NUMBER.pattern + re.escape(self.after))
        return sorted({match[1] for name in names if (match := pattern.fullmatch(name))}, key=Decimal)


def numbered(names: Sequence[str]) -> Numbered | None:
    """How some names are numbered, if they are. A single name is numbered by its last number."""
    pieces = [_NUMBER.split(name) for name in names]  # text, number, text, ...
    first = pieces[0]
    for at in range(len(first) - 2, 0, -2):
        if all(other[:at] == first[:at] and other[at + 1 :] == first[at + 1 :] for other in pieces):
            labels = tuple(other[at] for other in pieces if len(other) > at)
            if len(set(map(Decimal, labels))) == len(names):
                return Numbered("".join(first[:at]), "".join(first[at + 1 :]), labels)
    return None


def numbered_groups(names: Iterable[str]) -> dict[tuple[str, str], dict[float, str]]:
    """Names such as "w_5_curl" by what stands before and after each number, ("w", "_curl"), and then by the number."""
    groups: dict[tuple[str, str], dict[float, str]] = {}
    for name in names:
        for number, around in step_numbers(name):
            groups.setdefault(around, {})[number] = name
    return {key: dict(sorted(members.items())) for key, members in groups.items()}


def step_numbers(name: str) -> list[tuple[float, tuple[str, str]]]:
    """Each number in a name that could be that of a step, with what stands before and after it."""
    return [(float(at[1]), (name[: at.start()], name[at.end() :])) for at in _NUMBER_OF_A_STEP.finditer(name)]


def positions_among(names: Iterable[str]) -> dict[float, str]:
    """`position_0`, `position_1` and so on by their numbers, if there are several."""
    found = numbered_groups(name for name in names if name.startswith(POSITION)).get((POSITION, ""), {})
    return found if len(found) > 1 else {}


def prefix(name: str | None, field: Any) -> str:
    """`name` if given; else the field's name, or what a series' names share, as a lower-case identifier."""
    if name is not None:
        if not isinstance(name, str) or not name or f"{name}_".startswith("mmf_"):
            raise ValueError(f"name must be some text that does not start with mmf_, not {name!r}")
        return name
    if isinstance(field, list | tuple) and field and all(isinstance(item, str) for item in field):
        steps = numbered(field)
        field = f"{steps.before}_{steps.after}" if steps else _shared_start(field).rstrip("0123456789")
    if not isinstance(field, str):
        return "field"
    letters = "".join(c for c in unicodedata.normalize("NFKD", field) if not unicodedata.combining(c))
    identifier = re.sub(r"[^a-z0-9]+", "_", letters.lower()).strip("_")
    return identifier if re.match(r"(?!mmf(_|$))[a-z]", identifier) else f"field_{identifier}".rstrip("_")


def _shared_start(names: Sequence[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in shared)


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Sorted so that t_2 comes before t_10, t_0.25 before t_0.5, and t_5e-05 before t_0.0001."""

    def key(name: str) -> list[Any]:
        parts = _NUMBER.split(name)  # text, number, text, ...
        return [Decimal(part) if k % 2 else part for k, part in enumerate(parts)]

    return sorted(sorted(names), key=key)


def numbered_series(names: Iterable[str]) -> dict[str, list[str]]:
    """The series among some names, as `load` numbers them: {"w": ["w_0", "w_1"]}."""
    present = set(names)
    stems = (name.removesuffix("_0") for name in sorted(present) if name.endswith("_0"))
    return {stem: list(takewhile(present.__contains__, (f"{stem}_{k}" for k in count()))) for stem in stems}


def without_results(names: list[str], results: Record) -> list[str]:
    """Without what a filter derived from other fields, unless that is all there is. An estimate is data itself."""
    return [name for name in names if name not in results or not results[name].suffix] or names


def series(pattern: str, names: Iterable[str], results: Record) -> list[str]:
    """The steps that a pattern such as "wss_*" stands for, in order.

    "wss_3_error" beside "wss_3" says something about that step, and is not another.
    """
    matches = without_results(in_natural_order(name for name in names if fnmatchcase(name, pattern)), results)
    numbered = {name for name in matches if name[-1:].isdigit()}
    return [name for name in matches if not any(name[: end.start()] in numbered for end in _SUFFIX.finditer(name))]
