"""All that is set up once for one set of branches in service, and the intervals that it makes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.check import require_valid
from lmpcore.case.data import CaseData
from lmpcore.case.market_data import MarketData
from lmpcore.models.base import Model
from lmpcore.models.choice import build_model
from lmpcore.models.problem import Interval
from lmpcore.network.arrays import Floats
from lmpcore.network.changes import branch_ratings, bus_load, reserve_requirements, unit_terms
from lmpcore.network.grid import Grid
from lmpcore.network.offers import Offers, merit_order
from lmpcore.network.variables import UnitTerms, Variables, case_terms, with_sheddable
from lmpcore.options import Options, Penalties


class Inputs(NamedTuple):
    """What one interval changes, as `Market.price` takes it. None stands for the case's own.

    ``hours`` is its length, and ``label`` its name in messages and explanations.
    """

    pd: Any = None
    qd: Any = None
    pmin: Any = None
    pmax: Any = None
    offers: Any = None
    outages: Any = None
    requirements: Any = None
    ratings: Any = None
    commitment: Any = None
    hours: float = 1.0
    label: str | None = None


class _Offered(NamedTuple):
    units: UnitTerms
    offers: Offers
    price_scale: float


def _size(pd: Floats, qd: Floats) -> float:
    return float(abs(pd).sum() + abs(qd).sum())


class Topology:
    """``base`` is the working MVA base, if it has to be another topology's."""

    def __init__(
        self, data: CaseData, market: MarketData, options: Options, base: float | None = None
    ) -> None:
        self._penalties = options.penalties or Penalties()
        require_valid(data, sheds=bool(self._penalties.load_shed))
        self.data, self._market, self.grid = data, market, Grid(data, base=base)
        self.pd, self.qd = self.grid.bus_column(c.PD), self.grid.bus_column(c.QD)
        self.model = self._rated = build_model(self.grid, options)
        self._units = case_terms(data)
        self._variables: dict[bool, Variables] = {}
        self._own: dict[bool, _Offered] = {}

    def interval(
        self, inputs: Inputs, out: tuple[int, ...] = (), *, coupled: bool = False
    ) -> tuple[Interval, float]:
        """With a typical price. ``out`` are the numbers of generators that have failed."""
        grid, price = self.grid, self._penalties.load_shed
        pd = bus_load(grid, c.PD, inputs.pd, sheds=bool(price))
        qd = bus_load(grid, c.QD, inputs.qd, sheds=bool(price))
        cut_off = None
        if len(pd) > grid.bus_count:
            cut_off = (
                np.where(self.data.bus_on & (grid.bus_index < 0), np.maximum(pd, 0.0), 0.0) if price else None
            )
            pd, qd = pd[grid.buses], qd[grid.buses]
        units, offers, scale = self._offered(inputs, out, pd, qd, coupled)
        if price:
            offers = with_sheddable(offers, pd, qd, grid.base)
        wanted = None if inputs.requirements is None else reserve_requirements(self.data, inputs.requirements)
        model = self._model(inputs.ratings).for_load(pd)
        return Interval(
            model, offers, units, pd, qd, wanted, cut_off, inputs.hours, inputs.label or ""
        ), scale

    def _offered(
        self, inputs: Inputs, out: tuple[int, ...], pd: Floats, qd: Floats, coupled: bool
    ) -> _Offered:
        """The case's own offers serve until the units change, or the load outgrows their big M."""
        if coupled not in self._own:
            common = self.grid, self._market, self.model.size, self._penalties
            self._variables[coupled] = Variables(*common, reactive=self.model.reactive, coupled=coupled)
            self._own[coupled] = self._offers(self._units, self.pd, self.qd, coupled)
        own, given = self._own[coupled], (inputs.pmin, inputs.pmax, inputs.offers)
        if out or not (given[0] is given[1] is given[2] is inputs.commitment is None):
            return self._offers(
                unit_terms(self.data, self._units, given, inputs.commitment, out), pd, qd, coupled
            )
        if own.offers.has_big_m and 3 * _size(pd, qd) > own.offers.big_m * self.grid.base:
            return self._offers(self._units, pd, qd, coupled)
        return own

    def _offers(self, units: UnitTerms, pd: Floats, qd: Floats, coupled: bool) -> _Offered:
        offers = self._variables[coupled].offers(units, _size(pd, qd))
        return _Offered(units, offers, merit_order(offers, pd.sum() / self.grid.base)[1])

    def _model(self, ratings: Any) -> Model:
        if ratings is None:
            return self.model
        if not np.array_equal(wanted := branch_ratings(self.grid, ratings), self._rated.ratings):
            self._rated = self.model.variant(ratings=wanted)
        return self._rated

    def can_switch_off(self, generators: tuple[int, ...]) -> bool:
        """Whether the grid keeps its supplied islands and their references without these units."""
        data, grid = self.data, self.grid
        on = data.gen_on.copy()
        on[np.array(generators) - 1] = False
        supplied = np.bincount(grid.island[grid.bus_index[data.gen_bus[on]]], minlength=len(grid.references))
        return bool(supplied.all() and (grid.bus_column(c.BUS_TYPE)[grid.references] == c.REF).all())
