"""Any array under any name, in formats that only hold columns of plain numbers under plain names.

Each attribute is stored as columns that other programs can read, and a note in the header gives back
its true name, type and shape. Files outlive releases: keys may be added to a note, but never changed.
"""

import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Location
from mmf_plugin.errors import MeshError

FORMAT_VERSION = 1
SIGNATURE = f"mmf format {FORMAT_VERSION}"


@dataclass(frozen=True)
class Note:
    """How to get one attribute back from the `width` columns that are stored under the name `stored`."""

    on: Location
    name: str
    dtype: str
    shape: list[int]
    stored: str
    width: int
    raw: bool
    """The columns are the bytes of the values, because the format has no type for them."""

    def __str__(self) -> str:
        """One word of ASCII that no reader takes for a keyword."""
        text = json.dumps(asdict(self), separators=(",", ":"))
        return text.replace(" ", r"\u0020").replace("end_header", r"end\u005fheader")

    @classmethod
    def parse(cls, text: str | bytes) -> "Note":
        """The inverse of `str`."""
        keys = json.loads(text)
        return cls(**{key.name: keys[key.name] for key in fields(cls)})

    def restore(self, columns: NDArray[Any]) -> NDArray[Any] | None:
        """The attribute, or None if another program has since changed the columns' type or number."""
        dtype, rows = np.dtype(self.dtype), len(columns)
        if columns.size != rows * self.width or dtype.hasobject:
            return None
        if self.raw:
            if columns.dtype != np.uint8:
                return None
            return np.ascontiguousarray(columns).view(dtype).reshape(rows, *self.shape)
        if dtype.kind not in "biuf":
            return None
        with np.errstate(all="ignore"):
            values = columns.astype(dtype)
            whole = np.array_equal(values, columns, equal_nan=True)
        return values.reshape(rows, *self.shape) if whole else None


def is_signature(line: str) -> bool:
    """Whether a header line says that this package wrote the file, in a format that it knows."""
    match = re.fullmatch(r"mmf format (\d+)", line.strip())
    if match and int(match[1]) > FORMAT_VERSION:
        raise MeshError(f"it was saved by a later release (format {match[1]}); upgrade mmf_plugin")
    return match is not None


def as_columns(values: NDArray[Any], *, has_int64: bool) -> tuple[NDArray[Any], bool]:
    """An attribute as (n, width) numbers of a type that the format has, and whether they are raw bytes."""
    columns = np.ascontiguousarray(values).reshape(len(values), math.prod(values.shape[1:]))
    kind, size = values.dtype.kind, values.itemsize
    raw = kind not in "biuf" or size > 8
    if kind == "b":
        columns = columns.astype(np.uint8)
    elif kind == "f" and size == 2:
        columns = columns.astype(np.float32)
    elif kind in "iu" and size == 8 and not has_int64:
        narrow = columns.astype(np.int32)
        raw = not np.array_equal(narrow, columns)
        columns = columns if raw else narrow
    return (columns.view(np.uint8) if raw else columns), raw


def plain_name(name: str) -> str:
    """The nearest name made of ASCII letters, digits and underscores that starts with a letter."""
    unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    plain = re.sub(r"\W+", "_", unaccented)[:64]
    return plain if plain[:1].isalpha() else f"a{plain}"


def claim(name: str, taken: set[str], spelled: Callable[[str], Iterable[str]] = lambda name: [name]) -> str:
    """`name`, or else `name_2`, `name_3` and so on: the first whose spellings are free, which it takes."""
    candidate, number = name, 1
    while not taken.isdisjoint(spelled(candidate)):
        number += 1
        candidate = f"{name}_{number}"
    taken.update(spelled(candidate))
    return candidate
