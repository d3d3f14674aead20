"""The buses of a PowSyBl network: what its closed switches join."""

from __future__ import annotations

from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import Ints, Mask
from lmpcore.case.topology import islands
from lmpcore.formats.assembly import WIDE_BAND, Buses, rows
from lmpcore.formats.powsybl.frames import Frames, flags, names, numbers


class Topology(Buses):
    """Buses are numbered from 1. A switch with a rating stays a branch, so that the rating holds.

    ``ids`` has each bus's id in PowSyBl's bus view, and ``countries`` the name of each area.
    """

    def __init__(self, frames: Frames) -> None:
        import pandas as pd

        sections, switches = frames["bus_breaker_view_buses"], frames["switches"]
        self._sections = sections.index
        ends = [self._sections.get_indexer(switches[f"bus_breaker_bus{side}_id"]) for side in (1, 2)]
        amperes = pd.to_numeric(
            switches.get("currentLimit", pd.Series(np.nan, switches.index)), errors="coerce"
        )
        between = (ends[0] >= 0) & (ends[1] >= 0)
        self.rated_switches = switches.assign(amperes=amperes)[between & (amperes > 0)]
        joining = between & ~flags(switches, "open") & ~(amperes > 0).to_numpy()
        self._group = islands(len(sections), ends[0][joining], ends[1][joining])
        buses = sections.iloc[np.unique(self._group, return_index=True)[1]]
        self._levels = buses["voltage_level_id"].reset_index(drop=True).drop_duplicates()
        levels = frames["voltage_levels"].loc[buses["voltage_level_id"]]
        stations = frames["substations"].reindex(levels["substation_id"])
        countries, area = np.unique(stations["country"].fillna("").to_numpy(dtype=str), return_inverse=True)
        self.countries: list[str] = countries.tolist()
        self.ids: list[str] = buses["bus_id"].tolist()
        nominal = numbers(levels, "nominal_v")
        low, high = (numbers(levels, f"{side}_voltage_limit") / nominal for side in ("low", "high"))
        # A bus that is worked out from switches has its voltage level's name, which may be a bare voltage.
        worked_out = (levels["topology_kind"] == "NODE_BREAKER").to_numpy() & (buses["name"] != "").to_numpy()
        prefix = np.where(worked_out, stations["name"].fillna("").to_numpy(dtype=object) + " ", "")
        super().__init__(
            rows(
                "bus",
                names(buses.assign(name=prefix + buses["name"].to_numpy(dtype=object))),
                bus=np.arange(1, len(buses) + 1),
                type=np.where(buses["bus_id"] == "", c.NONE, c.PQ),
                area=area + 1,
                base_kv=nominal,
                vm=numbers(buses, "v_mag") / nominal,
                va=numbers(buses, "v_angle"),
                vmin=np.where(low > 0, low, np.fmin(0.9, high - 0.2)),
                vmax=np.where(high < np.inf, high, np.fmax(1.1, low + 0.2)),
            )
        )
        self.inner = np.zeros(len(buses), dtype=bool)

    def at(self, frame: Any, side: Any = "") -> tuple[Ints, Mask]:
        """The row of each element's bus, or of one that it could be switched to, and whether it is on."""
        found = self._sections.get_indexer(frame[f"bus_breaker_bus{side}_id"])
        at = self._group[found]
        if (found < 0).any():
            first = dict(zip(self._levels, self._levels.index, strict=True))
            at = np.where(found < 0, [first.get(level, 0) for level in frame[f"voltage_level{side}_id"]], at)
        return at, (found >= 0) & flags(frame, f"connected{side}") & self.on[at]

    def of_switches(self, side: int) -> Ints:
        return self._group[self._sections.get_indexer(self.rated_switches[f"bus_breaker_bus{side}_id"])]

    def kv(self, at: Ints) -> Floats:
        return self.table[at, c.BASE_KV]

    def add(self, labels: list[str], beside: Ints, on: Mask, **columns: Any) -> Ints:
        """More buses, such as star points, each in the area of the bus ``beside`` it. Gives their rows."""
        at = len(self.table) + np.arange(len(labels))
        known = {"vm": np.nan, "va": np.nan, "area": self.table[beside, c.BUS_AREA]} | WIDE_BAND | columns
        self.extend(rows("bus", labels, bus=at + 1, type=np.where(on, c.PQ, c.NONE), **known))
        self.ids += [""] * len(labels)
        self.inner = np.append(self.inner, np.ones(len(labels), dtype=bool))
        return at
