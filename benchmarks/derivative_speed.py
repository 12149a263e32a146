"""The time and memory of div and curl, beside pyvista's: python benchmarks/derivative_speed.py [part ...]

The parts are "speed", "pieces", "hubs" and "million". The last two measure in processes of their own.
"""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import trimesh
from common import best_times, peers, shapes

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


def speed() -> None:
    mesh = irregular(100_000)
    field = shapes.mixed_field(np.array(mesh.vertices))
    normals = shapes.unit(mesh.vertices / shapes.AXES**2)
    surface = mmf.Surface(mesh)
    start = time.perf_counter()
    div, curl = surface.matrix("div"), surface.matrix("curl")
    print(f"100,000 irregular faces. Making the matrices of div and curl: {time.perf_counter() - start:.1f} s")
    theirs, whole, step, unchecked, product = best_times(
        lambda: peers.pyvista_div_curl(mesh, field, normals),
        lambda: div_curl(mesh, field),
        lambda: div_curl(surface, field),
        lambda: div_curl(surface, field, smoothing=0),
        lambda: (div @ field.ravel(), curl @ field.ravel()),
        repeats=5,
    )
    print(f"  pyvista: {theirs:.3f} s")
    print(f"  div and curl: {whole:.3f} s, {whole / theirs:.1f} times as long")
    steps = {"a step on a kept Surface": step, "with smoothing=0": unchecked, "a step by matrices": product}
    for label, seconds in steps.items():
        print(f"  {label}: {seconds:.3f} s, {theirs / seconds:.1f} times faster")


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


def _measure(vertices: np.ndarray, faces: np.ndarray) -> tuple[float, float]:
    """The time of one warm call, and the process's peak memory in GB."""
    div_curl(shapes.sphere(2), shapes.rotation(shapes.sphere(2).vertices))
    start = time.perf_counter()
    div_curl(shapes.mesh_of(vertices, faces), shapes.mixed_field(vertices))
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def compare(meshes: dict[str, trimesh.Trimesh]) -> None:
    for label, mesh in meshes.items():
        with ProcessPoolExecutor(1, get_context("forkserver")) as process:
            seconds, peak = process.submit(_measure, np.array(mesh.vertices), np.array(mesh.faces)).result()
        print(f"{len(mesh.faces):,} faces, {label}: {seconds:.2f} s, {peak:.2f} GB at peak")


PARTS: dict[str, Callable[[], None]] = {
    "speed": speed,
    "pieces": pieces,
    "hubs": lambda: compare({"regular": shapes.fibonacci_sphere(88_000), "two of valence 2,000": with_hubs(2000, 23)}),
    "million": lambda: compare({"small": irregular(100_000), "large": irregular(1_000_000)}),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
