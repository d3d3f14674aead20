"""A result as JSON, an Excel workbook or CSV."""

from __future__ import annotations

import json
import math
import os
import re
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from lmpcore.errors import CaseError
from lmpcore.formats.files import replacing
from lmpcore.formats.tabular import write_csv, write_workbook
from lmpcore.pricing.tables import Columns

FORMAT, VERSION = "lmpcore result", 1

# Every result has these tables. The summary lists any others, under this name.
_ALWAYS, _MORE = ("summary", "buses", "generators", "branches", "dc_lines", "constraints"), "more_tables"

KINDS = {".csv": "csv", ".json": "json", ".xlsx": "xlsx", "": "folder"}


class Export(NamedTuple):
    """``facts`` are plain Python values, and ``tables`` have their index as their first column."""

    facts: dict[str, Any]
    tables: dict[str, Columns]

    def _head(self) -> dict[str, Any]:
        more = [name for name in self.tables if name not in _ALWAYS]
        return {"format": FORMAT, "version": VERSION} | self.facts | ({_MORE: more} if more else {})

    def summary(self) -> Columns:
        """The facts as a table, with a row for each entry of a list or a dict."""
        rows: list[tuple[str, Any]] = []
        for name, value in self._head().items():
            if isinstance(value, dict):
                rows += [(f"{name}.{key}", entry) for key, entry in value.items()]
            else:
                rows += [(name, entry) for entry in (value if isinstance(value, list) else [value])]
        return {"name": [name for name, _ in rows], "value": [value for _, value in rows]}

    def dump_json(self, stream: TextIO) -> None:
        """One record on each line."""
        entries = [
            f"{json.dumps(name)}: {json.dumps(value, allow_nan=False)}"
            for name, value in self._head().items()
        ]
        for name, columns in self.tables.items():
            rows = zip(*map(_json_cells, columns.values()), strict=True)
            records = ",".join("\n  " + json.dumps(dict(zip(columns, row, strict=True))) for row in rows)
            entries.append(f'"{name}": [{records}\n ]' if records else f'"{name}": []')
        stream.write("{\n " + ",\n ".join(entries) + "\n}\n")

    def write(self, path: Path, kind: str) -> None:
        if kind == "csv":
            write_csv(path, self.tables["buses"])
        elif kind == "json":
            with replacing(path) as scratch, scratch.open("w", encoding="utf-8") as file:
                self.dump_json(file)
        elif kind == "xlsx":
            write_workbook(path, {"summary": self.summary()} | self.tables)
        else:
            self._write_folder(path)

    def _write_folder(self, folder: Path) -> None:
        """A case's own tables have the same names, and must not be lost. An earlier result's all go."""
        tables, earlier = {"summary": self.summary()} | self.tables, _earlier_tables(folder)
        for name in tables:
            if name not in earlier and (file := folder / f"{name}.csv").exists():
                raise CaseError(f"{file} is not part of an earlier result; choose another folder")
        for name in earlier - tables.keys():
            (folder / f"{name}.csv").unlink(missing_ok=True)
        for name, columns in tables.items():
            write_csv(folder / f"{name}.csv", columns)


def _earlier_tables(folder: Path) -> set[str]:
    summary = folder / "summary.csv"
    text = summary.read_text(encoding="utf-8", errors="replace") if summary.is_file() else ""
    return {*_ALWAYS, *re.findall(rf"^{_MORE},([a-z]+)$", text, re.M)} if FORMAT in text[:64] else set()


def target(path: Any) -> tuple[Path, str]:
    """A path to write a result to, and the kind of file that it implies."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise CaseError(f"the path is {path!r}; give a file or folder name")
    path = Path(os.path.expanduser(path))
    kind = "folder" if os.path.isdir(path) else KINDS.get(path.suffix.lower())
    if kind is None:
        raise CaseError(
            f"cannot write a result as {path.name}; end the name in .csv, .json or .xlsx, or give a folder"
        )
    return path, kind


def whole_numbers(values: np.ndarray) -> list[int | None]:
    return [None if math.isnan(value) else int(value) for value in values.tolist()]


def plain_number(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json_cells(column: Any) -> list[Any]:
    return [plain_number(cell) for cell in (column.tolist() if isinstance(column, np.ndarray) else column)]
