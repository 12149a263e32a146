"""Parts that are made on first use."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Part = TypeVar("Part")


class Once:
    """Each part is made by the first thread that needs it. Threads that need other parts do not wait for that."""

    def __init__(self) -> None:
        self._parts: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __call__(self, key: Hashable, make: Callable[[], Part]) -> Part:
        """The part with this key."""
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._parts:
                self._parts[key] = make()
            return self._parts[key]
