"""Follow the strain of a heart's wall through a beat.

    python samples/beating_wall.py beat.pvd --out results
    python samples/beating_wall.py frame_*.vtk

The steps must share their faces, and each vertex must follow the tissue.
Without a file it runs on a generated ventricle.
"""

import argparse
from pathlib import Path

import numpy as np

import mmf_plugin as mmf


def analyse(mesh):
    """Print each step's area, its rate and the strains. Return the step in which the wall is smallest."""
    change, rate = mmf.deformation(mesh, name="wall"), mmf.strain_rate(mesh)
    areas = change.area_ratio.integral()
    greatest, least = (stretch.integral() / change.surface.area - 1 for stretch in (change.stretch1, change.stretch2))
    print("    time      area  its rate  mean strains")
    for row in zip(rate.growth.times, areas, rate.growth.integral(), greatest, least, strict=True):
        print("{:8.3g}{:10.1f}{:10.1f}  {:+6.1%} {:+6.1%}".format(*row))
    systole = int(np.argmin(areas))
    print(f"End of systole: step {systole}, with an area smaller by {1 - areas[systole] / areas[0]:.1%}")
    return systole


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", type=Path, nargs="*", help="a collection, or a file for each step")
    parser.add_argument("--out", type=Path, help="folder for the moving mesh with its strains, and pictures")
    chosen = parser.parse_args(arguments)
    try:
        if chosen.files:
            mesh, view = mmf.load(chosen.files if len(chosen.files) > 1 else chosen.files[0]), None
        else:
            import generated

            mesh, view = generated.ventricle(), (0.3, -1, 0.3)
        systole = analyse(mesh)
        if chosen.out:
            chosen.out.mkdir(parents=True, exist_ok=True)
            mmf.save(mesh, chosen.out / "beating_wall.pvd")
            shown = ["wall_area_ratio", "wall_stretch1", "wall_stretch2"]
            mmf.show(mesh, chosen.out / "beating_wall.png", quantity=shown, frame=systole, view=view)
            mmf.show(mesh, chosen.out / "beating_wall.gif", quantity="wall_area_ratio", view=view, size=(480, 480))
            print(f"Wrote {chosen.out / 'beating_wall'}.pvd, .png and .gif")
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
