"""The tables of one run of intervals, as plain columns and as Parquet files.

Every table starts with ``interval``, the position in the loads from 0. A file also has ``interval_start``,
the label of that interval, so that it makes sense on its own.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from lmpcore._extras import require
from lmpcore.formats.files import replacing

Columns = dict[str, Any]
Part = dict[str, Columns]

OK, INFEASIBLE, NOT_CONVERGED, BAD_INPUT, ERROR, PENDING = (
    "ok", "infeasible", "not converged", "bad input", "error", "pending",
)  # fmt: skip

_COMPONENTS = ("energy", "congestion", "voltage", "loss")
PRICES = ("lmp", *_COMPONENTS, "rlmp", *(f"rlmp_{name}" for name in _COMPONENTS), "vm")

# The columns after ``interval``, with their types. The status is stored last: it marks a run as finished.
TABLES: dict[str, dict[str, type]] = {
    "prices": {"bus": int} | dict.fromkeys(PRICES, float),
    "dispatch": {"generator": int, "bus": int, "p": float, "q": float, "marginal": bool},
    "constraints": {
        "constraint": str, "kind": str, "element": int, "contingency": float, "limit": float, "value": float,
        "shadow_price": float, "violation": float, "unit": str,
    },
    "status": {"status": str, "reason": str, "cost": float, "iterations": int, "solver": str},
}  # fmt: skip
_DTYPES: dict[type, Any] = {int: np.int64, float: np.float64, bool: np.bool_, str: object}


def stacked(table: str, pieces: list[Columns]) -> Columns:
    """Pieces of a table one below the other. With no pieces, its columns are empty but keep their types."""
    columns = {}
    for name, kind in ({"interval": int} | TABLES[table]).items():
        cells = [np.asarray(piece[name], _DTYPES[kind]) for piece in pieces]
        columns[name] = np.concatenate([np.zeros(0, _DTYPES[kind]), *cells])
    return columns


def arrow(module: str = "pyarrow") -> Any:
    return require(module, "parquet", "A simulation's folder or export")


def parquet_bytes(columns: Columns) -> bytes:
    pa = arrow()
    table = pa.table(
        {
            name: pa.array(cells, pa.string() if cells.dtype == object else None, from_pandas=False)
            for name, cells in columns.items()
        }
    )
    floats = [name for name, cells in columns.items() if cells.dtype == np.float64]
    sink = pa.BufferOutputStream()
    arrow("pyarrow.parquet").write_table(
        table,
        sink,
        compression="zstd",
        write_page_checksum=True,
        use_dictionary=[name for name in columns if name not in floats],
        use_byte_stream_split=floats,
        write_statistics=[name for name in columns if name.startswith("interval")],
    )
    return sink.getvalue().to_pybytes()


def encoded(part: Part, first: int, labels: Any) -> dict[str, bytes]:
    """Each table as a file. ``labels`` are those of the run's intervals, which start at ``first``."""
    return {
        table: parquet_bytes(
            {"interval": columns["interval"], "interval_start": labels.take(columns["interval"] - first)}
            | columns
        )
        for table, columns in part.items()
    }


def part_path(folder: Path, table: str, first: int) -> Path:
    return folder / table / f"{first:09d}.parquet"


def write_file(path: Path, content: bytes) -> None:
    """All of it or nothing, and on the disk before it takes its name."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_part(folder: Path, first: int, files: dict[str, bytes]) -> None:
    for table in TABLES:
        write_file(part_path(folder, table, first), files[table])
