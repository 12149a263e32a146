"""The check that keeps an outsized file from taking all of the memory, and the errors for one of the wrong length."""

from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import MeshError

BINARY_OVERHEAD = 6
TEXT_OVERHEAD = 20
"""Bytes of memory set aside for each byte that is read."""


def check_memory(needed: int) -> None:
    """Refuse to start on something that cannot fit in the memory that is free."""
    memory.check(needed, "the file", "Decimate it, or use a larger machine")


def cut_short(what: str) -> MeshError:
    """The error for a file that ends before its header says it should."""
    return MeshError(f"it ends within {what}, so it is cut short or its header is wrong; copy or export it again")


def overlong() -> MeshError:
    """The error for a file that goes on after its header says it should end."""
    return MeshError("it holds more data than its header declares; export it again")
