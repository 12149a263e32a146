"""Whatever is passed to `show`, as a surface with named quantities.

A result's fields get the names under which it stores them, so a result and a mesh that holds its attributes
are drawn by the same code.
"""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

import mmf_plugin
from mmf_plugin.arrays import LOCATIONS, Floats, Ints, Location
from mmf_plugin.attributes import names
from mmf_plugin.attributes.line_fields import lacks_sign
from mmf_plugin.errors import FieldError, counted, quietly, warn
from mmf_plugin.filters.decomposition import Decomposition
from mmf_plugin.hosts import Host, is_a
from mmf_plugin.hosts.base import BOOKKEEPING
from mmf_plugin.hosts.meshset_host import storable
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.results import Result, computed_of
from mmf_plugin.model.surface import Surface, as_surface, curved_mesh_of
from mmf_plugin.viewer.sheet import Sheet


@dataclass(frozen=True)
class Computed:
    """A result's field, at its full order."""

    whole: Field

    def lacks_sign(self, frame: int) -> bool:
        """The filter has already warned if its input did."""
        return False

    @property
    def frames(self) -> int:
        return quantity_of(self.whole).steps or 1

    @property
    def is_vector(self) -> bool:
        return self.field(0).at([], np.empty((0, 3))).shape[1:] == (3,)

    def field(self, frame: int) -> Field:
        return self.whole if quantity_of(self.whole).steps is None else self.whole[min(frame, self.frames - 1)]

    def sample(self, sheet: Sheet, frame: int) -> Floats:
        values = sheet.sample(self.field(frame))
        return np.linalg.norm(values, axis=(1, 2)) if values.ndim == 3 else values

    def survey(self, sheet: Sheet, samples: Ints) -> Floats:
        """(frames, samples, components...): a series at a few of the sheet's samples."""
        values = self.whole.at(*sheet.address(samples))
        return np.linalg.norm(values, axis=(2, 3)) if values.ndim == 4 else values

    def rounding(self, sheet: Sheet, frame: int) -> float:
        """The size of its rounding errors: how much it changes when the points hardly move."""
        faces, barycentric = sheet.address(sheet.survey(200))
        here, beside = self.field(frame).at(faces, 1 / 3 + (barycentric - 1 / 3) * [[[0.5]], [[0.5 + 1e-12]]])
        return float(np.nanmax(np.abs(here - beside), initial=0))


@dataclass(frozen=True)
class Stored:
    """An attribute, or a series of them, which is fitted when it is drawn."""

    host: Host
    surface: Surface
    names: list[str]
    on: Location
    is_vector: bool

    @property
    def frames(self) -> int:
        return len(self.names)

    def read(self, frame: int) -> Floats:
        values = self.host.read(self.names[min(frame, self.frames - 1)], self.on)
        values = np.ma.filled(np.ma.masked_invalid(values.astype(float)), np.nan)
        return values if self.is_vector else values.ravel()

    def field(self, frame: int) -> Field:
        with quietly():
            return self.surface.field(self.read(frame), self.on)

    def lacks_sign(self, frame: int) -> bool:
        """Whether it is a line field, such as fibres."""
        return self.is_vector and lacks_sign(
            curved_mesh_of(self.surface).domain.mesh.origin.faces, self.on, self.read(frame)
        )

    def sample(self, sheet: Sheet, frame: int) -> Floats:
        values = self.read(frame)
        known = values[np.isfinite(values)]
        labels = not self.is_vector and (known == np.rint(known)).all() and len(np.unique(known)) < 32
        jumps = self.on == "faces" and (not self.is_vector or re.search(r"_e[123]$", self.names[0]))
        if labels or jumps or not len(known) or self.lacks_sign(frame):
            return values[sheet.rows(self.on)]
        fitted = sheet.sample(self.field(frame))
        return fitted if self.is_vector else fitted.clip(known.min(), known.max())  # a fit can overshoot

    def survey(self, sheet: Sheet, samples: Ints) -> Floats:
        rows = sheet.rows(self.on)[samples]
        return np.array([self.read(frame)[rows] for frame in range(self.frames)])

    def rounding(self, sheet: Sheet, frame: int) -> float:
        """Stored numbers do not tell."""
        return 0.0


Quantity = Computed | Stored


class Subject:
    """A surface, the quantities on it, and the result that they came from, if any."""

    def __init__(self, what: Any) -> None:
        if isinstance(what, str | os.PathLike):
            what = mmf_plugin.load(what)
        self.result = what if isinstance(what, Result) else None
        self.mesh = what if is_a(what, "trimesh", "Trimesh") or is_a(what, "pymeshlab", "MeshSet") else None
        if isinstance(what, Result | Surface):
            self.surface = what.surface if isinstance(what, Result) else what
        elif isinstance(what, Field):
            self.surface = as_surface(CurvedMesh(quantity_of(what).domain))
        elif self.mesh is None and not is_a(what, "trimesh", "Scene") and not is_a(what, "pymeshlab", "Mesh"):
            raise TypeError(
                "show takes a trimesh.Trimesh, a pymeshlab.MeshSet, a filter's result, a Field, a Surface or a "
                f"file's path, not {type(what).__name__}"
            )
        else:
            with quietly():
                self.surface = Surface(what)
        self.stored: dict[str, Stored] = {}
        with suppress(FieldError):  # plain arrays, or a mesh that has changed since
            self.stored = stored_on(curved_mesh_of(self.surface).attribute_source(), self.surface)
        self.computed = {} if self.result is None else _computed(self.result)
        if isinstance(what, Field):
            self.computed["field"] = Computed(what)
        self.quantities: dict[str, Quantity] = {**self.stored, **self.computed}
        self.in_series = {name for series in self.stored.values() if series.frames > 1 for name in series.names}
        """The attributes that are single frames of a series."""

    def input_of(self, prefix: str, is_vector: bool) -> list[str]:
        """The attribute from which a filter took this prefix, if it is at hand."""
        fitting = (name for name, quantity in self.stored.items() if quantity.is_vector == is_vector)
        return [name for name in fitting if names.prefix(None, name) == prefix][:1]

    def exact_shares(self, prefix: str, frame: int) -> dict[str, float] | None:
        """A decomposition's shares, unless only its stored attributes are at hand."""
        if not isinstance(self.result, Decomposition) or self.result.name != prefix:
            return None
        return {part: float(np.take(share, frame, mode="clip")) for part, share in self.result.energy.items()}


def _computed(result: Result) -> dict[str, Computed]:
    computed = computed_of(result)
    members = computed.stored() or computed.quantities
    return {computed.outputs[member].attribute(result.name): Computed(result.fields[member]) for member in members}


def stored_on(host: Host, surface: Surface) -> dict[str, Stored]:
    """The scalar and vector attributes that can be read, after the series that numbered ones make up."""
    found: dict[str, Stored] = {}
    refusals = []
    for on in LOCATIONS:
        for name in host.names(on):
            if name not in found and not name.startswith(BOOKKEEPING):
                try:
                    values = host.read(name, on)
                except FieldError as error:
                    refusals.append(error)
                    continue
                if storable(values):
                    found[name] = Stored(host, surface, [name], on, values.shape[1:] == (3,))
    if refusals:
        warn(f"{counted(len(refusals), 'attribute')} cannot be drawn; {refusals[0]}")
    series: dict[str, Stored] = {}
    for name, first in found.items():
        if match := re.fullmatch(r"(.+)_(0+)((?:_[a-z]\w*)?)", name):
            stem, zeros, suffix = match.groups()
            names: list[str] = []
            while (later := found.get(f"{stem}_{len(names):0{len(zeros)}}{suffix}")) is not None:
                if (later.on, later.is_vector) != (first.on, first.is_vector):
                    break
                names += later.names
            if len(names) > 1 and stem + suffix not in found:
                series[stem + suffix] = Stored(host, surface, names, first.on, first.is_vector)
    return series | found
