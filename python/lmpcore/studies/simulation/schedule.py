"""What changes from interval to interval, in arrays that can be cut into runs and sent to workers."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmpcore.case import columns as c
from lmpcore.case.costs import Floats
from lmpcore.case.data import CaseData, Ints, Mask
from lmpcore.case.market import market_of
from lmpcore.network.variables import first_prices
from lmpcore.pricing.pricer import Inputs


def own_load(data: CaseData, column: int) -> Floats:
    return data.to_labels(data.bus[:, column], additive=True)


@dataclass(frozen=True)
class Profile:
    """A value for each interval and element, kept as small as the table that gave it.

    Element ``at[k]`` has ``values[:, source[k]] * weights[k]``. NaN, like an element that is not in
    ``at``, stands for the case's own value.
    """

    values: Floats
    at: Ints
    source: Ints
    weights: Floats

    @classmethod
    def direct(cls, values: Floats, at: Any) -> Profile:
        return cls(values, np.asarray(at, dtype=np.intp), np.arange(len(at)), np.ones(len(at)))

    def __getitem__(self, rows: Any) -> Profile:
        return dataclasses.replace(self, values=self.values[rows])

    def over(self, own: Floats, rows: int | slice) -> Floats:
        """Every element's value in one interval, or intervals × elements."""
        given = self.values[rows].take(self.source, axis=-1) * self.weights
        if np.count_nonzero(missing := np.isnan(given)):
            given = np.where(missing, own[self.at], given)
        result = np.empty((*given.shape[:-1], len(own)), own.dtype)
        result[:] = own
        result.T[self.at] = given.T
        return result


@dataclass(frozen=True)
class Outages:
    """``out`` is intervals × elements: first the ``branches``, then the ``generators``, by their numbers."""

    out: Mask
    branches: Ints
    generators: Ints

    def at(self, row: int) -> dict[str, list[int]]:
        branches, generators = np.split(self.out[row], [len(self.branches)])
        return {
            "branches": self.branches[branches].tolist(),
            "generators": self.generators[generators].tolist(),
        }


@dataclass(frozen=True)
class Schedule:
    """``following`` is the reactive load that follows the active; ``reactive_loads`` overrides it."""

    loads: Profile
    following: Profile
    reactive_loads: Profile | None = None
    availability: Profile | None = None
    offers: Profile | None = None
    outages: Outages | None = None
    minimum: Profile | None = None
    ratings: Profile | None = None
    requirements: Profile | None = None
    commitment: Profile | None = None

    def __len__(self) -> int:
        return len(self.loads.values)

    def __getitem__(self, rows: slice) -> Schedule:
        return self.with_values({name: values[rows] for name, values in self.values().items()})

    def values(self) -> dict[str, Any]:
        """Each table that was given, as intervals × its columns."""
        given = {name: part for name, part in vars(self).items() if part and name != "following"}
        return {name: part.out if name == "outages" else part.values for name, part in given.items()}

    def with_values(self, values: dict[str, Any]) -> Schedule:
        """The same columns with other rows."""
        # The two share their values, and so are pickled as one array.
        values = values | {"following": values["loads"]}
        parts = {
            name: dataclasses.replace(getattr(self, name), **{"out" if name == "outages" else "values": rows})
            for name, rows in values.items()
        }
        return Schedule(**parts)

    def inputs(self, data: CaseData, row: int) -> Inputs:
        given: dict[str, Any] = {
            "pd": self.loads.over(own_load(data, c.PD), row),
            "qd": self.following.over(own_load(data, c.QD), row),
        }
        if self.reactive_loads:
            given["qd"] = self.reactive_loads.over(given["qd"], row)
        if self.minimum:
            given["pmin"] = self.minimum.over(data.gen[:, c.PMIN], row)
        if self.availability:
            given["pmax"] = self.availability.over(data.gen[:, c.PMAX], row)
            given["pmin"] = np.minimum(given.get("pmin", data.gen[:, c.PMIN]), given["pmax"])
        if self.offers:
            given["offers"] = self.offers.over(first_prices(data.p_cost), row)
        if self.outages:
            given["outages"] = self.outages.at(row)
        if self.ratings:
            given["ratings"] = self.ratings.over(data.branch[:, c.RATE_A], row)
        if self.requirements:
            given["requirements"] = self.requirements.over(market_of(data).reserves.mw, row)
        if self.commitment:
            given["commitment"] = self.commitment.over(np.ones(len(data.gen)), row)
        return Inputs(**given)

    def units_on(self, data: CaseData, row: int) -> Mask:
        """The generators that are in service and committed."""
        on = data.gen_on.copy()
        if self.commitment:
            on[self.commitment.at] &= self.commitment.values[row] == 1
        if self.outages:
            on[np.array(self.outages.at(row)["generators"], dtype=np.intp) - 1] = False
        return on
