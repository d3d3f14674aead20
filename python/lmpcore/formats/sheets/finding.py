"""Find a case's tables in a folder or a workbook."""

from __future__ import annotations

import difflib
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lmpcore.case.market_data import TITLES as MARKET
from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats import limits
from lmpcore.formats.files import stem_of, suffix_of
from lmpcore.formats.sheets.columns import header_test
from lmpcore.formats.sheets.layout import CASE_TABLES
from lmpcore.formats.tabular import Table, header_key, read_table, read_workbook
from lmpcore.formats.tabular.table import HeaderTest

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_KNOWN = f"the tables of a case are {', '.join(CASE_TABLES)}"
_TITLES = {title: title for title in CASE_TABLES} | {
    "bus": "buses",
    "generator": "generators",
    "gen": "generators",
    "branch": "branches",
    "offer": "offers",
    "dc_line": "dc_lines",
    "dcline": "dc_lines",
    "dclines": "dc_lines",
    "interface": "interfaces",
    "reserve": "reserves",
    "reserve_offer": "reserve_offers",
    "reserveoffers": "reserve_offers",
    "budget": "budgets",
}


def title_of(name: str) -> str | None:
    """The table that a sheet or a file's stem of this name holds."""
    return _TITLES.get(header_key(name))


def table_files(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if suffix_of(file) in _SUFFIXES and file.is_file())
    return sorted(file for file in files if not file.name.startswith((".", "~$")))


def find_tables(path: Path) -> dict[str, Table]:
    """The tables of a whole case, by title."""
    tables, names = _tables_in(path, whole=True)
    if missing := [title for title in ("buses", "generators", "branches") if title not in tables]:
        kind = "file" if path.is_dir() else "sheet"
        has = ", ".join(list(names)[:12]) or "no tables"
        raise CaseError(f"{path.name} has no {kind} with the {', '.join(missing)}, named so; it has {has}")
    _warn_of_strays(path, (name for name, title in names.items() if not title), tables)
    return tables


def overlay_tables(source: Any) -> dict[str, Table]:
    """The tables to lay over a case, by title."""
    if isinstance(source, Mapping):
        tables: dict[str, Table] = {}
        for name, table in source.items():
            if (title := title_of(str(name))) is None:
                close = difflib.get_close_matches(header_key(str(name)), CASE_TABLES, n=1)
                raise CaseError(
                    f"there is no table {name!r}; {f'did you mean {close[0]}?' if close else _KNOWN}"
                )
            _add(tables, title, read_table(table, is_header=header_test(title), name=f"the table {title}"))
        return tables
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        raise CaseError(
            f"cannot take tables from {source if isinstance(source, str) else type(source).__name__!r}; "
            "give a folder, a workbook, or a dict such as {'storage': DataFrame}"
        )
    path = Path(os.path.expanduser(source))
    try:
        if not path.exists():
            raise CaseError(f"there is no folder or file {path}; give the tables' folder or workbook")
        is_book = path.is_dir() or suffix_of(path) in (".xlsx", ".xlsm")
        tables, names = _tables_in(path, whole=False) if is_book else ({}, {})
        if not tables and path.is_file() and title_of(stem_of(path)):
            return overlay_tables({stem_of(path): path})
    except OSError as error:
        raise CaseError(f"cannot read {path}: {error.strerror or error}") from None
    if not tables:
        raise CaseError(f"{path.name} holds no table under a known name; {_KNOWN}")
    _warn_of_strays(path, (name for name, title in names.items() if not title), tables)
    return tables


def is_foreign(title: str, table: Table) -> bool:
    """A table of the user's own under the name of one of the market's, which version 1 did not read."""
    return title in MARKET and not header_test(title)(table.keys)


def _tables_in(path: Path, *, whole: bool) -> tuple[dict[str, Table], dict[str, str | None]]:
    """The tables by title, and the title of each file or sheet that is one of them."""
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
            if whole and is_foreign(title, table):
                message = f"{table.source} is left out, as it does not have the columns of {title}"
                warnings.warn(message, LmpWarning, stacklevel=2)
            else:
                _add(tables, title, table)
    return tables, titles


def _add(tables: dict[str, Table], title: str, table: Table) -> None:
    if title in tables:
        raise CaseError(f"{tables[title].source} and {table.source} both hold the {title}; keep one")
    table.drop_empty_rows()
    tables[title] = table


def _header_test(name: str) -> HeaderTest | None:
    return header_test(title) if (title := title_of(name)) else None


def _warn_of_strays(path: Path, names: Iterable[str], tables: dict[str, Table]) -> None:
    """Other files and sheets are the user's own business, unless they look like part of the grid."""
    parts = [title for title in CASE_TABLES if title not in tables]
    parts += ["loads", "lines", "transformers", "shunts", "batteries", "stores", "storage_units", "ramps"]
    strays = [
        name
        for name in names
        if difflib.get_close_matches(header_key(stem_of(Path(name))), parts, cutoff=0.8)
    ]
    if strays:
        warnings.warn(f"{path.name}: {', '.join(strays)} left out; {_KNOWN}", LmpWarning, stacklevel=2)
