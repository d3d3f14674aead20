"""The outcome of a series of intervals, in memory or in a folder."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lmpcore.errors import CaseError, LmpWarning
from lmpcore.studies.simulation import export, parts
from lmpcore.studies.simulation.columns import listed
from lmpcore.studies.simulation.folder import Folder
from lmpcore.studies.simulation.labels import Labels
from lmpcore.studies.simulation.parts import Columns


class Memory:
    """Holds the runs of a simulation that has no folder, and is read as a `Folder` is."""

    path = None

    def __init__(self, run_length: int) -> None:
        self.run_length = run_length
        self.parts: dict[int, Any] = {}

    def finished(self) -> list[int]:
        return sorted(self.parts)

    def read(self, table: str, first: int, columns: Sequence[str]) -> Columns:
        return {name: self.parts[first][table][name] for name in columns}


class Simulated:
    """What `Simulation` wraps. A table is read when it is asked for."""

    def __init__(self, store: Folder | Memory, labels: Labels, buses: Any, name: str) -> None:
        self.store, self.labels, self.name = store, labels, name
        self._buses, self._runs = pd.Index(np.array(buses), name="bus"), store.finished()

    def prices(self, column: str = "lmp", buses: Any = None) -> pd.DataFrame:
        if column not in parts.PRICES:
            raise CaseError(
                f"a simulation has no prices named {column!r}; use one of {', '.join(parts.PRICES)}"
            )
        at = self._positions(buses)
        values = np.full((len(self.labels.values), len(at)), np.nan)
        for first in self._runs:
            block = self.store.read("prices", first, [column])[column].reshape(-1, len(self._buses))
            values[first : first + len(block)] = block[:, at]
        return pd.DataFrame(values, index=self.labels.values.copy(), columns=self._buses[at], copy=False)

    def long_form(self, buses: Any = None) -> pd.DataFrame:
        blocks = [export.long_form(block, self.labels.values) for block in self._blocks(buses)]
        return pd.concat(map(pd.DataFrame, blocks), ignore_index=True)

    def export(self, path: str | os.PathLike[str], buses: Any = None) -> None:
        target = Path(path).expanduser()
        if self.store.path is not None and _is_stored_in(target.resolve(), self.store.path.resolve()):
            raise CaseError(f"{target} is among the simulation's own files; export to another place")
        export.write(target, self._blocks(buses), self.labels)

    def __len__(self) -> int:
        return len(self.labels.values)

    def tally(self) -> str:
        counts = self.status["status"].value_counts()
        facts = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        return f"{len(self):,} interval{'s' * (len(self) != 1)}, {facts}"

    def failed(self) -> pd.DataFrame:
        """The rows of the status that are not ok, by position."""
        status = self.status.reset_index(drop=True)
        return status[status["status"] != parts.OK]

    def failures(self) -> str:
        failed = self.failed()
        first = self.labels.as_written()[failed.index[0]]
        return (
            f"{len(failed):,} of {len(self):,} intervals failed and have NaN prices; the status table "
            f"has each reason. The first is {first}: {failed['reason'].iloc[0]}"
        )

    def _positions(self, buses: Any) -> Any:
        if buses is None:
            return np.arange(len(self._buses))
        wanted = list(buses) if np.iterable(buses) and not isinstance(buses, str) else [buses]
        at = self._buses.get_indexer(pd.Index(wanted, dtype=object))
        if unknown := [
            repr(bus) if isinstance(bus, str) else bus
            for bus, place in zip(wanted, at, strict=True)
            if place < 0
        ]:
            raise CaseError(
                f"{self.name} has no bus {listed(unknown)}; give bus numbers as the case has them"
            )
        return at

    def _columns(self, table: str) -> Columns:
        names = ["interval", *parts.TABLES[table]]
        return parts.stacked(table, [self.store.read(table, first, names) for first in self._runs])

    def table(self, table: str) -> pd.DataFrame:
        columns = self._columns(table)
        return pd.DataFrame(columns, index=self.labels.values.take(columns.pop("interval")))

    @cached_property
    def status(self) -> pd.DataFrame:
        done = pd.DataFrame(self._columns("status")).set_index("interval").reindex(range(len(self)))
        unfinished = {"status": parts.PENDING, "reason": "not yet priced", "iterations": 0, "solver": ""}
        with_all = done.assign(
            **{name: done[name].where(done[name].notna(), fill) for name, fill in unfinished.items()}
        )
        return with_all.astype({"iterations": np.int64}).set_axis(self.labels.values, axis=0)

    def _blocks(self, buses: Any) -> Iterator[Columns]:
        """The exported columns of each run, finished or not."""
        at, done, length = self._positions(buses), set(self._runs), self.store.run_length
        for first in range(0, len(self), length):
            intervals = np.arange(first, min(first + length, len(self)))
            shape, names = (len(intervals), len(self._buses)), list(export.COLUMNS.values())
            stored = (
                self.store.read("prices", first, names)
                if first in done
                else dict.fromkeys(names, np.full(shape, np.nan))
            )
            block = {"interval": intervals.repeat(len(at)), "bus": np.tile(self._buses[at], len(intervals))}
            yield block | {name: values.reshape(shape)[:, at].ravel() for name, values in stored.items()}


def _is_stored_in(path: Path, folder: Path) -> bool:
    return path == folder / "intervals.parquet" or path.parent in [folder / table for table in parts.TABLES]


def open_folder(folder: str | os.PathLike[str]) -> Simulated:
    store = Folder(Path(folder).expanduser().absolute())
    simulation = Simulated(store, store.labels(), store.manifest["buses"], store.manifest["case"])
    if pending := (simulation.status["status"] == parts.PENDING).sum():
        warnings.warn(
            f"{folder} is not finished: {pending:,} of {len(simulation):,} intervals have no prices yet; "
            "run the same simulation again to resume",
            LmpWarning,
            stacklevel=3,
        )
    return simulation
