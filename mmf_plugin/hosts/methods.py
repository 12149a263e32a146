"""Watch the methods and functions that edit a mesh which is a plain Python object, as trimesh's and pyvista's are."""

import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from mmf_plugin.hosts.base import Host
from mmf_plugin.hosts.edits import Edit, Observer, Operation
from mmf_plugin.hosts.patching import Method, patched

_watches: dict[int, "_Watch"] = {}
"""The watch on each mesh, by the mesh's id. A mesh is taken out when it is freed."""


@contextmanager
def watching_methods(
    mesh: Any,
    methods: Mapping[str, Edit],
    functions: Mapping[str, Edit],
    host_of: Callable[[Any], Host | None],
    observer: Observer[Host],
) -> Iterator[None]:
    """Report calls of some methods and functions, on a mesh and on every mesh that those calls return.

    A function is named with its module. `host_of` gives None for an object that is no mesh.
    """
    with ExitStack() as cleanup:
        for path, edit in functions.items():
            module, name = path.rsplit(".", 1)
            cleanup.enter_context(patched(import_module(module), name, partial(_reporting, edit)))
        _Watch(methods, host_of, observer, cleanup).add(mesh)
        yield


@dataclass
class _Watch:
    """The meshes that report to one observer."""

    methods: Mapping[str, Edit]
    host_of: Callable[[Any], Host | None]
    observer: Observer[Host]
    cleanup: ExitStack
    classes: set[type] = field(default_factory=set)
    busy: set[int] = field(default_factory=set)

    def add(self, mesh: Any) -> None:
        for kind in set(type(mesh).__mro__) - self.classes:  # a Boolean's other operand may be of a sister class
            self.classes.add(kind)
            for name in self.methods.keys() & vars(kind).keys():
                self.cleanup.enter_context(patched(kind, name, partial(_reporting, self.methods[name])))
        _watches[id(mesh)] = self
        self.cleanup.callback(weakref.finalize(mesh, _watches.pop, id(mesh), None))

    def run(self, operands: list[Any], edit: Edit, call: Callable[[], Any]) -> Any:
        """Make a call on some meshes, of which one at least is watched, inside the observer's context."""
        # The methods call each other with the mesh half edited, so only the outermost is reported.
        sources = [] if self.busy.intersection(map(id, operands)) else self._hosts(operands)
        watched = {id(host.mesh): host for host in sources if _watches.get(id(host.mesh)) is self}
        if not watched:
            return call()
        operation = Operation(edit, list(watched.values()), sources)
        self.busy.update(watched)
        try:
            with self.observer(operation):
                result = call()
                # A mesh that was edited in place is no new one, unless it has taken in others, as with +=.
                operation.made = self._hosts(x for x in _items(result) if len(sources) > 1 or id(x) not in watched)
        finally:
            self.busy.difference_update(watched)
        for made in operation.made:
            self.add(made.mesh)
        return result

    def _hosts(self, things: Iterable[Any]) -> list[Host]:
        return [host for thing in things if (host := self.host_of(thing)) is not None]


def _reporting(edit: Edit, function: Method) -> Method:
    def reporting(*arguments: Any, **keywords: Any) -> Any:
        call = partial(function, *arguments, **keywords)
        if edit is Edit.COMBINING:
            operands = [item for given in (*arguments, *keywords.values()) for item in _items(given)]
        else:
            operands = [arguments[0] if arguments else keywords.get("mesh")]
        watch = next((_watches[id(operand)] for operand in operands if id(operand) in _watches), None)
        return call() if watch is None else watch.run(operands, edit, call)

    return reporting


def _items(result: Any) -> list[Any]:
    """What a method took or returned: one thing, or several, as the pieces of a mesh or a mesh with an index."""
    several = isinstance(result, list | tuple) or (isinstance(result, np.ndarray) and result.dtype == object)
    return list(result) if several else [result]
