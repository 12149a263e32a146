"""Watch the methods of a mesh that is a plain Python object, as trimesh's and pyvista's are."""

import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from mmf_plugin.hosts.base import Host
from mmf_plugin.hosts.edits import Edit, Observer, Operation
from mmf_plugin.hosts.patching import Method, patched

_watches: dict[int, "_Watch"] = {}
"""The watch on each mesh, by the mesh's id. A mesh is taken out when it is freed."""


@contextmanager
def watching_methods(
    mesh: Any, edits: Mapping[str, Edit], host_of: Callable[[Any], Host | None], observer: Observer[Host]
) -> Iterator[None]:
    """Report calls of the methods in `edits`, on a mesh and on every mesh that those calls return.

    `host_of` gives None for a returned object that is no mesh.
    """
    with ExitStack() as cleanup:
        _Watch(edits, host_of, observer, cleanup).add(mesh)
        yield


class _Watch:
    """The meshes that report to one observer."""

    def __init__(
        self,
        edits: Mapping[str, Edit],
        host_of: Callable[[Any], Host | None],
        observer: Observer[Host],
        cleanup: ExitStack,
    ) -> None:
        self._edits = edits
        self._host_of = host_of
        self._observer = observer
        self._cleanup = cleanup
        self._classes: set[type] = set()
        self._busy: set[int] = set()

    def add(self, mesh: Any) -> None:
        if (kind := type(mesh)) not in self._classes:
            self._classes.add(kind)
            for name, edit in self._edits.items():
                if hasattr(kind, name):
                    self._cleanup.enter_context(patched(kind, name, partial(_reporting, edit)))
        _watches[id(mesh)] = self
        self._cleanup.callback(weakref.finalize(mesh, _watches.pop, id(mesh), None))

    def run(self, mesh: Any, edit: Edit, call: Callable[[], Any]) -> Any:
        """Make a call on one of the meshes inside the observer's context."""
        # The methods call each other with the mesh half edited, so only the outermost is reported.
        if id(mesh) in self._busy or (host := self._host_of(mesh)) is None:
            return call()
        operation = Operation(edit, touched=[host], sources=[host])
        self._busy.add(id(mesh))
        try:
            with self._observer(operation):
                result = call()
                returned = (self._host_of(item) for item in _items(result) if item is not mesh)
                operation.made = [made for made in returned if made is not None]
        finally:
            self._busy.remove(id(mesh))
        for made in operation.made:
            self.add(made.mesh)
        return result


def _reporting(edit: Edit, method: Method) -> Method:
    def reporting(self: Any, *arguments: Any, **keywords: Any) -> Any:
        call = partial(method, self, *arguments, **keywords)
        watch = _watches.get(id(self))
        return call() if watch is None else watch.run(self, edit, call)

    return reporting


def _items(result: Any) -> list[Any]:
    """What a method returned: one thing, or several, as the pieces of a mesh or a mesh with an index."""
    several = isinstance(result, list | tuple) or (isinstance(result, np.ndarray) and result.dtype == object)
    return list(result) if several else [result]
