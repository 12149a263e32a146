"""Abaqus and Medit meshes, through meshio. What it would misread is refused."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from mmf_plugin.errors import MeshError
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.solvers.blocks import Block, grid_of_blocks
from mmf_plugin.files.text import decode

SUFFIXES = (".inp", ".mesh", ".meshb")

# meshio keeps only the last block of nodes, and passes over whatever generates or places them.
_MISREAD_KEYWORDS = {
    r"\*node *(,|$)(?s:.*)^\*node *(,|$)": "it has several parts or blocks of nodes",
    r"\*instance\b(?s:.*)^\*instance\b|\*instance\b.*\n *[-+.\d]": "its assembly moves or repeats a part",
    r"\*(system|ngen|nfill|ncopy|nmap|elgen|elcopy)\b|\*node *,.*system": "it generates or transforms its nodes",
    r"\*include\b|\*(node|element) *,.*input": "it includes other files",
}


def read(path: Path, suffix: str) -> list[Grid]:
    """The mesh with its arrays. Each named set of nodes or elements becomes a mask."""
    import meshio
    import pyvista

    mesh = _abaqus(meshio, decode(path.read_bytes())) if suffix == ".inp" else meshio.medit.read(str(path))
    data: Any = pyvista.from_meshio(meshio.Mesh(mesh.points, mesh.cells, mesh.point_data, mesh.cell_data))
    for name, members in mesh.point_sets.items():
        data.point_data.set_array(np.isin(np.arange(data.n_points), members), name)
    for name, blocks in mesh.cell_sets.items():
        if len(blocks) == len(mesh.cells):
            masks = [np.isin(np.arange(len(cells)), members) for cells, members in zip(mesh.cells, blocks, strict=True)]
            data.cell_data.set_array(np.concatenate(masks), name)
    return [grid_of_blocks([Block("", data)])]


def _abaqus(meshio: Any, text: str) -> Any:
    text = "".join(f"{line}\n" for line in text.splitlines() if not line.startswith("**"))  # a comment ends no block
    for keywords, cause in _MISREAD_KEYWORDS.items():
        if re.search(f"^({keywords})", text, re.MULTILINE | re.IGNORECASE):
            raise MeshError(f"{cause}, which cannot be read here; export one flat mesh, or convert it to VTU")
    mesh = meshio.abaqus.read(io.StringIO(text))
    # meshio gives the n-th of these sets to the n-th block of elements, whichever block named it.
    sets = re.findall(r"^\*element *,(?:.*elset *= *([^,\n]*[^,\s]))?", text, re.MULTILINE | re.IGNORECASE)
    for name in filter(None, dict.fromkeys(sets)):
        mesh.cell_sets[name] = [range(len(cells) * (own == name)) for own, cells in zip(sets, mesh.cells, strict=True)]
    return mesh
