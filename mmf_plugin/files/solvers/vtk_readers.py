"""VTK's readers, set to give every zone, block, array and step, and only what the file itself holds."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mmf_plugin.files.grids import Grid
from mmf_plugin.files.solvers import exodus
from mmf_plugin.files.solvers.blocks import Block, grid_of_blocks

# pyvista's readers, and VTK's own where pyvista has none, or reads too early to be set up.
READERS = {
    ".vtk": "vtkDataSetReader",
    ".vtp": "vtkXMLPolyDataReader",
    ".vtu": "vtkXMLUnstructuredGridReader",
    **dict.fromkeys((".vts", ".vtr", ".vti", ".vtm"), "vtkXMLGenericDataObjectReader"),
    **dict.fromkeys((".pvtp", ".pvtu", ".pvts", ".pvtr", ".pvti"), "vtkXMLGenericDataObjectReader"),
    **dict.fromkeys((".xdmf", ".xmf"), "vtkXdmfReader"),
    **dict.fromkeys((".vtkhdf", ".hdf"), "HDFReader"),
    **dict.fromkeys((".e", ".exo", ".ex2"), "ExodusIIReader"),
    **dict.fromkeys((".dat", ".tec"), "TecplotReader"),
    ".case": "EnSightReader",
    ".cas": "FluentReader",
    ".cas.h5": "FLUENTCFFReader",
    ".cgns": "CGNSReader",
    ".foam": "vtkPOpenFOAMReader",
}


def read(path: Path, suffix: str) -> list[Grid]:
    """The surface at each step. If there are several, each has its time as the field data `TimeValue`."""
    import pyvista

    kind = READERS[suffix]
    bare = _grids_without_arrays(path) if kind == "vtkXdmfReader" else ()
    steps = []
    with tempfile.TemporaryDirectory() as scratch:
        reader = _reader(exodus.in_standard_layout(path, Path(scratch)) if kind == "ExodusIIReader" else path, kind)
        times = _times(reader)
        for time in times or [None]:
            if time is None:
                reader.Update()
            else:
                reader = _reader(path, kind) if "XML" in kind else reader  # or it leaves out what has not changed
                reader.UpdateTimeStep(time)
            output = reader.GetOutputDataObject(0)
            blocks = [Block(name, pyvista.wrap(data).copy(deep=False)) for name, data in _leaves(output)]
            for block in blocks:
                if block.name in bare:
                    block.data.clear_data()
            steps.append(grid_of_blocks(blocks, output.GetFieldData()))
            if len(times) > 1:
                steps[-1].field_data["TimeValue"] = np.array([time])
    return steps


def _reader(path: Path, kind: str) -> Any:
    import pyvista
    from vtkmodules import vtkIOLegacy, vtkIOParallel, vtkIOXdmf2, vtkIOXML

    if kind.startswith("vtk"):
        reader = (vars(vtkIOLegacy) | vars(vtkIOParallel) | vars(vtkIOXdmf2) | vars(vtkIOXML))[kind]()
        reader.SetFileName(str(path))
    else:
        reader = getattr(pyvista, kind)(path).reader
    if kind == "vtkDataSetReader":
        for role in ("Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "TCoords", "Fields"):
            getattr(reader, f"ReadAll{role}On")()
    elif kind == "ExodusIIReader":
        reader.ApplyDisplacementsOff()
        reader.GenerateObjectIdCellArrayOff()
        reader.SetSqueezePoints(False)  # so that all blocks share the file's nodes, in its order
        reader.SetAllArrayStatus(reader.NODE_SET, 1)
    elif kind == "FluentReader":  # for a zone of faces, it gives the cells beside them once more
        zones = reader.GetZoneSectionSelection()
        names = [zones.GetArrayName(k) for k in range(zones.GetNumberOfArrays())]
        if of_cells := [name for name in names if name.endswith((":fluid", ":solid"))]:
            for name in names:
                zones.SetArraySetting(name, name in of_cells)
    elif kind == "vtkPOpenFOAMReader":
        whole, decomposed = (len([*(path.parent / folder).glob("[0-9]*")]) for folder in (".", "processor0"))
        reader.SetCaseType(reader.DECOMPOSED_CASE if decomposed > whole else reader.RECONSTRUCTED_CASE)
        reader.CreateCellToPointOff()
        reader.UpdateInformation()
        reader.EnableAllPatchArrays()
    return reader


def _grids_without_arrays(xdmf: Path) -> list[str]:
    """The grids that only lend their mesh to a series. VTK leaves the first step's arrays on them."""
    grids = ElementTree.parse(xdmf).iterfind("Domain/Grid[@Name]")
    return [grid.attrib["Name"] for grid in grids if {part.tag for part in grid} <= {"Topology", "Geometry"}]


def _times(reader: Any) -> tuple[float, ...]:
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline

    reader.UpdateInformation()
    return reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or ()


def _leaves(output: Any) -> Iterator[tuple[str, Any]]:
    """The data sets in a tree of blocks or partitions, with their names."""
    if not output.IsA("vtkCompositeDataSet"):
        yield "", output
        return
    leaves = output.NewIterator()
    while not leaves.IsDoneWithTraversal():
        name = leaves.GetCurrentMetaData().Get(output.NAME()) if leaves.HasCurrentMetaData() else None
        if leaves.GetCurrentDataObject().IsA("vtkDataSet"):
            yield name or "", leaves.GetCurrentDataObject()
        leaves.GoToNextItem()
