"""A simulation's folder: a manifest, the list of intervals, and a Parquet file per table and run."""

from __future__ import annotations

import json
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lmpcore.errors import CaseError
from lmpcore.studies.simulation import parts
from lmpcore.studies.simulation.labels import Labels
from lmpcore.studies.simulation.parts import Columns

FORMAT, VERSION = "lmpcore simulation", 1
_MANIFEST, _INTERVALS = "simulation.json", "intervals.parquet"
_FIELDS = {"case": str, "intervals": int, "run_length": int, "buses": list, "inputs": dict}
# What `replacing` leaves behind when it is killed.
_SCRATCH = re.compile(r"\.[0-9a-f]{12}\.(parquet|json)")


class Folder:
    """A folder that has a manifest. A run is known by the position of its first interval."""

    def __init__(self, path: Path) -> None:
        self.path, self.manifest = path, _read_manifest(path)
        self.count, self.run_length = self.manifest["intervals"], self.manifest["run_length"]

    def finished(self) -> list[int]:
        firsts = range(0, self.count, self.run_length)
        return [first for first in firsts if parts.part_path(self.path, "status", first).is_file()]

    def is_whole(self, first: int) -> bool:
        """Whether each file of a run is there, and has not been cut off."""
        try:
            for table in parts.TABLES:
                parts.arrow("pyarrow.parquet").read_metadata(parts.part_path(self.path, table, first))
        except (OSError, ValueError):
            return False
        return True

    def read(self, table: str, first: int, columns: Sequence[str]) -> Columns:
        stored = self._table(parts.part_path(self.path, table, first), columns)
        return {name: stored[name].to_numpy() for name in columns}

    def labels(self) -> Labels:
        stored = self._table(self.path / _INTERVALS, None)
        values = pd.Index(stored["interval_start"].to_pandas()).rename(self.manifest.get("index_name"))
        return Labels(
            values, stored["utc_offset"].to_numpy() if "utc_offset" in stored.column_names else None
        )

    def _table(self, path: Path, columns: Sequence[str] | None) -> Any:
        parquet = parts.arrow("pyarrow.parquet")
        try:
            with parquet.ParquetFile(path, page_checksum_verification=True) as file:
                return file.read(columns)
        except (OSError, ValueError) as error:
            raise CaseError(
                f"{path} is missing or damaged ({error}); delete it and run the simulation again"
            ) from None


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((path / _MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise CaseError(
            f"{path} holds no simulation, as it has no {_MANIFEST}; give the folder of one"
        ) from None
    except OSError as error:
        raise CaseError(f"cannot read {path / _MANIFEST}: {error.strerror}") from None
    except ValueError:
        manifest = None
    if isinstance(manifest, dict) and manifest.get("format") == FORMAT:
        if manifest.get("version") != VERSION:
            raise CaseError(
                f"{path} is in version {manifest.get('version')} of the folder format, and this "
                f"lmpcore knows version {VERSION}; use a newer lmpcore"
            )
        if (
            all(isinstance(manifest.get(name), kind) for name, kind in _FIELDS.items())
            and manifest["run_length"] > 0
        ):
            return manifest
    raise CaseError(
        f"{path / _MANIFEST} is damaged or was not written by lmpcore; simulate into another folder"
    )


@contextmanager
def claimed(path: Path, facts: dict[str, Any], labels: Labels) -> Iterator[Folder]:
    """A new folder, or the one that these inputs began, for this process alone to write to."""
    parts.arrow("pyarrow.parquet")
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise CaseError(f"cannot make the folder {path}: {cause}; choose another place") from None
    with _locked(path):
        if not (path / _MANIFEST).exists():
            _begin(path, facts, labels)
        folder = Folder(path)
        _require_same_inputs(folder, facts["inputs"])
        for place in (path, *(path / table for table in parts.TABLES)):
            for scratch in place.glob(".*"):
                if _SCRATCH.fullmatch(scratch.name):
                    scratch.unlink(missing_ok=True)
        try:
            folder.labels()
        except CaseError:
            columns = {"interval": np.arange(folder.count), "interval_start": labels.values}
            offsets = {} if labels.offsets is None else {"utc_offset": labels.offsets}
            parts.write_file(path / _INTERVALS, parts.parquet_bytes(columns | offsets))
        yield folder


def _begin(path: Path, facts: dict[str, Any], labels: Labels) -> None:
    if others := sorted(each.name for each in path.iterdir() if not each.name.startswith(".")):
        raise CaseError(
            f"{path} holds other files, such as {others[0]}, and no simulation; give a new or empty folder"
        )
    manifest = {"format": FORMAT, "version": VERSION, "index_name": labels.values.name} | facts
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in manifest.items())
    parts.write_file(path / _MANIFEST, f"{{\n{lines}\n}}\n".encode())


def _require_same_inputs(folder: Folder, inputs: dict[str, str]) -> None:
    stored = folder.manifest["inputs"]
    changed = [name for name in stored | inputs if stored.get(name) != inputs.get(name)]
    if changed:
        # Loads are spread by the case, and a model brings its own defaults: name the cause alone.
        causes = [name for name in changed if name in ("case", "model")] or changed
        raise CaseError(
            f"{folder.path} was made from other inputs (what differs: {', '.join(causes)}) and is left as it "
            "is; give another folder, or delete this one to start again"
        )


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system drops this lock when the process ends. Where it has no such lock, there is none."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        with suppress(OSError):
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise CaseError(f"another simulation is writing to {path}; wait for it, or stop it") from None
        yield
    finally:
        os.close(descriptor)
