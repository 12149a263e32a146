"""Find the pacing site and the conduction speed of an atrium from its activation times.

    python samples/atrium.py LA_model.vtk --times activation_times --out results

Without a file it runs on a generated atrium, in mm and ms.
"""

import argparse
from pathlib import Path

import numpy as np

import mmf_plugin as mmf


def analyse(mesh, times, smoothing="auto"):
    """Print the speed and the sources, and store the velocity on the mesh."""
    conduction = mmf.conduction_velocity(mesh, times, smoothing=smoothing)
    slow, median, fast = np.nanpercentile(conduction.speed.vertices, [25, 50, 75])
    print(f"Median speed: {median:.3f} mesh units per unit of time (quartiles {slow:.3f} and {fast:.3f})")

    # The gradient has the velocity's sources, and their strengths are in units of time.
    gradient = mmf.covariant_gradient(mesh, times, smoothing=smoothing, store=False).gradient
    sources = [point for point in mmf.critical_points(mesh, gradient) if point.index > 0 and point.div > 0]
    clock = conduction.surface.field(times, smoothing=smoothing)
    rows = []
    for point in sources:
        vertex, time = mesh.faces[point.face, point.barycentric.argmax()], clock.at(point.face, point.barycentric)
        rows.append(
            (time, f"vertex {vertex} at {point.position.round(1)}, time {time:.1f}, strength {point.strength:.1f}")
        )
    print(f"Earliest activation: vertex {np.nanargmin(clock.vertices)}, time {np.nanmin(clock.vertices):.1f}")
    print(f"Pacing site (the earliest source): {min(rows)[1] if rows else 'none; the wave enters at an opening'}")
    print(f"Sources: {len(rows)}, strongest first", *(text for _, text in rows[:5]), sep="\n  ")
    return conduction


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, nargs="?", help="a mesh file with activation times")
    parser.add_argument("--times", default="activation_times", help="the attribute that holds them")
    parser.add_argument("--smoothing", type=float, help="a radius in mesh units, or 0 (default: from the data)")
    parser.add_argument("--out", type=Path, help="folder for the mesh and its picture")
    chosen = parser.parse_args(arguments)
    try:
        if chosen.file:
            mesh, view = mmf.load(chosen.file), None
        else:
            import generated

            mesh, view = generated.atrium(), (0.1, -1, 0.35)
        conduction = analyse(mesh, chosen.times, "auto" if chosen.smoothing is None else chosen.smoothing)
        if chosen.out:
            chosen.out.mkdir(parents=True, exist_ok=True)
            mmf.save(mesh, chosen.out / "atrium_conduction.ply")
            mmf.show(conduction, screenshot=chosen.out / "atrium_conduction.png", view=view)
            print(f"Wrote {chosen.out / 'atrium_conduction'}.ply and .png")
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
