"""Follow the parts and the fixed points of wall shear stress through a heartbeat.

    python samples/wall_shear.py aorta.vtp --field wss --out results

The frames are the attributes wss_0, wss_1 and so on. Without a file it runs on a generated arch, in mm and Pa.
"""

import argparse
import re
from pathlib import Path

import numpy as np

import mmf_plugin as mmf

COLUMNS = {
    "irrotational": "irrotational",
    "incompressible": "incompressible",
    "through": "harmonic_normal",
    "swirl": "harmonic_tangential",
    "central": "harmonic_central",
}


def frames_of(mesh, field):
    """The attributes `field`, or `field` and a number, in the order of time."""
    names = [*mesh.vertex_attributes, *mesh.face_attributes]
    numbers = {name: match[1] for name in names if (match := re.fullmatch(rf"{re.escape(field)}_?(\d*)", name))}
    if not numbers:
        raise ValueError(f"there is no attribute {field} or {field}_0; the mesh has {', '.join(names) or 'none'}")
    return sorted(numbers, key=lambda name: int(numbers[name] or 0))


def analyse(mesh, field):
    """Print each frame's shares and fixed points. Return the decomposition and each frame's points."""
    frames = frames_of(mesh, field)
    parts = mmf.helmholtz_hodge_decomposition(mesh, frames, name=field, five_term=True)
    shares, rms = parts.summary(), np.sqrt(parts.total_energy / parts.surface.area)
    print(f"{'frame':<12}{'RMS':>8}" + "".join(f"{title:>16}" for title in COLUMNS))
    for k, frame in enumerate(frames):
        print(f"{frame:<12}{rms[k]:>8.3g}" + "".join(f"{shares[part][k]:>16.1%}" for part in COLUMNS.values()))

    print("\nFixed points. Flow leaves the wall at a sink and meets it at a source.")
    fixed = [mmf.critical_points(mesh, frame) for frame in frames]
    for frame, points in zip(frames, fixed, strict=True):
        strongest = "; ".join(f"{point.kind} at {point.position.round(3)}" for point in points[:2])
        print(f"{frame:<12}{len(points):>3}  {strongest}".rstrip())
    return parts, fixed


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, nargs="?", help="a mesh file with a vector attribute for each frame")
    parser.add_argument("--field", default="wss", help="the attributes' name, without the frame's number")
    parser.add_argument("--out", type=Path, help="folder for the mesh and a picture of its most disturbed frame")
    chosen = parser.parse_args(arguments)
    try:
        if chosen.file:
            mesh, view = mmf.load(chosen.file), None
        else:
            import generated

            mesh, view = generated.aorta(), (-0.35, -0.75, -0.75)
        parts, _ = analyse(mesh, chosen.field)
        if chosen.out:
            chosen.out.mkdir(parents=True, exist_ok=True)
            mmf.save(mesh, chosen.out / "wall_shear_parts.ply")
            frame = parts.energy["harmonic"].argmin()
            mmf.show(parts, screenshot=chosen.out / "wall_shear_parts.png", frame=frame, view=view)
            print(f"Wrote {chosen.out / 'wall_shear_parts'}.ply and .png")
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
