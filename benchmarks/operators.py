"""The Laplacian, Poisson's equation, heat, modes, distance and transport, beside libigl, LaPy and potpourri3d.

Run `python benchmarks/operators.py`, or name some of `sphere`, `real` and `growth`.
"""

import sys
import time
from collections import defaultdict

import igl
import lapy
import numpy as np
import potpourri3d
from common import best_times, data_folder, shapes
from scipy.sparse.linalg import eigsh, splu
from scipy.special import eval_legendre

import mmf_plugin as mmf
from tests import twins
from tests.filters.test_operators import SPHERE_EIGENVALUES, K, time_of, wave
from tests.shapes import potential_error, relative_error, rms

FWHM = 0.33
SOURCE = 7
HEAT_STEPS = 30
"""So that the peer's error in the heat flow is that of its elements, and not of its steps."""


def methods(mesh, scalar, source, heat):
    """For each job, our way and the peer's. The arrays are the inputs of the first three."""
    points, faces = np.array(mesh.vertices), np.array(mesh.faces)
    vector = np.cross(mesh.vertex_normals[SOURCE], [1, 2, 3])

    def solver():
        return lapy.Solver(lapy.TriaMesh(points, faces))

    def linear_poisson():
        linear = solver()
        return linear.poisson(linear.mass.sum(axis=0).A1 @ source / mesh.area - source, dtup=([0], [0]))

    def linear_heat():
        linear, values = solver(), heat
        half_step = time_of(FWHM) / HEAT_STEPS / 2 * linear.stiffness
        solve = splu((linear.mass + half_step).tocsc()).solve
        for _ in range(HEAT_STEPS):
            values = solve((linear.mass - half_step) @ values)
        return values

    def linear_transport():
        heat_method = potpourri3d.MeshVectorHeatSolver(points, faces)
        axes = np.stack(heat_method.get_tangent_frames()[:2], axis=1)
        return np.einsum("nk,nki->ni", heat_method.transport_tangent_vector(SOURCE, axes[SOURCE] @ vector), axes)

    def matrix_eigenvalues():
        surface = mmf.Surface(mesh)
        return np.sort(eigsh(surface.matrix("stiffness"), 36, surface.matrix("mass"), sigma=-0.1)[0])

    everywhere = np.arange(len(points))
    return {
        "Laplacian (libigl)": (
            lambda: mmf.laplacian(mesh, scalar).laplacian.vertices,
            lambda: igl.cotmatrix(points, faces) @ scalar / igl.massmatrix(points, faces).diagonal(),
        ),
        "Poisson (LaPy)": (lambda: mmf.solve_poisson(mesh, source).solution.vertices, linear_poisson),
        "Heat (LaPy)": (lambda: mmf.diffuse(mesh, heat, FWHM).diffused.vertices, linear_heat),
        "100 eigenvalues (LaPy)": (
            lambda: mmf.eigenmodes(mesh, 100, store=False).eigenvalues,
            lambda: solver().eigs(100)[0],
        ),
        "35 eigenvalues of the matrices (LaPy)": (matrix_eigenvalues, lambda: solver().eigs(36)[0]),
        "Distance (libigl)": (
            lambda: mmf.geodesic_distance(mesh, SOURCE).distance.vertices,
            lambda: igl.exact_geodesic(points, faces, VS=np.array([SOURCE]), VT=everywhere),
        ),
        "Transport, degrees (potpourri3d)": (
            lambda: mmf.parallel_transport(mesh, SOURCE, vector).transported.vertices,
            linear_transport,
        ),
    }


def measures(exact, at, near):
    """The error of an answer to each job, from the exact answers in the same order."""
    laplacian, scalar, heat, eigenvalues, _, distance, carried = exact

    def worst(values):
        return np.abs(values[1:] / eigenvalues[1 : len(values)] - 1).max()

    return [
        lambda values: relative_error(values[at], laplacian[at]),
        lambda values: potential_error(values[at], scalar[at]),
        lambda values: relative_error(values[at], heat[at]),
        worst,
        worst,
        lambda values: rms((values - distance)[at]),
        lambda values: np.degrees(rms(np.linalg.norm(shapes.unit(values) - shapes.unit(carried), axis=1)[near])),
    ]


def timed(way):
    mmf.clear_cache()
    start = time.perf_counter()
    return way(), time.perf_counter() - start


def compare(jobs, errors):
    """For each job: our error, the peer's, our time and the peer's."""
    rows = {}
    for (job, ways), error in zip(jobs.items(), errors, strict=True):
        answers, seconds = zip(*map(timed, ways), strict=True)
        rows[job] = [*map(error, answers), *seconds]
    return rows


def show(title, rows):
    print(f"\n{title}\n{'':40}{'error':>10}{'peer':>10}{'seconds':>10}{'peer':>10}")
    for job, numbers in rows.items():
        print(f"{job:40}" + "".join(f"{number:10.2g}" for number in numbers), flush=True)


def on_sphere(mesh):
    points = np.array(mesh.vertices)
    scalar, laplacian = wave(points)
    modes = {n: eval_legendre(n, points @ shapes.unit(K)) for n in (2, 5, 10)}
    heat = sum(mode * np.exp(-n * (n + 1) * time_of(FWHM)) for n, mode in modes.items())
    cosines = (points @ points[SOURCE]).clip(-0.999999, 1)
    vector = np.cross(mesh.vertex_normals[SOURCE], [1, 2, 3])
    vector -= points[SOURCE] * (points[SOURCE] @ vector)
    carried = vector - (points @ vector / (1 + cosines))[:, None] * (points + points[SOURCE])
    exact = laplacian, scalar, heat, SPHERE_EIGENVALUES, None, np.arccos((points @ points[SOURCE]).clip(-1, 1)), carried
    return methods(mesh, scalar, laplacian, sum(modes.values())), measures(exact, ..., cosines > -0.8)


def sphere():
    for level in (4, 5):
        mesh = shapes.sphere(level, 0.2)
        show(f"An irregular sphere of {len(mesh.vertices):,} vertices", compare(*on_sphere(mesh)))


def real():
    """Closed twins. The Laplacian has an exact answer; for the rest, ours on the halved edges stand in."""
    paths = [twins.shipped("bone.ply")]
    if data := data_folder():
        paths += [data / name for name in ("bunny_closed.obj", "spot_quads.obj")]
    everything = defaultdict(list)
    for path in paths:
        case, fine = (twins.cases(path, kind)[1] for kind in ("smooth", "edges halved"))
        count = len(case.mesh.vertices)
        level = np.average(fine.potential[fine.mesh.faces].mean(axis=1), weights=fine.mesh.area_faces)
        finer = list(methods(fine.mesh, fine.potential, fine.potential - level, fine.potential).values())
        solution, heat, eigenvalues, distance, carried = (finer[job][0]()[:count] for job in (1, 2, 3, 5, 6))
        exact = case.div, solution, heat, eigenvalues, None, distance, carried
        near = case.trusted & (distance < np.quantile(distance, 0.25))  # short of where two paths meet
        jobs = methods(case.mesh, case.potential, case.potential - level, case.potential)
        rows = compare(jobs, measures(exact, case.trusted, near))
        show(f"{path.name}, {count:,} vertices", rows)
        for job, numbers in rows.items():
            everything[job].append(numbers)
    show("Geometric means", {job: np.exp(np.log(rows).mean(axis=0)) for job, rows in everything.items()})


def growth():
    small, large = (on_sphere(shapes.fibonacci_sphere(faces))[0] for faces in (2_000, 20_000))
    print("\nTime for 20,000 faces over that for 2,000: ours, and the peer's")
    for job in small:
        before, after = np.reshape(best_times(*small[job], *large[job], repeats=1), (2, 2))
        print(f"{job:40}" + "".join(f"{ratio:10.1f}" for ratio in after / before), flush=True)


if __name__ == "__main__":
    compare(*on_sphere(shapes.sphere(3, 0.2)))  # which loads the kernels
    for part in sys.argv[1:] or ["sphere", "real", "growth"]:
        {"sphere": sphere, "real": real, "growth": growth}[part]()
