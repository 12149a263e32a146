"""The adapters, against the real trimesh and PyMeshLab."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymeshlab as ml
import pytest
import trimesh
from numpy.testing import assert_array_equal

from mmf_plugin import FieldError, MeshError, MeshWarning
from mmf_plugin.core.runtime.signals import uninterrupted
from mmf_plugin.hosts import adapter
from mmf_plugin.hosts.meshlab import host as meshlab_host
from mmf_plugin.hosts.meshlab import layer

SPHERE = trimesh.creation.icosphere(2)
COUNTS = {"vertices": len(SPHERE.vertices), "faces": len(SPHERE.faces)}


def mesh_set():
    ms = ml.MeshSet()
    ms.add_mesh(ml.Mesh(SPHERE.vertices, SPHERE.faces), "sphere")
    return ms


def awkward_attributes(seed):
    rng = np.random.default_rng(seed)
    attributes = {}
    for on, count in COUNTS.items():
        attributes[on, "heat"], attributes[on, "wind"] = rng.normal(size=count), rng.normal(size=(count, 3))
        attributes[on, "heat"][:5] = attributes[on, "wind"][:5, 0] = np.nan, np.inf, -0.0, 5e-324, 1e-10
    return attributes


def assert_holds(mesh, attributes):
    for (on, name), values in attributes.items():
        assert adapter(mesh).read(name, on).tobytes() == values.tobytes(), (on, name)


@pytest.fixture(params=["trimesh", "pymeshlab"])
def mesh(request):
    return SPHERE.copy() if request.param == "trimesh" else mesh_set()


def test_attributes_are_added_and_replaced_bit_for_bit(mesh):
    for seed in range(3):
        adapter(mesh).write(awkward_attributes(seed))
        assert_holds(mesh, awkward_attributes(seed))
    assert [sorted(adapter(mesh).names(on)) for on in COUNTS] == [["heat", "wind"]] * 2
    vertices, faces = adapter(mesh).geometry()
    assert_array_equal(vertices, SPHERE.vertices)
    assert_array_equal(faces, SPHERE.faces)


def test_a_failed_write_changes_nothing(mesh):
    adapter(mesh).write(awkward_attributes(0))
    bad = {**awkward_attributes(1), ("vertices", "new"): SPHERE.vertices, ("faces", "short"): np.ones(5)}
    with pytest.raises(FieldError, match=r"'short'.*\(5,\).*320 faces"):
        adapter(mesh).write(bad)
    assert_holds(mesh, awkward_attributes(0))
    assert "new" not in adapter(mesh).names("vertices")


def test_a_missing_attribute_lists_the_others(mesh):
    adapter(mesh).write(awkward_attributes(0))
    with pytest.raises(FieldError, match=r"no attribute 'flow' on the faces.*heat, wind"):
        adapter(mesh).read("flow", "faces")


def test_stored_values_are_not_shared_with_the_caller(mesh):
    values = np.ones(COUNTS["faces"])
    adapter(mesh).write({("faces", "heat"): values})
    values[:] = 2
    assert_array_equal(adapter(mesh).read("heat", "faces"), 1)


def test_threads_may_write_to_one_mesh(mesh):
    def work(k):
        for step in range(3):
            adapter(mesh).write({("vertices", f"a{k}"): SPHERE.vertices * k + step})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert_holds(mesh, {("vertices", f"a{k}"): SPHERE.vertices * k + 2 for k in range(4)})


def test_ctrl_c_waits_for_the_end_of_a_write():
    done = []

    def write():
        with uninterrupted():
            os.kill(os.getpid(), signal.SIGINT)
            done.extend(range(1000))

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(done) == 1000


@pytest.mark.parametrize(
    ("thing", "remedy"),
    [
        (trimesh.Scene(SPHERE), "to_mesh"),
        (ml.Mesh(SPHERE.vertices, SPHERE.faces), "MeshSet itself"),
        ("bunny.ply", "load"),
        (SPHERE.vertices, "trimesh.Trimesh.* a pymeshlab.MeshSet"),
    ],
    ids=["scene", "mesh", "path", "array"],
)
def test_other_things_are_refused_with_a_remedy(thing, remedy):
    with pytest.raises(TypeError, match=remedy):
        adapter(thing)


def test_an_empty_mesh_set_is_refused():
    with pytest.raises(MeshError, match="empty"):
        adapter(ml.MeshSet())


def test_a_trimesh_does_not_load_pymeshlab():
    code = (
        "import sys, trimesh, mmf_plugin.chaining, mmf_plugin.hosts as hosts\n"
        "hosts.adapter(trimesh.creation.box()).write({('faces', 'a'): range(12)})\n"
        "sys.exit('pymeshlab' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_trimesh_values_that_are_not_arrays_are_not_attributes():
    mesh = SPHERE.copy()
    mesh.vertex_attributes.update(unit="mm", scale=2.0, heat=[1.5] * COUNTS["vertices"])
    assert adapter(mesh).names("vertices") == ["heat"]
    assert_array_equal(adapter(mesh).read("heat", "vertices"), 1.5)


def test_replacing_keeps_the_layer_and_the_mesh_that_the_caller_holds():
    ms = mesh_set()
    held = ms.current_mesh()
    held.add_vertex_custom_point_attribute(SPHERE.vertices, "other")
    for seed in range(2):
        adapter(ms).write(awkward_attributes(seed))
    assert (ms.current_mesh_id(), ms.mesh_number()) == (0, 1)
    assert_array_equal(held.face_custom_point_attribute_matrix("wind"), awkward_attributes(1)["faces", "wind"])
    assert_array_equal(held.vertex_custom_point_attribute_matrix("other"), SPHERE.vertices)


def test_looking_at_a_plain_layer_adds_nothing():
    ms = mesh_set()
    assert adapter(ms).names("vertices") == []
    assert layer.listing(ms) == []


def test_odd_text_in_the_filter_history_does_no_harm():
    ms = mesh_set()
    ms.set_mesh_name(newname='é中 <&"\x01')
    adapter(ms).write(awkward_attributes(0))
    assert_holds(ms, awkward_attributes(0))


def test_a_host_stays_with_its_layer():
    ms = mesh_set()
    host = adapter(ms)
    ms.create_cube()
    for seed in range(2):
        host.write(awkward_attributes(seed))
    assert ms.current_mesh_id() == 1
    assert adapter(ms).names("vertices") == []
    ms.set_current_mesh(0)
    assert_holds(ms, awkward_attributes(1))


def test_values_seen_before_need_no_more_bookkeeping():
    ms, sizes = mesh_set(), []
    for seed in [0, 0, 1, 0, 1, 0, 1]:
        adapter(ms).write(awkward_attributes(seed))
        sizes.append(len(layer.listing(ms)))
    assert sizes[0] == sizes[1]
    assert sizes[3] == sizes[-1]


def test_bookkeeping_is_bounded(monkeypatch):
    monkeypatch.setattr(meshlab_host, "MOST_STAGED_COLUMNS", 16)
    ms = mesh_set()
    for seed in range(3):
        adapter(ms).write(awkward_attributes(seed))
    with pytest.warns(MeshWarning, match="store=False"):
        adapter(ms).write(awkward_attributes(3))
    assert len(layer.listing(ms)) == 5
    assert (ms.mesh_number(), ms.current_mesh().label()) == (1, "sphere")
    assert_holds(ms, awkward_attributes(3))


@pytest.mark.parametrize("names", [["LAT", "lat"], ["activationTime"], ["Wall Shear", "a.b", "débit", "2nd"]])
def test_names_keep_their_true_spelling(names):
    ms = mesh_set()
    for k, name in enumerate(names):
        ms.current_mesh().add_vertex_custom_scalar_attribute(SPHERE.vertices[:, 0] + k, name)
        ms.current_mesh().add_face_custom_point_attribute(SPHERE.triangles_center + k, name)
    assert sorted(adapter(ms).names("vertices")) == sorted(adapter(ms).names("faces")) == sorted(names)
    assert_holds(ms, {("faces", name): SPHERE.triangles_center + k for k, name in enumerate(names)})


def test_new_names_cannot_break_expression_filters():
    ms = mesh_set()
    with pytest.warns(MeshWarning, match="'Débit 1' as 'Debit_1'"):
        adapter(ms).write({("vertices", name): SPHERE.vertices for name in ["Débit 1", "2nd", "mmf_x", "LAT"]})
    assert sorted(adapter(ms).names("vertices")) == ["Debit_1", "LAT", "field_2nd", "field_mmf_x"]
    ms.compute_scalar_by_function_per_vertex(q="z")
    assert_array_equal(adapter(ms).read("quality", "vertices"), SPHERE.vertices[:, 2])


def test_replacing_beside_an_odd_name_loses_nothing():
    ms = mesh_set()
    ms.current_mesh().add_vertex_custom_point_attribute(SPHERE.vertices, "Wall Shear")
    adapter(ms).write(awkward_attributes(0))
    with pytest.warns(MeshWarning, match="new layer.*'Wall Shear'"):
        adapter(ms).write(awkward_attributes(1))
    assert_holds(ms, {**awkward_attributes(1), ("vertices", "Wall Shear"): SPHERE.vertices})


def test_a_scalar_can_become_a_vector():
    ms = mesh_set()
    adapter(ms).write(awkward_attributes(0))
    with pytest.warns(MeshWarning, match="between a scalar and a vector"):
        adapter(ms).write({("vertices", "heat"): SPHERE.vertices})
    assert_holds(ms, {**awkward_attributes(0), ("vertices", "heat"): SPHERE.vertices})


@pytest.mark.parametrize("element", ["vertex", "face"])
def test_attributes_added_before_add_mesh_cause_no_crash(element):
    on = "vertices" if element == "vertex" else "faces"
    early, values = ml.Mesh(SPHERE.vertices, SPHERE.faces), np.linspace(0, 1, COUNTS[on])
    getattr(early, f"add_{element}_custom_scalar_attribute")(values, "earlyBird")
    ms = ml.MeshSet()
    ms.add_mesh(early)
    held = ms.current_mesh()
    adapter(ms).write(awkward_attributes(0))
    with pytest.warns(MeshWarning, match="went through add_mesh"):
        adapter(ms).write(awkward_attributes(1))
    adapter(ms).write(awkward_attributes(2))
    assert_holds(ms, {**awkward_attributes(2), (on, "earlyBird"): values})
    assert_array_equal(held.vertex_matrix(), SPHERE.vertices)


def test_a_layer_that_a_filter_makes_unsafe_causes_no_crash():
    ms = mesh_set()
    for seed in range(2):
        adapter(ms).write(awkward_attributes(seed))
    ms.apply_coord_cubic_stylization()
    with pytest.warns(MeshWarning, match="cubic stylization"):
        adapter(ms).write(awkward_attributes(2))
    assert_holds(ms, awkward_attributes(2))


@pytest.mark.parametrize("values", [np.ones((320, 2)), np.ones(320, complex), np.full(320, "a")])
def test_pymeshlab_refuses_what_it_cannot_hold(values):
    with pytest.raises(FieldError, match="only real scalars and 3D vectors"):
        adapter(mesh_set()).write({("faces", "odd"): values})


@pytest.mark.parametrize("on", COUNTS)
def test_the_built_in_scalar_is_called_quality(on):
    ms, values = mesh_set(), awkward_attributes(0)[on, "heat"]
    assert adapter(ms).names(on) == []
    adapter(ms).write({(on, "quality"): values})
    mesh = ms.current_mesh()
    assert (mesh.vertex_scalar_array() if on == "vertices" else mesh.face_scalar_array()).tobytes() == (
        values.tobytes()
    )
    assert adapter(ms).names(on) == ["quality"]


def test_an_unfrozen_matrix_is_left_out_with_a_warning_if_it_scales():
    ms = mesh_set()
    ms.compute_matrix_from_rotation(angle=30, freeze=False)
    assert_array_equal(adapter(ms).geometry()[0], SPHERE.vertices)
    ms.compute_matrix_from_scaling_or_normalization(axisx=2, freeze=False)
    with pytest.warns(MeshWarning, match="apply_matrix_freeze"):
        assert_array_equal(adapter(ms).geometry()[0], SPHERE.vertices)
