"""The patches on `MeshSet` that `register` and `keeping_attributes` share.

Every built-in filter method calls `apply_filter`, so a wrapper on it can both add a filter and see one run.
"""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from mmf_plugin.errors import listed, warn
from mmf_plugin.hosts.ledger import PerObject
from mmf_plugin.hosts.meshlab import script
from mmf_plugin.hosts.patching import Method, patch, patched

Watcher = Callable[[str, Mapping[str, Any]], AbstractContextManager[None]]
"""Given a built-in filter's name and keywords, a context to run the filter in."""

UNSCRIPTED: PerObject[dict[str, None]] = PerObject(dict)
"""For each `MeshSet`, the titles of the plugin's filters that have run since its script was begun."""

_added: dict[str, Method] = {}
_watchers: dict[int, Watcher] = {}


def add_filters(filters: Mapping[str, Method]) -> None:
    """Let `apply_filter` find these functions by name, from now on."""
    _added.update(filters)
    patch(sys.modules["pymeshlab"].MeshSet, "apply_filter", _wrap_apply_filter)


def report_unscripted_filters() -> None:
    """From now on, make `save_filter_script` name the Python filters that a script leaves out."""
    mesh_set = sys.modules["pymeshlab"].MeshSet
    patch(mesh_set, "save_filter_script", _wrap_saving)
    patch(mesh_set, "clear_filter_script", _wrap_restarting)
    patch(mesh_set, "load_filter_script", _wrap_restarting)


@contextmanager
def watching(ms: Any, watcher: Watcher) -> Iterator[None]:
    """Run every built-in filter that is applied to `ms`, alone or in a script, inside the watcher's context."""
    mesh_set = sys.modules["pymeshlab"].MeshSet
    with (
        patched(mesh_set, "apply_filter", _wrap_apply_filter),
        patched(mesh_set, "apply_filter_script", _wrap_script),
        patched(mesh_set, "save_filter_script", _wrap_saving),
        script.keeping_history(ms),
    ):
        _watchers[id(ms)] = watcher
        try:
            yield
        finally:
            del _watchers[id(ms)]


def apply(ms: Any, filter_name: str, **parameters: object) -> None:
    """Run a built-in filter unwatched."""
    script.call_unpatched(ms, "apply_filter", filter_name, **parameters)


def _wrap_apply_filter(run_filter: Method) -> Method:
    def apply_filter(self: Any, filter_name: str, **parameters: Any) -> Any:
        if filter_name in _added:
            return _added[filter_name](self, **parameters)
        if id(self) not in _watchers:
            return run_filter(self, filter_name, **parameters)
        with _watchers[id(self)](filter_name, parameters):
            report = run_filter(self, filter_name, **parameters)
            script.history(self).add(filter_name, parameters)
        return report

    return apply_filter


def _wrap_script(run_script: Method) -> Method:
    def apply_filter_script(self: Any) -> None:
        if id(self) not in _watchers:
            return run_script(self)
        steps = script.steps_of(self)
        script.reread_history(self)
        try:
            for step in steps:  # one at a time, since C++ would run them all unseen
                with _watchers[id(self)](*script.as_call(step)):
                    script.set_steps(self, [step])
                    run_script(self)
                    script.history(self).length += 1  # the rest of the history has counted this step
        finally:
            script.set_steps(self, steps)

    return apply_filter_script


def _wrap_saving(save: Method) -> Method:
    def save_filter_script(self: Any, filter_script_name: str) -> None:
        save(self, filter_script_name)
        if (path := Path(filter_script_name)).is_file():
            script.drop_bookkeeping(path)
        if titles := [repr(title) for title in UNSCRIPTED.of(self)]:
            warn(
                f"the filter script leaves out {listed(titles)}, because MeshLab runs scripts in C++ and these "
                "steps are Python; call them yourself after apply_filter_script()"
            )

    return save_filter_script


def _wrap_restarting(restart: Method) -> Method:
    def restarting(self: Any, *arguments: Any, **keywords: Any) -> None:
        restart(self, *arguments, **keywords)
        UNSCRIPTED.of(self).clear()

    return restarting
