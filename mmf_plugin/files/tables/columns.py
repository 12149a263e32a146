"""What a table's columns are, going by their names: positions, normals, vectors, or a program's own bookkeeping."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from mmf_plugin.attributes.spellings import names_normals, vector_groups
from mmf_plugin.errors import FieldError, listed
from mmf_plugin.files.tables.cells import is_number
from mmf_plugin.files.tables.layout import TextTable

_POSITION = re.compile(r"xyz|points?|pos(ition)?s?|coord(inate)?s?|loc(ation)?s?|(cell ?)?cent(re|er|roid)s?")
# What ParaView adds to a table of its own accord.
_BOOKKEEPING = re.compile(r"vtk\w+|.*[ _:]magnitude|time|timestep|cell type|(process|block) (id|number)|global\w*ids?")


@dataclass
class Columns:
    """The columns that hold numbers and do not number the rows, sorted by what their names say."""

    usable: list[int]
    bare_names: dict[int, str]
    """In lower case, and without a unit."""
    groups: dict[str, list[int]]
    """Every three columns that are named as a vector's, by its name."""

    @classmethod
    def of(cls, table: TextTable, without: Collection[int] = ()) -> "Columns":
        """Sort a table's columns."""
        usable = [k for k, cells in enumerate(table.columns) if k not in without and any(map(is_number, cells))]
        bare_names = {k: _without_unit(table.names[k]).lower() for k in usable}
        column_of = {name: k for k, name in bare_names.items()}
        groups = {stem: [column_of[name] for name in parts] for stem, parts in vector_groups(list(column_of)).items()}
        return cls(usable, bare_names, groups)

    @property
    def positions(self) -> list[int]:
        """The three columns that are named as positions, or none. Of several, x, y and z come first."""
        named = {stem: parts for stem, parts in self.groups.items() if _POSITION.fullmatch(stem)}
        return named.get("xyz") or next(iter(named.values()), [])

    @property
    def vectors(self) -> dict[str, list[int]]:
        """The vectors that are neither positions nor normals."""
        return {
            stem: parts for stem, parts in self.groups.items() if not (_POSITION.fullmatch(stem) or names_normals(stem))
        }

    @property
    def values(self) -> list[int]:
        """The columns that are neither positions nor normals."""
        vectors = self.vectors
        geometry = {k for stem, parts in self.groups.items() if stem not in vectors for k in parts}
        return [k for k in self.usable if k not in geometry]

    def without_bookkeeping(self, chosen: Sequence[int]) -> list[int]:
        """Some columns less those that programs add, unless they are all there is."""
        return [k for k in chosen if not _BOOKKEEPING.fullmatch(self.bare_names[k])] or list(chosen)


def find(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Columns by name, or by number from 1."""
    found = []
    for name in wanted:
        matches = [k for k, other in enumerate(names) if other == name]
        if not matches and re.fullmatch(r"[0-9]{1,9}", name) and 1 <= int(name) <= len(names):
            matches = [int(name) - 1]
        if len(matches) != 1:
            known = listed([other[:60] or k + 1 for k, other in enumerate(names)], most=12)
            raise FieldError(f"{name!r} does not name exactly one column; give names or numbers from 1 ({known})")
        found += matches
    return found


def _without_unit(name: str) -> str:
    """A name less a last bracket, as in "vx (m/s)". A number in brackets, as in "v[0]", is not a unit."""
    start = max(name.rfind("("), name.rfind("["))
    is_unit = start > 0 and name.endswith((")", "]")) and not name[start + 1 : -1].isdigit()
    return name[:start].rstrip() if is_unit else name
