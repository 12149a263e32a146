"""The adapter for `trimesh.Trimesh`."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Location
from mmf_plugin.hosts.base import Attributes, check_rows, element_counts, missing, uninterrupted
from mmf_plugin.hosts.ledger import Evidence, Ledger, PerObject, corrupted

_LEDGERS = PerObject(Ledger)
_LOCK = threading.RLock()


class TrimeshHost:
    """Attributes in `vertex_attributes` and `face_attributes`: plain dicts, which trimesh never checks."""

    def __init__(self, mesh: Any) -> None:
        self._mesh = mesh

    def geometry(self) -> tuple[NDArray[Any], NDArray[Any]]:
        return np.asarray(self._mesh.vertices), np.asarray(self._mesh.faces)

    def placement(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        return *self.geometry(), np.eye(4)

    def names(self, on: Location) -> list[str]:
        # trimesh itself allows single values, such as a unit's name, beside the arrays.
        table = self._table(on)
        return [name for name in table if isinstance(name, str) and _is_array(table[name])]

    def read(self, name: str, on: Location) -> NDArray[Any]:
        if name not in self.names(on):
            raise missing(name, on, self.names(on))
        try:
            values = np.asanyarray(self._table(on)[name])
        except ValueError:
            raise corrupted(name, on, "its rows differ in length") from None
        count = element_counts(*self.geometry())[on]
        if len(values) != count:
            raise corrupted(name, on, f"it has {len(values):,} rows for {count:,} {on}")
        with _LOCK:
            self._ledger().check(on, name, values, self._evidence(on, name))
        return values

    def write(self, attributes: Attributes) -> None:
        check_rows(attributes, element_counts(*self.geometry()))
        # Copies, so that editing the mesh's arrays cannot change a result, nor the reverse.
        arrays = {key: np.array(values, order="C") for key, values in attributes.items()}
        with _LOCK, uninterrupted():
            ledger = self._ledger()
            for (on, name), values in arrays.items():
                self._table(on)[name] = values
                ledger.record(on, name, values, self._evidence(on, name))

    def move(self, vertices: NDArray[Any], attributes: Attributes) -> None:
        check_rows({**attributes, ("vertices", "position"): vertices}, element_counts(*self.geometry()))
        with uninterrupted():
            self._mesh.vertices = np.array(vertices)
            self.write(attributes)

    def _table(self, on: Location) -> dict[Any, Any]:
        return self._mesh.vertex_attributes if on == "vertices" else self._mesh.face_attributes

    def _evidence(self, on: Location, name: str) -> Evidence:
        return Evidence(holders=(self._table(on)[name], self._mesh.faces))

    def _ledger(self) -> Ledger:
        ledger = _LEDGERS.of(self._mesh)
        ledger.look(*self.geometry())
        return ledger


def _is_array(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
