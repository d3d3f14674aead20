"""`Simulation`: the outcome of a series of intervals, in memory or in a folder."""

from __future__ import annotations

import html
import os
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lmpcore.errors import CaseError, LmpWarning
from lmpcore.studies.simulation import export, parts
from lmpcore.studies.simulation.columns import listed
from lmpcore.studies.simulation.folder import Folder
from lmpcore.studies.simulation.labels import Labels
from lmpcore.studies.simulation.parts import Columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


class Simulation:
    """What `simulate` and `open_simulation` return. Tables are indexed as the loads were.

    A table is read when it is first asked for. An interval that failed or is not yet done has NaN prices.
    """

    def __init__(self, store: Folder | Memory, labels: Labels, buses: Any, name: str) -> None:
        self._store, self._labels, self._name = store, labels, name
        self._buses, self._runs = pd.Index(np.array(buses), name="bus"), store.finished()

    @property
    def folder(self) -> Path | None:
        """Where the results are stored; None if they are in memory."""
        return self._store.path

    @cached_property
    def lmp(self) -> pd.DataFrame:
        """Intervals × buses, in $/MWh."""
        return self.prices("lmp")

    @cached_property
    def rlmp(self) -> pd.DataFrame:
        """Intervals × buses, in $/MVArh."""
        return self.prices("rlmp")

    def prices(self, column: str = "lmp", buses: Any = None) -> pd.DataFrame:
        """Intervals × buses of a price, of a component such as ``"congestion"``, or of ``"vm"``."""
        if column not in parts.PRICES:
            raise CaseError(
                f"a simulation has no prices named {column!r}; use one of {', '.join(parts.PRICES)}"
            )
        at = self._positions(buses)
        values = np.full((len(self._labels.values), len(at)), np.nan)
        for first in self._runs:
            block = self._store.read("prices", first, [column])[column].reshape(-1, len(self._buses))
            values[first : first + len(block)] = block[:, at]
        return pd.DataFrame(values, index=self._labels.values.copy(), columns=self._buses[at], copy=False)

    @property
    def status(self) -> pd.DataFrame:
        """By interval: ``status`` (``"ok"`` if it was priced), ``reason, cost, iterations, solver``."""
        return self._status.copy()

    @property
    def dispatch(self) -> pd.DataFrame:
        """A row per interval and generator: ``generator, bus, p, q, marginal``."""
        return self._long("dispatch")

    @property
    def constraints(self) -> pd.DataFrame:
        """A row per interval and binding limit, with the columns of `Result.constraints`."""
        return self._long("constraints")

    def to_gridstatus(self, buses: Any = None) -> pd.DataFrame:
        """The long form: ``Interval Start, Location, LMP, Energy, Congestion, Loss, Voltage``."""
        blocks = [export.long_form(block, self._labels.values) for block in self._blocks(buses)]
        return pd.concat(map(pd.DataFrame, blocks), ignore_index=True)

    def export(self, path: str | os.PathLike[str], buses: Any = None) -> None:
        """Write `to_gridstatus` to a ``.csv``, ``.csv.gz`` or ``.parquet`` file, a run at a time."""
        target = Path(path).expanduser()
        if self.folder is not None and _is_stored_in(target.resolve(), self.folder.resolve()):
            raise CaseError(f"{target} is among the simulation's own files; export to another place")
        export.write(target, self._blocks(buses), self._labels)

    def plot_heatmap(self, column: str = "lmp", *, buses: Any = None, ax: Axes | None = None) -> Axes:
        """A column of `prices` in colour, by interval and bus. Many buses are sorted by their mean."""
        from lmpcore.views.plots.series import heatmap

        return heatmap(self, column, buses, ax)

    def plot_duration(self, column: str = "lmp", *, buses: Any = None, ax: Axes | None = None) -> Axes:
        """For how many of the intervals each value is reached. Of many buses, three and the range of all."""
        from lmpcore.views.plots.series import duration

        return duration(self, column, buses, ax)

    def __len__(self) -> int:
        return len(self._labels.values)

    def __repr__(self) -> str:
        return f"<Simulation of {self._name}: {self._tally()}>"

    def _repr_html_(self) -> str:
        return f"<p>Simulation of {html.escape(self._name)}: {self._tally()}</p>"

    def _tally(self) -> str:
        counts = self._status["status"].value_counts()
        facts = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        return f"{len(self):,} interval{'s' * (len(self) != 1)}, {facts}"

    def _failed(self) -> pd.DataFrame:
        """The rows of the status that are not ok, by position."""
        status = self._status.reset_index(drop=True)
        return status[status["status"] != parts.OK]

    def _failures(self) -> str:
        failed = self._failed()
        first = self._labels.as_written()[failed.index[0]]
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
                f"{self._name} has no bus {listed(unknown)}; give bus numbers as the case has them"
            )
        return at

    def _columns(self, table: str) -> Columns:
        names = ["interval", *parts.TABLES[table]]
        return parts.stacked(table, [self._store.read(table, first, names) for first in self._runs])

    def _long(self, table: str) -> pd.DataFrame:
        columns = self._columns(table)
        return pd.DataFrame(columns, index=self._labels.values.take(columns.pop("interval")))

    @cached_property
    def _status(self) -> pd.DataFrame:
        done = pd.DataFrame(self._columns("status")).set_index("interval").reindex(range(len(self)))
        unfinished = {"status": parts.PENDING, "reason": "not yet priced", "iterations": 0, "solver": ""}
        with_all = done.assign(
            **{name: done[name].where(done[name].notna(), fill) for name, fill in unfinished.items()}
        )
        return with_all.astype({"iterations": np.int64}).set_axis(self._labels.values, axis=0)

    def _blocks(self, buses: Any) -> Iterator[Columns]:
        """The exported columns of each run, finished or not."""
        at, done, length = self._positions(buses), set(self._runs), self._store.run_length
        for first in range(0, len(self), length):
            intervals = np.arange(first, min(first + length, len(self)))
            shape, names = (len(intervals), len(self._buses)), list(export.COLUMNS.values())
            stored = (
                self._store.read("prices", first, names)
                if first in done
                else dict.fromkeys(names, np.full(shape, np.nan))
            )
            block = {"interval": intervals.repeat(len(at)), "bus": np.tile(self._buses[at], len(intervals))}
            yield block | {name: values.reshape(shape)[:, at].ravel() for name, values in stored.items()}


def _is_stored_in(path: Path, folder: Path) -> bool:
    return path == folder / "intervals.parquet" or path.parent in [folder / table for table in parts.TABLES]


def open_simulation(folder: str | os.PathLike[str]) -> Simulation:
    """Open the folder that `simulate` wrote, or is still writing."""
    store = Folder(Path(folder).expanduser().absolute())
    simulation = Simulation(store, store.labels(), store.manifest["buses"], store.manifest["case"])
    if pending := (simulation._status["status"] == parts.PENDING).sum():
        warnings.warn(
            f"{folder} is not finished: {pending:,} of {len(simulation):,} intervals have no prices yet; "
            "run the same simulation again to resume",
            LmpWarning,
            stacklevel=2,
        )
    return simulation
