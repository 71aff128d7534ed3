"""netCDF-3. Version 4 is HDF5."""

import netCDF4
import numpy as np

from l96run.inputs.formats.table import Budget, Field, Table, decoded


def read(content: bytes, name: str, budget: Budget) -> Table:
    # From memory, the library reports a file that is cut short; from a disk it would read zeros.
    with netCDF4.Dataset("memory.nc", memory=content) as file:
        file.set_auto_maskandscale(False)

        def load(key: str) -> Field:
            variable = file.variables[key]
            attributes = {attribute: variable.getncattr(attribute) for attribute in variable.ncattrs()}
            return decoded(np.asarray(variable[...]), attributes, variable.dimensions)

        shapes = {key: item.shape for key, item in file.variables.items() if item.dtype.kind in "fiu"}
        return Table(name, "netCDF-3", budget.read(shapes, load))
