"""A series keeps the labels and the times of its steps, and the mesh knows which attributes are results."""

import numpy as np
import pymeshlab
import pytest
import pyvista

import mmf_plugin as mmf
from mmf_plugin.hosts import adapter
from mmf_plugin.model.default_field import Asking, Candidates
from mmf_plugin.viewer.figures.subject import Subject
from tests.shapes import sphere


def spinning(*names):
    """Its k-th attribute has the curl 2 k z."""
    mesh = sphere(2)
    for k, name in enumerate(names, 1):
        mesh.vertex_attributes[name] = k * np.cross([0, 0, 1], mesh.vertices)
    return mesh


def rate(curl):
    return round(float(np.max(curl)) / 2)


@pytest.mark.parametrize(
    ("names", "given", "results", "times"),
    [
        ("w_1 w_10 w_11 w_2", "w_1*", "w_1 w_10 w_11", [1, 10, 11]),
        ("w_008 w_009", "w_*", "w_008 w_009", [8, 9]),
        ("w_-0.5 w_0.5", "w_*", "w_-0.5 w_0.5", [-0.5, 0.5]),
        ("run2_w_5 run2_w_6", ["run2_w_5"], "run2_w_5", [5]),
        ("t3_w t4_w", "t*_w", "t_w_3 t_w_4", [3, 4]),
        ("w_early w_late", "w_*", "w_0 w_1", [0, 1]),
        ("w_0 w_1 w_0_error", "w_*", "w_0 w_1", [0, 1]),
    ],
)
def test_results_are_named_after_their_steps(names, given, results, times):
    mesh = spinning(*names.split())
    assert mmf.covariant_div_curl(mesh, given).curl.times.tolist() == times
    curls = {name: rate(values) for name, values in mesh.vertex_attributes.items() if name.endswith("_curl")}
    assert curls == {f"{name}_curl": k for k, name in enumerate(results.split(), 1)}


@pytest.mark.parametrize("name", [None, "other"])
def test_a_rerun_on_some_steps_replaces_only_theirs(name):
    mesh = spinning("w_3", "w_4", "w_5")
    mmf.covariant_div_curl(mesh, "w_*", name=name, errors=True)
    mesh.vertex_attributes["w_4"] = 5 * mesh.vertex_attributes["w_4"]
    mmf.covariant_div_curl(mesh, ["w_4"], name=name)
    stem = name or "w"
    assert [rate(mesh.vertex_attributes[f"{stem}_{k}_curl"]) for k in (3, 4, 5)] == [1, 10, 3]
    assert [f"{stem}_{k}_curl_error" in mesh.vertex_attributes for k in (3, 4, 5)] == [True, False, True]


def test_a_slice_of_a_field_keeps_its_labels_and_the_meshs_times():
    mesh = spinning("w_0", "w_1", "w_2")
    mesh.metadata["field_data"] = {"times": np.array([0.1, 0.2, 0.4])}
    series = mmf.Surface(mesh).field("w_*")
    mmf.covariant_div_curl(mesh, series, name="f")
    late = mmf.covariant_div_curl(mesh, 2 * series[1:], name="f")
    assert late.curl.times.tolist() == mmf.covariant_div_curl(mesh, ["w_1", "w_2"]).curl.times.tolist() == [0.2, 0.4]
    assert [rate(mesh.vertex_attributes[f"f_{k}_curl"]) for k in range(3)] == [1, 4, 6]


@pytest.mark.parametrize("chosen", [(1, 2, 3), (2, 3), (2,)])
def test_results_are_saved_on_the_time_axis_of_their_series(chosen, tmp_path):
    mesh = spinning("w_1", "w_2", "w_3")
    mmf.helmholtz_hodge_decomposition(mesh, [f"w_{k}" for k in chosen], order=2)
    mmf.save(mesh, tmp_path / "a.pvd")
    reader = pyvista.get_reader(tmp_path / "a.pvd")
    assert reader.time_values == [1, 2, 3]
    for k in (1, 2, 3):
        reader.set_active_time_value(k)
        step = reader.read()[0].point_data
        np.testing.assert_allclose(step["w_incompressible"], step["w"] * (1 if k in chosen else np.nan), atol=0.02)
    loaded = mmf.load(tmp_path / "a.pvd")
    assert sorted(loaded.vertex_attributes) == sorted(mesh.vertex_attributes)
    assert adapter(loaded).results() == adapter(mesh).results()


def test_the_times_that_a_filter_was_given_are_saved(tmp_path):
    mesh = spinning("w_0", "w_1")
    result = mmf.covariant_div_curl(mesh, "w_*", times=[0.25, 2], order=2)
    for what in (result, mesh):
        mmf.save(what, tmp_path / "a.pvd")
        assert pyvista.get_reader(tmp_path / "a.pvd").time_values == [0.25, 2]


def test_the_viewer_knows_a_series_that_does_not_start_from_zero():
    mesh = spinning("w_4", "w_8")
    mmf.covariant_div_curl(mesh, "w_*")
    assert Subject(mesh).variables["w_curl"].names == ["w_4_curl", "w_8_curl"]


@pytest.mark.parametrize("suffix", [".ply", ".vtk", ".vtp", ".vtu"])
@pytest.mark.parametrize("host", [lambda: None, pymeshlab.MeshSet, pyvista.PolyData])
def test_only_what_a_filter_stored_is_a_result(host, suffix, tmp_path):
    mesh = spinning("wall_velocity")
    mesh.face_attributes["wall_velocity"] = np.cross([0, 0, 1], mesh.triangles_center)
    mmf.save(mesh, tmp_path / "a.vtp")
    mesh = mmf.load(tmp_path / "a.vtp", into=host())
    mmf.conduction_velocity(mesh, np.array(sphere(2).vertices[:, 0]), name="front")
    mmf.save(mesh, tmp_path / f"b{suffix}")
    for each in (mesh, mmf.load(tmp_path / f"b{suffix}", into=host())):
        assert set(adapter(each).results()) == {"front_velocity", "front_speed"}
        assert Candidates(adapter(each), "vector", None, Asking("", "")).only_one() == "wall_velocity"
