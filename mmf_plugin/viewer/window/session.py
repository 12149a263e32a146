"""What the panel's controls do, apart from how they look. Nothing here needs Polyscope."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mmf_plugin import hosts
from mmf_plugin.arrays import Floats
from mmf_plugin.attributes.names import prefix
from mmf_plugin.errors import FieldError, counted, quietly
from mmf_plugin.files import save
from mmf_plugin.files.tables import read_samples
from mmf_plugin.filters.catalogue import all_filters
from mmf_plugin.filters.declared import Filter
from mmf_plugin.hosts.base import Arrays
from mmf_plugin.model.fields import quantity_of
from mmf_plugin.model.options import AUTO
from mmf_plugin.model.results import Result
from mmf_plugin.model.surface import curved_mesh_of
from mmf_plugin.viewer.figures import offers
from mmf_plugin.viewer.figures.offers import Offer
from mmf_plugin.viewer.figures.overlays import overlays_from
from mmf_plugin.viewer.figures.painter import Painter
from mmf_plugin.viewer.figures.style import Style
from mmf_plugin.viewer.figures.subject import Subject, attributes_of
from mmf_plugin.viewer.figures.tiles import Figure
from mmf_plugin.viewer.figures.variables import FieldVariable
from mmf_plugin.viewer.pictures import writing
from mmf_plugin.viewer.window import picking
from mmf_plugin.viewer.window.forms import TABLE, Form


@dataclass(frozen=True)
class Choices:
    """All that decides what is drawn of a subject."""

    chosen: tuple[Offer, ...]
    step: int = 0
    style: Style = field(default_factory=Style)
    flat: bool = False

    @property
    def step_count(self) -> int:
        """The length of the series that is shown."""
        return offers.step_count(self.chosen, self.style)


@dataclass(frozen=True)
class Drawing:
    """The outcome of some choices. It has no figure if they could not be drawn, since an old one would mislead."""

    choices: Choices
    painter: Painter
    figure: Figure | None = None


class Session:
    """The choices made in the panel, and the mesh that its filters work on.

    That is the caller's own mesh, or a private one if something else was shown. The slow methods return what to
    tell the user, and the panel runs them one at a time.
    """

    def __init__(self, subject: Subject, choices: Choices) -> None:
        self.mesh = _private_mesh(subject) if subject.mesh is None else subject.mesh
        self.filters = all_filters()
        self.forms = {filter.name: Form.of_filter(filter) for filter in self.filters}
        options = curved_mesh_of(subject.surface).options
        self.surface_form = Form.of_surface(options)
        self.denoising = False
        self.path = "result.ply"
        self.picked: picking.Pick | None = None
        self.readout: list[str] = []
        """What is at the place that was picked."""

        self._projection = options.projection
        self._inputs: dict[str, str] = {}
        self._last_run: Filter | None = None
        """The filter whose outcome is shown, if it was run here."""
        self._followed: tuple[str, int] | None = None
        self._findings: list[Any] | None = None
        self._agreed_path = ""
        self.choices = choices
        self._adopt(subject)
        self.drawing = Drawing(choices, Painter(subject))
        self._follow_symmetry()

    @property
    def field(self) -> str:
        """The attribute that the filters' buttons take: the one that is shown, or the input of a filter's figure."""
        offer = self.choices.chosen[0]
        inputs = (offer.run.input, offer.run.analysed) if offer.run else ()
        return next((each.name for each in (*inputs, *offer.variables) if each and each.name in self.fields), "")

    @property
    def has_errors(self) -> bool:
        """Whether anything that is shown has a standard error."""
        return any(self.subject.error_of(variable) for offer in self.choices.chosen for variable in offer.variables)

    def show(self, name: str) -> None:
        """Choose another figure. The scales, captions and overlays were for the old one, so they go."""
        self._findings = None
        self._last_run = None
        style = replace(self.choices.style, limits={}, units={}, colormap={}, isolines={})
        style = replace(style, title=None, symmetry=None, overlays=())
        self.choices = replace(self.choices, chosen=(self.offers[name],), style=style)
        self.restyle(significance=style.significance if self.has_errors else None)
        self.go_to(min(self.choices.step, self.choices.step_count - 1))
        self._follow_symmetry()

    def restyle(self, **changes: Any) -> None:
        """Change some members of the style."""
        self.choices = replace(self.choices, style=replace(self.choices.style, **changes))
        if "symmetry" in changes:
            self._follow_symmetry()

    def go_to(self, step: int) -> None:
        """Choose another step. What a filter found in one step only does not stay for the others."""
        if step != self.choices.step and self._last_run and self._last_run.one_step:
            self.show(self.choices.chosen[0].name)
        self.choices = replace(self.choices, step=step)

    def redraw(self) -> None:
        """Bring the drawing into line with the choices."""
        choices = self.choices
        painter = self.drawing.painter
        figure = None
        try:
            if painter.subject is not self.subject or painter.sampled.flat != choices.flat:
                painter = Painter(self.subject, choices.flat)
            figure = painter.figure(choices.chosen, choices.step, choices.style)
        finally:
            self.drawing = Drawing(choices, painter, figure)
        self._read_out()

    def pick(self, tile: int, camera: Floats, at: Floats) -> None:
        """Answer a click on one of the figure's tiles."""
        if self.drawing.figure is not None:
            self.picked = picking.pick(self.drawing.painter.sampled, self.drawing.figure.tiles[tile], camera, at)
            self._read_out()

    def run(self, filter: Filter) -> str:
        """Run a filter on the field that is shown, with its own options, and show what it gives."""
        field_name = self.field
        keywords = self.forms[filter.name].keywords()
        arguments = self._arguments(filter, keywords)
        given = filter.function(self.mesh, *arguments, **self._surface_keywords(), **keywords)
        outcome = "done"
        if isinstance(given, Result):
            if filter.input_keyword:
                self._inputs[given.name] = field_name
            self._adopt(Subject(given, denoise=self.denoising, inputs=self._inputs))
            self.show(next(iter(self.offers)))
            if filter.takes == "samples":
                self.restyle(overlays=overlays_from({"samples": arguments[0]}))
        elif filter.finds:
            self._show_mesh(field_name)
            self.restyle(overlays=overlays_from({filter.title.lower(): given}))
            self._findings = given
            outcome = counted(len(given), str(filter.gives).removesuffix("s"))
        else:
            self.mesh = given
            self.picked = None
            self._show_mesh(self.choices.chosen[0].name)
            outcome = f"now on a new mesh of {counted(len(hosts.adapter(given).geometry()[1]), 'face')}"
        self._last_run = None if filter.gives == "mesh" else filter
        self.redraw()
        return f"{filter.title}: {outcome}"

    def denoise(self, is_on: bool) -> str:
        """Set or clear "auto" for every fairing and smoothing, and work out again what is shown."""
        self.denoising = is_on
        radius = "auto" if is_on else None
        self.surface_form.put("fairing", radius or AUTO)
        for form in self.forms.values():
            form.put("smoothing", radius or form.defaults.get("smoothing"))
        if self._last_run is not None:
            return self.run(self._last_run)
        chosen = self.choices.chosen
        shown = [variable for offer in chosen for variable in offer.variables]
        if not any(variable.meaning.member or variable.name in self.subject.own for variable in shown):
            self._adopt(Subject(self.mesh, self._surface_keywords(), is_on, self._inputs))
            self.choices = replace(self.choices, chosen=tuple(self.offers[offer.name] for offer in chosen))
            self.redraw()
            return f"Denoising is {'on' if is_on else 'off'}"
        return f"Denoising is {'on' if is_on else 'off'} for the next filter that you run"

    def save(self, camera: Floats) -> str:
        """Write the picture, the findings or the mesh, by the name's ending. Replacing a file takes a second call."""
        path = Path(self.path).expanduser()
        if path.is_file() and self._agreed_path != self.path:
            self._agreed_path = self.path
            return f"{path} exists; press Save again to replace it"
        self._agreed_path = ""
        if path.suffix.lower() in writing.SUFFIXES:
            choices = self.drawing.choices
            writing.write(self.drawing.painter, choices.chosen, choices.step, choices.style, camera, path)
        else:
            save(self._findings if self._findings is not None and path.suffix.lower() == ".csv" else self.mesh, path)
        return f"Saved {path.absolute()}"

    def _arguments(self, filter: Filter, keywords: dict[str, Any]) -> list[Any]:
        """What follows the mesh in a call. The keywords lose the table, and gain the name that goes with a field."""
        if filter.takes is None:
            return []
        if filter.takes == "samples":
            if TABLE.name not in keywords:
                raise FieldError(f"{filter.title} needs a table of samples; give its path among the filter's options")
            samples = read_samples(Path(keywords.pop(TABLE.name)).expanduser())
            return [samples.points, samples.values]
        if not self.field and filter.takes_motion:
            return []
        if not self.field:
            raise FieldError(f"{filter.title} needs a {filter.takes} field; choose one to show first")
        names = self.fields[self.field].names
        if "name" in filter.defaults:
            keywords.setdefault("name", prefix(None, self.field))
        if filter.one_step or len(names) == 1:
            return [names[min(self.choices.step, len(names) - 1)]]
        return [names]

    def _surface_keywords(self) -> dict[str, Any]:
        return self.surface_form.keywords() | {"projection": self._projection}

    def _show_mesh(self, name: str) -> None:
        """Show the mesh's own attribute or figure of this name, or else its most telling one."""
        self._adopt(Subject(self.mesh, self._surface_keywords(), self.denoising, self._inputs))
        symmetry = self.choices.style.symmetry
        self.show(name if name in self.offers else next(iter(self.offers)))
        self.restyle(symmetry=symmetry)

    def _adopt(self, subject: Subject) -> None:
        with quietly():  # the subject has reported what cannot be read
            self.fields = attributes_of(hosts.adapter(self.mesh), subject.surface)
        self.offers = offers.offers(subject)
        self.subject = subject

    def _follow_symmetry(self) -> None:
        """Tell the filters that take a symmetry whether the field is drawn as vectors, lines or crosses.

        What the user has set in their options stays until the field, or the way that it is drawn, changes.
        """
        variable = self.subject.variables.get(self.field)
        symmetry = self.choices.style.symmetry or (variable.symmetry if variable else 1)
        if self._followed != (self.field, symmetry):
            self._followed = (self.field, symmetry)
            for filter in self.filters:
                if filter.input_keyword:
                    self.forms[filter.name].put("symmetry", symmetry)

    def _read_out(self) -> None:
        drawing = self.drawing
        if self.picked and self.picked.point and not _is_drawn(self.picked, drawing.figure):
            self.picked = None
        variables = list(dict.fromkeys(each for offer in drawing.choices.chosen for each in offer.shown))
        sampled = drawing.painter.sampled
        if self.picked and not self.picked.point:  # it moves with the mesh
            position = sampled.surface.position.at(self.picked.face, self.picked.barycentric)
            self.picked = replace(self.picked, place=sampled.place(position[None])[0])
        self.readout = picking.describe(self.picked, sampled, variables, drawing.choices.step) if self.picked else []


def _is_drawn(picked: picking.Pick, figure: Figure | None) -> bool:
    tiles = figure.tiles if figure else []
    return any(picked.point in markers.points for tile in tiles for markers in tile.markers.values())


def _private_mesh(subject: Subject) -> Any:
    """A copy of the mesh behind a result, a `Field` or a `Surface`, with its attributes and theirs."""
    curved = curved_mesh_of(subject.surface)
    origin = curved.domain.mesh.origin
    vertices = origin.vertices + curved.domain.mesh.centre
    arrays: Arrays = {}
    with suppress(FieldError):  # plain arrays, or a mesh that has changed since
        host = curved.attribute_source()
        vertices = np.array(host.geometry()[0])  # the very same bits
        arrays = host.read_many(on_corrupt=lambda *_: None)
    wholes = [run.analysed for run in subject.runs[:1] if subject.result is not None and run.input is None]
    for variable in [*subject.own.values(), *wholes]:
        if isinstance(variable, FieldVariable) and len((quantity := quantity_of(variable.whole)).shape) < 2:
            suffix = f"_{variable.meaning.suffix}" if variable.meaning.suffix else ""
            stem = variable.name.removesuffix(suffix)
            names = (
                [variable.name] if quantity.steps is None else [f"{stem}_{k}{suffix}" for k in quantity.steps.labels]
            )
            for step, name in enumerate(names):
                arrays["faces", name] = quantity.faces()[step]
                if quantity.on_vertices:
                    arrays["vertices", name] = quantity.vertices()[step]
    return hosts.create(vertices, origin.faces.copy(), arrays)
