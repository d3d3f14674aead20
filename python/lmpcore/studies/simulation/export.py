"""Tables as CSV or Parquet. Prices take the long form of gridstatus, with the voltage component added."""

from __future__ import annotations

import gzip
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from lmpcore.formats.files import replacing
from lmpcore.formats.tabular.writing import guarded
from lmpcore.studies.simulation.labels import Labels, kind_of
from lmpcore.studies.simulation.parts import Columns, arrow

COLUMNS = {"LMP": "lmp", "Energy": "energy", "Congestion": "congestion", "Loss": "loss", "Voltage": "voltage"}


def long_form(block: Columns, labels: pd.Index) -> Columns:
    places = {"Interval Start": labels.take(block["interval"]).rename(None), "Location": block["bus"]}
    return places | {title: block[name] for title, name in COLUMNS.items()}


def write_prices(path: Path, blocks: Iterator[Columns], labels: Labels) -> None:
    shown = labels.values if _is_parquet(path) else _as_text(labels)
    _write(path, (long_form(block, shown) for block in blocks), quoted=kind_of(labels.values) == "text")


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    """The index comes first. A column under two headings has both in its name."""
    index = frame.index
    columns = {name or "interval": index.get_level_values(at) for at, name in enumerate(index.names)}
    for name, values in frame.items():
        columns[" ".join(map(str, name)) if isinstance(name, tuple) else str(name)] = pd.Index(values)
    for name, cells in columns.items():
        if cells.dtype.kind not in "fiub" + "M" * _is_parquet(path):
            texts = ["" if pd.isna(cell) else str(cell) for cell in cells]
            columns[name] = pd.Index(texts if _is_parquet(path) else list(map(guarded, texts)), dtype=object)
    named = {str(name) if _is_parquet(path) else guarded(str(name)): cells for name, cells in columns.items()}
    _write(path, iter([named]), quoted=True)


def _is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet"


def _write(path: Path, blocks: Iterator[Columns], *, quoted: bool) -> None:
    pa, zipped = arrow(), path.suffix.lower() == ".gz"
    tables = (
        pa.table({title: pa.array(cells, from_pandas=True) for title, cells in each.items()})
        for each in blocks
    )
    head = next(tables)
    with (
        replacing(path) as scratch,
        gzip.open(scratch, "wb", compresslevel=1) if zipped else scratch.open("wb") as file,
    ):
        if _is_parquet(path):
            writer = arrow("pyarrow.parquet").ParquetWriter(file, head.schema, compression="zstd")
        else:
            writer = _csv_writer(file, head.schema, quoted=quoted)
        with writer:
            for table in itertools.chain([head], tables):
                writer.write_table(table)


def _csv_writer(file: Any, schema: Any, *, quoted: bool) -> Any:
    """Arrow's, because a year of a large grid has tens of millions of rows."""
    csv = arrow("pyarrow.csv")
    plain = all(name.replace(" ", "_").isidentifier() for name in schema.names)
    if plain:  # Arrow would quote them.
        file.write(",".join(schema.names).encode() + b"\n")
    options = csv.WriteOptions(include_header=not plain, quoting_style="needed" if quoted else "none")
    return csv.CSVWriter(file, schema, write_options=options)


def _as_text(labels: Labels) -> pd.Index:
    cells = labels.as_written()
    shown = list(map(guarded, cells)) if kind_of(labels.values) == "text" else cells
    return pd.Index(shown, dtype=object)
