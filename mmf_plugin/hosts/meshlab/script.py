"""The script that a `MeshSet` keeps of every filter applied to it, which is also its only history."""

import re
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mmf_plugin.arrays import Location
from mmf_plugin.hosts.base import BOOKKEEPING
from mmf_plugin.hosts.patching import unpatched

Step = ElementTree.Element

STAGED = f"{BOOKKEEPING}staged_"
"""How the names begin of the columns from which the plugin overwrites attributes."""

_STEP = re.compile(rb' *<filter name="[^"]*">.*?</filter>\s*?\n', re.DOTALL)
_DEFINITION = re.compile(r"compute_new_custom_\w+_per_(vertex|face)")
_CURVATURE = "compute_curvature_principal_directions_per_vertex"
_REMESHING = re.compile(r"remeshing|subdivision|decimation|refine|edge_flip")
_CONVERTERS: dict[str, Callable[[str], Any]] = {"RichBool": "true".__eq__, "RichMesh": int, "RichString": str}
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


def drop_bookkeeping(path: Path) -> None:
    """Take the steps that copy staged columns out of a saved script, which could not be replayed with them."""
    saved = path.read_bytes()
    if STAGED.encode() in saved:
        path.write_bytes(_STEP.sub(lambda step: b"" if b'"' + STAGED.encode() in step[0] else step[0], saved))


def call_unpatched(ms: Any, method: str, /, *arguments: Any, **keywords: Any) -> Any:
    """Call PyMeshLab's own method, unseen by the plugin's wrappers."""
    return unpatched(sys.modules["pymeshlab"].MeshSet, method)(ms, *arguments, **keywords)


def as_call(step: Step) -> tuple[str, dict[str, Any]]:
    """The name of the `MeshSet` method that does what a step does, and its flags, layers and text as keywords."""
    keywords: dict[str, Any] = {}
    for parameter in step:
        if convert := _CONVERTERS.get(parameter.get("type", "")):
            keywords[parameter.get("name", "").lower()] = convert(parameter.get("value", ""))
    return _method_name(step.get("name", "")), keywords


@cache
def _method_name(title: str) -> str:
    snake_case = re.sub(r"[^a-z0-9_]", "", re.sub(r"[ /-]", "_", title.lower()))
    return _method_names().get(snake_case, snake_case)


@cache
def _method_names() -> dict[str, str]:
    """Each method's name, by its title in snake case. PyMeshLab ships this table for updating old programs."""
    table = Path(str(sys.modules["pymeshlab"].__file__)).with_name("keys.txt")
    words = table.read_text().split() if table.exists() else []
    return dict(zip(words[::2], words[1::2], strict=False)) | _RECENT_FILTERS


@dataclass
class History:
    """What the filters applied to a `MeshSet` so far mean for its attributes."""

    length: int = 0
    """The number of filters, apart from those that copy staged columns."""
    definitions: Counter[tuple[Location, str]] = field(default_factory=Counter)
    """How often an expression filter has defined each custom attribute."""
    remeshings: int = 0
    curvatures: int = 0
    """How often MeshLab has computed principal directions."""
    remeshed_since_curvature: bool = False

    def add(self, name: str, keywords: Mapping[str, Any]) -> None:
        """Take in one more filter."""
        if any(isinstance(value, str) and value.startswith(STAGED) for value in keywords.values()):
            return
        self.length += 1
        if _REMESHING.search(name):
            self.remeshings += 1
            self.remeshed_since_curvature = self.curvatures > 0
        elif name == _CURVATURE:
            self.curvatures += 1
            self.remeshed_since_curvature = False
        elif found := _DEFINITION.fullmatch(name):
            self.definitions["vertices" if found[1] == "vertex" else "faces", keywords.get("name", "")] += 1


_watched: dict[int, History] = {}
"""The history of each `MeshSet` whose filters are all being seen. Reading the script after each would be quadratic."""


def history(ms: Any) -> History:
    """The history of a `MeshSet` as its script tells it."""
    if (known := _watched.get(id(ms))) is not None:
        return known
    told = History()
    for step in steps_of(ms):
        told.add(*as_call(step))
    return told


@contextmanager
def keeping_history(ms: Any) -> Iterator[None]:
    """A block in which the caller adds each filter to `history(ms)` as it runs."""
    reread_history(ms)
    try:
        yield
    finally:
        _watched.pop(id(ms), None)


def reread_history(ms: Any) -> None:
    """Inside `keeping_history`, go back to what the script tells, since another may have been loaded."""
    _watched.pop(id(ms), None)
    _watched[id(ms)] = history(ms)
