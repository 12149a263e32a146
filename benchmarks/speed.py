"""Times beside the peers, in one run: python benchmarks/speed.py [peers] [series] [slivers] [million] [wave] [start]"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import trimesh
from common import best_times, data_folder, ngsolve_potentials, peers, shapes, smooth_case

import mmf_plugin as mmf

hhd = mmf.helmholtz_hodge_decomposition


def against_peers() -> None:
    mesh, field = smooth_case(100_000)
    normals = np.array(mesh.vertex_normals)
    inside: list[float] = []
    ours, linear, _ = best_times(
        lambda: hhd(mesh, field),
        lambda: peers.linear_potentials(mesh, field),
        lambda: inside.append(ngsolve_potentials(mesh)[0]),
    )
    theirs = min(inside)
    print(f"Decomposition, 100,000 faces: {ours:.2f} s")
    print(f"  NGSolve {theirs:.2f} s: we are {theirs / ours:.1f} times faster")
    print(f"  libigl and SciPy, linear: {linear:.2f} s: we take {ours / linear:.1f} times as long")
    ours, theirs = best_times(
        lambda: mmf.covariant_div_curl(mesh, field), lambda: peers.pyvista_div_curl(mesh, field, normals)
    )
    print(f"div and curl, 100,000 faces: {ours:.2f} s; pyvista {theirs:.2f} s: {ours / theirs:.1f} times as long")


def series() -> None:
    mesh, field = smooth_case(20_000)
    waves = np.random.default_rng(0).normal(size=(40, 3, 3))  # unrelated frames, so that none helps another
    frames = field + np.sin(np.array(mesh.vertices) @ waves)
    one, many = best_times(lambda: hhd(mesh, frames[-1]), lambda: hhd(mesh, frames))
    gap = np.abs(mesh.vertex_attributes["field_39_potential"] - mesh.vertex_attributes["field_potential"]).max()
    print(f"40 fields, 20,000 faces: {many:.2f} s; one {one:.2f} s: {many / one:.1f} times; values differ by {gap:.0e}")


def slivers() -> None:
    if not (data := data_folder()):
        return

    def work(mesh: trimesh.Trimesh) -> Callable[[], object]:
        return partial(hhd, mesh, shapes.exact_test(np.array(mesh.vertices))[1])

    meshes = {
        name: mmf.load(data / name) for name in ("bunny_holes.obj", "atrium_openep_lat.vtk", "cortex_pial_left.ply")
    }
    meshes["latitude-longitude globe"] = shapes.globe(np.load(data / "wind_reference.npz"))[0]
    for name, mesh in meshes.items():
        closed = smooth_case(len(mesh.faces))[0]
        opened = shapes.mesh_of(closed.vertices, closed.faces[closed.triangles_center[:, 2] < 0.58])
        opened.remove_unreferenced_vertices()
        sizes = np.array([len(each.faces) for each in (mesh, closed, opened)])
        ours, *regular = 1e6 * np.array(best_times(work(mesh), work(closed), work(opened))) / sizes
        print(
            f"{name}: {ours:.0f} microseconds per face; {ours / regular[0]:.1f} times a closed regular mesh of its "
            f"size, {ours / regular[1]:.1f} times an open one"
        )


def _large_run() -> tuple[float, float, float]:
    small, large = best_times(*(partial(hhd, *smooth_case(n)) for n in (100_000, 1_000_000)), repeats=3)
    return small, large, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def million() -> None:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        small, large, peak = fresh.submit(_large_run).result()
    print(f"1,000,000 faces: {large:.1f} s, {large / small:.1f} times 100,000; the process peaks at {peak:.1f} GB")


def wave() -> None:
    import pymeshlab

    bunny = mmf.load(Path(pymeshlab.__file__).parent / "tests" / "sample_meshes" / "bunny.obj")
    cases = {"sphere": (shapes.sphere(4), 0), "bunny": (bunny, 0)}
    if data := data_folder():
        cases["atrium"] = mmf.load(data / "atrium_fibernet.vtk"), 5582
    for name, (mesh, source) in cases.items():
        (seconds,) = best_times(partial(mmf.propagate_wave, mesh, source), repeats=2)
        print(f"Excitation wave on the {name}, {len(mesh.faces):,} faces: {seconds:.1f} s")


def start() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def run(*arguments: str, until: str | None = None) -> float:
            begin, env = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder}
            with subprocess.Popen([sys.executable, *arguments], env=env, stdout=subprocess.PIPE, text=True) as child:
                marks = [time.perf_counter() for line in child.stdout if until and until in line]
            return (marks[0] if until else time.perf_counter()) - begin

        demo = ("-m", "mmf_plugin", "demo", "--out", folder)
        print(f"import {run('-c', 'import mmf_plugin'):.2f} s; mmf --help {run('-m', 'mmf_plugin', '--help'):.2f} s")
        print(f"first demo {run(*demo):.1f} s in all; later ones {run(*demo, until='demo.ply'):.1f} s before drawing")


if __name__ == "__main__":
    parts = {"peers": against_peers} | {part.__name__: part for part in (series, slivers, million, wave, start)}
    for name in sys.argv[1:] or parts:
        parts[name]()
