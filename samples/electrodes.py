"""Map the conduction speed and the sources of a wave from its times of arrival at a few hundred electrodes.

    python samples/electrodes.py atrium.vtk electrodes.csv --out results

The table has one line of headings, and then x, y, z and the time of each electrode.
Without files it runs on a generated atrium, in mm and ms, where the catheter has missed one wall.
"""

import argparse
from pathlib import Path

import numpy as np

import mmf_plugin as mmf

SURE = 10
"""A speed counts as known where it is at least this many standard errors, so to within a tenth."""


def analyse(mesh, points, times):
    """Print the noise, the speed and the sources. Returns the sources, and stores `time` and `time_speed`."""
    activation = mmf.interpolate_samples(mesh, points, times, name="time")
    summary = activation.summary()
    print(f"{summary['samples']} electrodes, with noise of about {summary['field_noise']:.2g}")

    # The estimate carries its uncertainty with it, and the speed's standard error follows from that.
    conduction = mmf.conduction_velocity(mesh, activation.estimate, errors=True, name="time")
    speed = conduction.speed.vertices
    sure = speed > SURE * conduction.speed_error.vertices
    print(f"Median speed: {np.nanmedian(speed):.3f} mesh units per unit of time")
    print(f"The speed is known to within a tenth at {sure.mean():.0%} of the vertices")

    # A source's strength is the depth of its dip in time, which noise alone does not take beyond a few errors.
    gradient = mmf.covariant_gradient(mesh, activation.estimate, store=False).gradient
    depth = 3 * np.nanmedian(activation.error.vertices)
    sources = [point for point in mmf.critical_points(mesh, gradient, min_strength=depth) if point.kind == "source"]
    print(f"Sources: {len(sources)}")
    for point in sources:
        time, error = (field.at(point.face, point.barycentric) for field in (activation.estimate, activation.error))
        print(f"  at {point.position.round(1)}, time {time:.1f} +- {error:.1f}, strength {point.strength:.1f}")
    return sources


def mapped(atrium, count=300, noise=1.5):
    """The places and noisy times of electrodes that cover an atrium, except low on its right."""
    random = np.random.default_rng(0)
    reached = np.flatnonzero(np.linalg.norm(atrium.vertices - [19, -14, -7], axis=1) > 17)
    chosen = random.choice(reached, count, replace=False)
    return atrium.vertices[chosen], random.normal(atrium.vertex_attributes["activation_times"][chosen], noise)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, nargs="?", help="a mesh file")
    parser.add_argument("table", type=Path, nargs="?", help="a CSV file of x, y, z and time")
    parser.add_argument("--out", type=Path, help="folder for the mesh and its picture")
    chosen = parser.parse_args(arguments)
    if chosen.file and not chosen.table:
        parser.error("a mesh needs its table of electrodes")
    try:
        if chosen.file:
            mesh, view = mmf.load(chosen.file), None
            table = np.loadtxt(chosen.table, delimiter=",", skiprows=1, usecols=range(4), ndmin=2)
            points, times = table[:, :3], table[:, 3]
        else:
            import generated

            mesh, view = generated.atrium(), (0.35, -1, 0.15)
            points, times = mapped(mesh)
        sources = analyse(mesh, points, times)
        if chosen.out:
            chosen.out.mkdir(parents=True, exist_ok=True)
            mmf.save(mesh, chosen.out / "electrodes.ply")
            mmf.show(
                mesh,
                chosen.out / "electrodes.png",
                quantity=["time", "time_error", "time_speed"],
                units=None if chosen.file else {"time": "ms", "time_error": "ms", "time_speed": "mm/ms"},
                overlay={"electrodes": points, "sources": sources},
                significance=SURE,
                view=view,
            )
            print(f"Wrote {chosen.out / 'electrodes'}.ply and .png")
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
