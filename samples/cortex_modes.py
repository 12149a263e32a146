"""Find the eigenmodes of a cortex, and how much of a map on it the lowest ones explain.

    python samples/cortex_modes.py lh.pial.ply --map thickness --count 100 --out results

Without a file it runs on a generated hemisphere, in mm.
"""

import argparse
from pathlib import Path

import numpy as np

import mmf_plugin as mmf

SHOWN = [1, 2, 4, 9, 24]
"""The modes that are printed and drawn, beside the last."""


def analyse(mesh, count, scalar=None):
    """Print the wavelengths of some modes, and the share of a scalar's variance up to each. Return their names."""
    result = mmf.eigenmodes(mesh, count)
    chosen = [mode for mode in SHOWN if mode < count - 1] + [count - 1]
    if scalar is not None:
        squares = result.coefficients(scalar) ** 2
        variance = result.surface.field(scalar).norm() ** 2 - squares[0]
        explained = (np.cumsum(squares) - squares[0]) / variance
    for mode in chosen:
        if result.eigenvalues[mode] > 0:  # each piece has a constant mode
            share = "" if scalar is None else f"  explains {explained[mode]:.1%} with those before it"
            print(f"Mode {mode:<4} wavelength {2 * np.pi / np.sqrt(result.eigenvalues[mode]):7.1f}{share}")
    return [f"mode_{mode}" for mode in chosen]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, nargs="?", help="a mesh file")
    parser.add_argument("--map", help="a scalar attribute to expand in the modes")
    parser.add_argument("--count", type=int, default=50, help="how many modes (default: 50)")
    parser.add_argument("--out", type=Path, help="folder for the mesh with its modes, and a picture")
    chosen = parser.parse_args(arguments)
    try:
        if chosen.file:
            mesh, view = mmf.load(chosen.file), None
        else:
            import generated

            mesh, view = generated.cortex()[0], (0, -1, 0.1)
            chosen.map = np.cos(mesh.vertices[:, 0] / 25)
        shown = analyse(mesh, chosen.count, chosen.map)
        if chosen.out:
            chosen.out.mkdir(parents=True, exist_ok=True)
            mmf.save(mesh, chosen.out / "cortex_modes.ply")
            mmf.show(mesh, screenshot=chosen.out / "cortex_modes.png", quantity=shown, view=view)
            print(f"Wrote {chosen.out / 'cortex_modes'}.ply and .png")
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
