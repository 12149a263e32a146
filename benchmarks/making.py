"""Interpolation beside SciPy's RBFInterpolator, and curvature beside PyMeshLab's and libigl's.

python benchmarks/making.py [accuracy] [clinic] [curvature] [speed]
"""

import resource
import sys
import time
import warnings

import igl
import numpy as np
import pymeshlab
from common import best_times, data_folder, shapes, smooth_case
from scipy.interpolate import RBFInterpolator

import mmf_plugin as mmf

SEEDS = range(3)
SMOOTHINGS = [0, *np.logspace(-4, 5, 10)]


def compare(title, mesh, truth, count, noise):
    """RMS errors from noisy samples at random vertices, as means over the seeds."""
    vertices = np.array(mesh.vertices)
    rows = []
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        chosen = random.choice(len(vertices), count, replace=False)
        values = truth[chosen] + noise * random.normal(size=truth[chosen].shape)
        result = mmf.interpolate_samples(mesh, vertices[chosen], values, store=False)
        estimates = [RBFInterpolator(vertices[chosen], values, smoothing=amount)(vertices) for amount in SMOOTHINGS]
        if truth.ndim == 2:
            normals = result.surface.normal.vertices
            estimates = [each - (each * normals).sum(axis=1, keepdims=True) * normals for each in estimates]
        misses = [
            np.linalg.norm((each - truth).reshape(len(truth), -1), axis=1)
            for each in (result.estimate.vertices, *estimates)
        ]
        ours, *theirs = map(shapes.rms, misses)
        rows.append([ours, np.mean(misses[0] < 2 * result.error.vertices), theirs[0], min(theirs)])
    ours, covered, plain, tuned = np.mean(rows, axis=0)
    print(f"| {title} | {ours:.3g} | {covered:.0%} | {plain:.3g} | {tuned:.3g} |", flush=True)


def accuracy():
    print("| Samples | RMS error | Within two standard errors | RBFInterpolator | Tuned in hindsight |")
    print("|---|---|---|---|---|")
    mesh, field = smooth_case(10_000)
    field /= shapes.rms(np.linalg.norm(field, axis=1))
    compare("300 vectors of RMS length 1 on an ellipsoid, noise of RMS length 0.05", mesh, field, 300, 0.05 / 3**0.5)
    if (folder := data_folder()) is None:
        return
    mesh = mmf.load(folder / "atrium_fibernet.vtk")
    compare("600 times on an atrium, noise 2 ms", mesh, np.ravel(mesh.vertex_attributes["activation_times"]), 600, 2)
    mesh = mmf.load(folder / "cortex_pial_left.ply")
    arrays = np.array(mesh.vertices), np.array(mesh.faces, np.int64)
    none = np.empty(0, np.int64)
    for source in range(0, 10_000, 1000):
        exact = igl.exact_geodesic(*arrays, VS=np.array([source]), FS=none, VT=np.arange(len(mesh.vertices)), FT=none)
        compare(f"500 exact geodesic distances from vertex {source} of a cortex, noise 1 mm", mesh, exact, 500, 1)


def clinic():
    """1,000 electrodes with 2 ms of noise on the atrium, as means over the seeds."""
    if (folder := data_folder()) is None:
        return
    warnings.simplefilter("ignore", mmf.MeshWarning)
    mesh = mmf.load(folder / "atrium_fibernet.vtk")
    surface, vertices = mmf.Surface(mesh), np.array(mesh.vertices)
    times, scarred = (np.ravel(mesh.vertex_attributes[name]) for name in ("activation_times", "activation_times_scar"))

    def speeds(arrival):
        return mmf.conduction_velocity(surface, arrival, smoothing=0).speed.vertices

    rows = {}
    for seed in range(5):
        random = np.random.default_rng(seed)
        chosen = random.choice(len(vertices), 1000, replace=False)
        noise = random.normal(0, 2, 1000)
        for wrong in (0, 30, 50):
            values = np.concatenate([random.uniform(0, times.max(), wrong), (times[chosen] + noise)[wrong:]])
            result = mmf.interpolate_samples(surface, vertices[chosen], values)
            peers = [RBFInterpolator(vertices[chosen], values, smoothing=amount)(vertices) for amount in SMOOTHINGS]
            ours, *theirs = (shapes.rms(each - times) for each in (result.estimate.vertices, *peers))
            is_gross = np.abs(values - times[chosen]) > 20
            flagged = [result.outliers[is_gross].sum() / max(is_gross.sum(), 1), result.outliers[wrong:].mean()]
            rows.setdefault(f"RMS error, {wrong} wrong", []).append([ours, theirs[0], min(theirs), *flagged])
        values = scarred[chosen] + noise
        peers = [RBFInterpolator(vertices[chosen], values, smoothing=amount)(vertices) for amount in SMOOTHINGS]
        estimate = mmf.interpolate_samples(surface, vertices[chosen], values).estimate
        ours, *theirs = (np.nanmedian(np.abs(speeds(each) / speeds(scarred) - 1)) for each in (estimate, *peers))
        rows.setdefault("Median error of the speed, with the scar", []).append([ours, theirs[0], min(theirs), 0, 0])
    print("| | Ours | RBFInterpolator | Tuned in hindsight | Flagged of those 20 ms off | Of the good |")
    print("|---|---|---|---|---|---|")
    for title, figures in rows.items():
        print("|", " | ".join([title, *(f"{figure:.3g}" for figure in np.mean(figures, axis=0))]), "|")


def curvature():
    mesh = shapes.ellipsoid(5)
    vertices, faces = np.array(mesh.vertices), np.array(mesh.faces, np.int64)
    exact = (shapes.AXES.prod() * ((vertices / shapes.AXES**2) ** 2).sum(axis=1)) ** -2

    def by_pymeshlab(name, **keywords):
        meshes = pymeshlab.MeshSet()
        meshes.add_mesh(pymeshlab.Mesh(vertices, faces))
        meshes.apply_filter(name, **keywords)
        return meshes.current_mesh().vertex_scalar_array().copy()

    tools = {
        "mmf_plugin": lambda: mmf.curvature(mesh, store=False).gauss.vertices,
        "PyMeshLab, quadric fitting": lambda: by_pymeshlab(
            "compute_curvature_principal_directions_per_vertex", method="Quadric Fitting", curvcolormethod=1
        ),
        "PyMeshLab, discrete": lambda: by_pymeshlab("compute_scalar_by_discrete_curvature_per_vertex", curvaturetype=1),
        "libigl, quadric fitting on two rings": lambda: np.prod(igl.principal_curvature(vertices, faces, 2)[2:4], 0),
        "libigl, angle defect": lambda: (
            igl.gaussian_curvature(vertices, faces) / igl.massmatrix(vertices, faces).diagonal()
        ),
    }
    print(f"| Gauss curvature on {len(vertices):,} irregular vertices | Relative RMS error | Largest | Seconds |")
    print("|---|---|---|---|")
    for (name, tool), seconds in zip(tools.items(), best_times(*tools.values(), repeats=3), strict=True):
        found = tool()
        worst = np.abs(found / exact - 1).max()
        print(f"| {name} | {shapes.relative_error(found, exact):.1e} | {worst:.1e} | {seconds:.2f} |")


def speed():
    """Smooth fields take many solves for each sample, and fields with ridges pool fewer samples together."""
    mesh, field = smooth_case(100_000)
    vertices = np.array(mesh.vertices)
    random = np.random.default_rng(0)
    points = shapes.unit(random.normal(size=(2000, 3))) * shapes.AXES
    small = shapes.ellipsoid(2)
    mmf.interpolate_samples(small, points[:20], shapes.mixed_field(points[:20]))  # loads the compiled code
    (decomposition,) = best_times(lambda: mmf.helmholtz_hodge_decomposition(mesh, field), repeats=3)
    print(f"2,000 samples with noise 0.02 on 100,000 faces. A decomposition takes {decomposition:.2f} s.")
    print("| Field | Seconds | Decompositions | RMS error | RBFInterpolator: seconds | RMS error |")
    print("|---|---|---|---|---|---|")
    kinds = {
        "Distance from a point": lambda at: np.linalg.norm(at - vertices[0], axis=1),
        "Fronts from 11 sources": lambda at: 5 * np.linalg.norm(at[:, None] - vertices[::5000], axis=2).min(axis=1),
        "Smooth scalar": shapes.U,
        "Smooth vectors": shapes.mixed_field,
    }
    for name, exact in kinds.items():
        values = exact(points) + 0.02 * random.normal(size=exact(points).shape)
        mmf.clear_cache()
        start = time.perf_counter()
        ours = mmf.interpolate_samples(mesh, points, values).estimate.vertices
        middle = time.perf_counter()
        theirs = RBFInterpolator(points, values)(vertices)
        seconds = middle - start
        errors = [shapes.rms(found - exact(vertices)) for found in (ours, theirs)]
        print(
            f"| {name} | {seconds:.1f} | {seconds / decomposition:.1f} | {errors[0]:.4f} "
            f"| {time.perf_counter() - middle:.1f} | {errors[1]:.4f} |",
            flush=True,
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"The process's peak memory was {peak / 1e9:.2f} GB.")


if __name__ == "__main__":
    for part in (speed, accuracy, clinic, curvature):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
            print()
