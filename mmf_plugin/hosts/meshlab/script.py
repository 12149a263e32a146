"""The script that a `MeshSet` keeps of every filter applied to it, which is also its only history."""

import re
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mmf_plugin.arrays import Location
from mmf_plugin.hosts.patching import unpatched

Step = ElementTree.Element

_DEFINITION = re.compile(r"Define New Per (Vertex|Face) Custom")
_CURVATURE = re.compile(r"curvature principal directions", re.IGNORECASE)
_REMESHING = re.compile(r"Remeshing|Subdivision|Simplification|Refine|flipping", re.IGNORECASE)
_RECENT_FILTERS = {"dodecahedron_symmetric": "create_dodecahedron_sym"}
"""A filter that is newer than PyMeshLab's table of names, and whose title does not say what it does."""


def steps_of(ms: Any) -> list[Step]:
    """The steps of the current script: those loaded last, then every filter applied since."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "script.mlx")
        call_unpatched(ms, "save_filter_script", str(path))
        text = path.read_bytes().decode(errors="replace")
    # PyMeshLab writes in the locale's encoding, and lets through control characters that XML forbids.
    return list(ElementTree.fromstring(re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", text)))


def set_steps(ms: Any, steps: Iterable[Step]) -> None:
    """Replace the current script."""
    script = ElementTree.Element("FilterScript")
    script.extend(steps)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "script.mlx")
        path.write_bytes(ElementTree.tostring(script))
        call_unpatched(ms, "load_filter_script", str(path))


@contextmanager
def unrecorded(ms: Any) -> Iterator[None]:
    """Keep the filters that run in a block out of the script, which could not be replayed with them in it."""
    steps = steps_of(ms)
    try:
        yield
    finally:
        with suppress(sys.modules["pymeshlab"].PyMeshLabException):  # the edit itself has succeeded
            set_steps(ms, steps)


def call_unpatched(ms: Any, method: str, /, *arguments: Any, **keywords: Any) -> Any:
    """Call PyMeshLab's own method, unseen by the plugin's wrappers."""
    return unpatched(sys.modules["pymeshlab"].MeshSet, method)(ms, *arguments, **keywords)


def as_call(step: Step) -> tuple[str, dict[str, Any]]:
    """The name of the `MeshSet` method that does what a step does, and its flags and layers as keywords."""
    name = re.sub(r"[^a-z0-9_]", "", re.sub(r"[ /-]", "_", step.get("name", "").lower()))
    keywords: dict[str, Any] = {}
    for parameter in step:
        keyword, value = parameter.get("name", "").lower(), parameter.get("value", "")
        if parameter.get("type") == "RichBool":
            keywords[keyword] = value == "true"
        elif parameter.get("type") == "RichMesh":
            keywords[keyword] = int(value)
    return _method_names().get(name, name), keywords


@cache
def _method_names() -> dict[str, str]:
    """Each method's name, by its title in snake case. PyMeshLab ships this table for updating old programs."""
    table = Path(str(sys.modules["pymeshlab"].__file__)).with_name("keys.txt")
    words = table.read_text().split() if table.exists() else []
    return dict(zip(words[::2], words[1::2], strict=False)) | _RECENT_FILTERS


@dataclass(frozen=True)
class History:
    """What the filters applied to a `MeshSet` so far mean for its attributes."""

    length: int
    definitions: Counter[tuple[Location, str]]
    """How often an expression filter has defined each custom attribute."""
    remeshings: int
    curvatures: int
    """How often MeshLab has computed principal directions."""
    remeshed_since_curvature: bool


def history(ms: Any) -> History:
    """Read the history from the script."""
    steps = steps_of(ms)
    definitions: Counter[tuple[Location, str]] = Counter()
    remeshings = []
    curvatures = []
    for position, step in enumerate(steps):
        title = step.get("name", "")
        if _REMESHING.search(title):
            remeshings.append(position)
        elif _CURVATURE.search(title):
            curvatures.append(position)
        elif found := _DEFINITION.match(title):
            name = next(entry.get("value", "") for entry in step if entry.get("name") == "name")
            definitions["vertices" if found[1] == "Vertex" else "faces", name] += 1
    remeshed_since = bool(remeshings and curvatures and remeshings[-1] > curvatures[-1])
    return History(len(steps), definitions, len(remeshings), len(curvatures), remeshed_since)
