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

    A table is a DataFrame. It is worked out when it is first asked for, and each read gives a fresh copy.
    What does not exist is NaN. A result can be pickled.

    Attributes:
        lmp: The price of active power in $/MWh, as an array in the case's bus order.
        rlmp: The price of reactive power in $/MVArh, likewise.
        vm: The voltage magnitude in p.u., likewise.
        cost: The cost of the offers and of any penalties, in $/h.
        iterations: The passes that the solver took.
        solver: The name of the engine that ran.
        unique: False if other prices or shadow prices would be optimal too. `ranges` says which.
    """

    def __init__(self, priced: Priced) -> None:
        self._priced, self.lmp, self.rlmp, self.vm = priced, priced.lmp, priced.rlmp, priced.vm
        self.cost, self.iterations = priced.cost, priced.iterations
        self.solver, self.unique = priced.solver, priced.unique

    @property
    def residuals(self) -> dict[str, float]:
        """The largest errors: ``balance`` in MW or MVAr, ``limits`` in p.u., ``optimality`` relative."""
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
        """By bus: the prices with their components, the voltage and the load.

        ``lmp`` is the sum of ``energy, congestion, voltage, loss``, in $/MWh. ``rlmp`` is that of the same
        four with ``rlmp_`` in front, in $/MVArh. ``vm`` is in p.u. and ``va`` in degrees. ``pd`` and ``qd``
        are the load in MW and MVAr, before any is ``shed``. With that penalty, ``surplus`` is the MW that are
        spilt.
        """
        return frame(self._priced.buses)

    @property
    def generators(self) -> pd.DataFrame:
        """By generator: ``bus``, ``p`` in MW, ``q`` in MVAr, ``in_service``, and whether it is ``marginal``.

        ``mu_pmin``, ``mu_pmax``, ``mu_qmin`` and ``mu_qmax`` are the savings in $/h for each MW or MVAr by
        which that limit is widened, so none is negative.
        """
        return frame(self._priced.units)

    @property
    def branches(self) -> pd.DataFrame:
        """By branch: ``from_bus, to_bus, in_service`` and the flows.

        ``p_from, q_from, p_to, q_to`` are the MW and MVAr that enter each end, and ``loss`` is in MW.
        ``shadow_price`` is the saving in $/h for each MVA or MW more of ``rating``, at both ends together.
        """
        return frame(self._priced.branches)

    @property
    def dc_lines(self) -> pd.DataFrame:
        """By DC line: the columns of `Result.branches`, without a rating or a shadow price."""
        return frame(self._priced.dc_lines)

    @property
    def interfaces(self) -> pd.DataFrame:
        """By interface: the flow ``mw``, with ``min, max, violation``, and ``shadow_price`` in $/MWh."""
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
        """The binding limits and the shed load by name, the highest shadow price first.

        ``kind``, ``element`` and ``contingency`` say what is limited, and with named contingencies
        ``contingency_name``. ``limit``, ``value`` and ``violation`` are in ``unit``. ``shadow_price`` is the
        saving in $/h for each ``unit`` of relief.
        """
        return frame(self._priced.constraints)

    def contributions(self, price: str = "lmp") -> pd.DataFrame:
        """What each binding limit adds to the price at each bus.

        Args:
            price: ``"lmp"``, the default, or ``"rlmp"``.

        Returns:
            Buses by causes, in $/MWh or $/MVArh. A row adds up to congestion plus voltage.
        """
        import pandas as pd

        reactive = is_reactive(self._priced.model, price)
        names, shares = contributions(self._priced.decomposition, self._priced.limits, reactive=reactive)
        buses = self._priced.solution.priced_buses
        index = pd.Index(self._priced.grid.data.bus_labels, name="bus", copy=True)
        return pd.DataFrame(
            np.where(buses[:, None] < 0, np.nan, shares[buses]), index, pd.Index(names, name="cause")
        )

    def relief(self, threshold: float = 0.01) -> pd.DataFrame:
        """Rank the binding limits of the network by their shadow price.

        Args:
            threshold: The $/MWh by which a limit must move an LMP for that bus to count. The default is 0.01.

        Returns:
            By limit: the congestion ``rent`` in $/h; the ``buses`` that count, and their ``load`` in MW; the
            bus that is ``most_affected``, and the ``effect`` there in $/MWh.
        """
        return frame(relief_columns(self._priced.decomposition, self._priced.limits, threshold))

    def bonding_factors(self, bus: int, price: str = "lmp") -> BondingFactors:
        """Write a price as a weighted sum of the marginal offers, split by limit.

        Args:
            bus: The bus's number or name.
            price: ``"lmp"``, the default, or ``"rlmp"``.

        Returns:
            The `BondingFactors`.
        """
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
        """Say why a bus has its price: its parts, and the limits and offers behind it.

        Args:
            bus: The bus's number or name.
            price: ``"lmp"``, the default, or ``"rlmp"``.

        Returns:
            An `Explanation`, which prints as a few lines.
        """
        return self._priced.explain(bus, price)

    def explain_reserve(self, reserve: str | int) -> ReserveExplanation:
        """Say why a reserve has its price: the marginal offer, and the profit given up for it.

        Args:
            reserve: Its name, or its place in the table from 1.

        Returns:
            A `ReserveExplanation`, which prints as a few lines.
        """
        return self._priced.explain_reserve(reserve)

    def settlement(self, ftrs: Any = None) -> Settlement:
        """Pay every load, unit and store the prices at its bus.

        Args:
            ftrs: Financial transmission rights: a DataFrame or table file of ``source, sink, mw``, or a list
                of such triples. The default is none.

        Returns:
            A `Settlement`, in $/h.
        """
        return self._priced.settlement(ftrs)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the result with every digit.

        Args:
            path: A ``.json`` or ``.xlsx`` file, or with no suffix a folder of CSV files, for every table. A
                ``.csv`` file gets `Result.buses` alone.
        """
        path, kind = target(path)
        self._priced.export().write(path, kind)

    def report(self, path: str | os.PathLike[str], *, coordinates: Any = None) -> None:
        """Write one HTML page that needs no network: summary, map, limits, settlement and every bus.

        It needs the ``plot`` extra, as the plots do.

        Args:
            path: The file, which ends in ``.html``.
            coordinates: ``{bus: (x, y)}``, a table of ``bus, x, y``, or an array in bus order, in any unit.
                The default is the case's own, or else a layout computed from the branches.
        """
        from lmpcore.views.report import write_report

        write_report(self._priced, path, coordinates)

    def plot_prices(self, price: str = "lmp", *, buses: Any = None, ax: Axes | None = None) -> Axes:
        """Draw each bus's price over its stacked components. More than 40 buses are sorted by price.

        Args:
            price: ``"lmp"``, the default, or ``"rlmp"``.
            buses: The buses to show. The default is all.
            ax: The Matplotlib axes to draw on, which are returned. The default is a new figure.
        """
        from lmpcore.views.plots.buses import prices

        return prices(self._priced, price, buses, ax)

    def plot_map(self, column: str = "lmp", *, coordinates: Any = None, ax: Axes | None = None) -> Axes:
        """Draw the network in colour, with binding lines, binding voltages and shed load marked.

        Args:
            column: ``"lmp"``, the default; ``"rlmp"``; a component such as ``"congestion"`` or
                ``"rlmp_loss"``; or ``"vm"``.
            coordinates: ``{bus: (x, y)}``, a table of ``bus, x, y``, or an array in bus order, in any unit.
                The default is the case's own, or else a layout computed from the branches.
            ax: The Matplotlib axes to draw on, which are returned. The default is a new figure.
        """
        from lmpcore.views.plots.network import price_map

        return price_map(self._priced, column, coordinates, ax)

    def plot_waterfall(self, bus: int, price: str = "lmp", *, ax: Axes | None = None) -> Axes:
        """Draw the steps from energy, through losses and the eight largest causes, to a bus's price.

        Args:
            bus: The bus's number or name.
            price: ``"lmp"``, the default, or ``"rlmp"``.
            ax: The Matplotlib axes to draw on, which are returned. The default is a new figure.
        """
        from lmpcore.views.plots.buses import waterfall

        return waterfall(self._priced, bus, price, ax)

    def plot_voltages(self, *, buses: Any = None, ax: Axes | None = None) -> Axes:
        """Draw the voltages in their bands, with binding and violated limits marked.

        Args:
            buses: The buses to show. The default is all.
            ax: The Matplotlib axes to draw on, which are returned. The default is a new figure.
        """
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
