"""Seeded chains of edits in each host, on a smooth, a thin-walled and a CAD mesh.

Each vertex carries where it began, as three scalars. Beside the chain, each edit is also made by the library alone.
"""

import numpy as np
import pymeshlab as ml
import pytest
import pyvista
import trimesh

import mmf_plugin as mmf
from mmf_plugin import hosts
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.hosts import adapter
from tests import shapes

pytestmark = pytest.mark.filterwarnings("ignore:.*wind inward")

AXES = np.array([1.0, 0.8, 0.7])
WALL = 0.015
TURN = trimesh.transformations.rotation_matrix(0.7, [1, 2, 3])
UP, LEVEL = np.array([0.2, 0.1, 1.0]), np.array([0, 0, -0.23])
TWIST = 0.4
SAG = 0.025
"""How far the flat faces are from the exact surfaces: edge^2 / (8 radius), for an edge of 0.4 and a radius of 0.8."""


def egg():
    """A mesh, how far points are from its exact surface, and a label for each face."""
    mesh = shapes.sphere(2, 0.2).apply_scale(AXES)
    return mesh, lambda points: np.abs(np.linalg.norm(points / AXES, axis=1) - 1), np.zeros(len(mesh.faces))


def shell():
    outer, inner = shapes.sphere(2, 0.1), shapes.sphere(2, 0.1).apply_scale(1 - WALL)
    inner.invert()

    def distance(points):
        return np.abs(np.linalg.norm(points, axis=1)[:, None] - [1, 1 - WALL]).min(axis=1)

    return outer + inner, distance, np.repeat([1.0, -1.0], len(outer.faces))


def washer():
    """Long thin faces, right angles, and a wall thinner than its edges are long."""
    heights = np.linspace(-0.6, 0.6, 5)
    outline = [*((1, z) for z in heights), *((0.93, z) for z in heights[::-1]), (1, -0.6)]
    mesh = trimesh.creation.revolve(np.array(outline), sections=32)

    def distance(points):
        beyond = np.abs(np.column_stack([np.hypot(*points[:, :2].T) - 0.965, points[:, 2]])) - [0.035, 0.6]
        return np.abs(beyond.max(axis=1))

    return mesh, distance, np.round((mesh.face_normals * mesh.triangles_center)[:, :2].sum(axis=1))


def twisted(points):
    turned = (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * TWIST * points[:, 2])
    return np.column_stack([turned.real, turned.imag, points[:, 2]])


def tool(shift=0.0):
    return trimesh.creation.box(bounds=np.array([[0.31, 0.22, -1.7], [1.6, 1.5, 0.37]]) + shift)


def assigning(name):
    def twist(mesh):
        setattr(mesh, name, twisted(np.array(getattr(mesh, name), float)))

    return twist


def with_layer(other, name, **parameters):
    def combine(ms):
        first = ms.current_mesh_id()
        for layer in [each.id() for each in ms]:
            ms.set_mesh_visibility(layer, layer == first)
        ms.add_mesh(ml.Mesh(other.vertices, other.faces))
        operands = {"first_mesh": first, "second_mesh": ms.current_mesh_id()} if "boolean" in name else {}
        ms.apply_filter(name, **operands, **parameters)

    return combine


def halving(ms):
    count = ms.current_mesh().face_number() // 2
    ms.meshing_decimation_quadric_edge_collapse(targetfacenum=count, optimalplacement=True)


# Each edit returns a new mesh or None. Its name begins with what it does to the shape.
EDITS = {
    "trimesh": {
        "remesh finer": lambda mesh: mesh.subdivide(),
        "remesh coarser": lambda mesh: mesh.simplify_quadric_decimation(face_count=len(mesh.faces) * 2 // 3),
        "reshape Loop": lambda mesh: mesh.subdivide_loop(1),
        "reshape Taubin": lambda mesh: trimesh.smoothing.filter_taubin(mesh, iterations=2),
        "turn": lambda mesh: mesh.apply_transform(TURN),
        "twist": assigning("vertices"),
        "cut by a plane": lambda mesh: mesh.slice_plane(LEVEL, UP, cap=True),
        "cut by a box": lambda mesh: trimesh.boolean.difference([mesh, tool()]),
        "cut and add": lambda mesh: tool(2) + mesh,
    },
    "pymeshlab": {
        "remesh finer": lambda ms: ms.meshing_surface_subdivision_midpoint(iterations=1),
        "remesh coarser": halving,
        "remesh evenly": lambda ms: ms.meshing_isotropic_explicit_remeshing(targetlen=ml.PureValue(0.2), iterations=2),
        "reshape Loop": lambda ms: ms.meshing_surface_subdivision_loop(iterations=1),
        "reshape Taubin": lambda ms: ms.apply_coord_taubin_smoothing(stepsmoothnum=2),
        "turn": lambda ms: ms.set_matrix(transformmatrix=TURN, compose=False, freeze=True),
        "twist": lambda ms: ms.compute_coord_by_function(
            x=f"x*cos({TWIST}*z)-y*sin({TWIST}*z)", y=f"x*sin({TWIST}*z)+y*cos({TWIST}*z)", z="z"
        ),
        "cut by a box": with_layer(tool(), "generate_boolean_difference"),
        "cut and add": with_layer(tool(2), "generate_by_merging_visible_meshes", mergevisible=True),
    },
    "pyvista": {
        "remesh finer": lambda mesh: mesh.subdivide(1),
        "remesh coarser": lambda mesh: mesh.decimate(0.3),
        "reshape Loop": lambda mesh: mesh.subdivide(1, "loop"),
        "reshape Taubin": lambda mesh: mesh.smooth_taubin(n_iter=4),
        "turn": lambda mesh: mesh.transform(TURN, inplace=False),
        "twist": assigning("points"),
        "cut by a plane": lambda mesh: mesh.clip_closed_surface(UP, origin=LEVEL),
        "cut open": lambda mesh: mesh.clip(UP, origin=LEVEL, invert=False).triangulate(),
        "cut and add": lambda mesh: pyvista.wrap(tool(2)) + mesh,
    },
}


def in_host(host, vertices, faces, attributes=()):
    into = {"trimesh": lambda: None, "pymeshlab": ml.MeshSet, "pyvista": pyvista.PolyData}[host]()
    return hosts.create(np.array(vertices), np.array(faces), dict(attributes), into=into)


def plain(mesh):
    return shapes.mesh_of(*map(np.array, adapter(mesh).geometry()))


def edited(edit, mesh):
    made = edit(mesh)
    return mesh if made is None else made


def faults(mesh):
    """How many edges are folded, and how many faces MeshLab finds to cross others.

    Its test is misled by faces that are in one plane to the last digits, so the vertices are shaken a little.
    """
    shaken = mesh.vertices + 1e-8 * np.random.default_rng(0).normal(size=mesh.vertices.shape)
    ms = in_host("pymeshlab", shaken, mesh.faces)
    ms.compute_selection_by_self_intersections_per_face()
    folds = (mesh.face_adjacency_angles > np.radians(120)).sum()
    return np.array([folds, ms.current_mesh().selected_face_number()])


def nearest(mesh, points):
    """The distance from each point to the flat faces, by VTK."""
    _, feet = pyvista.wrap(mesh).find_closest_cell(np.array(points), return_closest_point=True)
    return np.linalg.norm(feet - points, axis=1)


def heat(points):
    return np.sin(points @ [0.9, 0.5, -0.7])


def check_cut(before, had_data, after, data):
    """Values are exactly where the new faces lie on old ones that had them."""
    has_data = np.isfinite(data["side"])
    distances = nearest(shapes.mesh_of(before.vertices, before.faces[had_data]), after.triangles_center)
    assert has_data[distances < 1e-6].all()
    assert not has_data[distances > 1e-4].any()
    assert np.isfinite(data["heat"][after.faces[has_data]]).all()


def check_values(mesh, data, motions, drift, off_surface):
    """Each value is that of the material there. Once vertices have slid, a fit is no better than the flat faces."""
    began = np.column_stack([data[axis] for axis in "abc"])
    known = np.isfinite(data["heat"])
    expected = began[known]
    for motion in motions:
        expected = motion(expected)
    assert np.linalg.norm(expected - mesh.vertices[known], axis=1).max() < drift + 2 * SAG
    assert off_surface(began[known]).max() < 2 * SAG
    assert np.abs(data["heat"][known] - heat(began[known])).max() < 2 * SAG

    has_data = np.isfinite(data["side"])
    shares = mesh.area_faces[has_data] / mesh.area_faces[has_data].sum()
    corners = began[mesh.faces[has_data]]
    outward = (rowwise.unit(trimesh.triangles.cross(corners)) * rowwise.unit(corners.mean(axis=1))).sum(axis=1)
    assert np.isin(data["side"][has_data], [-1, 0, 1]).all()
    assert shares[outward * data["side"][has_data] < -0.5].sum() < 0.01
    assert shares @ (rowwise.unit(data["w"]) * mesh.face_normals)[has_data].sum(axis=1) ** 2 < 0.02


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", [egg, shell, washer])
@pytest.mark.parametrize("host", EDITS)
def test_a_chain_keeps_its_values_and_harms_no_mesh(host, shape, seed):
    start, off_surface, sides = shape()
    points = np.array(start.vertices)
    attributes = {("vertices", name): column for name, column in zip("abc", points.T, strict=True)}
    attributes |= {("vertices", "heat"): heat(points), ("faces", "side"): sides}
    attributes["faces", "w"] = np.cross(mmf.Surface(start, fairing=0).normal.faces, [1, 2, 3])
    mesh = in_host(host, start.vertices, start.faces, attributes)
    motions = []
    drift = 0.0  # how far the edits may have moved a vertex from the material that it began as
    chain = np.random.default_rng([seed, len(points)]).choice(list(EDITS[host]), 4, replace=False)
    print(*chain, sep=", ")
    with mmf.keeping_attributes(mesh):
        for name in chain:
            before = plain(mesh)
            had_data = np.isfinite(adapter(mesh).read("side", "faces"))
            try:
                alone = plain(edited(EDITS[host][name], in_host(host, before.vertices, before.faces)))
            except (ValueError, ml.PyMeshLabException):  # an earlier edit has left no solid to cut
                continue
            if not len(alone.faces):  # which is how VTK refuses a mesh
                continue
            mesh = edited(EDITS[host][name], mesh)
            if name == "twist" and host != "pymeshlab":
                mesh = mesh.copy()  # an assignment is seen at the next method
            after = plain(mesh)
            data = {key[1]: values for key, values in adapter(mesh).read_many(attributes).items()}

            if name.startswith("remesh"):
                assert (faults(after) <= faults(alone)).all(), name
            else:
                np.testing.assert_allclose(after.vertices, alone.vertices, atol=1e-6, err_msg=name)
            if name.startswith("cut"):
                check_cut(before, had_data, after, data)
            elif had_data.all():
                assert all(np.isfinite(values).all() for values in data.values()), name

            if name in ("turn", "twist"):
                motions.append(twisted if name == "twist" else lambda at: trimesh.transform_points(at, TURN))
            elif name == "reshape Taubin":
                drift += np.linalg.norm(after.vertices - before.vertices, axis=1).max()
            elif not name.startswith("cut"):
                drift += nearest(before, alone.vertices).max()
            check_values(after, data, motions, drift, off_surface)
