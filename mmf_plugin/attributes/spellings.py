"""How other programs spell the three columns of a vector, in PLY headers and in tables."""

import re
from collections.abc import Collection, Sequence

_SUFFIX = re.compile(r"(?P<stem>.*?)(?P<open>[_.:\- ]?[\[(]?)(?P<axis>[xyzuvw012])(?P<close>[\])]?)", re.I)
_PREFIX = re.compile(r"(?P<axis>[xyz])(?P<open>[_.:\- ])(?P<stem>.+)(?P<close>)", re.I)
_NORMALS = re.compile(r"(?:^|[^a-z])(?:[vf]|vertex|face|point|cell|surface)?normals?(?:$|[^a-z])|^[vf]?n$")


def vector_groups(names: Sequence[str], taken: Collection[str] = ()) -> dict[str, list[str]]:
    """Each vector's name and its three columns, as in v_x, vx, v.X, v[0], v:0, v_u or x_v.

    `nx, ny, nz` become "normals". Columns stay apart if the vector's name is `taken`, and so do
    numbered ones that go on to 3.
    """
    groups: dict[str, list[str]] = {}
    present = set(names)
    free = set(names)
    taken = set(taken)
    for name in names:
        for pattern in (_SUFFIX, _PREFIX):
            match = pattern.fullmatch(name)
            if not match or match["axis"] not in "xXuU0":
                continue
            axes = next(axes for axes in ("xyz", "XYZ", "uvw", "UVW", "0123") if axes[0] == match["axis"])
            parts = [name[: match.start("axis")] + axis + name[match.end("axis") :] for axis in axes]
            stem = "normals" if match["stem"].lower() == "n" else match["stem"] or axes[:3]
            longer = any(part in present for part in parts[3:])
            if free.issuperset(parts[:3]) and not longer and stem not in taken and stem not in groups:
                groups[stem] = parts[:3]
                free.difference_update(parts[:3])
    return groups


def names_normals(name: str) -> bool:
    """Whether a name is one that programs give to normals."""
    return _NORMALS.search(name.lower()) is not None
