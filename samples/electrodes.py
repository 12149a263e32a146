"""Map the conduction speed and the sources of a wave from its times of arrival at a few hundred electrodes.

    python samples/electrodes.py atrium.vtk electrodes.csv --out results

The table has one line of headings, and then x, y, z and the time of each electrode.
Without files it runs on a generated atrium, in mm and ms, with a line of block and one wall that the catheter missed.
As in a clinic, its times are whole ms, some are marked as missing, and some are wrongly annotated.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

import mmf_plugin as mmf

SURE = 5
"""A speed counts as known where it is at least this many standard errors, so to within a fifth."""
WRONG = 18
"""How many of the generated electrodes are annotated on the wrong deflection."""


def analyse(mesh, points, times):
    """Print the noise, the speed and the sources. Returns what to draw over the map; stores `time` and `time_speed`."""
    with warnings.catch_warnings(record=True) as notes:  # on the points that are marked as missing, or are wrong
        warnings.simplefilter("always", mmf.MeshWarning)
        activation = mmf.interpolate_samples(mesh, points, times, name="time")
    for note in notes:
        print(note.message)
    summary = activation.summary()
    print(f"{summary['samples']} electrodes, with noise of about {summary['field_noise']:.2g}")
    print(f"Outliers: {activation.outliers.sum()}. Lines of block: {len(activation.blocks)}")

    # The estimate carries its uncertainty with it, and the speed's standard error follows from that.
    conduction = mmf.conduction_velocity(mesh, activation.estimate, errors=True, name="time")
    speed = conduction.speed.vertices
    sure = speed > SURE * conduction.speed_error.vertices
    print(f"Median speed: {np.nanmedian(speed):.3f} mesh units per unit of time")
    print(f"The speed is known to within a fifth at {sure.mean():.0%} of the vertices")

    # A source's strength is the depth of its dip in time, which noise alone does not take beyond a few errors.
    gradient = mmf.covariant_gradient(mesh, activation.estimate, store=False).gradient
    depth = 3 * np.nanmedian(activation.error.vertices)
    sources = [point for point in mmf.critical_points(mesh, gradient, min_strength=depth) if point.kind == "source"]
    print(f"Sources: {len(sources)}")
    for point in sources:
        time, error = (field.at(point.face, point.barycentric) for field in (activation.estimate, activation.error))
        print(f"  at {point.position.round(1)}, time {time:.1f} +- {error:.1f}, strength {point.strength:.1f}")
    is_used = ~activation.outliers & np.isfinite(points).all(axis=1)
    return {
        "electrodes": points[is_used],
        "outliers": points[activation.outliers],
        "block": activation.blocks,
        "sources": sources,
    }


def blocked_times(atrium, source, speed):
    """The times along the shortest paths that do not cross a line of block, which runs up the front wall at x = -8."""
    tree = KDTree(atrium.vertices)
    hops = tree.sparse_distance_matrix(tree, 6.5, output_type="coo_matrix")
    start, end = atrium.vertices[hops.row], atrium.vertices[hops.col]
    middle = (start + end) / 2
    is_blocked = ((start[:, 0] < -8) != (end[:, 0] < -8)) & (middle[:, 1] < 0) & (middle[:, 2] < 12)
    hops.data[is_blocked] = np.inf
    return dijkstra(hops.tocsr(), indices=source) / speed


def mapped(atrium, times, count=600, noise=1.5):
    """The places and recorded times of electrodes that cover an atrium, except low on its right."""
    random = np.random.default_rng(0)
    reached = np.flatnonzero(np.linalg.norm(atrium.vertices - [19, -14, -7], axis=1) > 17)
    chosen = random.choice(reached, count, replace=False)
    recorded = random.normal(times[chosen], noise)
    recorded[:WRONG] += random.choice([-1, 1], WRONG) * random.uniform(30, 80, WRONG)
    recorded[-6:] = -10000
    return atrium.vertices[chosen], np.round(recorded)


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
            points, times = mapped(mesh, blocked_times(mesh, generated.PACING_VERTEX, generated.SPEED))
        overlay = analyse(mesh, points, times)
        if chosen.out:
            chosen.out.mkdir(parents=True, exist_ok=True)
            mmf.save(mesh, chosen.out / "electrodes.ply")
            mmf.show(
                mesh,
                chosen.out / "electrodes.png",
                quantity=["time", "time_error", "time_speed"],
                units=None if chosen.file else {"time": "ms", "time_error": "ms", "time_speed": "mm/ms"},
                overlay={label: found for label, found in overlay.items() if len(found)},
                significance=SURE,
                view=view,
            )
            print(f"Wrote {chosen.out / 'electrodes'}.ply and .png")
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
