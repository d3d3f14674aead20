"""The offers that set prices, under the user's names. A penalty counts as one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmpcore.network.arrays import Ints, Mask, Sparse
from lmpcore.network.limits import bus_name
from lmpcore.network.offers import ACTIVE, DC_FLOW, DC_REACTIVE, REACTIVE, SHED
from lmpcore.pricing.binding import Binding, dc_line_name
from lmpcore.pricing.interval import Solved

TIE_RULE = "tie rule"


class Setter(NamedTuple):
    """``is_power`` marks active power, whose factor is MW per MW; ``is_fine``, a violated limit's penalty."""

    name: str
    price: float
    unit: str
    is_power: bool
    is_fine: bool = False


def setting_variables(solution: Solved, chosen: Mask, causes: Ints) -> tuple[Ints, Sparse, Ints]:
    """The ``chosen`` variables that bear on prices, their columns, and the other rows that they are in.

    A column has what the variable earns from each balance, each of ``causes`` and each of those rows. If a
    row has a term in only one of the variables, its multiplier is that variable's profit, and both are left
    out.
    """
    offers, variables = solution.offers, np.flatnonzero(chosen)
    columns = offers.columns[:, variables]
    columns.eliminate_zeros()
    # Segments of one curve that are marginal together have one price, and count once.
    first_rows = np.where(
        np.diff(columns.indptr) > 0, np.append(columns.indices, -1)[columns.indptr[:-1]], -1
    )
    identity = np.column_stack([offers.kind[variables], offers.owner[variables], first_rows])
    kept = np.zeros(len(variables), dtype=bool)
    kept[np.unique(identity, axis=0, return_index=True)[1]] = True
    rows = np.setdiff1d(np.arange(len(solution.rows)), solution.flow_rows)
    if len(solution.rows) or solution.model.softness.overload:
        terms = solution.row_terms[rows][:, variables]
        touches = abs(terms).sign()
        kept &= touches.T @ (touches @ kept == 1) == 0
        used = np.flatnonzero(touches @ kept > 0)
        rows, columns = (
            rows[used],
            sparse.vstack([columns, -solution.cause_terms[causes][:, variables], -terms[used]], format="csc"),
        )
    kept &= np.diff(columns.indptr) > 0
    columns = sparse.csc_array(columns[:, np.flatnonzero(kept)])
    columns.sort_indices()
    return variables[kept], columns, rows


def offer_setters(solution: Solved, variables: Ints, columns: Sparse) -> list[Setter]:
    offers, grid = solution.offers, solution.model.grid
    pools: dict[int, list[int]] = {}
    for unit, variable in enumerate(offers.pool.tolist()):
        pools.setdefault(variable, []).append(unit)
    prices = offers.marginal_costs(solution.outputs)[variables] + 0.0
    buses = columns.indices[columns.indptr[:-1]] % grid.bus_count
    facts = (variables, offers.kind[variables], offers.owner[variables], buses, prices)
    setters = []
    for variable, kind, owner, bus, price in zip(*(each.tolist() for each in facts), strict=True):
        name = _name(solution, kind, pools.get(variable, [owner]), bus_name(grid, bus))
        per = "$/MVArh" if kind in (REACTIVE, DC_REACTIVE) else "$/MWh"
        setters.append(Setter(name, price, per, kind in (ACTIVE, SHED)))
    return setters


def penalty_setter(limit: Binding) -> Setter:
    return Setter(f"penalty on {limit.name}", limit.shadow_price, limit.price_unit, False, is_fine=True)


def _name(solution: Solved, kind: int, owners: list[int], place: str) -> str:
    if kind == DC_FLOW:
        return dc_line_name(solution, owners[0])
    if kind not in (ACTIVE, REACTIVE, SHED, DC_REACTIVE):
        return f"variable {owners[0] + 1} of kind {kind}"
    if kind == SHED:
        return f"load shed at {place}"
    if kind == DC_REACTIVE:
        return f"reactive power of {dc_line_name(solution, owners[0])} at {place}"
    names = solution.model.grid.data.gen_names
    listed = ", ".join(f"{at + 1} ({names[at]})" if names and names[at] else f"{at + 1}" for at in owners)
    whole = f"generator{'s' if len(owners) > 1 else ''} {listed} at {place}"
    return whole if kind == ACTIVE else f"reactive power of {whole}"
