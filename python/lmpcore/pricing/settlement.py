"""Who pays and who is paid at the nodal prices, in $/h."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lmpcore.network.arrays import Floats
from lmpcore.pricing.accounts import Accounts
from lmpcore.pricing.components import Decomposition
from lmpcore.pricing.explanation import money
from lmpcore.pricing.rights import payouts
from lmpcore.pricing.tables import frame, prices_by_bus

if TYPE_CHECKING:
    import pandas as pd

# The components of the surplus that make up the congestion rent.
RENT = ("congestion", "dc_lines")


@dataclass(frozen=True, eq=False, repr=False)
class Settlement:
    """Money in $/h, active and reactive together. ``surplus`` is what loads pay less what suppliers get.

    ``totals`` splits those amounts into active and reactive, and ``components`` splits the surplus. ``loads``
    is by bus, ``generators`` by unit, and ``storage`` by store, or None without any. ``congestion_rent`` is
    what funds transmission rights; ``ftrs``, ``ftr_payout`` and ``revenue_adequate`` are None unless a table
    of rights was given. ``reserve_payment`` is what the awards earn. It is charged apart from energy, so it
    is in none of the other totals.
    """

    load_payment: float
    generator_revenue: float
    surplus: float
    congestion_rent: float
    totals: pd.DataFrame
    components: pd.DataFrame
    loads: pd.DataFrame
    generators: pd.DataFrame
    ftrs: pd.DataFrame | None = None
    ftr_payout: float | None = None
    revenue_adequate: bool | None = None
    storage_revenue: float = 0.0
    reserve_payment: float = 0.0
    storage: pd.DataFrame | None = None

    def __repr__(self) -> str:
        # A simulation's tables may have a row for each period.
        totals, parts = (
            each["total"].groupby(level=-1, sort=False).sum(min_count=1)
            for each in (self.totals, self.components)
        )
        rows = [(str(name).replace("_", " "), value) for name, value in totals.items()]
        rows += [(f"  {name}".replace("dc_", "DC "), value) for name, value in parts.items()]
        title, more = self._title_and_more_rows()
        rows += [("reserve payment", self.reserve_payment)] * bool(self.reserve_payment)
        rows += more + ([] if self.ftr_payout is None else [("FTR payout", self.ftr_payout)])
        lines = [title, *(f"  {name:<18}{money(value):>16}" for name, value in rows)]
        if self.ftr_payout is not None:
            short = f"falls {money(self.ftr_payout - self.congestion_rent)} short of"
            lines.append(f"The congestion rent {'covers' if self.revenue_adequate else short} the payout.")
        return "\n".join(lines)

    def _title_and_more_rows(self) -> tuple[str, list[tuple[str, float]]]:
        return "Settlement in $/h", []

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def settle(accounts: Accounts, decomposition: Decomposition, ftrs: Any) -> Settlement:
    components, stores = accounts.components, accounts.storage
    rent = float(components["total"][np.isin(components["component"], RENT)].sum())
    found = dict(zip(accounts.totals["amount"], accounts.totals["total"].tolist(), strict=True))
    found |= {
        name: frame(getattr(accounts, name)) for name in ("totals", "components", "loads", "generators")
    }
    if stores is not None:
        found["storage"] = frame(stores)
    if ftrs is not None:
        hedged = prices_by_bus(decomposition.solution, decomposition.parts[:2].sum(axis=0))
        table = payouts(decomposition.grid.data, hedged, ftrs)
        owed = float(table["payout"].sum())
        adequate = covers(rent, owed, accounts.loads["payment"])
        found |= {"ftrs": frame(table), "ftr_payout": owed, "revenue_adequate": adequate}
    return Settlement(**found, congestion_rent=rent, reserve_payment=accounts.reserve_payment)


def covers(rent: float, owed: float, payments: Floats) -> bool:
    """Whether the congestion rent funds the rights, to within the rounding in the loads' ``payments``."""
    return bool(owed <= rent + 1e-7 * np.nansum(np.abs(payments)) + 1e-9)
