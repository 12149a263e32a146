"""Times beside the peers, in one run: python benchmarks/speed.py [peers] [series] [slivers] [million] [start]"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from common import best_time, data_folder, ngsolve_potentials, peers, shapes, smooth_case

import mmf_plugin as mmf

hhd = mmf.helmholtz_hodge_decomposition


def against_peers() -> None:
    mesh, field = smooth_case(100_000)
    normals = np.array(mesh.vertex_normals)
    ours, theirs = best_time(lambda: hhd(mesh, field)), min(ngsolve_potentials(mesh)[0] for _ in range(2))
    linear = best_time(lambda: peers.linear_potentials(mesh, field))
    print(f"Decomposition, 100,000 faces: {ours:.2f} s")
    print(f"  NGSolve {theirs:.2f} s: we are {theirs / ours:.1f} times faster")
    print(f"  libigl and SciPy, linear: {linear:.2f} s: we take {ours / linear:.1f} times as long")
    ours = best_time(lambda: mmf.covariant_div_curl(mesh, field))
    theirs = best_time(lambda: peers.pyvista_div_curl(mesh, field, normals))
    print(f"div and curl, 100,000 faces: {ours:.2f} s; pyvista {theirs:.2f} s: {ours / theirs:.1f} times as long")


def series() -> None:
    mesh, field = smooth_case(20_000)
    waves = np.random.default_rng(0).normal(size=(40, 3, 3))  # unrelated frames, so that none helps another
    frames = field + np.sin(np.array(mesh.vertices) @ waves)
    one, many = best_time(lambda: hhd(mesh, frames[-1])), best_time(lambda: hhd(mesh, frames))
    gap = np.abs(mesh.vertex_attributes["field_39_potential"] - mesh.vertex_attributes["field_potential"]).max()
    print(f"40 fields, 20,000 faces: {many:.2f} s; one {one:.2f} s: {many / one:.1f} times; values differ by {gap:.0e}")


def slivers() -> None:
    if not (data := data_folder()):
        return

    def per_face(mesh: object) -> float:
        field = shapes.exact_test(np.array(mesh.vertices))[1]
        return 1e6 * best_time(lambda: hhd(mesh, field)) / len(mesh.faces)

    meshes = {
        name: mmf.load(data / name) for name in ("bunny_holes.obj", "atrium_openep_lat.vtk", "cortex_pial_left.ply")
    }
    meshes["latitude-longitude globe"] = shapes.globe(np.load(data / "wind_reference.npz"))[0]
    large = per_face(smooth_case(100_000)[0])
    for name, mesh in meshes.items():
        ours, regular = per_face(mesh), per_face(smooth_case(len(mesh.faces))[0])
        print(
            f"{name}: {ours:.0f} microseconds per face; {ours / regular:.2f} times a regular mesh of its size, "
            f"{ours / large:.2f} times one of 100,000 faces"
        )


def _large_run() -> tuple[float, float, float]:
    small, large = (best_time(partial(hhd, *smooth_case(n)), 2) for n in (100_000, 1_000_000))
    return small, large, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def million() -> None:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        small, large, peak = fresh.submit(_large_run).result()
    print(f"1,000,000 faces: {large:.1f} s, {large / small:.1f} times 100,000; the process peaks at {peak:.1f} GB")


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
    parts = {"peers": against_peers, "series": series, "slivers": slivers, "million": million, "start": start}
    for name in sys.argv[1:] or parts:
        parts[name]()
