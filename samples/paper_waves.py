"""Decompose the travel direction of an excitation wave on a bunny and an atrium, as in Chun's paper.

    python samples/paper_waves.py --out paper --atrium LA_model.vtk --source 5582

The bunny is the one that PyMeshLab ships (credit: Stanford Computer Graphics Laboratory). The atrium is any
mesh file of yours. docs/paper.md says how to read the comparison.
"""

import argparse
from pathlib import Path

import pymeshlab

import mmf_plugin as mmf

PAPER = {
    "bunny": {"curl_irrotational": 4.52e-11, "div_incompressible": 1.46e-9},
    "atrium": {"curl_irrotational": 4.71e-13, "div_incompressible": 1.91e-12},
}


def bunny(faces=None):
    """The Stanford bunny, whole or decimated."""
    ms = pymeshlab.MeshSet()
    ms.load_new_mesh(str(Path(pymeshlab.__file__).parent / "tests" / "sample_meshes" / "bunny.obj"))
    if faces:
        ms.meshing_decimation_quadric_edge_collapse(targetfacenum=faces, preservetopology=True, qualitythr=1)
    return ms


def decompose(mesh, source, galerkin):
    """Run the wave and split its direction under the paper's boundary condition. Both stay on the mesh."""
    wave = mmf.propagate_wave(mesh, source)
    print(wave, flush=True)
    return mmf.helmholtz_hodge_decomposition(mesh, wave.direction, name="wave", boundary="neumann", galerkin=galerkin)


def report(case, mesh, parts, out, view=None):
    print(f"{parts}\n  {'RMS':<24}{'ours':<12}paper")
    for name, value in parts.diagnostics().items():
        print(f"  {name.replace('_', ' '):<24}{value:<12.2e}{PAPER[case].get(name, '')}".rstrip(), flush=True)
    mmf.save(mesh, out / f"paper_{case}.ply")
    mmf.show(parts, screenshot=out / f"paper_{case}.png", view=view)
    print(f"Wrote {out / f'paper_{case}'}.ply and .png\n")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path(), help="folder for the meshes and pictures")
    parser.add_argument("--atrium", type=Path, help="a mesh file; without it, only the bunny is run")
    parser.add_argument("--source", type=int, default=0, help="the vertex of the atrium where the wave starts")
    parser.add_argument("--quick", action="store_true", help="decimate the bunny to 2,000 faces")
    chosen = parser.parse_args(arguments)
    try:
        chosen.out.mkdir(parents=True, exist_ok=True)
        if chosen.atrium:
            mesh = mmf.load(chosen.atrium)
            report("atrium", mesh, decompose(mesh, chosen.source, "discontinuous"), chosen.out)
        ms = bunny(2000 if chosen.quick else None)
        flank = ms.current_mesh().vertex_matrix()[:, 2].argmax()
        report("bunny", ms, decompose(ms, flank, "continuous"), chosen.out, view=(0, 0.15, 1))
    except (OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
