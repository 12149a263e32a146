"""Filling the cells of a figure with colours, lines and markers."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.ticker import MaxNLocator

from mmf_plugin.arrays import Floats
from mmf_plugin.errors import FieldError, counted, quietly
from mmf_plugin.filters.flow.critical_points import critical_points
from mmf_plugin.filters.flow.streamlines import streamlines
from mmf_plugin.model.fields import quantity_of
from mmf_plugin.model.surface import curved_mesh_of
from mmf_plugin.viewer.figures import layout, marks, overlays
from mmf_plugin.viewer.figures.adjusting import adjusted, isoline_steps
from mmf_plugin.viewer.figures.layout import Cell
from mmf_plugin.viewer.figures.offers import Offer, pose_in, step_count
from mmf_plugin.viewer.figures.sampling import SampledSurface, ball_round
from mmf_plugin.viewer.figures.scales import Scales
from mmf_plugin.viewer.figures.spectrum import spectrum_chart
from mmf_plugin.viewer.figures.style import Style
from mmf_plugin.viewer.figures.subject import FilterRun, Subject
from mmf_plugin.viewer.figures.tiles import Figure, Scale, Tile
from mmf_plugin.viewer.figures.variables import FieldVariable, Variable

Value = TypeVar("Value")

_AXIS_COLOURS = ((0.80, 0.16, 0.14), (0.10, 0.33, 0.75))
_SYMMETRY_NOTES = {1: "", 2: "a line field: no consistent sign", 4: "a cross field"}
_MOST_ISOLINES = 500
"""More than this would be closer than a line is wide, and would only blacken the tile."""


class Painter:
    """Makes the figures of one subject. It keeps the latest step's samples and lines, so a change of style is quick."""

    def __init__(self, subject: Subject, flat: bool = False) -> None:
        self.subject = subject
        moving = None if subject.motion is None else subject.motion.points.reshape(-1, 3)
        self._ball = None if moving is None else ball_round(moving)
        self.first = SampledSurface(subject.surface, flat, self._ball)
        """The mesh as it was given, by which the camera is chosen."""
        self.sampled = self.first
        """The mesh in the latest figure."""
        self.bounds = self.first.points
        if moving is not None and self._ball is not None:
            self.bounds = np.concatenate([self.bounds, (moving - self._ball[0]) / self._ball[1]])
        self._series_scales = Scales(subject, self.first, None)
        self._step = 0
        self._pose: int | None = None
        self._kept: dict[Hashable, Any] = {}

    def figure(self, chosen: Sequence[Offer], step: int, style: Style) -> Figure:
        """The chosen figures together."""
        self._go_to(step, pose_in(chosen, step))
        rows = layout.rows_of(chosen)
        cells = [cell for row in rows for cell in row if cell is not None]
        tiles = dict(zip(cells, self._tiles(cells, style), strict=True))
        first = tiles[cells[0]]
        if (steps := step_count(chosen, style)) > 1:
            _add_note(first, f"frame {step} (0 to {steps - 1})")
            if len(self.subject.times) == steps:
                _add_note(first, f"t = {self.subject.times[step]:g}")
        if style.title is not None and len(cells) == 1:
            first.title = style.title
        heading = (style.title or "") if len(cells) > 1 else ""
        placed = [[None if cell is None else tiles[cell] for cell in row] for row in rows]
        return Figure(self.sampled.shape, self.bounds, placed, heading, style.significance)

    def _go_to(self, step: int, pose: int | None) -> None:
        if pose is None or self.subject.motion is None:
            self.sampled = self.first
        elif pose != self._pose:
            self.sampled = SampledSurface(self.subject.motion.surface(pose), self.first.flat, self._ball)
        if (step, pose) != (self._step, self._pose):
            self._kept = {}
        self._step = step
        self._pose = pose

    def _tiles(self, cells: Sequence[Cell], style: Style) -> list[Tile]:
        scales = self._series_scales
        if not style.fixed_scale:
            scales = self._keep("scales", lambda: Scales(self.subject, self.sampled, self._step))
        drawn = [cell.variable for cell in cells if cell.variable]
        if style.significance is not None and not any(map(self.subject.error_of, drawn)):
            raise FieldError("significance needs a quantity that has a standard error; compute it with errors=True")
        coloured = [each for each in drawn if not _is_axis(each) and not scales.constant_length(each)]
        automatic, weak = scales.shared(coloured)
        final = adjusted(automatic, cells, scales, style)
        steps = isoline_steps(cells, scales, style)
        strokes, markers = overlays.drawn(style.overlays, self.sampled, self._step, style.least_strength)

        tiles = []
        for cell in cells:
            variable = cell.variable
            if cell.spectrum is not None:
                tiles.append(Tile(cell.title, chart=spectrum_chart(cell.spectrum, self._step)))
                continue
            if variable is None:
                tile = self._order() if cell.title == "order" else self._bare()
            elif _is_axis(variable):
                tile = self._axes(cell, style)
            else:
                tile = Tile(cell.title, cell.note, scale=final.get(variable))
                self._add_significance(tile, variable, style)
                if variable.is_vector:
                    top = automatic[variable].high if variable in automatic else scales.constant_length(variable)
                    self._add_flow(tile, variable, top, style)
                else:
                    values = self._values(variable)
                    tile.values = values % variable.period if variable.period else values
                self._add_isolines(tile, variable, steps.get(variable))
                if cell.part_of is not None:
                    _add_note(tile, f"{self._share(cell.part_of, variable)} of the energy")
                if variable in weak and final[variable].high == automatic[variable].high:
                    _add_note(tile, "weak: on its own scale")
            tile.strokes |= strokes
            tile.markers |= markers
            tiles.append(tile)
        return tiles

    def _share(self, run: FilterRun, part: Variable) -> str:
        """A part's share of the energy, in words. Stored parts give it only to their fit's accuracy."""
        if part.meaning.member in run.shares:
            return f"{np.take(run.shares[part.meaning.member], self._step, mode='clip'):.1%}"
        own, total = (np.nansum(self._values(each) ** 2, axis=1) @ self.sampled.areas for each in (part, run.whole))
        return f"about {own / (total or 1):.0%}"

    def _bare(self) -> Tile:
        faces = counted(len(self.sampled.domain.mesh.origin.faces), "face")
        return Tile("Surface", f"{faces}, {'flat' if self.sampled.flat else f'order {self.subject.surface.degree}'}")

    def _order(self) -> Tile:
        surface = self.subject.surface
        lowered = curved_mesh_of(surface).lowered_count
        note = f"lowered at {counted(lowered, 'vertex')}" if lowered else "nowhere lowered"
        orders = surface.order[self.sampled.rows("vertices")].astype(float)
        return Tile("Order of the surface", note, orders, Scale("Order", "order", 1, surface.degree, whole=True))

    def _axes(self, cell: Cell, style: Style) -> Tile:
        """Unit vectors that jump from face to face."""
        distance = 1.7 * self.sampled.spacing / style.density
        anchors = self.sampled.scattered(distance, centred=True)
        tile = Tile(cell.title)
        for axis, colour in zip(filter(None, (cell.variable, cell.second_axis)), _AXIS_COLOURS, strict=False):
            arrows = marks.arrows(self.sampled, self._values(axis), anchors, 0.7 * distance, colour)
            tile.strokes[axis.meaning.title] = arrows
        return tile

    def _add_isolines(self, tile: Tile, variable: Variable, step: float | None) -> None:
        """Lines at the multiples of the caller's step, or at a step that suits the scale if they mean something."""
        values = tile.values
        scale = tile.scale
        meaning = variable.meaning
        if values is None or scale is None or scale.high == scale.low or step == 0 or not (step or meaning.contours):
            return
        span = scale.high - scale.low
        if scale.palette == "signed" and np.nanmax(np.abs(values), initial=0) < 0.005 * span:
            tile.note = "zero on this scale"
            return
        if step is None and meaning.signed:  # the middle of the scale is no level, so rounding about zero draws no line
            levels = scale.low + (np.arange(-4, 24) + 0.5) / 20 * span
        else:
            low, high = (0, variable.period) if variable.period else (scale.low - span / 5, scale.high + span / 5)
            step = step or np.diff(MaxNLocator(40, steps=[1, 2, 5, 10]).tick_values(low, high))[0]
            if span / step > _MOST_ISOLINES:
                raise ValueError(
                    f"isolines={step:g} is too fine for {variable.name}, which spans {span:.3g}; "
                    f"give a step of at least {span / _MOST_ISOLINES:.3g}"
                )
            levels = np.arange(np.ceil(low / step), np.ceil(high / step), dtype=float) * float(step)
            is_time = meaning.contours and not meaning.signed and not meaning.length_power  # a time holds no length
            _add_note(tile, f"{'isochrones' if is_time else 'isolines'} every {step:.6g}")
        believed = values if tile.greying is None else np.where(tile.greying > 0.5, np.nan, values)
        tile.strokes["isolines"] = marks.isolines(self.sampled, believed, levels, variable.period)

    def _add_flow(self, tile: Tile, variable: Variable, top: float, style: Style) -> None:
        """The tangent part of a vector, line or cross field. Its marks are boldest from the size `top` on."""
        sampled = self.sampled
        symmetry = variable.drawn_symmetry(style.symmetry)
        vectors = self._values(variable, symmetry)
        vectors = vectors - (vectors * sampled.normals).sum(axis=1, keepdims=True) * sampled.normals
        speeds = np.linalg.norm(vectors, axis=1)
        tile.values = None if tile.scale is None else speeds
        tile.note = _SYMMETRY_NOTES[symmetry]
        vectors = vectors / top
        if tile.greying is not None:
            vectors[tile.greying > 0.5] = 0
        if sampled.areas[speeds > marks.FAINT * top].sum() < 1e-3 * sampled.areas.sum():
            return

        def found(filter: Callable[..., Any], **options: Any) -> Any:
            def find() -> Any:
                field = variable.field(sampled.surface, self._step, symmetry)
                with quietly():
                    return filter(sampled.surface, field, symmetry=symmetry, **options)

            return self._keep((filter, variable, symmetry, *options.values()), find)

        spacing = sampled.spacing / style.density
        if style.arrows and symmetry == 1:
            tile.strokes["arrows"] = marks.arrows(sampled, vectors, sampled.scattered(spacing), 1.5 * spacing)
        elif style.arrows:
            anchors = sampled.scattered(0.8 * spacing)
            tile.strokes["dashes"] = marks.dashes(sampled, vectors, anchors, 0.7 * spacing, symmetry)
        if style.streamlines and not any(overlay.is_dense(sampled) for overlay in style.overlays):
            lines = found(streamlines, spacing=spacing * sampled.radius)
            tile.strokes["streamlines"] = marks.streamlines(sampled, lines, vectors, spacing, symmetry == 1)
        if style.critical_points and not any(overlay.replaces_points for overlay in style.overlays):
            # The strengths of a velocity that comes from times are times, and so go with its slowness.
            has_potential = isinstance(variable, FieldVariable) and quantity_of(variable.whole).potential
            has_times = variable.meaning.input_power < 0 and has_potential
            strength_per_length = 1 / top if has_times else top
            points = marks.strong(found(critical_points), style.least_strength)
            tile.markers |= marks.by_kind(sampled, marks.in_real_flow(sampled, points, vectors, strength_per_length))

    def _add_significance(self, tile: Tile, variable: Variable, style: Style) -> None:
        """Grey what could be zero. A speed from times is least sure where it is fastest, so it is only stippled."""
        error = self.subject.error_of(variable)
        has_no_zero = variable.period or (variable.meaning.contours and not variable.meaning.signed)  # as a time has
        if style.significance is None or error is None or has_no_zero:
            return
        values = self._values(variable, variable.drawn_symmetry(style.symmetry))
        sizes = np.linalg.norm(values, axis=1) if variable.is_vector else np.abs(values)
        excess = style.significance * self._values(error) - sizes
        if variable.meaning.input_power < 0:
            label = f"standard error above {1 / style.significance:.0%}"
            tile.markers[label] = marks.stipple(self.sampled, excess > 0)
        else:
            tile.greying = self.sampled.where_positive(excess)

    def _values(self, variable: Variable, symmetry: int = 1) -> Floats:
        return self._keep((variable, symmetry), lambda: variable.sample(self.sampled, self._step, symmetry))

    def _keep(self, key: Hashable, make: Callable[[], Value]) -> Value:
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]


def _is_axis(variable: Variable) -> bool:
    return variable.is_vector and not variable.meaning.on_vertices


def _add_note(tile: Tile, note: str) -> None:
    tile.note = f"{tile.note}, {note}" if tile.note else note
