"""The answer to one pricing call."""

from __future__ import annotations

import html
import os
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lmpcore.case import Case
from lmpcore.errors import CaseError
from lmpcore.models.base import Model
from lmpcore.network.arrays import LeanPickle
from lmpcore.options import Options
from lmpcore.pricing import tables
from lmpcore.pricing.binding import Binding, binding_columns, binding_limits
from lmpcore.pricing.bonding import NETWORK, BondingFactors, Bonds, find_bonds
from lmpcore.pricing.causes import bus_position, contributions, is_reactive, relief_columns
from lmpcore.pricing.components import Decomposition
from lmpcore.pricing.explainer import Explainer
from lmpcore.pricing.explanation import LISTED, Explanation
from lmpcore.pricing.export import Export, plain_number, target, whole_numbers
from lmpcore.pricing.reference import given_weights
from lmpcore.pricing.settlement import Settlement, settle
from lmpcore.pricing.tables import Columns, by_bus, frame
from lmpcore.solvers.dispatcher import Dispatch

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Result(LeanPickle):
    """Prices that have passed the optimality check, with the dispatch behind them and their causes.

    ``lmp`` ($/MWh), ``rlmp`` ($/MVArh) and ``vm`` (p.u.) are arrays in the case's bus order, NaN where there
    is no such value. ``cost`` is in $/h. ``unique`` is false if other prices or shadow prices would be
    optimal too. All else is worked out when it is first asked for, and each table is a fresh copy.
    """

    def __init__(self, case: Case, options: Options, dispatch: Dispatch, seconds: float) -> None:
        self._case, self._options, self._dispatch, self._seconds = case, options, dispatch, seconds
        solution = self._solution = dispatch.solution
        self._grid = solution.problem.model.grid
        self._weights = given_weights(self._grid, options.reference, solution.problem.pd)
        self.lmp = by_bus(solution, solution.prices)
        self.rlmp = by_bus(solution, solution.prices, reactive=True)
        self.vm = by_bus(solution, solution.state, reactive=True)
        self.cost, self.iterations, self.solver = solution.cost, dispatch.passes, dispatch.solver
        self.unique = bool(dispatch.unique)

    @property
    def residuals(self) -> dict[str, float]:
        """The largest ``balance``, ``limits`` and ``optimality`` error, recomputed from the answer."""
        return self._solution.user_residuals()

    @property
    def search_history(self) -> np.ndarray | None:
        """The genetic search's best cost in each generation, in $/h. None for other solvers."""
        history = self._dispatch.search_history
        return None if history is None else np.array(history)

    @property
    def skipped_contingencies(self) -> list[int]:
        """The branches whose loss was not secured against, because it would split the grid."""
        screen = self._model.screen
        return [] if screen is None else (self._grid.branches[screen.skipped] + 1).tolist()

    @property
    def buses(self) -> pd.DataFrame:
        """By bus: ``lmp`` and ``rlmp`` with their components, ``vm, va, pd, qd`` and the MW ``shed``."""
        return frame(self._buses)

    @property
    def generators(self) -> pd.DataFrame:
        """By generator: ``bus, p, q``, ``in_service``, and whether its active offer is ``marginal``."""
        return frame(self._generators)

    @property
    def branches(self) -> pd.DataFrame:
        """By branch: the power that enters each end, ``loss``, ``rating`` and its ``shadow_price``."""
        return frame(self._branches)

    @property
    def dc_lines(self) -> pd.DataFrame:
        """By DC line: the power that enters each end, and ``loss``."""
        return frame(self._dc_lines)

    @property
    def constraints(self) -> pd.DataFrame:
        """The binding limits and shed load. A shadow price is the saving in $/h per ``unit`` of relief."""
        return frame(self._constraints)

    def contributions(self, price: str = "lmp") -> pd.DataFrame:
        """Buses by causes, for ``"lmp"`` or ``"rlmp"``. A row adds up to congestion plus voltage."""
        import pandas as pd

        reactive = is_reactive(self._model, price)
        names, shares = contributions(self._decomposition, self._limits, reactive=reactive)
        index = pd.Index(self._grid.data.bus_labels, name="bus", copy=True)
        return pd.DataFrame(self._grid.to_labels(shares), index, pd.Index(names, name="cause"))

    def relief(self, threshold: float = 0.01) -> pd.DataFrame:
        """The binding network limits by shadow price, with the congestion ``rent`` of each in $/h.

        ``buses`` and ``load`` count the buses whose LMP a limit moves by more than ``threshold`` $/MWh, and
        their MW. ``effect`` is its contribution at the bus that is ``most_affected``.
        """
        return frame(relief_columns(self._decomposition, self._limits, threshold))

    def bonding_factors(self, bus: int, price: str = "lmp") -> BondingFactors:
        """A bus's ``"lmp"`` or ``"rlmp"`` as a weighted sum of the marginal offers, split by limit."""
        import pandas as pd

        reactive, index = (
            is_reactive(self._model, price),
            self._grid.label_index[bus_position(self._model, bus)],
        )
        if index < 0:
            raise CaseError(f"bus {bus} is out of service or has no supply, so it has no price to explain")
        factors = self._bonds.by_cause(index + self._grid.bus_count * reactive)
        offers = pd.Index([setter.name for setter in self._bonds.setters], name="offer")
        causes = pd.Index([NETWORK, *(row.name for row in self._limits)], name="cause")
        prices = pd.Series(self._bonds.prices, offers, name="price", copy=True)
        return BondingFactors(prices, pd.DataFrame(factors, causes, offers))

    def explain(self, bus: int, price: str = "lmp") -> Explanation:
        """Why a bus has its ``"lmp"`` or ``"rlmp"``: its parts, and the limits and offers behind it."""
        position = np.array([bus_position(self._model, bus)])
        return next(self._explainer(price).explain(position))

    def settlement(self, ftrs: Any = None) -> Settlement:
        """Payments, revenues and profits at these prices.

        ``ftrs`` are financial transmission rights: a DataFrame or table file with the columns ``source``,
        ``sink`` and ``mw``, or a list of such triples.
        """
        return settle(self._decomposition, self._generators, self._dc_lines, ftrs)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save every table as .json, as .xlsx or as a folder of CSV files, or `buses` alone as .csv."""
        path, kind = target(path)
        self._export().write(path, kind)

    def report(self, path: str | os.PathLike[str], *, coordinates: Any = None) -> None:
        """Write one HTML page that needs no network: summary, map, limits, settlement and every bus."""
        from lmpcore.views.report import write_report

        write_report(self, path, coordinates)

    def plot_prices(self, price: str = "lmp", *, buses: Any = None, ax: Axes | None = None) -> Axes:
        """``"lmp"`` or ``"rlmp"`` by bus, with its components stacked. Many buses are sorted by price."""
        from lmpcore.views.plots.buses import prices

        return prices(self, price, buses, ax)

    def plot_map(self, column: str = "lmp", *, coordinates: Any = None, ax: Axes | None = None) -> Axes:
        """The network, coloured by a price, a component or ``"vm"``, with its binding limits marked.

        ``coordinates`` is ``{bus: (x, y)}``, a table of ``bus, x, y``, or an array in bus order. Without it,
        the map takes the case's own coordinates, or computes a layout.
        """
        from lmpcore.views.plots.network import price_map

        return price_map(self, column, coordinates, ax)

    def plot_waterfall(self, bus: int, price: str = "lmp", *, ax: Axes | None = None) -> Axes:
        """The steps from the energy price to a bus's price: losses, then each cause."""
        from lmpcore.views.plots.buses import waterfall

        return waterfall(self, bus, price, ax)

    def plot_voltages(self, *, buses: Any = None, ax: Axes | None = None) -> Axes:
        """Voltages against their limits, with those that bind marked."""
        from lmpcore.views.plots.buses import voltages

        return voltages(self, buses, ax)

    def _explanations(self, price: str = "lmp", most: int | None = LISTED) -> Iterator[Explanation]:
        """Every bus's, in order. Their data keep the ``most`` largest causes and offers."""
        return self._explainer(price).explain(np.arange(len(self.lmp)), most)

    def _explainer(self, price: str) -> Explainer:
        reactive = is_reactive(self._model, price)
        if price not in self._explainers:
            # The bonds come last, so that the shared factorisation changes its held rows only once.
            causes = contributions(self._decomposition, self._limits, reactive=reactive)
            found = self._decomposition, self._decomposition.parts, causes, self._bonds
            self._explainers[price] = Explainer(*found, reactive=reactive, unique=self.unique)
        return self._explainers[price]

    @cached_property
    def _explainers(self) -> dict[str, Explainer]:
        return {}

    def _export(self) -> Export:
        options, history = self._options, self.search_history
        facts = {
            "case": self._case.name,
            "model": options.model,
            "losses": options.losses,
            "flow_limit": options.flow_limit,
            "solver": self.solver,
            "cost": self.cost,
            "iterations": int(self.iterations),
            "unique": self.unique,
            "residuals": self.residuals,
            "skipped_contingencies": self.skipped_contingencies,
            "search_history": None if history is None else [plain_number(cost) for cost in history.tolist()],
        }
        limits = self._constraints | {"contingency": whole_numbers(self._constraints["contingency"])}
        named = {"buses": self._buses, "generators": self._generators, "branches": self._branches}
        return Export(facts, named | {"dc_lines": self._dc_lines, "constraints": limits})

    @property
    def _model(self) -> Model:
        return self._solution.problem.model

    @cached_property
    def _bonds(self) -> Bonds:
        return find_bonds(self._decomposition, self._limits)

    @cached_property
    def _limits(self) -> list[Binding]:
        """The binding limits of the network: those that are causes."""
        return [row for row in self._binding if row.place >= 0]

    # The tables without pandas. These are shared between calls, so they are only to be read.

    @cached_property
    def _decomposition(self) -> Decomposition:
        return Decomposition(self._solution, self._weights, local=self._options.reactive_reference == "local")

    @cached_property
    def _components(self) -> Columns:
        return tables.component_columns(self._decomposition)

    @cached_property
    def _buses(self) -> Columns:
        return tables.bus_columns(self._solution, self._components)

    @cached_property
    def _generators(self) -> Columns:
        return tables.generator_columns(self._solution)

    @cached_property
    def _branches(self) -> Columns:
        return tables.branch_columns(self._solution)

    @cached_property
    def _dc_lines(self) -> Columns:
        return tables.dc_line_columns(self._solution)

    @cached_property
    def _binding(self) -> list[Binding]:
        return binding_limits(self._solution)

    @cached_property
    def _constraints(self) -> Columns:
        return binding_columns(self._binding)

    def _facts(self) -> dict[str, str]:
        prices = self._solution.prices[: self._grid.bus_count]
        return {
            "model": self._options.model,
            "cost": f"{self.cost:,.2f} $/h",
            "LMP": f"{prices.min():,.2f} to {prices.max():,.2f} $/MWh",
            "buses": f"{len(self.lmp):,}",
            "binding limits": f"{len(self._binding):,}",
        }

    def __repr__(self) -> str:
        facts = ", ".join(f"{name} {value}" for name, value in self._facts().items())
        return f"<Result of {self._case.name!r}: {facts}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(value)}</td></tr>" for name, value in self._facts().items()
        )
        # The classes keep a notebook from reading the text between two dollar signs as mathematics.
        caption = f"<caption>Prices of {html.escape(self._case.name)}</caption>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{rows}</table>'
