"""Attributes' names: the prefix of a result, and the steps that a pattern stands for."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from fnmatch import fnmatchcase
from itertools import count, takewhile
from typing import Any

from mmf_plugin.attributes.record import Record

# A number as programs print a time: 12, 0.25, 5e-05, and -0.5 where the minus cannot be a hyphen.
_NUMBER = re.compile(r"((?:(?<![^_= ])-)?\d+(?:\.\d+)?(?:[eE][-+]?\d{1,3})?)")
_SUFFIX = re.compile(r"_(?=[^\W\d_])")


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
