"""Whether the work on attributes, steps, pieces and layers grows in proportion to their number, in every host.

Each job is timed at one size and at ten times that size. A ratio of 10 is linear, and 100 is quadratic.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pymeshlab
import pyvista
import trimesh
from common import shapes

import mmf_plugin as mmf
from mmf_plugin import hosts

HOSTS: dict[str, Callable[[], Any]] = {
    "trimesh": lambda: None,
    "PyMeshLab": pymeshlab.MeshSet,
    "pyvista": pyvista.PolyData,
}
BALL = shapes.fibonacci_sphere(2000)
POINTS, FACES = np.array(BALL.vertices), np.array(BALL.faces)
WIND = np.cross([0, 0, 1], POINTS)

Job = Callable[[], object]


def with_series(host: str, steps: int) -> Any:
    series = {("vertices", f"w_{step}"): WIND * (1 + step) for step in range(steps)}
    return hosts.create(POINTS, FACES, series, into=HOSTS[host]())


def in_pieces(host: str, pieces: int) -> Any:
    ball = trimesh.creation.icosphere(1)
    whole = trimesh.util.concatenate([ball.copy().apply_translation([3 * k, 0, 0]) for k in range(pieces)])
    return hosts.create(whole.vertices, whole.faces, {("vertices", "w"): np.sin(whole.vertices)}, into=HOSTS[host]())


def store_a_series(host: str, steps: int) -> Job:
    return partial(mmf.covariant_div_curl, with_series(host, steps), "w_*")


def store_it_again(host: str, steps: int) -> Job:
    mesh = with_series(host, 0)
    series = WIND * (1 + np.arange(steps))[:, None, None]
    mmf.covariant_div_curl(mesh, series)
    return partial(mmf.covariant_div_curl, mesh, 3 * series)


def store_step_by_step(host: str, steps: int) -> Job:
    mesh = with_series(host, steps)
    return lambda: [mmf.covariant_div_curl(mesh, f"w_{step}") for step in range(steps)]


def save(host: str, attributes: int) -> Job:
    return partial(mmf.save, with_series(host, attributes), Path(FOLDER.name, "saved.vtp"))


def turn_in_a_block(host: str, attributes: int) -> Job:
    mesh = with_series(host, attributes)

    def turn() -> None:
        with mmf.keeping_attributes(mesh):
            if host == "trimesh":
                mesh.apply_transform(trimesh.transformations.rotation_matrix(1, [1, 0, 0]))
            elif host == "PyMeshLab":
                mesh.compute_matrix_from_rotation(angle=60)
            else:
                mesh.rotate_x(60, inplace=True)

    return turn


def split_and_move_each_piece(host: str, pieces: int) -> Job | None:
    mesh = in_pieces(host, pieces)

    def split() -> None:
        with mmf.keeping_attributes(mesh):
            if host == "trimesh":
                for piece in mesh.split():
                    piece.apply_translation([0, 1, 0])
            else:
                mesh.generate_splitting_by_connected_components()
                for layer in range(1, pieces + 1):
                    mesh.set_current_mesh(layer)
                    mesh.compute_matrix_from_translation(axisy=1)

    return None if host == "pyvista" else split


def least_time(prepare: Callable[[], Job | None], repeats: int = 2) -> float:
    """The least time of a job, on a fresh mesh each time."""
    times = []
    for _ in range(repeats):
        if (job := prepare()) is None:
            return np.nan
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


JOBS = [
    (store_a_series, 30),
    (store_it_again, 3),
    (store_it_again, 40),
    (store_step_by_step, 20),
    (save, 200),
    (turn_in_a_block, 130),
    (split_and_move_each_piece, 20),
]
FOLDER = tempfile.TemporaryDirectory()

if __name__ == "__main__":
    print(f"{len(FACES):,} faces. Seconds for the smaller and the larger job, and their ratio.")
    print(f"{'':34}" + "".join(f"{host:>22}" for host in HOSTS))
    for job, size in JOBS:
        row = f"{job.__name__.replace('_', ' ')}, {size}".ljust(34)
        for host in HOSTS:
            small, large = (least_time(partial(job, host, count)) for count in (size, 10 * size))
            row += " " * 22 if np.isnan(small) else f"{small:9.3f}{large:7.2f}{large / small:6.1f}"
        print(row, flush=True)
