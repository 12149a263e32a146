"""The filters as PyMeshLab's own."""

from functools import partial
from typing import Any

from mmf_plugin.filters.catalogue import all_filters
from mmf_plugin.filters.declared import Filter
from mmf_plugin.hosts import adapter
from mmf_plugin.hosts.meshlab.registration import AddedFilter, Parameter, add_filters


def register() -> None:
    """Add the filters to PyMeshLab. Calling it again does nothing.

    Each filter becomes a `MeshSet` method, such as `ms.compute_covariant_div_curl(field="wind")`, which
    stores its attributes on the current mesh and returns a dict of summary numbers. One that finds points, lines
    or tracks returns them in a dict under that word. `apply_filter`, `filter_parameter_values` and
    `print_filter_parameter_list` know each by name or title, and `filter_list` and `print_filter_list` include it.
    """
    add_filters(map(_described, all_filters()))


def _described(declared: Filter) -> AddedFilter:
    doc = f"{declared.title}: run `mmf_plugin.{declared.name}` on the current mesh.\n\n"
    doc += "\n".join(f"{parameter.name}: {parameter.help}" for parameter in _parameters(declared))
    return AddedFilter(
        declared.method, declared.title, declared.name, partial(_run, declared), partial(_parameters, declared), doc
    )


def _run(declared: Filter, meshes: Any, /, *arguments: Any, **keywords: Any) -> dict[str, Any]:
    keyword = declared.input_keyword
    if keyword and not arguments and keywords.get(keyword) is None:
        from mmf_plugin.model.default_field import Asking, Candidates

        asking = Asking(f"{keyword}=", "an array")
        keywords[keyword] = Candidates(
            adapter(meshes), declared.takes_with(keywords), keywords.get("on"), asking
        ).only_one()
    given = declared.function(meshes, *arguments, **keywords)
    if declared.finds:
        return {str(declared.gives): given}
    return {} if declared.gives == "mesh" else given.summary()


def _parameters(declared: Filter) -> list[Parameter]:
    parameters = []
    if declared.takes == "samples":
        parameters.append(Parameter("points", list, None, "the samples' positions, as an (n, 3) array"))
        parameters.append(Parameter("values", list, None, "a value for each position"))
    elif keyword := declared.input_keyword:
        text = f"the {declared.takes} attribute (default: the only suitable one)"
        parameters.append(Parameter(keyword, str, None, text))
    for option in declared.options:
        choices = f"; one of {', '.join(map(str, option.choices))}" if option.choices else ""
        parameters.append(Parameter(option.name, option.kind, declared.defaults[option.name], option.help + choices))
    return parameters
