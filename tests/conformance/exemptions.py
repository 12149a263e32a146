"""Where a filter does not conform to rounding, how closely it must, and why."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Exemption:
    filter: str | None
    """None for any filter that has such members."""
    members: tuple
    """How the names of the members end. With none, it is all of them."""
    checks: tuple
    within: float
    reason: str

    def covers(self, name):
        return not self.members or name.partition(" on ")[0].endswith(self.members)


WARNINGS = {
    # The constant is removed again, since nothing is fixed, and the caller is told.
    ("solve_poisson", "constant added"): ["mean"],
    # Positions in other units than the mesh's are doubted.
    ("deformation", "scaled"): ["stretch"],
    ("deformation", "field scaled"): ["stretch"],
}

EXEMPTIONS = [
    Exemption(
        "eigenmodes",
        (),
        ("renumbered",),
        2.0,
        "A symmetric shape leaves only the numbering to choose a mode's sign. Its own test compares them up to that.",
    ),
    Exemption(
        "direction_field",
        (),
        ("renumbered",),
        2.0,
        "Every turn of the field is as smooth, and the first face chooses. Its own test compares them up to that.",
    ),
    Exemption(
        "interpolate_samples",
        ("error",),
        ("rotated", "renumbered"),
        0.05 * 2**0.5,
        "The error is a mean over random draws, good to 5%, and another order of the vertices gets other draws.",
    ),
    Exemption(
        "interpolate_samples",
        ("estimate",),
        ("series",),
        0.01,
        "Steps whose samples look alike share one prior, which moves an estimate by less than its own error.",
    ),
    Exemption(
        "interpolate_samples",
        ("error",),
        ("series",),
        float("inf"),
        "For exact samples the error is tiny, and depends wholly on that shared prior. Its coverage has its own test.",
    ),
    Exemption(
        "track_critical_points",
        ("position", "strength"),
        ("phase",),
        0.05,
        "A phase's gradient is infinite at a rotor, so rounding shifts the point within its face, and its strength.",
    ),
]
