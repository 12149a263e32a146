"""Putting the caller's `limits=`, `units=`, `colormap=` and `isolines=` on a figure's variables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from mmf_plugin.errors import FieldError, listed
from mmf_plugin.viewer.figures.layout import Cell
from mmf_plugin.viewer.figures.offers import short_names
from mmf_plugin.viewer.figures.scales import Scales
from mmf_plugin.viewer.figures.style import ByName, Style
from mmf_plugin.viewer.figures.tiles import Scale
from mmf_plugin.viewer.figures.variables import Variable

Value = TypeVar("Value")


def adjusted(
    automatic: Mapping[Variable, Scale], cells: Sequence[Cell], scales: Scales, style: Style
) -> dict[Variable, Scale]:
    """The scales as the style wants them. A standard error takes the units of its quantity, but not the limits."""
    limits = _for_each("limits", style.limits, cells, scales)
    units = _for_each("units", style.units, cells, scales)
    colormaps = _for_each("colormap", style.colormap, cells, scales)
    error_units = {scales.unit_of_error(variable): unit for variable, unit in units.items()}

    def limited(variable: Variable) -> object:
        return scales.unit(variable), limits.get(variable)

    result = {}
    for variable, scale in automatic.items():
        if variable in limits:
            label = scales.label([other for other in automatic if limited(other) == limited(variable)])
            scale = Scale(label, scale.palette, *limits[variable])
        if unit := units.get(variable) or error_units.get(scales.unit(variable)):
            scale = replace(scale, label=f"{scale.label} ({unit})")
        result[variable] = replace(scale, stops=colormaps.get(variable, ()))
    return result


def isoline_steps(cells: Sequence[Cell], scales: Scales, style: Style) -> dict[Variable, float]:
    """The steps that were asked for. A plain one is for the variables that have isolines anyway, if there are any."""
    if any(contoured := [bool(cell.variable and cell.variable.meaning.contours) for cell in cells]):
        cells = [replace(cell, is_main=has_lines) for cell, has_lines in zip(cells, contoured, strict=True)]
    return _for_each("isolines", style.isolines, cells, scales)


def _for_each(keyword: str, settings: ByName[Value], cells: Sequence[Cell], scales: Scales) -> dict[Variable, Value]:
    """The variables that a setting names, and the others in the same unit unless they are named themselves."""
    drawn = [cell.variable for cell in cells if cell.variable]
    named: dict[Variable, Value] = {}
    for name, value in settings.items():
        matches = [cell.variable for cell in cells if cell.variable and _answers_to(cell, name)]
        if not matches:
            wrong = "" if name is None else f", not {name!r}"
            remedy = f"choose from {listed([each.name for each in drawn])}" if drawn else "this figure has none"
            raise FieldError(f"{keyword} needs a quantity that is drawn{wrong}; {remedy}")
        named |= dict.fromkeys(matches, value)
    by_unit = {scales.unit(variable): value for variable, value in named.items()}
    return {each: by_unit[scales.unit(each)] for each in drawn if scales.unit(each) in by_unit} | named


def _answers_to(cell: Cell, name: str | None) -> bool:
    if name is None:
        return cell.is_main
    return any(name in short_names(variable) for variable in (cell.variable, cell.also) if variable)
