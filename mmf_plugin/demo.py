"""The demonstration: a generated surface with a handle, and a flow that has all three parts."""

import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import trimesh

import mmf_plugin
from mmf_plugin.core.algebra.rowwise import unit
from mmf_plugin.core.runtime.compiling import announcing_compilation
from mmf_plugin.core.runtime.threads import thread_count
from mmf_plugin.model.surface import curved_mesh_of


def sample_mesh(around: int = 96, across: int = 40) -> trimesh.Trimesh:
    """A lopsided ring with the vertex attribute "flow": a source and a sink, two vortices and a circulation."""
    i, j = np.indices((around, across)).reshape(2, -1)
    a, b = 2 * np.pi * i / around, 2 * np.pi * j / across
    tube = 0.46 + 0.1 * np.cos(a - 1) + 0.03 * np.cos(3 * a)
    radius = 1 + tube * np.cos(b)
    points = np.stack([1.15 * radius * np.cos(a), radius * np.sin(a), tube * np.sin(b)], axis=1)
    corner = [(i + di) % around * across + (j + dj) % across for di, dj in ((0, 0), (1, 0), (1, 1), (0, 1))]
    faces = np.concatenate([np.stack(corner[:3], axis=1), np.stack([corner[0], *corner[2:]], axis=1)])
    mesh = trimesh.Trimesh(points, faces, process=False)

    def slope_of_bump(turns: float) -> np.ndarray:
        offset = points - points[int(turns * around) * across + across // 5]
        return -offset / 0.2 * np.exp(-(offset**2).sum(axis=1, keepdims=True) / 0.4)

    normals = mmf_plugin.Surface(mesh, fairing=0).normal.vertices
    circulation = np.cross([0, 0, 1], points) / (tube * (points[:, :2] ** 2).sum(axis=1))[:, None]
    flow = slope_of_bump(0.12) - slope_of_bump(0.62) + 0.2 * circulation
    flow += np.cross(normals, slope_of_bump(0.87) - slope_of_bump(0.37))
    mesh.vertex_attributes["flow"] = flow - (flow * normals).sum(axis=1, keepdims=True) * normals
    return mesh


def _use_later_kernels() -> None:
    """Look for noise, solve and differentiate, with no fit. numba compiles one kernel at a time in each process."""
    mesh = trimesh.creation.icosphere(3)
    ball = mmf_plugin.Surface(mesh, projection=unit)
    curved_mesh_of(ball).domain.survey.noise(None)
    parts = mmf_plugin.helmholtz_hodge_decomposition(ball, lambda points: np.cross([1, 2, 3], points))
    mmf_plugin.covariant_gradient(ball, mesh.vertices[:, 0], smoothing=0)
    mmf_plugin.critical_points(ball, parts.incompressible)


def run(folder: str | Path) -> None:
    """Decompose the sample flow, print its shares, and write `demo.ply` and `demo.png` in `folder`."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:

        def compile_ahead() -> None:
            code = f"from {__name__} import _use_later_kernels; _use_later_kernels()"
            child = stack.enter_context(subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL))
            stack.callback(child.kill)

        stack.enter_context(announcing_compilation(compile_ahead if thread_count() > 1 else None))
        _demonstrate(folder)


def _demonstrate(folder: Path) -> None:
    mesh = sample_mesh()
    parts = mmf_plugin.helmholtz_hodge_decomposition(mesh, "flow")
    print(parts)
    mmf_plugin.save(mesh, folder / "demo.ply")
    print(f"Wrote {folder / 'demo.ply'}", flush=True)
    try:
        mmf_plugin.show(parts, screenshot=folder / "demo.png")
    except RuntimeError as error:  # no OpenGL; the message names the packages
        print(f"No picture: {error}")
    else:
        print(f"Wrote {folder / 'demo.png'}")
