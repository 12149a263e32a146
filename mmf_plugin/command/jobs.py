"""One filter from one file to another: the work of a subcommand, and of each file in a batch."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mmf_plugin.command.choosing import choose_field
from mmf_plugin.files import load, save
from mmf_plugin.files.curved import unstored
from mmf_plugin.files.saving import WITH_ATTRIBUTES, check_output
from mmf_plugin.filters.catalogue import Filter


@dataclass(frozen=True)
class Job:
    """`field` and `columns` are as `choose_field` takes them; `options` are the filter's keywords."""

    filter: Filter
    source: Path
    target: Path
    field_name: str | None = None
    columns: list[str] | None = None
    curved: bool = False
    options: dict[str, Any] = field(default_factory=dict)

    def check(self) -> None:
        """Raise now whatever would stop the result from being saved."""
        if self.target.suffix.lower() not in WITH_ATTRIBUTES:
            raise ValueError(
                f"cannot write results to {self.target}; end its name in one of {', '.join(WITH_ATTRIBUTES)}"
            )
        check_output(self.target, self.curved)
        if self.curved and self.target.exists() and self.target.samefile(self.source):
            raise ValueError(f"curved triangles would replace the mesh in {self.source}; choose another name")

    def run(self) -> tuple[Any, str | None]:
        """The filter's result, once it is saved, and a description of the field that was used."""
        self.check()
        mesh = load(self.source)
        if self.filter.takes is None:
            result, description = self.filter.load()(mesh, **self.options), None
        else:
            choice = choose_field(mesh, self.field_name, self.filter.takes, self.options.get("on"), self.columns)
            result = self.filter.load()(mesh, choice.field, **{"name": choice.name, **self.options})
            description = choice.description
        if not self.curved and not result.attributes:  # a tensor, which filters do not store
            for name, tensor in unstored(result).items():
                mesh.vertex_attributes[name], mesh.face_attributes[name] = tensor.vertices, tensor.faces
        save(result if self.curved else mesh, self.target)
        return result, description
