"""Make Python functions look like PyMeshLab's own filters. PyMeshLab has no interface for that, so it is patched."""

import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, NamedTuple

import numpy as np

from mmf_plugin.hosts.base import is_a
from mmf_plugin.hosts.meshlab import interception
from mmf_plugin.hosts.meshlab.host import MeshSetHost
from mmf_plugin.hosts.patching import Method, patch


class Parameter(NamedTuple):
    """One keyword of a filter."""

    name: str
    kind: type
    default: Any
    help: str


@dataclass(frozen=True)
class AddedFilter:
    """All that PyMeshLab needs to know about a filter."""

    method: str
    """The name of its `MeshSet` method. `apply_filter` also finds it by its title and its function's name."""
    title: str
    function: str
    run: Callable[..., dict[str, Any]]
    """Given the `MeshSet` and the caller's arguments, run the filter and return its summary."""
    parameters: Callable[[], Sequence[Parameter]]
    """Describe the keywords. It is not called until somebody asks, so it may import the filter."""
    doc: str


_filters: dict[str, AddedFilter] = {}
"""Each filter under each of its three names."""
_LOCK = threading.Lock()


def add_filters(filters: Iterable[AddedFilter]) -> None:
    """Give PyMeshLab the filters that it does not have yet."""
    import pymeshlab

    with _LOCK:
        for added in filters:
            if added.method in _filters:
                continue
            if not _filters:
                _extend_listings(pymeshlab)
                interception.report_unscripted_filters()
            method = _method(added)
            names = (added.method, added.title, added.function)
            _filters.update(dict.fromkeys(names, added))
            interception.add_filters(dict.fromkeys(names, method))
            setattr(pymeshlab.MeshSet, added.method, method)


def _method(added: AddedFilter) -> Method:
    def method(self: Any, *arguments: Any, **keywords: Any) -> dict[str, Any]:
        summary = added.run(self, *arguments, **{name: _plain(self, value) for name, value in keywords.items()})
        interception.UNSCRIPTED.of(self)[added.title] = None
        return summary

    method.__name__ = added.method
    method.__qualname__ = f"MeshSet.{added.method}"
    method.__doc__ = added.doc
    return method


def _plain(ms: Any, value: Any) -> Any:
    """A length in mesh units, from either of PyMeshLab's ways to give one. Other values pass through."""
    if is_a(value, "pymeshlab", "PureValue"):
        return value.value()
    if is_a(value, "pymeshlab", "PercentageValue"):
        diagonal = np.linalg.norm(np.ptp(MeshSetHost(ms).placement()[0], axis=0))
        return value.value() / 100 * float(diagonal)
    return value


def _method_names() -> list[str]:
    return list(dict.fromkeys(added.method for added in _filters.values()))


def _extend_listings(pymeshlab: Any) -> None:
    """Wrap the functions that ask only C++ which filters exist and what they take."""
    built_in_names = pymeshlab.filter_list
    print_built_in_names = pymeshlab.print_filter_list
    print_built_in_parameters = pymeshlab.print_filter_parameter_list

    @wraps(built_in_names)
    def filter_list() -> list[str]:
        return sorted([*built_in_names(), *_method_names()])

    @wraps(print_built_in_names)
    def print_filter_list() -> None:
        print_built_in_names()
        sys.stdout.writelines(f"\t{name}\n" for name in _method_names())

    @wraps(print_built_in_parameters)
    def print_filter_parameter_list(filter_name: str) -> None:
        if filter_name not in _filters:
            return print_built_in_parameters(filter_name)
        print(f"{_filters[filter_name].method} filter - list of parameter names:")
        for parameter in _filters[filter_name].parameters():
            print(f"\t{parameter.name} : {parameter.kind.__name__} = {parameter.default!r}  # {parameter.help}")

    def wrap_values(built_in_values: Method) -> Method:
        def filter_parameter_values(self: Any, filter_name: str, /, **given: Any) -> dict[str, Any]:
            if filter_name not in _filters:
                return built_in_values(self, filter_name, **given)
            return {parameter.name: parameter.default for parameter in _filters[filter_name].parameters()} | given

        return filter_parameter_values

    pymeshlab.filter_list = filter_list
    pymeshlab.print_filter_list = print_filter_list
    pymeshlab.print_filter_parameter_list = print_filter_parameter_list
    patch(pymeshlab.MeshSet, "filter_parameter_values", wrap_values)
