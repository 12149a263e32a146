"""Which field a command means: an attribute, a pattern of them, a table, or the only one that fits."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mmf_plugin.arrays import LOCATIONS, Floats, Ints, Location
from mmf_plugin.attributes.guesses import is_colour
from mmf_plugin.attributes.names import in_natural_order, prefix, series, without_results
from mmf_plugin.attributes.spellings import names_normals
from mmf_plugin.errors import FieldError, listed
from mmf_plugin.files.tables import read_table
from mmf_plugin.hosts import adapter
from mmf_plugin.hosts.base import element_counts

_TABLE_SUFFIXES = (".npy", ".csv", ".tsv", ".txt", ".dat")
_OTHER_INPUT = {"--field": "a table or a .npy file"}
_FRAME = re.compile(r"frame_(e[123]|div_e[12]|choice)")


@dataclass(frozen=True)
class Choice:
    """What to pass to a filter as its field and as `name=`, and how to tell the user about it."""

    field: Any
    name: str | None
    description: str


def choose_field(
    mesh: Any,
    wanted: str | None,
    takes: str,
    on: Location | None = None,
    columns: Sequence[str] | None = None,
    spelled: str = "--field",
) -> Choice:
    """The field of a mesh in either host that `--field` names. `takes` is "vector" or "scalar".

    `spelled` is how errors refer to the option.
    """
    host = adapter(mesh)
    places = [on] if on else list(LOCATIONS)
    vertices, faces, _ = host.placement()
    arrays = {name: host.read(name, place) for place in reversed(places) for name in host.names(place)}
    width = 3 if takes == "vector" else 1
    if wanted is not None and wanted not in arrays and Path(wanted).is_file():
        counts = {place: element_counts(vertices, faces)[place] for place in places}
        values = read_table(Path(wanted), width, counts, columns)
        return Choice(values, prefix(None, Path(wanted).stem), wanted)
    if wanted is not None and wanted not in arrays and wanted.lower().endswith(_TABLE_SUFFIXES):
        raise FieldError(f"the table {wanted} does not exist; check its path")
    if columns:
        raise FieldError("--columns applies only when --field is a table")
    if wanted in arrays:
        return Choice(wanted, None, repr(wanted))

    shapes = [(3,)] if takes == "vector" else [(), (1,)]
    fitting = [name for name, values in arrays.items() if values.shape[1:] in shapes]
    fitting = in_natural_order(name for name in fitting if arrays[name].dtype.kind in "iuf")
    available = f"its {takes} attributes are {listed([*map(repr, fitting)], most=20)}"
    if not fitting:
        available = f"it has no {takes} attribute, but {spelled} also takes {_OTHER_INPUT.get(spelled, 'an array')}"
    suitable = [name for name in fitting if not (names_normals(name) and width == 3) and not _FRAME.fullmatch(name)]
    stored_twice = {*host.names("vertices")} & {*host.names("faces")}
    if wanted is None:
        candidates = [name for name in suitable if not _describes_shape(vertices, faces, name, arrays[name])]
        candidates = without_results(candidates, stored_twice)
        if fitting and not candidates:
            available += ", and normals, positions, frames and colours are used only when named"
        if len(candidates) != 1:
            raise FieldError(f"name the mesh's field with {spelled}; {available}")
        return Choice(candidates[0], None, repr(candidates[0]))
    if not (names := series(wanted, suitable, stored_twice)):
        raise FieldError(f"the mesh has no {takes} field that matches {wanted!r}; {available}")
    frames = f"{listed([*map(repr, names)])} as frames 0 to {len(names) - 1}"
    return Choice(names, prefix(None, re.sub(r"\[.*?\]", "*", wanted)), frames)


def _describes_shape(vertices: Floats, faces: Ints, name: str, values: Any) -> bool:
    """Whether an attribute holds normals under some other name, positions or colours."""
    if is_colour(name, values):
        return True
    if values.shape[1:] != (3,):
        return False
    sample = slice(None, None, max(1, len(faces) // 1000))
    corners = vertices[faces[sample]]
    with np.errstate(all="ignore"):
        at_faces = values[faces[sample]].mean(axis=1) if len(values) == len(vertices) else values[sample]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        along = np.abs(np.sum(at_faces * normals, axis=1)) / np.linalg.norm(normals, axis=1)
        is_unit_normal = (along > 0.9) & (np.linalg.norm(at_faces, axis=1) < 1.001)
        is_normal = along > 0.99 * np.linalg.norm(at_faces, axis=1)
        is_centre = np.isclose(at_faces, corners.mean(axis=1), rtol=1e-4, atol=0).all(axis=1)
    return bool(np.mean(is_normal | is_unit_normal) > 0.8 or ("cent" in name.lower() and is_centre.any()))
