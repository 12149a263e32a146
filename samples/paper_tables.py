"""Print the sphere tables of Chun's paper beside ours, and plot the convergence.

    python samples/paper_tables.py --out paper

The paper is S. Chun, "High-order covariant differentiation in applications to Helmholtz-Hodge decomposition on
curved surfaces". docs/paper.md says how to read the comparison.
"""

import argparse
from functools import cache
from pathlib import Path

import modepy
import numpy as np
import trimesh
from scipy.spatial import ConvexHull

import mmf_plugin as mmf

RATE = 7.848e-6 * 86400  # the wave's omega and K, per day
SIZES = (278, 498, 970, 1918)
METHODS = {
    "spherical formulas": None,
    "spherical frames": {"frames": "spherical", "derivatives": "nodal"},
    "LOCAL frames": {"frames": "local", "derivatives": "nodal"},
    "default": {},
}
SCHEMES = {"continuous": {}, "discontinuous": {"galerkin": "discontinuous"}, "nodal": {"derivatives": "nodal"}}

PAPER_FRAMES = {"spherical": (0.774803, 0.0425204), "LOCAL": (0.192841, 0.16384)}
PAPER_GRADIENT = {3: 1.85e-4, 4: 8.64e-6, 5: 3.75e-7, 6: 2.21e-8, 7: 1.02e-9, 8: 6.62e-11}
PAPER_ERRORS = {  # at p = 5, for each of SIZES
    ("div", "spherical formulas"): (1.2311e-3, 2.68214e-4, 6.28588e-5, 1.93009e-5),
    ("div", "spherical frames"): (1.39154e-3, 3.02484e-4, 7.23155e-5, 2.38394e-5),
    ("div", "LOCAL frames"): (7.28567e-4, 8.82688e-5, 2.3937e-5, 4.26305e-6),
    ("curl", "spherical formulas"): (1.41376e-3, 2.77284e-4, 6.83048e-5, 1.95592e-5),
    ("curl", "spherical frames"): (1.71716e-3, 3.1796e-4, 7.45893e-5, 1.92204e-5),
    ("curl", "LOCAL frames"): (1.08435e-3, 1.73096e-4, 4.07124e-5, 7.66923e-6),
}
DIAGNOSTICS = ("curl_irrotational", "div_incompressible", "div_harmonic", "curl_harmonic", "laplacian_harmonic")
PAPER_DIAGNOSTICS = {
    "curl-free": (2.44e-9, 2.77e-9, 6.60e-6, 6.51e-6, 1.79e-3),
    "Rossby-Haurwitz": (1.95e-9, 2.40e-9, 6.16e-6, 5.51e-6, 1.63e-3),
}


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


class Spherical:
    """Points in spherical coordinates, and the Rossby-Haurwitz wave there."""

    def __init__(self, points):
        x, y, z = np.moveaxis(unit(points), -1, 0)
        s, c, phi = np.hypot(x, y), z, np.arctan2(y, x)
        self.sin = s
        self.south = np.stack([c * np.cos(phi), c * np.sin(phi), -s], axis=-1)
        self.east = np.stack([-np.sin(phi), np.cos(phi), 0 * s], axis=-1)
        self.v_theta = 4 * RATE * s**3 * c * np.sin(4 * phi)
        self.v_phi = RATE * (s + s**3 * (4 * c**2 - s**2) * np.cos(4 * phi))
        self.wind = self.vector(self.v_theta, self.v_phi)
        self.curl = RATE * (2 * c - 30 * s**4 * c * np.cos(4 * phi))
        self.grad_v_phi = RATE * self.vector(
            c + s**2 * c * (12 * c**2 - 13 * s**2) * np.cos(4 * phi), -4 * s**2 * (4 * c**2 - s**2) * np.sin(4 * phi)
        )

    def vector(self, southward, eastward):
        return southward[..., None] * self.south + eastward[..., None] * self.east


FIELDS = {
    "curl-free": lambda points: (here := Spherical(points)).vector(here.sin, 0 * here.sin),
    "Rossby-Haurwitz": lambda points: Spherical(points).wind,
}


@cache
def sphere(triangles):
    """The unit sphere's Fibonacci points, triangulated."""
    k = np.arange(triangles // 2 + 2) + 0.5
    z, phi = 1 - 2 * k / len(k), np.pi * (1 + 5**0.5) * k
    points = np.stack([np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z], axis=1)
    faces = ConvexHull(points).simplices
    return trimesh.Trimesh(points, np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1]))


class Trial:
    """An exact sphere, with quadrature points that leave out the triangles within 0.1 of a pole, or keep them."""

    def __init__(self, triangles, order, poles=False):
        mesh, rule = sphere(triangles), modepy.XiaoGimbutasSimplexQuadrature(2 * order + 2, 2)
        self.surface = mmf.Surface(mesh, order, projection=unit)
        r, s = (rule.nodes + 1) / 2
        barycentric = np.stack([1 - r - s, r, s], axis=1)
        to_pole = [trimesh.triangles.closest_point(mesh.triangles, [(0, 0, z)] * triangles) for z in (1, -1)]
        faces = np.flatnonzero(poles | (np.linalg.norm(unit(np.array(to_pole))[..., :2], axis=2).min(axis=0) > 0.1))
        self.where = faces[:, None], barycentric
        self.exact = Spherical(self.surface.position.at(*self.where))
        flat = barycentric @ mesh.triangles[faces]
        self.areas = rule.weights * np.linalg.det(mesh.triangles[faces])[:, None] / np.linalg.norm(flat, axis=2) ** 3

    def rms(self, values):
        squares = (values**2).reshape(*self.areas.shape, -1).sum(axis=2)
        return np.sqrt(np.average(squares, weights=self.areas))

    def gradient(self, scalar, **scheme):
        """The numerical gradient of a function of `Spherical`."""
        result = mmf.covariant_gradient(self.surface, lambda points: scalar(Spherical(points)), **scheme)
        return result.gradient.at(*self.where)

    def partials(self, scalar):
        """Numerical d/dtheta and d/dphi."""
        gradient, exact = self.gradient(scalar), self.exact
        return (gradient * exact.south).sum(axis=-1), (gradient * exact.east).sum(axis=-1) * exact.sin

    def operators(self, method):
        """The gradient of v_phi, and the div and curl of the wind."""
        if (scheme := METHODS[method]) is not None:
            result = mmf.covariant_div_curl(self.surface, FIELDS["Rossby-Haurwitz"], **scheme)
            gradient = self.gradient(lambda at: at.v_phi, **scheme)
            return gradient, result.div.at(*self.where), result.curl.at(*self.where)
        sin, (d_theta, d_phi) = self.exact.sin, self.partials(lambda at: at.v_phi)
        div = (self.partials(lambda at: at.v_theta * at.sin)[0] + d_phi) / sin
        curl = (self.partials(lambda at: at.v_phi * at.sin)[0] - self.partials(lambda at: at.v_theta)[1]) / sin
        return self.exact.vector(d_theta, d_phi / sin), div, curl


@cache
def errors(triangles, order, method, poles=False):
    """The RMS errors of one of the METHODS."""
    trial = Trial(triangles, order, poles)
    gradient, div, curl = trial.operators(method)
    misses = {"gradient": gradient - trial.exact.grad_v_phi, "div": div, "curl": curl - trial.exact.curl}
    return {name: trial.rms(miss) for name, miss in misses.items()}


def gradient_difference(order):
    """The RMS difference between two numerical gradients, which is what the paper tabulates."""
    trial = Trial(498, order)
    return trial.rms(trial.operators("spherical formulas")[0] - trial.operators("LOCAL frames")[0])


def frame_divergences(frames):
    """The RMS of div e1 and of div e2."""
    trial = Trial(498, 5)
    result = mmf.compute_local_frames(trial.surface, frames=frames, derivatives="nodal")
    return [trial.rms(field.at(*trial.where)) for field in (result.div_e1, result.div_e2)]


def residues(surface, field, scheme):
    """The DIAGNOSTICS of one of the FIELDS under one of the SCHEMES, and then the RMS of h."""
    parts = mmf.helmholtz_hodge_decomposition(surface, FIELDS[field], boundary="neumann", **SCHEMES[scheme])
    return [*(parts.diagnostics()[name] for name in DIAGNOSTICS), parts.harmonic.norm() / surface.area**0.5]


def table(title, columns, rows):
    """Print in Markdown. A cell is a number, some text or None."""
    print(f"\n{title}\n")
    lines = [["", *map(str, columns)]]
    for name, cells in rows.items():
        lines.append([name, *(f"{cell:.2e}" if isinstance(cell, float) else cell or "" for cell in cells)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|", flush=True)


def with_rate(values):
    """Errors on SIZES, and the power of h that fits them best, with h^2 the mean area of a triangle."""
    return [*values, f"{-2 * np.polyfit(np.log(SIZES), np.log(values), 1)[0]:.1f}"]


def print_operators(orders):
    rows = {}
    for frames, paper in PAPER_FRAMES.items():
        rows |= {f"{frames} frames, paper": paper, f"{frames} frames, ours": frame_divergences(frames.lower())}
    table("RMS of the frames' divergences, 498 triangles", ["div e1", "div e2"], rows)

    powers = [f"p = {order}" for order in orders]
    rows = {"paper": map(PAPER_GRADIENT.get, orders), "ours": map(gradient_difference, orders)}
    table("Gradient: spherical formulas less LOCAL frames, 498 triangles", powers, rows)
    for name in ("gradient", "div", "curl"):
        rows = {method: [errors(498, order, method)[name] for order in orders] for method in METHODS}
        table(f"Error of {name} against p, 498 triangles", powers, rows)
        rows = {}
        for method in METHODS:
            if (name, method) in PAPER_ERRORS:
                rows[f"{method}, paper"] = with_rate(PAPER_ERRORS[name, method])
            rows[f"{method}, ours"] = with_rate([errors(size, 5, method)[name] for size in SIZES])
        rows["default, ours, p = 6"] = with_rate([errors(size, 6, "default")[name] for size in SIZES])
        table(f"Error of {name} against the number of triangles, p = 5", [*SIZES, "rate"], rows)


def print_decompositions(triangles):
    surface, rows = mmf.Surface(sphere(triangles), 10, projection=unit), {}
    for field, paper in PAPER_DIAGNOSTICS.items():
        rows[f"{field}, paper"] = [*paper, None]
        rows |= {f"{field}, {scheme}": residues(surface, field, scheme) for scheme in SCHEMES}
    columns = ["curl grad u", "div J grad v", "div h", "curl h", "laplacian h", "h"]
    table(f"RMS of what the decomposition should leave zero, p = 10, {triangles} triangles", columns, rows)


def plot(orders, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 6), layout="constrained")
    for (top, bottom), name in zip(figure.subplots(2, 3, sharey="row").T, ("gradient", "div", "curl"), strict=True):
        for method, colour in zip(METHODS, ("#E69F00", "#009E73", "#0072B2", "black"), strict=True):
            style = {"color": colour, "marker": "o", "markersize": 4, "linewidth": 1.2}
            if method == "default":  # it would hide the LOCAL frames
                style |= {"marker": "+", "markersize": 9, "linestyle": ""}
            top.semilogy(orders, [errors(498, order, method)[name] for order in orders], label=method, **style)
            bottom.loglog(SIZES, [errors(size, 5, method)[name] for size in SIZES], **style)
            if (name, method) in PAPER_ERRORS:
                paper = {"marker": "s", "fillstyle": "none", "linestyle": "--", "label": f"paper: {method}"}
                bottom.loglog(SIZES, PAPER_ERRORS[name, method], **style | paper)
        top.set(title="gradient (the methods coincide)" if name == "gradient" else name)
        top.set(xlabel="order p (498 triangles)", xticks=orders)
        bottom.set(xlabel="triangles (p = 5)", xticks=SIZES, xticklabels=SIZES)
        bottom.set_xticks([], minor=True)
        for axes in (top, bottom):
            axes.grid(alpha=0.25)
    figure.supylabel("RMS error", fontsize="medium")
    figure.axes[0].legend(frameon=False, loc="lower left")
    figure.axes[-2].legend(frameon=False, loc="lower left", fontsize="small")
    figure.savefig(path, dpi=100)
    print(f"\nWrote {path}")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path(), help="folder for the plot")
    parser.add_argument("--quick", action="store_true", help="stop at p = 5, and decompose on the coarsest sphere")
    chosen = parser.parse_args(arguments)
    chosen.out.mkdir(parents=True, exist_ok=True)
    orders = range(3, 6 if chosen.quick else 11)
    print_operators(orders)
    print_decompositions(SIZES[0 if chosen.quick else -1])
    try:
        plot(orders, chosen.out / "paper_convergence.png")
    except ModuleNotFoundError as error:
        parser.exit(1, f"No plot: {error}. Install matplotlib.\n")


if __name__ == "__main__":
    main()
