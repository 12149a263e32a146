"""Wrappers on a library's classes and modules, which stay for as long as anyone needs them.

The class is patched, and never the instance: PyMeshLab's and pyvista's instances take no new attributes, and a
Trimesh with a function among its attributes cannot be pickled.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from typing import Any

Method = Callable[..., Any]


@dataclass
class _Replaced:
    original: Method
    own_entry: object
    """What the owner's dict held."""
    users: int = 0


_patches: dict[tuple[object, str], _Replaced] = {}
_LOCK = threading.Lock()


def patch(owner: object, name: str, wrap: Callable[[Method], Method]) -> None:
    """Replace one of the owner's own methods by `wrap(method)`. A method that is patched already keeps its wrapper."""
    with _LOCK:
        if (owner, name) not in _patches:
            original = unpatched(owner, name)
            _patches[owner, name] = _Replaced(original, vars(owner)[name])
            setattr(owner, name, wraps(original)(wrap(original)))
        _patches[owner, name].users += 1


@contextmanager
def patched(owner: object, name: str, wrap: Callable[[Method], Method]) -> Iterator[None]:
    """Like `patch`, but the last user to leave puts the method back."""
    patch(owner, name, wrap)
    try:
        yield
    finally:
        with _LOCK:
            entry = _patches[owner, name]
            entry.users -= 1
            if not entry.users:
                setattr(owner, name, entry.own_entry)
                del _patches[owner, name]


def unpatched(owner: object, name: str) -> Method:
    """The library's own method."""
    entry = _patches.get((owner, name))
    return getattr(owner, name) if entry is None else entry.original
