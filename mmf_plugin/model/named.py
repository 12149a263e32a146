"""The fields that a mesh holds by name: attributes, vectors whose components are attributes, and series of either."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mmf_plugin.arrays import LOCATIONS, Location
from mmf_plugin.attributes import names as naming
from mmf_plugin.attributes.spellings import components_by_vector
from mmf_plugin.errors import FieldError, listed
from mmf_plugin.hosts import Host
from mmf_plugin.model.steps import Steps


class NamedFields:
    """Those on the vertices, on the faces or on both. With `vectors`, "v" also names `v_x`, `v_y` and `v_z`."""

    def __init__(self, host: Host, on: Location | None, vectors: bool) -> None:
        self._host = host
        self._on = on
        self._vectors = vectors
        self.places = LOCATIONS if on is None else (on,)

    def names(self, on: Location) -> list[str]:
        """Every single field in one place."""
        return list(dict.fromkeys([*self._host.names(on), *self._by_vector[on]]))

    @cached_property
    def components(self) -> set[str]:
        """The attributes that are parts of vectors."""
        return {part for on in self.places for parts in self._by_vector[on].values() for part in parts}

    def place_of(self, names: Sequence[str]) -> Location | None:
        """The first place that has all these fields."""
        return next((on for on in self.places if all(self._has(name, on) for name in names)), None)

    def expanded(self, pattern: str) -> list[str]:
        """The steps that a pattern stands for, in order; just itself, if it is a field or matches none."""
        if any(self._has(pattern, on) for on in LOCATIONS):
            return [pattern]
        names = {name for on in self.places for name in self.names(on)}
        results = self._host.results()
        whole = naming.series(pattern, names - self.components, results)
        return whole or naming.series(pattern, names, results) or [pattern]

    def read(self, names: Sequence[str], on: Location) -> list[Any]:
        """The values of fields in one place. Beside its components, a scalar of a vector's name is only its length."""
        whole = self._host.read_many([(on, name) for name in names if self._host.has(name, on)])
        arrays = []
        for name in names:
            array = whole.get((on, name))
            if array is None or (array.ndim == 1 and name in self._by_vector[on]):
                columns = self._host.read_many([(on, part) for part in self._by_vector[on][name]])
                array = np.ma.column_stack(list(columns.values()))
            arrays.append(array)
        return arrays

    def steps(self, names: Sequence[str]) -> Steps:
        """The steps that some fields are: labelled by the number in which their names differ, or else counted.

        Their times are the mesh's own if it has one for each field that is named like them, or else those numbers.
        """
        numbered = naming.numbered(names)
        if numbered is None:
            return Steps.counted(len(names))
        whole = numbered.labels_among(name for on in self.places for name in self.names(on))
        recorded = np.asarray(self._host.field_data().get(naming.TIMES, ()))
        is_timed = recorded.shape == (len(whole),) and recorded.dtype.kind in "iuf"
        time_of = dict(zip(whole, map(float, recorded if is_timed else whole), strict=True))
        return Steps(numbered.labels, tuple(time_of[label] for label in numbered.labels), frozenset(whole))

    def not_found(self, names: Sequence[str]) -> FieldError:
        """The error for fields that are not all in one place."""
        absent = next(name for name in names if not self._has(name, self.places[0]))
        present = "; ".join(f"on {on}: {listed(self._host.names(on), 40) or 'none'}" for on in LOCATIONS)
        if self.place_of([f"{absent}_0"]):
            present += f". For the series {absent}_0, {absent}_1, ..., pass '{absent}_*'"
        where = f" on the {self._on}" if self._on else ""
        return FieldError(f"there is no attribute {absent!r}{where}. The mesh has, {present}")

    def _has(self, name: str, on: Location) -> bool:
        return self._host.has(name, on) or name in self._by_vector[on]

    @cached_property
    def _by_vector(self) -> dict[Location, dict[str, list[str]]]:
        return {on: components_by_vector(self._host.names(on)) if self._vectors else {} for on in LOCATIONS}
