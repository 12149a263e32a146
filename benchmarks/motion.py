"""Strain, Lyapunov exponents, wave velocity and optical flow on 10,242 irregular vertices, beside first order.

Run `python benchmarks/motion.py`. First order is the same filter on flat faces with linear fields: `order=1`, with no
smoothing. For optical flow it is Horn and Schunck's method, with its weight tuned on the true answer.
"""

import time
import tracemalloc

import igl
import numpy as np
import pyvista
from common import data_folder, shapes
from scipy import sparse
from scipy.sparse.linalg import spsolve

import mmf_plugin as mmf
from tests.filters import test_movies, test_particles, test_strain
from tests.shapes import relative_error

MESH = shapes.sphere(5, 0.2)
POINTS = np.array(MESH.vertices)
WAYS = {"default": {"store": False}, "first order": {"store": False, "order": 1, "smoothing": 0}}


def compare(title, error):
    row = f"{title:42}"
    for name, keywords in WAYS.items():
        mmf.clear_cache()
        start = time.perf_counter()
        row += f"{name} {error(**keywords):8.2g} in {time.perf_counter() - start:5.1f} s    "
    print(row, flush=True)


def strain(noise):
    velocity, rates, _, stretches = test_strain.swell(POINTS, POINTS)
    velocity = velocity + noise * np.random.default_rng(0).normal(size=velocity.shape)

    def of_rates(**keywords):
        found = mmf.strain_rate(MESH, velocity, **keywords)
        return relative_error(np.column_stack([found.rate1.vertices, found.rate2.vertices]), rates)

    def of_stretches(**keywords):
        found = mmf.deformation(MESH, POINTS + test_strain.LATER * velocity, **keywords)
        return relative_error(np.column_stack([found.stretch1.vertices, found.stretch2.vertices]) - 1, stretches - 1)

    compare(f"Strain rates, noise {noise}", of_rates)
    compare(f"Stretches less 1, noise {noise}", of_stretches)


def ventricle(data):
    beat = np.load(data / "ventricle_beat.npz")
    areas = [shapes.mesh_of(step, beat["faces"]).area for step in beat["vertices"]]
    mesh = shapes.moving(shapes.mesh_of(beat["vertices"][0], beat["faces"]), beat["vertices"])

    def error(**keywords):
        growth = mmf.strain_rate(mesh, **keywords).growth.integral()[: np.argmin(areas) + 1]
        return abs(np.trapezoid(growth) / (min(areas) - areas[0]) - 1)

    compare("A ventricle's growth through systole", error)


def exponent(steps, **keywords):
    times = np.linspace(0, 2, steps)
    found = mmf.ftle(MESH, (test_particles.rocking(POINTS, each) for each in times), times=times, **keywords)
    return relative_error(found.ftle.vertices, test_particles.rocking_ftle(POINTS, 2))


def wave(steps, **keywords):
    sheet, times = shapes.plane(100, 0.2), np.arange(steps) / 103
    found = mmf.wave_velocity(sheet, np.cos(test_movies.phases(times, sheet)), times=times, **keywords)
    return test_movies.worst_step(found.velocity.vertices, test_movies.VELOCITY)


def optical(noise):
    movie, times, exact = test_movies.sheared(MESH, noise)

    start = time.perf_counter()
    ours = relative_error(mmf.optical_flow(MESH, movie, times=times, store=False).velocity.vertices[2], exact)
    seconds = (time.perf_counter() - start) / len(times)
    rate = (movie[3] - movie[1]) / (times[3] - times[1])
    peer = min(relative_error(horn_schunck(movie[2], rate, weight), exact) for weight in 10.0 ** np.arange(-3, 2))
    title = f"Optical flow, noise {noise}"
    print(f"{title:42}default {ours:8.2g} in {seconds:5.1f} s a step    Horn and Schunck {peer:.2g}", flush=True)


def horn_schunck(frame, rate, weight):
    """On linear elements, with the penalty on the Cartesian components of a tangent field."""
    faces = np.array(MESH.faces)
    surface = pyvista.PolyData.from_regular_faces(POINTS, faces)
    surface["frame"] = frame
    axes = sparse.block_diag(list(np.linalg.svd(POINTS[:, None])[2][:, 1:].swapaxes(1, 2)))
    slopes = sparse.block_diag(list(surface.compute_derivative("frame")["gradient"][:, None])) @ axes
    penalty = axes.T @ sparse.kron(-igl.cotmatrix(POINTS, faces), np.eye(3)) @ axes
    penalty *= weight * slopes.power(2).sum() / len(frame)
    return (axes @ spsolve((slopes.T @ slopes + penalty).tocsc(), -slopes.T @ rate)).reshape(-1, 3)


def growth(title, work, steps):
    costs = []
    for count in (steps, 10 * steps):
        mmf.clear_cache()
        tracemalloc.start()
        start = time.perf_counter()
        work(count, store=False)
        seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        costs.append(f"{count} steps {seconds:.1f} s, {peak / 1e6:.0f} MB")
        tracemalloc.stop()
    print(f"{title:42}{'; '.join(costs)}", flush=True)


def main():
    for noise in (0, 0.01):
        strain(noise)
    if data := data_folder():
        ventricle(data)
    compare("FTLE from 33 steps", lambda **keywords: exponent(33, **keywords))
    compare("A plane wave, its worst of 24 steps", lambda **keywords: wave(24, **keywords))
    for noise in (0, 0.02):
        optical(noise)
    growth("FTLE, streamed", exponent, 33)
    growth("Wave velocity, whole", wave, 12)


if __name__ == "__main__":
    main()
