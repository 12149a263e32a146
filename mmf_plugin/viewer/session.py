"""What the panel's controls do, apart from how they look."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import trimesh

import mmf_plugin
from mmf_plugin.arrays import LOCATIONS, Floats
from mmf_plugin.attributes.names import prefix
from mmf_plugin.core.galerkin.hodge import PARTS
from mmf_plugin.errors import FieldError, MeshWarning, quietly
from mmf_plugin.filters.catalogue import all_filters
from mmf_plugin.filters.declaration import Filter
from mmf_plugin.filters.decomposition import Decomposition
from mmf_plugin.hosts import adapter
from mmf_plugin.model.fields import quantity_of
from mmf_plugin.model.options import Option
from mmf_plugin.model.surface import curved_mesh_of
from mmf_plugin.viewer import camera, figures, offers, picture
from mmf_plugin.viewer.sheet import Sheet
from mmf_plugin.viewer.subject import Subject, stored_on
from mmf_plugin.viewer.window import Stage

FILTERS = [each for each in all_filters() if each.outputs and each.takes in (None, "scalar", "vector")]
OPTIONS = {option.name: option for filter in FILTERS for option in filter.options}
SWITCHES = {"yes": True, "no": False}


class Session:
    """The choices made in the panel, and the mesh that its filters work on.

    That is the caller's own mesh, or a private one if something else was shown.
    """

    def __init__(self, subject: Subject, chosen: list[offers.Offer], frame: int) -> None:
        self.mesh = _private_mesh(subject) if subject.mesh is None else subject.mesh
        self.stage, self.style, self.flat = Stage(), figures.Style.default(subject), False
        self.notes: list[str] = []
        self.shares: dict[str, str] = {}
        self.path, self._agreed = "result.ply", ""
        self._projection = curved_mesh_of(subject.surface).options.projection
        self._sheet: Sheet | None = None
        self.settings = dict.fromkeys(OPTIONS, "") | {"boundary": "dirichlet", "source": "0"}
        """Each option as typed. One that is empty keeps the filter's default."""
        fixed = vars(curved_mesh_of(subject.surface).options)
        self.settings |= {"order": str(fixed["order"]), "crease_angle": f"{fixed['crease_angle']:g}"}
        self.settings |= {"weld": "yes" if fixed["weld"] else "no"}
        self.field = ""
        self.frame: int = frame
        self._adopt(subject, chosen)

    def start(self, towards: Floats | None) -> None:
        """Draw the first figure."""
        self.redraw()
        if self.stage.figure is not None:
            self.stage.fit(camera.axes(self.stage.figure, towards))

    def redraw(self) -> None:
        """Bring the picture into line with the choices."""
        self.frame = min(self.frame, self.frames - 1)
        painter = figures.Painter(self.subject, self._current_sheet(), self.frame, self.style)
        try:
            figure = painter.figure(self.chosen)
            groups = [offer.name for offer in self.chosen if offer.kind == "decomposition"]
            self.shares = painter.shares(groups[0]) if groups else {}
        except Exception:  # an old picture under new choices would mislead
            self.stage.clear()
            self.shares = {}
            raise
        self.stage.put(figure, self.flat)

    @property
    def frames(self) -> int:
        """The length of the series that is shown."""
        return offers.frame_count(self.subject, self.chosen)

    def run(self, filter: Filter) -> None:
        """Run a filter on the chosen field with those settings that it takes, and show its result."""
        typed = {option: self.settings[option.name].strip() for option in filter.options}
        keywords = {option.name: _parsed(option, text) for option, text in typed.items() if text}
        arguments = []
        if filter.takes:
            if self.field not in self.fields:
                raise FieldError(f"{filter.title} needs a {filter.takes} attribute, and the mesh has none")
            names = self.fields[self.field].names
            arguments.append(names if len(names) > 1 else names[0])
            keywords.setdefault("name", prefix(None, self.field))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MeshWarning)
            result = filter.function(self.mesh, *arguments, projection=self._projection, **keywords)
        self.notes = [f"{filter.title}: done", *(str(warning.message) for warning in caught)]
        subject = Subject(result)
        self._adopt(subject, offers.choose(subject, None))
        self.redraw()

    def save(self) -> None:
        """Write the picture or the mesh, by the name's ending. Replacing a file takes a second call."""
        path = Path(self.path).expanduser()
        if path.is_file() and self._agreed != self.path:
            self._agreed, self.notes = self.path, [f"{path} exists; press Save again to replace it"]
            return
        self._agreed = ""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MeshWarning)
            if path.suffix.lower() != ".png":
                mmf_plugin.save(self.mesh, path)
            elif self.stage.figure is None:
                raise ValueError("there is no picture to save; choose a figure first")
            else:
                picture.write(self.stage.figure, self.stage.camera, path)
        self.notes = [f"Saved {path.absolute()}", *(str(warning.message) for warning in caught)]

    def _adopt(self, subject: Subject, chosen: list[offers.Offer]) -> None:
        self.subject, self.chosen = subject, chosen
        self.offers = offers.offers(subject)
        with quietly():  # the subject has reported what cannot be read
            self.fields = stored_on(adapter(self.mesh), subject.surface)
        if self.field not in self.fields:
            sources = [name for name in self.fields if prefix(None, name) == chosen[0].name]
            self.field = [*sources, *sorted(self.fields, key=lambda name: not self.fields[name].is_vector), ""][0]

    def _current_sheet(self) -> Sheet:
        if self._sheet is None or (self._sheet.surface, self._sheet.flat) != (self.subject.surface, self.flat):
            self._sheet = Sheet(self.subject.surface, self.flat)
        return self._sheet


def _parsed(option: Option, text: str) -> Any:
    return SWITCHES[text] if option.kind is bool else option.parsed(text)


def _private_mesh(subject: Subject) -> trimesh.Trimesh:
    """A copy of the mesh behind a result, a `Field` or a `Surface`, with its attributes and theirs."""
    repaired, result = curved_mesh_of(subject.surface).domain.mesh, subject.result
    mesh = trimesh.Trimesh(repaired.origin.vertices + repaired.centre, repaired.origin.faces.copy(), process=False)
    tables = {"vertices": mesh.vertex_attributes, "faces": mesh.face_attributes}
    with suppress(FieldError):
        host = curved_mesh_of(subject.surface).attribute_source()
        mesh.vertices = np.array(host.geometry()[0])  # the very same bits
        for on in LOCATIONS:
            for name in host.names(on):
                with suppress(FieldError):
                    tables[on][name] = np.array(host.read(name, on))
    fields = {name: q.whole for name, q in subject.computed.items() if quantity_of(q.whole).steps is None}
    for name, field in (fields if result is None else result.attributes).items():
        tables["faces"][name] = field.faces.copy()
        if quantity_of(field).on_vertices:
            tables["vertices"][name] = field.vertices.copy()
    if isinstance(result, Decomposition) and result.name not in (prefix(None, name) for name in subject.stored):
        whole = np.sum([result.fields[part].vertices for part in PARTS], axis=0)
        if whole.ndim == 2:
            tables["vertices"][result.name] = whole
        else:
            tables["vertices"].update({f"{result.name}_{k}": frame for k, frame in enumerate(whole)})
    return mesh
