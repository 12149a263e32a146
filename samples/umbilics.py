"""Find the umbilics and the lines of curvature of a scan.

    python samples/umbilics.py scan.ply --out results

Without a file it runs on a generated scan of a pebble, in mm: an ellipsoid with noise in its vertices.
"""

import argparse
from pathlib import Path

import numpy as np
import trimesh

import mmf_plugin as mmf

AXES = np.array([50.0, 36.0, 24.0])


def analyse(mesh, fairing="auto"):
    """Print the umbilics. Returns them and the lines along which the surface bends most, and stores the curvature."""
    shape = mmf.curvature(mesh, fairing=fairing)
    summary = shape.summary()
    print(f"Noise in the vertices: {summary['surface_noise']:.2g}, faired over a radius of {summary['fairing']:.3g}")
    print(f"Total Gauss curvature: {shape.gauss.integral() / (2 * np.pi):.2f} times 2 pi")

    # A principal direction has no sign, so it is a line field. Its defects are where k1 = k2.
    umbilics = mmf.critical_points(mesh, shape.direction, symmetry=2)
    print(f"Umbilics: {len(umbilics)}, whose indices sum to {sum(point.index for point in umbilics):g}")
    for point in umbilics[:8]:
        print(f"  index {point.index:+g} at {point.position.round(1)}, strength {point.strength:.2g}")
    return umbilics, mmf.streamlines(mesh, shape.direction, symmetry=2)


def pebble(noise=0.05):
    """An ellipsoid whose vertices are off it by this standard deviation."""
    ball = trimesh.creation.icosphere(5)
    bumps = np.random.default_rng(0).normal(0, noise, (len(ball.vertices), 1))
    return trimesh.Trimesh(ball.vertices * (AXES + bumps), ball.faces, process=False)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, nargs="?", help="a mesh file")
    parser.add_argument("--fairing", type=float, help="a radius in mesh units (default: chosen from the noise)")
    parser.add_argument("--out", type=Path, help="folder for the mesh and its picture")
    chosen = parser.parse_args(arguments)
    try:
        mesh, view = (mmf.load(chosen.file), None) if chosen.file else (pebble(), (0.35, -0.5, 1))
        umbilics, lines = analyse(mesh, "auto" if chosen.fairing is None else chosen.fairing)
        if chosen.out:
            chosen.out.mkdir(parents=True, exist_ok=True)
            mmf.save(mesh, chosen.out / "umbilics.ply")
            overlay = {"lines of curvature": lines, "umbilics": umbilics}
            picture = chosen.out / "umbilics.png"
            mmf.show(mesh, picture, quantity="curvature_mean", overlay=overlay, title="Lines of curvature", view=view)
            print(f"Wrote {chosen.out / 'umbilics'}.ply and .png")
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
