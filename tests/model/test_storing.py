"""What a filter leaves on the mesh, and what it later makes of that."""

import numpy as np
import pymeshlab
import pytest

import mmf_plugin as mmf
from mmf_plugin.attributes.names import in_natural_order
from mmf_plugin.command.cli import main
from tests.shapes import sphere


def spinning(*names):
    mesh = sphere(2)
    for k, name in enumerate(names, 1):
        mesh.vertex_attributes[name] = k * np.cross([0, 0, 1], mesh.vertices)
    return mesh


def test_editing_an_array_changes_nothing_else():
    mesh = spinning("w_0", "w_1")
    parts = mmf.helmholtz_hodge_decomposition(mesh, "w_*")
    summary, stored, values = (
        parts.summary(),
        mesh.face_attributes["w_0_potential"].copy(),
        parts.potential.faces.copy(),
    )
    for array in (parts.potential.faces, parts.potential[0].faces, parts.energy["harmonic"], parts.surface.order):
        array += 1
    assert parts.summary() == summary
    np.testing.assert_array_equal(mesh.face_attributes["w_0_potential"], stored)
    np.testing.assert_array_equal(parts.potential.faces, values)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"steps": 3}, {"steps": 2}),
        ({"steps": 3}, {}),
        ({}, {"steps": 2}),
        ({"five_term": True}, {}),
        ({"steps": 2, "five_term": True}, {"steps": 2}),
    ],
    ids=str,
)
def test_a_rerun_leaves_what_a_first_run_would(first, second):
    def run(mesh, steps=None, **options):
        wind = mesh.vertex_attributes["wind"]
        mmf.helmholtz_hodge_decomposition(mesh, wind if steps is None else [wind] * steps, name="s", order=2, **options)
        return sorted(mesh.vertex_attributes), sorted(mesh.face_attributes)

    mesh = spinning("wind")
    run(mesh, **first)
    assert run(mesh, **second) == run(spinning("wind"), **second)


def test_a_rerun_leaves_the_users_arrays_and_other_fields_results():
    mesh = spinning("w", "w_0", "w_1")
    mesh.vertex_attributes["w_2_curl"] = mesh.vertices[:, 0]
    for field in ("w", ["w_0", "w_1"], "w"):
        mmf.covariant_div_curl(mesh, field)
    assert {"w_curl", "w_0_curl", "w_1_curl", "w_2_curl"} <= set(mesh.vertex_attributes)


@pytest.mark.parametrize("names", [("τ_wall", "μ_wall"), ("Wind", "wind"), ("wind speed", "wind-speed")])
def test_two_fields_do_not_silently_share_their_results(names):
    mesh = spinning(*names)
    mmf.covariant_div_curl(mesh, names[0])
    mmf.covariant_div_curl(mesh, names[1], name="other")
    with pytest.warns(mmf.MeshWarning, match="pass name="):
        mmf.covariant_div_curl(mesh, names[1])


@pytest.mark.parametrize(
    "names",
    [
        ["t_2", "t_10"],
        ["t_0.25", "t_0.5", "t_1"],
        ["t_5e-05", "t_0.0001", "t_0.00015", "t_1E+2"],
        ["t_-1.5", "t_-0.5", "t_0", "t_0.5"],
        ["step-1", "step-2", "step-10"],
        ["t=9.5ms", "t=10ms"],
    ],
    ids=str,
)
def test_steps_come_in_the_order_of_their_times(names):
    assert in_natural_order(reversed(names)) == names


@pytest.mark.parametrize("earlier", ["wave --order 2", "frames --name f", "hhd --five-term", "derivative --along wind"])
def test_the_results_of_any_filter_are_not_taken_for_the_field(tmp_path, capsys, earlier):
    path = str(tmp_path / "a.ply")
    mmf.save(spinning("wind"), path)
    command, *options = earlier.split()
    assert main([command, path, path, *options]) == 0
    capsys.readouterr()
    assert main(["div-curl", path, path]) == 0
    assert "Field: 'wind'" in capsys.readouterr().out


def test_an_output_that_was_not_asked_for_says_how_to_ask():
    parts = mmf.helmholtz_hodge_decomposition(spinning("wind"), "wind")
    with pytest.raises(AttributeError, match="pass five_term=True"):
        _ = parts.harmonic_central


def test_a_shorter_series_leaves_a_meshsets_layer_where_it_is(tmp_path):
    """Programs hold on to a layer's id and to its `Mesh`."""
    meshes = pymeshlab.MeshSet()
    meshes.create_sphere(subdiv=2)
    layer = meshes.current_mesh()
    spin = np.cross([0, 0, 1], layer.vertex_matrix())
    for steps in (3, 2, 3):
        mmf.covariant_div_curl(meshes, [spin] * steps, name="s")
        mmf.save(meshes, tmp_path / "a.ply")
        assert len(mmf.load(tmp_path / "a.ply").face_attributes) == 2 * steps
        assert np.isnan(layer.vertex_custom_scalar_attribute_array("s_2_curl")).all() == (steps == 2)
        assert (meshes.mesh_number(), meshes.current_mesh_id()) == (1, 0)
