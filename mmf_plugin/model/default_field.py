"""Which attribute a filter takes when none is named, and which a pattern stands for."""

from dataclasses import dataclass
from typing import Any

from mmf_plugin.arrays import Location
from mmf_plugin.attributes import names
from mmf_plugin.attributes.guesses import describes_shape
from mmf_plugin.attributes.spellings import names_coordinates, names_normals
from mmf_plugin.errors import FieldError, listed
from mmf_plugin.hosts import Host
from mmf_plugin.model.motion.poses import position_names
from mmf_plugin.model.named import NamedFields
from mmf_plugin.model.values import ROW_SHAPES, plane_axes


@dataclass(frozen=True)
class Asking:
    """How the user would name a field, for the errors to quote."""

    keyword: str
    also_takes: str


class Candidates:
    """The attributes of a mesh that a filter could take, which are those that hold what it `takes`."""

    def __init__(self, host: Host, takes: str, on: Location | None, asking: Asking) -> None:
        self._host = host
        self._takes = takes
        self._asking = asking
        self._results = host.results()
        fields = NamedFields(host, on, vectors=takes != "scalar")
        self._arrays: dict[str, Any] = {}
        for place in reversed(fields.places):  # the vertices' win
            self._arrays |= zip(fields.names(place), fields.read(fields.names(place), place), strict=True)
        is_flat = "vector" in takes and plane_axes(host.placement()[0]) is not None
        shapes = ROW_SHAPES[takes] + [(2,)] * is_flat
        self._fitting = names.in_natural_order(
            name
            for name, values in self._arrays.items()
            if values.shape[1:] in shapes and values.dtype.kind in "iuf" and name not in fields.components
        )
        self._suitable = [name for name in self._fitting if not self._only_when_named(name)]

    def only_one(self) -> str | list[str]:
        """The one attribute that is data, or the one series w_0, w_1, ... if that is all the data.

        Earlier results count only if there is nothing else.
        """
        positions = list(position_names(self._host).values())
        if positions and "motion" in self._takes:
            return positions
        vertices, faces, _ = self._host.placement()
        data = [name for name in self._suitable if not describes_shape(vertices, faces, name, self._arrays[name])]
        data = [name for name in data if name not in positions]
        data = names.without_results(data, self._results)
        if len(data) > 1 and data in names.numbered_series(data).values():
            return data
        if len(data) != 1:
            passed_over = self._fitting and not data
            note = ", and normals, positions, frames and colours are used only when named" if passed_over else ""
            raise FieldError(f"name the mesh's field with {self._asking.keyword}; {self._available()}{note}")
        return data[0]

    def matching(self, pattern: str) -> list[str]:
        """The steps that a pattern stands for. So does "w" for w_0, w_1, ..., as in a file with a time axis."""
        numbered = names.numbered_series(self._suitable).get(pattern)
        if steps := numbered or names.series(pattern, self._suitable, self._results):
            return steps
        raise FieldError(f"the mesh has no {self._takes} field that matches {pattern!r}; {self._available()}")

    def _only_when_named(self, name: str) -> bool:
        """Normals, coordinates, and results that exist on the faces alone, as moving frames do."""
        output = self._results.get(name)
        is_normal = names_normals(name) and self._arrays[name].shape[1:] == (3,)
        return is_normal or names_coordinates(name) or (output is not None and not output.on_vertices)

    def _available(self) -> str:
        if self._fitting:
            return f"its {self._takes} attributes are {listed([*map(repr, self._fitting)], most=20)}"
        return f"it has no {self._takes} attribute, but {self._asking.keyword} also takes {self._asking.also_takes}"
