"""`Result`: the answer to one pricing call."""

from __future__ import annotations

import html
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from lmpcore.errors import CaseError, LmpError
from lmpcore.pricing.bonding import NETWORK, BondingFactors
from lmpcore.pricing.causes import bus_position, contributions, is_reactive, relief_columns
from lmpcore.pricing.explanation import Explanation, ReserveExplanation
from lmpcore.pricing.export import target
from lmpcore.pricing.priced import Priced
from lmpcore.pricing.ranges import UNCHECKED, range_columns
from lmpcore.pricing.settlement import Settlement
from lmpcore.pricing.tables import frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Result:
    """Prices that have passed the optimality check, with the dispatch behind them and their causes.

    ``lmp`` ($/MWh), ``rlmp`` ($/MVArh) and ``vm`` (p.u.) are arrays in the case's bus order, NaN where there
    is no such value. ``cost`` is in $/h. ``unique`` is false if other prices or shadow prices would be
    optimal too, and `ranges` says which. All else is worked out when it is first asked for, and each table is
    a fresh copy.
    """

    def __init__(self, priced: Priced) -> None:
        self._priced, self.lmp, self.rlmp, self.vm = priced, priced.lmp, priced.rlmp, priced.vm
        self.cost, self.iterations = priced.cost, priced.iterations
        self.solver, self.unique = priced.solver, priced.unique

    @property
    def residuals(self) -> dict[str, float]:
        """The largest ``balance``, ``limits`` and ``optimality`` error, recomputed from the answer."""
        return self._priced.residuals

    @property
    def search_history(self) -> np.ndarray | None:
        """The genetic search's best cost in each generation, in $/h. None for other solvers."""
        return self._priced.search_history

    @property
    def skipped_contingencies(self) -> list[int | str]:
        """Those that are not secured against: a lone branch by its number, and any other by its name."""
        return self._priced.skipped_contingencies

    @property
    def skipped(self) -> pd.DataFrame:
        """By name, the `skipped_contingencies`, each with its ``reason``."""
        return frame(self._priced.skipped)

    @property
    def ranges(self) -> pd.DataFrame:
        """The prices and shadow prices that are not unique: ``kind, element, value, low, high, unit``.

        Each is optimal at any value from ``low`` to ``high``, with suitable values of the others.
        """
        if self._priced.ranges is None:
            raise LmpError(f"{UNCHECKED} These prices are optimal; try another solver for their ranges.")
        return frame(range_columns(self._priced.ranges))

    @property
    def buses(self) -> pd.DataFrame:
        """By bus: ``lmp`` and ``rlmp`` with their components, ``vm, va, pd, qd`` and the MW ``shed``."""
        return frame(self._priced.buses)

    @property
    def generators(self) -> pd.DataFrame:
        """By generator: ``bus, p, q``, ``in_service``, and whether its active offer is ``marginal``.

        ``mu_pmin``, ``mu_pmax``, ``mu_qmin`` and ``mu_qmax`` are the savings in $/h for each MW or MVAr by
        which that limit is widened, so none is negative.
        """
        return frame(self._priced.units)

    @property
    def branches(self) -> pd.DataFrame:
        """By branch: the power that enters each end, ``loss``, ``rating`` and its ``shadow_price``."""
        return frame(self._priced.branches)

    @property
    def dc_lines(self) -> pd.DataFrame:
        """By DC line: the power that enters each end, and ``loss``."""
        return frame(self._priced.dc_lines)

    @property
    def interfaces(self) -> pd.DataFrame:
        """By interface: its flow in ``mw``, ``min``, ``max``, ``shadow_price`` and ``violation``."""
        return frame(self._priced.interfaces)

    @property
    def reserves(self) -> pd.DataFrame:
        """By reserve: the ``mw`` required, the MW ``met``, the ``shortage``, and its ``price`` in $/MWh."""
        return frame(self._priced.reserves)

    @property
    def awards(self) -> pd.DataFrame:
        """By generator (or store's name) and product: the ``mw`` held, and the ``price`` paid in $/MWh."""
        return frame(self._priced.awards).set_index("product", append=True)

    @property
    def storage(self) -> pd.DataFrame:
        """By store, in a horizon: ``bus``, ``charge``, ``discharge``, ``p`` and ``q`` in MW and MVAr.

        ``level`` is the MWh that it holds at the interval's end, and ``value`` their worth in $/MWh.
        """
        return frame(self._priced.storage)

    @property
    def constraints(self) -> pd.DataFrame:
        """The binding limits and shed load. A shadow price is the saving in $/h per ``unit`` of relief."""
        return frame(self._priced.constraints)

    def contributions(self, price: str = "lmp") -> pd.DataFrame:
        """Buses by causes, for ``"lmp"`` or ``"rlmp"``. A row adds up to congestion plus voltage."""
        import pandas as pd

        reactive = is_reactive(self._priced.model, price)
        names, shares = contributions(self._priced.decomposition, self._priced.limits, reactive=reactive)
        buses = self._priced.solution.priced_buses
        index = pd.Index(self._priced.grid.data.bus_labels, name="bus", copy=True)
        return pd.DataFrame(
            np.where(buses[:, None] < 0, np.nan, shares[buses]), index, pd.Index(names, name="cause")
        )

    def relief(self, threshold: float = 0.01) -> pd.DataFrame:
        """The binding network limits by shadow price, with the congestion ``rent`` of each in $/h.

        ``buses`` and ``load`` count the buses whose LMP a limit moves by more than ``threshold`` $/MWh, and
        their MW. ``effect`` is its contribution at the bus that is ``most_affected``.
        """
        return frame(relief_columns(self._priced.decomposition, self._priced.limits, threshold))

    def bonding_factors(self, bus: int, price: str = "lmp") -> BondingFactors:
        """A bus's ``"lmp"`` or ``"rlmp"`` as a weighted sum of the marginal offers, split by limit."""
        import pandas as pd

        priced = self._priced
        reactive = is_reactive(priced.model, price)
        index = priced.solution.priced_buses[bus_position(priced.model, bus)]
        if index < 0:
            raise CaseError(f"bus {bus} is out of service or has no supply, so it has no price to explain")
        factors = priced.bonds.by_cause(index + priced.grid.bus_count * reactive)
        offers = pd.Index([setter.name for setter in priced.bonds.setters], name="offer")
        causes = pd.Index([NETWORK, *(row.name for row in priced.limits)], name="cause")
        prices = pd.Series(priced.bonds.prices, offers, name="price", copy=True)
        return BondingFactors(prices, pd.DataFrame(factors, causes, offers))

    def explain(self, bus: int, price: str = "lmp") -> Explanation:
        """Why a bus has its ``"lmp"`` or ``"rlmp"``: its parts, and the limits and offers behind it."""
        return self._priced.explain(bus, price)

    def explain_reserve(self, reserve: str | int) -> ReserveExplanation:
        """Why a reserve, given by name or number, has its price: an offer, and the profit given up for it."""
        return self._priced.explain_reserve(reserve)

    def settlement(self, ftrs: Any = None) -> Settlement:
        """Payments, revenues and profits at these prices.

        ``ftrs`` are financial transmission rights: a DataFrame or table file with the columns ``source``,
        ``sink`` and ``mw``, or a list of such triples.
        """
        return self._priced.settlement(ftrs)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save every table as .json, as .xlsx or as a folder of CSV files, or `buses` alone as .csv."""
        path, kind = target(path)
        self._priced.export().write(path, kind)

    def report(self, path: str | os.PathLike[str], *, coordinates: Any = None) -> None:
        """Write one HTML page that needs no network: summary, map, limits, settlement and every bus."""
        from lmpcore.views.report import write_report

        write_report(self._priced, path, coordinates)

    def plot_prices(self, price: str = "lmp", *, buses: Any = None, ax: Axes | None = None) -> Axes:
        """``"lmp"`` or ``"rlmp"`` by bus, with its components stacked. Many buses are sorted by price."""
        from lmpcore.views.plots.buses import prices

        return prices(self._priced, price, buses, ax)

    def plot_map(self, column: str = "lmp", *, coordinates: Any = None, ax: Axes | None = None) -> Axes:
        """The network, coloured by a price, a component or ``"vm"``, with its binding limits marked.

        ``coordinates`` is ``{bus: (x, y)}``, a table of ``bus, x, y``, or an array in bus order. Without it,
        the map takes the case's own coordinates, or computes a layout.
        """
        from lmpcore.views.plots.network import price_map

        return price_map(self._priced, column, coordinates, ax)

    def plot_waterfall(self, bus: int, price: str = "lmp", *, ax: Axes | None = None) -> Axes:
        """The steps from the energy price to a bus's price: losses, then each cause."""
        from lmpcore.views.plots.buses import waterfall

        return waterfall(self._priced, bus, price, ax)

    def plot_voltages(self, *, buses: Any = None, ax: Axes | None = None) -> Axes:
        """Voltages against their limits, with those that bind marked."""
        from lmpcore.views.plots.buses import voltages

        return voltages(self._priced, buses, ax)

    def _facts(self) -> dict[str, str]:
        prices = self.lmp[~np.isnan(self.lmp)]
        return {
            "model": self._priced.options.model,
            "cost": f"{self.cost:,.2f} $/h",
            "LMP": f"{prices.min():,.2f} to {prices.max():,.2f} $/MWh" if len(prices) else "none",
            "buses": f"{len(self.lmp):,}",
            "binding limits": f"{len(self._priced.binding):,}",
        }

    def __repr__(self) -> str:
        facts = ", ".join(f"{name} {value}" for name, value in self._facts().items())
        return f"<Result of {self._priced.data.name!r}: {facts}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(value)}</td></tr>" for name, value in self._facts().items()
        )
        # The classes keep a notebook from reading the text between two dollar signs as mathematics.
        caption = f"<caption>Prices of {html.escape(self._priced.data.name)}</caption>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{rows}</table>'
