"""The operations on a PyMeshLab layer that PyMeshLab does not offer, built from those that it does.

PyMeshLab can add a custom attribute and read one whose name and layout are known. It cannot list,
overwrite or remove them. Every function here acts on the current mesh of a `MeshSet`.
"""

import faulthandler
import hashlib
import os
import re
import signal
import sys
import tempfile
import weakref
from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from mmf_plugin.arrays import Floats, Location
from mmf_plugin.hosts.ledger import same
from mmf_plugin.hosts.meshlab.interception import apply
from mmf_plugin.hosts.meshlab.script import STAGED

Layout = Literal["scalar", "point"]

ELEMENT = {"vertices": "vertex", "faces": "face"}
IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]*")

_PROBE_SECONDS = 60
_OPTION = re.compile(r"__ca_([vf])([sp])__(.*)", re.DOTALL)


class Slot(NamedTuple):
    """Where a custom attribute lives."""

    on: Location
    layout: Layout
    name: str


def layout_of(values: Floats) -> Layout:
    """Which of PyMeshLab's two kinds of attribute holds these values."""
    return "scalar" if values.ndim == 1 else "point"


def fetch(mesh: Any, slot: Slot) -> Floats | None:
    """A copy of a custom attribute, or None if there is none of that name and layout."""
    shape = "array" if slot.layout == "scalar" else "matrix"
    try:
        values = getattr(mesh, f"{ELEMENT[slot.on]}_custom_{slot.layout}_attribute_{shape}")(slot.name)
    except sys.modules["pymeshlab"].PyMeshLabException:
        return None
    return np.ascontiguousarray(values)


def optional_matrix(mesh: Any, on: Location, name: str) -> Floats | None:
    """A copy of one of MeshLab's optional components, or None if the mesh does not have it."""
    try:
        return np.ascontiguousarray(getattr(mesh, f"{ELEMENT[on]}_{name}_matrix")())
    except sys.modules["pymeshlab"].MissingComponentException:
        return None


def add(mesh: Any, on: Location, name: str, values: Floats) -> None:
    """Add a custom attribute. The name must be free: a point over a scalar overruns the scalar's memory."""
    getattr(mesh, f"add_{ELEMENT[on]}_custom_{layout_of(values)}_attribute")(values, name)


def listing(ms: Any) -> list[Slot]:
    """The custom attributes as the PLY save options name them: in lower case, with no punctuation."""
    options = (_OPTION.fullmatch(key) for key in ms.filter_parameter_values("ply"))
    return [
        Slot("vertices" if found[1] == "v" else "faces", "scalar" if found[2] == "s" else "point", found[3])
        for found in options
        if found
    ]


def true_names(ms: Any, listed: Collection[Slot], known: Collection[Slot]) -> list[Slot]:
    """The attributes that some entries of the listing stand for, apart from any that are `known`.

    Asking PyMeshLab for a spelling is slow, so the usual ones are tried first. Names that differ only in case
    share one entry.
    """
    spellings = (
        entry._replace(name=name)
        for entry in listed
        for name in dict.fromkeys((entry.name, entry.name.upper(), entry.name.capitalize()))
    )
    found = [slot for slot in spellings if fetch(ms.current_mesh(), slot) is not None]
    accounted_for = {slot._replace(name=slot.name.lower()) for slot in (*found, *known)}
    return _spellings(ms, [entry for entry in listed if entry not in accounted_for]) + found


def _spellings(ms: Any, listed: Collection[Slot]) -> list[Slot]:
    """The true names for entries of the listing, which only the header of a saved PLY file gives.

    The file is saved from an emptied copy, which is quick and cannot crash as `takes_expressions` says.
    """
    if not listed:
        return []
    scratch = sys.modules["pymeshlab"].MeshSet()
    scratch.add_mesh(ms.current_mesh())
    apply(scratch, "set_selection_all")
    apply(scratch, "meshing_remove_selected_vertices")
    wanted = {f"__ca_{slot.on[0]}{slot.layout[0]}__{slot.name}": True for slot in listed}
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
    # Python 3.12 deprecates forking beside threads. This child needs none of them, and an alarm ends it if it hangs.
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
        overwrite(ms, slot.on, slot.name, [str(number)] * (1 if slot.layout == "scalar" else 3))
        if not np.all(fetch(mesh, slot) == number):
            return False
    return True


def is_held(ms: Any) -> bool:
    """Whether anyone holds the `Mesh` of the current layer. PyMeshLab hands out the same object while they do."""
    return weakref.ref(ms.current_mesh())() is not None


def renew(ms: Any) -> None:
    """Make the current mesh a copy of itself that has no custom attributes.

    The old layer is deleted, unless someone holds its `Mesh`, which would then point at freed memory.
    In that case it is only hidden.
    """
    old = ms.current_mesh_id()
    label = ms.current_mesh().label()
    visible = ms.is_current_mesh_visible()
    apply(ms, "generate_copy_of_current_mesh")
    new = ms.current_mesh_id()
    ms.set_current_mesh(old)
    if is_held(ms):
        ms.set_current_mesh_visibility(False)
    else:
        apply(ms, "delete_current_mesh")
    ms.set_current_mesh(new)
    ms.current_mesh().set_label(label)
    ms.set_current_mesh_visibility(visible)
