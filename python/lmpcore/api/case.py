"""`Case`: a grid with its loads, limits and costs."""

from __future__ import annotations

import html
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lmpcore import formats
from lmpcore.case import columns as c
from lmpcore.case import edits
from lmpcore.case.check import require_valid_tables
from lmpcore.case.data import CaseData
from lmpcore.case.market import market_of
from lmpcore.formats.market_fields import enabled
from lmpcore.formats.sheets.writing import write_template

if TYPE_CHECKING:
    import pandas as pd


class Case:
    """A grid with its loads, limits and costs. Get one from `lmpcore.read`.

    A case never changes: each table is a fresh copy, and each method returns a new case. Where a method
    takes a value per element, give one number for all, a sequence in row order, or a mapping or Series
    keyed by number or name, which leaves the other elements as they are.
    """

    __slots__ = ("_data",)
    _data: CaseData

    def __init__(self, data: CaseData) -> None:
        if not isinstance(data, CaseData):
            raise TypeError("use lmpcore.read() to make a Case from a file, a name, a dict or a network")
        object.__setattr__(self, "_data", data)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Case cannot be changed; methods such as with_load() return a new one")

    def __reduce__(self) -> tuple[type[Case], tuple[CaseData]]:
        return Case, (self._data,)

    @property
    def name(self) -> str:
        """The name of the file or network that the case came from."""
        return self._data.name

    @property
    def base_mva(self) -> float:
        """The power base of the per-unit impedances, in MVA."""
        return self._data.base_mva

    @property
    def buses(self) -> pd.DataFrame:
        """A DataFrame by bus: ``pd`` in MW, ``qd`` in MVAr, ``vmin`` and ``vmax`` in p.u., and more."""
        return _frames().buses(self._data)

    @property
    def generators(self) -> pd.DataFrame:
        """A DataFrame by generator, from 1.

        It has ``bus``, ``pmin`` and ``pmax`` in MW, ``qmin`` and ``qmax`` in MVAr, ``in_service``, the cost's
        terms ``c2, c1, c0`` or its ``curve``, and more.
        """
        return _frames().generators(self._data)

    @property
    def branches(self) -> pd.DataFrame:
        """A DataFrame by branch, from 1.

        It has ``from_bus, to_bus``, ``r, x, b`` in p.u., ``rating`` in MVA or NaN, ``in_service``, and more.
        """
        return _frames().branches(self._data)

    @property
    def dc_lines(self) -> pd.DataFrame:
        """A DataFrame by DC line, from 1: ``from_bus, to_bus``, ``pmin`` and ``pmax`` in MW, and more."""
        return _frames().dc_lines(self._data)

    @property
    def interfaces(self) -> pd.DataFrame:
        """A DataFrame with a row for each member of an ``interface``.

        The member is a ``branch``, ``dc_line`` or ``generator``, with a ``weight``. ``min`` and ``max`` are
        in MW.
        """
        return _frames().market_table(self._data, "interfaces")

    @property
    def reserves(self) -> pd.DataFrame:
        """A DataFrame by reserve: the ``mw`` required, the products and units that count, and more."""
        return _frames().market_table(self._data, "reserves")

    @property
    def reserve_offers(self) -> pd.DataFrame:
        """A DataFrame of offers: a ``generator`` or ``storage``, ``product``, ``mw``, ``price`` in $/MWh."""
        return _frames().market_table(self._data, "reserve_offers")

    @property
    def storage(self) -> pd.DataFrame:
        """A DataFrame by store: ``bus``, ``pmax`` in MW, ``energy`` in MWh, and more."""
        return _frames().market_table(self._data, "storage")

    @property
    def budgets(self) -> pd.DataFrame:
        """A DataFrame of members: ``budget, generator, weight``, and ``min, max`` of the weighted MWh."""
        return _frames().market_table(self._data, "budgets")

    def with_tables(self, source: Any) -> Case:
        """A new case, with tables laid over this one.

        Rows of ``buses``, ``generators``, ``branches`` and ``dc_lines`` are matched by number or name, and
        only the cells that are filled in change. ``offers`` replaces the offers of the units that it names.
        ``interfaces``, ``reserves``, ``reserve_offers``, ``storage`` and ``budgets`` replace their namesakes.

        Args:
            source: A folder, a workbook, one table's file, or a dict of DataFrames or paths by title.

        Raises:
            CaseError: A row cannot be used.
        """
        data = formats.overlay(self._data, source)
        require_valid_tables(data, self._data)
        return Case(data)

    def scale_load(self, factor: Any) -> Case:
        """A new case, with the fixed active and reactive load multiplied. Demand bids stay as they are.

        Args:
            factor: The factor by bus, with 1 for no change.
        """
        data = self._data
        factors = edits.merged(data, "bus", np.ones(len(data.bus_rows)), factor, "factor")
        loads = {
            column: data.to_labels(data.bus[:, column], additive=True) * factors for column in (c.PD, c.QD)
        }
        return Case(edits.with_load(data, loads))

    def with_load(self, pd: Any = None, qd: Any = None) -> Case:
        """A new case with other loads. The default of each is the load as it is.

        Args:
            pd: Active load by bus, in MW.
            qd: Reactive load by bus, in MVAr.
        """
        return Case(edits.with_load(self._data, {c.PD: pd, c.QD: qd}))

    def with_voltage_band(self, vmin: Any = None, vmax: Any = None) -> Case:
        """A new case with other voltage limits. The default of each is the limit as it is.

        Args:
            vmin: Lowest voltage by bus, in p.u.
            vmax: Highest voltage by bus, in p.u.
        """
        return Case(edits.with_voltage_band(self._data, {c.VMIN: vmin, c.VMAX: vmax}))

    def with_costs(self, active: Any = None, reactive: Any = None) -> Case:
        """A new case with other costs. The default of each is the cost as it is.

        Args:
            active: By generator: a price in $/MWh, the coefficients ``(c2, c1, c0)`` of a quadratic in MW
                that gives $/h, or a list of points ``(MW, $/h)`` on a convex curve.
            reactive: The same for reactive power, in MVAr and $/MVArh.
        """
        return Case(edits.with_costs(self._data, active, reactive))

    def with_ratings(self, ratings: Any) -> Case:
        """A new case with other flow limits.

        Args:
            ratings: MVA by branch. 0, NaN and infinity all mean no limit.
        """
        branch = self._data.branch.copy()
        ratings = edits.merged(self._data, "branch", branch[:, c.RATE_A], ratings, "ratings", nan=0.0)
        branch[:, c.RATE_A] = np.where(ratings == np.inf, 0.0, ratings)
        return Case(self._data.replace(branch=branch))

    def without(self, branches: Any = (), generators: Any = ()) -> Case:
        """A new case with these elements out of service. No element's number changes.

        Args:
            branches: Their numbers or names. The default is none.
            generators: Their numbers or names. The default is none.
        """
        return Case(edits.without(self._data, branches, generators))

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the case with all its tables.

        Args:
            path: A file that ends in ``.m``, ``.m.gz``, ``.mat`` or ``.xlsx``; with no suffix, a folder of
                CSV files.
        """
        formats.write(self._data, path)

    def write_template(self, path: str | os.PathLike[str]) -> Path:
        """Write a table ``offers`` with a row for each generator and empty prices, for `with_tables`.

        Args:
            path: A folder, which gets ``offers.csv``, or a file that ends in ``.xlsx``.

        Returns:
            The path of the file.
        """
        return write_template(self._data, Path(os.path.expanduser(path)))

    def mismatch(self) -> pd.DataFrame:
        """Supply less demand and outflow, at the stored ``vm``, ``va``, ``pg`` and ``qg``.

        Returns:
            A DataFrame by bus of ``p`` in MW, ``q`` in MVAr and ``mva``. All are near 0 if that state is
            solved.
        """
        return _frames().mismatch(self._data)

    def __repr__(self) -> str:
        return f"<Case {self.name}: {summary(self._data)}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{noun}</th><td>{value}</td></tr>" for noun, value in _facts(self._data).items()
        )
        return f"<table><caption>Case {html.escape(self.name)}</caption>{rows}</table>"


def read(source: Any, *, enable: str | Iterable[str] = ()) -> Case:
    """Read a grid. Nothing in a file is ever run.

    Args:
        source: The path of a MATPOWER ``.m`` or ``.mat`` file, an Excel workbook, a folder of CSV files, or a
            file of PSS/E, CGMES, UCTE, IIDM, pandapower or PyPSA; an installed case's name, such as
            ``"pjm5"``; a PYPOWER dict; a network of pandapower, PowSyBl or PyPSA; or a `Case`.
        enable: MATPOWER's own fields to model, by default none: ``"reserves"`` (``mpc.reserves``),
            ``"interfaces"`` (``mpc.if``) and ``"ramps"`` (twice ``ramp_30``, in MW per hour).

    Returns:
        A `Case`. An `LmpWarning` names whatever the source holds and prices leave out.

    Raises:
        CaseError: The source cannot be understood.
    """
    if not isinstance(source, Case):
        return Case(formats.read(source, enable))
    return source if isinstance(enable, tuple) and not enable else Case(enabled(source._data, enable))


def data_of(source: Any) -> CaseData:
    """The plain data of a `Case`, or of anything that `read` takes."""
    return read(source)._data


def _frames() -> Any:
    """Imported on first use, since pricing needs no pandas."""
    from lmpcore.case import frames

    return frames


def _facts(data: CaseData) -> dict[str, str]:
    counts = {"buses": len(data.bus_labels), "generators": len(data.gen), "branches": len(data.branch)}
    if len(data.dcline):
        counts["DC lines"] = len(data.dcline)
    if data.tables:
        market = market_of(data)
        named = {"interfaces": market.interfaces.names, "reserves": market.reserves.names}
        named |= {"stores": market.storage.names, "budgets": market.budgets.names}
        counts |= {noun: len(names) for noun, names in named.items() if names}
    load = f"{data.bus[data.bus_on, c.PD].sum():,.6g}"
    return {noun: f"{count:,}" for noun, count in counts.items()} | {"MW of load": load}


def summary(data: CaseData) -> str:
    singular = {"buses": "bus", "branches": "branch", "MW of load": "MW of load"}
    facts = _facts(data).items()
    return ", ".join(
        f"{value} {singular.get(noun, noun[:-1]) if value == '1' else noun}" for noun, value in facts
    )
