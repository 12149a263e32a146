"""The limits that keep a damaged or outsized file from taking all of the memory or time.

Readers compare a header's claims with these limits, and with the file's size, before they allocate anything.
"""

from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import MeshError

MAX_ELEMENTS = 200_000_000
"""The most vertices, and the most cells, that a file may declare."""

MAX_COLUMNS = 200_000
"""The most properties in a PLY header, components of a VTK array, or columns of a table."""

MAX_HEADER = 32 * 2**20
"""Bytes in a PLY header."""

MAX_LINE = 2**22
"""Characters in one line of a header or a table."""

MAX_NESTING = 32
"""Levels of XML elements, and of files that refer to other files."""

MAX_MEMBERS = 10_000
"""Files in an archive."""

BINARY_OVERHEAD = 6
TEXT_OVERHEAD = 20
"""Bytes of memory set aside for each byte that is read."""

_ALWAYS_FREE = 50_000_000  # asking the system takes longer than reading this much


def declared(word: str | bytes | int, what: str, most: int = MAX_ELEMENTS) -> int:
    """A count from a header."""
    count = int(word)
    if not 0 <= count <= most:
        raise MeshError(
            f"its header declares {count:,} {what}, and the limit is {most:,}; "
            "export it again, with fewer if it really has that many"
        )
    return count


def check_memory(needed: int) -> None:
    """Refuse to start on something that cannot fit in the memory that is free."""
    if needed > _ALWAYS_FREE and needed > (free := memory.available()):
        raise MeshError(
            f"it needs about {needed / 1e9:,.1f} GB of memory and {max(free, 0) / 1e9:,.1f} GB is free; "
            "decimate it, or use a larger machine"
        )


def most_inflated(size: int) -> int:
    """How many bytes an archive of `size` bytes may hold. Real meshes compress less than twentyfold."""
    return max(32 * 2**20, 100 * size)


class Allowance:
    """A running total of memory, for many arrays of which none is large."""

    def __init__(self) -> None:
        self._total = 0
        self._checked = 0

    def spend(self, needed: int) -> None:
        """Add to the total, and check it whenever it has grown by a tenth."""
        self._total += needed
        if self._total > 1.1 * self._checked:
            check_memory(self._total)
            self._checked = self._total


def cut_short(what: str) -> MeshError:
    """The error for a file that ends before its header says it should."""
    return MeshError(f"it ends within {what}, so it is cut short or its header is wrong; copy or export it again")


def overlong() -> MeshError:
    """The error for a file that goes on after its header says it should end."""
    return MeshError("it holds more data than its header declares; export it again")
