"""What a mesh file holds, and the checks that every reader makes before it allocates."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import MeshError, warn

Attributes: TypeAlias = dict[tuple[Location, str], NDArray[Any]]

MAX_ELEMENTS = 200_000_000
"""The most vertices, and the most faces, that a file may declare."""

BINARY_OVERHEAD = 6
TEXT_OVERHEAD = 20
"""Bytes of memory set aside for each byte that is read."""


@dataclass
class Contents:
    """Vertices (n, 3), faces (m, 3), and arrays with one row for each vertex or face."""

    vertices: Floats
    faces: Ints
    attributes: Attributes = field(default_factory=dict)

    def count(self, on: Location) -> int:
        """How many vertices or faces there are."""
        return len(self.vertices if on == "vertices" else self.faces)


def cut_short(what: str) -> MeshError:
    """The error for a file that ends before its header says it should."""
    return MeshError(f"it ends within {what}, so it is cut short or its header is wrong; copy or export it again")


def overlong() -> MeshError:
    """The error for a file that goes on after its header says it should end."""
    return MeshError("it holds more data than its header declares; export it again")


def declared(word: str | bytes, what: str) -> int:
    """A count from a header."""
    count = int(word)
    if not 0 <= count <= MAX_ELEMENTS:
        raise MeshError(
            f"its header declares {count:,} {what}, and the limit is {MAX_ELEMENTS:,}; "
            "export it again, decimated if it really is that large"
        )
    return count


def check_memory(needed: int) -> None:
    """Refuse to start on something that cannot fit in the memory that is free."""
    if needed > 50e6 and needed > (free := memory.available()):
        raise MeshError(
            f"it needs about {needed / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is free; "
            "decimate it, or use a larger machine"
        )


def decode(text: bytes) -> str:
    """UTF-8, or else the Windows encoding that older programs write."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def as_declared(values: NDArray[Any], dtype: DTypeLike, what: str) -> NDArray[Any]:
    """A native copy in the type that the header names. Text can hold numbers that the type cannot."""
    with np.errstate(all="ignore"):
        cast = values.astype(np.dtype(dtype).newbyteorder("="))
        if values.dtype.kind != "f" or (values.itemsize == cast.itemsize and cast.dtype.kind == "f"):
            return cast
        if cast.dtype.kind == "f":
            lost = np.isinf(cast) & np.isfinite(values)
        else:
            lost = (cast != values) | (np.abs(values) >= 2.0**53)
    if lost.any():
        raise MeshError(f"{what} is declared as {cast.dtype} but holds {values[lost][0]:g}; export it again")
    return cast


def check_last_number(text: bytes, indices_below: int | None = None) -> None:
    """Warn if text stops right after a digit, where a cut would leave a valid but wrong number.

    If the last number is an index that one more digit would put out of range, it is known to be whole.
    """
    if not text[-1:].isdigit() and not text.endswith(b"."):
        return
    last = text[-64:].split()[-1]
    if indices_below is not None and last.isdigit() and not 0 < 10 * int(last) < indices_below:
        return
    warn("the file does not end with a line break; if it was cut short, its last number is wrong")
