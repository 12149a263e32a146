"""Follow the parts, the fixed points and the skeleton of wall shear stress through a heartbeat.

    python samples/wall_shear.py aorta.vtp --field wss --out results

The frames are the attributes wss_0, wss_1 and so on, evenly spread over one beat. Without a file it runs on a
generated arch, in mm and Pa.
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
MEASURED = {"fairing": "auto", "smoothing": "auto"}
"""A wall is usually segmented and its shear estimated, so both may need denoising. Clean data is left as it is."""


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
    parts = mmf.helmholtz_hodge_decomposition(mesh, frames, name=field, five_term=True, **MEASURED)
    shares = parts.summary()
    rms = np.sqrt(parts.total_energy / parts.surface.area)
    print(f"{'frame':<12}{'RMS':>8}" + "".join(f"{title:>16}" for title in COLUMNS))
    for k, frame in enumerate(frames):
        print(f"{frame:<12}{rms[k]:>8.3g}" + "".join(f"{shares[part][k]:>16.1%}" for part in COLUMNS.values()))

    print("\nFixed points. Flow leaves the wall at a sink and meets it at a source.")
    fixed = [mmf.critical_points(mesh, frame, **MEASURED) for frame in frames]
    for frame, points in zip(frames, fixed, strict=True):
        strongest = "; ".join(f"{point.kind} at {point.position.round(3)}" for point in points[:2])
        print(f"{frame:<12}{len(points):>3}  {strongest}".rstrip())
    return parts, fixed


def beat_indices(mesh, frames):
    """Print TAWSS, OSI and TSVI, and store them at the vertices.

    With t the shear and means taken over the beat, TAWSS = mean |t| and OSI = (1 - |mean t| / TAWSS) / 2. TSVI is the
    standard deviation of div(t / |t|), which tells how much the shear's pull on the wall varies.
    """
    shear = mmf.smooth_field(mesh, frames, store=False, **MEASURED).smoothed.vertices
    spreading = mmf.covariant_div_curl(mesh, frames, normalize=True, store=False, **MEASURED).div.vertices
    tawss = np.linalg.norm(shear, axis=2).mean(axis=0)
    steadiness = np.divide(np.linalg.norm(shear.mean(axis=0), axis=1), tawss, out=np.ones(len(tawss)), where=tawss != 0)
    indices = {"TAWSS": tawss, "OSI": (1 - steadiness) / 2, "TSVI": spreading.std(axis=0)}
    print(f"\n{'Over the beat':<14}{'median':>10}{'95%':>10}")
    for name, values in indices.items():
        print(f"{name:<14}" + "".join(f"{value:>10.3g}" for value in np.nanpercentile(values, [50, 95])))
    mesh.vertex_attributes.update(indices)
    return indices


def follow(mesh, frames):
    """Print the lives of the strongest fixed points, and return the tracks of all."""
    tracks = mmf.track_critical_points(mesh, frames, **MEASURED)
    print(f"\nTracks: {len(tracks)}, strongest first")
    for track in sorted(tracks, key=lambda track: -track.strength)[:6]:
        born = f"born at frame {track.birth.frame:.2f}" if track.birth else "there from the start"
        dies = f"dies at frame {track.death.frame:.2f}" if track.death else "stays to the end"
        print(f"  {track.points[0].kind:<8}{born}, {dies}")
    return tracks


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, nargs="?", help="a mesh file with a vector attribute for each frame")
    parser.add_argument("--field", default="wss", help="the attributes' name, without the frame's number")
    parser.add_argument("--out", type=Path, help="folder for the mesh, the skeleton, the tracks and two pictures")
    chosen = parser.parse_args(arguments)
    try:
        if chosen.file:
            mesh, view = mmf.load(chosen.file), None
        else:
            import generated

            mesh, view = generated.aorta(), (-0.35, -0.75, -0.75)
        frames = frames_of(mesh, chosen.field)
        parts, fixed = analyse(mesh, chosen.field)
        indices = beat_indices(mesh, frames)
        tracks = follow(mesh, frames) if len(frames) > 1 else []
        skeletons = [mmf.separatrices(mesh, frame, **MEASURED) for frame in frames]
        disturbed = parts.energy["harmonic"].argmin()
        print(f"\nSeparatrices in the most disturbed frame, {frames[disturbed]}: {len(skeletons[disturbed])}")
        if chosen.out:
            chosen.out.mkdir(parents=True, exist_ok=True)
            mmf.save(mesh, chosen.out / "wall_shear_parts.ply")
            mmf.save(skeletons, chosen.out / "wall_shear_skeleton.vtp")
            mmf.save(tracks, chosen.out / "wall_shear_tracks.vtp")
            mmf.show(parts, screenshot=chosen.out / "wall_shear_parts.png", frame=disturbed, view=view)
            mmf.show(
                mesh,
                screenshot=chosen.out / "wall_shear_skeleton.png",
                quantity=[frames[disturbed], *indices],
                overlay={"separatrices": skeletons[disturbed], "fixed points": fixed[disturbed]},
                view=view,
            )
            print(f"Wrote wall_shear_parts, wall_shear_skeleton and wall_shear_tracks to {chosen.out}")
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
