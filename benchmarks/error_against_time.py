"""The error in u against the time to get it: python benchmarks/error_against_time.py [PICTURE]"""

import sys
from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
import trimesh
from common import best_times, ngsolve_potentials, peers, shapes, smooth_case

import mmf_plugin as mmf

TARGET = 1e-5
SIZES = [250 * 2**k for k in range(14)]


def timed(work: Callable[[], np.ndarray], vertices: int) -> tuple[float, np.ndarray]:
    found = []
    (seconds,) = best_times(lambda: found.append(work()), repeats=5 if vertices < 20_000 else 1)
    return seconds, found[0]


def ours(order: int, mesh: trimesh.Trimesh, field: np.ndarray) -> tuple[float, np.ndarray]:
    return timed(lambda: mmf.helmholtz_hodge_decomposition(mesh, field, order=order).potential.vertices, len(field))


def linear(mesh: trimesh.Trimesh, field: np.ndarray) -> tuple[float, np.ndarray]:
    return timed(lambda: peers.linear_potentials(mesh, field)[0], len(field))


METHODS = {
    "linear elements (libigl and SciPy)": (linear, TARGET),
    "NGSolve, order 4, given the exact surface": (
        lambda mesh, _: min((ngsolve_potentials(mesh) for _ in range(2)), key=lambda run: run[0]),
        1e-9,
    ),
    **{
        f"mmf_plugin, order {p}": (lambda *case, p=p: ours(p, *case), goal)
        for p, goal in ((1, TARGET), (2, 1e-7), (4, 1e-9), (6, 1e-10))
    },
}

if __name__ == "__main__":
    figure, axes = plt.subplots(figsize=(7, 4.8), layout="constrained")
    for name, (method, goal) in METHODS.items():
        times, errors = [], []
        method(*smooth_case(SIZES[0]))  # compiles
        for faces in SIZES:
            mesh, field = smooth_case(faces)
            seconds, u = method(mesh, field)
            times.append(seconds)
            errors.append(shapes.potential_error(u, shapes.U(np.array(mesh.vertices))))
            if errors[-1] < goal:
                break
        axes.loglog(times, errors, "o-" if "mmf" in name else "s--", markersize=4, label=name)
        reached = np.exp(np.interp(-np.log(TARGET), -np.log(errors), np.log(times), right=np.nan))
        print(f"{name}: an error of {TARGET:g} in {reached:.3g} s", flush=True)
    axes.axhline(TARGET, color="0.8", zorder=0)
    axes.set(xlabel="time of the whole call (s)", ylabel="relative RMS error in u")
    figure.legend(frameon=False, fontsize=9, loc="outside upper center", ncols=2)
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "error_against_time.png", dpi=130)
