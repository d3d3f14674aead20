"""The tables of one run of intervals as Parquet files, each stamped with what it was made from.

Every table starts with ``interval``, the position in the loads from 0. A file also has ``interval_start``,
the label of that interval, so that it makes sense on its own.
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lmpcore._extras import require
from lmpcore.errors import CaseError
from lmpcore.formats.files import replacing

Columns = dict[str, Any]
Part = dict[str, Columns]
Writer = Callable[[Any], None]  # It writes a file's content to a stream.

MANIFEST = "simulation.json"
_STAMP = b"lmpcore"
_CHUNK = 2**15  # numbers of a column of lists
_SAMPLE = 8192  # as many floats as LZ4 looks back over
_AGAIN = "run the simulation again, which replaces it"


def arrow(module: str = "pyarrow") -> Any:
    return require(module, "parquet", "A simulation's folder or export")


@cache
def own_version() -> str:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version("lmpcore")
    return "unknown"


def stamp(digest: str, name: str) -> dict[str, str]:
    """What marks a file as the one of this ``name`` in the folder of the inputs with this ``digest``."""
    return {"inputs": digest, "file": name}


def part_name(table: str, first: int) -> str:
    return f"{table}/{first:09d}.parquet"


def in_memory(write: Writer) -> Any:
    """The file as an Arrow buffer."""
    write(sink := arrow().BufferOutputStream())
    return sink.getvalue()


def write_parquet(
    sink: Any, columns: Columns, mark: dict[str, str], rows_in_group: int | None = None
) -> None:
    """A column is an array, a list of arrays of numbers that follow each other, or `Lists`.

    A column that cannot have gaps is quicker to write.
    """
    pa = arrow()
    arrays = {name: _arrow_array(cells) for name, cells in columns.items()}
    fields, paths, encodings, codecs = [], {}, {}, {}
    for name, array in arrays.items():
        is_list = pa.types.is_list(array.type)
        kind, paths[name] = (array.type.value_type, f"{name}.list.element") if is_list else (array.type, name)
        is_float, is_whole = (
            pa.types.is_floating(kind),
            pa.types.is_integer(kind) or pa.types.is_timestamp(kind),
        )
        is_noise = (is_float or (is_whole and is_list)) and _seldom_repeats(array)
        codecs[paths[name]] = "none" if is_noise else "lz4"
        if is_float:
            encodings[paths[name]] = "PLAIN" if is_noise else "BYTE_STREAM_SPLIT"
        elif is_whole:
            is_plain = is_list or name.startswith("interval")
            encodings[paths[name]] = "PLAIN" if is_plain else "DELTA_BINARY_PACKED"
        first = columns[name][0] if isinstance(columns[name], list) else columns[name]
        has_no_gaps = isinstance(first, np.ndarray) and first.dtype.kind in "fib"
        fields.append(pa.field(name, array.type, nullable=not has_no_gaps))
    schema = pa.schema(fields, {_STAMP: json.dumps(mark | {"lmpcore": own_version()})})
    arrow("pyarrow.parquet").write_table(
        pa.Table.from_arrays(list(arrays.values()), schema=schema),
        sink,
        row_group_size=rows_in_group,
        compression=codecs,
        data_page_size=2**18,
        write_page_checksum=True,
        use_dictionary=[path for path in paths.values() if path not in encodings],
        column_encoding=encodings,
        write_statistics=[name for name in columns if name.startswith("interval")],
        write_batch_size=2**16,
    )


def _seldom_repeats(array: Any) -> bool:
    """Whether most of a long column's first numbers differ. Those hardly compress."""
    values = array.chunk(0).values if arrow().types.is_list(array.type) else array
    return len(values) >= _SAMPLE and 2 * len(np.unique(np.asarray(values[:_SAMPLE]))) > _SAMPLE


class Lists:
    """A column with an array in each row: row k is ``values[offsets[k] : offsets[k + 1]]``."""

    def __init__(self, values: Any, offsets: Any) -> None:
        self.values, self.offsets = values, offsets

    @classmethod
    def of(cls, rows: Sequence[Any], dtype: Any) -> Lists:
        values = np.concatenate([np.zeros(0, dtype), *rows], dtype=dtype)
        return cls(values, np.cumsum([0, *map(len, rows)]))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> Any:
        return self.values[self.offsets[row] : self.offsets[row + 1]]


def _arrow_array(cells: Any) -> Any:
    pa = arrow()
    if isinstance(cells, Lists):
        whole = pa.ListArray.from_arrays(pa.array(cells.offsets, pa.int32()), pa.array(cells.values))
        # Parquet goes over each chunk several times, so those are made to fit in the processor's cache.
        rows = max(1, _CHUNK * len(cells) // max(len(cells.values), 1))
        return pa.chunked_array([whole[at : at + rows] for at in range(0, max(len(cells), 1), rows)])
    if isinstance(cells, pa.Array):
        return cells
    if isinstance(cells, list):
        return pa.chunked_array(cells, pa.from_numpy_dtype(cells[0].dtype))
    return pa.array(cells, pa.string() if cells.dtype == object else None, from_pandas=False)


def plain(column: Any) -> Any:
    """An Arrow column as an array, or as `Lists`."""
    if not arrow().types.is_list(column.type):
        return column.to_numpy()
    whole = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return Lists(whole.values.to_numpy(zero_copy_only=False), whole.offsets.to_numpy())


def read_file(
    path: Path, marks: Sequence[dict[str, str] | None], columns: Sequence[str] | None, groups: Any = None
) -> Any:
    """An Arrow table, if the file is whole and has one of these ``marks``. None stands for no mark."""
    parquet = arrow("pyarrow.parquet")
    try:
        with parquet.ParquetFile(path, page_checksum_verification=True) as file:
            found = (file.metadata.metadata or {}).get(_STAMP)
            mark = found and {name: json.loads(found)[name] for name in ("inputs", "file")}
            if mark in marks:
                table = file.read(columns) if groups is None else file.read_row_groups(groups, columns)
                if missing := set(columns or ()) - set(table.column_names):
                    raise ValueError(f"it has no column {min(missing)}")
                if groups is None and len(table) != file.metadata.num_rows:
                    raise ValueError("rows are missing")
                return table
    except MemoryError:
        raise
    except (OSError, ValueError, LookupError, TypeError, arrow().ArrowException) as error:
        raise CaseError(f"{path} is missing or damaged ({str(error).strip()}); {_AGAIN}") from None
    raise CaseError(
        f"{path} belongs to another simulation, or to other intervals. If the folder was made anew since it "
        f"was opened, open it again; if not, {_AGAIN}"
    )


def writers(part: Part, first: int, labels: Any, digest: str) -> dict[str, Writer]:
    """Each table as a file, by its name. ``labels`` are those of the intervals from ``first`` on."""
    files: dict[str, Writer] = {}
    labels = _arrow_array(labels)
    for table, columns in part.items():
        name, starts = part_name(table, first), labels.take(columns["interval"] - first)
        leading = {"interval": columns["interval"], "interval_start": starts}
        files[name] = partial(write_parquet, columns=leading | columns, mark=stamp(digest, name))
    return files


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """All of it or nothing, and on the disk before it takes its name."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def write_file(path: Path, content: bytes | Writer) -> None:
    with writing(path) as file:
        if callable(content):
            content(file)
        else:
            file.write(content)
