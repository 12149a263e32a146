"""What the window's controls do, with no window."""

import numpy as np
import pymeshlab
import pytest

import mmf_plugin as mmf
from mmf_plugin.errors import quietly
from mmf_plugin.filters.catalogue import find_filter
from tests import shapes
from tests.viewer.drawing import session_of, spinning, titles


def test_fibres_are_analysed_as_lines_and_their_defects_can_be_saved(tmp_path):
    mesh = shapes.sphere(2)
    signs = np.random.default_rng(0).choice([-1, 1], (len(mesh.vertices), 1))
    mesh.vertex_attributes["fibres"] = signs * np.cross([0.3, 0.2, 1], mesh.vertices)
    session = session_of(mesh)
    session.run(find_filter("critical_points"))
    markers = session.drawing.figure.tiles[0].markers
    assert all(name.startswith("defect") for name in markers)
    points = [point for each in markers.values() for point in each.points]
    assert sum(point.index for point in points) == 2
    session.path = str(tmp_path / "defects.csv")
    session.save(np.eye(3))
    assert len((tmp_path / "defects.csv").read_text().splitlines()) == 1 + len(points)


def test_points_of_one_step_do_not_stay_for_the_next():
    mesh = shapes.sphere(2)
    axes = shapes.unit(np.array([[0.1, 0.2, 1], [1, 0.2, 0.1]]))
    mesh.vertex_attributes |= {f"w_{k}": np.cross(axis, mesh.vertices) for k, axis in enumerate(axes)}
    session = session_of(mesh)
    session.go_to(1)
    assert session.run(find_filter("critical_points")) == "Critical points: 2 points"
    for step in (1, 0):
        session.go_to(step)
        session.redraw()
        assert np.abs(session.drawing.figure.tiles[0].markers["vortex"].places @ axes[step]).min() > 0.999


def test_denoising_runs_the_last_filter_again():
    mesh = shapes.sphere(3)
    exact = shapes.rotation(mesh.vertices)
    mesh.vertex_attributes["wind"] = exact + 0.05 * np.random.default_rng(0).normal(size=exact.shape)
    session = session_of(mesh)
    with quietly():
        session.run(find_filter("helmholtz_hodge_decomposition"))
    rough = shapes.rms(mesh.vertex_attributes["wind_incompressible"] - exact)
    assert session.denoise(True).endswith(": done")
    assert shapes.rms(mesh.vertex_attributes["wind_incompressible"] - exact) < rough / 2


def test_a_result_under_another_name_still_has_its_input():
    session = session_of(spinning())
    session.forms["covariant_div_curl"].put("name", "mine")
    session.run(find_filter("div-curl"))
    assert (session.field, titles(session.drawing.figure)) == ("wind", [["wind", "Divergence", "Curl"]])


def test_after_refining_a_meshset_the_filters_work_on_the_new_layer(tmp_path):
    mmf.save(spinning(), tmp_path / "a.ply")
    meshes = mmf.load(tmp_path / "a.ply", into=pymeshlab.MeshSet())
    session = session_of(meshes, "wind")
    session.run(find_filter("refine"))
    session.run(find_filter("div-curl"))
    layer = meshes.current_mesh()
    assert layer.face_number() == 4 * 320
    assert layer.vertex_custom_scalar_attribute_array("wind_curl") == pytest.approx(
        2 * layer.vertex_matrix()[:, 2], abs=0.05
    )


def test_a_button_with_no_field_shown_says_so():
    with pytest.raises(mmf.FieldError, match="choose one to show first"):
        session_of(spinning(), "surface").run(find_filter("div-curl"))
