"""Filling the cells of a figure with colours, lines and markers."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.errors import FieldError, counted, listed, quietly
from mmf_plugin.filters.critical_points import critical_points
from mmf_plugin.filters.streamlines import streamlines
from mmf_plugin.model.fields import quantity_of
from mmf_plugin.model.surface import curved_mesh_of
from mmf_plugin.viewer.figures import layout, marks, overlays
from mmf_plugin.viewer.figures.layout import Cell
from mmf_plugin.viewer.figures.offers import Offer, short_names, step_count
from mmf_plugin.viewer.figures.sampling import SampledSurface
from mmf_plugin.viewer.figures.scales import Scales
from mmf_plugin.viewer.figures.style import ByName, Style
from mmf_plugin.viewer.figures.subject import FilterRun, Subject
from mmf_plugin.viewer.figures.tiles import Figure, Scale, Tile
from mmf_plugin.viewer.figures.variables import FieldVariable, Variable

Value = TypeVar("Value")

_AXIS_COLOURS = ((0.80, 0.16, 0.14), (0.10, 0.33, 0.75))
_SYMMETRY_NOTES = {1: "", 2: "a line field: no consistent sign", 4: "a cross field"}


class Painter:
    """Makes the figures of one subject. It keeps the latest step's samples and lines, so a change of style is quick."""

    def __init__(self, subject: Subject, flat: bool = False) -> None:
        self.subject = subject
        self.sampled = SampledSurface(subject.surface, flat)
        self._series_scales = Scales(subject, self.sampled, None)
        self._step = 0
        self._kept: dict[Hashable, Any] = {}

    def figure(self, chosen: Sequence[Offer], step: int, style: Style) -> Figure:
        """The chosen figures together."""
        if step != self._step:
            self._step = step
            self._kept = {}
        rows = layout.rows_of(chosen)
        cells = [cell for row in rows for cell in row if cell is not None]
        tiles = dict(zip(cells, self._tiles(cells, style), strict=True))
        first = tiles[cells[0]]
        if (steps := step_count(chosen, style)) > 1:
            _add_note(first, f"frame {step} (0 to {steps - 1})")
        if style.title is not None and len(cells) == 1:
            first.title = style.title
        heading = (style.title or "") if len(cells) > 1 else ""
        placed = [[None if cell is None else tiles[cell] for cell in row] for row in rows]
        return Figure(self.sampled.shape, placed, heading, style.significance)

    def shares(self, run: FilterRun) -> dict[str, str]:
        """Each part's share of the energy in the latest step, in words. Stored parts give it only roughly."""
        if run.shares or run.analysed is None:
            return {part: f"{np.take(share, self._step, mode='clip'):.1%}" for part, share in run.shares.items()}

        def energy(variable: Variable) -> float:
            return float(np.nansum(self._values(variable) ** 2, axis=1) @ self.sampled.areas)

        return {part.meaning.member: f"about {energy(part) / (energy(run.analysed) or 1):.0%}" for part in run.parts}

    def _tiles(self, cells: Sequence[Cell], style: Style) -> list[Tile]:
        scales = self._series_scales
        if not style.fixed_scale:
            scales = self._keep("scales", lambda: Scales(self.subject, self.sampled, self._step))
        drawn = [cell.variable for cell in cells if cell.variable]
        if style.significance is not None and not any(map(self.subject.error_of, drawn)):
            raise FieldError("significance needs a quantity that has a standard error; compute it with errors=True")
        coloured = [each for each in drawn if not _is_axis(each) and not scales.is_unit_vector(each)]
        automatic, weak = scales.shared(coloured)
        limits = _for_each("limits", style.limits, cells, scales)
        units = _for_each("units", style.units, cells, scales)
        limited = [each for each in coloured if each in limits]
        strokes, markers = overlays.drawn(style.overlays, self.sampled, self._step, style.least_strength)

        tiles = []
        for cell in cells:
            variable = cell.variable
            if variable is None:
                tile = self._order() if cell.title == "order" else self._bare()
            elif _is_axis(variable):
                tile = self._axes(cell, style)
            else:
                scale = automatic.get(variable)
                top = 1.0 if scale is None else scale.high
                if scale is not None and variable in limits:
                    alike = [each for each in limited if scales.unit(each) == scales.unit(variable)]
                    label = scales.label([each for each in alike if limits[each] == limits[variable]])
                    scale = Scale(label, scale.palette, *limits[variable])
                if scale is not None and (unit := units.get(variable) or units.get(self._measured_by(variable))):
                    scale = replace(scale, label=f"{scale.label} ({unit})")
                tile = Tile(cell.title, scale=scale, insignificant=self._insignificant(variable, style))
                if variable.is_vector:
                    self._add_flow(tile, variable, top, style)
                else:
                    self._add_scalar(tile, variable)
                if cell.part_of is not None:
                    _add_note(tile, f"{self.shares(cell.part_of)[variable.meaning.member]} of the energy")
                if variable in weak and variable not in limits:
                    _add_note(tile, "weak: on its own scale")
            tile.strokes |= strokes
            tile.markers |= markers
            tiles.append(tile)
        return tiles

    def _bare(self) -> Tile:
        faces = counted(len(self.sampled.domain.mesh.origin.faces), "face")
        return Tile("Surface", f"{faces}, {'flat' if self.sampled.flat else f'order {self.subject.surface.degree}'}")

    def _order(self) -> Tile:
        surface = self.subject.surface
        lowered = curved_mesh_of(surface).lowered_count
        note = f"lowered at {counted(lowered, 'vertex')}" if lowered else "nowhere lowered"
        orders = surface.order[self.sampled.rows("vertices")].astype(float)
        return Tile("Order of the surface", note, orders, Scale("order", "order", 1, surface.degree, whole=True))

    def _axes(self, cell: Cell, style: Style) -> Tile:
        """Unit vectors that jump from face to face."""
        distance = 1.7 * self.sampled.spacing / style.density
        anchors = self.sampled.scattered(distance, centred=True)
        tile = Tile(cell.title)
        for axis, colour in zip(filter(None, (cell.variable, cell.second_axis)), _AXIS_COLOURS, strict=False):
            arrows = marks.arrows(self.sampled, self._values(axis), anchors, 0.7 * distance, colour)
            tile.strokes[axis.meaning.title] = arrows
        return tile

    def _add_scalar(self, tile: Tile, variable: Variable) -> None:
        values = self._values(variable)
        tile.values = values % variable.period if variable.period else values
        scale = tile.scale
        if scale is None or not variable.meaning.contours or scale.high == scale.low or variable.period:
            return
        # The middle of the scale is never a level, so rounding about zero draws no line.
        levels = scale.low + (np.arange(-4, 24) + 0.5) / 20 * (scale.high - scale.low)
        believed = values if tile.insignificant is None else np.where(tile.insignificant, np.nan, values)
        tile.strokes["isolines"] = marks.isolines(self.sampled, believed, levels)
        if scale.palette == "signed" and np.nanmax(np.abs(values), initial=0) < 0.005 * (scale.high - scale.low):
            tile.note = "zero on this scale"

    def _add_flow(self, tile: Tile, variable: Variable, top: float, style: Style) -> None:
        """The tangent part of a vector, line or cross field. Its marks are boldest from the size `top` on."""
        sampled = self.sampled
        is_declared_vector = variable.meaning.kind == "vector" and bool(variable.meaning.member)
        symmetry = 1 if is_declared_vector else max(style.symmetry or variable.symmetry, _least_symmetry(variable))
        vectors = self._values(variable, symmetry)
        vectors = vectors - (vectors * sampled.normals).sum(axis=1, keepdims=True) * sampled.normals
        speeds = np.linalg.norm(vectors, axis=1)
        tile.values = None if tile.scale is None else speeds
        tile.note = _SYMMETRY_NOTES[symmetry]
        vectors = vectors / top
        if tile.insignificant is not None:
            vectors[tile.insignificant] = 0
        if sampled.areas[speeds > marks.FAINT * top].sum() < 1e-3 * sampled.areas.sum():
            return

        def found(filter: Callable[..., Any], **options: Any) -> Any:
            def find() -> Any:
                with quietly():
                    return filter(sampled.surface, variable.field(self._step, symmetry), symmetry=symmetry, **options)

            return self._keep((filter, variable, symmetry, *options.values()), find)

        spacing = sampled.spacing / style.density
        if style.arrows and symmetry == 1:
            tile.strokes["arrows"] = marks.arrows(sampled, vectors, sampled.scattered(spacing), 1.5 * spacing)
        elif style.arrows:
            anchors = sampled.scattered(0.8 * spacing)
            tile.strokes["dashes"] = marks.dashes(sampled, vectors, anchors, 0.7 * spacing, symmetry)
        if style.streamlines and not any(overlay.replaces_streamlines for overlay in style.overlays):
            lines = found(streamlines, spacing=spacing * sampled.radius)
            tile.strokes["streamlines"] = marks.streamlines(sampled, lines, vectors, spacing, symmetry == 1)
        if style.critical_points and not any(overlay.replaces_points for overlay in style.overlays):
            # The strengths of a velocity that comes from times are times, and so go with its slowness.
            has_times = variable.meaning.input_power < 0 and quantity_of(variable.field(self._step)).potential
            points = marks.strong(found(critical_points), style.least_strength)
            tile.markers = marks.by_kind(
                sampled, marks.in_real_flow(sampled, points, vectors, 1 / top if has_times else top)
            )

    def _insignificant(self, variable: Variable, style: Style) -> Bools | None:
        error = self.subject.error_of(variable)
        if style.significance is None or error is None:
            return None
        values = self._values(variable, variable.symmetry)
        sizes = np.linalg.norm(values, axis=1) if variable.is_vector else np.abs(values)
        return sizes < style.significance * self._values(error)

    def _measured_by(self, variable: Variable) -> Variable:
        """The variable in whose units a standard error is, as it is drawn. Any other stands for itself."""
        outputs = run.outputs.values() if (run := self.subject.run_of(variable)) else ()
        return next((each for each in outputs if self.subject.error_of(each) is variable), variable)

    def _values(self, variable: Variable, symmetry: int = 1) -> Floats:
        return self._keep((variable, symmetry), lambda: variable.sample(self.sampled, self._step, symmetry))

    def _keep(self, key: Hashable, make: Callable[[], Value]) -> Value:
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]


def _is_axis(variable: Variable) -> bool:
    return variable.is_vector and not variable.meaning.on_vertices


def _least_symmetry(variable: Variable) -> int:
    """A field that was computed with no sign cannot be given one."""
    return variable.symmetry if isinstance(variable, FieldVariable) else 1


def _add_note(tile: Tile, note: str) -> None:
    tile.note = f"{tile.note}, {note}" if tile.note else note


def _for_each(keyword: str, settings: ByName[Value], cells: Sequence[Cell], scales: Scales) -> dict[Variable, Value]:
    """The variables that a setting names, and the others in the same unit unless they are named themselves."""
    named: dict[Variable, Value] = {}
    known: list[str] = []
    for name, value in settings.items():
        matches = []
        for cell in cells:
            if cell.variable is not None:
                known.append(cell.variable.name)
                names = short_names(cell.variable) | (short_names(cell.also) if cell.also else set())
                matches += [cell.variable] * (cell.is_main if name is None else name in names)
        if not matches:
            choices = f"choose from {listed(dict.fromkeys(known))}" if known else "this figure has none"
            raise FieldError(f"{keyword} needs a quantity that is drawn{f', not {name!r}' * bool(name)}; {choices}")
        named |= dict.fromkeys(matches, value)
    by_unit = {scales.unit(variable): value for variable, value in named.items()}
    drawn = [cell.variable for cell in cells if cell.variable]
    return {each: by_unit[scales.unit(each)] for each in drawn if scales.unit(each) in by_unit} | named
