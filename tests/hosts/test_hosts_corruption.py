"""A field that a host has scrambled is refused, and one that it has kept right is not."""

import numpy as np
import pymeshlab as ml
import pytest
import trimesh
from numpy.testing import assert_array_equal

from mmf_plugin import FieldError
from mmf_plugin.hosts import adapter

KEYS = [(on, name) for on in ("vertices", "faces") for name in ("heat", "wind")]
VERTEX_KEYS, FACE_KEYS, VECTOR_KEYS = KEYS[:2], KEYS[2:], KEYS[1::2]
TURN = trimesh.transformations.rotation_matrix(0.5, [1, 2, 3])


def fields(vertices, faces):
    values = {}
    for on, points in (("vertices", np.array(vertices)), ("faces", vertices[faces].mean(axis=1))):
        values[on, "heat"], values[on, "wind"] = np.exp(points @ [0.3, 0.5, 0.7]), np.cross([1, 2, 4], points)
    return values


def seen(host, defect=None):
    """A sphere with a defect, whose attributes the user has added and the plugin has read."""
    sphere = trimesh.creation.icosphere(2)
    vertices, faces = np.array(sphere.vertices), np.array(sphere.faces)
    if defect == "hole":
        faces = faces[1:]
    elif defect in ("soup", "cracks"):
        vertices, faces = vertices[faces.ravel()], np.arange(faces.size).reshape(-1, 3)
        vertices += np.random.default_rng(0).normal(size=vertices.shape) * (1e-5 if defect == "cracks" else 0)
    elif defect == "unused":
        vertices, faces = np.vstack([[3, 3, 3], vertices]), faces + 1
    elif defect == "fin":
        vertices, faces = np.vstack([vertices, 1.1 * vertices[0]]), np.vstack([faces, [*faces[0, :2], 162]])
    elif defect == "pinch":
        vertices = np.vstack([vertices, 2 * vertices[0], 2 * vertices[0] + 0.1])
        faces = np.vstack([faces, [0, 162, 163]])
    if host == "trimesh":
        mesh = trimesh.Trimesh(vertices, faces, process=False)
    else:
        mesh = ml.MeshSet()
        mesh.add_mesh(ml.Mesh(vertices, faces))
    supply(mesh)
    assert refused(mesh) == []
    return mesh


def supply(mesh):
    for (on, name), values in fields(*adapter(mesh).geometry()).items():
        element = "vertex" if on == "vertices" else "face"
        if isinstance(mesh, trimesh.Trimesh):
            getattr(mesh, f"{element}_attributes")[name] = values
        else:
            kind = "scalar" if values.ndim == 1 else "point"
            getattr(mesh.current_mesh(), f"add_{element}_custom_{kind}_attribute")(values, name)


def refused(mesh):
    messages = {}
    for on, name in KEYS:
        try:
            adapter(mesh).read(name, on)
        except FieldError as error:
            messages[on, name] = str(error)
    assert all("keeping_attributes" in message for message in messages.values())
    return list(messages)


ISOTROPIC = ("meshing_isotropic_explicit_remeshing", {"targetlen": ml.PercentageValue(6)})
# This filter remembers its parameters from one call to the next, so each call gives them all.
QUADRIC = ("meshing_decimation_quadric_edge_collapse", {"targetfacenum": 300, "optimalplacement": True})
SMOOTH = ("apply_coord_laplacian_smoothing", {})
ROTATE = ("compute_matrix_from_rotation", {"angle": 30})
SHIFT = ("compute_matrix_from_translation", {"axisx": 5})
UNREFERENCED = ("meshing_remove_unreferenced_vertices", {})
DELETE = [
    ("compute_selection_by_condition_per_face", {"condselect": "z0>0.5"}),
    ("meshing_remove_selected_faces", {}),
]

PYMESHLAB = {
    "isotropic": (None, [ISOTROPIC], KEYS),
    "midpoint": (None, [("meshing_surface_subdivision_midpoint", {"iterations": 1})], KEYS),
    "loop": (None, [("meshing_surface_subdivision_loop", {"iterations": 1})], KEYS),
    "quadric": (None, [QUADRIC], KEYS),
    "quadric in place": (None, [(QUADRIC[0], {**QUADRIC[1], "optimalplacement": False})], FACE_KEYS),
    "clustering": (None, [("meshing_decimation_clustering", {"threshold": ml.PercentageValue(15)})], KEYS),
    "duplicates": ("soup", [("meshing_remove_duplicate_vertices", {})], []),
    "merge close": ("cracks", [("meshing_merge_close_vertices", {"threshold": ml.PureValue(1e-3)})], []),
    "unreferenced": ("unused", [UNREFERENCED], []),
    "delete": (None, [*DELETE, UNREFERENCED], []),
    "remove fins": ("fin", [("meshing_repair_non_manifold_edges", {})], []),
    "split pinches": ("pinch", [("meshing_repair_non_manifold_vertices", {})], VERTEX_KEYS),
    "close holes": ("hole", [("meshing_close_holes", {})], FACE_KEYS),
    "invert": (None, [("meshing_invert_face_orientation", {})], []),
    "smooth": (None, [SMOOTH], []),
    "smooth and clean": ("unused", [SMOOTH, *DELETE, UNREFERENCED], []),
    "smooth and close": ("hole", [SMOOTH, ("meshing_close_holes", {})], FACE_KEYS),
    "shift and weld": ("soup", [SHIFT, ("meshing_remove_duplicate_vertices", {})], []),
    "scale": (None, [("compute_matrix_from_scaling_or_normalization", {"axisx": 2})], []),
    "rotate": (None, [ROTATE], VECTOR_KEYS),
    "rotate and clean": ("unused", [ROTATE, *DELETE, UNREFERENCED], VECTOR_KEYS),
}


@pytest.mark.parametrize(("defect", "steps", "expected"), PYMESHLAB.values(), ids=PYMESHLAB)
def test_pymeshlab_filters(defect, steps, expected):
    ms = seen("pymeshlab", defect)
    for name, parameters in steps:
        ms.apply_filter(name, **parameters)
    assert refused(ms) == expected
    assert refused(ms) == expected, "a refusal must not make the values acceptable"


def test_splitting_non_manifold_edges():
    ms = seen("pymeshlab", "fin")
    ms.meshing_repair_non_manifold_edges(method=1)
    assert {("vertices", "heat"), ("faces", "heat")} <= set(refused(ms))
    # Vectors are left uninitialised, and the memory sometimes still holds the right values.
    for on, name in set(KEYS) - set(refused(ms)):
        assert_array_equal(adapter(ms).read(name, on), fields(*adapter(ms).geometry())[on, name])


def fill_holes(mesh):
    pytest.importorskip("networkx", reason="trimesh fills holes with it")
    mesh.fill_holes()


def subdivide_in_place(mesh):
    mesh.vertices, mesh.faces = trimesh.remesh.subdivide(mesh.vertices, mesh.faces)


def shuffle_faces(mesh):
    mesh.faces = np.random.default_rng(0).permutation(mesh.faces)


TRIMESH = {
    "merge": ("soup", lambda mesh: mesh.merge_vertices(), []),
    "unmerge": (None, lambda mesh: mesh.unmerge_vertices(), []),
    "unreferenced": ("unused", lambda mesh: mesh.remove_unreferenced_vertices(), []),
    "delete": (None, lambda mesh: mesh.update_faces(np.arange(320) > 40), []),
    "invert": (None, lambda mesh: mesh.invert(), []),
    "stretch": (None, lambda mesh: mesh.apply_scale([1, 2, 3]), []),
    "smooth": (None, trimesh.smoothing.filter_taubin, []),
    "rotate": (None, lambda mesh: mesh.apply_transform(TURN), VECTOR_KEYS),
    "mirror": (None, lambda mesh: mesh.apply_scale([-1, 1, 1]), VECTOR_KEYS),
    "fill holes": ("hole", fill_holes, FACE_KEYS),
    "assign more": (None, subdivide_in_place, KEYS),
    "assign shuffled": (None, shuffle_faces, FACE_KEYS),
}


@pytest.mark.parametrize(("defect", "edit", "expected"), TRIMESH.values(), ids=TRIMESH)
def test_trimesh_edits_and_new_values_after_them(defect, edit, expected):
    mesh = seen("trimesh", defect)
    edit(mesh)
    assert refused(mesh) == expected
    supply(mesh)
    assert refused(mesh) == []


def test_the_same_vectors_assigned_again_after_a_rotation_are_accepted():
    mesh = seen("trimesh")
    mesh.apply_transform(TURN)
    mesh.vertex_attributes["wind"] = mesh.vertex_attributes["wind"].copy()
    assert refused(mesh) == [("faces", "wind")]


def test_the_copies_that_cleanup_makes_are_not_taken_for_new_vectors():
    mesh = seen("trimesh")
    mesh.apply_transform(TURN)
    mesh.merge_vertices()
    mesh.update_faces(np.arange(320))
    assert refused(mesh) == VECTOR_KEYS


def test_values_from_an_expression_or_the_plugin_are_accepted_after_remeshing():
    ms = seen("pymeshlab")
    ms.apply_filter(ISOTROPIC[0], **ISOTROPIC[1])
    ms.compute_new_custom_point_attribute_per_vertex(name="wind", x_expr="-y", y_expr="x", z_expr="0")
    adapter(ms).write({("faces", "heat"): np.ones(ms.current_mesh().face_number())})
    assert refused(ms) == [("vertices", "heat"), ("faces", "wind")]
    ms.apply_filter(QUADRIC[0], **QUADRIC[1])
    assert ("vertices", "wind") in refused(ms)


def test_a_new_mesh_under_an_old_id_starts_afresh():
    ms = seen("pymeshlab")
    ms.clear()
    ms.create_torus()
    supply(ms)
    assert refused(ms) == []


def test_the_built_in_scalar_is_refused_only_where_the_host_zeroes_it():
    ms = seen("pymeshlab")
    ms.compute_scalar_by_function_per_vertex(q="2+x+y/3")
    adapter(ms).read("quality", "vertices")
    ms.meshing_surface_subdivision_midpoint(iterations=1)
    x, y, _ = ms.current_mesh().vertex_matrix().T
    np.testing.assert_allclose(adapter(ms).read("quality", "vertices"), 2 + x + y / 3)
    ms.meshing_surface_subdivision_loop(iterations=1)
    with pytest.raises(FieldError, match="keeping_attributes"):
        adapter(ms).read("quality", "vertices")
    ms.compute_scalar_by_function_per_vertex(q="z")
    assert_array_equal(adapter(ms).read("quality", "vertices"), ms.current_mesh().vertex_matrix()[:, 2])
