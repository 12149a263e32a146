"""The operations on a PyMeshLab layer that PyMeshLab does not offer, built from those that it does.

PyMeshLab can add a custom attribute and read one whose name and kind are known. It cannot list,
overwrite or remove them. Every function here acts on the current mesh of a `MeshSet`.
"""

import faulthandler
import hashlib
import os
import re
import signal
import sys
import tempfile
import warnings
import weakref
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from mmf_plugin.arrays import Floats, Location
from mmf_plugin.hosts.base import BOOKKEEPING
from mmf_plugin.hosts.interception import apply, filter_script
from mmf_plugin.hosts.ledger import same

Kind = Literal["scalar", "point"]

ELEMENT = {"vertices": "vertex", "faces": "face"}
IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
STAGED = f"{BOOKKEEPING}staged_"

_PROBE_SECONDS = 60
_OPTION = re.compile(r"__ca_([vf])([sp])__(.*)", re.DOTALL)
_DEFINITION = re.compile(r"Define New Per (Vertex|Face) Custom")
_REMESHING = re.compile(r"Remeshing|Subdivision|Simplification|Refine|flipping", re.IGNORECASE)


class Slot(NamedTuple):
    """Where a custom attribute lives."""

    on: Location
    kind: Kind
    name: str


def fetch(mesh: Any, slot: Slot) -> Floats | None:
    """A copy of a custom attribute, or None if there is none of that name and kind."""
    shape = "array" if slot.kind == "scalar" else "matrix"
    try:
        values = getattr(mesh, f"{ELEMENT[slot.on]}_custom_{slot.kind}_attribute_{shape}")(slot.name)
    except sys.modules["pymeshlab"].PyMeshLabException:
        return None
    return np.ascontiguousarray(values)


def add(mesh: Any, on: Location, name: str, values: Floats) -> None:
    """Add a custom attribute. The name must be free: a point over a scalar overruns the scalar's memory."""
    kind = "scalar" if values.ndim == 1 else "point"
    getattr(mesh, f"add_{ELEMENT[on]}_custom_{kind}_attribute")(values, name)


def listing(ms: Any) -> list[Slot]:
    """The custom attributes as the PLY save options name them: in lower case, with no punctuation."""
    options = (_OPTION.fullmatch(key) for key in ms.filter_parameter_values("ply"))
    return [
        Slot("vertices" if found[1] == "v" else "faces", "scalar" if found[2] == "s" else "point", found[3])
        for found in options
        if found
    ]


def spellings(ms: Any) -> list[Slot]:
    """The custom attributes' true names, which only the header of a saved PLY file gives.

    The file is saved from an emptied copy, which is quick and cannot crash as `takes_expressions` says.
    """
    scratch = sys.modules["pymeshlab"].MeshSet()
    scratch.add_mesh(ms.current_mesh())
    apply(scratch, "set_selection_all")
    apply(scratch, "meshing_remove_selected_vertices")
    wanted = {key: True for key in scratch.filter_parameter_values("ply") if _OPTION.fullmatch(key)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "names.ply")
        scratch.save_current_mesh(str(path), save_textures=False, **wanted)
        header = path.read_bytes().decode(errors="replace")
    sections = dict(zip(("vertices", "faces"), header.split("\nelement face 0"), strict=False))
    declaration = r"\nproperty (list uchar )?double (.*?)(?=\nproperty |\nelement |\nend_header|\Z)"
    candidates = (
        Slot("vertices" if on == "vertices" else "faces", "point" if is_list else "scalar", name)
        for on, section in sections.items()
        for is_list, name in re.findall(declaration, section, re.DOTALL)
    )
    return [slot for slot in candidates if fetch(ms.current_mesh(), slot) is not None]


def stage(mesh: Any, on: Location, values: Floats) -> list[str]:
    """Put each column in a bookkeeping scalar that expressions can read, and give their names.

    Scalars, because expressions misread the x of a point. The names come from the content, so a column
    that is already there is used again.
    """
    names = []
    for column in np.ascontiguousarray(values.reshape(len(values), -1).T):
        name = STAGED + hashlib.blake2b(column, digest_size=6).hexdigest()
        while (held := fetch(mesh, Slot(on, "scalar", name))) is not None and not same(held, column):
            name += "x"  # remeshing has scrambled that one
        if held is None:
            add(mesh, on, name, column)
        names.append(name)
    return names


def overwrite(ms: Any, on: Location, name: str, staged: list[str]) -> None:
    """Copy staged columns into a custom attribute, bit for bit."""
    if len(staged) == 1:
        apply(ms, f"compute_new_custom_scalar_attribute_per_{ELEMENT[on]}", name=name, expr=staged[0])
    else:
        columns = dict(zip(("x_expr", "y_expr", "z_expr"), staged, strict=True))
        apply(ms, f"compute_new_custom_point_attribute_per_{ELEMENT[on]}", name=name, **columns)


def takes_expressions(ms: Any, slots: list[Slot]) -> bool | None:
    """Whether expression filters can run on this layer without killing the process.

    Attributes that a `Mesh` already had when `add_mesh` copied it keep a pointer to a temporary, and so do
    all of them after cubic stylization. They read correctly and nothing marks them, but an expression
    filter follows the pointer. So a forked child tries first. Where there is no fork, the answer is None.
    """
    if not hasattr(os, "fork"):
        return None
    reader, writer = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads, which the child never needs
        child = os.fork()
    if child == 0:
        try:
            os.write(writer, b"1" if _expressions_reach(ms, slots) else b"0")
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader, "rb") as answer:
        safe = answer.read(1) == b"1"
    os.waitpid(child, 0)
    return safe


def _expressions_reach(ms: Any, slots: list[Slot]) -> bool:
    """Whether values written by an expression arrive in each attribute. This ruins the mesh.

    A stray pointer does not always crash, so surviving is not enough.
    """
    import resource

    faulthandler.disable()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for fatal in (signal.SIGSEGV, signal.SIGBUS, signal.SIGALRM):
        signal.signal(fatal, signal.SIG_DFL)
    signal.alarm(_PROBE_SECONDS)
    mesh = ms.current_mesh()
    if mesh.face_number():  # one face is enough
        apply(ms, "compute_selection_by_condition_per_face", condselect="fi>0")
        apply(ms, "meshing_remove_selected_faces")
        apply(ms, "meshing_remove_unreferenced_vertices")
    for number, slot in enumerate(slots, start=1234567):
        overwrite(ms, slot.on, slot.name, [str(number)] * (1 if slot.kind == "scalar" else 3))
        if not np.all(fetch(mesh, slot) == number):
            return False
    return True


def renew(ms: Any) -> None:
    """Make the current mesh a copy of itself that has no custom attributes.

    The old layer is deleted, unless someone holds its `Mesh`, which would then point at freed memory.
    In that case it is only hidden.
    """
    old, held = ms.current_mesh_id(), weakref.ref(ms.current_mesh())
    label, visible = ms.current_mesh().label(), ms.is_current_mesh_visible()
    apply(ms, "generate_copy_of_current_mesh")
    new = ms.current_mesh_id()
    ms.set_current_mesh(old)
    if held() is None:
        apply(ms, "delete_current_mesh")
    else:
        ms.set_current_mesh_visibility(False)
    ms.set_current_mesh(new)
    ms.current_mesh().set_label(label)
    ms.set_current_mesh_visibility(visible)


@dataclass(frozen=True)
class History:
    """What the filters applied to a `MeshSet` so far mean for its attributes."""

    definitions: Counter[tuple[Location, str]]
    remeshings: int
    length: int
    """The number of filters, apart from those that copy staged columns."""


def history(ms: Any) -> History:
    """Read the script that PyMeshLab keeps of every filter applied."""
    definitions: Counter[tuple[Location, str]] = Counter()
    remeshings = length = 0
    for step in filter_script(ms):
        title, given = step.get("name", ""), {entry.get("name"): entry.get("value", "") for entry in step}
        if any(value.startswith(STAGED) for value in given.values()):
            continue
        length += 1
        remeshings += bool(_REMESHING.search(title))
        if found := _DEFINITION.match(title):
            definitions["vertices" if found[1] == "Vertex" else "faces", given["name"]] += 1
    return History(definitions, remeshings, length)
