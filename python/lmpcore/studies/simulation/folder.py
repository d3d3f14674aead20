"""A simulation's folder: a manifest, the list of intervals, the inputs, and a file per table and run."""

from __future__ import annotations

import hashlib
import json
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pandas as pd

from lmpcore.errors import CaseError, LmpWarning
from lmpcore.studies.simulation import parts, stored_inputs
from lmpcore.studies.simulation.fingerprint import fingerprints
from lmpcore.studies.simulation.labels import Labels
from lmpcore.studies.simulation.parts import MANIFEST, Columns
from lmpcore.studies.simulation.study import Study
from lmpcore.studies.simulation.tables import VERSION_1, Layout, layout_for
from lmpcore.studies.simulation.timeline import Timeline, interval_hours

FORMAT, VERSION = "lmpcore simulation", 2
_INTERVALS, _LOCK = "intervals.parquet", ".lock"
_COMMON = {"case": str, "model": str, "intervals": int, "buses": list, "inputs": dict}
_FIELDS = {1: _COMMON | {"run_length": int}, 2: _COMMON | {"lmpcore": str, "runs": list, "tables": dict}}
_COUPLING = ("horizons", "restarts")
# What `replacing` leaves behind when it is killed.
_SCRATCH = re.compile(r"\.[0-9a-f]{12}\.(parquet|json|mat)")


class Folder:
    """A folder that has a manifest. A run is known by the position of its first interval."""

    def __init__(self, path: Path) -> None:
        self.path, self.manifest = path, _read_manifest(path)
        self.digest, self.version = _digest(self.manifest), self.manifest["version"]
        self.name, self.model = self.manifest["case"], self.manifest["model"]
        self.buses = np.array(self.manifest["buses"])
        self.layout: Layout = self.manifest["tables"] if self.version > 1 else VERSION_1

    @cached_property
    def timeline(self) -> Timeline:
        stored = self._table(_INTERVALS, None)
        values = pd.Index(stored["interval_start"].to_pandas()).rename(self.manifest.get("index_name"))
        offsets, hours = (
            stored[name].to_numpy() if name in stored.column_names else None
            for name in ("utc_offset", "hours")
        )
        labels = Labels(values, offsets)
        runs = (
            self.manifest["runs"] if self.version > 1 else range(0, len(values), self.manifest["run_length"])
        )
        coupling = (np.array(self.manifest[name]) for name in _COUPLING if name in self.manifest)
        return Timeline(labels, interval_hours(labels) if hours is None else hours, np.array(runs), *coupling)

    @cached_property
    def study(self) -> Study:
        return stored_inputs.read_inputs(self.path, self.digest, self.timeline)

    def finished(self) -> list[int]:
        return [
            first for first in self.timeline.rows if (self.path / parts.part_name("status", first)).is_file()
        ]

    def read(self, table: str, first: int, columns: Sequence[str]) -> Columns:
        stored = self._table(parts.part_name(table, first), columns)
        return {name: parts.plain(stored[name]) for name in columns}

    def is_whole(self, first: int) -> bool:
        """Whether each file of a run is there, is this simulation's, and reads to its end."""
        try:
            for table in self.layout:
                self._table(parts.part_name(table, first), None)
        except CaseError:
            return False
        return True

    def forget(self, first: int) -> None:
        """Mark a run as not finished."""
        try:
            (self.path / parts.part_name("status", first)).unlink(missing_ok=True)
        except OSError as error:
            raise CaseError(f"cannot write to {self.path}: {error.strerror}") from None

    def owns(self, path: Path) -> bool:
        """Whether a path is that of one of the simulation's files, or lies among them."""
        path, own = path.resolve(), self.path.resolve()
        places = [own / name for name in (*self.layout, stored_inputs.PLACE)]
        return path in (own / _INTERVALS, own / MANIFEST) or path.parent in places

    def _table(self, name: str, columns: Sequence[str] | None) -> Any:
        mark = parts.stamp(self.digest, name)
        if self.version > 1:
            return parts.read_file(self.path / name, [mark], columns)
        # Files of lmpcore 0.1.0 have no mark, so the manifest has to vouch for them.
        require_unchanged(self.path, self.digest)
        return parts.read_file(self.path / name, [mark, None], columns)


def _digest(manifest: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest["inputs"], sort_keys=True).encode()).hexdigest()


def require_unchanged(path: Path, digest: str) -> None:
    with suppress(CaseError):
        if _digest(_read_manifest(path)) == digest:
            return
    raise CaseError(
        f"{path} was deleted, moved or taken over by another simulation while it was in use; "
        "give each simulation a folder of its own"
    )


def write_part(path: Path, digest: str, files: Mapping[str, bytes | parts.Writer]) -> None:
    """The status comes last: it marks the run as finished."""
    for name in sorted(files, key=lambda name: name.startswith("status")):
        require_unchanged(path, digest)
        parts.write_file(path / name, files[name])


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((path / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise CaseError(
            f"{path} holds no simulation, as it has no {MANIFEST}; give the folder of one"
        ) from None
    except OSError as error:
        raise CaseError(f"cannot read {path / MANIFEST}: {error.strerror}") from None
    except ValueError:
        manifest = None
    if isinstance(manifest, dict) and manifest.get("format") == FORMAT:
        if manifest.get("version") not in list(_FIELDS):
            raise CaseError(
                f"{path} is in version {manifest.get('version')} of the folder format, and this "
                f"lmpcore knows versions up to {VERSION}; use a newer lmpcore"
            )
        fields = _FIELDS[manifest["version"]].items()
        if all(isinstance(manifest.get(name), kind) for name, kind in fields) and _has_runs(manifest):
            return manifest
    raise CaseError(
        f"{path / MANIFEST} is damaged or was not written by lmpcore; simulate into another folder"
    )


def _has_runs(manifest: dict[str, Any]) -> bool:
    if manifest["version"] == 1:
        return manifest["run_length"] > 0
    ends = [*manifest["runs"], manifest["intervals"]]
    return all(type(each) is int for each in ends) and ends[0] == 0 and ends == sorted(set(ends))


@contextmanager
def claimed(path: Path, study: Study) -> Iterator[Folder]:
    """A new folder, or the one that these inputs began, for this process alone to write to."""
    parts.arrow("pyarrow.parquet")
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise CaseError(f"cannot make the folder {path}: {cause}; choose another place") from None
    inputs = fingerprints(study)
    with _locked(path):
        if not (path / MANIFEST).exists():
            _begin(path, study, inputs)
        folder = Folder(path)
        _require_same_inputs(folder, inputs)
        for place in (path, *(path / name for name in (*folder.layout, stored_inputs.PLACE))):
            for scratch in place.glob(".*"):
                if _SCRATCH.fullmatch(scratch.name):
                    scratch.unlink(missing_ok=True)
        _complete(folder, study)
        yield folder


def _begin(path: Path, study: Study, inputs: dict[str, str]) -> None:
    if others := sorted(each.name for each in path.iterdir() if not each.name.startswith(".")):
        raise CaseError(
            f"{path} holds other files, such as {others[0]}, and no simulation; give a new or empty folder"
        )
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "lmpcore": parts.own_version(),
        "case": study.data.name,
        "model": study.options.model,
        "index_name": study.timeline.labels.values.name,
        "intervals": len(study.timeline),
        "inputs": inputs,
        "tables": layout_for(study),
        "runs": study.timeline.runs.tolist(),
        **{name: each.tolist() for name in _COUPLING if (each := getattr(study.timeline, name)) is not None},
        "buses": study.data.bus_labels.tolist(),
    }
    parts.write_file(path / MANIFEST, stored_inputs.json_lines(manifest))


def _complete(folder: Folder, study: Study) -> None:
    """Write the intervals and the inputs, unless they are there and whole."""
    try:
        timeline = folder.timeline
    except CaseError:
        (labels, offsets), hours = study.timeline.labels, study.timeline.hours
        columns = {"interval": np.arange(len(hours)), "interval_start": labels, "hours": hours}
        columns |= {} if offsets is None else {"utc_offset": offsets}
        with parts.writing(folder.path / _INTERVALS) as file:
            parts.write_parquet(file, columns, parts.stamp(folder.digest, _INTERVALS))
        timeline = folder.timeline
    if folder.version > 1:
        try:
            stored = stored_inputs.read_inputs(folder.path, folder.digest, timeline)
            for rows in timeline.rows.values():
                stored.schedule[rows]
        except CaseError:
            stored_inputs.write_inputs(folder.path, folder.digest, study)


def _require_same_inputs(folder: Folder, inputs: dict[str, str]) -> None:
    stored = folder.manifest["inputs"]
    changed = [name for name in stored | inputs if stored.get(name) != inputs.get(name)]
    if changed:
        # Loads are spread by the case, and a model brings its own defaults: name the cause alone.
        causes = [name for name in changed if name in ("case", "model", "intervals", "horizon")] or changed
        raise CaseError(
            f"{folder.path} was made from other inputs (what differs: {', '.join(causes)}) and is left as it "
            "is; give another folder, or delete this one to start again"
        )


def warn_of_other_version(folder: Folder) -> None:
    """For a folder that is about to get more runs."""
    if (begun_by := folder.manifest.get("lmpcore", parts.own_version())) != parts.own_version():
        message = (
            f"{folder.path} was begun by lmpcore {begun_by} and is resumed by {parts.own_version()}, whose "
            "prices may differ where they are not unique; each file records the version that wrote it"
        )
        warnings.warn(message, LmpWarning, stacklevel=2)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system drops this lock when the process ends. A folder that cannot have one goes without."""
    lock = filelock.FileLock(path / _LOCK)
    with ExitStack() as held:
        try:
            held.enter_context(lock.acquire(timeout=0))
            held.callback(_remove_lock, path / _LOCK, (path / _LOCK).stat())
        except filelock.Timeout:
            raise CaseError(f"another simulation is writing to {path}; wait for it, or stop it") from None
        except (OSError, NotImplementedError):
            pass
        yield


def _remove_lock(path: Path, own: os.stat_result) -> None:
    """Unless the folder was made anew, and the lock is another simulation's."""
    with suppress(OSError):
        if os.path.samestat(path.stat(), own):
            path.unlink()
