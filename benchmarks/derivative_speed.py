"""The time and memory of div and curl, beside pyvista's: python benchmarks/derivative_speed.py [part ...]

The parts are "real", "smooth", "pieces", "hubs" and "million". The last two measure in processes of their own.
"""

import sys
from collections.abc import Callable

import numpy as np
import trimesh
from common import all_times, best_times, in_fresh_process, peers, real_cases, shapes, spread

import mmf_plugin as mmf


def irregular(faces: int) -> trimesh.Trimesh:
    """An ellipsoid whose vertices are moved at random by up to a quarter of an edge along each axis."""
    ball = shapes.fibonacci_sphere(faces)
    shift = np.random.default_rng(0).uniform(-0.25, 0.25, ball.vertices.shape) * ball.edges_unique_length.mean()
    ball = shapes.hull_of(shapes.unit(ball.vertices + shift))
    return shapes.mesh_of(ball.vertices * shapes.AXES, ball.faces)


def with_hubs(valence: int, rings: int) -> trimesh.Trimesh:
    """A latitude-longitude sphere, whose poles have the given valence."""

    def place(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.sin(np.pi * a) * np.cos(2 * np.pi * b), np.sin(np.pi * a) * np.sin(2 * np.pi * b), np.cos(np.pi * a)

    mesh = shapes.grid(place, rings, valence, (False, True))
    mesh.merge_vertices()
    mesh.update_faces(mesh.nondegenerate_faces())
    return mesh


def div_curl(mesh: trimesh.Trimesh | mmf.Surface, field: np.ndarray, **options: float) -> tuple[np.ndarray, np.ndarray]:
    result = mmf.covariant_div_curl(mesh, field, **options)
    return result.div.vertices, result.curl.vertices


def beside_pyvista(label: str, mesh: trimesh.Trimesh, field: np.ndarray, normals: np.ndarray) -> None:
    surface = mmf.Surface(mesh)
    div_curl(surface, field)
    div, curl = surface.matrix("div"), surface.matrix("curl")
    theirs, whole, matrix, *steps = all_times(
        lambda: peers.pyvista_div_curl(mesh, field, normals),
        lambda: div_curl(mesh, field),
        lambda: mmf.Surface(mesh).matrix("div"),
        lambda: div_curl(surface, field),
        lambda: div_curl(surface, field, smoothing=0),
        lambda: (div @ field.ravel(), curl @ field.ravel()),
        repeats=9,
    ).T
    ours, peer = whole.min(), theirs.min()
    print(f"{label}. pyvista: {peer:.3f} s")
    print(f"  div and curl: {ours:.3f} s, {ours / peer:.2f} times as long ({spread(whole / theirs)})")
    print(f'  a new Surface and its matrix("div"): {matrix.min() / ours:.2f} calls ({spread(matrix / whole)})')
    for how, step in zip(("on a kept Surface", "with smoothing=0", "by the matrices"), steps, strict=True):
        print(f"  a step {how}: {step.min():.4f} s, {peer / step.min():.2f} times faster ({spread(theirs / step)})")


def real() -> None:
    for label, case in real_cases():
        beside_pyvista(label, case.mesh, case.field, case.normal)


def smooth() -> None:
    mesh = irregular(100_000)
    normals = shapes.unit(mesh.vertices / shapes.AXES**2)
    beside_pyvista("100,000 irregular faces", mesh, shapes.mixed_field(np.array(mesh.vertices)), normals)


def pieces() -> None:
    def balls(count: int) -> trimesh.Trimesh:
        return trimesh.util.concatenate([shapes.sphere(1).apply_translation([3 * i, 0, 0]) for i in range(count)])

    def holes(count: int) -> trimesh.Trimesh:
        mesh = shapes.plane(5 * round(count**0.5), 0.2)
        cell = np.floor(mesh.triangles_center[:, :2] * 5 * round(count**0.5))
        mesh.update_faces((cell % 5 != 2).any(axis=1))
        return mesh

    for label, make in (("pieces", balls), ("holes", holes)):
        meshes = make(100), make(1000)
        few, many = best_times(*(lambda m=m: div_curl(m, shapes.rotation(m.vertices)) for m in meshes), repeats=3)
        print(f"Ten times the {label}, and the faces: {many / few:.1f} times the time")


def compare(meshes: dict[str, trimesh.Trimesh]) -> None:
    for label, mesh in meshes.items():
        seconds, peak = in_fresh_process(mmf.covariant_div_curl, mesh)
        print(f"{len(mesh.faces):,} faces, {label}: {seconds:.2f} s, {peak:.2f} GB at peak")


PARTS: dict[str, Callable[[], None]] = {
    "real": real,
    "smooth": smooth,
    "pieces": pieces,
    "hubs": lambda: compare({"regular": shapes.fibonacci_sphere(88_000), "two of valence 2,000": with_hubs(2000, 23)}),
    "million": lambda: compare({"small": irregular(100_000), "large": irregular(1_000_000)}),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
