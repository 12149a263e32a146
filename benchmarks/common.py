"""What the benchmarks share. Meshes, exact fields and first-order peers are those of the tests."""

import gc
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import trimesh

import mmf_plugin as mmf

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import peers, shapes, twins
from tests.noise.measured import Case, noisy, scanned

__all__ = [
    "all_times",
    "best_times",
    "data_folder",
    "in_fresh_process",
    "ngsolve_potentials",
    "peers",
    "real_cases",
    "shapes",
    "smooth_case",
    "spread",
]

warnings.simplefilter("ignore", mmf.MeshWarning)

ONE_THREAD = os.environ.get("MMF_THREADS") == "1"
clock = time.process_time if ONE_THREAD else time.perf_counter
"""With one thread, times are the processor's, which other jobs on the machine disturb far less."""


def data_folder() -> Path | None:
    """The folder of real meshes, if MMF_DATA names one."""
    if not os.environ.get("MMF_DATA"):
        print("Set MMF_DATA to include the real meshes.")
        return None
    return Path(os.environ["MMF_DATA"])


def smooth_case(faces: int, jitter: float = 0.0) -> tuple[trimesh.Trimesh, np.ndarray]:
    """An ellipsoid and a field with known potentials. Vertices move by up to `jitter` edges along each axis."""
    ball = shapes.fibonacci_sphere(faces)
    points = np.array(ball.vertices)
    edge = np.sqrt(16 * np.pi / np.sqrt(3) / faces)
    points = shapes.unit(points + jitter * edge * np.random.default_rng(0).uniform(-1, 1, points.shape))
    mesh = shapes.mesh_of(points * shapes.AXES, ball.faces)
    return mesh, shapes.mixed_field(np.array(mesh.vertices))


def real_cases() -> Iterator[tuple[str, Case]]:
    """The twins with their edges halved, the atrium's first; and then that one as a noisy scan would give it."""
    if not (data := data_folder()):
        return
    names = sorted(twins.REAL, key=lambda name: not name.startswith("atrium"))
    cases = {name.split(".")[0]: twins.cases(data / name, "edges halved")[0] for name in names}
    atrium = next(iter(cases.values()))
    cases["noisy atrium"] = noisy(replace(atrium, mesh=scanned(atrium.mesh, 0.1)), 0.05)
    for name, case in cases.items():
        yield f"{name}, {len(case.mesh.faces):,} faces", case


def spread(ratios: np.ndarray) -> str:
    """The median and the range of the ratios of single runs."""
    return f"median {np.median(ratios):.2f}, {ratios.min():.2f} to {ratios.max():.2f} in single runs"


def best_times(*works: Callable[[], object], repeats: int = 7) -> list[float]:
    """The least time of each, with compiled code but no cached geometry.

    They take turns, so that a change in the machine's load affects them alike.
    """
    return all_times(*works, repeats=repeats).min(axis=0).tolist()


def all_times(*works: Callable[[], object], repeats: int) -> np.ndarray:
    """(repeats, works): the times from which `best_times` chooses."""
    times = np.empty((repeats, len(works)))
    for run, index in np.ndindex(times.shape):
        mmf.clear_cache()
        gc.collect()  # or the last run's mesh would count towards this one's memory
        start = clock()
        works[index]()
        times[run, index] = clock() - start
    return times


def in_fresh_process(run: Callable[..., object], mesh: trimesh.Trimesh) -> tuple[float, float]:
    """A filter's time, and the peak memory in GB of a process that does nothing else."""
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder) / "case.npz"
        np.savez(case, vertices=mesh.vertices, faces=mesh.faces, field=shapes.mixed_field(np.array(mesh.vertices)))
        command = [sys.executable, Path(__file__).with_name("alone.py"), run.__name__, case]
        seconds, peak = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()
    return float(seconds), float(peak)


def ngsolve_potentials(mesh: trimesh.Trimesh, order: int = 4, bddc: bool = False) -> tuple[float, np.ndarray]:
    """NGSolve's time to assemble and solve for u and v on all cores, and u at the vertices.

    It is handed the exact ellipsoid and field, and making its curved mesh is not timed. It factorises the
    condensed matrix or, with `bddc`, runs conjugate gradients to our tolerance, with only the vertices factorised.
    """
    import netgen.meshing
    import ngsolve as ng

    source = netgen.meshing.Mesh(dim=3)
    source.AddPoints(np.array(mesh.vertices))
    source.AddElements(dim=2, index=source.AddRegion("surface", dim=2), data=np.array(mesh.faces, np.int32))
    grid, x = ng.Mesh(source), ng.CF((ng.x, ng.y, ng.z))
    scaled = ng.CF(tuple(x[i] / shapes.AXES[i] for i in range(3)))
    deformation = ng.GridFunction(ng.VectorH1(grid, order=order))
    deformation.Set(x / ng.Norm(scaled) - x, definedon=grid.Boundaries(".*"))
    grid.SetDeformation(deformation)
    normal = ng.specialcf.normal(3)
    grad_u, grad_v = (ng.cos(ng.CF(tuple(f.k)) * x + f.phase) * ng.CF(tuple(f.k)) for f in (shapes.U, shapes.V))
    field = (grad_u + ng.Cross(normal, grad_v)).Compile()

    if ONE_THREAD:
        ng.SetNumThreads(1)
    start = clock()
    with ng.TaskManager():
        space = ng.H1(grid, order=order, wb_withedges=not bddc)
        trial, test = (ng.grad(function).Trace() for function in space.TnT())
        free = space.FreeDofs(coupling=True)
        free[0] = space.FreeDofs()[0] = False
        form = ng.BilinearForm(trial * test * ng.ds, symmetric=True, condense=True)
        if bddc:
            preconditioner = ng.Preconditioner(form, "bddc", inverse="sparsecholesky")
            form.Assemble()
            inverse = ng.krylovspace.CGSolver(form.mat, preconditioner.mat, tol=1e-10, maxiter=500)
        else:
            inverse = form.Assemble().mat.Inverse(free, inverse="sparsecholesky")
        extend = ng.IdentityMatrix() + form.harmonic_extension
        inverse = extend @ inverse @ extend.T + form.inner_solve
        loads = [ng.LinearForm(f * test * ng.ds).Assemble().vec for f in (field, ng.Cross(field, normal))]
        u, _ = ((inverse * load).Evaluate() for load in loads)
    return clock() - start, np.array(u)[: len(mesh.vertices)]
