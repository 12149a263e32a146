"""Attributes' names: the prefix of a result, and the frames that a pattern stands for."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from itertools import takewhile
from typing import Any

_RESULT = re.compile(
    r".+_(div|curl|irrotational|incompressible|harmonic(_\w+)?|potential(_of_h)?|stream_function"
    r"|gradient|derivative|velocity|speed)"
)


def prefix(name: str | None, field: Any) -> str:
    """`name` if given; else the field's name, or what a series' names share, as a lower-case identifier."""
    if name is not None:
        if not isinstance(name, str) or not name or f"{name}_".startswith("mmf_"):
            raise ValueError(f"name must be some text that does not start with mmf_, not {name!r}")
        return name
    if isinstance(field, list | tuple) and all(isinstance(item, str) for item in field):
        shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*field, strict=False))
        field = "".join(letters[0] for letters in shared).rstrip("0123456789")
    if not isinstance(field, str):
        return "field"
    letters = "".join(c for c in unicodedata.normalize("NFKD", field) if not unicodedata.combining(c))
    identifier = re.sub(r"[^a-z0-9]+", "_", letters.lower()).strip("_")
    return identifier if re.match(r"(?!mmf(_|$))[a-z]", identifier) else f"field_{identifier}".rstrip("_")


def in_natural_order(names: Iterable[str]) -> list[str]:
    """Sorted so that t_2 comes before t_10, and t_0.25 before t_0.5."""

    def key(name: str) -> list[Any]:
        return [float(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+(?:\.\d+)?)", name))]

    return sorted(names, key=key)


def without_results(names: list[str], stored_twice: Collection[str]) -> list[str]:
    """Without what an earlier run stored on both vertices and faces, unless that is all there is."""
    return [name for name in names if not (name in stored_twice and _RESULT.fullmatch(name))] or names


def series(pattern: str, names: Iterable[str], stored_twice: Collection[str]) -> list[str]:
    """The frames that a pattern such as "wss_*" stands for."""
    return without_results(in_natural_order(name for name in names if fnmatchcase(name, pattern)), stored_twice)
