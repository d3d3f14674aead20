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
    """Who pays and who is paid, in $/h. It prints as a short statement.

    Attributes:
        load_payment: What loads pay, for active and reactive power together.
        generator_revenue: What units earn for them.
        storage_revenue: What stores earn, less what they pay to charge.
        surplus: The first of these three, less the other two.
        reserve_payment: What the awards earn. It is charged apart from energy, and is in no other total.
        totals: The amounts for energy by ``active``, ``reactive`` and ``total``.
        components: The surplus by ``energy``, ``congestion``, ``voltage`` and ``loss``, what any ``dc_lines``
            earn, and what is ``spilt``.
        loads: By bus: ``active, reactive, payment``.
        generators: By unit: ``bus, active, reactive, revenue, cost, profit``. The cost is the unit's offer,
            with its constant term. With reserves, ``reserve_revenue`` joins the profit, and the awards'
            offers the cost.
        storage: The same by store, or None without any.
        congestion_rent: The congestion part of the surplus, and what DC lines earn.
        ftrs: By right: ``source, sink, mw``, ``price`` in $/MWh and ``payout``. None without rights, as are
            the next two.
        ftr_payout: The sum of the payouts.
        revenue_adequate: Whether the congestion rent covers that.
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
