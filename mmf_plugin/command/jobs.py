"""One filter from one file to another: the work of a subcommand, and of each file in a batch."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from mmf_plugin.attributes.names import prefix
from mmf_plugin.command.field_argument import Choice, choose_field, names_scalars
from mmf_plugin.errors import NoDataError, counted, warn
from mmf_plugin.files import load, save
from mmf_plugin.files.features import check_findings_output, write_findings
from mmf_plugin.files.saving import WITH_ATTRIBUTES, check_output, paraview_sees_arrays
from mmf_plugin.files.tables import read_samples
from mmf_plugin.filters.declared import Filter
from mmf_plugin.filters.decomposition import helmholtz_hodge_decomposition
from mmf_plugin.filters.gradient import covariant_gradient
from mmf_plugin.filters.making.interpolation import interpolate_samples
from mmf_plugin.hosts import adapter
from mmf_plugin.model.fields import quantity_of
from mmf_plugin.model.motion.series import Series
from mmf_plugin.model.options import FieldOptions, GeometryOptions
from mmf_plugin.model.results import Result, computed_of
from mmf_plugin.model.surface import Surface, curved_mesh_of

_NOUNS = {"points": "critical point", "lines": "line", "tracks": "track"}
_OF_GEOMETRY = tuple(member.name for member in fields(GeometryOptions))
_OF_INTERPOLATION = (*_OF_GEOMETRY, "period", "symmetry")


@dataclass(frozen=True)
class Done:
    """A finished job: the numbers for a batch's summary, and the lines that a subcommand prints."""

    summary: dict[str, Any]
    lines: list[str]


@dataclass(frozen=True)
class Job:
    """`field_name` and `columns` are as `choose_field` takes them; `options` are the typed keywords."""

    filter: Filter
    sources: tuple[Path, ...]
    """One file, or the steps of a series."""
    target: Path
    field_name: str | None = None
    columns: list[str] | None = None
    curved: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    samples: Path | None = None
    """A table of scattered samples, to be interpolated in place of a field."""

    def check(self) -> None:
        """Raise now whatever would stop the result from being saved."""
        if len(self.sources) > 1 and self.target.exists() and self.target.suffix == self.sources[-1].suffix:
            raise ValueError(
                f"{self.target} looks like one more input, and is not replaced; end the line with the output"
            )
        if self.samples and self.field_name:
            raise ValueError("--samples takes the place of --field; give one or the other")
        if self.filter.finds:
            if "boundary" in self.options and "part" not in self.options:
                raise ValueError("--boundary applies to the decomposition; add --part, or leave it out")
            check_findings_output(self.target)
            return
        if self.target.suffix.lower() not in WITH_ATTRIBUTES:
            raise ValueError(
                f"cannot write results to {self.target}; end its name in one of {', '.join(WITH_ATTRIBUTES)}"
            )
        check_output(self.target, self.curved)
        if self.curved and self.target.exists() and any(map(self.target.samefile, self.sources)):
            raise ValueError(f"curved triangles would replace the mesh in {self.target}; choose another name")

    def run(self) -> Done:
        """Load the mesh, run the filter and save what it gives."""
        self.check()
        mesh = load(self.sources if len(self.sources) > 1 else self.sources[0])
        function = self.filter.function
        if self.filter.takes is None:
            return self._save(mesh, function(mesh, **self.options), [])
        if self.filter.takes == "samples":
            return self._save(mesh, *self._interpolated(mesh, Path(self.field_name or ""), self.options))
        times = None
        if self.samples:
            shared = {name: value for name, value in self.options.items() if name in _OF_INTERPOLATION}
            result, said, times = self._interpolated(mesh, self.samples, shared)
            choice = Choice(result.estimate, result.name, "", is_scalar=not quantity_of(result.estimate).shape)
        else:
            choice = self._chosen_field(mesh)
            said = [f"Field: {choice.description}"]
        if self.filter.finds:
            return self._find(mesh, choice, said)
        return self._save(mesh, function(mesh, choice.field, **{"name": choice.name, **self.options}), said, times)

    def _chosen_field(self, mesh: Any) -> Choice:
        is_for_gradient = self.filter.finds and names_scalars(mesh, self.field_name)
        takes = "scalar" if is_for_gradient else self.filter.takes_with(self.options)
        choice = choose_field(mesh, self.field_name, takes, self.options.get("on"), self.columns)
        return replace(choice, is_scalar=takes == "scalar")

    def _interpolated(self, mesh: Any, table: Path, options: dict[str, Any]) -> tuple[Any, list[str], Any]:
        """The result of interpolating a table, what to say about it, and its times if it is a series."""
        samples = read_samples(table, self.columns or None)
        name = options.get("name") or _free_name(mesh, prefix(None, samples.name or table.stem))
        result = interpolate_samples(mesh, samples.points, samples.values, **{"name": name, **options})
        found = result.summary()
        said = f"Samples: {len(samples.points):,} from {table}"
        outliers, lines = counted(found["outliers"], "outlier"), counted(found["lines_of_block"], "line")
        quality = f"They have noise {found['field_noise']:.3g}, {outliers} and {lines} of block"
        return result, [said, quality], samples.times

    def _save(self, mesh: Any, given: Any, said: list[str], times: Any = None) -> Done:
        """Write the mesh with a result's attributes on it, or the new mesh that the filter has given."""
        wrote = f"Wrote {self.target}"
        if not paraview_sees_arrays(self.target):
            wrote += " (ParaView shows no arrays of this format; write .vtp to see them there)"
        if not isinstance(given, Result):
            save(given, self.target, curved=self.curved)
            return Done({"vertices": len(given.vertices), "faces": len(given.faces)}, [*said, wrote])
        computed = computed_of(given)
        if not self.curved and not computed.stored():  # a tensor, which filters do not store but files can hold
            tensors = computed.by_attribute(stored=False).items()
            adapter(mesh).write({("vertices", name): tensor.vertices()[0] for name, tensor in tensors})
            adapter(mesh).write({("faces", name): tensor.faces()[0] for name, tensor in tensors})
        save(given if self.curved else mesh, self.target, times=times if self.target.suffix.lower() == ".pvd" else None)
        return Done(given.summary(), [*said, str(given), wrote])

    def _find(self, mesh: Any, choice: Choice, said: list[str]) -> Done:
        """Write the points, lines or tracks of vectors, of one part of them, or of a scalar's gradient."""
        options = dict(self.options)
        surface = Surface(mesh, **_taken(options, _OF_GEOMETRY))
        part = options.pop("part", None)
        reading = _taken(options, ["on", "smoothing", "period"] if part or choice.is_scalar else [])
        decomposing = _taken(options, ["boundary", "normalize"] if part else [])

        def vectors_of(step: Any) -> Any:
            if choice.is_scalar:  # the gradient remembers its scalar, by which its points are ranked
                step = covariant_gradient(surface, step, **reading).gradient
            if part:
                keywords = decomposing if choice.is_scalar else decomposing | reading
                step = getattr(helmholtz_hodge_decomposition(surface, step, **keywords), part)
            return step

        def found_in(step: Any) -> Any:
            try:
                return self.filter.function(surface, vectors_of(step), **options)
            except NoDataError:  # a gap in the series
                return []

        def as_vectors(step: Any) -> Any:
            """An empty step is left for the tracker to meet, and to pass over."""
            try:
                return vectors_of(step)
            except NoDataError:
                return np.full(np.shape(mesh.vertices), np.nan)

        step_by_step = self.filter.one_step and choice.is_series
        if step_by_step:
            steps = [found_in(step) for step in choice.field]
        else:  # a tracker takes the steps one by one, so they are prepared one by one too
            whole = choice.field
            if part or choice.is_scalar:
                whole = map(as_vectors, whole) if choice.is_series else vectors_of(whole)
            if (part or choice.is_scalar) and choice.is_series:
                series = Series(curved_mesh_of(surface), choice.field, "scalar or vector", FieldOptions())
                options["times"] = series.steps and series.steps.times
            steps = [self.filter.function(surface, whole, **options)]
        kind = str(self.filter.gives)
        write_findings(kind, steps, self.target, is_series=step_by_step)
        counts = [len(findings) for findings in steps]
        wrote = f"Wrote {counted(sum(counts), _NOUNS[kind])} to {self.target}"
        return Done({kind: counts if step_by_step else counts[0]}, [*said, wrote])


def _free_name(mesh: Any, wanted: str) -> str:
    """A name for interpolated samples under which they replace none of the user's attributes."""
    host = adapter(mesh)
    present = [name for _, name in host.attribute_keys() if name not in host.results()]
    names = chain([wanted], (f"{wanted}_samples{number if number > 1 else ''}" for number in count(1)))
    name = next(name for name in names if not any(re.fullmatch(rf"{name}(_\d+)?(_error)?", each) for each in present))
    if name != wanted:
        warn(f"the mesh already has {wanted!r}, so the samples are stored as {name!r}")
    return name


def _taken(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Remove the named options and return them."""
    return {name: options.pop(name) for name in names if name in options}
