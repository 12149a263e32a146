"""The decomposition's times and memory beside its peers, in one run.

python benchmarks/speed.py [ROW ...] [--mesh irregular|regular] [--faces N] [--repeats N] [--beside FOLDER]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import trimesh
from common import (
    all_times,
    best_times,
    data_folder,
    in_fresh_process,
    ngsolve_potentials,
    peers,
    real_cases,
    shapes,
    smooth_case,
    spread,
)

import mmf_plugin as mmf

hhd = mmf.helmholtz_hodge_decomposition
JITTERS = {"irregular": 0.2, "regular": 0.0}
STEPS = (8, 32)


@dataclass(frozen=True)
class Setting:
    """What the command line chose."""

    kind: str
    faces: int
    repeats: int
    beside: Path | None
    """Another version of the package, whose first demo is timed in turn with this one's."""

    def case(self, times: float = 1) -> tuple[trimesh.Trimesh, np.ndarray]:
        """The ellipsoid and its field, with so many times the faces."""
        return _case(int(times * self.faces), JITTERS[self.kind])

    def __str__(self) -> str:
        return f"{self.faces:,} {self.kind} faces"


_case = cache(smooth_case)


def unrelated_steps(mesh: trimesh.Trimesh, field: np.ndarray, count: int) -> np.ndarray:
    """A series in which no step helps to solve another."""
    return field + np.sin(np.array(mesh.vertices) @ np.random.default_rng(0).normal(size=(count, 3, 3)))


def warm_up() -> None:
    """Load the kernels, for one field and for a series."""
    mesh, field = smooth_case(10_000)
    hhd(mesh, field)
    hhd(mesh, unrelated_steps(mesh, field, 8), store=False)


def beside_linear(label: str, mesh: trimesh.Trimesh, field: np.ndarray, repeats: int) -> None:
    iterations = hhd(mesh, field).diagnostics()["iterations"]
    works = partial(hhd, mesh, field), partial(peers.linear_potentials, mesh, field)
    ours, theirs = all_times(*works, repeats=repeats).T
    print(
        f"Decomposition, {label}: {ours.min():.2f} s and {iterations} iterations; linear elements "
        f"{theirs.min():.2f} s: {ours.min() / theirs.min():.2f} times as long ({spread(ours / theirs)})"
    )


def real(setting: Setting) -> None:
    for label, case in real_cases():
        beside_linear(label, case.mesh, case.field, setting.repeats)


def linear(setting: Setting) -> None:
    beside_linear(str(setting), *setting.case(), setting.repeats)


def ngsolve(setting: Setting) -> None:
    mesh, field = setting.case()
    runs = []
    for _ in range(setting.repeats):
        (ours,) = best_times(partial(hhd, mesh, field), repeats=1)
        (cholesky, direct), (bddc, iterated) = (ngsolve_potentials(mesh, bddc=bddc) for bddc in (False, True))
        runs.append((ours, cholesky, bddc))
    if shapes.potential_error(iterated, direct) > 1e-7:
        raise RuntimeError("NGSolve's two solvers disagree")
    times = np.array(runs)
    ours, cholesky, bddc = times.min(axis=0)
    print(
        f"Decomposition, {setting}: {ours:.2f} s; NGSolve {cholesky:.2f} s by Cholesky and {bddc:.2f} s by BDDC: "
        f"{min(cholesky, bddc) / ours:.1f} times faster ({spread(times[:, 1:].min(axis=1) / times[:, 0])})"
    )


def step(setting: Setting) -> None:
    mesh, field = setting.case()

    def potentials(surface: mmf.Surface, series: np.ndarray) -> object:
        parts = hhd(surface, series)
        return parts.potential.vertices, parts.stream_function.vertices

    for count in STEPS:
        surface = mmf.Surface(mesh)
        hhd(surface, field)
        works = (
            partial(potentials, surface, unrelated_steps(mesh, field, count)),
            partial(peers.linear_potentials, mesh, field),
        )
        ours, theirs = all_times(*works, repeats=max(setting.repeats // 2, 2)).T
        first, later = ours[0] / count, ours[1:].min() / count
        print(
            f"A step of u and v in a series of {count}, {setting}, on a kept Surface: {later:.3f} s, and {first:.3f} s "
            f"in the first series; a whole linear decomposition {theirs.min():.2f} s: {theirs.min() / later:.1f} and "
            f"{theirs.min() / first:.1f} times faster"
        )


def million(setting: Setting) -> None:
    small, _ = in_fresh_process(hhd, setting.case()[0])
    large, peak = in_fresh_process(hhd, setting.case(10)[0])
    print(f"Ten times {setting}: {large:.1f} s, {large / small:.1f} times as long; the process peaks at {peak:.2f} GB")


def valence(_: Setting) -> None:
    colatitude, longitude = np.meshgrid(np.arange(1, 23) * np.pi / 23, np.arange(2000) * np.pi / 1000, indexing="ij")
    rings = np.sin(colatitude) * np.exp(1j * longitude)
    points = np.column_stack([rings.real.ravel(), rings.imag.ravel(), np.cos(colatitude).ravel()])
    globe = shapes.hull_of(np.vstack([points, [[0, 0, 1], [0, 0, -1]]]))
    seconds, peak = in_fresh_process(hhd, shapes.mesh_of(globe.vertices * shapes.AXES, globe.faces))
    usual_seconds, usual_peak = in_fresh_process(hhd, smooth_case(len(globe.faces))[0])
    print(
        f"{len(globe.faces):,} faces with two vertices of valence 2,000: {peak:.2f} GB, {peak / usual_peak:.1f} times "
        f"a regular mesh's memory, and {seconds / usual_seconds:.1f} times its time"
    )


def growth(setting: Setting) -> None:
    def perforated(cells: int) -> trimesh.Trimesh:
        plate = shapes.plane(cells, JITTERS[setting.kind])
        holes = (np.floor(plate.triangles_center[:, :2] * cells) % 4 == 2).all(axis=1)
        return shapes.mesh_of(plate.vertices, plate.faces[~holes])

    def scattered(count: int) -> trimesh.Trimesh:
        return trimesh.util.concatenate([shapes.plane(4).apply_translation([0, 0, k]) for k in range(count)])

    def compare(what: str, cases: list[tuple[trimesh.Trimesh, np.ndarray]], boundary: str) -> None:
        few, many = best_times(*(partial(hhd, *case, boundary=boundary) for case in cases), repeats=2)
        print(f'Four times the {what}, "{boundary}": {many:.2f} s, {many / few:.1f} times as long')

    meshes = {"faces and holes (to 900)": map(perforated, (60, 120)), "pieces (to 400)": map(scattered, (100, 400))}
    for what, pair in meshes.items():
        cases = [(mesh, np.sin(3 * mesh.vertices[:, [1, 0, 2]]) * [1, 1, 0]) for mesh in pair]
        for boundary in ("dirichlet", "wall", "natural"):
            compare(what, cases, boundary)
    mesh, field = setting.case(0.05)
    compare("steps (to 128)", [(mesh, unrelated_steps(mesh, field, count)) for count in (32, 128)], "dirichlet")


def slivers(setting: Setting) -> None:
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
        ours, *regular = (
            1e6 * np.array(best_times(work(mesh), work(closed), work(opened), repeats=setting.repeats)) / sizes
        )
        print(
            f"{name}: {ours:.0f} microseconds per face; {ours / regular[0]:.1f} times a closed regular mesh of its "
            f"size, {ours / regular[1]:.1f} times an open one"
        )


def wave(_: Setting) -> None:
    import pymeshlab

    bunny = mmf.load(Path(pymeshlab.__file__).parent / "tests" / "sample_meshes" / "bunny.obj")
    cases = {"sphere": (shapes.sphere(4), 0), "bunny": (bunny, 0)}
    if data := data_folder():
        cases["atrium"] = mmf.load(data / "atrium_fibernet.vtk"), 5582
    for name, (mesh, source) in cases.items():
        (seconds,) = best_times(partial(mmf.propagate_wave, mesh, source), repeats=2)
        print(f"Excitation wave on the {name}, {len(mesh.faces):,} faces: {seconds:.1f} s")


def start(setting: Setting) -> None:
    def run(source: Path, kernels: str, *arguments: str, until: str | None = None) -> float:
        env = os.environ | {"NUMBA_CACHE_DIR": kernels, "PYTHONPATH": str(source.resolve())}
        command = [sys.executable, *arguments]
        begin = time.perf_counter()
        with subprocess.Popen(command, cwd=kernels, env=env, stdout=subprocess.PIPE, text=True) as child:
            marks = [time.perf_counter() for line in child.stdout if until and until in line]
        return (marks[0] if until else time.perf_counter()) - begin

    own = Path(mmf.__file__).parents[1]
    demo = ("-m", "mmf_plugin", "demo", "--out", ".")
    for source in [own, setting.beside] * setting.repeats if setting.beside else [own]:
        with tempfile.TemporaryDirectory() as folder:
            timed = partial(run, source, folder)
            print(
                f"{source}: import {timed('-c', 'import mmf_plugin'):.2f} s; "
                f"mmf --help {timed('-m', 'mmf_plugin', '--help'):.2f} s; first demo {timed(*demo):.1f} s in all; "
                f"later ones {timed(*demo, until='demo.ply'):.1f} s before drawing",
                flush=True,
            )


ON_EACH_MESH = (linear, ngsolve, step, million)
ROWS = {row.__name__: row for row in (real, *ON_EACH_MESH, valence, growth, slivers, wave, start)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)} (default: all)")
    parser.add_argument("--mesh", choices=JITTERS, help="only this kind of triangles (default: both)")
    parser.add_argument("--faces", type=int, default=100_000, help="the ellipsoid's size (default: %(default)s)")
    parser.add_argument("--repeats", type=int, default=7, help="runs to take the best of (default: %(default)s)")
    parser.add_argument("--beside", type=Path, metavar="FOLDER", help="another checkout, for the row start")
    chosen = parser.parse_args()
    if unknown := set(chosen.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)!r}; choose from {', '.join(ROWS)}")
    kinds = [chosen.mesh] if chosen.mesh else list(JITTERS)
    warm_up()
    for name in chosen.rows or ROWS:
        for kind in kinds if ROWS[name] in ON_EACH_MESH else kinds[:1]:
            ROWS[name](Setting(kind, chosen.faces, chosen.repeats, chosen.beside))
            sys.stdout.flush()


if __name__ == "__main__":
    main()
