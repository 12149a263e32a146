"""Any array under any name, in formats that only hold columns of plain numbers under plain names.

Each attribute is stored as columns that other programs can read, and a note in the header gives back
its true name, type and shape. Files outlive releases: keys may be added to a note, but never changed.
"""

import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Location
from mmf_plugin.errors import MeshError
from mmf_plugin.files.limits import check_memory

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
    columns: tuple[str, ...] = ()
    """The names of PLY properties, where they are not `stored` with the usual suffixes."""

    def __str__(self) -> str:
        return as_word({key: value for key, value in vars(self).items() if key != "columns" or value})

    @classmethod
    def of(cls, on: Location, name: str, values: NDArray[Any], stored: str, width: int, raw: bool) -> "Note":
        """The note that gives back `values`."""
        return cls(on, name, values.dtype.str, [*values.shape[1:]], stored, width, raw)

    @classmethod
    def parse(cls, text: str | bytes) -> "Note":
        """The inverse of `str`."""
        keys = json.loads(text)
        return cls(**{key.name: keys[key.name] for key in fields(cls) if key.name in keys})

    def restore(self, columns: NDArray[Any]) -> NDArray[Any] | None:
        """The attribute, or None if another program has since changed the columns' type or number."""
        dtype = np.dtype(self.dtype)
        rows = len(columns)
        if columns.size != rows * self.width or dtype.hasobject:
            return None
        if self.raw:
            if columns.dtype != np.uint8:
                return None
            return np.ascontiguousarray(columns).view(dtype).reshape(rows, *self.shape)
        if dtype.kind == columns.dtype.kind == "U":
            check_memory(columns.size * dtype.itemsize)
            return columns.astype(max(dtype, columns.dtype, key=lambda text: text.itemsize)).reshape(rows, *self.shape)
        if dtype.kind not in "biuf" or columns.dtype.kind not in "biuf":
            return None
        with np.errstate(all="ignore"):
            values = columns.astype(dtype)
            whole = np.array_equal(values, columns, equal_nan=True)
        return values.reshape(rows, *self.shape) if whole else None


def as_word(keys: dict[str, Any]) -> str:
    """JSON as one word of ASCII that no reader takes for a keyword."""
    text = json.dumps(keys, separators=(",", ":"))
    return text.replace(" ", r"\u0020").replace("end_header", r"end\u005fheader")


def is_signature(line: str) -> bool:
    """Whether a header line says that this package wrote the file, in a format that it knows."""
    match = re.fullmatch(r"mmf format (\d{1,9})", line.strip())
    if match and int(match[1]) > FORMAT_VERSION:
        raise MeshError(f"it was saved by a later release (format {match[1]}); upgrade mmf_plugin")
    return match is not None


def as_columns(values: NDArray[Any], *, all_integers: bool) -> tuple[NDArray[Any], bool]:
    """An attribute as (n, width) numbers of a type that the format has, and whether they are raw bytes.

    Without `all_integers` there are only bytes and 32-bit integers, which every reader of PLY knows.
    """
    columns = np.ascontiguousarray(values).reshape(len(values), math.prod(values.shape[1:]))
    kind = values.dtype.kind
    size = values.itemsize
    raw = kind not in "biuf" or size > 8
    if kind == "b":
        columns = columns.astype(np.uint8)
    elif kind in "iu" and size <= 2 and values.dtype != np.uint8 and not all_integers:
        columns = columns.astype(np.int32)
    elif kind == "f" and size == 2:
        columns = columns.astype(np.float32)
    elif kind in "iu" and size == 8 and not all_integers:
        narrow = columns.astype(np.int32)
        raw = not np.array_equal(narrow, columns)
        columns = columns if raw else narrow
    return (columns.view(np.uint8) if raw else columns), raw


def plain_name(name: str) -> str:
    """The nearest name made of ASCII letters, digits and underscores that starts with a letter."""
    unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    plain = re.sub(r"\W+", "_", unaccented)[:64]
    return plain if plain[:1].isalpha() else f"a{plain}"


class Names:
    """The names in use in one place. A name that is wanted again becomes `name_2`, then `name_3` and so on."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._last_number: dict[str, int] = {}  # so that n claims of one name take n steps, not n squared

    def claim(self, name: str, spelled: Callable[[str], Iterable[str]] = lambda name: [name]) -> str:
        """The first such name whose spellings are all free. They are then in use."""
        candidate = name
        while not self._taken.isdisjoint(spelled(candidate)):
            self._last_number[name] = self._last_number.get(name, 1) + 1
            candidate = f"{name}_{self._last_number[name]}"
        self._taken.update(spelled(candidate))
        return candidate

    def claim_all(self, names: Sequence[str]) -> bool:
        """Take these very names if all are free, and say whether they were."""
        are_free = self._taken.isdisjoint(names)
        if are_free:
            self._taken.update(names)
        return are_free


def distinct(names: Sequence[str]) -> list[str]:
    """The names with each repetition numbered. The first of each name keeps it."""
    free = set(names)
    in_use = Names(names)
    result = []
    for name in names:
        result.append(name if name in free else in_use.claim(name))
        free.discard(name)
    return result
