"""Files that only list other files: the steps of a series (.pvd, .series), and the pieces of a data set."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from mmf_plugin.errors import MeshError
from mmf_plugin.files.formats.markup import empty_tag, tag
from mmf_plugin.files.formats.vtk.xml_document import Document
from mmf_plugin.files.notes import SIGNATURE, as_word

OF_STEPS = (".pvd", ".series")
OF_PIECES = (".pvtp", ".pvtu", ".pvts", ".pvtr", ".pvti", ".vtm")


@dataclass
class Collection:
    """The files of each step, in the order of their times."""

    steps: list[list[Path]]
    times: list[float] | None
    """None if the file gives no times, and so only joins its parts."""
    names: dict[str, dict[str, list[str]]] | None = None
    """In a file of ours, the attribute that each array in time becomes at each step, by location and array."""
    comments: list[str] = field(default_factory=list)


def read_pieces(data: bytes, folder: Path) -> list[Path]:
    """The files that a parallel or multiblock file lists."""
    root = Document(data).root
    names = [
        element.get("Source" if element.tag == "Piece" else "file") or element.get("file") for element in root.iter()
    ]
    return _paths([name for name in names if name], folder)


def read_steps(data: bytes, folder: Path) -> Collection:
    """A ParaView collection (.pvd), or its file series in JSON (.vtk.series and the like)."""
    if data.lstrip().startswith(b"{"):
        entries = [
            (entry.get("time", k), entry["name"]) for k, entry in enumerate(map(dict, json.loads(data)["files"]))
        ]
        return _by_time(entries, folder)
    document = Document(data)
    data_sets = document.root.findall("Collection/DataSet[@file]")
    collection = _by_time([(entry.get("timestep") or None, entry.attrib["file"]) for entry in data_sets], folder)
    collection.comments = document.comments
    if document.ours and "mmf_series" in document.root.attrib:
        names = json.loads(document.root.attrib["mmf_series"])
        collection.names = {on: {name: [*map(str, steps)] for name, steps in dict(names[on]).items()} for on in names}
    return collection


def write_steps(file: BinaryIO, times: Sequence[float], files: Sequence[str], names: dict[str, Any]) -> None:
    """A .pvd file that lists one file, by its relative path, for each time."""
    file.write(b'<?xml version="1.0"?>\n')
    with (
        tag(file, "VTKFile", type="Collection", version="1.0", mmf=SIGNATURE, mmf_series=as_word(names)),
        tag(file, "Collection"),
    ):
        for time, name in zip(times, files, strict=True):
            empty_tag(file, "DataSet", timestep=repr(float(time)), group="", part=0, file=name)


def own_step_files(path: Path) -> list[Path]:
    """The files that were written with a .pvd of ours, and so go with it. Any other file has none."""
    try:
        collection = read_steps(path.read_bytes(), path.parent)
    except (OSError, ValueError, LookupError, TypeError):
        return []
    listed = [part for parts in collection.steps for part in parts] if collection.names is not None else []
    return [part for part in listed if part.parent == path.parent / path.stem and part.name.startswith(f"{path.stem}_")]


def _by_time(entries: list[tuple[Any, str]], folder: Path) -> Collection:
    paths = _paths([name for _, name in entries], folder)
    if all(time is None for time, _ in entries):
        return Collection([paths], None)
    parts: dict[float, list[Path]] = {}
    for (time, name), path in zip(entries, paths, strict=True):
        if time is None or not math.isfinite(float(time)):
            raise MeshError(f"it gives no time for {name[:200]!r}; add a timestep to that entry")
        parts.setdefault(float(time), []).append(path)
    times = sorted(parts)
    return Collection([list(dict.fromkeys(parts[time])) for time in times], times)  # a restart repeats entries


def _paths(names: list[str], folder: Path) -> list[Path]:
    """Paths from names that are relative to the listing, and may have been written on Windows."""
    if not names:
        raise MeshError("it lists no files; export it again")
    paths = [folder / str(name).replace("\\", "/") for name in names]
    if (absent := next((path for path in paths if not os.path.isfile(path)), None)) is not None:
        raise MeshError(f"it lists {str(absent)[:300]!r}, which does not exist; copy the files that it lists with it")
    return paths
