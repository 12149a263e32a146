"""What every host does alike: new meshes, extras, removal, and work in proportion to the job."""

import numpy as np
import pymeshlab as ml
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import mmf_plugin as mmf
from mmf_plugin import hosts
from mmf_plugin.hosts import Extras, adapter
from mmf_plugin.hosts.meshlab import layer, script
from tests.hosts.test_hosts import SPHERE, assert_holds, awkward_attributes, mesh_set
from tests.hosts.test_hosts_corruption import TURN

RNG = np.random.default_rng(0)
EXTRAS = Extras(
    colours={
        "vertices": RNG.integers(256, size=(162, 4), dtype="u1"),
        "faces": RNG.integers(256, size=(320, 4), dtype="u1"),
    },
    uv=RNG.integers(1024, size=(162, 2)) / 1024,
    corner_uv=RNG.integers(1024, size=(320, 3, 2)) / 1024,
    field_data={"TimeValue": np.array([1.5]), "case": np.array(["A17"])},
    comments=("scanned",),
    other={"edges": [1, 2]},
)


@pytest.fixture(params=["trimesh", "pymeshlab", "pyvista"])
def made(request):
    into = {
        "trimesh": lambda: None,
        "pymeshlab": ml.MeshSet,
        "pyvista": lambda: pytest.importorskip("pyvista").PolyData(),
    }
    return hosts.create(SPHERE.vertices, SPHERE.faces, awkward_attributes(0), EXTRAS, into=into[request.param]())


def assert_has_extras(mesh):
    host = adapter(mesh)
    extras = host.extras()
    for on, colours in EXTRAS.colours.items():
        assert_array_equal(host.read("RGBA", on) if host.has("RGBA", on) else extras.colours[on], colours)
    assert_array_equal(extras.uv, EXTRAS.uv)
    assert_array_equal(extras.corner_uv, EXTRAS.corner_uv)
    assert {name: list(values) for name, values in extras.field_data.items()} == {"TimeValue": [1.5], "case": ["A17"]}
    assert (extras.comments, extras.other["edges"]) == (("scanned",), [1, 2])


def test_a_new_mesh_gives_back_what_it_was_made_from(made):
    assert_holds(made, awkward_attributes(0))
    assert_has_extras(made)


def test_extras_survive_replacing_moving_and_removing(made):
    adapter(made).write(awkward_attributes(1))
    adapter(made).move(2 * SPHERE.vertices, awkward_attributes(2))
    assert_has_extras(made)
    adapter(made).write({("faces", "new"): np.ones(320)}, remove=[("faces", "heat"), ("faces", "absent")])
    assert not adapter(made).has("heat", "faces")
    assert set(adapter(made).names("faces")) - {"RGBA"} == {"wind", "new"}
    assert_holds(made, {key: values for key, values in awkward_attributes(2).items() if key != ("faces", "heat")})
    assert_has_extras(made)


def test_a_failed_write_removes_nothing(made):
    with pytest.raises(mmf.FieldError):
        adapter(made).write({("faces", "short"): np.ones(5)}, remove=[("faces", "heat")])
    assert_holds(made, awkward_attributes(0))


def test_a_derived_mesh_is_of_the_same_kind_and_in_the_same_place(made):
    if isinstance(made, ml.MeshSet):
        made.set_matrix(transformmatrix=TURN, freeze=False)
    host = adapter(made)
    derived = host.derive(SPHERE.vertices, SPHERE.faces[:7], {("faces", "id"): np.arange(7.0)})
    assert type(derived) is type(made)
    assert_array_equal(adapter(derived).read("id", "faces"), np.arange(7))
    assert_array_equal(adapter(derived).placement()[2], host.placement()[2])
    assert len(host.geometry()[1]) == 320


def test_a_failed_creation_leaves_the_mesh_set_as_it_was():
    ms = mesh_set()
    with pytest.raises(mmf.FieldError):
        hosts.create(SPHERE.vertices, SPHERE.faces, {("faces", "short"): np.ones(5)}, into=ms)
    assert (ms.mesh_number(), ms.current_mesh_id()) == (1, 0)
    with pytest.raises(TypeError, match=r"into= takes a pymeshlab\.MeshSet"):
        hosts.create(SPHERE.vertices, SPHERE.faces, {}, into=SPHERE)


def test_corner_coordinates_follow_a_trimesh_that_is_inverted_and_are_not_guessed_after_an_edit():
    mesh = hosts.create(SPHERE.vertices, SPHERE.faces, {}, Extras(corner_uv=EXTRAS.corner_uv)).copy()
    mesh.invert()
    assert_array_equal(adapter(mesh).extras().corner_uv, EXTRAS.corner_uv[:, ::-1])
    mesh.update_faces(np.arange(9))
    with pytest.warns(mmf.MeshWarning, match="texture coordinates are left out"):
        assert adapter(mesh).extras().corner_uv is None


def ellipsoid_with_curvature():
    ball = trimesh.creation.icosphere(3)
    ms = hosts.create(ball.vertices * [1, 2, 3], ball.faces, {}, into=ml.MeshSet())
    assert not adapter(ms).has("curvature_principal_dir1", "vertices")
    ms.compute_curvature_principal_directions_per_vertex()
    return ms


def test_meshlab_s_principal_directions_can_be_named_but_are_not_listed():
    ms = ellipsoid_with_curvature()
    expected = ms.current_mesh().vertex_curvature_principal_dir2_matrix()
    assert_array_equal(adapter(ms).read("curvature_principal_dir2", "vertices"), expected)
    assert adapter(ms).names("vertices") == ["quality"]
    with pytest.warns(mmf.MeshWarning, match="line"):
        by_name, by_value = (mmf.covariant_div_curl(ms, f, store=False) for f in ("curvature_principal_dir2", expected))
    assert_allclose(by_name.div.vertices, by_value.div.vertices)


@pytest.mark.parametrize("edit", ["meshing_surface_subdivision_loop", "meshing_decimation_quadric_edge_collapse"])
def test_principal_directions_from_before_a_remeshing_are_refused(edit):
    ms = ellipsoid_with_curvature()
    ms.apply_filter(edit, **({"iterations": 1} if "loop" in edit else {"targetfacenum": 500}))
    with pytest.raises(mmf.FieldError, match="before the mesh was remeshed"):
        adapter(ms).read("curvature_principal_dir1", "vertices")
    ms.compute_curvature_principal_directions_per_vertex()
    assert len(adapter(ms).read("curvature_principal_dir1", "vertices")) == ms.current_mesh().vertex_number()


def test_a_name_that_differs_only_in_case_from_a_stored_one_is_found():
    ms = mesh_set()
    ms.current_mesh().add_vertex_custom_scalar_attribute(SPHERE.vertices[:, 0], "lat")
    adapter(ms).write({("vertices", "LAT"): SPHERE.vertices[:, 1]})
    assert sorted(adapter(ms).names("vertices")) == ["LAT", "lat"]


def test_replacing_prints_nothing(capfd):
    ms = mesh_set()
    for seed in range(2):
        adapter(ms).write(awkward_attributes(seed))
    assert capfd.readouterr() == ("", "")


def test_the_slow_calls_of_pymeshlab_are_not_made_once_for_each_attribute(monkeypatch):
    calls = []
    for module, name in ((layer, "listing"), (layer, "_spellings"), (script, "steps_of")):
        slow = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, slow=slow: calls.append(slow) or slow(*given))
    counts = []
    for steps in (3, 30):
        ms, series = mesh_set(), {("vertices", f"wallShear_{k}"): SPHERE.vertices * k for k in range(steps)}
        for (_, name), values in series.items():
            ms.current_mesh().add_vertex_custom_point_attribute(values, name)
        adapter(ms).write({(on, f"{name}_div"): values[:, 0] for (on, name), values in series.items()})
        assert len(adapter(ms).read_many()) == 2 * steps
        counts.append(len(calls))
        calls.clear()
    assert counts[0] == counts[1]
