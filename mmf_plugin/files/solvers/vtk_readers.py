"""VTK's readers, set to give every zone, block, array and step, and only what the file itself holds."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mmf_plugin.files.grids import Grid
from mmf_plugin.files.solvers import exodus
from mmf_plugin.files.solvers.blocks import Block, grid_of_blocks

READERS = {
    **dict.fromkeys((".vts", ".vtr", ".vti", ".pvtp", ".pvtu", ".pvts", ".pvtr", ".pvti", ".vtm"), "XML"),
    **dict.fromkeys((".vtkhdf", ".hdf"), "HDFReader"),
    **dict.fromkeys((".e", ".exo", ".ex2"), "ExodusIIReader"),
    **dict.fromkeys((".dat", ".tec"), "TecplotReader"),
    **dict.fromkeys((".xdmf", ".xmf"), "XdmfReader"),
    ".case": "EnSightReader",
    ".cas": "FluentReader",
    ".cas.h5": "FLUENTCFFReader",
    ".cgns": "CGNSReader",
    ".foam": "POpenFOAMReader",
}


def read(path: Path, suffix: str) -> list[Grid]:
    """The surface at each step. If there are several, each has its time as the field data `TimeValue`."""
    import pyvista

    with tempfile.TemporaryDirectory() as scratch:
        if READERS.get(suffix) == "ExodusIIReader":
            path = exodus.in_standard_layout(path, Path(scratch))
        reader = _reader(path, suffix)
        times = _times(reader)
        steps = []
        for time in times or [None]:
            reader.Update() if time is None else reader.UpdateTimeStep(time)
            output = reader.GetOutputDataObject(0)
            blocks = [Block(name, pyvista.wrap(data)) for name, data in _leaves(output)]
            steps.append(grid_of_blocks(blocks, output.GetFieldData()))
            if len(times) > 1:
                steps[-1].field_data["TimeValue"] = np.array([time])
    return steps


def _reader(path: Path, suffix: str) -> Any:
    import pyvista
    from vtkmodules import vtkIOLegacy, vtkIOXdmf2, vtkIOXML

    # pyvista has no reader for some kinds of piece, none for XDMF without times, and skips legacy files' spare arrays.
    kind = READERS.get(suffix, "legacy" if suffix == ".vtk" else "XML")
    plain = {"XML": vtkIOXML.vtkXMLGenericDataObjectReader, "legacy": vtkIOLegacy.vtkDataSetReader}
    if kind in (plain := plain | {"XdmfReader": vtkIOXdmf2.vtkXdmfReader}):
        reader = plain[kind]()
        reader.SetFileName(str(path))
        for role in ("Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "TCoords", "Fields"):
            if kind == "legacy":
                getattr(reader, f"ReadAll{role}On")()
        return reader
    wrapper = getattr(pyvista, kind)(path)
    reader = wrapper.reader
    if kind == "ExodusIIReader":
        reader.ApplyDisplacementsOff()
        reader.GenerateObjectIdCellArrayOff()
        reader.SetSqueezePoints(False)  # so that all blocks share the file's nodes, in its order
        reader.SetAllArrayStatus(reader.NODE_SET, 1)
    elif kind == "POpenFOAMReader":
        reader.CreateCellToPointOff()
        if (path.parent / "processor0").is_dir():  # a parallel run, which may not have been put together yet
            decomposed = pyvista.POpenFOAMReader(path)
            decomposed.case_type = "decomposed"
            decomposed.enable_all_patch_arrays()
            decomposed.cell_to_point_creation = False
            return max(reader, decomposed.reader, key=lambda each: len(_times(each)))
    return reader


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
