"""Prices in the long form that users of gridstatus know, with the voltage component added."""

from __future__ import annotations

import gzip
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from lmpcore.errors import CaseError
from lmpcore.formats.files import replacing
from lmpcore.formats.tabular.writing import guarded
from lmpcore.studies.simulation.labels import Labels, kind_of
from lmpcore.studies.simulation.parts import Columns, arrow

COLUMNS = {"LMP": "lmp", "Energy": "energy", "Congestion": "congestion", "Loss": "loss", "Voltage": "voltage"}


def long_form(block: Columns, labels: pd.Index) -> Columns:
    places = {"Interval Start": labels.take(block["interval"]).rename(None), "Location": block["bus"]}
    return places | {title: block[name] for title, name in COLUMNS.items()}


def write(path: Path, blocks: Iterator[Columns], labels: Labels) -> None:
    name = path.name.lower()
    if not name.endswith((".csv", ".csv.gz", ".parquet")):
        raise CaseError(
            f"cannot tell a format from the name {path.name!r}; end it in .csv, .csv.gz or .parquet"
        )
    shown = labels.values if name.endswith(".parquet") else _as_text(labels)
    pa = arrow()
    tables = (
        pa.table(
            {title: pa.array(cells, from_pandas=True) for title, cells in long_form(block, shown).items()}
        )
        for block in blocks
    )
    head = next(tables)
    with (
        replacing(path) as scratch,
        gzip.open(scratch, "wb", compresslevel=1) if name.endswith(".gz") else scratch.open("wb") as file,
    ):
        if name.endswith(".parquet"):
            writer = arrow("pyarrow.parquet").ParquetWriter(file, head.schema, compression="zstd")
        else:
            writer = _csv_writer(file, head.schema, quoted=kind_of(labels.values) == "text")
        with writer:
            for table in itertools.chain([head], tables):
                writer.write_table(table)


def _csv_writer(file: Any, schema: Any, *, quoted: bool) -> Any:
    """Arrow's, because a year of a large grid has tens of millions of rows."""
    csv = arrow("pyarrow.csv")
    file.write(",".join(schema.names).encode() + b"\n")
    options = csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
    return csv.CSVWriter(file, schema, write_options=options)


def _as_text(labels: Labels) -> pd.Index:
    cells = labels.as_written()
    shown = list(map(guarded, cells)) if kind_of(labels.values) == "text" else cells
    return pd.Index(shown, dtype=object)
