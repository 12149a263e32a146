"""Make the filters in the catalogue look like PyMeshLab's own."""

import inspect
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from mmf_plugin.filters.catalogue import FILTERS, Filter
from mmf_plugin.hosts import adapter, interception, is_a

_BY_NAME = {name: entry for entry in FILTERS for name in (entry.function, entry.method, entry.title)}
_INPUT = {"vector": "field", "scalar": "scalar"}
_LOCK = threading.Lock()


def register() -> None:
    """Add the filters to PyMeshLab. Calling it again does nothing.

    Each filter becomes a `MeshSet` method, such as `ms.compute_covariant_div_curl(field="wind")`, which
    stores its attributes on the current mesh and returns a dict of summary numbers. `apply_filter`,
    `filter_parameter_values` and `print_filter_parameter_list` know it by name or title, and
    `filter_list` and `print_filter_list` include it.
    """
    import pymeshlab

    with _LOCK:
        if hasattr(pymeshlab.MeshSet, FILTERS[0].method):
            return
        methods = {entry: _method(entry) for entry in FILTERS}
        interception.add_filters({name: methods[entry] for name, entry in _BY_NAME.items()})
        _extend_listings(pymeshlab)
        for entry, method in methods.items():
            setattr(pymeshlab.MeshSet, entry.method, method)


def _method(entry: Filter) -> Callable[..., dict[str, float]]:
    def method(self: Any, *arguments: Any, **parameters: Any) -> dict[str, float]:
        if "smoothing" in parameters:
            parameters["smoothing"] = _length(self, parameters["smoothing"])
        if entry.takes and not arguments and parameters.get(keyword := _INPUT[entry.takes]) is None:
            from mmf_plugin.command.choosing import choose_field

            choice = choose_field(self, None, entry.takes, parameters.get("on"), spelled=f"{keyword}=")
            parameters[keyword] = choice.field
        return entry.load()(self, *arguments, **parameters).summary()

    method.__name__, method.__qualname__ = entry.method, f"MeshSet.{entry.method}"
    method.__doc__ = (
        f"{entry.title}: run `mmf_plugin.{entry.function}` on the current mesh and return its summary.\n\n"
        + "\n".join(f"{name}: {text}" for name, (_, text) in _parameters(entry).items())
    )
    return method


def _length(ms: Any, value: Any) -> Any:
    """A length in mesh units, from either of PyMeshLab's ways to give one."""
    if is_a(value, "pymeshlab", "PureValue"):
        return value.value()
    if is_a(value, "pymeshlab", "PercentageValue"):
        vertices = adapter(ms).placement()[0]
        return value.value() / 100 * float(np.linalg.norm(np.ptp(vertices, axis=0)))
    return value


def _parameters(entry: Filter) -> dict[str, tuple[type, str]]:
    """Each parameter's type and description."""
    described: dict[str, tuple[type, str]] = {}
    if entry.takes:
        described[_INPUT[entry.takes]] = (str, f"the {entry.takes} attribute (default: the only suitable one)")
    for option in entry.options:
        choices = f"; one of {', '.join(option.choices)}" if option.choices else ""
        described[option.name] = (option.kind, option.help + choices)
    return described


def _defaults(entry: Filter) -> dict[str, Any]:
    """Each parameter's default, or None. The options that a filter passes on to `Surface` have theirs."""
    from mmf_plugin.model.surface import Surface

    defaults = dict.fromkeys(_parameters(entry))
    for function in (Surface, entry.load()):
        for name, parameter in inspect.signature(function).parameters.items():
            if name in defaults and parameter.default not in (None, parameter.empty):
                defaults[name] = parameter.default
    return defaults


def _extend_listings(pymeshlab: Any) -> None:
    """Wrap the functions that ask only C++ which filters exist and what they take."""
    built_in_names, print_built_in = pymeshlab.filter_list, pymeshlab.print_filter_list
    built_in_values = pymeshlab.MeshSet.filter_parameter_values
    print_built_in_parameters = pymeshlab.print_filter_parameter_list

    @wraps(built_in_names)
    def filter_list() -> list[str]:
        return sorted([*built_in_names(), *(entry.method for entry in FILTERS)])

    @wraps(print_built_in)
    def print_filter_list() -> None:
        print_built_in()
        print(*(f"\t{entry.method}" for entry in FILTERS), sep="\n")

    @wraps(built_in_values)
    def filter_parameter_values(self: Any, filter_name: str, /, **given: Any) -> dict[str, Any]:
        if filter_name not in _BY_NAME:
            return built_in_values(self, filter_name, **given)
        return _defaults(_BY_NAME[filter_name]) | given

    @wraps(print_built_in_parameters)
    def print_filter_parameter_list(filter_name: str) -> None:
        if filter_name not in _BY_NAME:
            return print_built_in_parameters(filter_name)
        entry = _BY_NAME[filter_name]
        defaults = _defaults(entry)
        print(f"{entry.method} filter - list of parameter names:")
        for name, (kind, text) in _parameters(entry).items():
            print(f"\t{name} : {kind.__name__} = {defaults[name]!r}  # {text}")

    pymeshlab.filter_list, pymeshlab.print_filter_list = filter_list, print_filter_list
    pymeshlab.print_filter_parameter_list = print_filter_parameter_list
    pymeshlab.MeshSet.filter_parameter_values = filter_parameter_values
