"""Refusing work that cannot fit in memory before allocating it, and making room."""

import ctypes
import sys
from collections.abc import Iterable
from math import comb
from typing import Any

import psutil
from numpy.typing import NDArray

from mmf_plugin.core.runtime import limits
from mmf_plugin.errors import MeshError

_ALWAYS_FREE = 100_000_000  # asking the system takes a tenth as long as filling this much
_share: int | None = None


def for_geometry(faces: int, degree: int) -> int:
    """Bytes at the peak of the surface's reconstruction."""
    return faces * (700 + 48 * comb(degree + 2, 2))


def for_field(faces: int, degree: int, columns: int) -> int:
    """Bytes for scalar polynomials, with room to work on them."""
    return faces * columns * (64 + 16 * comb(degree + 2, 2))


def for_differences(faces: int, degree: int) -> int:
    """Bytes for the weights of derivatives: two sets of three, and two indices, for each neighbour of each vertex."""
    rings = degree // 2 + 1
    return faces // 2 * 3 * rings * (rings + 1) * 56


def for_poisson(faces: int, degree: int, discontinuous: bool) -> int:
    """Bytes for the condensed matrix, one factorisation and the solver's vectors."""
    nodes = comb(degree + 2, 2)
    shared, interior = (3 * degree + 6, nodes) if discontinuous else (3 * degree, nodes - 3 * degree)
    return faces * (1200 + 8 * (comb(shared + 1, 2) + interior * (shared + interior) + 12 * shared))


def for_attributes(arrays: Iterable[NDArray[Any]], growth: float = 1) -> int:
    """Bytes for attributes whose rows multiply by `growth`: the new values, the host's copy, and room to make them."""
    return int(3 * growth * sum(values.size * max(values.itemsize, 8) for values in arrays))


def set_share(most: int | None) -> None:
    """Let this process hold at most so many bytes, as one of several workers; None for no such limit."""
    global _share
    _share = most


def available() -> int:
    """Bytes that this process can still use, allowing for its control group, its share and `ulimit -v`."""
    process = psutil.Process()
    used = process.memory_info()
    room = min(psutil.virtual_memory().available, limits.memory_room())
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room = min(room, limit - used.vms)
    if _share is not None:
        room = min(room, _share - used.rss)
    return int(room)


def give_back() -> None:
    """Return freed memory to the system. glibc keeps what lies between live arrays, and cannot put large ones there."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)


def check(needed: int, what: str, remedy: str) -> None:
    """Raise a `MeshError` unless `needed` bytes are free."""
    if needed > _ALWAYS_FREE and needed > (room := available()):
        raise MeshError(
            f"not enough memory for {what}: it needs about {needed / 1e9:,.1f} GB and {max(room, 0) / 1e9:,.1f} GB "
            f"is free. {remedy}{'' if _share is None else '; or run fewer jobs at once'}"
        )


def require(needed: int, what: str, faces: int, degree: int) -> None:
    """`check`, for work on the curved surface."""
    remedy = "Lower the order, decimate the mesh, or pass a time series one step at a time"
    check(needed, f"{what} on {faces:,} faces at order {degree}", remedy)
