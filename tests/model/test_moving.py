"""Meshes whose vertices move: in files, in fields and in the command. The conformance suite has them in each filter."""

import numpy as np
import pytest
import pyvista
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import mmf_plugin as mmf
from mmf_plugin.command.cli import main
from tests.shapes import mesh_of, moving, plane, rotation, sphere

SIZES = np.array([1.0, 1.5, 2.0])


def growing(level=2):
    """A ball that swells, with a flow that turns it at the rate 1."""
    ball = sphere(level, 0.2)
    mesh = moving(ball, [size * ball.vertices for size in SIZES])
    mesh.vertex_attributes.update({f"w_{k}": size * rotation(ball.vertices) for k, size in enumerate(SIZES)})
    return mesh


@pytest.mark.parametrize("at_rest", [1.0, 0.9])
def test_it_saves_as_moving_steps_and_loads_as_it_was(tmp_path, at_rest):
    mesh = growing()
    mesh.vertices = at_rest * mesh.vertices
    mmf.save(mesh, tmp_path / "run.pvd", times=[0, 0.5, 2])
    assert_array_equal(pyvista.read(tmp_path / "run" / "run_2.vtp").points, mesh.vertex_attributes["position_2"])
    loaded = mmf.load(tmp_path / "run.pvd")
    assert_array_equal(loaded.vertices, mesh.vertices)
    assert loaded.vertex_attributes.keys() == mesh.vertex_attributes.keys()
    for name, values in mesh.vertex_attributes.items():
        assert_array_equal(loaded.vertex_attributes[name], values)


@pytest.mark.parametrize(("lift", "moves"), [(1e-2, True), (1e-6, False)])
def test_motion_is_judged_against_the_edges(tmp_path, lift, moves):
    mesh = plane(4).apply_translation([5e5, 5e6, 0])
    mesh.vertex_attributes["position"] = np.arange(25.0)
    for step in range(2):
        mmf.save(mesh.copy().apply_translation([0, 0, step * lift]), tmp_path / f"ice_{step}.vtp")
    loaded = mmf.load([tmp_path / "ice_0.vtp", tmp_path / "ice_1.vtp"]).vertex_attributes
    assert (loaded["position_1"].shape == (25, 3)) == moves
    assert any(np.array_equal(values, np.arange(25.0)) for values in loaded.values())


def test_fields_and_their_algebra_follow_the_surface():
    mesh = growing(3)
    curl = mmf.covariant_div_curl(mesh, "w_*").curl
    z = mesh.vertices[:, 2]
    assert_allclose(curl.vertices, [2 * z] * 3, atol=1e-3)
    assert_allclose((curl * curl).integral(), 16 * np.pi / 3 * SIZES**2, rtol=1e-3)
    assert_allclose([(2 * curl)[1:][1].norm(), 2 * curl[2].norm()], 2 * curl.norm()[2])
    assert_allclose(curl.mean().vertices, 2 * z, atol=1e-3)
    slope = mmf.covariant_gradient(mesh, curl).gradient
    assert_allclose(slope.vertices[:, :, 2], np.outer(2 / SIZES, 1 - z * z), atol=1e-2)
    mmf.clear_cache()
    assert_allclose(mmf.covariant_gradient(mesh, curl[2]).gradient.vertices, slope.vertices[2], atol=1e-12)


def test_the_numbers_of_a_result_have_a_step_each():
    mesh = growing()
    mesh.vertex_attributes["w_1"] = np.full((162, 3), np.nan)
    with pytest.warns(mmf.MeshWarning, match=r"no data \(in step 1\)"):
        parts, spectrum = mmf.helmholtz_hodge_decomposition(mesh, "w_*"), mmf.energy_spectrum(mesh, "w_*")
    exact = 8 * np.pi / 3 * SIZES**4 * [1, np.nan, 1]
    assert_allclose([parts.total_energy, spectrum.incompressible[:, 0]], [exact, exact], rtol=2e-3)
    assert_allclose(parts.energy["incompressible"], [1, np.nan, 1], rtol=1e-4)
    assert np.nanmax(parts.diagnostics()["orthogonality"]) < 1e-6


def test_points_and_tracks_are_on_each_step_s_surface():
    mesh = growing()
    assert_allclose([abs(point.position[2]) for point in mmf.critical_points(mesh, "w_2")], [2, 2], rtol=1e-3)
    for series in ("w_*", (mesh.vertex_attributes[f"w_{k}"] for k in range(3))):
        tracks = mmf.track_critical_points(mesh, series)
        assert_allclose([np.abs(track.positions[:, 2]) for track in tracks], [SIZES] * 2, rtol=1e-3)


def test_curved_steps_move_too(tmp_path):
    mmf.save(mmf.covariant_div_curl(growing(), "w_*"), tmp_path / "rates.pvd")
    last = pyvista.read(tmp_path / "rates" / "rates_2.vtu")
    assert_allclose(np.linalg.norm(last.points, axis=1), 2, rtol=1e-3)
    assert_allclose(last["w_curl"], last.points[:, 2], atol=0.02)


def test_the_command_takes_the_motion_only_where_it_is_meant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mmf.save(growing(), "run.pvd", times=[0, 0.5, 1])
    for command in ("div-curl", "strain-rate", "deformation", "ftle"):
        assert main([command, "run.pvd", "run.pvd"]) == 0
    assert main(["pathlines", "run.pvd", "paths.vtp"]) == 0
    assert pyvista.read("paths.vtp")["time"].max() == 1
    found = mmf.load("run.pvd").vertex_attributes
    assert_allclose(found["w_2_curl"], found["position_2"][:, 2], atol=0.02)
    assert_allclose(found["motion_1_growth"], 2 / 1.5)
    assert_allclose(found["position_2_area_ratio"], 4)
    assert_allclose(found["w_ftle"], np.log(2), atol=0.01)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda last, faces: last * 1e3, "2e.03 times as wide"),
        (lambda last, faces: np.where(np.arange(162)[:, None] == 5, np.nan, last), "position_2 is missing at vertex 5"),
        (lambda last, faces: last[np.where(np.arange(162) == faces[0, 0], faces[0, 1], np.arange(162))], "no area"),
    ],
)
def test_bad_positions_are_explained(spoil, message):
    mesh = growing()
    mesh.vertex_attributes["position_2"] = spoil(mesh.vertex_attributes["position_2"], mesh.faces)
    with pytest.raises(mmf.MeshError, match=message):
        mmf.covariant_div_curl(mesh, "w_*")


def test_a_series_must_keep_step_with_the_mesh():
    mesh = growing()
    two = np.array([rotation(mesh.vertices)] * 2)
    for call in (lambda: mmf.covariant_div_curl(mesh, two), lambda: mmf.track_critical_points(mesh, iter(two))):
        with pytest.raises(mmf.FieldError, match="moves through 3 steps, but the series has 2"):
            call()
    assert mmf.covariant_div_curl((mesh.vertices, mesh.faces), two).curl.vertices.shape == (2, 162)


def test_a_soup_is_welded_once_and_may_not_tear():
    cube = trimesh.creation.box()
    soup = mesh_of(cube.triangles.reshape(-1, 3), np.arange(36).reshape(-1, 3))
    assert_allclose(mmf.strain_rate(moving(soup, [soup.vertices, soup.vertices * 1.01])).growth.faces, 0.02, rtol=0.02)
    torn = soup.vertices + np.repeat(cube.face_normals, 3, axis=0)
    with pytest.raises(mmf.MeshError, match="weld=False"):
        mmf.strain_rate(moving(soup, [soup.vertices, torn]))
