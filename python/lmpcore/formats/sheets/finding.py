"""Find a case's tables in a folder or a workbook."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable
from pathlib import Path

from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats import limits
from lmpcore.formats.files import stem_of, suffix_of
from lmpcore.formats.sheets.columns import identify
from lmpcore.formats.sheets.layout import LAYOUTS
from lmpcore.formats.tabular import Table, header_key, read_table, read_workbook
from lmpcore.formats.tabular.table import HeaderTest

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_TITLES = {title: title for title in LAYOUTS} | {
    "bus": "buses",
    "generator": "generators",
    "gen": "generators",
    "branch": "branches",
    "offer": "offers",
    "dc_line": "dc_lines",
    "dcline": "dc_lines",
    "dclines": "dc_lines",
}


def title_of(name: str) -> str | None:
    """The table that a sheet or a file's stem of this name holds."""
    return _TITLES.get(header_key(name))


def table_files(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if suffix_of(file) in _SUFFIXES and file.is_file())
    return sorted(file for file in files if not file.name.startswith((".", "~$")))


def find_tables(path: Path) -> dict[str, Table]:
    """The tables by their titles in `LAYOUTS`."""
    found: dict[str, Table | None]
    if path.is_dir():
        found = {}
        for file in table_files(path):
            test = _header_test(stem_of(file))
            found[file.name] = read_table(file, is_header=test, limit=limits.CASE_BYTES) if test else None
        titles = {name: title_of(stem_of(Path(name))) for name in found}
    else:
        found = read_workbook(path, _header_test, limits.CASE_BYTES)
        titles = {name: title_of(name) for name in found}
    tables: dict[str, Table] = {}
    for name, table in found.items():
        if (title := titles[name]) and table is not None:
            if title in tables:
                raise CaseError(f"{tables[title].source} and {table.source} both hold the {title}; keep one")
            tables[title] = table
    if missing := [title for title in ("buses", "generators", "branches") if title not in tables]:
        kind = "file" if path.is_dir() else "sheet"
        has = ", ".join(list(found)[:12]) or "no tables"
        raise CaseError(f"{path.name} has no {kind} with the {', '.join(missing)}, named so; it has {has}")
    _warn_of_strays(path, (name for name in found if not titles[name]), tables)
    return tables


def _header_test(name: str) -> HeaderTest | None:
    if (title := title_of(name)) is None:
        return None
    return lambda keys: sum(identify(title, key) is not None for key in keys[:200]) >= 2


def _warn_of_strays(path: Path, names: Iterable[str], tables: dict[str, Table]) -> None:
    """Other files and sheets are the user's own business, unless they look like part of the grid."""
    parts = [title for title in LAYOUTS if title not in tables] + ["loads", "lines", "transformers", "shunts"]
    strays = [
        name
        for name in names
        if difflib.get_close_matches(header_key(stem_of(Path(name))), parts, cutoff=0.8)
    ]
    if strays:
        message = f"{path.name}: {', '.join(strays)} left out; the tables of a case are {', '.join(LAYOUTS)}"
        warnings.warn(message, LmpWarning, stacklevel=2)
