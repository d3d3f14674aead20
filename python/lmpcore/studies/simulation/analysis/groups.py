"""Loads and units, added up by area, by zone or by any column of the units' table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lmpcore.case import frames
from lmpcore.case.data import CaseData
from lmpcore.case.index import positions
from lmpcore.errors import CaseError, listed
from lmpcore.formats.sheets.layout import TEXT_FIELDS
from lmpcore.network.arrays import Sparse
from lmpcore.studies.simulation.analysis.periods import Periods
from lmpcore.studies.simulation.parts import Columns


def unit_table(data: CaseData) -> pd.DataFrame:
    """The case's generators, with the columns that no model uses, such as ``fuel``."""
    units = frames.generators(data)
    for field, cells in data.extras.items():
        label = next(
            (label for (_, label), each in TEXT_FIELDS.items() if each == field), field.removeprefix("gen_")
        )
        if label != field and label not in units and np.shape(cells) == (len(units), 1):
            units[label] = cells[:, 0]
    return units


class Groups:
    """The argument ``by``, as a group for each row of the tables that it applies to."""

    def __init__(self, data: CaseData, by: Any) -> None:
        self.name = by if isinstance(by, str) else "group"
        self._keys: dict[str, Any] = {}
        if by is None:
            return
        buses, units = frames.buses(data).reset_index(), unit_table(data)
        if isinstance(by, Mapping | pd.Series):
            keys = self._keys["generators"] = np.full(len(units), None)
            keys[positions(data, "gen", list(by.keys()))] = [group for _, group in by.items()]
        elif isinstance(by, str) and by in ("area", "zone", "bus"):
            of_bus = buses.set_index("bus", drop=False)[by]
            self._keys = {"loads": of_bus.to_numpy(), "generators": of_bus.reindex(units["bus"]).to_numpy()}
            self._keys["storage"] = of_bus.reindex(frames.market_table(data, "storage")["bus"]).to_numpy()
        elif isinstance(by, str) and by in units and by != "curve":
            self._keys["generators"] = units[by].to_numpy()
        else:
            raise CaseError(
                f"by is {by!r}; use 'area', 'zone', a mapping from generator to group, or a column of the "
                f"case's generators: {listed(units.columns[::-1].tolist())}"
            )

    def members(self, table: str) -> tuple[pd.Index, Sparse] | None:
        """The groups, and a matrix of the table's rows by groups. None if the table is not grouped."""
        if table not in self._keys:
            return None
        codes, groups = pd.factorize(self._keys[table], sort=True, use_na_sentinel=False)
        return pd.Index(groups, name=self.name), sparse.csr_array(
            (np.ones(len(codes)), (np.arange(len(codes)), codes))
        )

    def title(self, group: Any) -> str:
        if isinstance(group, str) and group:
            return group
        return f"no {self.name}" if pd.isna(group) or group == "" else f"{self.name} {group}"

    def frame(self, periods: Periods, table: str, elements: pd.Index, columns: Columns) -> pd.DataFrame:
        if (found := self.members(table)) is None:
            return periods.frame(elements, columns)
        groups, members = found
        sums = {
            name: np.where(~np.isnan(values) @ members > 0, np.nan_to_num(values) @ members, np.nan)
            for name, values in columns.items()
            if name != "bus"
        }
        return periods.frame(groups, sums)
