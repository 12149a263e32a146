"""Files that only list the files of a series: .pvd and .series."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO
from xml.sax.saxutils import quoteattr

from mmf_plugin.errors import MeshError, quietly, warn
from mmf_plugin.files.formats.vtk.markup import tag
from mmf_plugin.files.formats.vtk.xml_document import Document
from mmf_plugin.files.notes import SIGNATURE, as_word

SUFFIXES = (".pvd", ".series")


@dataclass
class Collection:
    """The files of each step, in the order of their times."""

    steps: list[list[Path]]
    times: list[float] | None
    """None if the file gives no times, and so only joins its parts."""
    names: dict[str, dict[str, list[str]]] | None = None
    """In a file of ours, the attribute that each array in time becomes at each step, by location and array."""
    comments: list[str] = field(default_factory=list)


def read_steps(data: bytes, folder: Path) -> Collection:
    """A ParaView collection (.pvd), or its file series in JSON (.vtk.series and the like)."""
    if data.lstrip().startswith(b"{"):
        files = enumerate(map(dict, json.loads(data)["files"]))
        return _by_time([(entry.get("time", k), k, entry["name"]) for k, entry in files], folder)
    document = Document(data)
    entries = []
    for entry in document.root.iterfind("Collection/DataSet[@file]"):
        part = (
            (entry.get("group"), entry.get("name"), entry.get("part")) if "part" in entry.attrib else entry.get("file")
        )
        entries.append((entry.get("timestep") or None, part, entry.attrib["file"]))
    collection = _by_time(entries, folder)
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
            file.write(f'<DataSet timestep="{float(time)!r}" group="" part="0" file={quoteattr(name)}/>\n'.encode())


def own_step_files(path: Path) -> list[Path]:
    """The files that were written with a .pvd of ours, and so go with it. Any other file has none."""
    try:
        with quietly():
            collection = read_steps(path.read_bytes(), path.parent)
    except (OSError, ValueError, LookupError, TypeError):
        return []
    listed = [part for parts in collection.steps for part in parts] if collection.names is not None else []
    return [part for part in listed if part.parent == path.parent / path.stem and part.name.startswith(f"{path.stem}_")]


def _by_time(entries: list[tuple[Any, Any, str]], folder: Path) -> Collection:
    """Each entry is a time, a part and a file's name, which is relative to `folder` and may come from Windows."""
    if not entries:
        raise MeshError("it lists no files; export it again")
    paths = [folder / str(name).replace("\\", "/") for *_, name in entries]
    if all(time is None for time, *_ in entries):
        return Collection([list(dict.fromkeys(paths))], None)
    steps: dict[float, dict[Any, Path]] = {}
    for (time, part, name), path in zip(entries, paths, strict=True):
        if time is None or not math.isfinite(float(time)):
            raise MeshError(f"it gives no time for {name[:200]!r}; add a timestep to that entry")
        parts = steps.setdefault(float(time), {})
        if parts.get(part, path) != path:
            warn(f"{path.name} takes the place of {parts[part].name}, which has the same time and part")
        parts[part] = path
    times = sorted(steps)
    return Collection([list(dict.fromkeys(steps[time].values())) for time in times], times)
