"""The scripts in filters/ run as a user would run them."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose
from PIL import Image

import mmf_plugin as mmf

FOLDER = Path(__file__).parents[2] / "filters"


def run(script, folder, *arguments):
    """The summary that a script prints and the mesh that it saves, once its picture is seen to be real."""
    command = [sys.executable, FOLDER / f"{script}.py", *arguments, "--out=out.ply", "--screenshot=out.png"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    pixels = np.asarray(Image.open(folder / "out.png").convert("RGB")).reshape(-1, 3)
    assert len(np.unique(pixels, axis=0)) > 100
    return dict(line.split(": ") for line in done.stdout.splitlines() if ": " in line), mmf.load(folder / "out.ply")


def test_frames_on_generated_data(tmp_path):
    _, mesh = run("compute_local_frames", tmp_path)
    e1, e2, e3 = (mesh.face_attributes[f"frame_e{k}"] for k in (1, 2, 3))
    assert_allclose(np.cross(e1, e2), e3, atol=1e-12)
    assert (e3 * mesh.face_normals).sum(axis=1).min() > 0.9


def test_div_and_curl_on_a_triangle_soup_from_a_file(tmp_path):
    soup = trimesh.creation.icosphere(3)
    soup.unmerge_vertices()
    soup.vertex_attributes["wind"] = np.cross([0, 0, 1], soup.vertices)
    mmf.save(soup, tmp_path / "soup.ply")
    _, mesh = run("covariant_div_curl", tmp_path, "soup.ply", "--field=wind")
    assert mesh.is_watertight
    assert_allclose(mesh.vertex_attributes["wind_curl"], 2 * mesh.vertices[:, 2], atol=2e-3)
    assert_allclose(mesh.vertex_attributes["wind_div"], 0, atol=2e-3)


def test_remeshing_the_generated_data_keeps_the_energy_shares(tmp_path):
    from mmf_plugin.demo import sample_mesh

    summary, mesh = run("helmholtz_hodge_decomposition", tmp_path)
    assert mesh.euler_number == 0
    for part, share in mmf.helmholtz_hodge_decomposition(sample_mesh(), "flow").energy.items():
        assert float(summary[part]) == pytest.approx(share, abs=1e-3)
        assert f"flow_{part}" in mesh.vertex_attributes


@pytest.mark.parametrize(
    ("script", "arguments", "cause"),
    [
        ("covariant_div_curl", ["ball.ply"], "no attribute 'flow'.*heat"),
        ("helmholtz_hodge_decomposition", ["ball.ply", "--field=heat"], "needs 3D vectors"),
        ("compute_local_frames", ["absent.ply"], "absent.ply"),
    ],
)
def test_a_mistake_ends_in_a_message_before_any_remeshing(script, arguments, cause, tmp_path, monkeypatch, capsys):
    ball = trimesh.creation.icosphere(1)
    ball.vertex_attributes["heat"] = ball.vertices[:, 0]
    mmf.save(ball, tmp_path / "ball.ply")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    monkeypatch.delattr("pymeshlab.MeshSet.meshing_isotropic_explicit_remeshing")
    with pytest.raises(SystemExit, match="1"):
        runpy.run_path(FOLDER / f"{script}.py")
    assert re.fullmatch(f".*{cause}.*\n", capsys.readouterr().err)
