"""The one patch on `pymeshlab.MeshSet` that `register` and `keeping_attributes` share.

Every built-in filter method calls `MeshSet.apply_filter`, and instances take no attributes, so a wrapper
on the class is the only way to add a filter or to see one run. It is removed when nobody needs it.
"""

import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import wraps
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

Watcher = Callable[[str, Mapping[str, Any]], AbstractContextManager[None]]
"""Given a built-in filter's name or title and its parameters, a context to run the filter in."""

_LOCK = threading.Lock()
_originals: dict[str, Callable[..., Any]] = {}
_added: dict[str, Callable[..., Any]] = {}
_watchers: dict[int, Watcher] = {}


def add_filters(filters: Mapping[str, Callable[..., Any]]) -> None:
    """Let `apply_filter` find these functions by name."""
    with _LOCK:
        _added.update(filters)
        _patch()


@contextmanager
def watching(ms: Any, watcher: Watcher) -> Iterator[None]:
    """Run every built-in filter that is applied to `ms` inside the watcher's context."""
    with _LOCK:
        _watchers[id(ms)] = watcher
        _patch()
    try:
        yield
    finally:
        with _LOCK:
            del _watchers[id(ms)]
            while _originals and not _watchers and not _added:
                setattr(_mesh_set(), *_originals.popitem())


def apply(ms: Any, filter_name: str, **parameters: object) -> None:
    """Run a built-in filter unwatched."""
    _originals.get("apply_filter", _mesh_set().apply_filter)(ms, filter_name, **parameters)


def filter_script(ms: Any) -> list[ElementTree.Element]:
    """The steps of the current filter script: those loaded last, then every filter applied since."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "script.mlx")
        ms.save_filter_script(str(path))
        text = path.read_bytes().decode(errors="replace")
    # PyMeshLab writes in the locale's encoding, and lets through control characters that XML forbids.
    return list(ElementTree.fromstring(re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", text)))


def _load_filter_script(ms: Any, steps: Iterable[ElementTree.Element]) -> None:
    script = ElementTree.Element("FilterScript")
    script.extend(steps)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "script.mlx")
        path.write_bytes(ElementTree.tostring(script))
        ms.load_filter_script(str(path))


def _mesh_set() -> Any:
    return sys.modules["pymeshlab"].MeshSet


def _patch() -> None:
    if _originals:
        return
    run_filter, run_script = _mesh_set().apply_filter, _mesh_set().apply_filter_script

    @wraps(run_filter)
    def apply_filter(self: Any, filter_name: str, **parameters: Any) -> Any:
        if filter_name in _added:
            return _added[filter_name](self, **parameters)
        if id(self) not in _watchers:
            return run_filter(self, filter_name, **parameters)
        with _watchers[id(self)](filter_name, parameters):
            return run_filter(self, filter_name, **parameters)

    @wraps(run_script)
    def apply_filter_script(self: Any) -> None:
        if id(self) not in _watchers:
            return run_script(self)
        steps = filter_script(self)
        try:
            for step in steps:  # one at a time, since C++ would run them all unseen
                with _watchers[id(self)](step.get("name", ""), {}):
                    _load_filter_script(self, [step])
                    run_script(self)
        finally:
            _load_filter_script(self, steps)

    _originals.update(apply_filter=run_filter, apply_filter_script=run_script)
    _mesh_set().apply_filter, _mesh_set().apply_filter_script = apply_filter, apply_filter_script
