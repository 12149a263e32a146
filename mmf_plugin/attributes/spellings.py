"""How other programs spell the columns of a vector, in attributes, PLY headers and tables."""

import re
from collections.abc import Collection, Iterable, Sequence

_SUFFIX = re.compile(r"(?P<stem>.*?)(?P<open>[_.:\- ]?[\[(]?)(?P<axis>[xyzuvw012])(?P<close>[\])]?)", re.I)
_PREFIX = re.compile(r"(?P<axis>[xyz])(?P<open>[_.:\- ])(?P<stem>.+)(?P<close>)", re.I)
_STEP = re.compile(r"(.*?)(_[\d.]+)?", re.DOTALL)
_COORDINATES = re.compile(r"^(xyz?|uv)$|^tex|tcoord")
_NORMALS = re.compile(r"(?:^|[^a-z])(?:[vf]|vertex|face|point|cell|surface)?normals?(?:$|[^a-z])|^[vf]?n$")


def vector_groups(names: Sequence[str], taken: Collection[str] = (), width: int = 3) -> dict[str, list[str]]:
    """Each vector's name and its `width` columns, as in v_x, vx, v.X, v[0], v:0, v_u or x_v.

    `nx, ny, nz` become "normals". Columns stay apart if the vector's name is `taken`, and so do
    those that go on to another axis or number.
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
            stem = "normals" if match["stem"].lower() == "n" else match["stem"] or axes[:width]
            longer = any(part in present for part in parts[width:])
            if free.issuperset(parts[:width]) and not longer and stem not in taken and stem not in groups:
                groups[stem] = parts[:width]
                free.difference_update(parts[:width])
    return groups


def components_by_vector(names: Iterable[str]) -> dict[str, list[str]]:
    """The two or three attributes that make up each vector. Those of a step, as in v_x_5, make the step v_5.

    Here v_0, v_1 and v_2 are the steps of a series, and not components.
    """
    by_step: dict[str, list[str]] = {}
    for name in names:
        stem, step = _STEP.fullmatch(name).groups("")  # type: ignore[union-attr]  # it matches anything
        by_step.setdefault(step, []).append(stem)
    return {
        vector + step: [part + step for part in parts]
        for step, stems in by_step.items()
        for width in (2, 3)
        for vector, parts in vector_groups(stems, width=width).items()
        if not parts[0][-1].isdigit() or parts[0].endswith(":0")
    }


def names_coordinates(name: str) -> bool:
    """Whether a name is one that programs give to positions or to texture coordinates."""
    return _COORDINATES.search(name.lower()) is not None


def names_normals(name: str) -> bool:
    """Whether a name is one that programs give to normals."""
    return _NORMALS.search(name.lower()) is not None
