"""One reader and one writer per format, and the choice between them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lmpcore.case.data import CaseData
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats import installed, limits, market_fields, other_programs
from lmpcore.formats.fields import case_from_fields
from lmpcore.formats.files import read_bytes, suffix_of
from lmpcore.formats.m_file import read_m, write_m
from lmpcore.formats.mat_file import read_mat, write_mat
from lmpcore.formats.sheets import overlay, read_sheets, write_sheets

__all__ = ["overlay", "read", "write"]

_SAVE_AS_XLSX = "is a kind of spreadsheet that is not read; save it as .xlsx"
_FROM_PYTHON = "load it in Python, and give the network or dict to lmpcore.read()"
_NOT_READ = {
    ".csv": "is one table, and a case has several; give the folder that holds buses.csv and the rest",
    ".xls": _SAVE_AS_XLSX,
    ".xlsb": _SAVE_AS_XLSX,
    ".ods": _SAVE_AS_XLSX,
    ".py": f"is a program, and lmpcore runs none; {_FROM_PYTHON}",
    ".p": f"is a pickle, which can run code when it is opened; {_FROM_PYTHON}",
}


def read(source: Any, enable: Any = ()) -> CaseData:
    data = market_fields.enabled(market_fields.unpacked(_read_source(source)), enable)
    market_fields.warn_of_unused(
        data, Path(source).name if isinstance(source, str | os.PathLike) else data.name
    )
    return data


def _read_source(source: Any) -> CaseData:
    if data := other_programs.read_object(source):
        return data
    if isinstance(source, Mapping):
        return case_from_fields(source, "case", "the dict")
    if not isinstance(source, str | os.PathLike):
        raise CaseError(
            f"cannot read a case from {type(source).__name__}; "
            "give a path, an installed case's name, a PYPOWER dict, "
            "or a network of pandapower, PowSyBl or PyPSA"
        )
    name = os.fsdecode(source)
    try:
        return _read_path(installed.locate(name))
    except OSError as error:
        raise CaseError(f"cannot read {name[:200]}: {error.strerror or error}") from None


def _read_path(path: Path) -> CaseData:
    if data := other_programs.read_path(path):
        return data
    suffix = suffix_of(path)
    if path.is_dir() or suffix in (".xlsx", ".xlsm"):
        return read_sheets(path)
    if suffix in _NOT_READ:
        raise CaseError(f"{path.name} {_NOT_READ[suffix]}")
    content = read_bytes(path, limits.CASE_BYTES)
    return read_mat(content, path) if suffix == ".mat" else read_m(content, path)


def write(data: CaseData, target: str | os.PathLike[str]) -> None:
    """Save a case in the format that the path implies."""
    path = Path(os.path.expanduser(target))
    if (count := len(data.series.get("loads", ()))) > 1:
        warnings.warn(f"{path.name} gets only the first of {count:,} snapshots", LmpWarning, stacklevel=3)
    if suffix_of(path) == ".m":
        write_m(market_fields.packed(data), path)
    elif path.suffix.lower() == ".mat":
        write_mat(market_fields.packed(data), path)
    elif path.suffix.lower() == ".xlsx":
        write_sheets(data, path, workbook=True)
    elif os.fspath(target) and (
        not path.suffix or path.is_dir() or os.fspath(target).endswith(("/", os.sep))
    ):
        write_sheets(data, path, workbook=False)
    else:
        raise CaseError(
            f"cannot tell a format from the name {path.name!r}; end it in .m, .m.gz, .mat or .xlsx, "
            "or for a folder of CSV files give no suffix or end it in a slash"
        )
