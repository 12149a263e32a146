"""Find the sources and rotors of a travelling wave on a cortex from its wrapped phase.

    python samples/cortex_wave.py cortex.ply --phase phase --out results

The phase grows with time, as a Hilbert transform gives it, so the wave travels down its gradient.
Without a file it runs on a generated hemisphere, in mm and radians.
"""

import argparse
from pathlib import Path

import numpy as np

import mmf_plugin as mmf


def analyse(mesh, phase, period=2 * np.pi, smoothing=None):
    """Print the wavelength, sources, sinks and rotors, and return those points. Stores the wave vector `wave`."""
    wave = -mmf.covariant_gradient(mesh, phase, period, smoothing=smoothing, store=False).gradient
    mesh.vertex_attributes["wave"] = wave.vertices
    print(f"Median wavelength: {period / np.nanmedian(np.linalg.norm(wave.vertices, axis=1)):.3g} mesh units")

    # A gradient has curl only where the phase winds, so each vortex is a rotor, whatever its strength.
    # Folds and noise make many weak sources and sinks.
    points = [point for point in mmf.critical_points(mesh, wave) if point.index > 0]
    strong = [point for point in points if point.kind == "vortex" or point.strength > period / 4]
    print(f"Leaving out {len(points) - len(strong)} sources and sinks weaker than a quarter of a cycle:")
    for point in strong:
        if point.kind == "vortex":
            kind = "rotor, counter-clockwise" if point.curl > 0 else "rotor, clockwise"
        else:
            kind = point.kind
        print(f"  {kind:<26}at {point.position.round(1)}, strength {point.strength / period:.2f} cycles")
    return strong


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, nargs="?", help="a mesh file with a phase")
    parser.add_argument("--phase", default="phase", help="the attribute that holds it")
    parser.add_argument("--period", type=float, default=2 * np.pi, help="one cycle: 360 for degrees (default: 2 pi)")
    parser.add_argument("--smoothing", type=float, help="a radius in mesh units, for noisy data")
    parser.add_argument("--out", type=Path, help="folder for the mesh and its picture")
    chosen = parser.parse_args(arguments)
    try:
        if chosen.file:
            mesh, view = mmf.load(chosen.file), None
        else:
            import generated

            mesh, view = generated.cortex()[0], (0, -1, 0.1)
        analyse(mesh, chosen.phase, chosen.period, chosen.smoothing)
        if chosen.out:
            chosen.out.mkdir(parents=True, exist_ok=True)
            mmf.save(mesh, chosen.out / "cortex_wave.ply")
            table = mesh.vertex_attributes if chosen.phase in mesh.vertex_attributes else mesh.face_attributes
            table["cos(phase)"] = np.cos(2 * np.pi / chosen.period * table[chosen.phase])  # has no jump to draw
            mmf.show(mesh, screenshot=chosen.out / "cortex_wave.png", quantity=["cos(phase)", "wave"], view=view)
            print(f"Wrote {chosen.out / 'cortex_wave'}.ply and .png")
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
