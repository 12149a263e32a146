"""The manual's worked filter, added to a copy of the package, appears in every front end with no other edit."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import mmf_plugin

MANUAL = Path(__file__).parents[2] / "docs" / "architecture.md"
USER = """
import csv, os
import numpy as np, pymeshlab, pytest, pyvista, trimesh
import mmf_plugin as mmf
from mmf_plugin.command.cli import main

assert mmf.__file__.startswith(os.getcwd())
mesh = trimesh.creation.icosphere(3)
mesh.vertex_attributes["w"] = np.cross([0, 0, 1], mesh.vertices)
mmf.save(mesh, "in.ply")
exact = pytest.approx(3 * 2 * mesh.vertices[:, 2] ** 2, abs=0.01)

result = mmf.enstrophy(mesh, "w", density=3)
assert result.enstrophy.vertices == exact and mesh.vertex_attributes["w_enstrophy"] == exact
with pytest.raises(ValueError, match="density must be"):
    mmf.enstrophy(mesh, "w", density=-1)
mmf.save(result, "curved.vtu")
assert "w_enstrophy" in pyvista.read("curved.vtu").point_data

mmf.register()
meshes = mmf.load("in.ply", into=pymeshlab.MeshSet())
assert meshes.compute_enstrophy(density=3) == pytest.approx(result.summary())
assert meshes.current_mesh().vertex_custom_scalar_attribute_array("w_enstrophy") == exact
assert meshes.filter_parameter_values("Enstrophy")["density"] == 1

assert main(["enstrophy", "in.ply", "out.vtp", "--density", "3", "--order", "4"]) == 0
assert mmf.load("out.vtp").vertex_attributes["w_enstrophy"] == exact
assert main(["batch", "enstrophy", "in.ply", "--out", "many", "--density", "3"]) == 0
assert float(next(csv.DictReader(open("many/summary.csv")))["rms_enstrophy"]) == result.summary()["rms_enstrophy"]

from mmf_plugin.filters.catalogue import find_filter
from mmf_plugin.viewer.figures.offers import choose
from mmf_plugin.viewer.figures.subject import Subject
from mmf_plugin.viewer.window.session import Choices, Session

subject = Subject(mmf.load("in.ply"))
session = Session(subject, Choices(tuple(choose(subject, "w"))))
assert find_filter("enstrophy") in session.filters  # the panel has a button for each
assert session.forms["enstrophy"].texts["density"] == "1"
assert session.run(find_filter("enstrophy")) == "Enstrophy: done"
assert [tile.title for tile in session.drawing.figure.tiles] == ["w", "Enstrophy"]

with pytest.warns(mmf.MeshWarning, match="out of date.*w_enstrophy"), mmf.keeping_attributes(mesh):
    mesh.apply_scale(2)
"""


def test_one_module_and_one_export_make_a_whole_filter(tmp_path):
    package = shutil.copytree(Path(mmf_plugin.__file__).parent, tmp_path / "mmf_plugin")
    module, export = re.findall(r"^```py\w*\n(.*?)^```", MANUAL.read_text(), re.MULTILINE | re.DOTALL)
    (package / "filters" / "enstrophy.py").write_text(module)
    with (package / "__init__.pyi").open("a") as exports:
        exports.write(export)
    run = subprocess.run([sys.executable, "-c", USER], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
