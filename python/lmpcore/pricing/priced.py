"""One priced interval, as plain data."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from lmpcore.formats.contingencies import Contingencies
from lmpcore.models.problem import State
from lmpcore.network.arrays import LeanPickle, cached_property
from lmpcore.options import Options
from lmpcore.pricing import markets, tables
from lmpcore.pricing.accounts import Accounts, accounts_of
from lmpcore.pricing.binding import Binding, binding_columns, binding_limits, causes_among
from lmpcore.pricing.bonding import Bonds, find_bonds
from lmpcore.pricing.causes import bus_position, contributions, is_reactive
from lmpcore.pricing.components import Decomposition
from lmpcore.pricing.explainer import Explainer
from lmpcore.pricing.explanation import LISTED, Explanation, ReserveExplanation
from lmpcore.pricing.export import Export, plain_number, whole_numbers
from lmpcore.pricing.interval import Solved
from lmpcore.pricing.marginal import Marginal, marginal_of
from lmpcore.pricing.ranges import Range, find_ranges, range_columns
from lmpcore.pricing.reference import given_weights
from lmpcore.pricing.reserve_prices import explain_reserve
from lmpcore.pricing.settlement import Settlement, settle
from lmpcore.pricing.tables import Columns, by_bus, prices_by_bus
from lmpcore.pricing.unit_limits import multiplier_columns
from lmpcore.solvers.dispatcher import Answer


class Priced(LeanPickle):
    """What `Result` wraps. Tables are dicts of columns, made on first use and shared: only read them."""

    def __init__(
        self, options: Options, answer: Answer, index: int, seconds: float, final: State | None = None
    ) -> None:
        """Interval ``index`` of an answer. In a horizon, ``final`` is the state that it leaves."""
        self.options, self.answer, self.seconds, self.final = options, answer, seconds, final
        solution = self.solution = Solved(answer.solution, index)
        self.model, self.grid, self.data = solution.model, solution.model.grid, solution.model.grid.data
        self._weights = given_weights(self.grid, options.reference, solution.interval.pd)
        self.lmp = prices_by_bus(solution, solution.prices).copy()
        if self.model.reactive:
            self.rlmp = prices_by_bus(solution, solution.prices, reactive=True).copy()
            self.vm = by_bus(solution, solution.state, reactive=True).copy()
        else:
            self.rlmp, self.vm = self.grid.no_values.copy(), self.grid.no_values.copy()
        self.cost, self.iterations, self.solver = answer.solution.cost(index), answer.passes, answer.solver
        self.unique = answer.unique[index]

    @property
    def residuals(self) -> dict[str, float]:
        return self.answer.solution.user_residuals()

    @property
    def search_history(self) -> np.ndarray | None:
        history = self.answer.search_history
        return None if history is None else np.array(history)

    @property
    def skipped_contingencies(self) -> list[int | str]:
        screen = self.model.screen
        return [] if screen is None else [each.branch or each.name for each in screen.skipped]

    def explain(self, bus: int, price: str = "lmp") -> Explanation:
        return next(self.explainer(price).explain(np.array([bus_position(self.model, bus)])))

    def explain_reserve(self, reserve: Any) -> ReserveExplanation:
        return explain_reserve(self.solution, reserve, self.ranges)

    def settlement(self, ftrs: Any = None) -> Settlement:
        return settle(self.accounts, self.decomposition, ftrs)

    def explanations(self, price: str = "lmp", most: int | None = LISTED) -> Iterator[Explanation]:
        """Every bus's, in order. Their data keep the ``most`` largest causes and offers."""
        return self.explainer(price).explain(np.arange(len(self.lmp)), most)

    def explainer(self, price: str) -> Explainer:
        reactive = is_reactive(self.model, price)
        if price not in self._explainers:
            # The bonds come last, so that the shared factorisation changes its held rows only once.
            causes = contributions(self.decomposition, self.limits, reactive=reactive)
            found = (
                self.decomposition,
                self.decomposition.parts,
                causes,
                self.bonds,
                self.binding,
                self.ranges,
            )
            self._explainers[price] = Explainer(*found, reactive=reactive)
        return self._explainers[price]

    @cached_property
    def _explainers(self) -> dict[str, Explainer]:
        return {}

    def export(self) -> Export:
        options, history = self.options, self.search_history
        facts = {
            "case": self.data.name,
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
        limits = self.constraints | {"contingency": whole_numbers(self.constraints["contingency"])}
        always = {"buses": self.buses, "generators": self.units, "branches": self.branches}
        always |= {"dc_lines": self.dc_lines, "constraints": limits}
        others = {
            name: getattr(self, name) for name in ("interfaces", "reserves", "awards", "storage", "skipped")
        }
        others["ranges"] = range_columns(self.ranges or [])
        return Export(
            facts, always | {name: own for name, own in others.items() if len(next(iter(own.values())))}
        )

    @cached_property
    def bonds(self) -> Bonds:
        return find_bonds(self.solution, self.limits, self.marginal)

    @cached_property
    def marginal(self) -> Marginal:
        return marginal_of(self.solution)

    @cached_property
    def limits(self) -> list[Binding]:
        """The binding limits of the network: those that are causes."""
        return causes_among(self.binding)

    @cached_property
    def decomposition(self) -> Decomposition:
        return Decomposition(self.solution, self._weights, local=self.options.reactive_reference == "local")

    @cached_property
    def components(self) -> Columns:
        return tables.component_columns(self.decomposition)

    @cached_property
    def buses(self) -> Columns:
        return tables.bus_columns(self.solution, self.components)

    @cached_property
    def generators(self) -> Columns:
        return tables.generator_columns(self.solution, self.marginal.setting[self.solution.columns])

    @cached_property
    def units(self) -> Columns:
        """`generators`, with the multipliers of their limits."""
        return self.generators | multiplier_columns(self.solution)

    @cached_property
    def ranges(self) -> list[Range] | None:
        """What is not unique. None if the search for that failed."""
        if self.unique:
            return []
        return None if self.answer.degeneracy is None else find_ranges(self.solution, self.answer.degeneracy)

    @cached_property
    def skipped(self) -> Columns:
        skipped = [] if self.model.screen is None else self.model.screen.skipped
        return {"contingency": [each.name for each in skipped], "reason": [each.reason for each in skipped]}

    @cached_property
    def branches(self) -> Columns:
        return tables.branch_columns(self.solution)

    @cached_property
    def dc_lines(self) -> Columns:
        return tables.dc_line_columns(self.solution)

    @cached_property
    def interfaces(self) -> Columns:
        return markets.interface_columns(self.solution)

    @cached_property
    def reserves(self) -> Columns:
        return markets.reserve_columns(self.solution)

    @cached_property
    def awards(self) -> Columns:
        return markets.award_columns(self.solution)

    @cached_property
    def storage(self) -> Columns:
        return markets.storage_columns(self.solution)

    @cached_property
    def accounts(self) -> Accounts:
        return accounts_of(
            self.decomposition, self.generators, self.dc_lines if len(self.data.dcline) else {}
        )

    @cached_property
    def binding(self) -> list[Binding]:
        return binding_limits(self.solution)

    @cached_property
    def constraints(self) -> Columns:
        """It has ``contingency_name`` where the contingencies have names."""
        columns = binding_columns(self.binding)
        if not isinstance(self.options.contingencies, Contingencies):
            del columns["contingency_name"]
        return columns
