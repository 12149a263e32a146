"""Names for the kinds of array that the package passes around."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Location: TypeAlias = Literal["vertices", "faces"]

LOCATIONS: tuple[Location, Location] = ("vertices", "faces")
