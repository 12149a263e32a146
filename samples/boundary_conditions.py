"""Decompose one flow on a flat ring under each of the six boundary conditions.

    python samples/boundary_conditions.py --out results

docs/boundaries.md says how to choose among them.
"""

import argparse
from pathlib import Path

import numpy as np
import trimesh

import mmf_plugin as mmf

CONDITIONS = ["dirichlet", "tangential", "normal", "wall", "natural", "neumann"]
HOLE, SWIRL, OUTFLOW = 0.3, 0.35, 0.3


def ring(rings=15, sectors=64):
    radius, angle = np.meshgrid(np.linspace(HOLE, 1, rings), np.arange(sectors) / sectors * 2 * np.pi, indexing="ij")
    points = np.stack([radius * np.cos(angle), radius * np.sin(angle), 0 * radius], axis=-1).reshape(-1, 3)
    a = np.arange((rings - 1) * sectors)
    b = a - a % sectors + (a + 1) % sectors
    faces = np.vstack([np.column_stack([a, b + sectors, b]), np.column_stack([a, a + sectors, b + sectors])])
    return trimesh.Trimesh(points, faces, process=False)


def flow(points):
    """A swirl round the hole, an outflow from it, an uneven drift, and a small source and vortex."""
    z = points[:, 0] + 1j * points[:, 1]
    field = (OUTFLOW + 1j * SWIRL) / z.conj() + 0.2 + 0.8j * z.imag**2
    for centre, kind in [(-0.65, 1), (0.65, 1j)]:
        field += 16 * kind * (z - centre) * np.maximum(1 - abs(z - centre) ** 2 / 0.35**2, 0) ** 4
    return np.column_stack([field.real, field.imag, np.zeros(len(z))])


def compare(mesh):
    """Print the shares under each condition, and store each one's parts under its name."""
    results = {name: mmf.helmholtz_hodge_decomposition(mesh, flow, boundary=name, name=name) for name in CONDITIONS}
    print(f"{'boundary':<12}" + "".join(f"{title:>16}" for title in [*results["normal"].energy, "sum", "circulating"]))
    for name, parts in results.items():
        shares = [*parts.energy.values(), sum(parts.energy.values()), parts.circulating_share]
        print(f"{name:<12}" + "".join(f"{share:>16.1%}" for share in shares))
    return results


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="folder for the picture")
    chosen = parser.parse_args(arguments)
    mesh = ring()
    compare(mesh)
    if chosen.out:
        parts = ("irrotational", "incompressible", "harmonic", "stream_function")
        tiles = [f"{name}_{part}" for name in CONDITIONS for part in parts]
        try:
            chosen.out.mkdir(parents=True, exist_ok=True)
            mmf.show(mesh, screenshot=chosen.out / "boundary_conditions.png", quantity=tiles, view=(0, 0, 1))
        except (OSError, RuntimeError) as error:
            parser.exit(1, f"{error}\n")
        print(f"Wrote {chosen.out / 'boundary_conditions.png'}")


if __name__ == "__main__":
    main()
