"""What the filters need from a host library."""

import signal
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Location
from mmf_plugin.errors import FieldError, listed

Attributes: TypeAlias = Mapping[tuple[Location, str], NDArray[Any]]

BOOKKEEPING = "mmf_"


class Host(Protocol):
    """A mesh with named arrays on its vertices and faces."""

    def geometry(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The vertices and faces as they are now. The caller must not edit them."""

    def placement(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """The vertices, the faces, and the 4 x 4 matrix that the host has yet to apply to them."""

    def names(self, on: Location) -> list[str]:
        """The attributes' true names, without bookkeeping."""

    def read(self, name: str, on: Location) -> NDArray[Any]:
        """One attribute, or a `FieldError` if the host has corrupted it."""

    def write(self, attributes: Attributes) -> None:
        """Add or replace attributes, as copies: all of them or, on an error or Ctrl-C, none."""

    def move(self, vertices: NDArray[Any], attributes: Attributes) -> None:
        """Like `write`, and in the same step give the vertices new positions."""


def element_counts(vertices: NDArray[Any], faces: NDArray[Any]) -> dict[Location, int]:
    """How many rows an attribute has in each location."""
    return {"vertices": len(vertices), "faces": len(faces)}


def places(vertices: NDArray[Any], faces: NDArray[Any], on: Location) -> NDArray[Any]:
    """The vertices, or the centres of the flat faces."""
    return vertices if on == "vertices" else vertices[faces].mean(axis=1)


def unmasked(values: NDArray[Any]) -> NDArray[Any]:
    """A plain array, in which masked entries are NaN."""
    if np.ma.is_masked(values):
        return np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)
    return np.asarray(values)


def check_rows(attributes: Attributes, counts: Mapping[Location, int]) -> None:
    """Refuse attributes that do not have one row per element."""
    for (on, name), values in attributes.items():
        if np.shape(values)[:1] != (counts[on],):
            raise FieldError(f"{name!r} has shape {np.shape(values)}, but the mesh has {counts[on]:,} {on}")


def missing(name: str, on: Location, names: Collection[str]) -> FieldError:
    """The error for an attribute that does not exist."""
    return FieldError(f"there is no attribute {name!r} on the {on}; they have: {listed(names, 30) or 'none'}")


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends, so that it cannot leave a mesh half written."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])
