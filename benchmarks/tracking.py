"""The time and memory of tracking, beside finding the critical points of each step by themselves.

python benchmarks/tracking.py [--faces 20000] [--steps 100]
"""

import argparse
import tracemalloc

import numpy as np
from common import best_times, shapes

import mmf_plugin as mmf


def drifting_waves(vertices: np.ndarray, steps: int) -> np.ndarray:
    """(steps, vertices, 3): in each component, six plane waves that travel at their own speeds."""
    random = np.random.default_rng(0)
    wave_vectors = 3 * random.normal(size=(3, 3, 6))
    frequencies = 0.05 * random.normal(size=(3, 6))
    phases = np.einsum("ni,ick->nck", vertices, wave_vectors) + random.uniform(0, 2 * np.pi, (3, 6))
    return np.array([np.sin(phases + step * frequencies).sum(axis=2) for step in range(steps)])


def peak_megabytes(surface: mmf.Surface, series: np.ndarray) -> float:
    """The most memory that tracking takes beyond its input and the surface."""
    tracemalloc.start()
    mmf.track_critical_points(surface, series)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faces", type=int, default=20_000)
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    chosen = parser.parse_args()
    mesh = shapes.fibonacci_sphere(chosen.faces)
    surface = mmf.Surface(mesh)
    series = drifting_waves(np.array(mesh.vertices), chosen.steps)
    mmf.track_critical_points(surface, series[:2])

    tracks: list[mmf.Track] = []

    def track() -> None:
        tracks[:] = mmf.track_critical_points(surface, series)

    def find() -> None:
        for step in series:
            mmf.critical_points(surface, step)

    tracking, finding = best_times(track, find, repeats=chosen.repeats)
    points = sum(len(track.points) for track in tracks)
    print(f"{chosen.steps} steps on {len(mesh.faces):,} faces: {points:,} points on {len(tracks)} tracks")
    print(f"Step by step {finding:.1f} s, tracking {tracking:.1f} s, ratio {tracking / finding:.2f}")
    for steps in (3, max(chosen.steps // 5, 3)):
        print(f"Peak memory over {steps} steps: {peak_megabytes(surface, series[:steps]):.0f} MB")


if __name__ == "__main__":
    main()
