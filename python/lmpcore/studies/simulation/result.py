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

from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints, Mask
from lmpcore.case.index import index_of
from lmpcore.errors import CaseError, LmpWarning, listed
from lmpcore.pricing.pricer import State
from lmpcore.studies.simulation import export, tables
from lmpcore.studies.simulation.folder import VERSION, Folder
from lmpcore.studies.simulation.parts import Columns
from lmpcore.studies.simulation.study import Study
from lmpcore.studies.simulation.tables import OK, PENDING, PRICES


class Memory:
    """Holds the runs of a simulation that has no folder, and is read as a `Folder` is."""

    path = digest = None
    version = VERSION

    def __init__(self, study: Study) -> None:
        self.study, self.timeline, self.layout = study, study.timeline, tables.layout_for(study)
        self.name, self.model, self.buses = study.data.name, study.options.model, study.data.bus_labels
        self.parts: dict[int, Any] = {}

    def finished(self) -> list[int]:
        return sorted(self.parts)

    def read(self, table: str, first: int, columns: Sequence[str]) -> Columns:
        return {name: self.parts[first][table][name] for name in columns}


class Simulated:
    """What `Simulation` wraps. A table is read when it is asked for."""

    def __init__(self, store: Folder | Memory) -> None:
        self.store, self.name, self.timeline = store, store.name, store.timeline
        self.labels, self.hours = store.timeline.labels, store.timeline.hours
        self.buses, self._finished = pd.Index(np.array(store.buses), name="bus"), store.finished()

    def study(self, wanted: str) -> Study:
        """The inputs. ``wanted`` is what they are needed for, as a message would name it."""
        if self.store.version == 1:
            raise CaseError(
                f"{self.store.path} is in version 1 of the folder format, which holds prices, dispatch, "
                f"constraints and status, but not the case or its inputs, so it cannot give {wanted}; "
                "run the simulation again into a new folder"
            )
        return self.store.study

    def runs(self, wanted: Mask | None = None) -> list[slice]:
        """The intervals of each finished run, or of those that hold one that is ``wanted``."""
        rows = (self.timeline.rows[first] for first in self._finished)
        return [each for each in rows if wanted is None or wanted[each].any()]

    def blocks(
        self, table: str, columns: Sequence[str], wanted: Mask | None = None
    ) -> Iterator[tuple[slice, list[Floats]]]:
        """For each of `runs`, columns as intervals × elements. The table has a row for each of those."""
        for rows in self.runs(wanted):
            stored = self.store.read(table, rows.start, columns)
            yield rows, [stored[name].reshape(rows.stop - rows.start, -1) for name in columns]

    def wide(self, table: str, column: str, elements: pd.Index, at: Any = slice(None)) -> pd.DataFrame:
        """Intervals × these of the ``elements``."""
        values = np.empty((len(self), len(elements[at])))
        for rows, (block,) in self.blocks(table, [column]):
            values[rows] = block[:, at]
        values[~self.ok] = np.nan
        return pd.DataFrame(values, index=self.labels.values.copy(), columns=elements[at], copy=False)

    def columns(self, table: str, names: Sequence[str], wanted: Mask | None = None) -> Columns:
        """Columns of a table, over `runs`."""
        return tables.stacked(
            [self.store.read(table, rows.start, names) for rows in self.runs(wanted)], names
        )

    def table(self, table: str, names: Sequence[str] | None = None) -> pd.DataFrame:
        columns = self.columns(table, ["interval", *(names or self.store.layout[table])])
        return pd.DataFrame(columns, index=self.labels.values.take(columns.pop("interval")))

    def prices(self, column: str = "lmp", buses: Any = None) -> pd.DataFrame:
        require_price(column)
        return self.wide(
            "prices", column, self.buses, slice(None) if buses is None else self.positions(buses)
        )

    def long_form(self, buses: Any = None) -> pd.DataFrame:
        blocks = [export.long_form(block, self.labels.values) for block in self._exported(buses)]
        return pd.concat(map(pd.DataFrame, blocks), ignore_index=True)

    def export(self, path: str | os.PathLike[str], buses: Any = None) -> None:
        export.write_prices(self.destination(path), self._exported(buses), self.labels)

    def destination(self, path: str | os.PathLike[str]) -> Path:
        target = Path(path).expanduser()
        if isinstance(self.store, Folder) and self.store.owns(target):
            raise CaseError(f"{target} is among the simulation's own files; export to another place")
        if not target.name.lower().endswith((".csv", ".csv.gz", ".parquet")):
            raise CaseError(
                f"cannot tell a format from the name {target.name!r}; end it in .csv, .csv.gz or .parquet"
            )
        return target

    def __len__(self) -> int:
        return len(self.labels.values)

    def tally(self) -> str:
        counts = self.status["status"].value_counts()
        facts = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        return f"{len(self):,} interval{'s' * (len(self) != 1)}, {facts}"

    def failed(self) -> pd.DataFrame:
        """The rows of the status that are not ok, by position."""
        status = self.status.reset_index(drop=True)
        return status[status["status"] != OK]

    def failures(self) -> str:
        failed = self.failed()
        first = self.labels.as_written()[failed.index[0]]
        return (
            f"{len(failed):,} of {len(self):,} intervals failed and have NaN prices; the status table "
            f"has each reason. The first is {first}: {failed['reason'].iloc[0]}"
        )

    def positions(self, buses: Any) -> Ints:
        """Where these buses stand, by their numbers or names. None is all of them."""
        if buses is None:
            return np.arange(len(self.buses))
        wanted = list(buses) if np.iterable(buses) and not isinstance(buses, str) else [buses]
        if any(isinstance(bus, str) for bus in wanted) and self.store.version > 1:
            index = index_of(self.store.study.data, "bus")
            wanted = [self.buses[index.read(bus)] if isinstance(bus, str) else bus for bus in wanted]
        at = self.buses.get_indexer(pd.Index(wanted, dtype=object))
        if unknown := [
            repr(bus) if isinstance(bus, str) else bus for bus in np.array(wanted, object)[at < 0]
        ]:
            raise CaseError(
                f"{self.name} has no bus {listed(unknown)}; give bus numbers as the case has them"
            )
        return at

    @cached_property
    def status(self) -> pd.DataFrame:
        stored = self.columns("status", ["interval", *self.store.layout["status"]])
        done = pd.DataFrame(stored).set_index("interval").reindex(range(len(self)))
        unfinished = {"status": PENDING, "reason": "not yet priced", "iterations": 0, "solver": ""}
        with_all = done.assign(
            **{name: done[name].where(done[name].notna(), fill) for name, fill in unfinished.items()}
        )
        return with_all.astype({"iterations": np.int64}).set_axis(self.labels.values, axis=0)

    @cached_property
    def ok(self) -> Mask:
        """The intervals that were priced."""
        return (self.status["status"] == OK).to_numpy()

    def _exported(self, buses: Any) -> Iterator[Columns]:
        """The exported columns of each run, finished or not."""
        at, done = self.positions(buses), set(self._finished)
        for first, rows in self.timeline.rows.items():
            intervals = np.arange(first, rows.stop)
            shape, names = (len(intervals), len(self.buses)), list(export.COLUMNS.values())
            stored = (
                self.store.read("prices", first, names)
                if first in done
                else dict.fromkeys(names, np.full(shape, np.nan))
            )
            block = {"interval": intervals.repeat(len(at)), "bus": np.tile(self.buses[at], len(intervals))}
            yield block | {name: values.reshape(shape)[:, at].ravel() for name, values in stored.items()}


def state_before(store: Folder | Memory, first: int) -> State:
    """The state that the horizon which ends just before this position left."""
    stored = store.read("states", store.timeline.run_of(first - 1), ["interval", *State._fields])
    row = stored["interval"].tolist().index(first - 1)
    return State(*(np.array(stored[name][row]) for name in State._fields))


def require_price(column: Any) -> None:
    if not isinstance(column, str) or column not in PRICES:
        raise CaseError(f"a simulation has no prices named {column!r}; use one of {', '.join(PRICES)}")


def open_folder(folder: str | os.PathLike[str]) -> Simulated:
    simulation = Simulated(Folder(Path(folder).expanduser().absolute()))
    if pending := (simulation.status["status"] == PENDING).sum():
        warnings.warn(
            f"{folder} is not finished: {pending:,} of {len(simulation):,} intervals have no prices yet; "
            "run the same simulation again to resume",
            LmpWarning,
            stacklevel=3,
        )
    return simulation
