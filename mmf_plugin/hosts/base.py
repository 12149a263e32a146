"""What the filters need from a host library."""

from collections.abc import Mapping
from typing import Any, Protocol

from numpy.typing import NDArray

from mmf_plugin.arrays import Location


class Host(Protocol):
    """A mesh with named arrays on its vertices and faces."""

    def geometry(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The vertices and faces as they are now. The caller must not edit them."""

    def names(self, on: Location) -> list[str]:
        """The attributes' true names, without bookkeeping."""

    def read(self, name: str, on: Location) -> NDArray[Any]:
        """One attribute, or a `FieldError` if the host has corrupted it."""

    def write(self, attributes: Mapping[tuple[Location, str], NDArray[Any]]) -> None:
        """Add or replace attributes: all of them or, on an error or Ctrl-C, none."""
