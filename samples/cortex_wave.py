"""Find the speed, the sources and the rotors of a wave on a cortex from a movie of it, and follow the rotors.

    python samples/cortex_wave.py cortex.ply --movie "signal_*" --out results
    python samples/cortex_wave.py cortex.ply --phase phase_0 --series "phase_*"

A phase that is given must grow with time, as a Hilbert transform gives it, so that the wave travels down its gradient.
Without a file it runs on a generated hemisphere, in mm.
"""

import argparse
from pathlib import Path

import numpy as np

import mmf_plugin as mmf


def phases_of(mesh, movie, smoothing="auto"):
    """Print the rhythm and the speed of the wave in a movie, and return its phase in each step."""
    wave = mmf.wave_velocity(mesh, movie, smoothing=smoothing, store=False)
    print(f"A cycle takes {1 / wave.summary()['frequency']:.3g} units of time")
    print(f"Median speed: {np.nanmedian(wave.speed.vertices):.3g} mesh units in each")
    return wave.phase


def analyse(mesh, phase, period=2 * np.pi, smoothing="auto"):
    """Print the wavelength, sources, sinks and rotors, and return those points. Stores the wave vector `wave`."""
    wave = -mmf.covariant_gradient(mesh, phase, period, smoothing=smoothing, store=False).gradient
    mesh.vertex_attributes["wave"] = wave.vertices
    print(f"Median wavelength: {period / np.nanmedian(np.linalg.norm(wave.vertices, axis=1)):.3g} mesh units")

    # Each vortex of a phase's gradient is a rotor. Folds and noise make many weak sources and sinks.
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


def follow(mesh, series, period=2 * np.pi, smoothing="auto"):
    """Print the lives of the longest-lived rotors in a series of phases, and return the tracks of all."""
    tracks = mmf.track_critical_points(mesh, series, period=period, smoothing=smoothing)
    print(f"Tracks: {len(tracks)}, longest first")
    for number, track in sorted(enumerate(tracks), key=lambda item: -len(item[1].frames))[:10]:
        # The wave runs down the gradient, so it turns against the phase.
        sense = "clockwise" if track.index > 0 else "counter-clockwise"
        drift = np.linalg.norm(np.diff(track.positions, axis=0), axis=1).sum()
        life = f"frames {track.frames[0]} to {track.frames[-1]}, drifts {drift:.1f}"
        if track.death and track.death.partners:
            life += f", meets {track.death.partners[0]} at frame {track.death.frame:.1f}"
        print(f"  {number:<4}{sense:<19}{life}")
    return tracks


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, nargs="?", help="a mesh file with a movie or a phase")
    parser.add_argument("--movie", help="a pattern for the signal in time, such as 'signal_*'")
    parser.add_argument("--phase", default="phase", help="or else the attribute that holds a phase")
    parser.add_argument("--series", help="a pattern for the phases in time, such as 'phase_*', to track the rotors")
    parser.add_argument("--period", type=float, default=2 * np.pi, help="one cycle: 360 for degrees (default: 2 pi)")
    parser.add_argument("--smoothing", type=float, help="a radius in mesh units (default: chosen from the noise)")
    parser.add_argument("--out", type=Path, help="folder for the mesh, the tracks and a picture")
    chosen = parser.parse_args(arguments)
    try:
        if chosen.file:
            mesh, view = mmf.load(chosen.file), None
        else:
            import generated

            mesh, view = generated.cortex()[0], (0, -1, 0.1)
            chosen.movie = "signal_*"
        smoothing = "auto" if chosen.smoothing is None else chosen.smoothing
        if chosen.movie:
            chosen.series, chosen.period = phases_of(mesh, chosen.movie, smoothing), 2 * np.pi
            mesh.vertex_attributes[chosen.phase] = chosen.series[0].vertices
        points = analyse(mesh, chosen.phase, chosen.period, smoothing)
        tracks = follow(mesh, chosen.series, chosen.period, smoothing) if chosen.series else []
        if chosen.out:
            chosen.out.mkdir(parents=True, exist_ok=True)
            mmf.save(mesh, chosen.out / "cortex_wave.ply")
            if tracks:
                mmf.save(tracks, chosen.out / "cortex_wave_tracks.vtp")
            table = mesh.vertex_attributes if chosen.phase in mesh.vertex_attributes else mesh.face_attributes
            table["cos(phase)"] = np.cos(2 * np.pi / chosen.period * table[chosen.phase])  # has no jump to draw
            mmf.show(
                mesh,
                screenshot=chosen.out / "cortex_wave.png",
                quantity=["cos(phase)", "wave"],
                overlay={"points": points} | ({"rotors' tracks": tracks} if tracks else {}),
                view=view,
            )
            print(f"Wrote {chosen.out / 'cortex_wave'}.ply and .png")
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
