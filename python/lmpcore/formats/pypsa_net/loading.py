"""Open a netCDF file with PyPSA, once its arrays are known to be within the limits."""

from __future__ import annotations

import logging
import math
import warnings
from pathlib import Path
from typing import Any

from lmpcore._extras import require
from lmpcore.errors import CaseError
from lmpcore.formats import limits
from lmpcore.formats.files import too_large


def load(path: Path) -> Any:
    if path.stat().st_size > limits.TABLE_BYTES:
        raise too_large(path.name, limits.TABLE_BYTES)
    netcdf = require("netCDF4", "pypsa", f"Reading {path.name}")
    log = logging.getLogger("pypsa")
    level = log.level
    try:
        # Both libraries take a name that looks like an address for one, which a full path does not.
        with netcdf.Dataset(path.resolve()) as file:
            _screen(file, path.name)
        pypsa = require("pypsa", "pypsa", f"Reading {path.name}")
        log.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pypsa.Network(path.resolve())
    except (CaseError, ImportError):
        raise
    except Exception as error:  # netCDF, xarray and PyPSA raise all kinds for a file that they do not expect.
        raise CaseError(
            f"{path.name} is damaged, cut off or not PyPSA's ({type(error).__name__}: {str(error)[:300]}); "
            "save it again with export_to_netcdf"
        ) from None
    finally:
        log.setLevel(level)


def _screen(file: Any, name: str) -> None:
    """Arrays are compressed, so their sizes count and not the file's."""
    sizes = {key: len(dimension) for key, dimension in file.dimensions.items()}
    if sum(math.prod(variable.shape) for variable in file.variables.values()) > limits.TABLE_CELLS:
        raise CaseError(f"{name} has more than {limits.TABLE_CELLS:,} cells, which is the limit")
    if max(sizes.values(), default=0) > limits.RECORDS:
        raise CaseError(f"{name} has more than {limits.RECORDS:,} elements or snapshots, which is the limit")
    if "buses_i" not in sizes:
        raise CaseError(f"{name} is a netCDF file with no buses, so it is not a PyPSA network")
