"""Exodus files that the Exodus library would misread.

Those from meshio and from users' own scripts lack its bookkeeping, which makes it refuse them, or mix its two layouts,
which makes it read zeros. It also reads zeros past the end of a file that is cut short.
"""

import shutil
from pathlib import Path

import numpy as np

from mmf_plugin.files.limits import cut_short


def in_standard_layout(path: Path, scratch: Path) -> Path:
    """The file itself if the library can be trusted with it, and otherwise a completed copy in the folder `scratch`."""
    import netCDF4
    from scipy.io import netcdf_file

    with netCDF4.Dataset(path) as file:
        if file.data_model in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"):
            try:
                netcdf_file(path).close()  # SciPy maps every variable, and so notices
            except ValueError:
                raise cut_short("its data") from None
        is_mixed = {"coord", "vals_nod_var1"} <= file.variables.keys()
        if not is_mixed and "version" in file.ncattrs() and "eb_prop1" in file.variables:
            return path
    copy = Path(shutil.copyfile(path, scratch / path.name))
    with netCDF4.Dataset(copy, "a") as file:
        is_split = is_mixed or "coordx" in file.variables  # into a variable for each coordinate and each array
        header = {"version": np.float32(5.1), "floating_point_word_size": np.int32(8)}
        file.setncatts(header | file.__dict__ | {"file_size": np.int32(is_split)})
        if "eb_prop1" not in file.variables:
            numbers = file.createVariable("eb_prop1", "i4", ("num_el_blk",))
            numbers[:] = np.arange(1, len(numbers) + 1)
        for axis, coordinates in zip("xyz", file["coord"][:] if is_mixed else (), strict=False):
            file.createVariable(f"coord{axis}", "f8", ("num_nodes",))[:] = coordinates
    return copy
