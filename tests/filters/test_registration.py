"""The filters as PyMeshLab sees them after `register`."""

import subprocess
import sys

import numpy as np
import pymeshlab as ml
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import mmf_plugin as mmf
from mmf_plugin.filters.catalogue import all_filters
from mmf_plugin.hosts import adapter
from tests.shapes import needed_keywords

FILTERS = all_filters()
ON_FIELDS = [entry for entry in FILTERS if entry.outputs and entry.takes != "samples"]
SPHERE = trimesh.creation.icosphere(2)
WIND = np.cross([0, 0, 1], SPHERE.vertices) + np.array([1.0, 0, 0]) - SPHERE.vertices * SPHERE.vertices[:, :1]


@pytest.fixture
def ms():
    mmf.register()
    ms = ml.MeshSet()
    ms.add_mesh(ml.Mesh(SPHERE.vertices, SPHERE.faces))
    ms.current_mesh().add_vertex_custom_point_attribute(WIND, "wind")
    ms.current_mesh().add_vertex_custom_scalar_attribute(SPHERE.vertices[:, 2], "height")
    return ms


def test_a_method_takes_the_only_suitable_field(ms):
    assert ms.compute_covariant_div_curl() == ms.compute_covariant_div_curl(field="wind")
    ms.apply_filter("Covariant gradient")
    assert ms.compute_helmholtz_hodge_decomposition() == ms.compute_helmholtz_hodge_decomposition("wind")
    assert {"wind_curl", "height_gradient", "wind_potential"} <= set(adapter(ms).names("vertices"))
    ms.current_mesh().add_vertex_custom_point_attribute(-WIND, "gust")
    with pytest.raises(mmf.FieldError, match=r"with field=.*'gust'.*'wind'"):
        ms.compute_covariant_div_curl()


def test_nothing_is_patched_without_register_and_a_block_restores_everything():
    code = """
import pymeshlab as ml, mmf_plugin as mmf, mmf_plugin.filters.registration
before = dict(vars(ml.MeshSet))
ms = ml.MeshSet()
with mmf.keeping_attributes(ms):
    ms.create_cube()
assert dict(vars(ml.MeshSet)) == before
with mmf.keeping_attributes(ms):
    mmf.register()
assert "compute_local_frames" in ml.filter_list()
assert "apply_filter" in ml.MeshSet.apply_filter.__code__.co_name
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_registering_twice_changes_nothing(ms):
    before = dict(vars(ml.MeshSet))
    mmf.register()
    assert dict(vars(ml.MeshSet)) == before
    assert [ml.filter_list().count(entry.method) for entry in FILTERS] == [1] * len(FILTERS)


def test_built_in_filters_are_as_before(ms):
    assert ms.apply_filter("get_topological_measures")["genus"] == 0
    assert ms.filter_parameter_values("create_sphere", subdiv=1)["subdiv"] == 1
    with pytest.raises(ml.PyMeshLabException):
        ms.apply_filter("no_such_filter")


@pytest.mark.parametrize("entry", ON_FIELDS, ids=lambda entry: entry.name)
def test_method_name_and_title_agree_with_trimesh(ms, entry):
    mesh = SPHERE.copy()
    mesh.vertex_attributes.update(wind=WIND, height=SPHERE.vertices[:, 2])
    given = {entry.input_keyword: "wind" if entry.takes == "vector" else "height"} if entry.takes else {}
    given |= needed_keywords(entry)
    if entry.least_steps > 1:
        steps = [WIND if entry.takes == "vector" else np.sin(SPHERE.vertices[:, 2] - 0.7 * k) for k in range(9)]
        given[entry.input_keyword] = np.array(steps)
    summary = entry.function(mesh, **given).summary()
    expected = {name: pytest.approx(value, abs=1e-10, nan_ok=True) for name, value in summary.items()}
    assert getattr(ms, entry.method)(**given) == expected
    assert ms.apply_filter(entry.method, **given) == expected
    assert ms.apply_filter(entry.title, **given) == expected
    assert (ms.current_mesh_id(), ms.mesh_number()) == (0, 1)
    for on in ("vertices", "faces"):
        assert sorted(adapter(ms).names(on)) == sorted(adapter(mesh).names(on))
        for name in adapter(mesh).names(on):
            assert_allclose(adapter(ms).read(name, on), adapter(mesh).read(name, on), atol=1e-10)


def test_smoothing_takes_pymeshlab_lengths(ms):
    def div(smoothing):
        ms.compute_covariant_div_curl(field="wind", smoothing=smoothing)
        return ms.current_mesh().vertex_custom_scalar_attribute_array("wind_div")

    radius = 0.25 * ms.current_mesh().bounding_box().diagonal()
    assert_array_equal(div(ml.PureValue(0.75)), div(0.75))
    assert_allclose(div(ml.PercentageValue(25)), div(radius), atol=1e-12)
    assert np.abs(div(None) - div(radius)).max() > 1e-6


def test_parameters_are_listed(ms, capsys):
    values = ms.filter_parameter_values("Helmholtz-Hodge decomposition", field="wind")
    assert (values["field"], values["order"], values["boundary"]) == ("wind", 4, "dirichlet")
    assert ms.compute_helmholtz_hodge_decomposition(**values) == pytest.approx(
        ms.compute_helmholtz_hodge_decomposition(field="wind"), abs=1e-10
    )
    ml.print_filter_parameter_list("compute_covariant_div_curl")
    assert "order : int = 4" in capsys.readouterr().out


def test_a_filter_refuses_a_field_that_remeshing_corrupted(ms):
    ms.compute_covariant_div_curl(field="wind")
    ms.meshing_surface_subdivision_loop(iterations=1)
    with pytest.raises(mmf.FieldError, match="keeping_attributes"):
        ms.compute_covariant_div_curl(field="wind")
